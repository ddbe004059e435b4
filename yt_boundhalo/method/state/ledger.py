"""Counts and lists of each group's particles, which are updated from the particles that moved.

Stages change owners freely. The ledger keeps the owners as it last saw them, because comparing
those with the present owners is quicker than counting anew.
"""

import sys
from typing import NamedTuple

import numpy as np

from ...base.particles import Role
from ...kernels.jit import bare_kernel, index, unsigned, wide
from ...kernels.labels import BLOCK, list_counted_rows
from ...kernels.team import SPAN
from .batch import Batch

CELL = int(Role.CELL)
# The columns of a group's tally: how many rows it owns, how many of those are not cells, and their
# mass in units of QUANTUM.
ROWS, NUMBER, QUANTA = range(3)
# Masses are summed as integers, so that no sum depends on the order of the moves.
QUANTUM = 2.0**-24
# The particles are cut into at most this many spans for the threads. Each span has a tally for
# every group.
MOST_SPANS = 64
# What `sys.getrefcount` gives if only the ledger holds an array: the attribute, and the argument.
UNSHARED = 2


class Census(NamedTuple):
    """The number and mass of each group's own particles. Cells add to the mass alone."""

    number: np.ndarray
    mass: np.ndarray


@bare_kernel
def _follow_moves(
    owner: np.ndarray, seen: np.ndarray, mass: np.ndarray, role: np.ndarray, tally: np.ndarray
) -> int:
    """Bring the tallies up to date with who owns each particle, and count the moves.

    - `owner` (n,) int32: each particle's present group, or -1.
    - `seen` (n,) int32: its group when it was last counted. Changed in place.
    - `mass` (n,) float32: in a batch's units.
    - `role` (n,) uint8.
    - `tally` (groups + 1, 3) int64: a group's row is its number plus 1. Changed in place.
    """
    moves = 0
    for first in range(0, len(owner), BLOCK):
        differing = np.int32(first + BLOCK > len(owner))
        if not differing:
            for k in range(BLOCK):
                row = unsigned(first + k)
                differing = np.int32(differing | owner[row] ^ seen[row])
        for i in range(first, min(first + BLOCK, len(owner)) if differing else first):
            old = index(seen[index(i)] + 1)
            new = index(owner[index(i)] + 1)
            if old != new:
                quanta = wide(mass[index(i)] / QUANTUM) or 1
                is_particle = role[index(i)] != CELL
                for group, sign in ((old, -1), (new, 1)):
                    if group:
                        tally[group, ROWS] += sign
                        tally[group, NUMBER] += sign * is_particle
                        tally[group, QUANTA] += sign * quanta
                seen[index(i)] = new - 1
                moves += 1
    return moves


@bare_kernel
def _relabel(owner: np.ndarray, seen: np.ndarray, new: np.ndarray) -> None:
    """Set both `owner` and `seen` to ``new[owner + 1]``.

    - `owner` (n,) int32: like `seen`, changed in place.
    - `new` (groups + 1,) int32.
    """
    for i in range(len(owner)):
        owner[i] = seen[i] = new[index(owner[i] + 1)]


@bare_kernel
def _merge_tallies(old: np.ndarray, new: np.ndarray, out: np.ndarray) -> None:
    """Add each group's tallies to those of the group that gets its particles.

    - `old` (spans, old groups + 1, 3) int64.
    - `new` (old groups + 1,) int32: as for `_relabel`.
    - `out` (spans, groups + 1, 3) int64: changed in place.
    """
    for span in range(len(old)):
        for row in range(len(new)):
            for column in range(3):
                out[span, new[row] + 1, column] += old[span, row, column]


class Ledger:
    """The counts and member lists of one batch's groups, which `Groups` keeps and calls.

    Each method first catches up with the particles that have moved.

    Parameters
    ----------
    owner
        Each particle's group in int32, or -1. It is kept, and not copied.
    """

    def __init__(self, batch: Batch, owner: np.ndarray) -> None:
        self._owner = owner
        self._is_lent = True  # whether anybody could have written to it since the last update
        self._mass = batch.mass
        self._role = batch.role
        self._team = batch.team
        self._seen = np.full(len(batch.rows), -1, np.int32)
        self._span = max(SPAN, len(batch.rows) // MOST_SPANS + 1)
        self._tally = np.zeros((len(batch.rows) // self._span + 1, 1, 3), np.int64)
        self._listed: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    @property
    def owner(self) -> np.ndarray:
        """Each particle's group, or -1. To move particles, write to this array."""
        self._is_lent = True
        return self._owner

    def _update(self, groups: int) -> None:
        if (new := groups + 1 - self._tally.shape[1]) > 0:
            self._tally = np.hstack([self._tally, np.zeros((len(self._tally), new, 3), np.int64)])
        if self._is_lent:
            self._follow()
            # Whoever still holds the array, or a view of it, may yet write to it.
            self._is_lent = sys.getrefcount(self._owner) > UNSHARED

    def _follow(self) -> None:
        owner = self._owner

        def follow(a: int, b: int) -> int:
            tally = self._tally[a // self._span]
            return _follow_moves(
                owner[a:b], self._seen[a:b], self._mass[a:b], self._role[a:b], tally
            )

        if sum(self._team.spans(follow, len(owner), self._span)):
            self._listed = None

    def census(self, groups: int) -> Census:
        """Count and weigh every group's own particles.

        Parameters
        ----------
        groups
            How many groups there are.
        """
        self._update(groups)
        tally = np.add.reduce(self._tally)[1:]
        return Census(tally[:, NUMBER].copy(), tally[:, QUANTA] * QUANTUM)

    def rows(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """List the particles by group. The lists are kept for the next call, so do not change them.

        Parameters
        ----------
        place
            For each group, its position in the order in which the groups are to be listed.

        Returns
        -------
        rows
            The particles that have an owner, group after group, and rising within each group.
        offsets
            Where the group at each position starts in `rows`.
        """
        self._update(len(place))
        if self._listed is None or not np.array_equal(self._listed[0], place):
            self._listed = None  # frees the old list first
            count = self._tally[..., ROWS]
            listed = list_counted_rows(self._owner, place, count, self._span, self._team)
            self._listed = place, *listed
        return self._listed[1:]

    def renumber(self, new: np.ndarray, groups: int) -> None:
        """Give the groups new numbers, in the ledger and in `owner`.

        Parameters
        ----------
        new
            For each old group, the new number of the group that gets its particles, or -1 to free
            them. Several old groups may have the same new number.
        groups
            How many groups are left.
        """
        self._update(len(new))
        owner = self._owner
        shifted = np.append(np.int32(-1), new)
        self._team.spans(
            lambda a, b: _relabel(owner[a:b], self._seen[a:b], shifted), len(owner), SPAN
        )
        tally = np.zeros((len(self._tally), groups + 1, 3), np.int64)
        _merge_tallies(self._tally, shifted, tally)
        self._tally = tally
        self._listed = None
