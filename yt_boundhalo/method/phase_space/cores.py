"""Cores: the peaks of the density in phase space.

This is not in the paper. Distances in phase space are ``dx^2 + dv^2 / rate2``, where `rate2` is
the squared orbital frequency that a core's own gravity gives it. No length is chosen beforehand.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import allocating_helper, helper, index, kernel, single, wide
from ...kernels.labels import distinct_labels
from ...kernels.lanes import WIDTH, append_lanes, below, count_lanes, load, store
from ...kernels.table import MASS, SOFT, VX, X, copy_of
from ...kernels.tree import FIRST
from ..state.batch import Batch, Space
from ..state.bodies import (
    apart2,
    as_vector,
    distances2,
    fill_distances2,
    motions2,
    position,
    velocity,
)
from ..state.groups import Groups, Members
from .windows import ROOM, Window, ball, near_and_slow, within

CORE = 20  # particles in a core, as in HBT-HERONS: two thirds of the smallest halo
NEIGHBOURS = 8 * CORE  # a group's particles around its centre, among which its core is sought
# A group with fewer particles is read whole, since a search of the tree would meet more of its
# mother's particles than that.
FEW = 4 * NEIGHBOURS
# The largest ratio of a cold core's `radius` in phase space to its `size` in space. Real cores have
# 1.2 to 2, and at 3 the motion is eight times what the core's own gravity could hold.
WARMEST = 3.0
MAX_SHIFTS = 12  # moves of a core in `settle`. Most cores come to rest after four
MAX_GUESSES = 60  # at a limit in `_choose_least`. Most searches take five, and only ties take all


class Cores(NamedTuple):
    """Points in phase space, with a row for each. All are in a batch's units."""

    centre: np.ndarray  # (n, 3)
    velocity: np.ndarray  # (n, 3)
    rate2: np.ndarray  # (n,) the squared orbital frequency, which turns a speed into a length
    radius: np.ndarray  # (n,) the rms distance of its particles in phase space, which is a length
    size: np.ndarray  # (n,) their rms distance in space alone, and at least the softening
    root: np.ndarray  # (n,) the top node of its family's tree

    @classmethod
    def at(cls, centre: np.ndarray, velocity: np.ndarray, root: np.ndarray) -> "Cores":
        """Make first guesses at cores, for `settle` to refine. Their rates and sizes start at 1.

        Parameters
        ----------
        centre, velocity
            Each of shape (n, 3). They are not copied, so `settle` changes them.
        root
            For each core, the top node of its family's tree.
        """
        rate2, radius, size = np.ones((3, len(root)))
        return cls(centre, velocity, rate2, radius, size, root)

    def take(self, rows: np.ndarray | slice) -> "Cores":
        """The cores that `rows` selects. A slice gives views, through which they can be changed."""
        return Cores(*(column[rows] for column in self))


@helper
def ball_on(cores: Cores, c: int, radius: float) -> Window:
    """The ball in phase space around a core.

    Parameters
    ----------
    c
        The core's row in `cores`.
    radius
        A distance in phase space, in a batch's unit of length.
    """
    return ball(as_vector(cores.centre[c]), as_vector(cores.velocity[c]), cores.rate2[c], radius)


@helper
def is_cold(cores: Cores, c: int) -> bool:
    """Whether the core in row `c` moves slowly enough within itself for its gravity to matter."""
    return cores.radius[c] < WARMEST * cores.size[c]


@helper
def _count_below(values: np.ndarray, count: int, limit: float) -> int:
    """How many of the first `count` values are under a limit. Infinities must follow the values."""
    under = 0
    for k in range(0, count, WIDTH):
        under += count_lanes(below(load(values, k), limit))
    return under


@helper
def _choose_least(values: np.ndarray, count: int, guess: float, chosen: np.ndarray) -> float:
    """List in `chosen` the places of the `CORE` least of the first `count` values.

    Returns the limit that parts them from the other values. It is sought by counting, from a
    `guess`: unlike a sort, that has no branch to mispredict. Infinities must follow the values, and
    `chosen` needs `WIDTH` spare places.
    """
    low = 0.0
    high = np.inf
    limit = guess
    for _ in range(MAX_GUESSES if count > CORE else 0):
        under = _count_below(values, count, limit)
        if under <= CORE:
            low = limit
        if under >= CORE:
            high = limit
        if under == CORE:
            break
        if low == 0 or high == np.inf:  # counts go about as the square of the limit
            limit *= np.sqrt(CORE / max(under, 1)) * (1.02 if under < CORE else 0.98)
        else:
            limit = 0.5 * (low + high)
    listed = wide(0)
    for lower, upper in ((0.0, low), (low, high)):  # the second range breaks ties by place
        for k in range(0, count, WIDTH):
            if listed >= CORE:
                break
            hits = below(load(values, k), upper) & ~below(load(values, k), lower)
            listed = append_lanes(hits, k, chosen, listed)
    return limit


@helper
def _fit(table: np.ndarray, places: np.ndarray, cores: Cores, c: int) -> None:
    """Put core `c` at the mean of a table's bodies in `places`, and give it their size and rate."""
    share = 1 / len(places)
    for axis in range(3):
        mean_position = mean_velocity = 0.0
        for k in range(len(places)):
            mean_position += table[X + axis, index(places[k])]
            mean_velocity += table[VX + axis, index(places[k])]
        cores.centre[c, axis] = mean_position * share
        cores.velocity[c, axis] = mean_velocity * share
    centre = as_vector(cores.centre[c])
    frame = as_vector(cores.velocity[c])
    mass = size2 = spread2 = soft = 0.0
    for k in range(len(places)):
        row = index(places[k])
        mass += max(table[MASS, row], 1.0)  # light stars move in a well of dark matter
        size2 += apart2(position(table, row), centre)
        spread2 += apart2(velocity(table, row), frame)
        soft += table[SOFT, row]
    cores.size[c] = max(np.sqrt(size2 * share), soft * share)
    cores.rate2[c] = mass / cores.size[c] ** 3
    cores.radius[c] = np.sqrt(cores.size[c] ** 2 + spread2 * share / cores.rate2[c])


@helper
def _shift(
    table: np.ndarray, count: int, cores: Cores, c: int, d2: np.ndarray, chosen: np.ndarray
) -> None:
    """Move core `c` to the mean of its nearest bodies in phase space, until those stay the same.

    They are sought among the first `count` bodies of a table, and their places are left in
    `chosen`. `d2` is scratch.
    """
    limit = 0.0
    before = -1
    for _ in range(MAX_SHIFTS):
        centre = as_vector(cores.centre[c])
        frame = as_vector(cores.velocity[c])
        weight = single(1 / cores.rate2[c])
        for k in range(0, count, WIDTH):
            store(d2, k, distances2(table, k, centre) + weight * motions2(table, k, frame))
        store(d2, count, np.inf)
        guess = limit or 0.125 * (d2[0] + d2[count // 2] + d2[count - 1]) + 1e-6
        limit = _choose_least(d2, count, guess, chosen)
        places = chosen[: min(count, CORE)]
        signature = 0
        for k in range(len(places)):
            signature += (wide(places[k]) + 1) ** 2
        if signature == before:
            break
        before = signature
        _fit(table, places, cores, c)


@allocating_helper
def settle(bodies: np.ndarray, rows: np.ndarray, cores: Cores, c: int) -> np.ndarray:
    """Move core `c` to the mean of its `CORE` nearest particles, again and again until it rests.

    Returns the rows of those particles. Row `c` of `cores` is changed in place.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `rows` (n,) int32: the particles to choose from. Not changed.
    """
    chosen = np.zeros(CORE + WIDTH, np.int32)
    if len(rows):
        table = copy_of(bodies, rows, len(bodies), None).table
        _shift(table, len(rows), cores, c, np.empty(len(rows) + WIDTH, np.float32), chosen)
    found = chosen[: min(len(rows), CORE)]
    for k in range(len(found)):
        found[k] = rows[found[k]]
    return found


@kernel
def _settle_groups(
    space: Space, owner: np.ndarray, members: Members, which: np.ndarray, cores: Cores
) -> None:
    """Settle each group's core among its own particles around it. Changes `cores` in place.

    - `owner` (particles,) int32: each particle's group, or -1.
    - `which` (cores,) int64: the group of each core.
    """
    bodies = space.bodies
    room = np.empty(ROOM, np.int32)
    r2 = np.empty(FEW + WIDTH, np.float32)
    for c in range(len(which)):
        own = members.rows[members.first[which[c]] : members.own_stop[which[c]]]
        wanted = min(NEIGHBOURS, 0.7 * len(own))
        radius = 3.0 * bodies[SOFT, space.tree.node[cores.root[c], FIRST]]
        rows = room
        count = 0
        if len(own) < FEW:
            fill_distances2(bodies, own, cores.centre[c], r2)
            store(r2, len(own), np.inf)
            while _count_below(r2, len(own), radius * radius) < wanted:
                radius *= 1.5
            for k in range(len(own)):
                rows[count] = own[k]
                count += r2[k] < single(radius * radius)
        while count < wanted:
            centre = as_vector(cores.centre[c])
            frame = as_vector(cores.velocity[c])
            rows = within(space, cores.root[c], near_and_slow(centre, frame, radius, np.inf), room)
            count = 0
            for k in range(len(rows)):
                rows[count] = rows[k]
                count += owner[index(rows[k])] == which[c]
            if count < wanted:
                radius *= 1.5
        cores.rate2[c] = max(count, 1) / radius**3
        settle(bodies, rows[:count], cores, wide(c))


def cores_of(batch: Batch, groups: Groups, members: Members, which: np.ndarray) -> Cores:
    """Find the core of some groups' own particles, starting from each group's centre and frame.

    Parameters
    ----------
    which
        The groups' numbers, which may repeat. The result has a row for each entry.
    """
    distinct, row = distinct_labels(which, len(groups))
    roots = batch.tree.roots[groups.family[distinct]]
    cores = Cores.at(groups.centre[distinct], groups.velocity[distinct], roots)

    def run(a: int, b: int) -> None:
        span = slice(a, b)
        _settle_groups(batch.space, groups.owner, members, distinct[span], cores.take(span))

    batch.team.spans(run, len(distinct), 256)
    return cores.take(row)
