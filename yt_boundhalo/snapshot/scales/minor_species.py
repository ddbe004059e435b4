"""Find what passes for dark matter but is not its bulk: neutrinos, and light admixtures.

The finest dark matter of a zoom is light too, but it has its region to itself. A *minor species* is
a small share of the mass wherever it is.
"""

from typing import NamedTuple

import numpy as np

from ...base.errors import setting
from ...base.log import warn
from ...base.particles import Particles, Role, take
from ...base.universe import Box
from ...kernels.jit import kernel
from ...kernels.lookup_table import mixed
from ...method.spherical.overdense import SPHERE
from ...parallel.world import World
from ..frontends.base import Frontend
from ..reading.column_builder import keep_only
from .spacing import Masses, draw, fills

DARK = int(Role.DARK)  # numpy would widen a whole column to compare it with an enum
SAMPLE = 4096  # about how many particles stand for a species, and how many for the rest
# A species is judged in spheres centred on up to PROBES of its own particles. Each sphere holds at
# least the share NEARBY of the species, and grows until the species has only HALO times the
# universe's mean density. In a smaller sphere a galaxy's stars would outweigh their dark halo.
PROBES, NEARBY, HALO = 15, 1 / 30, 100
# A minor species has less than this share of the mass around it. Baryons reach 0.17, and a zoom's
# finest particles 0.9.
MINOR_SHARE = 0.3
# A species is hot if its rms speed is over this many times that of the other particles. For
# neutrinos the ratio is 2 at z = 0 if their masses sum to 0.4 eV. It is higher at earlier times,
# and for lighter neutrinos.
HOT = 1.5
MOST_SPECIES = 4  # the most species that are set aside in turn, lightest first


class _Sample(NamedTuple):
    """About `SAMPLE` of some chosen particles, in code units. It is the same on every rank."""

    pos: np.ndarray
    speed: float  # rms, about the mean
    mass: np.ndarray  # (n,): the mass of the chosen particles that each sampled particle stands for
    particle: float  # the median mass of a particle

    @classmethod
    def of(cls, particles: Particles, chosen: np.ndarray, world: World) -> "_Sample":
        rows, share = draw(particles, chosen, SAMPLE, world)
        pos, vel, mass = (
            world.joined(np.array(take(column, rows), float))
            for column in (particles.pos, particles.vel, particles.mass)
        )
        order = np.argsort(mixed(pos))  # so that ties in z do not depend on the ranks
        order = order[np.argsort(pos[order, 2], kind="stable")]
        speed = float(np.sqrt(vel[order].var(axis=0).sum()))
        return cls(pos[order], speed, mass[order] / share, float(np.median(mass)))


@kernel
def _is_near(
    pos: np.ndarray, chosen: np.ndarray, probes: np.ndarray, reach2: np.ndarray, period: np.ndarray
) -> np.ndarray:
    """Which particles are chosen, and lie in a sphere about any probe. Lengths are in code units.

    - `pos` (n, 3) float64.
    - `chosen` (n,) bool.
    - `probes` (spheres, 3) float64: their centres.
    - `reach2` (spheres,) float64: their squared radii.
    - `period` (3,) float64: 0 along an open axis.
    """
    near = np.zeros(len(pos), np.bool_)
    for row in range(len(pos)):
        for k in range(len(probes) if chosen[row] else 0):
            distance2 = 0.0
            for axis in range(3):
                apart = abs(pos[row, axis] - probes[k, axis])
                distance2 += min(apart, abs(apart - period[axis])) ** 2
            near[row] |= distance2 <= reach2[k]
    return near


class _Place(NamedTuple):
    """The particles and the box within which a species is judged."""

    particles: Particles
    box: Box
    density: float  # the universe's mean, in code units
    world: World

    def sample(self, chosen: np.ndarray) -> _Sample:
        return _Sample.of(self.particles, chosen, self.world)

    def distances2(self, sample: _Sample, probes: np.ndarray) -> np.ndarray:
        """The squared distances from each probe, of shape (probes, sample)."""
        distance2 = np.zeros((len(probes), len(sample.pos)))
        for place, probe, period in zip(sample.pos.T.copy(), probes.T, self.box.period):
            apart = np.abs(place - probe[:, None])
            distance2 += np.minimum(apart, np.abs(apart - period)) ** 2
        return distance2


def _reach2(distance2: np.ndarray, mass: np.ndarray, density: float) -> float:
    """The squared radius of the sphere about a probe in which to judge a species.

    `distance2` and `mass` are the squared distances and the masses of the species' sample.
    `density` is the universe's mean.
    """
    order = np.argsort(distance2)
    distance2 = distance2[order]
    filled3 = mass[order].cumsum() / (SPHERE * HALO * density)  # the radius at HALO, cubed
    filled3 = filled3[filled3 >= distance2 * np.sqrt(distance2)].max(initial=0)
    return max(distance2[int(NEARBY * len(order))], np.cbrt(filled3) ** 2)


def _majority_around(minor: _Sample, rest: np.ndarray, place: _Place) -> _Sample | None:
    """A sample of the other particles near a species, or None if the species is not minor there.

    `minor` is a sample of the species, and `rest` is a mask of the particles to compare it with.
    """
    probes = minor.pos[:: len(minor.pos) // PROBES + 1].copy()
    distance2 = place.distances2(minor, probes)
    reach2 = np.array([_reach2(row, minor.mass, place.density) for row in distance2])
    near = _is_near(place.particles.pos, rest, probes, reach2, place.box.period)
    if place.world.total(np.count_nonzero(near)) == 0:
        return None
    around = place.sample(near)
    own = (distance2 <= reach2[:, None]) @ minor.mass
    others = (place.distances2(around, probes) <= reach2[:, None]) @ around.mass
    return around if np.median(own / (own + others)) < MINOR_SHARE else None


def _clustering(pos: np.ndarray, box: Box) -> float:
    """How many pairs share a cell of a 16^3 grid, over the number for evenly random points."""
    cell = np.clip((pos - box.left) / (box.right - box.left) * 16, 0, 15).astype(np.int64)
    count = np.bincount(cell @ [256, 16, 1])
    return float((count * (count - 1)).sum() / max(len(pos) * (len(pos) - 1), 1) * 16**3)


def _are_neutrinos(minor: _Sample, others: np.ndarray, place: _Place) -> bool:
    """Whether a species is hot or smooth, and a small share of the mass wherever it lies.

    `minor` is a sample of the species, and `others` is a mask of the rest of the dark matter.
    """
    rest = place.sample(others)
    if len(minor.pos) < 100 or minor.mass.sum() > MINOR_SHARE * rest.mass.sum():
        return False
    hot = minor.speed > HOT * rest.speed
    if hot and fills(minor.pos, place.box, per_cell=8):
        return True
    smooth = _clustering(minor.pos, place.box) < 0.25 * _clustering(rest.pos, place.box)
    if minor.particle >= rest.particle or not (hot or smooth):
        return False
    # A zoom's coarse level can be a thin shell, but it lies beside lighter particles.
    around = _majority_around(minor, others, place)
    return around is not None and minor.particle < around.particle


def _drop(frontend: Frontend, particles: Particles, chosen: np.ndarray, name: str) -> None:
    """Drop the `chosen` particles as neutrinos, with a warning that names their type."""
    warn(
        f"Particles of {name} in {frontend.ds} are hot or smooth, and a small share of the mass, "
        f"so they are taken for neutrinos and left out. {setting('species', {name: 'dark'})} "
        f"keeps them, and {setting('species', {name: 'neutrinos'})} leaves out the whole type."
    )
    keep_only(particles, ~chosen)


def _drop_hot_types(frontend: Frontend, names: list[str], place: _Place) -> None:
    """Drop each whole dark type that looks like neutrinos, unless the user named its species."""
    particles = place.particles
    for kind, name in enumerate(names):
        if name in (frontend.parameters.species or {}) or frontend.species(name) != Role.DARK:
            continue
        dark = particles.role == DARK
        chosen = dark & (particles.type == kind)
        counts = place.world.total(np.array([np.count_nonzero(chosen), np.count_nonzero(dark)]))
        if 0 < counts[0] < counts[1] and _are_neutrinos(
            place.sample(chosen), dark & ~chosen, place
        ):
            _drop(frontend, particles, chosen, name)


def set_minor_species_aside(
    frontend: Frontend, particles: Particles, names: list[str], box: Box, world: World
) -> Masses:
    """Drop any neutrinos, and find the light species of the dark matter.

    Other minor species stay as dark matter, but do not count as the light species, and so do not
    set the linking length. Every rank must take part.

    Parameters
    ----------
    particles
        Changed in place, if neutrinos are dropped.
    names
        The name of each value of `particles.type`.
    """
    least = frontend.parameters.min_particles
    links = np.arange(len(Role)) == Role.DARK
    place = _Place(particles, box, frontend.universe.density("1m"), world)
    above = 0.0
    if sum(frontend.species(name) == Role.DARK for name in names) > 1:
        _drop_hot_types(frontend, names, place)
    for _ in range(MOST_SPECIES):
        masses = Masses.of(particles, links, least, world, above)
        if masses.light > MINOR_SHARE * masses.linked:
            return masses
        dark = (particles.role == DARK) & (particles.mass >= above)
        chosen = dark & (particles.mass < masses.heavy_above)
        rest = dark & ~chosen
        minor = place.sample(chosen)
        if _majority_around(minor, rest, place) is None:
            return masses
        name = names[world.total(np.bincount(particles.type[chosen], minlength=256)).argmax()]
        if _are_neutrinos(minor, rest, place) and name not in (frontend.parameters.species or {}):
            _drop(frontend, particles, chosen, name)
            continue
        above = masses.heavy_above
        warn(
            f"The lightest particles of {name} in {frontend.ds} lie among heavier dark matter, so "
            "that sets the linking length. They count as dark matter. If they are stars or gas, "
            f"give them a type of their own, and name it as in "
            f"{setting('species', {name: 'stars'})}."
        )
    return Masses.of(particles, links, least, world, above)
