"""The ranks of a run, and all talk between them."""

import contextlib
import pickle
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

from ..errors import InputError
from ..kernels.sorting import offsets_of
from .launch import launched_ranks, require_mpi

T = TypeVar("T")
LONGEST_MESSAGE = 1 << 30  # bytes; MPI counts in 32 bits


class World:
    """The ranks that share one snapshot.

    Every exchange begins by asking whether any rank has failed. A rank that fails joins that
    question from `guard`, so all raise its error and none is left waiting.
    """

    def __init__(self, comm: Any = None) -> None:
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self._plain = self._comm = comm
        self._failed = False
        if self.size > 1:
            from mpi4py.util.pkl5 import Intracomm  # its objects may exceed 2 GiB

            self._comm = Intracomm(comm)

    @classmethod
    def current(cls) -> "World":
        """The ranks that yt gives to the running code: all, a team of `piter`, or this one."""
        comm = communication_system.communicators[-1].comm
        if comm is None and launched_ranks() > 1:
            require_mpi()
            raise InputError(
                f"This is one of {launched_ranks()} MPI ranks, which would all write the same "
                "catalog. Call yt.enable_parallelism() at the top of the script."
            )
        return cls(comm)

    @property
    def is_root(self) -> bool:
        """Whether this is the rank that logs and writes."""
        return self.rank == 0

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """Raise on every rank what is raised on any."""
        try:
            yield
        except BaseException as error:
            if not self._failed:
                self._agree(error)
            raise
        self._agree(None)

    @contextlib.contextmanager
    def split(self, team: int) -> Iterator["World"]:
        """Work among the ranks that name the same team, in yt's own code too."""
        if self.size == 1:
            yield self
            return
        communication_system.push(self._plain.Split(team, self.rank))
        try:
            yield World.current()
        finally:
            communication_system.pop()

    def _agree(self, error: BaseException | None) -> None:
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
            raise next(other for other in errors if other is not None)

    def everyone(self, value: T) -> list[T]:
        """Each rank's value, on every rank."""
        self._agree(None)
        return self._comm.allgather(value) if self.size > 1 else [value]

    def joined(self, array: np.ndarray) -> np.ndarray:
        """Each rank's array, end to end, on every rank."""
        return np.concatenate(self.everyone(array)) if self.size > 1 else array

    def total(self, counts: Any) -> Any:
        """The sum over ranks of integers, or of an array of them."""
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
        self, array: np.ndarray, sent: np.ndarray, received: np.ndarray | None = None
    ) -> np.ndarray:
        """Send consecutive runs of ``sent[r]`` rows to each rank r, and return those received."""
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
