"""Join first-pass groups into families (the paper's section 2.1), and deal these to the ranks."""

from dataclasses import dataclass

import numpy as np

from ..base.particles import Role, is_constant
from ..base.periodic import nearest_image, wrap
from ..base.universe import Box
from ..kernels.labels import count_labels
from ..kernels.regions import Regions, boxes, spheres
from ..kernels.taking import take_into
from ..kernels.team import SPAN, Team
from ..kernels.tree import Tree
from ..method.families.boxes import bounding_boxes, choose_mothers, overlaps
from ..method.families.territories import (
    QUANTA,
    Territories,
    add_up_labels,
    density_peaks,
    virial_radii,
)
from ..parallel.domains import balance, bounds_of, routes, send, touching
from ..parallel.post import AllToAll, addresses, ends_of, fetch, places
from ..parallel.world import World
from ..snapshot.resolve import Snapshot
from .first_pass import FirstPass


@dataclass
class Families:
    """The families that this rank has particles of.

    A family is searched within its boxes. Its *fringe* lies beyond those, but perhaps within the
    virial radius of one of its hosts.
    """

    # For each particle, twice its family's row in `names`, plus 1 in the fringe. -1 is no family.
    label: np.ndarray
    # Each family's number among those of all ranks, rising. Families are numbered by the size of
    # the first-pass group that heads them, largest first.
    names: np.ndarray

    def counts(self) -> np.ndarray:
        """Count this rank's particles in each family and its fringe, in shape (families, 2)."""
        return count_labels(self.label, 2 * len(self.names)).reshape(-1, 2)


def _wrapped(box: np.ndarray, volume: Box) -> Regions:
    """Turn boxes (n, 6), given by their corners, into regions whose centres lie in the `volume`."""
    regions = boxes(box)
    wrap(regions.centre, volume.left, volume.period)
    return regions


def _peaks(
    snapshot: Snapshot, groups: FirstPass, wanted: np.ndarray, world: World, team: Team
) -> np.ndarray:
    """The position of each group's density peak, in shape (groups, 3) and in code units.

    A group for which the mask `wanted` is False gets the middle of its box instead.
    """
    particles = snapshot.particles
    home = groups.group_of_piece
    asked = fetch([wanted.astype(np.int8)], home, world)[0] > 0
    rows, sent = routes(team.relabel(groups.piece, np.where(asked, home >> 32, -1)), world)
    pos, mass = (send(column, rows, sent, world) for column in (particles.pos, particles.mass))
    row = world.exchange(home[groups.piece[rows]] & 0xFFFFFFFF, sent)
    neighbours = snapshot.parameters.density_neighbours
    names, found = density_peaks(pos, mass, row, snapshot.box.period, neighbours, team)
    peak = 0.5 * (groups.box[:, :3] + groups.box[:, 3:])
    peak[names] = found
    return peak


def _heads(snapshot: Snapshot, groups: FirstPass, world: World, team: Team) -> np.ndarray:
    """For each group that this rank lists, the address of the group that heads its family.

    A group whose box overlaps the boxes of larger groups takes one of them as its mother. The head
    is the group at the end of that chain of mothers.
    """
    period = snapshot.box.period
    own = addresses(len(groups.box), world)
    regions = _wrapped(groups.box, snapshot.box)
    reach = np.full(6, np.nan)
    if len(own):  # a box around this rank's groups, which may straddle a face
        centre = regions.centre[0] + nearest_image(regions.centre - regions.centre[0], period)
        reach = np.concatenate(
            [(centre - regions.half).min(axis=0), (centre + regions.half).max(axis=0)]
        )
        middle = 0.5 * (reach[None, :3] + reach[None, 3:])
        moved = middle.copy()
        wrap(moved, snapshot.box.left, period)
        reach += np.tile(moved - middle, 2)[0] + 1e-9 * np.abs(reach).max() * np.repeat([-1, 1], 3)
    row, rank = touching(np.array(world.everyone(reach)), regions, period, team)
    post = AllToAll(np.where(rank == world.rank, -1, rank), world)
    name, number, box = (
        np.concatenate([column, post.send(column[row])])
        for column in (own, groups.number, groups.box)
    )
    lesser, greater = overlaps(box, np.zeros_like(number), number, period, team)
    pairs = lesser[lesser < len(own)], greater[lesser < len(own)]
    # A peak matters only to a group whose box meets the boxes of several larger groups.
    peak = _peaks(snapshot, groups, np.bincount(pairs[0], minlength=len(own)) > 1, world, team)
    mother = choose_mothers(box, peak, number, pairs, period)[: len(own)]
    return ends_of(np.where(mother < 0, own, name[mother]), world)


def _sums(
    snapshot: Snapshot, groups: FirstPass, middle: np.ndarray, world: World, team: Team
) -> np.ndarray:
    """Add up each group's particles: their number, their mass and their offsets from `middle`.

    `middle` (groups, 3) is in code units. The result has shape (groups, 5), and holds integers, so
    that it does not depend on the order of the sum. A light particle's mass counts as `QUANTA`, and
    so does an offset of one linking length.
    """
    particles = snapshot.particles
    home = groups.group_of_piece
    (origin,) = fetch([middle], home, world)
    unit = snapshot.scales.mass / QUANTA, snapshot.linking_length / QUANTA
    mass = particles.mass[:1].copy() if is_constant(particles.mass) else particles.mass

    def add_up(a: int, b: int) -> np.ndarray:
        weights = mass if len(mass) == 1 else mass[a:b]
        period = snapshot.box.period
        return add_up_labels(particles.pos[a:b], weights, groups.piece[a:b], origin, period, unit)

    of_piece = np.sum(team.parts(add_up, len(particles), len(origin)), axis=0)
    post = AllToAll(home >> 32, world)
    sums = np.zeros((len(middle), 5), np.int64)
    np.add.at(sums, post.send(home & 0xFFFFFFFF), post.send(of_piece))
    return sums


def _virial_spheres(
    snapshot: Snapshot, groups: FirstPass, world: World, team: Team
) -> tuple[np.ndarray, Regions]:
    """The rows of the groups that are large enough to be halos, and how far each halo may reach.

    That reach is a sphere about the group's centroid, in code units. There are no spheres if the
    run has no virial density.
    """
    scales = snapshot.scales
    if scales.virial_density == 0:
        return np.empty(0, np.int64), spheres(np.empty((0, 3)), np.empty(0))
    middle = _wrapped(groups.box, snapshot.box).centre
    sums = _sums(snapshot, groups, middle, world, team)
    large = np.flatnonzero(2 * sums[:, 0] >= snapshot.parameters.min_particles)  # half may be gas
    number, quanta, offset = sums[large, 0], sums[large, 1], sums[large, 2:]
    centre = middle[large] + offset / number[:, None] * snapshot.linking_length / QUANTA
    wrap(centre, snapshot.box.left, snapshot.box.period)
    # A light particle stands for all the matter in one cube of the spacing, baryons included.
    mass = quanta / QUANTA * snapshot.universe.density("1m") * snapshot.spacing**3
    density = scales.virial_density * scales.mass / scales.length**3
    return large, spheres(centre, virial_radii(mass, number, snapshot.linking_length, density))


def _territories(
    snapshot: Snapshot, tree: Tree, groups: FirstPass, world: World, team: Team
) -> tuple[Territories, np.ndarray]:
    """The regions in which families take in this rank's free particles, and the families' `names`.

    The regions are each group's box, the box around each family of several groups, and the spheres
    of `_virial_spheres`. A particle joins the first region that holds it. Boxes come before
    spheres, and small regions before large ones. What a sphere takes in is fringe.
    """
    head = _heads(snapshot, groups, world, team)
    box = groups.box
    period = snapshot.box.period
    is_head = head == addresses(len(box), world)
    family = np.full(len(box), -1)
    family[is_head] = places([groups.number[is_head]], world)
    family, head_box = fetch([family, box], head, world)

    apart = 0.5 * (box[:, :3] + box[:, 3:] - head_box[:, :3] - head_box[:, 3:])
    post = AllToAll(head >> 32, world)
    moved = post.send(box + np.tile(nearest_image(apart, period) - apart, 2))
    row = post.send(head & 0xFFFFFFFF).astype(np.int32)
    whole = bounding_boxes(moved.reshape(-1, 3), row.repeat(2), len(box))
    joined = np.flatnonzero(np.bincount(row) > 1)

    regions = _wrapped(np.concatenate([box, whole[joined]]), snapshot.box)
    turn = np.concatenate([groups.number, groups.number[joined] + (1 << 40)])  # among equal volumes
    large, halos = _virial_spheres(snapshot, groups, world, team)
    regions = Regions(*map(np.concatenate, zip(regions, halos)))
    turn = np.concatenate([turn, groups.number[large]])
    of_region = np.concatenate([family, family[joined], family[large]])
    row, rank = touching(bounds_of(tree, world), regions, period, team)
    post = AllToAll(rank, world)
    regions = Regions(*(post.send(column[row]) for column in regions))
    order = np.lexsort((post.send(turn[row]), regions.half.prod(axis=1), regions.reach))
    of_region = post.send(of_region[row])[order]
    (of_piece,) = fetch([family], groups.group_of_piece, world)
    names, local = np.unique(np.concatenate([[-1], of_piece, of_region]), return_inverse=True)
    label = 2 * (local[1:] - 1).astype(np.int32)
    regions = regions.take(order)
    of_piece, of_region = np.split(label, [len(of_piece)])
    return Territories(np.maximum(of_piece, -1), regions, of_region + (regions.reach > 0)), names[
        1:
    ]


def find_families(
    snapshot: Snapshot, tree: Tree, groups: FirstPass, world: World, team: Team
) -> Families:
    """Join the first-pass groups into families, and label each particle with its family.

    Parameters
    ----------
    snapshot
        Its particles gain their `group`: the number of their first-pass group, or -1.
    tree
        From `sort_particles`.
    groups
        Its `piece` is overwritten, and becomes that column of the particles.
    """
    territories, names = _territories(snapshot, tree, groups, world, team)
    label = world.keep(territories.label(tree, groups.piece, snapshot.box.period, team))
    if not is_constant(snapshot.particles.role):
        # A star cluster has no dark matter to be linked by, and must not hide in a fringe.
        stars = np.flatnonzero((snapshot.particles.role == int(Role.STAR)) & (label >= 0))
        label[stars] &= ~1
    piece = groups.piece
    number = np.append(fetch([groups.number], groups.group_of_piece, world)[0], -1).astype(np.int32)
    team.spans(lambda a, b: take_into(number, piece[a:b], piece[a:b]), len(piece), SPAN)
    snapshot.particles.group = piece
    return Families(label, names)


def deal_families(snapshot: Snapshot, families: Families, world: World) -> tuple[Families, int]:
    """Send all particles of each family to one rank, so that the ranks have about equal work.

    With one rank nothing changes. With several, particles are dropped if they have no family, or if
    their family has fewer than `min_particles`.

    Parameters
    ----------
    snapshot
        Its particles are replaced by the particles that this rank receives.
    families
        From `find_families`. Its `label` is emptied if there are several ranks.

    Returns
    -------
    families
        The families that this rank then holds, each of them whole.
    largest
        The number of particles in the largest of these families, with its fringe.
    """
    count = families.counts()
    if world.size == 1:
        return families, int(count.sum(axis=1).max(initial=0))
    post = AllToAll(families.names % world.size, world)
    names, row = np.unique(post.send(families.names), return_inverse=True)
    total = np.zeros((len(names), 2), np.int64)
    np.add.at(total, row, post.send(count))
    large = total[:, 0] >= snapshot.parameters.min_particles
    home = np.full(len(names), -1, np.int32)
    home[large] = balance(total[large].sum(axis=1), world)
    mine = np.sort(AllToAll(home, world).send(names))
    destination = np.append(post.reply(home[row]).repeat(2), np.int32(-1))
    rows, sent = routes(Team().take(destination, families.label), world)
    # Each family's new rank says which label it will have there.
    asking = AllToAll(destination[:-1:2], world)
    label = (2 * asking.reply(np.searchsorted(mine, asking.send(families.names))))[:, None] + [0, 1]
    relabelled = world.keep(Team().relabel(families.label, label.ravel()))
    families.label = np.empty(0, np.int32)
    dealt = Families(world.exchange(relabelled, sent, rows=rows), mine)
    del relabelled
    particles = snapshot.particles
    particles.transform(lambda column: send(column, rows, sent, world), skip="pos")
    particles.pos = send(particles.pos, rows, sent, world)  # last: the tree keeps the old array
    return dealt, int(dealt.counts().sum(axis=1).max(initial=0))
