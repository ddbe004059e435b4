"""Seeded halos in equilibrium, to test a finder against a known answer.

Each is an NFW profile tapered by ``1 / (1 + (r / r_t)^2)^2`` (Baltz, Marshall & Oguri 2009), with
isotropic velocities from Eddington's inversion of its own unsoftened potential.
"""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass

import h5py
import numpy as np

from .base.errors import InputError
from .base.universe import GRAVITY, KPC, MSUN

__all__ = ["MockHalo", "write_mock"]
_G = GRAVITY * MSUN / KPC / 1e10  # kpc (km/s)^2 / Msun
_H = 0.7  # h, the Hubble constant in 100 km/s/Mpc
_EXTENT = 5.0  # truncation radii within which particles are drawn
_RADII = 600  # points in the radial tables, evenly spaced in ln r


def _mass_table(
    scale_radius: float, truncation_radius: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tables of the radius in kpc, the density, and the enclosed mass.

    The unit of mass is the mass within `_EXTENT` truncation radii.
    """
    inner = min(scale_radius, truncation_radius)
    r = np.geomspace(1e-4 * inner, 200 * truncation_radius, _RADII)
    density = 1 / (r * (r + scale_radius) ** 2 * (r * r + truncation_radius**2) ** 2)
    shell = 4 * np.pi * r**3 * density
    steps = np.sqrt(shell[1:] * shell[:-1]) * np.log(r[1] / r[0])
    mass = np.cumsum([shell[0] / 2, *steps])
    whole = np.interp(_EXTENT * truncation_radius, r, mass)
    return r, density / whole, mass / whole


@functools.lru_cache(maxsize=8)
def _speed_table(scale_radius: float, truncation_radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The depth of the well at each radius of `_mass_table`, and the speeds there.

    The speeds are shares of the escape speed. They have a row for each radius, and a column for
    each of 1,025 evenly spaced quantiles.
    """
    r, density, mass = _mass_table(scale_radius, truncation_radius)
    pull = mass / r
    # Minus the potential, with G = 1: the integral of M / r over ln r, from r outwards.
    well = pull[-1] + np.append(
        np.cumsum((np.sqrt(pull[1:] * pull[:-1]) * np.log(r[1] / r[0]))[::-1])[::-1], 0
    )
    # Eddington: f(E) is the derivative of an Abel integral, exact for linear pieces.
    roots = np.sqrt(np.maximum(well[:, None] - well, 0))
    abel = (np.diff(roots, axis=1) * np.diff(density) / np.diff(well)).sum(axis=1)
    f = np.maximum(np.diff(abel) / np.diff(well), 1e-300)
    level = 0.5 * (well[1:] + well[:-1])
    # Speeds as shares of the escape speed. The steps are finest at the core's low speeds.
    share = np.linspace(0, 1, 257)[1:] ** 2
    weight = share**2.5 * np.exp(
        np.interp(well[:, None] * (1 - share**2), level[::-1], np.log(f[::-1]))
    )
    cumulative = np.cumsum(weight, axis=1) - weight / 2
    quantiles = np.linspace(0, 1, 1025)
    speeds = np.array([np.interp(quantiles * row[-1], row, share) for row in cumulative])
    return well, speeds


@dataclass(frozen=True)
class MockHalo:
    """One halo of a mock. Lengths are in kpc and velocities in km/s.

    Parameters
    ----------
    particles : int
        The number of its particles.
    scale_radius : float
        The NFW profile's scale radius.
    truncation_radius : float
        The radius r_t at which the profile is tapered. Particles reach five times as far.
    position, velocity : three floats
        Relative to the middle of the box. The velocity includes the Hubble flow.
    heat : float
        A factor on the internal velocities: 1 is equilibrium, and 3 or more unbinds the halo.

    Examples
    --------
    >>> from yt_boundhalo.mocks import MockHalo
    >>> subhalo = MockHalo(300, 4, 12, position=(150, 0, 0), velocity=(0, 100, 0))
    """

    particles: int
    scale_radius: float
    truncation_radius: float
    position: Sequence[float] = (0.0, 0.0, 0.0)
    velocity: Sequence[float] = (0.0, 0.0, 0.0)
    heat: float = 1.0

    def __post_init__(self) -> None:
        if min(self.particles, self.scale_radius, self.truncation_radius) <= 0:
            raise InputError("A mock halo's particles and radii must be positive.")

    def enclosed(self, radius: float | np.ndarray) -> np.ndarray:
        """The expected number of its particles within a radius, or each of several, in kpc.

        Examples
        --------
        >>> from yt_boundhalo.mocks import MockHalo
        >>> counts = MockHalo(5000, 20, 100).enclosed(np.array([10, 50, 100]))
        """
        r, _, mass = _mass_table(self.scale_radius, self.truncation_radius)
        share = np.exp(np.interp(np.log(radius), np.log(r), np.log(mass)))
        return self.particles * np.minimum(share, 1)

    def _draw(
        self, particle_mass: float, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw positions in kpc and velocities in km/s, each (particles, 3). Mass is in Msun."""
        shape = self.scale_radius, self.truncation_radius
        r, _, mass = _mass_table(*shape)
        well, speeds = _speed_table(*shape)

        # Each particle's radius is drawn as a fractional row of the tables, and then its speed.
        place = np.interp(random.random(self.particles), mass, np.arange(_RADII))
        radius = r[0] * (r[1] / r[0]) ** place
        pick = random.random(self.particles) * (speeds.shape[1] - 1)
        row = np.rint(place).astype(np.int64)
        column = pick.astype(np.int64)
        speed = speeds[row, column] + (pick - column) * (
            speeds[row, column + 1] - speeds[row, column]
        )
        speed *= self.heat * np.sqrt(
            2 * _G * self.particles * particle_mass * np.interp(radius, r, well)
        )
        pos, vel = random.normal(size=(2, self.particles, 3))
        pos *= (radius / np.linalg.norm(pos, axis=1))[:, None]
        vel *= (speed / np.linalg.norm(vel, axis=1))[:, None]
        return pos + self.position, vel - vel.mean(axis=0) + self.velocity


def write_mock(
    path: str | os.PathLike[str],
    halos: Sequence[MockHalo],
    *,
    particle_mass: float = 1e8,
    softening: float = 1.0,
    cosmological: bool = True,
    seed: int = 0,
) -> np.ndarray:
    """Write halos as a Gadget HDF5 snapshot that yt loads with no argument.

    Parameters
    ----------
    path : path
        The file to write.
    halos : list of MockHalo
        Each is in equilibrium alone. They are simply laid over each other.
    particle_mass : float
        The mass of every particle, in Msun.
    softening : float
        The softening length that the file records, in kpc. It does not affect the particles.
    cosmological : bool
        Whether the halos lie in an otherwise empty periodic box at z = 0, with Omega_m = 0.3,
        Omega_Lambda = 0.7 and h = 0.7, or in open space.
    seed : int
        The same seed gives the same particles.

    Returns
    -------
    ndarray
        For each particle ID, the place in `halos` of that particle's halo. IDs count from 0.

    Examples
    --------
    >>> from yt_boundhalo.mocks import MockHalo, write_mock
    >>> halos = [MockHalo(5000, 20, 100), MockHalo(300, 4, 12, position=(150, 0, 0))]
    >>> truth = write_mock("mock.hdf5", halos)
    >>> found = yt.load("mock.hdf5").run_halo_finder("boundhalo")
    >>> share_right = np.mean(truth[found[0].member_ids] == 0)
    """
    random = np.random.default_rng(seed)
    h = _H if cosmological else 1.0
    pos, vel = (
        np.concatenate(parts)
        for parts in zip(*(halo._draw(particle_mass, random) for halo in halos))
    )
    box = 0.0
    if cosmological:
        mean_density = 0.3 * 3 * (0.1 * h) ** 2 / (8 * np.pi * _G)
        box = max(2.5 * np.abs(pos).max(), np.cbrt(2 * len(pos) * particle_mass / mean_density))
        vel -= 0.1 * h * pos  # the file holds peculiar velocities, and H = 0.1 h km/s/kpc
    counts = np.array([0, len(pos), 0, 0, 0, 0])
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(
            BoxSize=box * h,
            IsCutout=0,  # the space around the halos is truly empty
            MassTable=np.sign(counts) * particle_mass * h / 1e10,
            NumFilesPerSnapshot=1,
            NumPart_ThisFile=counts,
            NumPart_Total=counts,
            Redshift=0.0,
            Time=float(cosmological),
        )
        file.create_group("Parameters").attrs.update(
            ComovingIntegrationOn=int(cosmological),
            HubbleParam=h,
            Omega0=0.3 * cosmological,
            OmegaLambda=0.7 * cosmological,
            SofteningClassOfPartType1=0,
            SofteningComovingClass0=softening * h,
            UnitLength_in_cm=KPC,
            UnitMass_in_g=1e10 * MSUN,
            UnitVelocity_in_cm_per_s=1e5,
        )
        file["PartType1/Coordinates"] = (pos + box / 2) * h
        file["PartType1/Velocities"] = vel.astype(np.float32)
        file["PartType1/ParticleIDs"] = np.arange(len(pos), dtype=np.uint32)
    return np.repeat(np.arange(len(halos)), [halo.particles for halo in halos])
