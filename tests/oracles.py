"""Plain, slow answers that share no code with the package."""

import numba
import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist


def friends(pos, length, period):
    apart = np.abs(pos[:, None] - pos)
    apart = np.where(period > 0, np.minimum(apart, period - apart), apart)
    return connected_components((apart**2).sum(axis=2) <= length**2)[1]


def same_partition(a, b):
    return len(np.unique(a)) == len(np.unique(b)) == len(np.unique(np.c_[a, b], axis=0))


def potential(pos, mass, soft, targets=None):
    """With G = 1. Inside h = 35/16 softenings, that of a density (1 - r^2 / h^2)^2."""
    targets = np.arange(len(pos)) if targets is None else targets
    soft, out = np.broadcast_to(soft, len(pos)), []
    for rows in np.array_split(targets, len(targets) // 200 + 1):
        r, h = cdist(pos[rows], pos), 35 / 16 * np.maximum(soft[rows, None], soft)
        u = r / h
        pull = np.where(
            u < 1, (35 - 35 * u**2 + 21 * u**4 - 5 * u**6) / (16 * h), 1 / np.maximum(r, h)
        )
        pull[np.arange(len(rows)), rows] = 0
        out.append(-pull @ np.broadcast_to(mass, len(pos)))
    return np.concatenate(out)


@numba.njit(fastmath=True)
def _follow(near, start, step):
    """Go on until at rest, or half a sigma from `start`. Return where, and whether at rest."""
    x, y, z = start
    while (x - start[0]) ** 2 + (y - start[1]) ** 2 + (z - start[2]) ** 2 < 0.25:
        total = along_x = along_y = along_z = 0.0
        for j in range(len(near)):
            dx, dy, dz = near[j, 0] - x, near[j, 1] - y, near[j, 2] - z
            weight = np.exp(-0.5 * (dx * dx + dy * dy + dz * dz))
            total += weight
            along_x, along_y, along_z = (
                along_x + weight * dx,
                along_y + weight * dy,
                along_z + weight * dz,
            )
        length = np.sqrt(along_x**2 + along_y**2 + along_z**2) / total
        scale = step / max(length, step) / total
        x, y, z = x + scale * along_x, y + scale * along_y, z + scale * along_z
        if length <= 3e-4:
            return (x, y, z), True
    return (x, y, z), False


def summits(pos, walkers, step=0.05):
    """Follow the exact gradient of unit Gaussians, `step` at most at a time."""
    tree, ends = cKDTree(pos), []
    for walker in map(tuple, walkers):
        at_rest = False
        while not at_rest:
            walker, at_rest = _follow(pos[tree.query_ball_point(walker, 6.0)], walker, step)
        ends.append(walker)
    return np.array(ends).reshape(-1, 3)


def spline_density(pos, mass, count):
    distance, index = cKDTree(pos).query(pos, count)
    q = 2 * distance / distance[:, -1:]
    kernel = np.where(q < 1, 1 - 1.5 * q**2 + 0.75 * q**3, 0.25 * (2 - q) ** 3)
    return (mass[index] * kernel).sum(axis=1) / (np.pi * (distance[:, -1] / 2) ** 3)


def overdense_mass(radius, mass, density):
    """Step outwards from the fourth particle until the next lies beyond the radius so far."""
    order, total = np.argsort(radius), 0.0
    for k, row in enumerate(order):
        if k >= 4 and total < 4 / 3 * np.pi * density * radius[row] ** 3:
            break
        total += mass[row]
    return total
