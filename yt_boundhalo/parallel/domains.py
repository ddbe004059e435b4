"""Share space among the ranks, and move particles and their neighbours between them."""

import heapq

import numpy as np

from ..base.particles import Particles, constant, is_constant
from ..base.periodic import nearest_image, periodic_shifts
from ..kernels.jit import kernel
from ..kernels.linking import friends_of_friends
from ..kernels.regions import Regions, boxes, pairs_inside, spheres
from ..kernels.sorting import rows_by_label
from ..kernels.team import Team
from ..kernels.tree import Tree, build
from ..method.measure.overdensity import Matter
from .post import AllToAll, places
from .world import World

SAMPLE = 1 << 11  # particles of each rank that place the cuts: shares then vary by 2%
DEAREST = 8  # families for each rank that are dealt one by one


def _cuts(sample: np.ndarray, ranks: range, cuts: list[list[float]]) -> int:
    """Split space among some ranks, by the count in a sample, and add the cuts to a list.

    A cut is its axis, its place, and what lies below and above it. That is, as the result is,
    another cut's row or else -1 less a rank.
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
    """`World.exchange` of ``column[rows]``. A column that is constant everywhere stays so."""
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
    """The rows in order of the rank they go to, and how many go to each. -1 goes nowhere."""
    rows, offsets = rows_by_label(destination.astype(np.int32, copy=False), world.size)
    return world.keep(rows), np.diff(offsets)


def decompose(particles: Particles, world: World) -> None:
    """Give each rank a box of space that holds about as many particles as the others."""
    stride = world.total(len(particles)) // (SAMPLE * world.size) + 1
    samples = world.everyone(particles.pos[::stride].copy())
    cuts: list[list[float]] = []
    first = _cuts(np.concatenate(samples), range(world.size), cuts) if world.is_root else 0
    del samples
    table, first = world.everyone((np.array(cuts, float).reshape(-1, 4), first))[0]
    rows, sent = routes(_ranks_at(particles.pos, table, first), world)
    particles.transform(lambda column: send(column, rows, sent, world))


def balance(count: np.ndarray, world: World) -> np.ndarray:
    """A rank for each of the families whose sizes this rank holds, so that costs are even.

    The dearest go to the least loaded, one by one. The rest fill up what room is left.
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
    # Tiny families are dear for their size, so they are mixed in and no rank gets only those.
    before = places([place[~dear] * 2654435761 % 2**32], world, cost[~dear])
    home[~dear] = np.searchsorted(room[:-1], before, "right")
    return home


def bounds_of(tree: Tree, world: World) -> np.ndarray:
    """The box around each rank's particles. An empty rank's is NaN."""
    box = tree.box[tree.roots]
    mine = np.concatenate([box[:, :3].min(axis=0), box[:, 3:].max(axis=0)])
    return np.array(world.everyone(np.where(np.isfinite(mine), mine, np.nan)))


def touching(
    bounds: np.ndarray, regions: Regions, period: np.ndarray, team: Team
) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a region and a rank whose box it meets. Centres must lie in the volume."""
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
    """A rank whose box holds each of these particles."""
    row, rank = touching(bounds, spheres(points, np.zeros(len(points))), period, team)
    holder = np.zeros(len(points), np.int64)
    holder[row] = rank
    return holder


def _within(tree: Tree, regions: Regions, period: np.ndarray) -> np.ndarray:
    """The rows in any of the regions, each once."""
    shifts = periodic_shifts(period)
    count = len(regions.reach)
    found = [pairs_inside(tree, np.full(count, root), regions, shifts)[1] for root in tree.roots]
    return np.unique(np.concatenate(found))


def cross_links(
    tree: Tree, label: np.ndarray, length: float, period: np.ndarray, world: World, team: Team
) -> np.ndarray:
    """Pairs of ``rank << 32 | label`` whose groups are friends across ranks.

    Each rank links its own boundary layer with the layers that lower ranks send it.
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
    """The particles that other ranks hold within these spheres."""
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
