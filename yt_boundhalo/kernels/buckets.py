"""Buckets: consecutive bodies at which a potential is wanted, and that share a walk."""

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
    """Consecutive targets that share a walk."""

    first: int
    size: int
    centre: Vector  # of their box, in float32 like the rest
    half: Vector  # its half sides
    least_soft: float
    most_soft: float


@helper
def _copy_column(
    table: np.ndarray, first: int, count: int, column: int, targets: np.ndarray
) -> tuple[float, float]:
    """Copy one column to `targets`. Return the middle of its range, and half that range."""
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
    """Make targets of some consecutive bodies, with no well yet."""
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
    """The offsets from a bucket's centre to eight bodies or nodes."""
    x, y, z = bucket.centre
    return load(table, (X, at)) - x, load(table, (Y, at)) - y, load(table, (Z, at)) - z


@helper
def credit(bucket: Bucket, targets: np.ndarray, sign: float, potential: np.ndarray) -> None:
    """Take `sign` times a bucket's wells off its potentials, and zero those wells."""
    for t in range(bucket.size):
        potential[unsigned(bucket.first + t)] -= sign * targets[WELL, t]
        targets[WELL, t] = 0
