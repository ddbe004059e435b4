"""Buckets: runs of consecutive targets of gravity, which share one walk through the nodes."""

from typing import NamedTuple

import numpy as np

from .jit import helper, single, unsigned, wide
from .lanes import (
    WIDTH,
    Lanes,
    greatest,
    larger,
    leading,
    least,
    load,
    masked,
    smaller,
    splat,
    store,
)
from .pairs import WELL
from .regions import Vector
from .table import MASS, SOFT, X, Y, Z


class Bucket(NamedTuple):
    """Consecutive targets that share a walk through the nodes. The floats are all float32."""

    first: int  # the first target's row in the table that it came from
    size: int  # the number of targets
    centre: Vector  # of the box around the targets
    half: Vector  # half the sides of that box
    least_soft: float  # the smallest softening among the targets
    most_soft: float  # the largest


@helper
def _copy_column(
    table: np.ndarray, first: int, count: int, column: int, targets: np.ndarray
) -> tuple[float, float]:
    """Copy one column of `count` bodies to `targets`. Return its range's middle and half width."""
    start = table[column, first]
    low = splat(0.0)
    high = splat(0.0)
    for t in range(0, count, WIDTH):
        values = load(table, (column, first + t))
        store(targets, (column, t), values)
        offset = masked(leading(count - t), values - start)
        low = smaller(low, offset)
        high = larger(high, offset)
    lowest = least(low)
    highest = greatest(high)
    return start + single(0.5) * (lowest + highest), single(0.5) * (highest - lowest)


@helper
def fill_bucket(table: np.ndarray, first: int, count: int, targets: np.ndarray) -> Bucket:
    """Copy the bodies ``table[:, first : first + count]`` to `targets`, and describe them.

    Parameters
    ----------
    table
        (GRAVITATING or more, particles + spare) float32: a table of bodies.
    targets
        (TARGET_COLUMNS, count rounded up to WIDTH or more) float32: filled in, with wells of 0.
    """
    x, half_x = _copy_column(table, first, count, wide(X), targets)
    y, half_y = _copy_column(table, first, count, wide(Y), targets)
    z, half_z = _copy_column(table, first, count, wide(Z), targets)
    soft, half_soft = _copy_column(table, first, count, wide(SOFT), targets)
    for t in range(0, count, WIDTH):
        store(targets, (MASS, t), load(table, (MASS, first + t)))
        store(targets, (WELL, t), 0.0)
    half = half_x, half_y, half_z
    return Bucket(first, count, (x, y, z), half, soft - half_soft, soft + half_soft)


@helper
def offsets_from(table: np.ndarray, at: int, bucket: Bucket) -> tuple[Lanes, Lanes, Lanes]:
    """The x, y and z, from a bucket's centre, of the eight bodies or nodes from row `at` on."""
    x, y, z = bucket.centre
    return load(table, (X, at)) - x, load(table, (Y, at)) - y, load(table, (Z, at)) - z


@helper
def credit(bucket: Bucket, targets: np.ndarray, sign: float, potential: np.ndarray) -> None:
    """Move the wells that were summed for a bucket into an array of potentials.

    Parameters
    ----------
    targets
        The bucket's table, from `fill_bucket`. Its wells are set back to 0.
    sign
        1 adds the potential of the sources, which is minus their wells. -1 subtracts it.
    potential
        float32: changed in place, from the row `bucket.first` on.
    """
    for t in range(bucket.size):
        potential[unsigned(bucket.first + t)] -= sign * targets[WELL, t]
        targets[WELL, t] = 0
