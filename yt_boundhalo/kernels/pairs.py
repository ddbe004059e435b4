"""The softened potential of pairs of bodies, with G = 1.

A body's potential is -m / SOFT at its centre, and Newtonian beyond the *support* h = 35/16 SOFT. In
between it is the first four terms of the series of 1 / r in ``1 - r^2 / h^2``: within 1.5% of
Gadget's spline, and free of branches. A pair uses the larger of its softenings.

A *well* is minus a potential. The sums here work on a small float32 table of *targets*, which has
the gravitating columns of the table of bodies, and then their wells.
"""

import numpy as np

from .jit import helper, single, unsigned
from .lanes import (
    WIDTH,
    Lanes,
    below,
    greatest,
    inverse_root,
    larger,
    leading,
    length2,
    load,
    masked,
    rough_inverse_root,
    smaller,
    splat,
    store,
    total,
)
from .table import GRAVITATING, MASS, SOFT, X, Y, Z

SUPPORT = 35 / 16  # in softenings. It makes the central well m / SOFT, as for a Plummer sphere
Flag = bool | np.bool_
# Values of `is_exact`. For a plain True or False, numba would compile each helper again.
PRECISELY: Flag = np.True_
ROUGHLY: Flag = np.False_
WELL = GRAVITATING  # the column of wells in a table of targets
TARGET_COLUMNS = GRAVITATING + 1


@helper
def pair_potential(r2: float, soft: float) -> float:
    """The well of a unit mass, in float32. It is positive, and ``1 / r`` beyond the support.

    Parameters
    ----------
    r2
        The squared distance.
    soft
        The pair's Plummer-equivalent softening, in the same unit of length.
    """
    support = single(SUPPORT) * soft
    inverse = single(1) / np.sqrt(max(r2, support * support))
    u = r2 * inverse * inverse
    series = single(1.3125) - single(0.3125) * u
    return inverse * (single(2.1875) + u * (single(-2.1875) + u * series))


@helper
def _wells(r2: Lanes, is_exact: Flag) -> Lanes:
    """The wells of unit point masses. Unless exact, each errs by up to 4e-4, either way."""
    return inverse_root(r2) if is_exact else rough_inverse_root(r2)


@helper
def softened_wells(r2: Lanes, support2: Lanes, is_exact: Flag) -> Lanes:
    """The wells of eight softened unit masses.

    Parameters
    ----------
    r2, support2
        The squared distances and the squared supports.
    is_exact
        `PRECISELY`, or `ROUGHLY` for a quicker square root that errs by up to 4e-4.
    """
    inverse = _wells(larger(r2, support2), is_exact)
    u = r2 * inverse * inverse
    return inverse * (2.1875 + u * (-2.1875 + u * (1.3125 - 0.3125 * u)))


@helper
def pair_potentials(r2: Lanes, soft: Lanes, is_exact: Flag) -> Lanes:
    """The wells of eight softened unit masses: `pair_potential` in lanes.

    Parameters
    ----------
    r2, soft
        The squared distances and the Plummer-equivalent softenings.
    is_exact
        `PRECISELY`, or `ROUGHLY` for a quicker square root that errs by up to 4e-4.
    """
    support = SUPPORT * soft
    return softened_wells(r2, support * support, is_exact)


@helper
def _positions(targets: np.ndarray, t: int) -> tuple[Lanes, Lanes, Lanes]:
    """The x, y and z of the eight targets from `t` on."""
    return load(targets, (X, t)), load(targets, (Y, t)), load(targets, (Z, t))


@helper
def add_points(targets: np.ndarray, count: int, table: np.ndarray, rows: np.ndarray) -> None:
    """Add the wells of some point masses to the first `count` targets, without softening.

    Parameters
    ----------
    targets
        (TARGET_COLUMNS, a multiple of 2 WIDTH) float32: its wells are changed in place.
    table
        A float32 table of bodies or of nodes.
    rows
        int32: the sources in `table`. Each must lie beyond the support of its pair with any target.
    """
    for t in range(0, count, 2 * WIDTH):  # the processor can overlap two independent sums
        x1, y1, z1 = _positions(targets, t)
        x2, y2, z2 = _positions(targets, t + WIDTH)
        well1 = load(targets, (WELL, t))
        well2 = load(targets, (WELL, t + WIDTH))
        for k in range(len(rows)):
            row = unsigned(rows[k])
            x = table[X, row]
            y = table[Y, row]
            z = table[Z, row]
            mass = table[MASS, row]
            well1 += mass * rough_inverse_root(length2(x1 - x, y1 - y, z1 - z))
            well2 += mass * rough_inverse_root(length2(x2 - x, y2 - y, z2 - z))
        store(targets, (WELL, t), well1)
        store(targets, (WELL, t + WIDTH), well2)


@helper
def add_softened(targets: np.ndarray, count: int, table: np.ndarray, rows: np.ndarray) -> None:
    """Add the softened wells of some sources, at any distance, to the first `count` targets.

    Parameters
    ----------
    targets
        (TARGET_COLUMNS, a multiple of 2 WIDTH) float32: its wells are changed in place.
    table
        A float32 table of bodies or of nodes.
    rows
        int32: the sources in `table`.
    """
    for t in range(0, count, 2 * WIDTH):
        x1, y1, z1 = _positions(targets, t)
        x2, y2, z2 = _positions(targets, t + WIDTH)
        soft1 = load(targets, (SOFT, t))
        soft2 = load(targets, (SOFT, t + WIDTH))
        most_soft = greatest(larger(soft1, soft2))
        well1 = load(targets, (WELL, t))
        well2 = load(targets, (WELL, t + WIDTH))
        for k in range(len(rows)):
            row = unsigned(rows[k])
            x = table[X, row]
            y = table[Y, row]
            z = table[Z, row]
            mass = table[MASS, row]
            r2_1 = length2(x1 - x, y1 - y, z1 - z)
            r2_2 = length2(x2 - x, y2 - y, z2 - z)
            support = single(SUPPORT) * max(most_soft, table[SOFT, row])
            if below(smaller(r2_1, r2_2), support * support):
                well1 += mass * pair_potentials(r2_1, larger(soft1, table[SOFT, row]), PRECISELY)
                well2 += mass * pair_potentials(r2_2, larger(soft2, table[SOFT, row]), PRECISELY)
            else:
                well1 += mass * rough_inverse_root(r2_1)
                well2 += mass * rough_inverse_root(r2_2)
        store(targets, (WELL, t), well1)
        store(targets, (WELL, t + WIDTH), well2)


@helper
def add_mutual(
    targets: np.ndarray, first: int, stop: int, most_soft: float, is_exact: Flag
) -> None:
    """Pair each target from `first` to `stop` with all targets before it, and add wells to both.

    Parameters
    ----------
    targets
        (TARGET_COLUMNS, a multiple of WIDTH) float32: its wells are changed in place.
    most_soft
        The largest softening among the targets.
    is_exact
        If false, a quicker square root is used, which errs by up to 4e-4.
    """
    widest2 = splat((SUPPORT * most_soft) ** 2)
    for j in range(first, stop):
        own = splat(0.0)
        x = targets[X, j]
        y = targets[Y, j]
        z = targets[Z, j]
        mass = targets[MASS, j]
        last = (j - 1) & -WIDTH
        for t in range(0, j, WIDTH):
            xs, ys, zs = _positions(targets, t)
            r2 = length2(xs - x, ys - y, zs - z)
            if t == last or below(r2, widest2):
                soft = larger(load(targets, (SOFT, t)), targets[SOFT, j])
                well = masked(leading(j - t), pair_potentials(r2, soft, is_exact))
            else:
                well = _wells(r2, is_exact)
            own += well * load(targets, (MASS, t))
            store(targets, (WELL, t), load(targets, (WELL, t)) + mass * well)
        targets[WELL, j] += total(own)
