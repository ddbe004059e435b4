"""The properties of a galaxy. Only a run with gas, stars or black holes has these fields.

They cover a halo's own bound particles, and never its subhalos'. As in `properties`, each docstring
must stand alone, and this file must not import numba.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...base.particles import Role
from .registry import field

if TYPE_CHECKING:
    from .halos import BatchHalos


@field("", since=2, needs="baryons")
def own_dark_number(halos: "BatchHalos") -> np.ndarray:
    """Number of the halo's own dark matter particles, without its descendants'."""
    return halos.species(Role.DARK).number()


@field("Msun", since=2, needs="baryons")
def own_dark_mass(halos: "BatchHalos") -> np.ndarray:
    """Bound mass in dark matter, without descendants."""
    return halos.species(Role.DARK).total()


@field("", since=2, needs="baryons")
def own_gas_number(halos: "BatchHalos") -> np.ndarray:
    """Number of the halo's own gas particles, without its descendants'. Cells are not counted."""
    return halos.species(Role.GAS).number()


@field("Msun", since=2, needs="baryons")
def own_gas_mass(halos: "BatchHalos") -> np.ndarray:
    """Bound mass in gas, as particles or on a grid, without descendants."""
    return halos.species(Role.GAS, Role.CELL).total()


@field("", since=2, needs="baryons")
def own_stellar_number(halos: "BatchHalos") -> np.ndarray:
    """Number of the halo's own star particles, without its descendants'."""
    return halos.species(Role.STAR).number()


@field("Msun", since=2, needs="baryons")
def own_stellar_mass(halos: "BatchHalos") -> np.ndarray:
    """Bound mass in stars, without descendants."""
    return halos.species(Role.STAR).total()


@field("", since=2, needs="baryons")
def own_black_hole_number(halos: "BatchHalos") -> np.ndarray:
    """Number of the halo's own black hole particles, without its descendants'."""
    return halos.species(Role.BLACK_HOLE).number()


@field("Msun", since=2, needs="baryons")
def own_black_hole_mass(halos: "BatchHalos") -> np.ndarray:
    """Bound mass in black holes, without descendants.

    Like `black_hole_mass`, it sums the particles' dynamical masses, and not the subgrid `BH_Mass`.
    """
    return halos.species(Role.BLACK_HOLE).total()


@field("kpc", since=2, needs="baryons")
def stellar_half_mass_radius(halos: "BatchHalos") -> np.ndarray:
    """Radius about the halo's centre that holds half of `own_stellar_mass`. NaN without stars."""
    return halos.species(Role.STAR).half_mass_radius()


@field("km/s", since=2, needs="baryons")
def stellar_velocity_dispersion(halos: "BatchHalos") -> np.ndarray:
    """Mass-weighted 1-d velocity dispersion of the halo's own stars, Hubble flow included.

    NaN without stars.
    """
    stars = halos.species(Role.STAR)
    return np.sqrt(stars.mean(stars.about_mean(stars.velocity) ** 2).mean(axis=1))


@field("Msun*kpc*km/s", since=2, needs="baryons", vector=True)
def stellar_angular_momentum(halos: "BatchHalos") -> np.ndarray:
    """Angular momentum of the halo's own stars, about their centre of mass."""
    stars = halos.species(Role.STAR)
    return stars.total(np.cross(stars.position, stars.about_mean(stars.velocity)))


@field("km/s", since=3, needs="baryons", vector=True)
def stellar_velocity(halos: "BatchHalos") -> np.ndarray:
    """Peculiar velocity of the centre of mass of the halo's own stars. NaN without stars."""
    stars = halos.species(Role.STAR)
    return stars.mean(stars.velocity - halos.batch.scales.hubble * stars.position)


@field("", since=3, needs="baryons")
def kappa_corot(halos: "BatchHalos") -> np.ndarray:
    """Share of the halo's own stars' kinetic energy in ordered co-rotation (Correa et al. 2017).

    The rotation is about the halo's centre and the axis of `stellar_angular_momentum`, with the
    stars' centre of mass at rest and the Hubble flow included. Above 0.4 a galaxy counts as a disc.
    NaN with fewer than two stars.
    """
    stars = halos.species(Role.STAR)
    offset = stars.relative_to(stars.position, halos.centre)
    velocity = stars.about_mean(stars.velocity.astype(float))
    spin = np.cross(offset, velocity)
    with np.errstate(invalid="ignore", divide="ignore"):
        total = stars.total(spin)
        axis = stars.for_each(total / np.linalg.norm(total, axis=1, keepdims=True))
        along = np.einsum("ij,ij->i", spin, axis)
        arm_squared = (np.cross(offset, axis) ** 2).sum(axis=1)
        turning = np.where((along > 0) & (arm_squared > 0), along**2 / arm_squared, 0.0)
        share = stars.total(turning) / stars.total((velocity**2).sum(axis=1))
    return np.where(stars.number() > 1, share, np.nan)


@field("Msun", since=2, needs="baryons")
def stellar_mass_within(halos: "BatchHalos") -> np.ndarray:
    """Mass of the halo's own bound stars within an aperture about its centre.

    Its subhalos' stars are not counted. Each of the `apertures` gives a field, such as
    `stellar_mass_30kpc`.
    """
    return halos.species(Role.STAR).within(halos.batch.scales.apertures)


@field("Msun", since=2, needs="baryons")
def gas_mass_within(halos: "BatchHalos") -> np.ndarray:
    """Mass of the halo's own bound gas, particles or cells, within an aperture about its centre.

    Its subhalos' gas is not counted. Each of the `apertures` gives a field, such as
    `gas_mass_30kpc`.
    """
    return halos.species(Role.GAS, Role.CELL).within(halos.batch.scales.apertures)


@field("Msun/yr", since=2, needs="star formation")
def star_formation_rate(halos: "BatchHalos") -> np.ndarray:
    """Summed star formation rate of the halo's own bound gas particles.

    Its subhalos' gas is not counted. The field exists only if all the snapshot's gas is in
    particles that record a rate.
    """
    gas = halos.species(Role.GAS)
    return gas.total(halos.star_formation[gas.rows] / gas.mass)
