"""Tables that are spread over the ranks: send their rows, look them up and put them in order.

An *address* names a row on any rank, as the int64 ``rank << 32 | row``. Every rank must make the
same calls in the same order, even if it has no rows.
"""

from collections.abc import Sequence

import numpy as np

from ..kernels.labels import rows_by_label
from ..kernels.sorting import offsets_of
from .world import World

SAMPLES = 32  # keys for each rank that are sampled to share out a sort: shares vary by a fifth


class AllToAll:
    """Sends each row of a table to a chosen rank, a column at a time, and brings back answers.

    Parameters
    ----------
    destination
        (n,): a rank for each row of this rank's table, or -1 for a row that goes nowhere.
    """

    def __init__(self, destination: np.ndarray, world: World) -> None:
        self._world = world
        self._count = len(destination)
        rows, offsets = rows_by_label(np.ascontiguousarray(destination, np.int32), world.size)
        self._rows = world.keep(rows)
        del rows, destination
        self._sent = np.diff(offsets)
        self._received = np.array(world.deal(self._sent.tolist()))

    def send(self, column: np.ndarray) -> np.ndarray:
        """Send one column of the table, and return the values that arrive here, by sender."""
        return self._world.exchange(column, self._sent, self._received, self._rows)

    def senders(self) -> np.ndarray:
        """The rank that each row came from, in the order of `send`'s result."""
        return np.arange(self._world.size).repeat(self._received)

    def reply(self, answers: np.ndarray, missing: float = -1) -> np.ndarray:
        """Send answers back to the senders, and return an answer for each of this rank's rows.

        Parameters
        ----------
        answers
            An answer for each row that this rank received, in the order of `send`'s result.
        missing
            The answer for a row that went nowhere.
        """
        answers = self._world.exchange(answers, self._received, self._sent)
        out = np.full((self._count, *answers.shape[1:]), missing, answers.dtype)
        out[self._rows] = answers
        return self._world.keep(out)


def addresses(count: int, world: World) -> np.ndarray:
    """The addresses, ``rank << 32 | row``, of this rank's first `count` rows."""
    return world.rank << 32 | np.arange(count)


def fetch(columns: Sequence[np.ndarray], address: np.ndarray, world: World) -> list[np.ndarray]:
    """Look up rows of a table that is spread over the ranks. Returns an array for each column.

    Parameters
    ----------
    columns
        This rank's part of each column that is wanted.
    address
        (n,) int64: the rows that this rank wants, on any rank. An address of -1 gets the value -1.
    """
    post = AllToAll(address >> 32, world)
    rows = post.send(address & 0xFFFFFFFF)
    return [post.reply(column[rows]) for column in columns]


def ends_of(pointer: np.ndarray, world: World) -> np.ndarray:
    """Follow chains of pointers across the ranks, and return the address at which each ends.

    Parameters
    ----------
    pointer
        (n,) int64: the address that each of this rank's rows points to. An end points to itself.
    """
    while True:
        (jumped,) = fetch([pointer], pointer, world)
        if world.total(int((jumped != pointer).sum())) == 0:
            return pointer
        pointer = jumped


def components(count: int, pairs: np.ndarray, world: World) -> np.ndarray:
    """Find the connected parts of a graph whose vertices are the rows of all ranks.

    Parameters
    ----------
    count
        How many rows this rank has.
    pairs
        (edges, 2) int64: the edges that this rank knows of, as addresses on any rank.

    Returns
    -------
    head
        (count,) int64: for each of this rank's rows, the lowest address that it is connected to.
    """
    head = addresses(count, world)
    while True:
        heads = np.sort(fetch([head], pairs.ravel(), world)[0].reshape(-1, 2), axis=1)
        pairs = heads[heads[:, 0] != heads[:, 1]]
        if world.total(len(pairs)) == 0:
            return head
        post = AllToAll(pairs[:, 1] >> 32, world)
        np.minimum.at(head, post.send(pairs[:, 1] & 0xFFFFFFFF), post.send(pairs[:, 0]))
        head = ends_of(head, world)


def starts(count: int, world: World) -> np.ndarray:
    """The offsets, (ranks + 1,), of all ranks' rows end to end. This rank has `count` rows."""
    return offsets_of(np.array(world.everyone(count)))


def places(keys: Sequence[np.ndarray], world: World, sizes: np.ndarray | None = None) -> np.ndarray:
    """The place that each of this rank's rows would have if the rows of all ranks were sorted.

    Parameters
    ----------
    keys
        Columns, (n,) each. Rows are sorted by the first key, then by the next, and so on. Ties keep
        the order of the ranks and their rows.
    sizes
        (n,): how many consecutive places each row takes. The result is then the first of a row's
        places. If it is None, each row takes a single place.
    """
    post = AllToAll(_sorting_rank(keys, world), world)
    order = np.lexsort([post.send(key) for key in keys][::-1])
    taken = offsets_of(np.ones(len(order), np.int64) if sizes is None else post.send(sizes)[order])
    place = np.empty(len(order), np.int64)
    place[order] = starts(int(taken[-1]), world)[world.rank] + taken[:-1]
    return post.reply(place)


def _sorting_rank(keys: Sequence[np.ndarray], world: World) -> np.ndarray:
    """The rank that is to sort each row. Each rank gets a range of keys, chosen from a sample."""
    count = len(keys[0])
    if world.size == 1:
        return np.zeros(count, np.int32)
    stride = world.total(count) // (SAMPLES * world.size) + 1
    picks = np.lexsort(keys[::-1])[world.rank * stride // world.size :: stride]
    sample = [world.joined(key[picks]) for key in keys]
    order = np.lexsort(sample[::-1])
    cuts = order[np.arange(1, world.size) * len(order) // world.size] if len(order) else order
    both = np.lexsort([np.concatenate([s[cuts], key]) for s, key in zip(sample, keys)][::-1])
    rank = np.empty(len(both), np.int32)
    rank[both] = np.cumsum(both < len(cuts))
    return rank[len(cuts) :]
