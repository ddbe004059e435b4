"""Plain, slow answers that share no code with the package."""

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


def summits(pos, walkers, step=0.05):
    """Follow the exact gradient of unit Gaussians, `step` at most at a time."""
    tree, walkers, moving = cKDTree(pos), walkers.copy(), np.arange(len(walkers))
    while len(moving):
        pairs = cKDTree(walkers[moving]).sparse_distance_matrix(tree, 5.5, output_type="ndarray")
        i, j, weight = pairs["i"], pairs["j"], np.exp(-0.5 * pairs["v"] ** 2)
        mean = np.column_stack([np.bincount(i, weight * pos[j, k]) for k in range(3)])
        shift = mean / np.bincount(i, weight)[:, None] - walkers[moving]
        length = np.linalg.norm(shift, axis=1)
        walkers[moving] += shift * (step / np.maximum(length, step))[:, None]
        moving = moving[length > 3e-4]
    return walkers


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
