"""Ranks on one machine, which need no MPI.

They talk at *meetings*: each rank leaves a value, waits for the other ranks, and reads all values.
"""

import abc
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .world import World

T = TypeVar("T")


class LocalWorld(World, abc.ABC):
    """One of `size` ranks that one call of the finder has started."""

    def __init__(self, rank: int, size: int) -> None:
        super().__init__()
        self.rank, self.size = rank, size

    @abc.abstractmethod
    def _meet(self, value: T) -> list[T]:
        """Wait for all ranks, and return the value that each has brought."""

    def _agree(self, error: BaseException | None) -> None:
        """Do nothing. If a rank fails, the code that started the ranks stops them all."""

    def everyone(self, value: T) -> list[T]:
        """Each rank's value, in order of rank, on every rank."""
        return list(self._meet(value))

    def total(self, counts: ArrayLike) -> Any:
        """The sum over ranks of an integer, or of an array of integers."""
        whole = np.sum(self._meet(np.array(counts, np.int64)), axis=0)
        return whole if whole.ndim else int(whole)

    def deal(self, values: list[T]) -> list[T]:
        """Send ``values[r]`` to rank r, and return what each rank sent here."""
        return [theirs[self.rank] for theirs in self._meet(values)]
