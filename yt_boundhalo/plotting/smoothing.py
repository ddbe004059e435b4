"""Give particles and cells the kernels with which yt draws them."""

import numpy as np

from ..analysis.clouds import Cloud
from ..catalog.fields import CELL_KERNEL, SMOOTHING_NEIGHBOURS
from ..kernels.neighbours import densities
from ..kernels.team import Team
from ..kernels.tree import FIRST, SIZE, build

# Above this many particles, the leaves of their tree stand for them. A leaf is smaller than a
# particle's kernel, so little is lost, and yt has far fewer kernels to draw.
MOST_KERNELS = 100_000
LEAF_NEIGHBOURS = 12  # leaves within a leaf's kernel: few, since each stands for several particles
MOST_CUT = 10_000  # how many of the widest cells are cut in eight, with any others of their size
# A rotation that is applied before the tree is built. Leaves lie on a rough lattice, which would
# show in a picture along the tree's own axes.
_ASKEW = np.linalg.qr(np.sqrt([[2.0, 3, 5], [7, 0.3, 11], [1, 13, 0.2]]))[0]


def _kernels(pos: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions, masses and radii of the kernels that stand for some particles.

    `masses` has a row for each particle: its mass, and then any amounts that are spread out with
    it. The kernels are in another order than the particles, and may be fewer.
    """
    with Team(2) as team:
        tree, order = build(pos @ _ASKEW, None, team)
        masses = masses[order]
        neighbours = SMOOTHING_NEIGHBOURS
        if len(masses) > MOST_KERNELS:
            first = tree.node[tree.node[:, SIZE] == 1, FIRST]
            moment = np.add.reduceat(tree.pos * masses[:, :1], first)
            masses = np.add.reduceat(masses, first)
            tree, order = build(moment / masses[:, :1], None, team)
            masses = masses[order]
            neighbours = LEAF_NEIGHBOURS
        mass = np.ascontiguousarray(masses[:, 0])
        reach = densities(tree, mass, np.arange(len(mass)), neighbours, team)[1]
    return tree.pos @ _ASKEW.T, masses, reach


def _cell_kernels(
    cloud: Cloud, masses: np.ndarray, pixel: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions, masses and radii of the kernels that stand for some cells.

    Cells that are several pixels wide are cut in eight, so that they look square. `masses` is as in
    `_kernels`, and `pixel` is in kpc.
    """
    pos, side = cloud.pos, cloud.side
    is_cut = (side > 4 * pixel) & (side >= np.sort(side)[-min(len(side), MOST_CUT)])
    corners = (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) / 2
    eighths = (pos[is_cut, None] + side[is_cut, None, None] * corners).reshape(-1, 3)
    return (
        np.concatenate([pos[~is_cut], eighths]),
        np.concatenate([masses[~is_cut], masses[is_cut].repeat(8, axis=0) / 8]),
        CELL_KERNEL * np.concatenate([side[~is_cut], side[is_cut].repeat(8) / 2]),
    )


def kernels_of(
    cloud: Cloud, amounts: np.ndarray, pixel: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The smoothing kernels that stand for a cloud's particles and cells in a picture.

    Parameters
    ----------
    amounts
        Shape (n, k). Quantities of each particle or cell that are spread out along with its mass.
    pixel
        In kpc. No kernel is smaller, since yt looks at kernels only at the pixels' centres.

    Returns
    -------
    position
        Shape (m, 3), in kpc. There may be more or fewer kernels than the cloud has rows.
    amounts
        Shape (m, 1 + k). The mass comes first.
    radius
        Shape (m,), in kpc.
    """
    masses = np.column_stack([cloud.mass, amounts])
    is_cell = cloud.side > 0
    parts = [] if is_cell.all() else [_kernels(cloud.pos[~is_cell], masses[~is_cell])]
    parts += [_cell_kernels(cloud.take(is_cell), masses[is_cell], pixel)] if is_cell.any() else []
    pos, masses, reach = map(np.concatenate, zip(*parts))
    return pos, masses, np.maximum(reach, pixel)
