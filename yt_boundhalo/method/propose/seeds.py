"""Seeds: the cold clumps in phase space, whoever owns them.

This is not in the paper. Near a parent's centre a subhalo barely dents the density, and a smoothed
density merges close cores, but their particles still differ in velocity. The search goes through
*patches* of a fixed number of particles, so it covers every scale, whatever the smoothing. It
starts from the particles with the most *company*, which is how many of the patch move with them.
"""

from typing import NamedTuple

import numpy as np

from ...base.particles import Role
from ...kernels.jit import helper, index, kernel, unsigned, wide
from ...kernels.lanes import (
    WIDTH,
    below,
    count_lanes,
    first_lane,
    greatest,
    if_below,
    larger,
    leading,
    length2,
    load,
    masked,
    splat,
    store,
)
from ...kernels.pairs import ROUGHLY, pair_potentials
from ...kernels.sorting import first_of_each
from ...kernels.table import MASS, SOFT, VX, VY, VZ, copy_of
from ...kernels.team import Team
from ...kernels.tree import FIRST, SIZE, STOP, Tree, cut, distance2
from ..phase_space.cores import CORE, Cores, is_cold, settle
from ..phase_space.windows import ROOM, are_inside, ball, near_and_slow, within
from ..state.batch import Batch, Space
from ..state.bodies import position, velocity

DARK, GAS, CELL = int(Role.DARK), int(Role.GAS), int(Role.CELL)
# The most particles in a patch, whose velocities are all compared. Near a host's centre, a tenth of
# them may be a subhalo's core.
PATCH = 384
PER_PATCH = 4  # the most seeds that a patch can give
# Two particles are company if their velocities differ by less than the circular velocity that this
# many particles would give at the patch's radius.
WINDOW = 64.0
# The least company from which a search starts. A smooth halo's outskirts give about 2, and a patch
# may hold only half of a core.
LEAST_COMPANY = 6
# A *knot* is a leaf of the tree whose particles are this many times closer together than its
# patch's. It is searched too.
TIGHTER = 4.0
LEAST_KNOT = 16  # particles in a knot: the search about a smaller leaf would not meet a core
KNOT_REACH = 2.0  # a knot's core is sought within this many radii, if one radius holds too few
APART = 2.0  # the least squared distance in phase space between a patch's starts, in its radii


class Seeds(NamedTuple):
    """Cores that may be subhalos', densest first."""

    cores: Cores
    rows: np.ndarray  # (seeds, CORE): each core's particles, repeated if there are too few
    family: np.ndarray

    def take(self, rows: np.ndarray) -> "Seeds":
        """The seeds that `rows` selects."""
        return Seeds(self.cores.take(rows), self.rows[rows], self.family[rows])


@helper
def _count_company(
    table: np.ndarray,
    count: int,
    radius2: float,
    window2: np.ndarray,
    company: np.ndarray,
    later: np.ndarray,
) -> None:
    """Fill in the `company` of the first `count` bodies of a table, which are one patch.

    `radius2` is the patch's squared radius. `window2` is filled in with the squared difference in
    velocity within which another body counts as each body's company. `later` is scratch, for the
    company that each body has among the bodies in later groups of eight.
    """
    for i in range(0, count, WIDTH):
        pull = pair_potentials(splat(radius2), load(table, (SOFT, i)), ROUGHLY)
        limit = WINDOW * larger(load(table, (MASS, i)), 1.0) * pull
        store(window2, i, limit)
        x, y, z = load(table, (VX, i)), load(table, (VY, i)), load(table, (VZ, i))
        present = leading(count - i)
        even = splat(0.0)  # two sums, so that an addition need not wait for the one before
        odd = splat(0.0)
        for j in range(unsigned(i)):  # a pair with an earlier body counts for both
            speed2 = length2(x - table[VX, j], y - table[VY, j], z - table[VZ, j])
            even, odd = odd, even + if_below(speed2, limit, 1.0)
            later[j] += count_lanes(below(speed2, window2[j]) & present)
        for k in range(i, min(i + WIDTH, count)):
            speed2 = length2(x - table[VX, k], y - table[VY, k], z - table[VZ, k])
            even += if_below(speed2, limit, 1.0)
            later[k] = 0
        store(company, i, even + odd)
    for k in range(count):
        company[k] += later[k]
    store(company, count, 0.0)


@helper
def _most_company(company: np.ndarray, count: int) -> int:
    """The first body with the most company, or -1 if that is under `LEAST_COMPANY`."""
    most = splat(LEAST_COMPANY)
    for i in range(0, count, WIDTH):
        most = larger(most, load(company, i))
    for i in range(0, count, WIDTH):
        hits = below(greatest(most) - 0.5, load(company, i))
        if hits:
            return i + first_lane(hits)
    return -1


@helper
def _prefer_dark(role: np.ndarray, rows: np.ndarray, company: np.ndarray) -> None:
    """Zero the `company` of the particles in `rows` that are not dark matter.

    A cold disc of stars would take every seed from a dark satellite that crosses it.
    """
    for k in range(len(rows)):
        if role[index(rows[k])] != DARK:
            company[k] = 0


@kernel
def _find_seeds(
    space: Space, nodes: np.ndarray, is_knot: np.ndarray, cores: Cores, members: np.ndarray
) -> None:
    """Seek cores from the particles of each patch that have the most company.

    Each patch has `PER_PATCH` rows of `cores` and `members`, which are filled in for what is found.

    - `nodes` (patches,) int64: the patches, as nodes of the batch's tree.
    - `is_knot` (patches,) bool: which of them are from `_knots`.
    - `members` (patches * PER_PATCH, CORE) int32: -1 on entry, and still -1 where no core is found.
    """
    bodies = space.bodies
    tree = space.tree
    room = np.empty(ROOM, np.int32)
    own = np.empty(PATCH, np.int32)
    window2 = np.empty(PATCH + WIDTH, np.float32)
    company = np.empty(PATCH + WIDTH, np.float32)
    later = np.empty(PATCH, np.int32)
    for p in range(len(nodes)):
        count = wide(0)
        for row in range(tree.node[nodes[p], FIRST], tree.node[nodes[p], STOP]):
            own[count] = row
            count += (space.role[index(row)] != GAS) & (space.role[index(row)] != CELL)
        if count < LEAST_COMPANY:
            continue
        table = copy_of(bodies, own[:count], len(bodies), None).table
        box = tree.box[nodes[p]]
        # The squared radius of a sphere with about the volume of the patch's box.
        radius2 = 0.1 * distance2(tree.box, nodes[p], box[3], box[4], box[5])
        _count_company(table, count, radius2, window2, company, later)
        for c in range(p * PER_PATCH, (p + 1) * PER_PATCH):
            if c % PER_PATCH == PER_PATCH - 1:
                _prefer_dark(space.role, own[:count], company)
            best = _most_company(company, count)
            if best < 0:
                break
            centre = position(table, best)
            frame = velocity(table, best)
            size = max(np.sqrt(radius2), table[SOFT, best])
            for axis in range(3):
                cores.centre[c, axis] = centre[axis]
                cores.velocity[c, axis] = frame[axis]
            cores.rate2[c] = window2[best] / size**2
            taken = ball(centre, frame, cores.rate2[c], np.sqrt(APART) * size)
            for i in range(0, count, WIDTH):
                store(company, i, masked(~are_inside(table, i, taken), load(company, i)))

            window = near_and_slow(centre, frame, size, 9.0 * window2[best])
            rows = within(space, cores.root[c], window, room)
            if is_knot[p] and 2 * len(rows) <= CORE:
                window = near_and_slow(centre, frame, KNOT_REACH * size, 9.0 * window2[best])
                rows = within(space, cores.root[c], window, room)
            stride = len(rows) // ROOM + 1
            for k in range(len(rows) // stride if stride > 1 else 0):
                rows[k] = rows[k * stride]
            found = settle(bodies, rows[: len(rows) // stride], cores, c)
            if 2 * len(found) > CORE and is_cold(cores, c):
                for k in range(CORE):
                    members[c, k] = found[k % len(found)]


def patches(batch: Batch) -> np.ndarray:
    """The nodes of the batch's tree that are searched for seeds.

    Where several patches lie together within half a softening, only one is kept. No search is
    narrower than a softening, so a search from any of them would go through all the others.
    """
    tree = batch.tree
    nodes = cut(tree, PATCH, np.inf, -1.0)
    first = tree.node[nodes, FIRST]
    low = tree.box[nodes, :3]
    high = tree.box[nodes, 3:]
    cell = np.ldexp(0.25, np.frexp(batch.bodies[SOFT, first])[1])  # the same for like softenings
    is_kept = (high - low).max(axis=1) >= cell
    narrow = np.flatnonzero(~is_kept)
    if len(narrow):
        places = np.column_stack([batch.family_of(first), cell, low // cell[:, None]])[narrow]
        is_kept[narrow[np.unique(places, axis=0, return_index=True)[1]]] = True
    return nodes[is_kept]


def _spacings(tree: Tree, nodes: np.ndarray) -> np.ndarray:
    """A measure of the distance between neighbours in each of some nodes."""
    sides = tree.box[nodes, 3:] - tree.box[nodes, :3]
    count = tree.node[nodes, STOP] - tree.node[nodes, FIRST]
    return np.sqrt(np.einsum("ij,ij->i", sides, sides)) / np.cbrt(count)


def _knots(tree: Tree, nodes: np.ndarray, team: Team) -> np.ndarray:
    """The tightest leaf of each patch in `nodes`, if that leaf is far tighter than its patch.

    A compact clump moves too fast within itself to have company at the speeds of its patch.
    """
    leaves = np.flatnonzero(tree.node[:, SIZE] == 1)
    leaves = leaves[tree.node[leaves, STOP] - tree.node[leaves, FIRST] >= LEAST_KNOT]
    patch = np.searchsorted(nodes, leaves, "right") - 1
    spacing = team.fill(len(leaves), float, lambda a, b: _spacings(tree, leaves[a:b]))
    is_inside = (patch >= 0) & (tree.node[leaves, FIRST] < tree.node[nodes[patch], STOP])
    tight = np.flatnonzero(is_inside & (TIGHTER * spacing < _spacings(tree, nodes)[patch]))
    return leaves[tight[first_of_each(patch[tight], spacing[tight])]]


def find_seeds(batch: Batch) -> Seeds:
    """Find the cold clumps of a batch, densest first. Many lie in the cores of known halos."""
    tree = batch.tree
    nodes = patches(batch)
    knots = _knots(tree, nodes, batch.team)
    is_knot = np.repeat([False, True], [len(nodes), len(knots)])
    nodes = np.concatenate([nodes, knots])
    family = batch.family_of(tree.node[nodes, FIRST]).repeat(PER_PATCH)
    cores = Cores.at(np.empty((len(family), 3)), np.empty((len(family), 3)), tree.roots[family])
    rows = np.full((len(family), CORE), -1, np.int32)

    def search(a: int, b: int) -> None:
        span = slice(a * PER_PATCH, b * PER_PATCH)
        _find_seeds(batch.space, nodes[a:b], is_knot[a:b], cores.take(span), rows[span])

    batch.team.spans(search, len(nodes), 128)
    kept = np.flatnonzero(rows[:, 0] >= 0)
    names = np.sort(rows[kept], axis=1).view(f"V{rows.itemsize * CORE}").ravel()
    kept = kept[np.sort(np.unique(names, return_index=True)[1])]  # many starts reach one core
    volume = cores.radius[kept] ** 4 * cores.rate2[kept]  # in phase space, to the power of 2/3
    return Seeds(cores, rows, family).take(kept[np.argsort(volume, kind="stable")])
