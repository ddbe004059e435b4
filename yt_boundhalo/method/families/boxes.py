"""Sections 2.1 and 2.2: who belongs to whom, by density peaks and bounding boxes."""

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

    at: np.ndarray
    period: np.ndarray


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
    """The lower and upper corner of each label's points."""
    out = np.repeat([[np.inf] * 3 + [-np.inf] * 3], count, axis=0)
    _stretch(pos, label, seam or Seam(np.zeros(3), np.zeros(3)), out)
    return out


def overlaps(
    box: np.ndarray, segment: np.ndarray, rank: np.ndarray, period: np.ndarray, team: Team
) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of overlapping boxes in one segment: the lesser, and the one of lower `rank`."""
    centre = 0.5 * (box[:, :3] + box[:, 3:])
    half = 0.5 * (box[:, 3:] - box[:, :3])
    wrap(centre, np.zeros(3), period)
    tree, row = build_by_segment(centre, segment, segment.max(initial=0) + 1, team)
    # A pair is found from the box with the longer side, which is at least the other's too.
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
    """The least of the greater boxes that hold a peak, or else that overlap its box, or -1."""
    lesser, greater = pairs
    low = box[greater, :3]
    high = box[greater, 3:]
    offset = nearest_image(peak[lesser] - 0.5 * (low + high), period)
    holds = (np.abs(offset) <= 0.5 * (high - low)).all(axis=1)
    best = first_of_each(lesser, ~holds, -rank[greater])
    mother = np.full(len(box), -1, np.int32)
    mother[lesser[best]] = greater[best]
    return mother
