"""Give particles and cells the kernels with which yt draws them."""

import numpy as np

from ..analysis.clouds import Cloud
from ..catalog.fields import CELL_KERNEL, SMOOTHING_NEIGHBOURS
from ..kernels.neighbours import densities
from ..kernels.team import Team
from ..kernels.tree import FIRST, SIZE, build

# Above this many particles, the leaves of their tree stand for them. A leaf is smaller than a
# particle's kernel, so little is lost, and yt has a tenth as many kernels to draw.
MOST_KERNELS = 100_000
LEAF_NEIGHBOURS = 12
MOST_CUT = 10_000  # cells that are drawn in parts
# Leaves lie on a rough lattice, which would show along its own axes.
_ASKEW = np.linalg.qr(np.sqrt([[2.0, 3, 5], [7, 0.3, 11], [1, 13, 0.2]]))[0]


def _kernels(pos: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positions, masses and smoothing lengths.

    `masses` has a row for each particle: its mass, and then that mass times any colours.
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
    """As `_kernels`, for cells. The wider ones are cut in eight, so that they look square."""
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
    """The kernels that stand for a cloud.

    Parameters
    ----------
    cloud : Cloud
    amounts : (n, k) array
        Of whatever is to be spread out along with each one's mass.
    pixel : float
        In kpc. No kernel is smaller, since yt looks at kernels only at the pixels' centres.

    Returns
    -------
    position : (m, 3) array
    amounts : (m, 1 + k) array
        The mass comes first.
    radius : (m,) array
    """
    masses = np.column_stack([cloud.mass, amounts])
    is_cell = cloud.side > 0
    parts = [] if is_cell.all() else [_kernels(cloud.pos[~is_cell], masses[~is_cell])]
    parts += [_cell_kernels(cloud.take(is_cell), masses[is_cell], pixel)] if is_cell.any() else []
    pos, masses, reach = map(np.concatenate, zip(*parts))
    return pos, masses, np.maximum(reach, pixel)
