"""Quick tests that spare Denmax the work that could not yield a halo. This is not in the paper."""

import numpy as np

from ...kernels.jit import bare_kernel, helper, kernel, single, unsigned, wide
from ...kernels.lanes import (
    WIDTH,
    Lanes,
    below,
    count_lanes,
    first_lane,
    larger,
    leading,
    length2,
    load,
    smaller,
)
from ...kernels.pairs import pair_potential
from ...kernels.table import MASS, SOFT, X, Y, Z, copy_of
from ..state.batch import Batch
from ..state.bodies import apart2, position, speeds2, velocity
from .seeds import WINDOW

# A *huddle* is HUDDLE particles, consecutive in the tree's order, whose box has a diagonal under
# CROWDED smoothing lengths. A particle is in a *crowd* if it is within HUDDLE places of a huddle.
# Leaving out the other particles saves work in a finely softened host, and takes under 1% from the
# basins that are large enough to count.
HUDDLE, CROWDED = 6, 6.0
# A particle's *company* is how many of the particles at its basin's top move with it, to within a
# circular velocity. That velocity is for the basin's number of particles, or for the seeds' WINDOW
# if that is more. A basin is *hot* if no particle at its top has this much company.
LEAST_COMPANY = 4
# This many of a family's largest basins, and as many of its densest, never count as hot, since the
# family's mother is among them.
SPARED = 6


@helper
def _extents(bodies: np.ndarray, axis: int, row: int, huddle: int) -> Lanes:
    """The extents along an axis of eight runs of `huddle` bodies, which start from `row` on."""
    low = high = load(bodies, (axis, row))
    for k in range(1, huddle):
        values = load(bodies, (axis, row + k))
        low = smaller(low, values)
        high = larger(high, values)
    return high - low


@bare_kernel
def _mark_crowds(bodies: np.ndarray, offsets: np.ndarray, huddle: int, out: np.ndarray) -> None:
    """Mark in `out` the bodies that are in crowds. In a family that has none, mark all.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `offsets` (families + 1,) int64: where each family's bodies start.
    - `out` (particles,) bool: false on entry.
    """
    for f in range(len(offsets) - 1):
        first = offsets[f]
        stop = offsets[f + 1]
        marked = first  # the rows before this are settled
        for row in range(first, stop - huddle + 1, WIDTH):
            x = _extents(bodies, wide(X), row, huddle)
            y = _extents(bodies, wide(Y), row, huddle)
            z = _extents(bodies, wide(Z), row, huddle)
            hits = below(length2(x, y, z), CROWDED**2) & leading(stop - huddle + 1 - row)
            if hits:
                start = max(row + first_lane(hits) - huddle, marked)
                while hits & hits - 1:
                    hits &= hits - 1
                marked = min(row + first_lane(hits) + 2 * huddle, stop)
                for i in range(unsigned(start), unsigned(marked)):
                    out[i] = True
        if marked == first:
            for i in range(unsigned(first), unsigned(stop)):
                out[i] = True


def in_crowds(batch: Batch) -> np.ndarray:
    """Which particles lie where they could be part of a basin that is large enough to count."""
    out = np.zeros(len(batch.rows), np.bool_)
    huddle = min(HUDDLE, batch.parameters.min_group_particles // 2 + 1)
    _mark_crowds(batch.bodies, batch.offsets, huddle, out)
    return out


@kernel
def _examine_tops(bodies: np.ndarray, tops: np.ndarray, count: np.ndarray) -> np.ndarray:
    """For each basin, the most company that a particle at its top has, and that top's size squared.

    The result has shape (basins, 2). The size is infinite for a basin of under TOP particles.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `tops` (basins, TOP) int32: the rows nearest to each basin's maximum.
    - `count` (basins,) int64: how many particles each basin has.
    """
    out = np.zeros((len(tops), 2))
    for g in range(len(tops)):
        rows = tops[g, : min(count[g], tops.shape[1])]
        table = copy_of(bodies, rows, len(bodies), None).table
        size2 = single(0)
        for k in range(len(rows)):
            size2 += apart2(position(table, k), position(table, wide(0))) / single(len(rows))
        for k in range(len(rows)):
            pull = max(table[MASS, k], 1.0) * pair_potential(size2, table[SOFT, k])
            window2 = max(WINDOW, count[g]) * pull
            company = 0
            for j in range(0, len(rows), WIDTH):
                is_slow = below(speeds2(table, j, velocity(table, k)), window2)
                company += count_lanes(is_slow & leading(len(rows) - j))
            out[g, 0] = max(out[g, 0], company)
        out[g, 1] = size2 if len(rows) == tops.shape[1] else np.inf
    return out


def are_hot(batch: Batch, tops: np.ndarray, count: np.ndarray, family: np.ndarray) -> np.ndarray:
    """Which basins are only shot noise in a hot halo, as most basins of a large host are.

    Parameters
    ----------
    tops
        Of shape (basins, TOP): the batch's rows that are nearest to each basin's maximum.
    count
        How many particles each basin has.
    family
        Each basin's family.
    """
    parts = batch.team.spans(
        lambda a, b: _examine_tops(batch.bodies, tops[a:b], count[a:b]), len(count), 2048
    )
    company, size2 = np.concatenate([np.empty((0, 2)), *parts]).T
    is_hot = company < LEAST_COMPANY
    for key in (-count, size2):
        order = np.lexsort((key, family))
        rank = np.arange(len(order)) - np.searchsorted(family[order], family[order])
        is_hot[order[rank < SPARED]] = False
    return is_hot
