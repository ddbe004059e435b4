"""The state that the stages change: who owns each particle, and who is each group's mother."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..kernels.gravity import MASS
from ..kernels.jit import bare_kernel, kernel
from ..kernels.sorting import follow, group_rows
from ..particles import Role
from .batch import TASK, VX, Batch

CELL = int(Role.CELL)


class Members(NamedTuple):
    """Particles by group, depth first: a group's own are followed by its descendants'."""

    rows: np.ndarray
    first: np.ndarray
    own_stop: np.ndarray
    stop: np.ndarray


@kernel
def depth_first(parent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node's place in a depth-first order, the size of its subtree, and its depth.

    Sisters keep their order.
    """
    n = len(parent)
    size, depth, place = np.ones(n, np.int32), np.zeros(n, np.int32), np.empty(n, np.int32)
    for g in range(n):
        above = parent[g]
        while above >= 0:
            size[above] += 1
            depth[g] += 1
            above = parent[above]
            if depth[g] > n:
                raise AssertionError("the family tree has a cycle")
    taken, step = np.zeros(n + 1, np.int32), np.empty(n, np.int32)
    for g in range(n):
        step[g] = taken[parent[g]] + (parent[g] >= 0)
        taken[parent[g]] += size[g]
    for g in range(n):
        place[g], above = 0, g
        while above >= 0:
            place[g] += step[above]
            above = parent[above]
    return place, size, depth


def roots_of(parent: np.ndarray) -> np.ndarray:
    """The top of each node's tree."""
    return follow(np.where(parent < 0, np.arange(len(parent)), parent))


@bare_kernel
def _relabel(owner: np.ndarray, new: np.ndarray) -> None:
    for i in range(len(owner)):
        if owner[i] >= 0:
            owner[i] = new[owner[i]]


@dataclass
class Groups:
    """Flat arrays over the groups of a batch. -1 stands for no group."""

    owner: np.ndarray  # per particle
    family: np.ndarray
    centre: np.ndarray
    core: np.ndarray = field(init=False)  # the particle at `centre`, once the group is unbound
    parent: np.ndarray = field(init=False)
    velocity: np.ndarray = field(init=False)  # of the rest frame, Hubble flow included
    cut_radius: np.ndarray = field(init=False)  # see `virial_cut`
    cut_from: np.ndarray = field(init=False)  # the host that a companion was cut from

    _COLUMNS = ("family", "centre", "core", "parent", "velocity", "cut_radius", "cut_from")

    def __post_init__(self) -> None:
        self.core = np.zeros(len(self), np.int64)
        self.parent = np.full(len(self), -1, np.int32)
        self.velocity = np.zeros((len(self), 3))
        self.cut_radius = np.full(len(self), np.nan)
        self.cut_from = np.full(len(self), -1, np.int32)

    def __len__(self) -> int:
        return len(self.family)

    def extend(self, other: "Groups") -> None:
        """Append the groups of `other`."""
        for name in self._COLUMNS:
            setattr(self, name, np.concatenate([getattr(self, name), getattr(other, name)]))

    def members(self) -> Members:
        """The particles of each group."""
        place, size, _ = depth_first(self.parent)
        rows, offsets = group_rows(self.owner, place)
        return Members(rows, offsets[place], offsets[place + 1], offsets[place + size])

    def depth(self) -> np.ndarray:
        """0 for a host, 1 for her daughters, and so on."""
        return depth_first(self.parent)[2]

    def generations(self) -> Iterator[np.ndarray]:
        """The subhalos by depth, deepest first. Those of one depth share no particle."""
        depth = self.depth()
        for level in range(depth.max(initial=0), 0, -1):
            yield np.flatnonzero(depth == level)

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
        n, kept = len(self), np.flatnonzero(~gone)
        heir = follow(np.append(np.where(gone, self.parent % (n + 1), np.arange(n)), n))
        number = np.full(n + 1, -1, np.int32)
        number[kept] = np.arange(len(kept))
        _relabel(self.owner, number[heir])
        self.parent, self.cut_from = number[heir[self.parent]], number[self.cut_from]
        for name in self._COLUMNS:
            setattr(self, name, getattr(self, name)[kept])

    def dissolve_small(self, batch: Batch, minimum: int) -> None:
        """Dissolve subhalos with under `minimum` particles, youngest first.

        What a daughter hands up can save her mother.
        """
        count, gone = census(batch, self)[0], np.zeros(len(self), np.bool_)
        for generation in self.generations():
            small = generation[count[generation] < minimum]
            gone[small] = True
            np.add.at(count, self.parent[small], count[small])
        self.dissolve(gone)


@bare_kernel
def _tally(owner: np.ndarray, mass: np.ndarray, role: np.ndarray, out: np.ndarray) -> None:
    count, total = 0, 0.0
    for i in range(len(owner)):  # neighbours mostly share an owner, so sum each run in registers
        count, total = count + (role[i] != CELL), total + mass[i]
        if i + 1 == len(owner) or owner[i + 1] != owner[i]:
            out[owner[i], 0] += count
            out[owner[i], 1] += total
            count, total = 0, 0.0


def census(batch: Batch, groups: Groups) -> tuple[np.ndarray, np.ndarray]:
    """The number and mass of each group's own particles. Cells add to the mass alone."""
    out = np.zeros((len(groups) + 1, 2))
    _tally(groups.owner, batch.mass, batch.role, out)
    return out[:-1, 0].astype(np.int64), out[:-1, 1].copy()


@bare_kernel
def _bulk(bodies: np.ndarray, members: Members, which: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(which)):
        for row in members.rows[members.first[which[k]] : members.stop[which[k]]]:
            out[k, 0] += bodies[row, MASS]
            for axis in range(3):
                out[k, 1 + axis] += bodies[row, MASS] * bodies[row, axis]
                out[k, 4 + axis] += bodies[row, MASS] * bodies[row, VX + axis]


def bulk(
    batch: Batch, members: Members, which: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mass, centre of mass and mean velocity of some groups, descendants included."""
    out, which = np.zeros((len(which), 7)), which.astype(np.int64)
    batch.team.share(
        lambda a, b: _bulk(batch.bodies, members, which[a:b], out[a:b]),
        (members.stop - members.first)[which],
        8 * TASK,
    )
    mass = out[:, :1]
    mean = np.divide(out[:, 1:], mass, out=np.zeros((len(which), 6)), where=mass > 0)
    return mass[:, 0].copy(), mean[:, :3], mean[:, 3:]
