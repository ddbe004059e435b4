"""Sections 2.1 and 2.2: choose each group's mother by density peaks and bounding boxes.

A box is six numbers: its lower corner, and then its upper corner.
"""

from typing import NamedTuple

import numpy as np

from ...base.periodic import nearest_image, periodic_shifts, wrap
from ...kernels.jit import bare_kernel
from ...kernels.regions import Regions, pairs_inside
from ...kernels.sorting import first_of_each
from ...kernels.team import Team
from ...kernels.tree import build_by_segment


class Seam(NamedTuple):
    """Where to cut a periodic volume: coordinates below `at` are raised by `period`."""

    at: np.ndarray  # (3,)
    period: np.ndarray  # (3,)


@bare_kernel
def _stretch(pos: np.ndarray, label: np.ndarray, seam: Seam, out: np.ndarray) -> None:
    """Stretch each label's box around its points.

    - `pos` (n, 3) float64: in the seam's unit of length.
    - `label` (n,) int32: -1 is left out.
    - `out` (labels, 6) float64: lower and upper corners, changed in place.
    """
    for i in range(len(label)):
        if label[i] >= 0:
            for axis in range(3):
                x = pos[i, axis]
                if x < seam.at[axis]:
                    x += seam.period[axis]
                out[label[i], axis] = min(out[label[i], axis], x)
                out[label[i], 3 + axis] = max(out[label[i], 3 + axis], x)


def bounding_boxes(
    pos: np.ndarray, label: np.ndarray, count: int, seam: Seam | None = None
) -> np.ndarray:
    """The smallest box around the points of each label.

    Parameters
    ----------
    pos
        The points, of shape (n, 3).
    label
        Each point's label in int32, or -1 to leave the point out.
    count
        How many labels there are.
    seam
        Where to cut a periodic volume. With None, the points are taken as they lie.

    Returns
    -------
    boxes
        Of shape (count, 6). A label without points has the lower corner inf, and the upper -inf.
    """
    out = np.repeat([[np.inf] * 3 + [-np.inf] * 3], count, axis=0)
    _stretch(pos, label, seam or Seam(np.zeros(3), np.zeros(3)), out)
    return out


def overlaps(
    box: np.ndarray, segment: np.ndarray, rank: np.ndarray, period: np.ndarray, team: Team
) -> tuple[np.ndarray, np.ndarray]:
    """Find every pair of boxes that overlap and are in the same segment.

    Parameters
    ----------
    box
        Of shape (n, 6).
    segment
        For each box, the set that it belongs to, such as its family. Sets are numbered from 0.
    rank
        Each box's place in an order of importance, from 0 for the greatest group.
    period
        Of shape (3,), in the unit of `box`, and 0 along an open axis.

    Returns
    -------
    lesser, greater
        For each pair, the row of the box with the higher `rank`, and the row of the other box.
    """
    centre = 0.5 * (box[:, :3] + box[:, 3:])
    half = 0.5 * (box[:, 3:] - box[:, :3])
    wrap(centre, np.zeros(3), period)
    tree, row = build_by_segment(centre, segment, segment.max(initial=0) + 1, team)
    # A pair is found from the box with the longest side, since that side bounds the other box too.
    longest = half.max(axis=1, initial=0)
    regions = Regions(centre, 1.000001 * (half + longest[:, None]), 0 * longest)
    a, b = pairs_inside(tree, tree.roots[segment], regions, periodic_shifts(period))
    b = row[b]
    once = (longest[a] > longest[b]) | ((longest[a] == longest[b]) & (a < b))
    a = a[once]
    b = b[once]
    touch = (np.abs(nearest_image(centre[a] - centre[b], period)) <= half[a] + half[b]).all(axis=1)
    a = a[touch]
    b = b[touch]
    return np.where(rank[a] > rank[b], a, b), np.where(rank[a] > rank[b], b, a)


def choose_mothers(
    box: np.ndarray,
    peak: np.ndarray,
    rank: np.ndarray,
    pairs: tuple[np.ndarray, np.ndarray],
    period: np.ndarray,
) -> np.ndarray:
    """Choose each group's mother among the greater groups whose boxes overlap its box.

    The mother is the least such group whose box holds the group's density peak. If no box holds the
    peak, it is the least of them all.

    Parameters
    ----------
    box
        Each group's box, of shape (n, 6).
    peak
        The position of each group's density peak, of shape (n, 3).
    rank
        Each group's place in an order of importance, from 0 for the greatest.
    pairs
        The lesser and the greater group of each overlapping pair, from `overlaps`.
    period
        Of shape (3,), in the unit of `box`, and 0 along an open axis.

    Returns
    -------
    mother
        For each group, its mother's row, or -1 if it overlaps no greater group.
    """
    lesser, greater = pairs
    low = box[greater, :3]
    high = box[greater, 3:]
    offset = nearest_image(peak[lesser] - 0.5 * (low + high), period)
    holds = (np.abs(offset) <= 0.5 * (high - low)).all(axis=1)
    best = first_of_each(lesser, ~holds, -rank[greater])
    mother = np.full(len(box), -1, np.int32)
    mother[lesser[best]] = greater[best]
    return mother
