"""Share space among the ranks, and move particles and their neighbours between them."""

import heapq

import numpy as np

from ..base.particles import Particles, constant, is_constant
from ..base.periodic import nearest_image, periodic_shifts
from ..kernels.jit import kernel
from ..kernels.labels import rows_by_label
from ..kernels.linking import friends_of_friends
from ..kernels.regions import Regions, boxes, pairs_inside, spheres
from ..kernels.team import Team
from ..kernels.tree import Tree, build
from ..method.measure.overdensity import Matter
from .post import AllToAll, places
from .world import World

SAMPLE = 1 << 11  # particles for each rank that are sampled to cut space: shares then vary by 2%
DEAREST = 8  # times the number of ranks: how many of the costliest families are dealt singly


def _cuts(sample: np.ndarray, ranks: range, cuts: list[list[float]]) -> int:
    """Split space among some ranks, so that each gets an equal share of the points of a `sample`.

    The cuts form a binary tree, and are added to `cuts` as ``[axis, coordinate, below, above]``.
    `below` and `above` say what lies on each side: the row of a further cut, or ``-1 - rank`` if
    that side is all one rank's. The result says the same of the whole space.
    """
    if len(ranks) < 2 or len(sample) < 2:
        return -1 - ranks.start
    half = len(ranks) // 2
    axis = int(np.argmax([np.ptp(x) for x in sample.T]))
    place = len(sample) * half // len(ranks)
    cut = np.partition(sample[:, axis], place)[place]
    is_above = sample[:, axis] >= cut
    below = _cuts(sample.compress(~is_above, axis=0), ranks[:half], cuts)
    cuts.append([axis, cut, below, _cuts(sample.compress(is_above, axis=0), ranks[half:], cuts)])
    return len(cuts) - 1


@kernel
def _ranks_at(pos: np.ndarray, cuts: np.ndarray, first: int) -> np.ndarray:
    """The rank whose space holds each point.

    - `pos` (n, 3) float64.
    - `cuts` (any, 4) float64: from `_cuts`, which also returned `first`.
    """
    rank = np.empty(len(pos), np.int32)
    for row in range(len(pos)):
        k = first
        while k >= 0:
            k = int(cuts[k, 2 + (pos[row, int(cuts[k, 0])] >= cuts[k, 1])])
        rank[row] = -1 - k
    return rank


def send(column: np.ndarray, rows: np.ndarray, sent: np.ndarray, world: World) -> np.ndarray:
    """Send ``column[rows]`` to the ranks, and return what arrives here, in order of sender.

    A column that is the same constant on every rank stays constant, and nothing is copied.

    Parameters
    ----------
    rows, sent
        The rows in order of their destination, and how many go to each rank; from `routes`.
    """
    values = {
        v
        for v in world.everyone(
            column[0] if is_constant(column) else "varies" if len(column) else None
        )
        if v is not None
    }
    if len(values) == 1 and "varies" not in values:
        return constant(values.pop(), sum(world.deal(list(sent))), column.dtype)
    return world.exchange(column, sent, rows=rows)


def routes(destination: np.ndarray, world: World) -> tuple[np.ndarray, np.ndarray]:
    """Sort rows by the rank that they go to.

    Parameters
    ----------
    destination
        (n,): a rank for each row, or -1 for a row that goes nowhere.

    Returns
    -------
    rows
        int32: the rows that go somewhere, in order of their destination.
    sent
        (ranks,): how many go to each rank.
    """
    rows, offsets = rows_by_label(destination.astype(np.int32, copy=False), world.size)
    return world.keep(rows), np.diff(offsets)


def decompose(particles: Particles, world: World) -> None:
    """Move particles between the ranks, so that each holds a box of space with an equal share.

    The columns of `particles` are replaced in place.
    """
    stride = world.total(len(particles)) // (SAMPLE * world.size) + 1
    samples = world.everyone(particles.pos[::stride].copy())
    cuts: list[list[float]] = []
    first = _cuts(np.concatenate(samples), range(world.size), cuts) if world.is_root else 0
    del samples
    table, first = world.everyone((np.array(cuts, float).reshape(-1, 4), first))[0]
    rows, sent = routes(_ranks_at(particles.pos, table, first), world)
    particles.transform(lambda column: send(column, rows, sent, world))


def balance(count: np.ndarray, world: World) -> np.ndarray:
    """Choose a rank for each family, so that the ranks get about equal work.

    A family of n particles is taken to cost n log n. The costliest families go one at a time to
    the rank with the least work so far. The other families then fill the ranks to a common level.

    Parameters
    ----------
    count
        (families,): the particles in each of the families that this rank asks about. No two ranks
        ask about the same family.
    """
    cost = np.rint(count * np.log2(count + 2.0)).astype(np.int64)
    place = places([-cost], world)
    dear = place < DEAREST * world.size
    order = np.argsort(world.joined(place[dear]))
    loads = [(0, rank) for rank in range(world.size)]
    homes = []
    for dearest in world.joined(cost[dear])[order].tolist():
        homes.append(loads[0][1])
        heapq.heapreplace(loads, (loads[0][0] + dearest, loads[0][1]))
    load = np.array(sorted(loads, key=lambda pair: pair[1]))[:, 0]
    rest = world.total(int(cost[~dear].sum()))
    level = ((np.sort(load).cumsum() + rest) / np.arange(1, world.size + 1)).min()
    room = np.maximum(level - load, 0).cumsum()
    home = np.empty(len(count), np.int32)
    home[dear] = np.array(homes, np.int32)[place[dear]]
    # Tiny families cost more than their size suggests. A hash shuffles the order, so that they do
    # not all go to one rank.
    before = places([place[~dear] * 2654435761 % 2**32], world, cost[~dear])
    home[~dear] = np.searchsorted(room[:-1], before, "right")
    return home


def bounds_of(tree: Tree, world: World) -> np.ndarray:
    """The box around each rank's particles, given the `tree` of this rank's.

    Returns
    -------
    bounds
        (ranks, 6): the lower and the upper corner. A rank without particles has NaN.
    """
    box = tree.box[tree.roots]
    mine = np.concatenate([box[:, :3].min(axis=0), box[:, 3:].max(axis=0)])
    return np.array(world.everyone(np.where(np.isfinite(mine), mine, np.nan)))


def touching(
    bounds: np.ndarray, regions: Regions, period: np.ndarray, team: Team
) -> tuple[np.ndarray, np.ndarray]:
    """Find every pair of a region and a rank whose box the region meets.

    With a single rank, every region is paired with that rank.

    Parameters
    ----------
    bounds
        (ranks, 6): each rank's box, as from `bounds_of`.
    regions
        Their centres must lie within the snapshot's volume.
    period
        (3,): the volume's sides, with 0 along an open axis.

    Returns
    -------
    row, rank
        (pairs,) each: a row of `regions`, and a rank.
    """
    ranks = np.flatnonzero(np.isfinite(bounds[:, 0]))
    if len(bounds) == 1:
        return np.arange(len(regions.reach)), np.zeros(len(regions.reach), np.int64)
    tree, order = build(regions.centre.copy(), None, team)
    domains = boxes(bounds[ranks])
    margin = (regions.half + regions.reach[:, None]).max(axis=0, initial=0)
    wide = domains._replace(half=domains.half + 1.001 * margin)
    roots = np.zeros(len(ranks), np.int64)
    rank, row = pairs_inside(tree, roots, wide, periodic_shifts(period))
    row, rank = np.unique(np.stack([order[row], rank]), axis=1)
    offset = np.abs(nearest_image(regions.centre[row] - domains.centre[rank], period))
    gap = np.maximum(offset - 1.000001 * (domains.half[rank] + regions.half[row]), 0)
    meets = np.linalg.norm(gap, axis=1) <= regions.reach[row]
    return row[meets], ranks[rank[meets]]


def holders(bounds: np.ndarray, points: np.ndarray, period: np.ndarray, team: Team) -> np.ndarray:
    """For each point, a rank whose box contains it, or rank 0 if there is no such box.

    Parameters
    ----------
    bounds
        (ranks, 6): each rank's box, from `bounds_of`.
    points
        (n, 3): positions within the snapshot's volume.
    period
        (3,): the volume's sides, with 0 along an open axis.
    """
    row, rank = touching(bounds, spheres(points, np.zeros(len(points))), period, team)
    holder = np.zeros(len(points), np.int64)
    holder[row] = rank
    return holder


def _within(tree: Tree, regions: Regions, period: np.ndarray) -> np.ndarray:
    """The rows of a tree's points that lie in any of the regions. Each row is listed once."""
    shifts = periodic_shifts(period)
    count = len(regions.reach)
    found = [pairs_inside(tree, np.full(count, root), regions, shifts)[1] for root in tree.roots]
    return np.unique(np.concatenate(found))


def cross_links(
    tree: Tree, label: np.ndarray, length: float, period: np.ndarray, world: World, team: Team
) -> np.ndarray:
    """Find the friends-of-friends groups that continue from one rank's box into another's.

    Each rank links its own boundary layer with the layers that lower ranks send it.

    Parameters
    ----------
    tree
        This rank's particles.
    label
        (points,): each particle's group within this rank, in the tree's order.
    length
        The linking length, in the tree's unit.
    period
        (3,): the volume's sides, with 0 along an open axis.

    Returns
    -------
    links
        (pairs, 2) int64: groups that must be joined, each named as ``rank << 32 | label``.
    """
    layers = [np.empty(0, np.int64)] * world.size
    bounds = bounds_of(tree, world)
    if np.isfinite(bounds[world.rank, 0]):
        mine = boxes(bounds[world.rank, None], 1.01 * length)
        for rank in set(touching(bounds, mine, period, team)[1].tolist()) - {world.rank}:
            layers[rank] = _within(tree, boxes(bounds[rank, None], 1.001 * length), period)

    def parcel(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return tree.pos[rows], world.rank << 32 | label[rows].astype(np.int64)

    sent = np.array([len(rows) * (rank > world.rank) for rank, rows in enumerate(layers)])
    outgoing = parcel(np.concatenate([layers[world.rank], *layers[world.rank + 1 :]]))
    facing = parcel(np.unique(np.concatenate([layers[world.rank], *layers[: world.rank]])))
    parcels = [tuple(world.exchange(column, sent) for column in outgoing), facing]
    border, order = build(np.concatenate([pos for pos, _ in parcels]), None, team)
    names = np.concatenate([name for _, name in parcels])[order]
    linked, count = friends_of_friends(border, length, periodic_shifts(period), team)
    head = np.empty(count, np.int64)
    head[linked] = names
    pairs = np.column_stack([head[linked], names])
    return np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)


def borrow(
    mine: Matter,
    centre: np.ndarray,
    radius: np.ndarray,
    period: np.ndarray,
    world: World,
    team: Team,
) -> Matter:
    """Get copies of the particles that other ranks hold within some spheres.

    Parameters
    ----------
    mine
        This rank's particles, from which it answers the other ranks.
    centre, radius
        (n, 3) and (n,): the spheres that this rank asks about, in the particles' unit of length.
    period
        (3,): the volume's sides, with 0 along an open axis.
    """
    regions = spheres(centre, 1.001 * radius)
    row, rank = touching(bounds_of(mine.tree, world), regions, period, team)
    post = AllToAll(np.where(rank == world.rank, -1, rank), world)
    asked = Regions(*(post.send(column[row]) for column in regions))
    asker = post.senders()
    wanted = [np.empty(0, np.int32)]
    sent = np.zeros(world.size, np.int64)
    for other in np.unique(asker).tolist():
        wanted.append(_within(mine.tree, asked.take(asker == other), period))
        sent[other] = len(wanted[-1])
    rows = world.keep(np.concatenate(wanted))
    del wanted
    mass = world.exchange(mine.mass.take(rows, mode="clip"), sent)
    tree, order = build(world.exchange(mine.tree.pos, sent, rows=rows), None, team)
    return Matter(Tree(*map(world.keep, tree)), world.keep(mass[order]))
