"""From a snapshot's particles to first-pass groups. Each rank holds only those that it heads."""

from typing import NamedTuple

import numpy as np

from ..base.errors import setting
from ..base.log import warn
from ..base.particles import is_constant, take
from ..base.periodic import periodic_shifts
from ..kernels.linking import friends_of_friends
from ..kernels.sorting import count_labels
from ..kernels.team import Team
from ..kernels.tree import STOP, Tree, build
from ..method.families.territories import both_boxes, tighter_box
from ..method.propose.denmax import basins
from ..parallel.domains import cross_links
from ..parallel.post import AllToAll, addresses, components, fetch, places
from ..parallel.world import World
from ..snapshot.resolve import Snapshot


class FirstPass(NamedTuple):
    """A piece is what one rank holds of a group. A group is listed by the rank of its first."""

    piece: np.ndarray  # of each of this rank's particles, or -1
    group_of_piece: np.ndarray  # an address, or -1 if the group is too small
    number: np.ndarray  # of each group, largest first
    box: np.ndarray


def sort_particles(snapshot: Snapshot, world: World, team: Team) -> Tree:
    """Put the particles in the order of a tree with two segments: the linked, then the rest."""
    particles = snapshot.particles
    links = snapshot.links
    split = len(particles)
    if not (is_constant(particles.role) and links[particles.role[0]]):
        linked = links[particles.role]
        split = int(linked.sum())
        rows = np.argsort(~linked, kind="stable").astype(np.int32)  # which `take` is quick with
        particles.transform(lambda column: world.keep(take(column, rows, team.take)))
        del linked, rows
    tree, order = build(particles.pos, np.array([0, split, len(particles)]), team)
    particles.transform(lambda column: world.keep(take(column, order, team.take)), skip="pos")
    particles.pos = world.keep(particles.pos)
    return Tree(particles.pos, *map(world.keep, tree[1:]))


def _link(
    snapshot: Snapshot, tree: Tree, world: World, team: Team
) -> tuple[np.ndarray, int, np.ndarray]:
    """Link this rank's particles: their labels and their count, and their `cross_links`."""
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
    """Link the particles, and join the pieces that lie on several ranks."""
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
