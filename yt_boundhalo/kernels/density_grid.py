"""A Gaussian-smoothed density on a grid, and its gradient.

The Gaussian is built from three smoothings, whose variances add up. A point's mass goes to 27
cells as a triangular-shaped cloud (TSC), the grid is smoothed along each axis with six taps, and
it is read back through another such cloud. The result is the exact field to about 0.5%.

Positions here are in cells, from the grid's corner. Each smoothing spreads mass upwards only, so
that it can work in place. The density at x is therefore found around the cell x + 3.
"""

from typing import NamedTuple

import numpy as np

from .jit import helper, single, wide
from .lanes import WIDTH, Lanes, larger, load, splat, store, total
from .regions import Vector

SPACING = 0.8  # of the cells, in sigmas. At 1, the field errs by several per cent
CLOUD, TAPS = 3, 6  # the widths, in cells, of a cloud and of the smoothing along an axis
SPREAD = CLOUD + TAPS - 1  # the width of a smoothed cloud, which just fills the lanes
_VARIANCE = 1 / SPACING**2  # sigma^2, in cells^2


def _taps() -> np.ndarray:
    """The weights of the middle smoothing. Each of the two clouds brings a variance of 1/4."""
    offset = np.arange(TAPS) - (TAPS - 1) / 2
    return np.exp(-0.5 * offset**2 / (_VARIANCE - 0.5))


# A cloud's weights are polynomials in how far the point lies into its cell. These are their
# coefficients, constant first: for a plain cloud, and for a cloud that is already smoothed.
_PLAIN = np.array([[0.5, 0.5, 0], [-1, 1, 0], [0.5, -1, 0.5]])
_WEIGHTS = np.array(
    [np.pad(_PLAIN, ((0, 0), (0, WIDTH - CLOUD))), [np.convolve(row, _taps()) for row in _PLAIN]],
    np.float32,
)
_OUTER, _MIDDLE, _INNER = _taps()[: TAPS // 2].tolist()
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)


class Grid(NamedTuple):
    """A box of cells. The side along z is a multiple of `WIDTH`."""

    cells: np.ndarray  # float32, flat. Empty planes come first, for the smoothing to read
    shape: tuple[int, int, int]
    origin: Vector  # the grid's lower corner, in the points' own unit of length
    scale: float  # cells per unit of length


def empty_cells(side: int) -> np.ndarray:
    """Zeroed `Grid.cells` for any grid of at most `side` cells a side, aligned to a cache line."""
    cells = np.zeros((side + TAPS) * side * (side + WIDTH) + 16, np.float32)
    return cells[-cells.ctypes.data % 64 // cells.itemsize :]


@helper
def cells_used(shape: tuple[int, int, int]) -> int:
    """How much of `Grid.cells` a grid of this shape touches."""
    return (shape[0] + TAPS) * shape[1] * shape[2]


@helper
def _index(shape: tuple[int, int, int], i: int, j: int, k: int) -> int:
    """The place in `Grid.cells` of the cell (i, j, k)."""
    return ((i + TAPS - 1) * shape[1] + j) * shape[2] + k


@helper
def _weights(smoothed: int, part: float) -> Lanes:
    """A cloud's weights along one axis, for a point that lies `part` of the way into its cell.

    `smoothed` is 0 for a plain cloud, and 1 for a cloud that is already smoothed.
    """
    linear = load(_WEIGHTS, (smoothed, 1, 0)) + part * load(_WEIGHTS, (smoothed, 2, 0))
    return load(_WEIGHTS, (smoothed, 0, 0)) + part * linear


@helper
def _cloud(part: float) -> tuple[float, float, float]:
    """The three weights of a plain cloud, for a point that lies `part` of the way into its cell."""
    low = single(0.5) * (single(1) - part) ** 2
    high = single(0.5) * part * part
    return low, single(1) - low - high, high


@helper
def add_cloud(grid: Grid, x: float, y: float, z: float, mass: float) -> None:
    """Add a point's mass to the 27 cells of its cloud. Call `smooth` once all points are added.

    The lanes start at multiples of `WIDTH`, because a load that partly overlapped the last point's
    store would have to wait for that store.

    Parameters
    ----------
    x, y, z
        The point's position in cells, from the grid's corner.
    """
    i, j, k = int(x), int(y), int(z)
    along_x = _cloud(single(x - i))
    along_y = _cloud(single(y - j))
    for column in range(k & -WIDTH, k + CLOUD, WIDTH):
        offset = load(_LANE_NUMBERS, 0) - (z + 0.5 - column)
        distance = larger(offset, 0.0 - offset)
        outer = larger(1.5 - distance, 0.0)
        inner = larger(0.5 - distance, 0.0)
        row = mass * (0.5 * outer * outer - 1.5 * inner * inner)
        for a in range(CLOUD):
            plane = row * along_x[a]
            for b in range(CLOUD):
                at = _index(grid.shape, i + a, j + b, column)
                store(grid.cells, at, load(grid.cells, at) + plane * along_y[b])


@helper
def _smooth_along(cells: np.ndarray, first: int, stop: int, stride: int) -> None:
    """Smooth some cells in place, along the axis whose neighbours are `stride` apart."""
    for at in range(stop - WIDTH, first - 1, -WIDTH):
        outer = load(cells, at) + load(cells, at - 5 * stride)
        middle = load(cells, at - stride) + load(cells, at - 4 * stride)
        inner = load(cells, at - 2 * stride) + load(cells, at - 3 * stride)
        store(cells, at, _OUTER * outer + _MIDDLE * middle + _INNER * inner)


@helper
def smooth(grid: Grid) -> None:
    """Smooth the clouds in place. Each plane is finished while it is in the cache."""
    planes, rows, columns = grid.shape
    for i in range(planes - 1, -1, -1):
        first = _index(grid.shape, i, wide(0), wide(0))
        for stride in (rows * columns, columns, wide(1)):
            _smooth_along(grid.cells, first, first + rows * columns, stride)


@helper
def add_smoothed_cloud(
    grid: Grid, x: float, y: float, z: float, mass: float, scratch: np.ndarray
) -> int:
    """Add a point's mass, already smoothed. For few points, this beats `add_cloud` and `smooth`.

    Returns the cloud's first place in `Grid.cells`, for `erase_cloud`.

    Parameters
    ----------
    x, y, z
        The point's position in cells, from the grid's corner.
    scratch
        (2, WIDTH) float32.
    """
    i, j, k = int(x), int(y), int(z)
    store(scratch, (0, 0), _weights(wide(1), single(x - i)))
    store(scratch, (1, 0), _weights(wide(1), single(y - j)))
    row = mass * _weights(wide(1), single(z - k))
    for a in range(SPREAD):
        plane = row * scratch[0, a]
        for b in range(SPREAD):
            at = _index(grid.shape, i + a, j + b, k)
            store(grid.cells, at, load(grid.cells, at) + plane * scratch[1, b])
    return _index(grid.shape, i, j, k)


@helper
def erase_cloud(grid: Grid, first_cell: int) -> None:
    """Zero the cells of a smoothed cloud, given the place that `add_smoothed_cloud` returned."""
    for a in range(SPREAD):
        for b in range(SPREAD):
            store(grid.cells, first_cell + (a * grid.shape[1] + b) * grid.shape[2], 0.0)


@helper
def erase(grid: Grid) -> None:
    """Zero the whole grid."""
    for at in range(0, cells_used(grid.shape), WIDTH):
        store(grid.cells, at, 0.0)


@helper
def mean_shift(grid: Grid, x: float, y: float, z: float) -> Vector:
    """The step from a point to the weighted mean of the mass nearby, in cells.

    That step is sigma^2 times the gradient of the logarithm of the density.

    Parameters
    ----------
    x, y, z
        The point's position in cells, from the grid's corner.
    """
    ahead = single((TAPS - 1) / 2)  # how far the smoothing has moved the mass
    i, j, k = int(x + ahead), int(y + ahead), int(z + ahead)
    part_x = x + ahead - single(i)
    part_y = y + ahead - single(j)
    part_z = z + ahead - single(k)
    weight_x = _cloud(part_x)
    weight_y = _cloud(part_y)
    slope_x = part_x - single(1), single(1) - part_x - part_x, part_x
    slope_y = part_y - single(1), single(1) - part_y - part_y, part_y
    density = splat(0.0)
    rise_x = splat(0.0)
    rise_y = splat(0.0)
    for a in range(CLOUD):
        plane = splat(0.0)
        plane_rise = splat(0.0)
        for b in range(CLOUD):
            row = load(grid.cells, _index(grid.shape, i + a, j + b, k))
            plane += row * weight_y[b]
            plane_rise += row * slope_y[b]
        rise_y += plane_rise * weight_x[a]
        density += plane * weight_x[a]
        rise_x += plane * slope_x[a]
    weight_z = _weights(wide(0), part_z)
    slope_z = load(_WEIGHTS, (0, 1, 0)) + (part_z + part_z) * load(_WEIGHTS, (0, 2, 0))
    factor = single(_VARIANCE) / max(total(density * weight_z), single(1e-30))
    return (
        factor * total(rise_x * weight_z),
        factor * total(rise_y * weight_z),
        factor * total(density * slope_z),
    )
