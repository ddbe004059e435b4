"""The state that the stages change: who owns each particle, and who is each group's mother.

A group is named by its *number*, which is its row in the arrays of `Groups`. An argument called
`which` holds such numbers.
"""

import dataclasses
import enum
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.jit import bare_kernel, either_way, helper, index, kernel
from ...kernels.sorting import follow
from ...kernels.table import MASS, VX, VY, VZ
from .batch import TASK, Batch, Space
from .ledger import Census, Ledger


class Status(enum.IntEnum):
    """How far a group has come through the stages. Only hosts go beyond ADMITTED."""

    CANDIDATE = 0  # `admit` is testing it
    ADMITTED = 1  # `admit` has passed it, or it heads its family
    BOUND = 2  # its unbound particles and daughters have left
    CUT = 3  # it has been cut at its virial radius


class Members(NamedTuple):
    """The particles of every group, depth first: a group's own are followed by its descendants'.

    Group g owns ``rows[first[g] : own_stop[g]]``. With its descendants it has
    ``rows[first[g] : stop[g]]``. Cells of gas count as particles here.
    """

    rows: np.ndarray  # rows of the batch, rising within each group's own
    first: np.ndarray
    own_stop: np.ndarray
    stop: np.ndarray

    def sizes(self, which: np.ndarray | slice | int) -> np.ndarray:
        """How many particles some groups have, with their descendants."""
        return self.stop[which] - self.first[which]

    def own_sizes(self, which: np.ndarray | slice | int) -> np.ndarray:
        """How many particles some groups have of their own."""
        return self.own_stop[which] - self.first[which]


class State(NamedTuple):
    """The arrays of `Groups` that kernels use.

    All except `members` are shared with the `Groups`, so a kernel that writes to them changes the
    groups. `members` is as it was when the state was taken, and does not follow a change of owner.
    """

    members: Members
    owner: np.ndarray
    family: np.ndarray
    parent: np.ndarray
    centre: np.ndarray
    velocity: np.ndarray
    central: np.ndarray


@either_way
def rows_of(members: Members, group: int) -> np.ndarray:
    """The batch's rows for a group's particles and its descendants', as a view of `members`."""
    return members.rows[members.first[group] : members.stop[group]]


@kernel
def depth_first(parent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node's place in a depth-first order, the size of its subtree, and its depth.

    Sisters keep their order.

    - `parent` (nodes,) int32: -1 for a root.
    """
    n = len(parent)
    size = np.ones(n, np.int32)
    depth = np.zeros(n, np.int32)
    place = np.empty(n, np.int32)
    for g in range(n):
        above = parent[g]
        while above >= 0:
            size[above] += 1
            depth[g] += 1
            above = parent[above]
            if depth[g] > n:
                raise AssertionError("the family tree has a cycle")
    taken = np.zeros(n + 1, np.int32)
    step = np.empty(n, np.int32)
    for g in range(n):
        step[g] = taken[parent[g]] + (parent[g] >= 0)
        taken[parent[g]] += size[g]
    for g in range(n):
        place[g] = 0
        above = g
        while above >= 0:
            place[g] += step[above]
            above = parent[above]
    return place, size, depth


def roots_of(parent: np.ndarray) -> np.ndarray:
    """The node at the top of each node's tree, given each node's `parent`, which is -1 at a top."""
    return follow(np.where(parent < 0, np.arange(len(parent)), parent))


def _column(fill: float, dtype: type, *width: int) -> Any:
    """Declare a column of `Groups`. A new group's row has the shape `width`, and holds `fill`."""
    empty: np.ndarray = np.empty((0, *width), dtype)
    return field(default_factory=empty.copy, metadata={"fill": fill})


@dataclass
class Groups:
    """The groups of a batch, as flat arrays in its units. -1 stands for no group.

    `owner` has a row for each particle, and the other arrays have a row for each group.
    """

    ledger: Ledger
    family: np.ndarray = _column(0, np.int64)
    centre: np.ndarray = _column(0, float, 3)
    # The row of the particle at `centre`, set by `unbind`.
    central: np.ndarray = _column(0, np.int64)
    parent: np.ndarray = _column(-1, np.int32)  # its mother, or -1 for a host
    velocity: np.ndarray = _column(0, float, 3)  # of the rest frame, Hubble flow included
    status: np.ndarray = _column(Status.ADMITTED, np.int8)
    cut_radius: np.ndarray = _column(0, float)  # of a CUT host, if there is a virial density
    cut_from: np.ndarray = _column(-1, np.int32)  # the host that a companion was cut from
    forebear: np.ndarray = _column(-1, np.int32)  # the row of `Past` whose halo it continues
    # Whether the limit on a tracked subhalo's gain denied it many particles that were in no halo
    # before. See `recapture`.
    is_stunted: np.ndarray = _column(False, np.bool_)

    @classmethod
    def none(cls, batch: Batch) -> "Groups":
        """Start with no groups, and with every particle of the batch free."""
        return cls(Ledger(batch, np.full(len(batch.rows), -1, np.int32)))

    def __len__(self) -> int:
        return len(self.family)

    @property
    def owner(self) -> np.ndarray:
        """Each particle's group, or -1 if the particle is free. Stages write to this array."""
        return self.ledger.owner

    def append(self, count: int, **columns: ArrayLike) -> np.ndarray:
        """Add groups that own nothing, and return their numbers.

        Parameters
        ----------
        count
            How many groups to add.
        **columns
            Their values by the name of the field: one for each group, or one for all. A field that
            is left out gets its default.
        """
        for column in _COLUMNS:
            old = getattr(self, column.name)
            new = np.empty((count, *old.shape[1:]), old.dtype)
            new[:] = columns.get(column.name, column.metadata["fill"])
            setattr(self, column.name, np.concatenate([old, new]))
        return np.arange(len(self) - count, len(self))

    def state(self) -> State:
        """The arrays that kernels use, with the members as they are now."""
        return State(self.members(), *(getattr(self, name) for name in State._fields[1:]))

    def members(self) -> Members:
        """The particles of each group."""
        place, size, _ = depth_first(self.parent)
        rows, offsets = self.ledger.rows(place)
        return Members(rows, offsets[place], offsets[place + 1], offsets[place + size])

    def census(self) -> Census:
        """Count and weigh each group's own particles."""
        return self.ledger.census(len(self))

    def depth(self) -> np.ndarray:
        """0 for a host, 1 for its daughters, and so on."""
        return depth_first(self.parent)[2]

    def generations(self) -> Iterator[np.ndarray]:
        """The subhalos by depth, deepest first. Those of one depth share no particle."""
        depth = self.depth()
        for level in range(depth.max(initial=0), 0, -1):
            yield np.flatnonzero(depth == level)

    def with_status(self, status: Status) -> np.ndarray:
        """The numbers of the hosts that have exactly this status."""
        return np.flatnonzero((self.parent < 0) & (self.status == status))

    def hosts(self) -> np.ndarray:
        """The groups without a mother."""
        return np.flatnonzero(self.parent < 0)

    def subhalos(self) -> np.ndarray:
        """The groups with a mother."""
        return np.flatnonzero(self.parent >= 0)

    def dissolve(self, gone: np.ndarray) -> None:
        """Remove some groups, and renumber the rest in their order.

        The particles and daughters of a removed group go to its nearest ancestor that stays. If
        there is none, the particles become free and the daughters become hosts.

        Parameters
        ----------
        gone
            A boolean mask with an entry for each group, true for the groups to remove.
        """
        if not gone.any():
            return
        n = len(self)
        kept = np.flatnonzero(~gone)
        heir = follow(np.append(np.where(gone, self.parent % (n + 1), np.arange(n)), n))
        number = np.full(n + 1, -1, np.int32)
        number[kept] = np.arange(len(kept))
        self.ledger.renumber(number[heir[:-1]], len(kept))
        self.parent = number[heir[self.parent]]
        self.cut_from = number[self.cut_from]
        for column in _COLUMNS:
            setattr(self, column.name, getattr(self, column.name)[kept])

    def dissolve_small(self, minimum: int) -> None:
        """Dissolve the subhalos that own fewer than `minimum` particles, not counting cells.

        The deepest go first, because the particles that a daughter hands up can save its mother.
        """
        count = self.census().number
        gone = np.zeros(len(self), np.bool_)
        for generation in self.generations():
            small = generation[count[generation] < minimum]
            gone[small] = True
            np.add.at(count, self.parent[small], count[small])
        self.dissolve(gone)


_COLUMNS = [column for column in dataclasses.fields(Groups) if "fill" in column.metadata]


class Bulk(NamedTuple):
    """The mass and motion of some groups, descendants included."""

    mass: np.ndarray  # (groups,)
    centre: np.ndarray  # (groups, 3): the centre of mass
    velocity: np.ndarray  # (groups, 3): of the centre of mass, Hubble flow included

    @classmethod
    def empty(cls, count: int) -> "Bulk":
        """Arrays for `count` groups, which are yet to be filled in."""
        return cls(np.empty(count), np.empty((count, 3)), np.empty((count, 3)))


@helper
def add_up(space: Space, rows: np.ndarray, out: Bulk, k: int) -> None:
    """Find the mass, the centre of mass and the mean velocity of some particles.

    Parameters
    ----------
    rows
        The particles' rows in the batch. If there are none, all the results are 0.
    out, k
        The results are written to row `k` of `out`.
    """
    pos = space.tree.pos
    bodies = space.bodies
    mass = x = y = z = vx = vy = vz = 0.0
    for place in range(len(rows)):
        row = index(rows[place])
        m = np.float64(bodies[MASS, row])
        mass += m
        x, y, z = x + m * pos[row, 0], y + m * pos[row, 1], z + m * pos[row, 2]
        vx, vy, vz = vx + m * bodies[VX, row], vy + m * bodies[VY, row], vz + m * bodies[VZ, row]
    out.mass[k] = mass
    mass = mass or 1.0
    out.centre[k, 0], out.centre[k, 1], out.centre[k, 2] = x / mass, y / mass, z / mass
    out.velocity[k, 0], out.velocity[k, 1], out.velocity[k, 2] = vx / mass, vy / mass, vz / mass


@bare_kernel
def _add_up_each(space: Space, members: Members, which: np.ndarray, first: int, out: Bulk) -> None:
    """`add_up` some groups, into the rows of `out` from `first` on.

    - `which` (n,) int64: the groups.
    """
    for k in range(len(which)):
        add_up(
            space, members.rows[members.first[which[k]] : members.stop[which[k]]], out, first + k
        )


def bulk(batch: Batch, members: Members, which: np.ndarray) -> Bulk:
    """The mass, centre of mass and mean velocity of some groups, with their descendants.

    Parameters
    ----------
    which
        The groups' numbers. The result has a row for each.
    """
    which = which.astype(np.int64)
    out = Bulk.empty(len(which))
    batch.team.share(
        lambda a, b: _add_up_each(batch.space, members, which[a:b], a, out),
        members.sizes(which),
        16 * TASK,
    )
    return out
