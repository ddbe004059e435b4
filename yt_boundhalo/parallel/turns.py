"""Ranks that take turns in one process, for a snapshot that is larger than the memory.

Each rank is a greenlet: a call that can be paused. It runs from one meeting to the next, in order
of rank. Threads could do the same, but the C library would keep freed memory for each of them.

What a rank holds for each particle lies in scratch files, and is in memory only during its turn.
So whatever is held across a meeting must go through `World.keep`, or all ranks hold it at once.
"""

import contextlib
import functools
import mmap
import time
import traceback
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from greenlet import getcurrent, greenlet

from ..base.garbage import give_back_memory
from ..base.log import QUIET_SECONDS, speaking, tell
from ..base.particles import Particles, is_constant
from ..kernels.sorting import offsets_of
from ..kernels.team import Team
from .local import LocalWorld
from .scratch import LEAST_KEPT, Pile, is_mapped, many_open_files
from .world import World

T = TypeVar("T")
LONG_TURN = 0.01  # seconds. A shorter turn has freed too little memory to be worth giving back
STRETCH = 1 << 18  # rows that are copied at a time, so that a whole column is never held twice


class RoundTable:
    """The state that ranks share while they take turns.

    Parameters
    ----------
    size
        The number of ranks.
    folder
        Where scratch files go, or None to keep everything in memory.
    """

    def __init__(self, size: int, folder: Path | None) -> None:
        self.size, self.folder = size, folder
        self.chair = getcurrent()  # the greenlet that gives each rank its turn
        # What each rank brings to a meeting, and the rows that are sent to each rank. There are two
        # sets, since the first ranks reach the next meeting before the last have left the current.
        self.values: list[list[Any]] = [[None] * size, [None] * size]
        self.piles: list[list[Pile | None]] = [[None] * size, [None] * size]
        self.particles: list[Particles | None] = [None] * size  # see `World.look_after`

    def clear(self) -> None:
        """Let go of all scratch."""
        for pile in (pile for piles in self.piles for pile in piles if pile):
            pile.discard()
        self.particles = [None] * self.size
        self.values = [[None] * self.size, [None] * self.size]


class Turns(LocalWorld):
    """The world as one of the ranks that take turns sees it."""

    takes_turns = True

    def __init__(self, rank: int, table: RoundTable) -> None:
        super().__init__(rank, table.size)
        self._table = table
        self._meetings = 0
        self._maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()

    def keep(self, array: np.ndarray) -> np.ndarray:
        """Move an array to a scratch file, unless it is small, constant or already in a file."""
        is_small = array.nbytes < LEAST_KEPT or is_constant(array)
        if is_small or self._table.folder is None or is_mapped(array):
            return array
        pile = Pile(self._table.folder)
        pile.add(array)
        return pile.as_bytes(self._maps).view(array.dtype).reshape(array.shape)

    def keep_all(self, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Move a table's columns to one scratch file, since only so many files can be open."""
        pile = Pile(self._table.folder)
        for column in columns.values():
            pile.add(column)
            pile.add(np.zeros(-column.nbytes % 8, np.uint8))
        whole = pile.as_bytes(self._maps)
        starts = offsets_of(np.array([c.nbytes + -c.nbytes % 8 for c in columns.values()], int))
        return {
            name: whole[start : start + column.nbytes].view(column.dtype).reshape(column.shape)
            for (name, column), start in zip(columns.items(), starts)
        }

    def look_after(self, particles: Particles) -> None:
        """`keep` the columns of some particles at every meeting from now on."""
        self._table.particles[self.rank] = particles

    def _meet(self, value: T) -> list[T]:
        """Leave a value, drop this rank's scratch from memory, and pause until its next turn."""
        values = self._table.values[self._meetings % 2]
        values[self.rank] = value
        self._meetings += 1
        if (particles := self._table.particles[self.rank]) is not None:
            particles.transform(self.keep)
        for mapped in self._maps:
            mapped.madvise(mmap.MADV_DONTNEED)
        self._table.chair.switch()
        return values

    def exchange(
        self,
        array: np.ndarray,
        sent: np.ndarray,
        received: np.ndarray | None = None,
        rows: np.ndarray | None = None,
    ) -> np.ndarray:
        """`World.exchange`. In its turn, a rank adds its rows to the pile of each receiver."""
        piles = self._table.piles[self._meetings % 2]
        edges = offsets_of(sent).tolist()
        for rank in np.flatnonzero(sent).tolist():
            pile = piles[rank] = piles[rank] or Pile(self._table.folder)
            for first in range(edges[rank], edges[rank + 1], STRETCH):
                span = slice(first, min(first + STRETCH, edges[rank + 1]))
                pile.add(array[span] if rows is None else Team().take(array, rows[span]))
        dtype, shape = array.dtype, array.shape[1:]
        del array, rows
        self._meet(None)
        mine, piles[self.rank] = piles[self.rank] or Pile(None), None
        return mine.as_bytes(self._maps).view(dtype).reshape(-1, *shape)


def in_turns(size: int, folder: Path | None, function: Callable[[World], T]) -> list[T]:
    """Call ``function(world)`` on ranks that take turns, and return each rank's result.

    Parameters
    ----------
    size
        The number of ranks.
    folder
        Where scratch files go, or None to keep everything in memory.
    """
    table = RoundTable(size, folder)
    ranks = [greenlet(functools.partial(function, Turns(k, table))) for k in range(size)]
    results: list[Any] = [None] * size
    last_report = time.monotonic()
    try:
        with many_open_files():
            while not all(rank.dead for rank in ranks):
                for k, rank in enumerate(ranks):
                    if (start := time.monotonic()) > last_report + 4 * QUIET_SECONDS:
                        last_report = start
                        speaking(True)
                        tell(f"working on part {k + 1} of {size}")
                    speaking(k == 0)
                    results[k] = results[k] if rank.dead else rank.switch()
                    if folder is not None and time.monotonic() > start + LONG_TURN:
                        give_back_memory()
    except BaseException as error:
        for rank in filter(None, ranks):  # a greenlet is true if it is paused at a meeting
            with contextlib.suppress(Exception):
                rank.throw()
        table.clear()
        traceback.clear_frames(error.__traceback__)  # their arrays would keep scratch files open
        raise
    finally:
        speaking(True)
    return results
