"""Friends-of-friends on a kd-tree, with union-find.

Nodes of up to 56 points, the *buckets*, are compared in lanes, and a mask says which of a bucket's
points are friends. A node whose points are all in one set is marked *whole*. Two whole nodes need
one link at most, so dense cores, coincident points and percolating lengths cost no pairs.
"""

from typing import NamedTuple

import numpy as np

from .jit import bare_kernel, helper, index, single, unsigned, wide
from .lanes import WIDTH, below, equal_to, first_lane, larger, length2, load, splat
from .regions import Vector
from .team import SPAN, Team
from .tree import DEEPEST, FIRST, SIZE, STOP, TASK_POINTS, Tree, distance2, longest_side

BUCKET = 56  # the most points in a bucket: each has a bit of an int64 mask, and a leaf must fit


class _Rough(NamedTuple):
    """A float32 copy of the points, which is precise enough to decide most pairs."""

    pos: np.ndarray  # (3, points + BUCKET): from the origin, in linking lengths
    origin: Vector  # the middle of the points, in the tree's unit of length
    scale: float  # 1 / the linking length
    surely2: float  # pairs under this squared distance are friends, whatever the rounding
    perhaps2: float  # pairs above this squared distance are not friends


class _Sets(NamedTuple):
    """The state of a linking."""

    length2: float  # the squared linking length
    rough: _Rough
    parent: np.ndarray  # of each point, in union-find; and WIDTH spare values
    is_whole: np.ndarray  # for each node, whether its points are known to be all in one set


@bare_kernel
def _fill_rough(pos: np.ndarray, first: int, stop: int, rough: _Rough) -> None:
    """Fill in `rough.pos` for some points.

    - `pos` (points, 3) float64: in the tree's unit of length.
    """
    for i in range(unsigned(first), unsigned(stop)):
        for axis in range(3):
            rough.pos[axis, i] = (pos[i, axis] - rough.origin[axis]) * rough.scale


def _rough_copy(tree: Tree, points: int, length: float, shifts: np.ndarray, team: Team) -> _Rough:
    """Make the float32 copy of a tree's first `points` points, and bound its rounding errors."""
    corners = tree.box[tree.roots].reshape(-1, 3) if points else np.zeros((1, 3))
    corners = corners[np.isfinite(corners[:, 0])]  # an empty segment has no box
    low = corners.min(axis=0)
    high = corners.max(axis=0)
    extent = float((high - low).max() + np.abs(shifts).max()) / length
    error = 2.0**-22 * (extent + 4)  # of a distance: a few roundings of each coordinate
    bounds = single(max(1 - error, 0) ** 2), single((1 + error) ** 2)
    pos = np.zeros((3, points + BUCKET), np.float32)
    rough = _Rough(pos, tuple((0.5 * (low + high)).tolist()), 1 / length, *bounds)
    team.spans(lambda a, b: _fill_rough(tree.pos, a, b, rough), points, SPAN)
    return rough


@helper
def _find(parent: np.ndarray, i: int) -> int:
    """The first point of the set of point `i`. It halves the chain of parents as it goes."""
    here = index(i)
    while parent[here] != here:
        parent[here] = parent[index(parent[here])]
        here = index(parent[here])
    return here


@helper
def _together(parent: np.ndarray, i: int, j: int) -> bool:
    """Whether two points are in one set."""
    return _find(parent, wide(i)) == _find(parent, wide(j))


@helper
def _friends(tree: Tree, sets: _Sets, i: int, shift: Vector, first: int, count: int) -> int:
    """The mask of the friends of point `i`, moved by `shift`, among `count` points from `first`."""
    rough = sets.rough
    x = rough.pos[0, index(i)] + single(shift[0] * rough.scale)
    y = rough.pos[1, index(i)] + single(shift[1] * rough.scale)
    z = rough.pos[2, index(i)] + single(shift[2] * rough.scale)
    surely = perhaps = 0
    for lane in range(0, count, WIDTH):
        at = first + lane
        dx = load(rough.pos, (0, at)) - x
        dy = load(rough.pos, (1, at)) - y
        dz = load(rough.pos, (2, at)) - z
        apart2 = length2(dx, dy, dz)
        surely |= below(apart2, rough.surely2) << lane
        perhaps |= below(apart2, rough.perhaps2) << lane
    present = (1 << count) - 1
    doubtful = perhaps & ~surely & present
    while doubtful:
        j = first_lane(doubtful)
        pos = tree.pos
        exact2 = distance2(
            pos, first + j, pos[i, 0] + shift[0], pos[i, 1] + shift[1], pos[i, 2] + shift[2]
        )
        surely |= (exact2 <= sets.length2) << j
        doubtful &= doubtful - 1
    return surely & present


@helper
def _near_box(rough: _Rough, first: int, count: int, shift: Vector, box: np.ndarray) -> int:
    """The mask of the points that may have friends in a `box`, of shape (6,).

    The points are the `count` from `first` on, moved by `shift`.
    """
    near = 0
    for lane in range(0, count, WIDTH):
        gap2 = splat(0.0)
        for axis in range(3):
            origin = rough.origin[axis] + shift[axis]
            x = load(rough.pos, (axis, first + lane))
            below_box = (box[axis] - origin) * rough.scale - x
            above_box = x - (box[axis + 3] - origin) * rough.scale
            gap = larger(larger(below_box, above_box), 0.0)
            gap2 += gap * gap
        near |= below(gap2, rough.perhaps2) << lane
    return near & (1 << count) - 1


@helper
def _link_within(tree: Tree, k: int, sets: _Sets) -> None:
    """Link the points of one bucket, a set at a time."""
    first = wide(tree.node[k, FIRST])
    count = tree.node[k, STOP] - first
    unreached = present = (1 << count) - 1
    no_shift = 0.0, 0.0, 0.0
    while unreached:
        head = first_lane(unreached)
        circle = waiting = 1 << head
        while waiting and circle != unreached:
            friends = _friends(tree, sets, first + first_lane(waiting), no_shift, first, count)
            waiting = waiting & waiting - 1 | friends & ~circle
            circle |= friends
        unreached &= ~circle
        sets.is_whole[k] = circle == present
        members = circle
        while members:
            sets.parent[index(first + first_lane(members))] = first + head
            members &= members - 1


@helper
def _with_same_parent(parent: np.ndarray, first: int, mask: int) -> int:
    """The part of a mask whose points have the same parent as the mask's lowest point.

    Bit 0 stands for the point `first`. The points found are in one set, so one link serves for all.
    """
    lowest = first_lane(mask)
    wanted = parent[index(first + lowest)]
    same = 0
    while lowest < BUCKET and mask >> lowest:
        same |= equal_to(parent, first + lowest, wanted) << lowest
        lowest += WIDTH
    return same & mask


@helper
def _link_buckets(tree: Tree, a: int, b: int, shift: Vector, sets: _Sets) -> None:
    """Link the points of bucket `a`, moved by `shift`, to those of bucket `b`."""
    first_a = wide(tree.node[a, FIRST])
    first_b = wide(tree.node[b, FIRST])
    count_b = tree.node[b, STOP] - first_b
    near = _near_box(sets.rough, first_a, tree.node[a, STOP] - first_a, shift, tree.box[b])
    while near:
        i = index(first_a + first_lane(near))
        members = near if sets.is_whole[a] else _with_same_parent(sets.parent, first_a, near)
        near &= ~members
        friends = 0
        while members and not (friends and sets.is_whole[b]):
            friends |= _friends(tree, sets, first_a + first_lane(members), shift, first_b, count_b)
            members &= members - 1
        while friends:
            j = index(first_b + first_lane(friends))
            friends &= 0 if sets.is_whole[b] else ~_with_same_parent(sets.parent, first_b, friends)
            mine = _find(sets.parent, i)
            theirs = _find(sets.parent, j)
            sets.parent[max(mine, theirs)] = min(mine, theirs)


@helper
def _is_bucket(tree: Tree, k: int) -> bool:
    """Whether a node has few enough points to be compared in lanes."""
    return tree.node[k, STOP] - tree.node[k, FIRST] <= BUCKET


@bare_kernel
def _link_across(
    tree: Tree, first_node: int, second_node: int, shift: Vector, sets: _Sets, stack: np.ndarray
) -> None:
    """Link the points of one node, moved by `shift`, to those of another.

    - `stack` (2 DEEPEST, 2) int64: scratch.
    """
    box = tree.box
    node = tree.node
    stack[0, 0] = first_node
    stack[0, 1] = second_node
    waiting = 1
    while waiting > 0:
        waiting -= 1
        top = index(waiting)
        a = index(stack[top, 0])
        b = index(stack[top, 1])
        gap2 = 0.0
        for axis in range(3):
            low = box[a, axis] + shift[axis]
            high = box[a, axis + 3] + shift[axis]
            gap2 += max(box[b, axis] - high, low - box[b, axis + 3], 0.0) ** 2
        if gap2 > sets.length2:
            continue
        are_whole = sets.is_whole[a] & sets.is_whole[b]
        if are_whole and _together(sets.parent, node[a, FIRST], node[b, FIRST]):
            continue
        a_is_bucket = _is_bucket(tree, a)
        b_is_bucket = _is_bucket(tree, b)
        if a_is_bucket & b_is_bucket:
            _link_buckets(tree, a, b, shift, sets)
            continue
        a_is_longer = longest_side(box, a) > longest_side(box, b)
        side = wide(not (b_is_bucket | (a_is_longer & (not a_is_bucket))))  # the node to split
        left = index(stack[top, side] + 1)
        stack[top + 1, 0] = a
        stack[top + 1, 1] = b
        stack[top, side] = left
        stack[top + 1, side] = left + node[left, SIZE]
        waiting += 2


@bare_kernel
def _link_nodes(
    tree: Tree, first: int, stop: int, roots: np.ndarray, sets: _Sets, stack: np.ndarray
) -> None:
    """Link the points within each node from `first` to `stop`, children before their parents.

    Descendants from `stop` on must be linked already, unless they are buckets.

    - `roots` (n,) int64: the nodes of this range whose parents are not in it.
    - `stack` (2 DEEPEST, 2) int64: scratch.
    """
    node = tree.node
    for root in roots:
        if _is_bucket(tree, root):
            _link_within(tree, root, sets)
    for k in range(stop - 1, first - 1, -1):
        if not _is_bucket(tree, k):
            left = k + 1
            right = left + node[left, SIZE]
            for child in (left, right):
                if _is_bucket(tree, child):
                    _link_within(tree, child, sets)
            _link_across(tree, left, right, (0.0, 0.0, 0.0), sets, stack)
            are_whole = sets.is_whole[left] and sets.is_whole[right]
            sets.is_whole[k] = are_whole and _together(
                sets.parent, node[k, FIRST], node[k, STOP] - 1
            )


@bare_kernel
def _number_sets(parent: np.ndarray) -> int:
    """Replace union-find parents by labels, numbered in order of each set's first point.

    - `parent` (points,) int32: changed in place. Returns the number of sets.
    """
    count = 0
    for i in range(len(parent)):
        is_first = parent[i] == i
        label = parent[index(parent[i])]
        parent[i] = count if is_first else label
        count += is_first
    return count


def _new_stack() -> np.ndarray:
    """Scratch for the pairs of nodes that wait to be compared."""
    return np.empty((2 * DEEPEST, 2), np.int64)


def _link(tree: Tree, roots: np.ndarray, sets: _Sets, team: Team) -> None:
    """Link within each of some consecutive subtrees. The threads share a single large subtree."""
    first = int(roots[0])
    stop = int(roots[-1] + tree.node[roots[-1], SIZE])
    if len(roots) == 1 and tree.node[first, STOP] - tree.node[first, FIRST] > TASK_POINTS:
        children = np.array([first + 1, first + 1 + tree.node[first + 1, SIZE]], np.int64)
        held = tree.node[children, STOP] - tree.node[children, FIRST]
        team.map(lambda child: _link(tree, child, sets, team), children[held > BUCKET, None])
        stop = first + 1
    _link_nodes(tree, first, stop, roots, sets, _new_stack())


def friends_of_friends(
    tree: Tree, length: float, shifts: np.ndarray, team: Team
) -> tuple[np.ndarray, int]:
    """Find the sets of points that are joined by steps of at most `length`.

    Points of different segments are never linked.

    Parameters
    ----------
    length
        The linking length, in the tree's unit.
    shifts
        (images, 3): from `periodic_shifts`, or `NO_SHIFT` for a volume that is not periodic.

    Returns
    -------
    label
        (points,) int32: each point's set, in the tree's order. Sets are numbered in order of their
        first points, and a point without friends is a set too.
    count
        The number of sets.
    """
    points = int(tree.node[tree.roots, STOP].max(initial=0))
    rough = _rough_copy(tree, points, float(length), shifts, team)
    parent = np.zeros(points + WIDTH, np.int32)
    is_whole = np.zeros(len(tree.node), np.bool_)
    sets = _Sets(float(length) ** 2, rough, parent, is_whole)
    sizes = tree.node[tree.roots, STOP] - tree.node[tree.roots, FIRST]
    team.share(lambda a, b: _link(tree, tree.roots[a:b], sets, team), sizes, TASK_POINTS)
    for shift in map(tuple, shifts[1:].tolist()):
        if shift > (0, 0, 0):  # the opposite image gives the same pairs
            for root in tree.roots.tolist():
                _link_across(tree, root, root, shift, sets, _new_stack())
    label = parent[:points]
    return label, _number_sets(label)
