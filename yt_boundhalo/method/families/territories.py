"""Section 2.1: families are first-pass groups joined by their boxes, and what lies free in them."""

from typing import NamedTuple

import numpy as np

from ...base.periodic import periodic_shifts
from ...kernels.jit import index, kernel, wide
from ...kernels.neighbours import densities
from ...kernels.regions import Regions, inside, region_at
from ...kernels.sorting import concatenated_ranges, first_of_each, rows_by_label
from ...kernels.team import Team
from ...kernels.tree import FIRST, STOP, Tree, build, cut
from ..spherical.overdense import SPHERE
from ..state.batch import unwrap
from .boxes import Seam, bounding_boxes

# The mean density within a friends-of-friends group, in particles for each cubed linking length.
# Linking ends at a local density of 0.65, and an isothermal sphere's mean is three times its last.
LINKED_DENSITY = 1.96
OFF_CENTRE = 1.1  # virial radii from a group's centroid that hold its halo, whose centre is unknown
QUANTA = 1024  # in a linking length and in a particle's mass. Sums of integers have no order


def both_boxes(
    pos: np.ndarray, label: np.ndarray, count: int, left: np.ndarray, period: np.ndarray, team: Team
) -> np.ndarray:
    """Each group's box as it lies, and with the volume's seam moved by half a period.

    Minima and maxima do not depend on order, so those of a group's pieces can be merged exactly.
    """
    seams = [None, Seam(left + period / 2, period)]

    def of_part(a: int, b: int) -> np.ndarray:
        return np.stack([bounding_boxes(pos[a:b], label[a:b], count, seam) for seam in seams], 1)

    parts = team.parts(of_part, len(label), count)
    boxes = parts[0]
    for part in parts[1:]:
        np.minimum(boxes[..., :3], part[..., :3], out=boxes[..., :3])
        np.maximum(boxes[..., 3:], part[..., 3:], out=boxes[..., 3:])
    return boxes


def tighter_box(both: np.ndarray) -> np.ndarray:
    """On each axis, the shorter of `both_boxes`."""
    sides = both[..., 3:] - both[..., :3]
    return np.where(np.tile(sides[:, 1] < 0.999 * sides[:, 0], 2), both[:, 1], both[:, 0])


def density_peaks(
    pos: np.ndarray,
    mass: np.ndarray,
    label: np.ndarray,
    period: np.ndarray,
    neighbours: int,
    team: Team,
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, and the position of the densest particle of each.

    Densities are measured only in a group's most crowded patch of its tree.
    """
    names, label = np.unique(label, return_inverse=True)
    rows, offsets = rows_by_label(label.astype(np.int32), len(names))
    local = pos[rows]
    unwrap(local, offsets, period, 1.0)
    tree, order = build(local, offsets, team)
    rows = rows[order]
    patches = cut(tree, 3 * neighbours, np.inf, -1.0)
    first = tree.node[patches, FIRST]
    count = tree.node[patches, STOP] - first
    spread = np.linalg.norm(tree.box[patches, 3:] - tree.box[patches, :3], axis=1) / np.cbrt(count)
    best = first_of_each(label[rows[first]], count < neighbours, spread)
    candidates = concatenated_ranges(first[best], count[best])
    density, _ = densities(tree, mass[rows], candidates, neighbours, team)
    return names, pos[rows[candidates[first_of_each(label[rows[candidates]], -density)]]]


@kernel
def add_up_labels(
    pos: np.ndarray,
    mass: np.ndarray,
    label: np.ndarray,
    middle: np.ndarray,
    period: np.ndarray,
    unit: tuple[float, float],
) -> np.ndarray:
    """For each label, the number of its points, their mass, and their offsets from its middle.

    The result has shape (labels, 5), and is in whole numbers of the `unit` of mass and of length.

    - `pos` (n, 3) float64.
    - `mass` (n or 1,) float64.
    - `label` (n,) int32: -1 is left out.
    - `middle` (labels, 3) float64.
    - `period` (3,) float64: 0 along an open axis.
    """
    sums = np.zeros((len(middle), 5), np.int64)
    per_mass, per_length = 1 / unit[0], 1 / unit[1]
    for i in range(len(label)):
        if label[i] >= 0:
            row = index(label[i])
            sums[row, 0] += 1
            sums[row, 1] += wide(mass[index(min(i, len(mass) - 1))] * per_mass + 0.5)
            for axis in range(3):
                apart = pos[i, axis] - middle[row, axis]
                if 2 * abs(apart) > period[axis]:
                    apart -= np.sign(apart) * period[axis]
                sums[row, 2 + axis] += wide(apart * per_length)
    return sums


def virial_radii(
    mass: np.ndarray, number: np.ndarray, linking_length: float, density: float
) -> np.ndarray:
    """How far the halos of first-pass groups may reach, given their mass in all species.

    Linking stops at a fixed number of particles in a volume, and so well inside a halo of a zoom's
    heavy particles. Beyond that the mass is taken to grow as fast as it can, with the radius.
    """
    linked = LINKED_DENSITY * mass / number / linking_length**3
    return OFF_CENTRE * np.cbrt(
        mass * np.sqrt(np.maximum(linked / density, 1)) / (SPHERE * density)
    )


class Territories(NamedTuple):
    """The boxes and spheres within which families take in free particles, in their turns."""

    of_group: np.ndarray  # the label that each group's particles get
    regions: Regions
    of_region: np.ndarray  # and that of the free particles in each region

    def label(self, tree: Tree, group: np.ndarray, period: np.ndarray, team: Team) -> np.ndarray:
        """Each particle's label: its group's, or that of the first region that holds it, or -1."""
        label = team.relabel(group, self.of_group)
        team.map(
            lambda root: _take_in(tree, root, self, period, periodic_shifts(period), label),
            cut(tree, max(len(group) // 16, 1 << 16), np.inf, -1.0).tolist(),
        )
        return label


@kernel
def _take_in(
    tree: Tree,
    root: int,
    territories: Territories,
    period: np.ndarray,
    shifts: np.ndarray,
    label: np.ndarray,
) -> None:
    """Give each free particle under the node `root` the label of the first region that holds it.

    - `period` (3,) float64: in code units, and 0 along an open axis.
    - `shifts` (images, 3) float64: from `periodic_shifts`, in the tree's unit of length.
    - `label` (particles,) int32: -1 is free. Changed in place.
    """
    room = np.empty(1 << 17, np.int32)
    regions = territories.regions
    for r in range(len(regions.reach)):
        near = True
        for axis in range(3):  # most boxes are far from this part of the tree, in every image
            low = tree.box[root, axis]
            high = tree.box[root, axis + 3]
            apart = abs(regions.centre[r, axis] - 0.5 * (low + high))
            reach = regions.half[r, axis] + regions.reach[r] + 0.501 * (high - low)
            near &= min(apart, abs(apart - period[axis])) <= reach
        if near:
            for row in inside(tree, root, region_at(regions, r), shifts, room):
                if label[row] < 0:
                    label[row] = territories.of_region[r]
