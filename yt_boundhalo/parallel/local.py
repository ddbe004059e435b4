"""Ranks on one machine, which need no MPI. They meet by each leaving a value for all to see."""

import abc
from typing import Any

import numpy as np

from .world import World


class LocalWorld(World, abc.ABC):
    """One of `size` ranks that one call of the finder has started."""

    def __init__(self, rank: int, size: int) -> None:
        super().__init__()
        self.rank, self.size = rank, size

    @abc.abstractmethod
    def _meet(self, value: Any) -> list[Any]:
        """Wait for all ranks, and return the value that each has brought."""

    def _agree(self, error: BaseException | None) -> None:
        """Nothing need be asked: whoever started the ranks stops them all when one fails."""

    def everyone(self, value: Any) -> list[Any]:
        """See `World`."""
        return list(self._meet(value))

    def total(self, counts: Any) -> Any:
        """See `World`."""
        whole = np.sum(self._meet(np.array(counts, np.int64)), axis=0)
        return whole if whole.ndim else int(whole)

    def deal(self, values: list[Any]) -> list[Any]:
        """See `World`."""
        return [theirs[self.rank] for theirs in self._meet(values)]
