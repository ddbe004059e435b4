"""Nearest neighbours, the density they give, and the strongest attractor of a point."""

from typing import NamedTuple

import numpy as np

from .jit import helper, index, kernel, wide
from .team import Team
from .tree import FIRST, SIZE, STOP, Tree, bound, box_distance2, distance2

RUN = 32  # consecutive points, at most, that share one search of the tree for their attractors


@helper
def _search(
    tree: Tree, top: int, point: int, found: int, best: np.ndarray, rows: np.ndarray
) -> int:
    """Merge the points under node `top` into the sorted list of the nearest to `point`.

    The list is `best` and `rows`, as in `nearest`, and has `found` entries. Returns its new length.
    """
    pos = tree.pos
    box = tree.box
    node = tree.node
    x, y, z = pos[point, 0], pos[point, 1], pos[point, 2]
    last = len(best) - 1
    k = top
    end = top + node[top, SIZE]
    while k < end:
        if found > last and box_distance2(box, k, x, y, z) >= best[last]:
            k += node[k, SIZE]
            continue
        if node[k, SIZE] == 1:
            for i in range(wide(node[k, FIRST]), node[k, STOP]):
                d2 = distance2(pos, i, x, y, z)
                if found <= last or d2 < best[last]:
                    j = min(found, last)
                    while j > 0 and best[j - 1] > d2:
                        best[j] = best[j - 1]
                        rows[j] = rows[j - 1]
                        j -= 1
                    best[j] = d2
                    rows[j] = i
                    found = min(found + 1, last + 1)
        k += 1
    return found


@helper
def nearest(
    tree: Tree, root: int, point: int, best: np.ndarray, rows: np.ndarray, passed: np.ndarray
) -> int:
    """List the nearest neighbours of a tree's point, itself included. Return how many were found.

    Parameters
    ----------
    root
        The root of the segment to search.
    point
        A row of `tree.pos`.
    best
        (k,) float64: filled in with the squared distances of up to k neighbours, nearest first.
    rows
        (k,) int32: filled in with the rows of these neighbours.
    passed
        (DEEPEST,) int64: scratch, for the subtrees beside the way down to the point's leaf.
    """
    node = tree.node
    k = root
    depth = 0
    while node[k, SIZE] > 1:
        left = k + 1
        right = k + 1 + node[k + 1, SIZE]
        k, passed[depth] = (left, right) if point < node[left, STOP] else (right, left)
        depth += 1
    passed[depth] = k
    found = wide(0)
    for level in range(depth, -1, -1):
        found = _search(tree, passed[level], point, found, best, rows)
    return found


@kernel
def _densities(
    tree: Tree, mass: np.ndarray, points: np.ndarray, roots: np.ndarray, count: int, out: np.ndarray
) -> None:
    """Measure the density at some points, from `count` neighbours.

    - `mass` (all points,) float64: in any unit.
    - `points` (n,) int32: rows of the tree.
    - `roots` (n,) int64: the root of each point's segment.
    - `out` (n, 2) float64: filled in with the density and the kernel's radius.
    """
    best = np.empty(count)
    rows = np.empty(count, np.int32)
    passed = np.empty(8192, np.int64)
    for p in range(len(points)):
        found = nearest(tree, roots[p], wide(points[p]), best, rows, passed)
        radius = np.sqrt(best[found - 1])
        weight = 0.0
        for j in range(found):
            q = np.sqrt(best[j]) / radius if radius > 0 else 0.0
            weight += mass[rows[j]] * (1 - 6 * q * q * (1 - q) if q < 0.5 else 2 * (1 - q) ** 3)
        out[p, 0] = 8 / np.pi * weight / radius**3
        out[p, 1] = radius


def densities(
    tree: Tree,
    mass: np.ndarray,
    points: np.ndarray,
    count: int,
    team: Team,
    roots: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Measure the density at some of a tree's points with a cubic spline, as SPH does.

    Parameters
    ----------
    mass
        (all points,): in the tree's order, and in any unit.
    points
        (n,): the rows of the tree at which to measure.
    count
        How many neighbours to use, the point itself included.
    roots
        (n,) int64: the root of the segment in which to seek each point's neighbours. None means
        the point's own segment.

    Returns
    -------
    density
        (n,): in the units of the masses and of the tree.
    radius
        (n,): the spline's radius, which is the distance to the farthest of the neighbours.
    """
    points = points.astype(np.int32)
    mass = mass.astype(float, copy=False)
    if roots is None:
        roots = tree.roots[np.searchsorted(tree.node[tree.roots, STOP], points, "right")]
    out = np.empty((len(points), 2))
    team.spans(
        lambda a, b: _densities(tree, mass, points[a:b], roots[a:b], count, out[a:b]),
        len(points),
        1024,
    )
    return out[:, 0], out[:, 1]


@kernel
def _node_maxima(tree: Tree, values: np.ndarray) -> np.ndarray:
    """The greatest value under each node.

    - `values` (points,) float64: none is negative.
    """
    node = tree.node
    top = np.zeros(len(tree.node))
    for k in range(len(node) - 1, -1, -1):
        if node[k, SIZE] > 1:
            top[k] = max(top[k + 1], top[k + 1 + node[k + 1, SIZE]])
        else:
            for i in range(node[k, FIRST], node[k, STOP]):
                top[k] = max(top[k], values[i])
    return top


class _Rivals(NamedTuple):
    """The points that compete to attract a target. The least distance / weight wins."""

    tree: Tree
    weight: np.ndarray  # of each point
    top: np.ndarray  # the greatest weight under each node


@helper
def _contenders(rivals: _Rivals, root: int, box: np.ndarray, out: np.ndarray, lone: int) -> int:
    """List and count the rivals that may win somewhere in a `box`, of shape (6,), in rising order.

    `out[0]` holds a likely winner on entry, or -1. The rival `lone` takes no part.
    """
    tree, weight, top = rivals
    x, y, z = 0.5 * (box[0] + box[3]), 0.5 * (box[1] + box[4]), 0.5 * (box[2] + box[5])
    radius = np.sqrt((box[3] - x) ** 2 + (box[4] - y) ** 2 + (box[5] - z) ** 2)
    worst = np.inf  # the score that one rival is sure to reach throughout the box
    likely = wide(out[0])
    if tree.node[root, FIRST] <= likely < tree.node[root, STOP] and likely != lone:
        worst = (np.sqrt(distance2(tree.pos, likely, x, y, z)) + radius) / weight[likely]
    count = 0
    k = root
    while k < root + tree.node[root, SIZE]:
        if np.sqrt(box_distance2(tree.box, k, x, y, z)) - radius > 1.000001 * worst * top[k]:
            k += tree.node[k, SIZE]
            continue
        if tree.node[k, SIZE] == 1:
            for i in range(wide(tree.node[k, FIRST]), tree.node[k, STOP]):
                distance = np.sqrt(distance2(tree.pos, i, x, y, z))
                if i != lone and distance - radius <= 1.000001 * worst * weight[i]:
                    worst = min(worst, (distance + radius) / weight[i])
                    out[count] = i
                    count += 1
        k += 1
    return count


@kernel
def _strongest(
    rivals: _Rivals, points: np.ndarray, roots: np.ndarray, skip: np.ndarray, out: np.ndarray
) -> None:
    """Fill in each point's winner. Consecutive points of one segment share a search.

    - `points` (n, 3) float64: in the rivals' unit of length.
    - `roots` (n,) int64: the root of each point's segment among the rivals.
    - `skip` (n,) int64: the rival that is the point itself, or -1.
    - `out` (n,) int64: filled in with the winner's row, or -1.
    """
    box = np.empty(6)
    contenders = np.empty(len(rivals.weight) + 1, np.int32)
    winner = -1
    first = wide(0)
    while first < len(points):
        stop = first + 1
        while (
            stop < min(first + RUN, len(points)) and roots[stop] == roots[first] and skip[stop] < 0
        ):
            stop += 1
        bound(points, first, stop, box)
        contenders[0] = winner
        count = _contenders(rivals, roots[first], box, contenders, skip[first])
        for p in range(first, stop):
            winner = -1
            least = np.inf
            for k in range(count):
                i = index(contenders[k])
                apart2 = distance2(rivals.tree.pos, i, points[p, 0], points[p, 1], points[p, 2])
                score = apart2 / rivals.weight[i] ** 2
                if score < least:
                    winner = i
                    least = score
            out[p] = winner
        first = stop


def strongest(
    tree: Tree,
    mass: np.ndarray,
    power: int,
    segment: np.ndarray,
    points: np.ndarray | None,
    team: Team,
) -> np.ndarray:
    """Find the point of a tree that attracts each target most, by ``mass / distance**power``.

    Parameters
    ----------
    mass
        (tree's points,) float64: in the tree's order.
    power
        2 compares forces, and 3 compares tides.
    segment
        (targets,): the segment of the tree in which to seek each target's attractor.
    points
        (targets, 3) float64: the targets' positions. If it is None, the targets are the tree's own
        points, and no point attracts itself.

    Returns
    -------
    winner
        (targets,) int64: a row of the tree, or -1 if the segment has no point to offer.
    """
    weight = mass ** (1 / power)
    rivals = _Rivals(tree, weight, _node_maxima(tree, weight))
    targets = tree.pos if points is None else points
    out = np.empty(len(segment), np.int64)

    def run(a: int, b: int) -> None:
        skip = np.arange(a, b) if points is None else np.full(b - a, -1)
        _strongest(rivals, targets[a:b], tree.roots[segment[a:b]], skip, out[a:b])

    team.spans(run, len(segment), 1 << 15)
    return out
