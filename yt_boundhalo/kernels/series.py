"""The Taylor series, to second order, of the wells of distant sources about a bucket's centre."""

import numpy as np

from .buckets import Bucket, offsets_from
from .jit import helper, single
from .lanes import (
    WIDTH,
    Lanes,
    load,
    store,
    total,
)
from .pairs import WELL
from .sources import (
    SPREAD2,
    XX,
    XY,
    XZ,
    YY,
    YZ,
)
from .table import MASS

TERMS = 10  # of a series: 1, x, y, z, xx, yy, xy, xz, yz, and the trace


@helper
def add_masses(
    series: np.ndarray, x: Lanes, y: Lanes, z: Lanes, mass: Lanes, inverse: Lanes
) -> None:
    """Add the wells of eight distant point masses to a bucket's series.

    Parameters
    ----------
    series
        (TERMS, WIDTH) float32: changed in place. Each lane holds a part of each term's sum.
    x, y, z
        The masses' offsets from the bucket's centre.
    inverse
        1 / their distance from that centre, or 0 in a lane that is to add nothing.
    """
    inverse2 = inverse * inverse
    well = mass * inverse
    x, y, z = x * inverse2, y * inverse2, z * inverse2
    pull_x, pull_y, pull_z = well * x, well * y, well * z
    terms = (
        well,
        pull_x,
        pull_y,
        pull_z,
        pull_x * x,
        pull_y * y,
        pull_x * y,
        pull_x * z,
        pull_y * z,
        well * inverse2,
    )
    for term in range(TERMS):
        store(series, (term, 0), load(series, (term, 0)) + terms[term])


@helper
def add_quadrupoles(
    series: np.ndarray, nodes: np.ndarray, at: int, x: Lanes, y: Lanes, z: Lanes, inverse: Lanes
) -> None:
    """Add the quadrupole wells of eight nodes, at a bucket's centre, to the series' constant term.

    Large nodes are all stretched as their halo is, so the errors of taking them as points would not
    cancel.

    Parameters
    ----------
    series
        (TERMS, WIDTH) float32: changed in place.
    nodes, at
        `Sources.nodes`, and the first of the eight nodes in it.
    x, y, z
        The nodes' offsets from the bucket's centre.
    inverse
        1 / their distance from that centre, or 0 in a lane that is to add nothing.
    """
    x, y, z = x * inverse, y * inverse, z * inverse
    spread2 = load(nodes, (SPREAD2, at))
    along = spread2 * (z * z)
    along += load(nodes, (XX, at)) * (x * x - z * z)
    along += load(nodes, (YY, at)) * (y * y - z * z)
    across = load(nodes, (XY, at)) * (x * y)
    across += load(nodes, (XZ, at)) * (x * z)
    across += load(nodes, (YZ, at)) * (y * z)
    stretch = (1.5 * along + 3.0 * across - 0.5 * spread2) * inverse * inverse
    store(series, (0, 0), load(series, (0, 0)) + load(nodes, (MASS, at)) * inverse * stretch)


@helper
def apply_series(bucket: Bucket, targets: np.ndarray, series: np.ndarray) -> None:
    """Evaluate a series at each target of a bucket, and add the result to the target's well.

    Parameters
    ----------
    targets
        The bucket's table, from `fill_bucket`. Its wells are changed in place.
    series
        (TERMS, WIDTH) float32: set back to 0, ready for the next bucket.
    """
    for term in range(TERMS):
        series[term, 0] = total(load(series, (term, 0)))
    half_trace = single(0.5) * series[9, 0]
    xx = single(1.5) * series[4, 0] - half_trace
    yy = single(1.5) * series[5, 0] - half_trace
    xy = single(3) * series[6, 0]
    xz = single(3) * series[7, 0]
    yz = single(3) * series[8, 0]
    for t in range(0, bucket.size, WIDTH):
        x, y, z = offsets_from(targets, t, bucket)
        well = load(targets, (WELL, t)) + series[0, 0]
        well += x * (series[1, 0] + xx * x + xy * y + xz * z)
        well += y * (series[2, 0] + yy * y + yz * z)
        well += z * (series[3, 0] - (xx + yy) * z)
        store(targets, (WELL, t), well)
    for term in range(TERMS):
        store(series, (term, 0), 0.0)
