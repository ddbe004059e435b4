"""An order of bodies in which neighbours are alike in softening, as well as close in space.

Within the support of its bodies, a node of gravity can stand for them only if their softenings are
alike. In a tree's order they need not be, and then all pairs within a support are summed one by
one, which takes quadratic time. So the softening is treated here as a fourth coordinate.
"""

import numpy as np

from .jit import helper, index, kernel, wide
from .pairs import SUPPORT
from .table import SOFT, X

SAME = 2e-3  # softenings that differ by a smaller share act as one
# A run of bodies is split by softening if their supports differ by more than this share of the
# run's longest side. Otherwise it is cut in the middle, which splits it in space.
SPREAD = 0.3
SHORTEST_RUN = 16  # a run of at most this many bodies, two nodes of level 1, is not split
MOST_WAITING = 256  # nested splits. Each halves a run's length or its range of softenings


@helper
def _range_of(bodies: np.ndarray, rows: np.ndarray, column: int) -> tuple[float, float]:
    """The least and the greatest value of a column, among some rows."""
    low = high = bodies[column, rows[0]]
    for k in range(len(rows)):
        low = min(low, bodies[column, index(rows[k])])
        high = max(high, bodies[column, index(rows[k])])
    return low, high


@helper
def _part(bodies: np.ndarray, rows: np.ndarray, limit: float, room: np.ndarray) -> int:
    """Put the rows with a softening under a limit first, and count them. Both parts keep order."""
    sharp = blunt = wide(0)
    for k in range(len(rows)):
        row = rows[k]
        is_sharp = bodies[SOFT, index(row)] < limit
        rows[index(sharp)] = room[index(blunt)] = row
        sharp += is_sharp
        blunt += not is_sharp
    for k in range(blunt):
        rows[sharp + k] = room[k]
    return sharp


@kernel
def by_softening(bodies: np.ndarray, first: int, stop: int) -> np.ndarray:
    """The int32 rows from `first` to `stop`, ordered so that any short run is alike in softening.

    - `bodies` (columns, particles) float32: the table of bodies, in the order of a tree.
    """
    order = np.empty(stop - first, np.int32)
    for k in range(len(order)):
        order[k] = first + k
    room = np.empty(len(order), np.int32)
    ends = np.empty(MOST_WAITING, np.int64)  # a stack of the ends of the runs that wait
    ends[0] = len(order)
    waiting = 1
    start = 0
    while waiting:
        rows = order[start : ends[waiting - 1]]
        low, high = _range_of(bodies, rows, wide(SOFT))
        if len(rows) <= SHORTEST_RUN or high - low <= SAME * high or waiting == MOST_WAITING:
            waiting -= 1
            start += len(rows)
            continue
        side = 0.0
        for axis in range(3):
            lower, upper = _range_of(bodies, rows, X + axis)
            side = max(side, upper - lower)
        if SUPPORT * (high - low) > SPREAD * side:
            ends[waiting] = start + _part(bodies, rows, 0.5 * (low + high), room)
        else:
            ends[waiting] = start + len(rows) // 2
        waiting += 1
    return order
