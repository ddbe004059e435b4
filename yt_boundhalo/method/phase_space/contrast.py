"""How a core stands out from a rival core, by counts in balls of phase space.

This is not in the paper. A core's *rival* is the core of the halo that it would otherwise be part
of, such as its mother's.
"""

import numpy as np

from ...kernels.jit import allocating_helper, helper, index, kernel, single, wide
from ...kernels.regions import Vector
from ...kernels.sorting import extended, offsets_of
from ..state.batch import Batch, Space
from ..state.bodies import apart2, kinetic_energy, position
from .cores import CORE, Cores, ball_on, is_cold
from .windows import ROOM, Window, ball, scan, within

# The radii of the balls on a core, in core radii. The first ball holds the core, and each later
# ball about twice as many of its particles as the ball before. Beyond the last, tidal debris would
# drag the frame.
BALLS = 1.2 * 1.25 ** np.arange(5)
# The balls stop growing at this many particles. A dip in the density that so many cannot show is
# too shallow to part two cores.
LARGEST_BALL = 16 * CORE
BESIDE = 3.0  # radii between the centres of two balls that are compared, so that they do not touch
HOPELESS = 1.0  # sigmas: a core that shows less in a ball of twice its particles is given up
# A core's surroundings end where they are under CONTRAST times as dense as the rival's halo alone,
# or at the share REACH of the way to the rival.
CONTRAST, REACH = 3.0, 0.6


@helper
def sigmas(more: int, fewer: float) -> float:
    """By how many sigmas one Poisson count exceeds another, from their likelihood ratio.

    Parameters
    ----------
    more
        The count that should be the larger. If it is not, the result is 0.
    fewer
        The count to compare it with, which may be a mean or a multiple of counts.
    """
    if more <= fewer:
        return 0.0
    mean = 0.5 * (more + fewer)
    return np.sqrt(2 * (more * np.log(more / mean) + fewer * np.log(max(fewer, 1) / mean)))


@helper
def _gap(cores: Cores, rivals: Cores, c: int) -> float:
    """The distance in phase space from a core to its rival."""
    gap2 = 0.0
    for axis in range(3):
        gap2 += (rivals.centre[c, axis] - cores.centre[c, axis]) ** 2
        gap2 += (rivals.velocity[c, axis] - cores.velocity[c, axis]) ** 2 / cores.rate2[c]
    return np.sqrt(gap2)


@helper
def _between(a: np.ndarray, b: np.ndarray, share: float) -> Vector:
    """The point at a share of the way from `a` to `b`, which have the shape (3,)."""
    return (
        single(a[0] + share * (b[0] - a[0])),
        single(a[1] + share * (b[1] - a[1])),
        single(a[2] + share * (b[2] - a[2])),
    )


@helper
def _ball_towards(cores: Cores, rivals: Cores, c: int, share: float, radius: float) -> Window:
    """A ball that lies some share of the way from a core to its rival."""
    centre = _between(cores.centre[c], rivals.centre[c], share)
    frame = _between(cores.velocity[c], rivals.velocity[c], share)
    return ball(centre, frame, cores.rate2[c], radius)


@helper
def _count_in_ball(bodies: np.ndarray, rows: np.ndarray, window: Window) -> int:
    """How many of some rows are in a window of phase space."""
    count = 0
    for k in range(len(rows)):
        row = index(rows[k])
        motion2 = 2 * kinetic_energy(bodies, row, window.velocity)
        r2 = apart2(position(bodies, row), window.centre)
        count += r2 + window.motion_weight * motion2 < window.reach2
    return count


@allocating_helper
def _surroundings(
    space: Space, cores: Cores, rivals: Cores, c: int, room: np.ndarray
) -> np.ndarray:
    """The particles of the largest ball on core `c` whose outer shell is still mostly the core's.

    The rival's halo alone is about as dense at the core as on the opposite side of the rival. So a
    ball there gives the background.

    - `room` (any,) int32: scratch.
    """
    gap = _gap(cores, rivals, c)
    members = np.empty(0, np.int32)
    background = 0
    for k in range(len(BALLS)):
        radius = BALLS[k] * cores.radius[c]
        if k > 0 and radius > REACH * gap:
            break
        mirror = _ball_towards(cores, rivals, c, 2.0, radius)
        others = scan(space, cores.root[c], mirror, room[:0])
        rows = within(space, cores.root[c], ball_on(cores, c, radius), room)
        least_gain = max(CONTRAST * (others - background), 0.05 * len(rows))
        if k > 0 and len(rows) - len(members) < least_gain:
            break
        members = rows.copy()
        background = others
    return members


@kernel
def _surround_each(
    space: Space, cores: Cores, rivals: Cores, first: int, stop: int, counts: np.ndarray
) -> np.ndarray:
    """The `_surroundings` of the cores from `first` to `stop`, one after another.

    - `counts` (cores,) int64: filled in with how many particles surround each core.
    """
    room = np.empty(4 * ROOM, np.int32)
    rows = np.empty(ROOM, np.int32)
    total = wide(0)
    for c in range(first, stop):
        near = _surroundings(space, cores, rivals, c, room)
        rows = extended(rows, total, near)
        counts[c] = len(near)
        total += len(near)
    return rows[:total]


def surroundings(batch: Batch, cores: Cores, rivals: Cores) -> tuple[np.ndarray, np.ndarray]:
    """List the particles around each core, out to where they are mostly its rival's.

    Parameters
    ----------
    rivals
        For each core, its rival.

    Returns
    -------
    rows
        Rows of the batch, core after core, whichever groups own them.
    offsets
        Where each core's rows start, of shape (cores + 1,).
    """
    counts = np.empty(len(cores.root), np.int64)
    parts = batch.team.spans(
        lambda a, b: _surround_each(batch.space, cores, rivals, a, b, counts), len(counts), 64
    )
    return np.concatenate([np.empty(0, np.int32), *parts]), offsets_of(counts)


@kernel
def _significance(
    space: Space, cores: Cores, rivals: Cores, enough: float, out: np.ndarray
) -> None:
    """Fill in each core's `significance`. A core's balls stop growing at `enough` sigmas.

    - `out` (cores,) float64: filled in with the sigmas.
    """
    room = np.empty(ROOM, np.int32)
    for c in range(len(out)):
        gap = _gap(cores, rivals, c)
        out[c] = 0.0
        for size in BALLS:
            radius = size * cores.radius[c]
            if radius >= gap or not is_cold(cores, c):
                break
            beside = _ball_towards(cores, rivals, c, min(BESIDE * radius / gap, 0.5), radius)
            rows = within(space, cores.root[c], ball_on(cores, c, radius), room)
            peak = len(rows)
            dip = scan(space, cores.root[c], beside, room[:0])
            do_touch = gap < 4 * radius
            both = _count_in_ball(space.bodies, rows, beside) if do_touch else 0
            out[c] = max(out[c], sigmas(peak - both, float(dip - both)))
            hopeless = (dip >= peak >= CORE) or (peak >= 2 * CORE and out[c] < HOPELESS)
            if out[c] >= enough or hopeless or peak > LARGEST_BALL:
                break


def significance(batch: Batch, cores: Cores, rivals: Cores, enough: float) -> np.ndarray:
    """By how many sigmas of shot noise each core is denser than the phase space towards its rival.

    A ball on the core is compared with an equal ball beside it, towards the rival and at most half
    way there. If both cores were of one halo, the second ball would hold more particles.

    Parameters
    ----------
    rivals
        For each core, its rival.
    enough
        The sigmas at which the balls stop growing. A result above this is only a lower bound.
    """
    out = np.empty(len(cores.root))

    def run(a: int, b: int) -> None:
        span = slice(a, b)
        _significance(batch.space, cores.take(span), rivals.take(span), enough, out[span])

    batch.team.spans(run, len(out), 256)
    return out
