"""The properties of a halo: a function for each field, with its definition.

They cover a halo's bound particles and its descendants', unless they say "own". A docstring is
shown alone in tables and files, so it must not lean on its neighbours. G is 1. Every `yt.load`
imports this file, so it must not import numba; what needs a kernel is in `halos`.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...base.particles import Role
from .registry import field

if TYPE_CHECKING:
    from .halos import BatchHalos

_ENERGY = "Msun*km**2/s**2"


@field("", since=1)
def particle_number(halos: "BatchHalos") -> np.ndarray:
    """Number of the halo's own particles, without its descendants'. Gas cells are not counted."""
    return halos.own.number


@field("km/s", since=1, vector=True)
def particle_velocity(halos: "BatchHalos") -> np.ndarray:
    """Peculiar velocity of the centre of mass of the bound matter, with descendants."""
    return halos.bulk.velocity - halos.batch.scales.hubble * halos.bulk.centre


@field("km/s", since=2, vector=True)
def core_velocity(halos: "BatchHalos") -> np.ndarray:
    """Mass-weighted mean peculiar velocity of the most bound tenth of the halo's own particles, or
    of the most bound 20 if that is more.
    """
    core = halos.most_bound_tenth()
    return core.mean(core.velocity - halos.batch.scales.hubble * core.position)


@field("Msun", since=1)
def particle_mass(halos: "BatchHalos") -> np.ndarray:
    """Bound mass, with descendants."""
    return halos.bulk.mass


@field("Msun", since=1)
def own_mass(halos: "BatchHalos") -> np.ndarray:
    """Bound mass, without descendants."""
    return halos.own.mass


@field("", since=1)
def subhalo_mass_fraction(halos: "BatchHalos") -> np.ndarray:
    """Share of `particle_mass` that is in descendants."""
    has_subhalos = halos.members.stop > halos.members.own_stop
    return np.where(has_subhalos, 1 - own_mass(halos) / particle_mass(halos), 0.0)


@field("Msun", since=1)
def dark_mass(halos: "BatchHalos") -> np.ndarray:
    """Bound mass in dark matter, with descendants."""
    return halos.sums.by_role[:, Role.DARK]


@field("Msun", since=1)
def gas_mass(halos: "BatchHalos") -> np.ndarray:
    """Bound mass in gas, as particles or on a grid, with descendants."""
    return halos.sums.by_role[:, Role.GAS] + halos.sums.by_role[:, Role.CELL]


@field("Msun", since=1)
def stellar_mass(halos: "BatchHalos") -> np.ndarray:
    """Bound mass in stars, with descendants."""
    return halos.sums.by_role[:, Role.STAR]


@field("Msun", since=1)
def black_hole_mass(halos: "BatchHalos") -> np.ndarray:
    """Bound mass in black holes, with descendants. It sums the particles' dynamical masses, and not
    the subgrid `BH_Mass`. SWIFT's `SubgridMasses` serve only if the file has no dynamical masses.
    """
    return halos.sums.by_role[:, Role.BLACK_HOLE]


@field("", since=1)
def contamination(halos: "BatchHalos") -> np.ndarray:
    """Share of `particle_mass` in dark particles heavier than the lightest dark species, such as a
    zoom's boundary particles. 0 without a cosmology.
    """
    return halos.sums.heavy / particle_mass(halos)


@field("kpc", since=1)
def virial_radius(halos: "BatchHalos") -> np.ndarray:
    """For a host, the radius of the virial cut. For a subhalo, the radius at which its bound mass
    has the virial density, but at most `outer_radius`. Without a virial cut, `outer_radius`.
    """
    return halos.radii.virial


@field("kpc", since=1)
def half_mass_radius(halos: "BatchHalos") -> np.ndarray:
    """Radius about the halo's centre that holds half of `particle_mass`."""
    return halos.radii.half_mass


@field("kpc", since=1)
def outer_radius(halos: "BatchHalos") -> np.ndarray:
    """Distance from the halo's centre to its farthest bound particle, with descendants."""
    return halos.radii.outer


@field("kpc", since=1)
def tidal_radius(halos: "BatchHalos") -> np.ndarray:
    """King's tidal radius, d [m / ((2 - dlnM/dlnr) M)]^(1/3), and at most 0.6 d. Here m is the
    subhalo's `particle_mass`, d its distance from its parent, and M the parent's bound mass within
    d. The slope dlnM/dlnr is capped at 1.5. NaN for a host.
    """
    return halos.tidal_radius()


@field("kpc", since=1)
def host_distance(halos: "BatchHalos") -> np.ndarray:
    """Distance from a subhalo's centre to its host's centre. NaN for a host."""
    distance = np.linalg.norm(halos.centre - halos.centre[halos.host], axis=1)
    return np.where(halos.is_host, np.nan, distance)


@field("kpc", since=1)
def centre_offset(halos: "BatchHalos") -> np.ndarray:
    """Distance from the halo's centre to the centre of mass of its bound matter."""
    return np.linalg.norm(halos.bulk.centre - halos.centre, axis=1)


@field("km/s", since=1)
def vmax(halos: "BatchHalos") -> np.ndarray:
    """Peak circular velocity of the bound mass: the largest sqrt(GM(<r)/r) from the fifth particle
    outwards, with r taken to be at least the softening.
    """
    return halos.radii.vmax


@field("kpc", since=1)
def vmax_radius(halos: "BatchHalos") -> np.ndarray:
    """Radius at which the circular velocity peaks at `vmax`. It is at least the softening."""
    return halos.radii.at_vmax


@field("km/s", since=1)
def velocity_dispersion(halos: "BatchHalos") -> np.ndarray:
    """Mass-weighted 1-d velocity dispersion of the bound matter, Hubble flow included."""
    return np.sqrt(2 * kinetic_energy(halos) / (3 * particle_mass(halos)))


@field(_ENERGY, since=1)
def kinetic_energy(halos: "BatchHalos") -> np.ndarray:
    """Kinetic energy of the bound matter about its centre of mass, Hubble flow included."""
    return halos.sums.kinetic


@field(_ENERGY, since=1)
def thermal_energy(halos: "BatchHalos") -> np.ndarray:
    """Thermal energy of the bound gas."""
    return halos.sums.thermal


@field(_ENERGY, since=1)
def potential_energy(halos: "BatchHalos") -> np.ndarray:
    """Gravitational potential energy of the bound matter in its own softened field."""
    return halos.binding.potential_energy


@field("", since=2)
def virial_ratio(halos: "BatchHalos") -> np.ndarray:
    """2 (`kinetic_energy` + `thermal_energy`) / abs(`potential_energy`), with no surface term."""
    return -2 * (kinetic_energy(halos) + thermal_energy(halos)) / potential_energy(halos)


@field("Msun*kpc*km/s", since=1, vector=True)
def angular_momentum(halos: "BatchHalos") -> np.ndarray:
    """Angular momentum of the bound matter about its centre of mass."""
    return halos.sums.angular_momentum


@field("", since=1)
def spin_bullock(halos: "BatchHalos") -> np.ndarray:
    """Spin parameter J / (sqrt(2) M V R) of Bullock et al. (2001). J is the length of
    `angular_momentum`, M is `particle_mass`, R is `virial_radius`, and V^2 = GM/R.
    """
    mass = particle_mass(halos)
    spin = np.linalg.norm(angular_momentum(halos), axis=1)
    return spin / (mass * np.sqrt(2 * mass * virial_radius(halos)))


@field("", since=1)
def spin_peebles(halos: "BatchHalos") -> np.ndarray:
    """Spin parameter J sqrt(abs(E)) / (G M^2.5) of Peebles (1969). J is the length of
    `angular_momentum`, M is `particle_mass`, and E is the sum of `kinetic_energy`, `thermal_energy`
    and `potential_energy`.
    """
    mass = particle_mass(halos)
    spin = np.linalg.norm(angular_momentum(halos), axis=1)
    energy = kinetic_energy(halos) + thermal_energy(halos) + potential_energy(halos)
    return spin * np.sqrt(np.abs(energy) / mass) / (mass * mass)


@field("", since=1)
def concentration(halos: "BatchHalos") -> np.ndarray:
    """`virial_radius` over the maximum-likelihood NFW scale radius of the bound mass within it. NaN
    outside 1 to 1000, or with under 10 particles there.
    """
    return halos.radii.concentration


@field("kpc", since=2)
def scale_radius(halos: "BatchHalos") -> np.ndarray:
    """NFW scale radius of the bound mass: `virial_radius` over `concentration`."""
    return virial_radius(halos) / concentration(halos)


@field("", since=1)
def b_to_a(halos: "BatchHalos") -> np.ndarray:
    """Intermediate over major axis of the bound mass, in an iterated ellipsoid with the volume of
    the half-mass sphere. NaN if that ellipsoid holds under 10 particles, or is flat.
    """
    return halos.shapes.b_to_a


@field("", since=1)
def c_to_a(halos: "BatchHalos") -> np.ndarray:
    """Minor over major axis of the bound mass, in an iterated ellipsoid with the volume of the
    half-mass sphere. NaN if that ellipsoid holds under 10 particles, or is flat.
    """
    return halos.shapes.c_to_a


@field("", since=1, vector=True)
def major_axis(halos: "BatchHalos") -> np.ndarray:
    """Unit vector along the major axis of the ellipsoid of `b_to_a`, with z >= 0."""
    return halos.shapes.axes[:, 0]


@field("", since=1, vector=True)
def intermediate_axis(halos: "BatchHalos") -> np.ndarray:
    """Unit vector along the intermediate axis of the ellipsoid of `b_to_a`, with z >= 0."""
    return halos.shapes.axes[:, 1]


@field("", since=1, vector=True)
def minor_axis(halos: "BatchHalos") -> np.ndarray:
    """Unit vector along the minor axis of the ellipsoid of `b_to_a`, with z >= 0."""
    return halos.shapes.axes[:, 2]
