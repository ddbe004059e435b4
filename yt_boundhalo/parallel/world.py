"""The ranks of a run, and all talk between them."""

import contextlib
import pickle
import sys
import threading
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

from ..base.errors import InputError, is_command
from ..base.particles import Particles
from ..kernels.sorting import offsets_of
from ..kernels.team import Team
from .launch import ALONE, has_started_mpi, launched_ranks, require_mpi

T = TypeVar("T")
PATIENCE = 10.0  # seconds that a failed rank waits for the others before it prints its error
LONGEST_MESSAGE = 1 << 30  # bytes; MPI counts in 32 bits


@contextlib.contextmanager
def _unless_stuck(error: BaseException, world: "World") -> Iterator[None]:
    """Print a failed rank's error if this block, which waits for the other ranks, takes too long.

    The other ranks may themselves be waiting for the failed rank, inside yt, so that none would
    ever go on. The `boundhalo` command then also aborts the job.
    """

    def speak() -> None:
        print(f"boundhalo: error on rank {world.rank}: {error}", file=sys.stderr, flush=True)
        if is_command():
            world._plain.Abort(1)

    timer = threading.Timer(PATIENCE, speak)
    if world.size > 1:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


class World:
    """The ranks that share one snapshot.

    Every rank must call the methods that talk to other ranks, in the same order. Each of these
    begins by asking whether any rank has failed. A rank that fails answers that question from
    `guard`, so all ranks raise its error and none is left waiting.

    Parameters
    ----------
    comm
        An mpi4py communicator, or None for a world of this process alone.
    """

    takes_turns = False  # whether the ranks share one process, and so its memory
    shared_cores = 0  # cores that the ranks divide according to their work; 0 if each has its own
    _was_refused = False  # whether `current` has refused a script that did not start MPI itself

    def __init__(self, comm: Any = None) -> None:
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self._plain = self._comm = comm
        self._failed = False
        if self.size > 1:
            from mpi4py.util.pkl5 import Intracomm  # its objects may exceed 2 GiB

            self._comm = Intracomm(comm)

    @classmethod
    def of_yt(cls) -> "World":
        """The ranks that yt gives to the running code: just this process, unless yt is parallel."""
        return cls(communication_system.communicators[-1].comm)

    @classmethod
    def current(cls) -> "World":
        """`of_yt`, with a check that ranks from a launcher will not all write the same catalog.

        The result has all ranks, or one team of yt's `piter`, or this process alone. A script that
        uses mpi4py, and not yt's parallelism, has each of its ranks work alone.
        """
        comm = communication_system.communicators[-1].comm
        if comm is None and launched_ranks() > 1:
            knows_its_rank = has_started_mpi() and not cls._was_refused
            cls._was_refused = not knows_its_rank  # the check below imports mpi4py
            require_mpi()
            if not knows_its_rank:
                raise InputError(
                    f"This is one of {launched_ranks()} MPI ranks, which would all write the same "
                    "catalog. Call yt.enable_parallelism() at the top of the script. If each has "
                    f"a snapshot of its own, set {ALONE}=1."
                )
        return cls(comm)

    @property
    def is_root(self) -> bool:
        """Whether this is the rank that logs and writes."""
        return self.rank == 0

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """If this block raises an error on any rank, raise an error on every rank."""
        try:
            yield
        except BaseException as error:
            if not self._failed and getattr(error, "raised_on_all", None) != id(self._plain):
                with _unless_stuck(error, self):
                    self._agree(error)
            error.raised_on_all = id(self._plain)  # type: ignore[attr-defined]
            raise
        self._agree(None)

    @contextlib.contextmanager
    def split(self, team: int) -> Iterator["World"]:
        """Divide the ranks into smaller worlds within this block, for yt's own code too.

        Parameters
        ----------
        team
            Any number from 0 up. Ranks that give the same number share the world that is yielded.
        """
        if self.size == 1:
            yield self
            return
        communication_system.push(self._plain.Split(team, self.rank))
        try:
            yield World.current()
        finally:
            communication_system.pop()

    def _agree(self, error: BaseException | None) -> None:
        """Tell all ranks of this rank's `error`, if any. Ranks without an error raise the first."""
        if self.size == 1:
            return
        failures = np.array([error is not None], np.int64)
        self._comm.Allreduce(failures.copy(), failures)
        if failures[0] == 0:
            return
        self._failed = True
        try:
            message = pickle.dumps(error)
            pickle.loads(message)
        except Exception:
            message = pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))
        errors = [pickle.loads(message) for message in self._comm.allgather(message)]
        if error is None:
            theirs = next(other for other in errors if other is not None)
            theirs.raised_on_all = id(self._plain)  # so that no guard around this asks again
            raise theirs

    def keep(self, array: np.ndarray) -> np.ndarray:
        """Mark an array as held while ranks meet, and return the array to use in its place.

        Ranks that take turns move it to a scratch file. Other ranks get the same array back.
        """
        return array

    def keep_all(self, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """`keep` the columns of a table."""
        return columns

    def look_after(self, particles: Particles) -> None:
        """`keep` the columns of some particles at every meeting from now on."""

    def tidy(self) -> None:
        """Free the room that large exchanges have taken. Every rank must call this."""

    def share_of(self, items: list[T]) -> list[T]:
        """The part of a list that is this rank's, when it is cut into equal runs."""
        return items[
            len(items) * self.rank // self.size : len(items) * (self.rank + 1) // self.size
        ]

    def everyone(self, value: T) -> list[T]:
        """Each rank's value, in order of rank, on every rank."""
        self._agree(None)
        return self._comm.allgather(value) if self.size > 1 else [value]

    def joined(self, array: np.ndarray) -> np.ndarray:
        """Each rank's array, end to end, on every rank."""
        return np.concatenate(self.everyone(array)) if self.size > 1 else array

    def total(self, counts: ArrayLike) -> Any:
        """The sum over ranks of an integer, or of an array of integers. Every rank gets it."""
        self._agree(None)
        if self.size == 1:
            return counts
        mine = np.array(counts, np.int64)
        out = np.empty_like(mine)
        self._comm.Allreduce(mine, out)
        return out if out.ndim else int(out)

    def deal(self, values: list[T]) -> list[T]:
        """Send ``values[r]`` to rank r, and return what each rank sent here."""
        self._agree(None)
        return self._comm.alltoall(values) if self.size > 1 else values

    def exchange(
        self,
        array: np.ndarray,
        sent: np.ndarray,
        received: np.ndarray | None = None,
        rows: np.ndarray | None = None,
    ) -> np.ndarray:
        """Send rows of an array to every rank, and return those received, in order of sender.

        Parameters
        ----------
        array
            (n, ...): the rows for rank 0, then the rows for rank 1, and so on. Its dtype and the
            shape of a row must be the same on every rank.
        sent
            (ranks,): how many consecutive rows go to each rank.
        received
            (ranks,): how many rows come from each rank. If it is None, the ranks are asked.
        rows
            int32: if given, ``array[rows]`` is sent in place of the array itself.
        """
        array = array if rows is None else Team().take(array, rows)
        if self.size == 1:
            return array
        received = np.array(self.deal(sent.tolist())) if received is None else received
        array, out = (
            np.ascontiguousarray(array),
            np.empty((received.sum(), *array.shape[1:]), array.dtype),
        )
        width = array.itemsize * int(np.prod(array.shape[1:]))
        source = array.reshape(-1).view(np.uint8)
        target = out.reshape(-1).view(np.uint8)
        starts = offsets_of(sent) * width
        landings = offsets_of(received) * width
        self._agree(None)
        requests = []
        for post, data, edges in (
            (self._comm.Irecv, target, landings),
            (self._comm.Isend, source, starts),
        ):
            for rank in np.flatnonzero(np.diff(edges)).tolist():
                for at in range(edges[rank], edges[rank + 1], LONGEST_MESSAGE):
                    requests.append(
                        post(data[at : min(at + LONGEST_MESSAGE, edges[rank + 1])], rank)
                    )
        for request in requests:
            request.Wait()
        return out
