"""Find a tree's points within spheres and boxes."""

from typing import NamedTuple

import numpy as np

from .jit import helper, kernel, unsigned, wide
from .tree import FIRST, SIZE, STOP, Tree

Vector = tuple[float, float, float]


class Region(NamedTuple):
    """What lies within `reach` of a box. Half sides of 0 make it a sphere."""

    centre: Vector
    half: Vector  # half the box's side along each axis
    reach: float


class Regions(NamedTuple):
    """Many regions as arrays, with a `Region` in each row."""

    centre: np.ndarray  # (n, 3) float64
    half: np.ndarray  # (n, 3) float64
    reach: np.ndarray  # (n,) float64

    def take(self, rows: np.ndarray | slice) -> "Regions":
        """The regions in some rows."""
        return Regions(self.centre[rows], self.half[rows], self.reach[rows])


def spheres(centre: np.ndarray, radius: np.ndarray) -> Regions:
    """Spheres as `Regions`, from float64 centres of shape (n, 3) and radii of shape (n,)."""
    centre = np.ascontiguousarray(centre)
    return Regions(centre, np.zeros_like(centre), np.ascontiguousarray(radius))


def boxes(corners: np.ndarray, margin: float = 0.0) -> Regions:
    """Boxes as `Regions`. They are widened a little, so that rounding loses no point on a face.

    Parameters
    ----------
    corners
        (n, 6): the lower and the upper corner of each box.
    margin
        Each region also holds what lies within this distance of its box.
    """
    low = corners[:, :3]
    high = corners[:, 3:]
    half = 0.5 * (high - low) + 4 * np.spacing(np.maximum(np.abs(low), np.abs(high)))
    return Regions(0.5 * (low + high), half, np.full(len(half), float(margin)))


@helper
def region_at(regions: Regions, row: int) -> Region:
    """The region in one row."""
    centre = regions.centre[row]
    half = regions.half[row]
    return Region(
        (centre[0], centre[1], centre[2]), (half[0], half[1], half[2]), regions.reach[row]
    )


@helper
def _gap(low: float, high: float, centre: float, half: float) -> float:
    """The distance from the interval [low, high] to [centre - half, centre + half], or 0."""
    return max(low - (centre + half), (centre - half) - high, 0.0)


@helper
def _collect(tree: Tree, root: int, region: Region, shifts: np.ndarray, out: np.ndarray) -> int:
    """Count the points of a region, and list as many as fit in `out`."""
    pos = tree.pos
    box = tree.box
    node = tree.node
    half_x, half_y, half_z = region.half
    reach2 = region.reach**2
    count = 0
    for image in range(len(shifts)):
        x = region.centre[0] + shifts[image, 0]
        y = region.centre[1] + shifts[image, 1]
        z = region.centre[2] + shifts[image, 2]
        k = unsigned(root)
        end = unsigned(root + node[root, SIZE])
        while k < end:
            dx = _gap(box[k, 0], box[k, 3], x, half_x)
            dy = _gap(box[k, 1], box[k, 4], y, half_y)
            dz = _gap(box[k, 2], box[k, 5], z, half_z)
            if dx * dx + dy * dy + dz * dz > reach2:
                k += unsigned(node[k, SIZE])
                continue
            first = wide(node[k, FIRST])
            stop = wide(node[k, STOP])
            dx = _gap(box[k, 3], box[k, 0], x, half_x)  # reversed, these give the farthest corner
            dy = _gap(box[k, 4], box[k, 1], y, half_y)
            dz = _gap(box[k, 5], box[k, 2], z, half_z)
            if dx * dx + dy * dy + dz * dz <= reach2:
                for i in range(min(stop - first, len(out) - count)):
                    out[unsigned(count + i)] = first + i
                count += stop - first
            elif node[k, SIZE] == 1:
                for row in range(unsigned(first), unsigned(stop)):
                    dx = _gap(pos[row, 0], pos[row, 0], x, half_x)
                    dy = _gap(pos[row, 1], pos[row, 1], y, half_y)
                    dz = _gap(pos[row, 2], pos[row, 2], z, half_z)
                    out[unsigned(min(count, len(out) - 1))] = row
                    count += dx * dx + dy * dy + dz * dz <= reach2
            else:
                k += unsigned(1)
                continue
            k += unsigned(node[k, SIZE])
    return count


@kernel
def inside(
    tree: Tree, root: int, region: Region, shifts: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """The rows of a tree's points in a region, once for each periodic image that holds them.

    Only the segment with this `root` is searched. If the rows fit in `room`, the result is a view
    of `room`, which the next search overwrites.

    - `shifts` (images, 3) float64: from `periodic_shifts`, in the tree's unit of length.
    - `room` (1 or more,) int32: scratch.
    """
    count = _collect(tree, root, region, shifts, room)
    if count >= len(room):
        room = np.empty(count + 1, np.int32)
        _collect(tree, root, region, shifts, room)
    return room[:count]


@kernel
def pairs_inside(
    tree: Tree, roots: np.ndarray, regions: Regions, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a region and a point inside it, as int32 rows of `regions` and of the tree.

    - `roots` (regions,) int64: the root of the segment that each region is searched in.
    - `shifts` (images, 3) float64: from `periodic_shifts`, in the tree's unit of length.
    """
    offsets = np.zeros(len(roots) + 1, np.int64)
    scratch = np.empty(1, np.int32)
    for r in range(len(roots)):
        found = _collect(tree, roots[r], region_at(regions, r), shifts, scratch)
        offsets[r + 1] = offsets[r] + found
    region = np.empty(offsets[-1], np.int32)
    point = np.empty(offsets[-1] + 1, np.int32)
    for r in range(len(roots)):
        _collect(tree, roots[r], region_at(regions, r), shifts, point[offsets[r] :])
        for i in range(offsets[r], offsets[r + 1]):
            region[i] = r
    return region, point[:-1]
