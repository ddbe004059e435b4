"""Places along a Hilbert curve.

The curve visits the cells of a cube so that each is next to the one before. Any run of points in
its order is therefore compact, and each bit of a place halves a box along one axis.
"""

import numpy as np

from .jit import bare_kernel, unsigned
from .sorting import ROW_BITS

LEVELS = 10  # halvings of each side. Each takes three bits, and a key's code has room for 31
_LAST_CELL = 2**LEVELS - 1  # as a mask, it keeps even a NaN within the tables
TURNS = 24  # ways in which the curve can lie in a cube: from 8 corners, along 3 axes


def _one_level() -> tuple[np.ndarray, np.ndarray]:
    """For each turn of the curve and each octant: the octant's place, and the turn within it."""
    gray = [k ^ k >> 1 for k in range(8)]  # the octants in order, for a curve from corner 0
    entry = [0, 0, 0, 3, 3, 6, 6, 5]  # the corner at which that curve enters each octant
    bend = [1, 2, 2, 0, 0, 2, 2, 1]  # by how many axes the curve turns in each octant

    def rotated(corner: int, steps: int) -> int:
        return (corner << steps | corner >> 3 - steps) & 7

    place = np.empty((TURNS, 8), np.int64)
    turn = np.empty((TURNS, 8), np.int64)
    for corner, axis, k in np.ndindex(8, 3, 8):
        steps = (axis + 1) % 3
        here = 3 * corner + axis, rotated(gray[k], steps) ^ corner
        place[here] = k
        turn[here] = 3 * (corner ^ rotated(entry[k], steps)) + (axis + bend[k]) % 3
    return place, turn


def _two_levels() -> np.ndarray:
    """A table that follows the curve through two halvings at once, into a cube of 4^3 cells.

    Its entry ``64 turn + 16 x + 4 y + z`` is ``64 next turn + place``, for the cell (x, y, z).
    """
    place, turn = _one_level()
    outer, x, y, z = np.indices((TURNS, 4, 4, 4))
    coarse = (x >> 1) << 2 | (y >> 1) << 1 | z >> 1
    fine = (x & 1) << 2 | (y & 1) << 1 | z & 1
    inner = turn[outer, coarse]
    table = 64 * turn[inner, fine] + 8 * place[outer, coarse] + place[inner, fine]
    return table.ravel().astype(np.int16)


_STEPS = _two_levels()
# Each cell's number along an axis, with four zeros after each pair of bits for the other two axes.
_SPREAD = np.sum([(np.arange(2**LEVELS) >> k & 3) << 3 * k for k in range(0, LEVELS, 2)], axis=0)


@bare_kernel
def fill_hilbert_keys(pos: np.ndarray, box: np.ndarray, first_row: int, keys: np.ndarray) -> None:
    """Fill in sorting keys whose codes are the points' places along the curve.

    - `pos` (n, 3) float64.
    - `box` (6,) float64: the lower and upper corner of a box around the points. The curve fills the
      cube that has the same lower corner, and the box's longest side.
    - `keys` (n,) int64: filled in. Their rows count from `first_row`.
    """
    side = max(box[3] - box[0], box[4] - box[1], box[5] - box[2])
    scale = (2**LEVELS - 0.5) / side if side > 1e-300 else 0.0
    for i in range(len(keys)):
        x = _SPREAD[int((pos[i, 0] - box[0]) * scale) & _LAST_CELL]
        y = _SPREAD[int((pos[i, 1] - box[1]) * scale) & _LAST_CELL]
        z = _SPREAD[int((pos[i, 2] - box[2]) * scale) & _LAST_CELL]
        keys[i] = x << 4 | y << 2 | z
    for i in range(len(keys)):  # a loop of its own, so that the processor can overlap the points
        cells = keys[i]
        code = turn = 0
        for shift in range(3 * (LEVELS - 2), -1, -6):
            step = int(_STEPS[unsigned(turn + (cells >> shift & 63))])
            code = code << 6 | step & 63
            turn = step & ~63
        keys[i] = code << ROW_BITS | first_row + i
