"""Find what passes for dark matter but is not its bulk: neutrinos, and light admixtures.

The finest dark matter of a zoom is light too. It differs in having its region to itself, whereas a
*minor species* is a small share of the mass wherever it is.
"""

from typing import NamedTuple

import numpy as np

from ...errors import setting
from ...kernels.tree import nearest_image
from ...log import warn
from ...parallel.world import World
from ...particles import Particles, Role, take
from ..frontends.base import Frontend
from ..reading.column_builder import keep_only
from .spacing import Masses, draw, fills
from .universe import Box

DARK = int(Role.DARK)  # numpy would widen a whole column to compare it with an enum
SAMPLE = 4096  # of each side of a comparison
PROBES = 15
# The most of the mass around it that a minor species has. Baryons reach 0.17, and a zoom's finest
# particles 0.9.
MINOR_SHARE = 0.3
# Neutrinos' rms speed over the rest's. It is 2 at z = 0 if their masses sum to 0.4 eV, and rises
# with redshift and lightness.
HOT = 1.5
MOST_SPECIES = 4  # species that are set aside in turn, lightest first


class _Sample(NamedTuple):
    pos: np.ndarray
    speed: float  # rms, about the mean
    mass: np.ndarray  # that each stands for
    particle: float  # the mean mass of one

    @classmethod
    def of(cls, particles: Particles, chosen: np.ndarray, world: World) -> "_Sample":
        rows, share = draw(particles, chosen, SAMPLE, world)
        pos, vel, mass = (
            world.joined(np.array(take(column, rows), float))
            for column in (particles.pos, particles.vel, particles.mass)
        )
        order = np.lexsort(pos.T)
        speed = float(np.sqrt(vel[order].var(axis=0).sum()))
        return cls(pos[order], speed, mass[order] / share, float(np.median(mass)))


def _is_minor(minor: _Sample, rest: _Sample, period: np.ndarray) -> bool:
    """Weigh both within the distance that holds a thirtieth of the rest's sample."""
    shares = []
    for probe in minor.pos[:: len(minor.pos) // PROBES + 1]:
        near, far = ((nearest_image(s.pos - probe, period) ** 2).sum(1) for s in (minor, rest))
        reach = np.partition(far, len(far) // 30)[len(far) // 30]
        mass = minor.mass[near <= reach].sum()
        shares.append(mass / (mass + rest.mass[far <= reach].sum()))
    return bool(np.median(shares) < MINOR_SHARE)


def _clustering(pos: np.ndarray, box: Box) -> float:
    """The mean excess of pairs in cells."""
    cell = np.clip((pos - box.left) / (box.right - box.left) * 16, 0, 15).astype(np.int64)
    count = np.bincount(cell @ [256, 16, 1])
    return float((count * (count - 1)).sum() / max(len(pos) * (len(pos) - 1), 1) * 16**3)


def _are_neutrinos(minor: _Sample, rest: _Sample, box: Box) -> bool:
    if len(minor.pos) < 100 or minor.mass.sum() > MINOR_SHARE * rest.mass.sum():
        return False
    hot = minor.speed > HOT * rest.speed
    if hot and fills(minor.pos, box, per_cell=8):
        return True
    if minor.particle >= rest.particle:  # a zoom's coarse particles are smooth too
        return False
    smooth = _clustering(minor.pos, box) < 0.25 * _clustering(rest.pos, box)
    return (hot or smooth) and _is_minor(minor, rest, box.period)


def _drop(frontend: Frontend, particles: Particles, chosen: np.ndarray, name: str) -> None:
    warn(
        f"Particles of {name} in {frontend.ds} are hot or smooth, and a small share of the mass, "
        f"so they are taken for neutrinos and left out. {setting('species', {name: 'dark'})} "
        f"keeps them, and {setting('species', {name: 'neutrinos'})} leaves out the whole type."
    )
    keep_only(particles, ~chosen)


def _drop_hot_types(
    frontend: Frontend, particles: Particles, names: list[str], box: Box, world: World
) -> None:
    for kind, name in enumerate(names):
        if name in (frontend.parameters.species or {}) or frontend.species(name) != Role.DARK:
            continue
        dark = particles.role == DARK
        chosen = dark & (particles.type == kind)
        counts = world.total(np.array([np.count_nonzero(chosen), np.count_nonzero(dark)]))
        if 0 < counts[0] < counts[1]:
            minor, rest = (_Sample.of(particles, m, world) for m in (chosen, dark & ~chosen))
            if _are_neutrinos(minor, rest, box):
                _drop(frontend, particles, chosen, name)


def set_minor_species_aside(
    frontend: Frontend, particles: Particles, names: list[str], box: Box, world: World
) -> Masses:
    """Drop neutrinos, and weigh the dark matter with its lightest true species as the light one."""
    least = frontend.parameters.min_particles
    links = np.arange(len(Role)) == Role.DARK
    above = 0.0
    if sum(frontend.species(name) == Role.DARK for name in names) > 1:
        _drop_hot_types(frontend, particles, names, box, world)
    for _ in range(MOST_SPECIES):
        masses = Masses.of(particles, links, least, world, above)
        if masses.light > MINOR_SHARE * masses.linked:
            return masses
        dark = (particles.role == DARK) & (particles.mass >= above)
        chosen = dark & (particles.mass < masses.heavy_above)
        if world.total(np.count_nonzero(dark & ~chosen)) == 0:
            return masses
        minor, rest = (_Sample.of(particles, m, world) for m in (chosen, dark & ~chosen))
        if not _is_minor(minor, rest, box.period):
            return masses
        name = names[world.total(np.bincount(particles.type[chosen], minlength=256)).argmax()]
        if _are_neutrinos(minor, rest, box) and name not in (frontend.parameters.species or {}):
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
