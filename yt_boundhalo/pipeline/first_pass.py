"""The first pass: link a snapshot's particles into groups, which may span several ranks."""

from typing import NamedTuple

import numpy as np

from ..base.errors import setting
from ..base.log import warn
from ..base.particles import Role, is_among, is_constant, take
from ..base.periodic import periodic_shifts
from ..kernels.labels import count_labels, rows_by_label
from ..kernels.linking import friends_of_friends
from ..kernels.team import Team
from ..kernels.tree import STOP, Tree, build
from ..method.families.territories import both_boxes, tighter_box
from ..method.propose.denmax import basins
from ..parallel.domains import cross_links
from ..parallel.post import AllToAll, addresses, components, fetch, places
from ..parallel.world import World
from ..snapshot.resolve import Snapshot


class FirstPass(NamedTuple):
    """The first-pass groups, as one rank knows them.

    A *piece* is the part of a group that lies on one rank. Each group is listed on one rank only:
    the lowest rank that has a piece of it. `number` and `box` have a row for each group that is
    listed here.
    """

    piece: np.ndarray  # (particles,) the piece that each particle is in, or -1
    group_of_piece: np.ndarray  # (pieces,) the group's address, or -1 if the group is too small
    number: np.ndarray  # (groups,) the group's place among all ranks' groups, largest first
    box: np.ndarray  # (groups, 6) its lower and upper corners, in code units


def sort_particles(snapshot: Snapshot, world: World, team: Team) -> Tree:
    """Build a kd-tree of this rank's particles, and put the particles in its order.

    Parameters
    ----------
    snapshot
        Its particles are reordered in place.

    Returns
    -------
    tree
        It has two segments: the particles that the first pass links, and then all the others. It
        shares its positions with the snapshot.
    """
    particles = snapshot.particles
    links = snapshot.links
    split = len(particles)
    rows = None
    if not (is_constant(particles.role) and links[particles.role[0]]):
        linked = is_among(particles.role, [role for role in Role if links[role]])
        split = int(np.count_nonzero(linked))
        rows, _ = rows_by_label((~linked).astype(np.int32), 2, team)
        particles.pos = team.take(particles.pos, rows)
        del linked
    tree, order = build(particles.pos, np.array([0, split, len(particles)]), team)
    if rows is not None:
        order = team.take(rows, order)
        del rows
    particles.transform(lambda column: world.keep(take(column, order, team.take)), skip="pos")
    particles.pos = world.keep(particles.pos)
    return Tree(particles.pos, *map(world.keep, tree[1:]))


def _link(
    snapshot: Snapshot, tree: Tree, world: World, team: Team
) -> tuple[np.ndarray, int, np.ndarray]:
    """Link the particles of the tree's first segment into pieces.

    Returns
    -------
    label
        The piece of each of those particles.
    count
        The number of pieces.
    links
        Shape (pairs, 2). The addresses of pieces that are friends across ranks.
    """
    box = snapshot.box
    length = snapshot.linking_length
    split = tree.node[0, STOP]
    nodes = tree.roots[1]
    linked = Tree(tree.pos[:split], tree.box[:nodes], tree.node[:nodes], tree.roots[:1])
    if snapshot.parameters.first_pass == "denmax":
        mass = snapshot.particles.mass[:split] / snapshot.scales.mass
        label, top = basins(linked, mass, length, team, (box.left, box.period))
        count = len(top)
    else:
        label, count = friends_of_friends(linked, length, periodic_shifts(box.period), team)
    if world.size == 1:
        return label, count, np.empty((0, 2), np.int64)
    label = world.keep(label)
    return label, count, cross_links(linked, label, length, box.period, world, team)


def find_groups(snapshot: Snapshot, tree: Tree, world: World, team: Team) -> FirstPass:
    """Link the particles into first-pass groups, and join the pieces that lie on several ranks.

    Groups with fewer than `min_group_particles` are dropped.

    Parameters
    ----------
    tree
        From `sort_particles`.
    """
    least = snapshot.parameters.min_group_particles
    volume = snapshot.box
    label, count, links = _link(snapshot, tree, world, team)
    post = AllToAll(links.ravel() >> 32, world)
    linked = post.send(links.ravel() & 0xFFFFFFFF)
    size = count_labels(label, count)
    wanted = size >= least
    wanted[linked] = True
    mine = np.flatnonzero(wanted)
    piece = np.full(count, -1, np.int32)
    piece[mine] = np.arange(len(mine))
    linked = piece[linked]
    label = world.keep(team.take(piece, label))
    size = size[mine]
    del piece, wanted
    links = post.reply(addresses(len(mine), world)[linked]).reshape(-1, 2)

    head = components(len(mine), links, world)
    post = AllToAll(head >> 32, world)
    row = post.send(head & 0xFFFFFFFF)
    boxes = post.send(both_boxes(tree.pos, label, len(mine), volume.left, volume.period, team))
    size = np.bincount(row, post.send(size), len(mine)).astype(np.int64)
    merged = np.zeros((len(mine), 2, 6))
    merged[row] = boxes
    shared = np.bincount(row)[row] > 1
    np.minimum.at(merged[..., :3], row[shared], boxes[shared, :, :3])
    np.maximum.at(merged[..., 3:], row[shared], boxes[shared, :, 3:])
    kept = np.flatnonzero(size >= least)
    name = np.full(len(mine), -1)
    name[kept] = addresses(len(kept), world)
    size = size[kept]
    box = tighter_box(merged[kept])
    number = places([-size, *box.T[::-1]], world)
    _warn_of_percolation(snapshot, world.joined(box[number == 0]), world.joined(size[number == 0]))
    if unlinked := len(snapshot.particles) - len(label):
        label = world.keep(np.append(label, np.full(unlinked, -1, np.int32)))
    return FirstPass(label, fetch([name], head, world)[0], number, box)


def _warn_of_percolation(snapshot: Snapshot, box: np.ndarray, size: np.ndarray) -> None:
    """Warn if the largest group spans the periodic box along any axis.

    `box` (1, 6) and `size` (1,) are that group's corners and number of particles. Both are empty if
    there are no groups.
    """
    period = snapshot.box.period
    if (
        (period > 0)
        & (box[:, 3:] - box[:, :3] > np.maximum(period - 2 * snapshot.linking_length, 0.9 * period))
    ).any():
        warn(
            f"The first pass percolates: its largest group, of {size[0]:,} particles, spans the "
            "periodic box, so its halos are unreliable. Use a shorter "
            f"{setting('linking_length')} (it is "
            f"{snapshot.linking_length / snapshot.spacing:.3g} mean spacings)."
        )
