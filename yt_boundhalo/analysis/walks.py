"""Go through a snapshot once, and pair its particles and cells with the halos that they count for.

A particle may count for several halos: for a subhalo and its host, or for spheres that overlap.
"""

import abc
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..base.log import Progress
from ..base.particles import Role
from ..base.periodic import nearest_image, periodic_shifts
from ..kernels.regions import pairs_inside, spheres
from ..kernels.team import Team
from ..kernels.tree import build
from ..parallel.world import World
from ..snapshot.blocks import Ball, Block
from ..yt_bridge.pieces import Field
from .source import OpenSnapshot

PAIRS = 1 << 18  # pairs in one block, which bounds a thread's memory. Spheres have twice as many
T = TypeVar("T")


class Pairs(NamedTuple):
    """A block, with the halo that each of its particles or cells counts for."""

    block: Block
    place: np.ndarray  # (n,): the halo's place among the halos of the walk

    def take(self, rows: np.ndarray) -> "Pairs":
        """The pairs in some rising rows."""
        return Pairs(self.block.take(rows), self.place[rows])


# A function that gives some pairs when any thread calls it, and its share from 0 to 1 of the work
# for its type, for the report of progress.
Task = tuple[Callable[[], Iterator[Pairs]], float]


def distances(offset: np.ndarray, axis: int | None) -> np.ndarray:
    """The lengths of some offsets.

    Parameters
    ----------
    offset
        (n, 3).
    axis
        If 0, 1 or 2, that component is left out, which gives lengths in projection.
    """
    offset = offset if axis is None else np.delete(offset, axis, axis=1)
    return np.sqrt(np.einsum("ij,ij->i", offset, offset))


class Walk(abc.ABC):
    """One pass over a snapshot for some halos. A subclass says what counts for each halo.

    In the methods, a `kind` is a particle type on disk, or the frontend's `cell_kind`.

    Parameters
    ----------
    centre
        (halos, 3): the halos' centres in code units. A halo's *place* is its row in this array.
    """

    def __init__(self, snapshot: OpenSnapshot, centre: np.ndarray) -> None:
        self.snapshot = snapshot
        self.reader = snapshot.reader
        self.centre = centre
        self.period = snapshot.box.period

    @abc.abstractmethod
    def kinds(self, roles: list[Role] | None = None) -> list[str]:
        """The types on disk, and the cells, that may hold what counts.

        Parameters
        ----------
        roles
            The roles that are wanted, or None for all. Types without them may be left out.
        """

    @abc.abstractmethod
    def tasks(self, kind: str) -> Iterator[Task]:
        """The work for one type on disk, or for the cells, in an order that is always the same."""

    def among(self, kinds: list[str], field: Field | None = None) -> list[str]:
        """The `kinds` that may hold what counts.

        Parameters
        ----------
        kinds
            The types on disk, or the cells, to choose from.
        field
            The field that is to be read from them, which a subclass may name in a warning.
        """
        return [kind for kind in kinds if kind in self.kinds()]

    def addresses(self, kind: str) -> np.ndarray:
        """The addresses of all that counts of one type on disk, or of the cells."""
        parts = self.map(lambda pairs: pairs.block.addresses, self.among([kind]))
        return np.concatenate([np.empty(0, np.int64), *parts])

    def offsets(self, pairs: Pairs) -> np.ndarray:
        """The position of each pair's particle from its halo's centre: (n, 3) in code units."""
        offset = pairs.block.position - self.centre.take(pairs.place, axis=0)
        return nearest_image(offset, self.period)

    def tasks_of_spheres(self, kind: str, reach: np.ndarray) -> Iterator[Task]:
        """The work of pairing one type with a sphere about each centre.

        Parameters
        ----------
        reach
            (halos,): the spheres' radii in code units. NaN holds nothing.
        """
        numbers = self.pieces_near(kind, reach)
        for number in numbers:
            yield functools.partial(self.in_spheres, kind, number, reach), 1 / len(numbers)

    def pieces_near(self, kind: str, reach: np.ndarray) -> Sequence[int]:
        """The numbers of the pieces of a type that spheres about the centres may reach into.

        Parameters
        ----------
        reach
            (halos,): the spheres' radii in code units. For several halos, all pieces are given.
        """
        if len(self.centre) > 1:
            return range(len(self.reader.starts(kind)) - 1)
        ball = Ball(self.centre[0], float(np.nan_to_num(reach[0])), self.period)
        return self.reader.may_reach(kind, ball)

    def in_spheres(self, kind: str, number: int, reach: np.ndarray) -> Iterator[Pairs]:
        """Pair one piece of a type with a sphere about each centre, a block at a time.

        Parameters
        ----------
        number
            The piece's number.
        reach
            (halos,): the spheres' radii in code units. NaN holds nothing.
        """
        block = self.reader.piece(kind, number)
        if len(block) == 0:
            return
        low, high = self.reader.note_corners(block, number)
        gap = np.abs(nearest_image(self.centre - (low + high) / 2, self.period)) - (high - low) / 2
        near = np.flatnonzero(distances(np.maximum(gap, 0), None) <= 1.0001 * reach)
        if len(near) == 1:
            is_in = distances(self.offsets(Pairs(block, near)), None) <= reach[near]
            row = np.flatnonzero(is_in)
            place = near.repeat(len(row))
        elif len(near):
            tree, order = build(block.position.copy(), None, Team())
            regions = spheres(self.centre[near], reach[near])
            shifts = periodic_shifts(self.period)
            sphere, point = pairs_inside(tree, np.zeros(len(near), np.int64), regions, shifts)
            row, place = np.divmod(
                np.sort(order[point].astype(np.int64) * len(near) + sphere), len(near)
            )
            place = near[place]
        else:
            return
        for first in range(0, len(row), 2 * PAIRS):
            span = slice(first, first + 2 * PAIRS)
            yield Pairs(block.take(row[span]), place[span])

    def map(
        self,
        function: Callable[[Pairs], T],
        kinds: list[str],
        team: Team | None = None,
        world: World | None = None,
    ) -> Iterator[T]:
        """Apply a function to every block of pairs, and yield the results.

        Threads and ranks share the blocks. Every rank gets all the results, in an order that does
        not depend on the number of threads or ranks.

        Parameters
        ----------
        function
            Any thread may call it. It is never given an empty block.
        kinds
            The types on disk, or the cells, to go through.
        team, world
            None means one thread, and this rank alone.
        """
        team, world = team or Team(), world or World()
        progress = Progress("measuring", len(kinds))
        tasks = itertools.chain.from_iterable(map(self.tasks, kinds if len(self.centre) else ()))
        width = max(world.everyone(team.threads)) * world.size

        def run(task: Task) -> list[T]:
            return [function(pairs) for pairs in task[0]() if len(pairs.place)]

        while wave := list(itertools.islice(tasks, width)):
            for results in world.everyone(team.map(run, world.share_of(wave))):
                yield from itertools.chain(*results)
            progress.advance(sum(share for _, share in wave))
