"""What lies at a subhalo's radius elsewhere in its mother. This is not in the paper.

A *twin* of a ball in phase space is that ball turned about the mother's centre, in the plane of its
orbit. In a halo a subhalo's twins are almost empty. In a disc they are as full as any patch.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import helper, index, kernel
from ...kernels.table import MASS, VX, VY, VZ
from ..state.batch import Batch, Space
from ..state.bodies import apart2, as_vector, position
from ..state.groups import Groups, State, rows_of
from .contrast import sigmas
from .cores import Cores, ball_on
from .prominence import FIRST_BALL, GROWTH, MOST_BALLS, RIPPLE
from .windows import ball, scan

ANGLES = np.radians([60, 120, 180, 240, 300])  # by which a ball is turned to make its twins
# A subhalo is embedded in a disc if the twins of the ball on its inner half hold, on average, this
# share of that ball's count. Patches of discs have 0.5 to 1, and nearly all real subhalos under
# 0.2.
EMBEDDED = 0.35
# On an orbit of under CENTRAL radii a ball overlaps its twins, and shares their particles. There a
# subhalo is only one side of its mother's centre if its twins hold MIXED times as many particles as
# its ball.
CENTRAL, MIXED = 1.7, 0.85
ONE_SIDE = -1.0  # given in place of an edge for a subhalo that is one side of its mother's centre
SHRINKING = 1.08  # the step in the search for an edge, over which a count changes by a third
FRAME_SAMPLE = 4096  # of a mother's particles, for the velocity of its inner part


class _Twins(NamedTuple):
    """The middles of some cores' twins."""

    centre: np.ndarray  # (cores, angles, 3)
    velocity: np.ndarray  # (cores, angles, 3)
    orbit: np.ndarray  # (cores,): the radius in phase space of the circle that they lie on


def _turned(vectors: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Turn each of some vectors by each of the `ANGLES`, about a unit axis perpendicular to it."""
    ahead = np.cross(axis, vectors)
    return vectors[:, None] * np.cos(ANGLES)[:, None] + ahead[:, None] * np.sin(ANGLES)[:, None]


@kernel
def _fill_inner_velocities(
    bodies: np.ndarray, state: State, mother: np.ndarray, radius: np.ndarray, out: np.ndarray
) -> None:
    """Find the mean velocity of each of some groups within a radius.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `mother` (n,) int64: the groups.
    - `radius` (n,) float64.
    - `out` (n, 3) float64: filled in, but left alone where the radius holds nothing.
    """
    for k in range(len(mother)):
        rows = rows_of(state.members, mother[k])
        centre = as_vector(state.centre[mother[k]])
        mass = x = y = z = 0.0
        for place in range(0, len(rows), len(rows) // FRAME_SAMPLE + 1):
            row = index(rows[place])
            weight = bodies[MASS, row] * (apart2(position(bodies, row), centre) < radius[k] ** 2)
            mass += weight
            x += weight * bodies[VX, row]
            y += weight * bodies[VY, row]
            z += weight * bodies[VZ, row]
        if mass > 0:
            out[k, 0] = x / mass
            out[k, 1] = y / mass
            out[k, 2] = z / mass


def _twins_of(batch: Batch, groups: Groups, mother: np.ndarray, cores: Cores) -> _Twins:
    """Turn each core about the centre of its `mother`, in the plane of its orbit."""
    centre = groups.centre[mother]
    offset = cores.centre - centre
    # The mother's frame can be that of a patch, so its mean velocity within the orbit replaces it.
    frame = groups.velocity[mother]
    radius = np.linalg.norm(offset, axis=1)
    _fill_inner_velocities(batch.bodies, groups.state(), mother.astype(np.int64), radius, frame)
    motion = cores.velocity - frame
    axis = np.cross(offset, motion)
    axis /= np.linalg.norm(axis, axis=1, keepdims=True) + 1e-30
    orbit = np.sqrt((offset**2).sum(axis=1) + (motion**2).sum(axis=1) / cores.rate2)
    centres = centre[:, None] + _turned(offset, axis)
    return _Twins(centres, frame[:, None] + _turned(motion, axis), orbit)


@helper
def _count_in_twins(
    space: Space, cores: Cores, twins: _Twins, c: int, radius: float, nowhere: np.ndarray
) -> float:
    """The mean number of particles in the twins of the ball of this `radius` on core `c`.

    `nowhere` is an empty int32 array, which makes `scan` count without listing.
    """
    total = 0.0
    for k in range(len(ANGLES)):
        centre = as_vector(twins.centre[c, k])
        twin = ball(centre, as_vector(twins.velocity[c, k]), cores.rate2[c], radius)
        total += scan(space, cores.root[c], twin, nowhere)
    return total / len(ANGLES)


@helper
def _edge(
    space: Space, cores: Cores, twins: _Twins, c: int, size: int, least: float, nowhere: np.ndarray
) -> float:
    """The edge of core `c`, whose subhalo has `size` particles. See `edges_in_discs`.

    `least` is the sigmas by which a ball must outnumber its twins.
    """
    innermost = FIRST_BALL * cores.radius[c]
    radius = innermost
    held = 0
    for step in range(MOST_BALLS):
        radius = innermost * GROWTH**step
        held = scan(space, cores.root[c], ball_on(cores, c, radius), nowhere)
        if 2 * held >= size:
            break
    disc = _count_in_twins(space, cores, twins, c, radius, nowhere)
    if twins.orbit[c] < CENTRAL * radius:
        return ONE_SIDE if disc > MIXED * held else np.inf
    if disc < EMBEDDED * held:
        return np.inf
    while radius > innermost:
        radius /= SHRINKING
        held = scan(space, cores.root[c], ball_on(cores, c, radius), nowhere)
        disc = _count_in_twins(space, cores, twins, c, radius, nowhere)
        if disc < EMBEDDED * held and sigmas(held, RIPPLE * disc) >= least:
            return radius
    return 0.0


@kernel
def _find_edges(
    space: Space, cores: Cores, twins: _Twins, sizes: np.ndarray, least: float, edges: np.ndarray
) -> None:
    """Find each core's `_edge`, for `least` sigmas.

    - `sizes` (cores,) int64: how many particles each core's subhalo owns.
    - `edges` (cores,) float64: filled in, in a batch's unit of length.
    """
    nowhere = np.empty(0, np.int32)
    for c in range(len(edges)):
        edges[c] = _edge(space, cores, twins, c, sizes[c], least, nowhere)


def edges_in_discs(batch: Batch, groups: Groups, which: np.ndarray, cores: Cores) -> np.ndarray:
    """Find the radius in phase space out to which each subhalo stands out from a disc around it.

    Parameters
    ----------
    which
        The subhalos' numbers.
    cores
        Their cores, in the same order.

    Returns
    -------
    edges
        For each subhalo, a radius about its core in a batch's unit of length. It is infinite if the
        subhalo is not embedded in a disc, 0 if all of it is disc, and `ONE_SIDE` if it is only one
        side of its mother's centre.
    """
    members = groups.members()
    twins = _twins_of(batch, groups, groups.parent[which], cores)
    edges = np.empty(len(which))
    least = float(batch.parameters.min_significance or 0)
    _find_edges(batch.space, cores, twins, members.own_sizes(which), least, edges)
    return edges
