"""Ranks that take turns in one process, for a snapshot that is larger than the memory.

Each rank is a thread, and only one runs at a time: from one meeting to the next, in order of rank.
What a rank holds for each particle lies in scratch files, and is in memory only during its turn.
So whatever is held across a meeting must go through `World.keep`, or all ranks hold it at once.
"""

import mmap
import threading
import time
import traceback
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..base.garbage import give_back_memory
from ..base.log import QUIET_SECONDS, speaking, tell
from ..base.particles import Particles, is_constant
from ..kernels.sorting import offsets_of
from ..kernels.team import Team
from .local import AbandonedError, LocalWorld
from .scratch import LEAST_KEPT, Pile, is_mapped, many_open_files

T = TypeVar("T")
LONG_TURN = 0.01  # seconds. A shorter turn has freed too little memory to be worth giving back
STRETCH = 1 << 18  # rows that are copied at a time


class RoundTable:
    """What the ranks share. Without a `folder` for scratch, all stays in memory."""

    def __init__(self, size: int, folder: Path | None) -> None:
        self.size, self.folder = size, folder
        self.turns = [threading.Semaphore(0) for _ in range(size)]
        self.errors: list[BaseException] = []
        # Two of each, since the first ranks are at the next meeting before the last have left this.
        self.values: list[list[Any]] = [[None] * size, [None] * size]
        self.piles: list[list[Pile | None]] = [[None] * size, [None] * size]
        self.last_report = time.monotonic()

    def abandon(self, error: BaseException) -> None:
        """Note an error. Each rank then ends at its next turn."""
        self.errors.append(error)


class Turns(LocalWorld):
    """One of the ranks."""

    def __init__(self, rank: int, table: RoundTable) -> None:
        super().__init__(rank, table.size)
        self.housemates = table.size
        self._table = table
        self._meetings = 0
        self._maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
        self._particles: Particles | None = None
        self._since = 0.0

    def take_turn(self) -> None:
        """Wait until this rank may run."""
        table = self._table
        table.turns[self.rank].acquire()
        if table.errors:
            raise AbandonedError
        self._since = time.monotonic()
        if self._since > table.last_report + 4 * QUIET_SECONDS:
            table.last_report = self._since
            speaking(True)
            tell(f"working on part {self.rank + 1} of {self.size}")
        speaking(self.is_root)

    def pass_turn(self) -> None:
        """Let the next rank run."""
        self._table.turns[(self.rank + 1) % self.size].release()

    def keep(self, array: np.ndarray) -> np.ndarray:
        """See `World`."""
        is_small = array.nbytes < LEAST_KEPT or is_constant(array)
        if is_small or self._table.folder is None or is_mapped(array):
            return array
        pile = Pile(self._table.folder)
        pile.add(array)
        return pile.as_bytes(self._maps).view(array.dtype).reshape(array.shape)

    def keep_all(self, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """See `World`. They share one file, since a process can have only so many open."""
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
        """See `World`."""
        self._particles = particles

    def _meet(self, value: Any) -> list[Any]:
        values = self._table.values[self._meetings % 2]
        values[self.rank] = value
        self._meetings += 1
        if self._particles is not None:
            self._particles.transform(self.keep)
        if self._table.folder is not None:
            for mapped in self._maps:
                mapped.madvise(mmap.MADV_DONTNEED)
            if time.monotonic() > self._since + LONG_TURN:
                give_back_memory()
        self.pass_turn()
        self.take_turn()
        return values

    def exchange(
        self,
        array: np.ndarray,
        sent: np.ndarray,
        received: np.ndarray | None = None,
        rows: np.ndarray | None = None,
    ) -> np.ndarray:
        """See `World`. Each rank, in its turn, adds to the pile of each that it sends to."""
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


def in_turns(
    size: int,
    folder: Path | None,
    function: Callable[[Any], T],
    kind: Callable[[int, RoundTable], Turns] = Turns,
) -> list[T]:
    """What ``function(world)`` returns on each of `size` ranks, with scratch in a `folder`."""
    table = RoundTable(size, folder)
    results: list[Any] = [None] * size

    def work(world: Turns) -> None:
        try:
            world.take_turn()
            results[world.rank] = function(world)
        except BaseException as error:
            table.abandon(error)
        finally:
            world._particles = None
            world.pass_turn()

    threads = [
        threading.Thread(target=work, args=(kind(k, table),), daemon=True) for k in range(size)
    ]
    with many_open_files():
        try:
            for thread in threads:
                thread.start()
        except RuntimeError as error:  # the system allows no more threads
            table.abandon(error)
        table.turns[0].release()
        for thread in threads:
            while thread.is_alive():
                try:
                    thread.join()
                except KeyboardInterrupt as error:
                    table.abandon(error)
    speaking(True)
    if table.errors:
        for pile in (pile for piles in table.piles for pile in piles if pile):
            pile.discard()
        for each in table.errors:  # their frames hold the arrays, and so the scratch
            traceback.clear_frames(each.__traceback__)
        raise table.errors[0]
    return results
