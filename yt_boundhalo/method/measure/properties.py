"""The properties of a halo: a function for each field, with its definition.

They cover a halo's bound particles and its descendants', unless they say "own". G is 1. Every
`yt.load` imports this file, so it must not import numba; what needs a kernel is in `halos`.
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
    """Number of its own particles."""
    return halos.own.number


@field("km/s", since=1, vector=True)
def particle_velocity(halos: "BatchHalos") -> np.ndarray:
    """Peculiar velocity of the centre of mass."""
    return halos.bulk.velocity - halos.batch.scales.hubble * halos.bulk.centre


@field("km/s", since=2, vector=True)
def core_velocity(halos: "BatchHalos") -> np.ndarray:
    """Mean peculiar velocity of the most bound tenth of its own particles, or of at least 20."""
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
    """The part of `particle_mass` in dark matter."""
    return halos.sums.by_role[:, Role.DARK]


@field("Msun", since=1)
def gas_mass(halos: "BatchHalos") -> np.ndarray:
    """The part in gas, as particles or on a grid."""
    return halos.sums.by_role[:, Role.GAS] + halos.sums.by_role[:, Role.CELL]


@field("Msun", since=1)
def stellar_mass(halos: "BatchHalos") -> np.ndarray:
    """The part in stars."""
    return halos.sums.by_role[:, Role.STAR]


@field("Msun", since=1)
def black_hole_mass(halos: "BatchHalos") -> np.ndarray:
    """The part in black holes."""
    return halos.sums.by_role[:, Role.BLACK_HOLE]


@field("", since=1)
def contamination(halos: "BatchHalos") -> np.ndarray:
    """Share of `particle_mass` in dark particles heavier than the lightest species of a
    cosmological run.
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
    """Radius that holds half the bound mass."""
    return halos.radii.half_mass


@field("kpc", since=1)
def outer_radius(halos: "BatchHalos") -> np.ndarray:
    """Distance to the farthest bound particle."""
    return halos.radii.outer


@field("kpc", since=1)
def tidal_radius(halos: "BatchHalos") -> np.ndarray:
    """King's radius, d [m / ((2 - dlnM/dlnr) M)]^(1/3), and at most 0.6 d. Here m is its mass, d
    its distance from its parent, and M the parent's mass within d. NaN for a host.
    """
    return halos.tidal_radius()


@field("kpc", since=1)
def host_distance(halos: "BatchHalos") -> np.ndarray:
    """Distance to the host's centre. NaN for a host."""
    distance = np.linalg.norm(halos.centre - halos.centre[halos.host], axis=1)
    return np.where(halos.is_host, np.nan, distance)


@field("kpc", since=1)
def centre_offset(halos: "BatchHalos") -> np.ndarray:
    """Distance from the centre to the centre of mass."""
    return np.linalg.norm(halos.bulk.centre - halos.centre, axis=1)


@field("km/s", since=1)
def vmax(halos: "BatchHalos") -> np.ndarray:
    """Largest sqrt(GM(<r)/r), beyond the softening and the fourth particle."""
    return halos.radii.vmax


@field("kpc", since=1)
def vmax_radius(halos: "BatchHalos") -> np.ndarray:
    """The radius of `vmax`."""
    return halos.radii.at_vmax


@field("km/s", since=1)
def velocity_dispersion(halos: "BatchHalos") -> np.ndarray:
    """One-dimensional and mass-weighted, Hubble flow included."""
    return np.sqrt(2 * kinetic_energy(halos) / (3 * particle_mass(halos)))


@field(_ENERGY, since=1)
def kinetic_energy(halos: "BatchHalos") -> np.ndarray:
    """About the centre of mass, Hubble flow included."""
    return halos.sums.kinetic


@field(_ENERGY, since=1)
def thermal_energy(halos: "BatchHalos") -> np.ndarray:
    """Thermal energy of the bound gas."""
    return halos.sums.thermal


@field(_ENERGY, since=1)
def potential_energy(halos: "BatchHalos") -> np.ndarray:
    """Softened self-energy."""
    return halos.binding.potential_energy


@field("", since=2)
def virial_ratio(halos: "BatchHalos") -> np.ndarray:
    """2 (`kinetic_energy` + `thermal_energy`) / abs(`potential_energy`), with no surface term."""
    return -2 * (kinetic_energy(halos) + thermal_energy(halos)) / potential_energy(halos)


@field("Msun*kpc*km/s", since=1, vector=True)
def angular_momentum(halos: "BatchHalos") -> np.ndarray:
    """About the centre of mass."""
    return halos.sums.angular_momentum


@field("", since=1)
def spin_bullock(halos: "BatchHalos") -> np.ndarray:
    """J / (sqrt(2) M V R), with R = `virial_radius` and V^2 = GM/R (Bullock et al. 2001)."""
    mass = particle_mass(halos)
    spin = np.linalg.norm(angular_momentum(halos), axis=1)
    return spin / (mass * np.sqrt(2 * mass * virial_radius(halos)))


@field("", since=1)
def spin_peebles(halos: "BatchHalos") -> np.ndarray:
    """J sqrt(abs(E)) / (G M^2.5), for the sum E of the three energies (Peebles 1969)."""
    mass = particle_mass(halos)
    spin = np.linalg.norm(angular_momentum(halos), axis=1)
    energy = kinetic_energy(halos) + thermal_energy(halos) + potential_energy(halos)
    return spin * np.sqrt(np.abs(energy) / mass) / (mass * mass)


@field("", since=1)
def concentration(halos: "BatchHalos") -> np.ndarray:
    """`virial_radius` over the maximum-likelihood NFW scale radius. NaN outside 1 to 1000."""
    return halos.radii.concentration


@field("kpc", since=2)
def scale_radius(halos: "BatchHalos") -> np.ndarray:
    """The NFW scale radius that `concentration` implies."""
    return virial_radius(halos) / concentration(halos)


@field("", since=1)
def b_to_a(halos: "BatchHalos") -> np.ndarray:
    """Intermediate over major axis, of the mass in an iterated ellipsoid with the volume of the
    half-mass sphere. NaN if it holds under 10 particles.
    """
    return halos.shapes.b_to_a


@field("", since=1)
def c_to_a(halos: "BatchHalos") -> np.ndarray:
    """Minor over major axis, likewise."""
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
