"""The mean spacing of the particles, and the statistics behind it.

Nothing here depends on the order of the particles or on how ranks share them: masses are summed
as integers, and samples are drawn by ID.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...base.particles import Particles, Role, is_among, is_constant
from ...base.universe import Box
from ...kernels.jit import kernel
from ...kernels.neighbours import densities
from ...kernels.team import Team
from ...kernels.tree import build
from ...parallel.world import World

SAMPLE = 1 << 16  # about how many positions stand for all the particles. Every rank holds them
PIECE = 1 << 15  # rows that are summed at a time, so that they stay in the processor's cache
OUTSKIRTS = 0.98  # the share of an isolated system that the default linking length should join


def _exact_sum(values: np.ndarray, counts: np.ndarray, world: World) -> float:
    """The sum of ``values * counts`` over all ranks, for positive values.

    Each value is first rounded to 2^-40 of the largest. The sum is then one of integers, and does
    not depend on their order.
    """
    top = max(world.everyone(float(values.max(initial=0))))
    mine = 0
    for k in range(0, len(values), PIECE):
        whole = np.rint(values[k : k + PIECE] / top * 2**40).astype(np.int64)
        high, low = (int(part @ counts[k : k + PIECE]) for part in np.divmod(whole, 1 << 20))
        mine += (high << 20) + low
    return sum(world.everyone(mine)) / 2**40 * top


def _runs(particles: Particles) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mass, role and length of each run of consecutive particles that share mass and role.

    A snapshot has few runs, except in its gas.
    """
    varying = [column for column in (particles.mass, particles.role) if not is_constant(column)]
    changes = np.any([column[1:] != column[:-1] for column in varying], axis=0)
    first = np.append(0, 1 + np.flatnonzero(changes))[: len(particles)]
    return particles.mass[first], particles.role[first], np.diff(first, append=len(particles))


def where(column: np.ndarray, role: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """A column's values for the particles that have some roles.

    Parameters
    ----------
    column
        (n,): any column of the particles.
    role
        (n,): their roles.
    wanted
        For each `Role`, whether its particles are kept.
    """
    if is_constant(role):
        return column if wanted[role[0]] else column[:0]
    is_wanted = is_among(role, [each for each in Role if wanted[each]])
    return column[: np.count_nonzero(is_wanted)] if is_constant(column) else column[is_wanted]


@dataclass(frozen=True)
class Masses:
    """Sums of mass over all ranks, in code units.

    The *light species* is the lightest kind of particle that the first pass links.
    """

    total: float  # of all particles and cells
    linked: float  # of the particles that the first pass links
    light: float  # of the light species
    light_count: int  # how many particles the light species has
    heavy_above: float  # a particle of at least this mass is too heavy for the light species

    @classmethod
    def of(
        cls, particles: Particles, links: np.ndarray, least: int, world: World, above: float = 0.0
    ) -> "Masses":
        """Weigh the particles, and find the light species. Every rank must take part.

        Parameters
        ----------
        links
            For each role, whether the first pass links it.
        least
            The fewest particles that the light species may have. It ends at the first gap in mass
            after this many of the lightest particles.
        above
            Particles lighter than this mass are passed over in finding the light species.
        """
        mass, role, count = map(world.keep, _runs(particles))
        linked = world.keep(links[role])
        rivals = world.keep(linked & (mass >= above))
        lightest = min(world.everyone(mass.min(initial=np.inf, where=rivals)))
        # Masses are binned in eighths of a factor of 2, and a gap is three empty bins in a row.
        steps = np.minimum(8 * np.log2(mass[rivals] / lightest), 511).astype(np.int64)
        histogram = np.bincount(steps, count[rivals], 516).astype(np.int64)
        del steps
        histogram = world.total(histogram)
        enough = np.cumsum(histogram) >= min(least, histogram.sum())
        gap = np.convolve(histogram, np.ones(3))[2:] == 0
        heavy_above = lightest * 2 ** ((np.argmax(enough & gap) + 1) / 8)
        light = world.keep(rivals & (mass < heavy_above))
        sums = [
            _exact_sum(world.keep(mass[k]), world.keep(count[k]), world)
            for k in (slice(None), linked, light)
        ]
        return cls(
            sums[0], sums[1], sums[2], world.total(int(count[light].sum())), float(heavy_above)
        )

    @property
    def particle(self) -> float:
        """The mean mass of a particle of the light species."""
        return self.light / self.light_count


@kernel
def _lucky(key: np.ndarray, chosen: np.ndarray, share: float) -> np.ndarray:
    """The chosen rows whose keys hash into the lowest `share` of all values.

    - `key` (n,) int64.
    - `chosen` (n,) bool.
    """
    limit = np.uint64(share * 2**32)
    rows = np.empty(len(key), np.int32)
    count = 0
    for row in range(len(key)):
        hashed = np.uint64(key[row]) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
        if hashed < limit and chosen[row]:
            rows[count] = row
            count += 1
    return rows[:count].copy()


def _keys(particles: Particles) -> Iterator[np.ndarray]:
    """Yield int64 keys to draw particles by: their IDs, and in case those repeat, their x."""
    yield particles.ids
    bits = particles.pos[:, 0].view(np.uint64)
    yield (bits ^ bits >> np.uint64(29)).view(np.int64)  # a float32's trailing zeros would not mix


def draw(
    particles: Particles, chosen: np.ndarray, size: int, world: World
) -> tuple[np.ndarray, float]:
    """Draw a sample of some particles, which is the same however the ranks share them.

    Parameters
    ----------
    chosen
        (n,) bool: the particles to draw from. Some rank must have at least one.
    size
        About how many to draw, over all ranks.

    Returns
    -------
    rows
        The rows of this rank's drawn particles.
    share
        The share of all the chosen particles that was drawn.
    """
    chosen = world.keep(np.require(chosen, requirements=["C", "W"]))
    total = world.total(np.count_nonzero(chosen))
    for key in map(world.keep, _keys(particles)):
        rows = _lucky(np.require(key, requirements=["C", "W"]), chosen, min(size / total, 1.0))
        if 0.5 < (drawn := world.total(len(rows))) / min(size, total) < 2:  # or IDs repeat
            return rows, drawn / total
    rows = np.flatnonzero(chosen)[:: total // size + 1]
    return rows, world.total(len(rows)) / total


def sample(particles: Particles, links: np.ndarray, world: World) -> tuple[np.ndarray, float]:
    """Draw about `SAMPLE` of the linked particles, and give every rank all their positions.

    Parameters
    ----------
    links
        For each role, whether to draw from its particles.

    Returns
    -------
    pos
        (n, 3), in code units.
    share
        The share of all those particles that was drawn.
    """
    role = particles.role[:1] if is_constant(particles.role) else particles.role
    chosen = np.broadcast_to(links[role], len(particles))
    rows, share = draw(particles, chosen, SAMPLE, world)
    return world.joined(particles.pos[rows]), share


def fills(pos: np.ndarray, box: Box, per_cell: int = 100) -> bool:
    """Whether some points reach nearly every cell of a coarse grid over the box.

    Parameters
    ----------
    pos
        (n, 3), in code units.
    per_cell
        The fewest points that a cell should have on average, which sets the grid. With too few
        points for three cells along a side, the answer is False.
    """
    side = int(np.clip(np.cbrt(len(pos) / per_cell), 1, 8))
    cell = np.clip((pos - box.left) / (box.right - box.left) * side, 0, side - 1).astype(np.int64)
    occupied = np.count_nonzero(np.bincount(cell @ [side * side, side, 1]))
    return bool(side >= 3 and occupied > 0.92 * side**3)


def separation(pos: np.ndarray, share: float, quantile: float, team: Team) -> float:
    """A quantile of the distance between neighbouring particles, estimated from a sample.

    Parameters
    ----------
    pos
        (n, 3): the positions of the sample. The result is in their unit, and is 0 if they all
        coincide.
    share
        The share of all the particles that the sample holds.
    quantile
        From 0 to 1: the share of the particles whose local separation is below the result.
    """
    tree, _ = build(pos.copy(), None, team)
    neighbours = min(9, len(pos))
    _, radius = densities(tree, np.ones(len(pos)), np.arange(len(pos)), neighbours, team)
    local = radius[radius > 0] * np.cbrt(4 * np.pi / 3 * share / max(neighbours - 1, 1))
    return float(np.quantile(local, quantile)) if len(local) else 0.0


def dark_density(
    masses: Masses, matter: float, volume: float | None, baryon_share: float | None
) -> float:
    """The universe's mean density of dark matter, in code units.

    Parameters
    ----------
    matter
        The cosmology's mean density of all matter, in code units.
    volume
        The box's volume if the particles are a fair sample of the universe. None otherwise, as for
        a cut-out.
    baryon_share
        The recorded Omega of baryons over that of matter. None if the run has no baryons, and 0 if
        it records none.
    """
    baryons = masses.total - masses.linked
    zoom = 0 < baryons < 0.08 * masses.total and masses.light < masses.linked
    if zoom and (volume or not baryon_share):  # gas in the refined region alone
        return matter * max(masses.light / (masses.light + baryons), 0.75)
    if volume and 0.75 < masses.linked / volume / matter < 1.05:
        return masses.linked / volume
    return matter * (1 - baryon_share if baryon_share else max(masses.linked / masses.total, 0.75))


def count_roles(particles: Particles) -> np.ndarray:
    """How many of this rank's particles have each role."""
    if is_constant(particles.role):
        return len(particles) * (np.arange(len(Role)) == particles.role[0])
    return np.array([np.count_nonzero(particles.role == int(role)) for role in Role])


def linked_roles(counts: np.ndarray, least: int) -> np.ndarray:
    """For each role, whether the first pass links it.

    It links the dark matter. If there is too little of that, it links everything except cells.

    Parameters
    ----------
    counts
        How many particles have each role, over all ranks.
    least
        The fewest dark particles that are linked alone.
    """
    roles = np.arange(len(Role))
    return roles == Role.DARK if counts[Role.DARK] >= least else roles != Role.CELL
