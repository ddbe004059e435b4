"""Section 2.1: families are first-pass groups joined by their boxes, and what lies free in them."""

from typing import NamedTuple

import numpy as np

from ...base.periodic import periodic_shifts
from ...kernels.jit import index, kernel, wide
from ...kernels.labels import rows_by_label
from ...kernels.neighbours import densities
from ...kernels.regions import Regions, inside, region_at
from ...kernels.sorting import concatenated_ranges, first_of_each
from ...kernels.team import Team
from ...kernels.tree import FIRST, STOP, Tree, build, cut
from ..spherical.overdense import SPHERE
from ..state.batch import unwrap
from .boxes import Seam, bounding_boxes

# The mean density within a friends-of-friends group, in particles for each cubed linking length.
# Linking ends at a local density of 0.65, and an isothermal sphere's mean density is three times
# the density at its edge.
LINKED_DENSITY = 1.96
# A halo's centre is not yet known, so the sphere that must hold the halo is drawn about its group's
# centroid, with this many virial radii.
OFF_CENTRE = 1.1
# Lengths and masses are summed as integers, so that no sum depends on its order. A linking length,
# and a light particle's mass, are each this many steps.
QUANTA = 1024


def both_boxes(
    pos: np.ndarray, label: np.ndarray, count: int, left: np.ndarray, period: np.ndarray, team: Team
) -> np.ndarray:
    """Each group's bounding box as it lies, and with the volume's seam moved by half a period.

    A group that crosses a periodic face is compact only in the second box. Minima and maxima do not
    depend on order, so the boxes of a group's pieces can be merged exactly.

    Parameters
    ----------
    pos
        The particles' positions, of shape (n, 3).
    label
        Each particle's group in int32, or -1 for none.
    count
        How many groups there are.
    left, period
        The volume's lower corner and its period, each of shape (3,) and in the unit of `pos`. The
        period is 0 along an open axis.

    Returns
    -------
    boxes
        Of shape (count, 2, 6).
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
    """Merge the two boxes that `both_boxes` gives a group, taking the shorter along each axis."""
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
    """Find the densest particle of each group.

    Densities are measured only in the most crowded patch of a group's kd-tree.

    Parameters
    ----------
    pos, mass
        The particles' positions, of shape (n, 3), and their masses.
    label
        Each particle's group. Every value counts as a group, so leave free particles out.
    period
        Of shape (3,), in the unit of `pos`, and 0 along an open axis.
    neighbours
        How many neighbours give a particle's density.

    Returns
    -------
    labels
        The distinct labels, rising.
    peaks
        The position of each label's densest particle, of shape (labels, 3).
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
    """For each label, count its points, and sum their masses and their offsets from its middle.

    The result is int64, of shape (labels, 5): the count, the mass, and the offset along each axis.

    - `pos` (n, 3) float64.
    - `mass` (n or 1,) float64: one entry if all points weigh the same.
    - `label` (n,) int32: -1 is left out.
    - `middle` (labels, 3) float64: in the unit of `pos`.
    - `period` (3,) float64: in the unit of `pos`, and 0 along an open axis.
    - `unit`: the mass and the length that count as 1 in the result.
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
    """The radius about each first-pass group's centroid within which its halo must lie.

    Linking stops at a fixed number of particles in a volume, and so well inside a halo of a zoom's
    heavy particles. Beyond that, the mass is taken to grow as fast as it can, which is in
    proportion to the radius.

    Parameters
    ----------
    mass
        Each group's mass, in all species.
    number
        How many linked particles each group has.
    linking_length
        Of the first pass. The result is in the same unit.
    density
        The virial density, in the units of `mass` and `linking_length`.
    """
    linked = LINKED_DENSITY * mass / number / linking_length**3
    return OFF_CENTRE * np.cbrt(
        mass * np.sqrt(np.maximum(linked / density, 1)) / (SPHERE * density)
    )


class Territories(NamedTuple):
    """The boxes and spheres within which families take in the particles that are in no group.

    A *label* stands for a family or for its fringe.
    """

    of_group: np.ndarray  # for each first-pass group, the label that its particles get
    regions: Regions  # in the order in which they take their particles
    of_region: np.ndarray  # for each region, the label that the free particles in it get

    def label(self, tree: Tree, group: np.ndarray, period: np.ndarray, team: Team) -> np.ndarray:
        """Each particle's label: its group's, or that of the first region that holds it, or -1.

        Parameters
        ----------
        tree
            The particles' kd-tree, in code units.
        group
            Each particle's row of `of_group`, or -1 if it is in no group.
        period
            Of shape (3,), in code units, and 0 along an open axis.
        """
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
