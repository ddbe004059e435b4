"""Tables that are spread over the ranks: send their rows, look them up and put them in order."""

from collections.abc import Sequence

import numpy as np

from ..kernels.sorting import offsets_of, rows_by_label
from .world import World

SAMPLES = 32  # keys from each rank that place the cuts of a sort: shares then vary by a fifth


class AllToAll:
    """Takes each row of a table to a rank, and brings back answers. -1 goes nowhere."""

    def __init__(self, destination: np.ndarray, world: World) -> None:
        self._world = world
        self._count = len(destination)
        rows, offsets = rows_by_label(np.ascontiguousarray(destination, np.int32), world.size)
        self._rows = world.keep(rows)
        del rows, destination
        self._sent = np.diff(offsets)
        self._received = np.array(world.deal(self._sent.tolist()))

    def send(self, column: np.ndarray) -> np.ndarray:
        """The rows that came to this rank, by sender."""
        return self._world.exchange(column, self._sent, self._received, self._rows)

    def senders(self) -> np.ndarray:
        """The rank that each row came from, in the order of `send`'s result."""
        return np.arange(self._world.size).repeat(self._received)

    def reply(self, answers: np.ndarray, missing: float = -1) -> np.ndarray:
        """Return an answer for each row received, and get one for each row of the table."""
        answers = self._world.exchange(answers, self._received, self._sent)
        out = np.full((self._count, *answers.shape[1:]), missing, answers.dtype)
        out[self._rows] = answers
        return self._world.keep(out)


def addresses(count: int, world: World) -> np.ndarray:
    """A name for each of this rank's rows, which tells where it is."""
    return world.rank << 32 | np.arange(count)


def fetch(columns: Sequence[np.ndarray], address: np.ndarray, world: World) -> list[np.ndarray]:
    """The values at some `addresses`, or -1 at an address of -1."""
    post = AllToAll(address >> 32, world)
    rows = post.send(address & 0xFFFFFFFF)
    return [post.reply(column[rows]) for column in columns]


def ends_of(pointer: np.ndarray, world: World) -> np.ndarray:
    """Follow chains of `addresses` to their ends. An end points to itself."""
    while True:
        (jumped,) = fetch([pointer], pointer, world)
        if world.total(int((jumped != pointer).sum())) == 0:
            return pointer
        pointer = jumped


def components(count: int, pairs: np.ndarray, world: World) -> np.ndarray:
    """For each of this rank's rows, the lowest address that pairs of addresses join it to."""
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
    """Where each rank's rows start if all are put end to end, and where they stop."""
    return offsets_of(np.array(world.everyone(count)))


def places(keys: Sequence[np.ndarray], world: World, sizes: np.ndarray | None = None) -> np.ndarray:
    """Each row's place among all ranks' rows, sorted by the first key, then the next, and so on.

    With `sizes`, a row takes that many places, and gets the first. Ties keep the order of the
    ranks and their rows.
    """
    post = AllToAll(_sorting_rank(keys, world), world)
    order = np.lexsort([post.send(key) for key in keys][::-1])
    taken = offsets_of(np.ones(len(order), np.int64) if sizes is None else post.send(sizes)[order])
    place = np.empty(len(order), np.int64)
    place[order] = starts(int(taken[-1]), world)[world.rank] + taken[:-1]
    return post.reply(place)


def _sorting_rank(keys: Sequence[np.ndarray], world: World) -> np.ndarray:
    """Deal the rows out so that no rank's keys are above the next one's, by sample sort."""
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
