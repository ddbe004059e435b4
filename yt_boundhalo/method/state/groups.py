"""The state that the stages change: who owns each particle, and who is each group's mother."""

import dataclasses
import enum
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import bare_kernel, either_way, helper, index, kernel
from ...kernels.sorting import follow
from ...kernels.table import MASS, VX, VY, VZ
from .batch import TASK, Batch, Space
from .ledger import Census, Ledger


class Status(enum.IntEnum):
    """How far a group has come. Only hosts go beyond ADMITTED."""

    CANDIDATE = 0  # `admit` is testing it
    ADMITTED = 1
    BOUND = 2  # what is unbound from it has left
    CUT = 3  # at its virial radius


class Members(NamedTuple):
    """Particles by group, depth first: a group's own are followed by its descendants'."""

    rows: np.ndarray
    first: np.ndarray
    own_stop: np.ndarray
    stop: np.ndarray

    def sizes(self, which: Any) -> np.ndarray:
        """How many particles some groups have, with their descendants."""
        return self.stop[which] - self.first[which]

    def own_sizes(self, which: Any) -> np.ndarray:
        """How many particles some groups have of their own."""
        return self.own_stop[which] - self.first[which]


class State(NamedTuple):
    """The arrays of `Groups` that kernels use, and the members as they were on entry."""

    members: Members
    owner: np.ndarray
    family: np.ndarray
    parent: np.ndarray
    centre: np.ndarray
    velocity: np.ndarray
    central: np.ndarray


@either_way
def rows_of(members: Members, group: int) -> np.ndarray:
    """The particles of a group and its descendants."""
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
    """The top of each node's tree."""
    return follow(np.where(parent < 0, np.arange(len(parent)), parent))


def _column(fill: float, dtype: type, *width: int) -> Any:
    """A column of `Groups`, and the value that a new group starts with."""
    empty: np.ndarray = np.empty((0, *width), dtype)
    return field(default_factory=empty.copy, metadata={"fill": fill})


@dataclass
class Groups:
    """Flat arrays over the groups of a batch. -1 stands for no group."""

    owner: np.ndarray  # per particle
    ledger: Ledger
    family: np.ndarray = _column(0, np.int64)
    centre: np.ndarray = _column(0, float, 3)
    central: np.ndarray = _column(0, np.int64)  # the row of the particle at `centre`, once unbound
    parent: np.ndarray = _column(-1, np.int32)
    velocity: np.ndarray = _column(0, float, 3)  # of the rest frame, Hubble flow included
    status: np.ndarray = _column(Status.ADMITTED, np.int8)
    cut_radius: np.ndarray = _column(0, float)  # of a CUT host, if there is a virial density
    cut_from: np.ndarray = _column(-1, np.int32)  # the host that a companion was cut from
    forebear: np.ndarray = _column(-1, np.int32)  # the halo of `Past` that it continues
    is_stunted: np.ndarray = _column(False, np.bool_)  # by the limit on a tracked subhalo's gain

    @classmethod
    def none(cls, batch: Batch) -> "Groups":
        """No group, and every particle free."""
        return cls(np.full(len(batch.rows), -1, np.int32), Ledger(batch))

    def __len__(self) -> int:
        return len(self.family)

    def _columns(self) -> list[dataclasses.Field[Any]]:
        return [column for column in dataclasses.fields(self) if "fill" in column.metadata]

    def append(self, count: int, **columns: Any) -> np.ndarray:
        """Add groups that own nothing, and return their numbers."""
        for column in self._columns():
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
        rows, offsets = self.ledger.rows(self.owner, place)
        return Members(rows, offsets[place], offsets[place + 1], offsets[place + size])

    def census(self) -> Census:
        """Count and weigh each group's own particles."""
        return self.ledger.census(self.owner, len(self))

    def depth(self) -> np.ndarray:
        """0 for a host, 1 for its daughters, and so on."""
        return depth_first(self.parent)[2]

    def generations(self) -> Iterator[np.ndarray]:
        """The subhalos by depth, deepest first. Those of one depth share no particle."""
        depth = self.depth()
        for level in range(depth.max(initial=0), 0, -1):
            yield np.flatnonzero(depth == level)

    def with_status(self, status: Status) -> np.ndarray:
        """The hosts that have come just so far."""
        return np.flatnonzero((self.parent < 0) & (self.status == status))

    def hosts(self) -> np.ndarray:
        """The groups without a mother."""
        return np.flatnonzero(self.parent < 0)

    def subhalos(self) -> np.ndarray:
        """The groups with a mother."""
        return np.flatnonzero(self.parent >= 0)

    def dissolve(self, gone: np.ndarray) -> None:
        """Hand the particles and daughters of the masked groups to their mothers, and renumber."""
        if not gone.any():
            return
        n = len(self)
        kept = np.flatnonzero(~gone)
        heir = follow(np.append(np.where(gone, self.parent % (n + 1), np.arange(n)), n))
        number = np.full(n + 1, -1, np.int32)
        number[kept] = np.arange(len(kept))
        self.ledger.renumber(self.owner, number[heir[:-1]], len(kept))
        self.parent = number[heir[self.parent]]
        self.cut_from = number[self.cut_from]
        for column in self._columns():
            setattr(self, column.name, getattr(self, column.name)[kept])

    def dissolve_small(self, minimum: int) -> None:
        """Dissolve subhalos with under `minimum` particles, youngest first.

        What a daughter hands up can save its mother.
        """
        count = self.census().number
        gone = np.zeros(len(self), np.bool_)
        for generation in self.generations():
            small = generation[count[generation] < minimum]
            gone[small] = True
            np.add.at(count, self.parent[small], count[small])
        self.dissolve(gone)


class Bulk(NamedTuple):
    """The mass and motion of some groups, descendants included."""

    mass: np.ndarray
    centre: np.ndarray  # of mass
    velocity: np.ndarray

    @classmethod
    def empty(cls, count: int) -> "Bulk":
        """Room for so many groups."""
        return cls(np.empty(count), np.empty((count, 3)), np.empty((count, 3)))


@helper
def add_up(space: Space, rows: np.ndarray, out: Bulk, k: int) -> None:
    """Fill in row `k` of `out` for some particles. None are at rest on the origin."""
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
    """Weigh some groups."""
    which = which.astype(np.int64)
    out = Bulk.empty(len(which))
    batch.team.share(
        lambda a, b: _add_up_each(batch.space, members, which[a:b], a, out),
        members.sizes(which),
        16 * TASK,
    )
    return out
