"""Ranks as processes of this machine, which use many cores without waiting for Python's lock.

They are forked, and so start at once with the kernels and the dataset that the caller has. The
caller is the first rank. Forking is safe only on Linux, and elsewhere a run uses threads.

A rank leaves what it sends in its *outbox*: a file in memory, which has no name and ends with the
processes. It then *rings the bell* of each other rank, by writing a byte to that rank's pipe.
"""

import contextlib
import os
import pickle
import select
import signal
import struct
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeVar

import numpy as np

from ..base.errors import setting
from ..base.garbage import hold_on_to_memory
from ..base.log import speaking
from ..kernels.sorting import offsets_of
from ..kernels.taking import take_into
from ..kernels.team import Team
from .launch import has_started_mpi
from .local import LocalWorld
from .scratch import many_open_files
from .world import World

T = TypeVar("T")
_LENGTH = struct.Struct("q")  # an outbox starts with the length of its pickled value
STRETCH = 1 << 14  # rows that are copied at a time, which stay in the processor's cache


def can_fork() -> bool:
    """Whether this process can safely have forked workers. Some kinds of MPI forbid that."""
    return sys.platform == "linux" and hasattr(os, "memfd_create") and not has_started_mpi()


def _write(file: int, data: bytes | memoryview, at: int) -> int:
    """Write all of `data` to a file at the offset `at`, and return the offset after it."""
    rest = memoryview(data)
    while rest:
        written = os.pwrite(file, rest, at)
        rest, at = rest[written:], at + written
    return at


def _read_into(file: int, target: np.ndarray, at: int) -> None:
    """Fill a contiguous array with a file's bytes from the offset `at` on."""
    rest = target.reshape(-1).view(np.uint8).data
    while rest:
        count = os.preadv(file, [rest], at)
        rest, at = rest[count:], at + count


class _Wiring:
    """The outboxes and bells that the ranks share. They are made before the ranks are forked."""

    def __init__(self, size: int, cores: int, stack: contextlib.ExitStack) -> None:
        self.size, self.cores = size, cores
        self.parent = os.getpid()
        # Two for each rank, which may write for the next meeting while others still read the last.
        self.outboxes = [[os.memfd_create("boundhalo") for _ in range(size)] for _ in range(2)]
        self.bells = [os.pipe() for _ in range(size)]
        for file in (file for files in (*self.outboxes, *self.bells) for file in files):
            stack.callback(os.close, file)
        # Used by the first rank: each worker's process ID, by the pipe on which it reports its end.
        self.workers: dict[int, int] = {}


class Processes(LocalWorld):
    """The world as one of the forked ranks sees it."""

    def __init__(self, rank: int, wiring: _Wiring) -> None:
        super().__init__(rank, wiring.size)
        self.shared_cores = wiring.cores
        self._wiring = wiring
        self._meetings = 0
        self._rings = 0  # that have been heard, and not yet counted for a meeting
        self._events = select.poll()
        for file in (wiring.bells[rank][0], *(wiring.workers if rank == 0 else ())):
            self._events.register(file, select.POLLIN)

    def _wait_for_all(self) -> None:
        """Ring every other rank's bell, and wait until this rank's bell has rung as many times."""
        wiring = self._wiring
        for rank in range(self.size):
            if rank != self.rank:
                os.write(wiring.bells[rank][1], b".")
        bell = wiring.bells[self.rank][0]
        while self._rings < self.size - 1:
            ready = [file for file, _ in self._events.poll(500)]
            if bell in ready:
                self._rings += len(os.read(bell, 4096))
            elif ready:
                self._events.unregister(ready[0])
                _hear_from(wiring, ready[0])
            elif self.rank and os.getppid() != wiring.parent:
                raise RuntimeError("The process that started this worker has ended.")
        self._rings -= self.size - 1

    def _post(self, value: object) -> tuple[list[int], int]:
        """Put a value in this rank's outbox. Returns all outboxes, and the value's end offset."""
        outboxes = self._wiring.outboxes[self._meetings % 2]
        self._meetings += 1
        text = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        return outboxes, _write(outboxes[self.rank], _LENGTH.pack(len(text)) + text, 0)

    def _collect(self, outbox: int) -> tuple[Any, int]:
        """The value in an outbox, and the offset at which it ends."""
        start = os.pread(outbox, 1024, 0)
        end = _LENGTH.size + _LENGTH.unpack_from(start)[0]
        if end <= len(start):
            return pickle.loads(start[_LENGTH.size : end]), end
        _read_into(outbox, text := np.empty(end - _LENGTH.size, np.uint8), _LENGTH.size)
        return pickle.loads(text.data), end

    def _meet(self, value: T) -> list[T]:
        outboxes, _ = self._post(value)
        self._wait_for_all()
        return [value if k == self.rank else self._collect(f)[0] for k, f in enumerate(outboxes)]

    def exchange(
        self,
        array: np.ndarray,
        sent: np.ndarray,
        received: np.ndarray | None = None,
        rows: np.ndarray | None = None,
    ) -> np.ndarray:
        """`World.exchange`, through the outboxes. Rows that stay on this rank are just copied."""
        edges = offsets_of(sent).tolist()
        leaving = offsets_of(np.where(np.arange(self.size) == self.rank, 0, sent)).tolist()
        outboxes, at = self._post(leaving)
        for first, stop in ((0, edges[self.rank]), (edges[self.rank + 1], edges[-1])):
            for low in range(first, stop, STRETCH):
                span = slice(low, min(low + STRETCH, stop))
                part = array[span] if rows is None else Team().take(array, rows[span])
                data = np.ascontiguousarray(part).reshape(-1).view(np.uint8).data
                at = _write(outboxes[self.rank], data, at)
        self._wait_for_all()

        posted = [self._collect(outbox) for outbox in outboxes]
        counts = [theirs[self.rank + 1] - theirs[self.rank] for theirs, _ in posted]
        counts[self.rank] = int(sent[self.rank])
        out = np.empty((sum(counts), *array.shape[1:]), array.dtype)
        width = array.itemsize * int(np.prod(array.shape[1:]))
        parts = np.split(out, np.cumsum(counts)[:-1])
        for rank in np.flatnonzero(counts).tolist():
            theirs, start = posted[rank]
            mine = slice(edges[rank], edges[rank + 1])
            if rank != self.rank:
                _read_into(outboxes[rank], parts[rank], start + theirs[self.rank] * width)
            elif rows is None:
                parts[rank][...] = array[mine]
            else:
                take_into(array, rows[mine], parts[rank])
        return out

    def tidy(self) -> None:
        """Shrink the outboxes, which large exchanges have grown. Every rank must call this."""
        for _ in range(2):  # the two outboxes in turn, each when no other rank is reading it
            outboxes, end = self._post(None)
            os.ftruncate(outboxes[self.rank], end)
            self._wait_for_all()


def _hear_from(wiring: _Wiring, pipe: int) -> None:
    """Wait for a worker that is ending, and raise its error if it had one."""
    with os.fdopen(pipe, "rb") as stream:
        worker = wiring.workers.pop(pipe)
        message = stream.read()
    status = None
    with contextlib.suppress(ChildProcessError):  # the user's program may reap its children itself
        status = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
    if message and (error := pickle.loads(message)) is not None:
        raise error
    if not message:
        how = f" by {signal.Signals(-status).name}" if status and status < 0 else ""
        raise RuntimeError(
            f"A worker process of the halo finder was ended{how}, perhaps for lack of memory. Any "
            "earlier catalog is untouched. Run again with a cap, such as "
            f"{setting('memory', '8GB')}, or with {setting('threads', 1)}."
        )


def _work(rank: int, wiring: _Wiring, pipe: int, function: Callable[[World], object]) -> NoReturn:
    """Run `function` in a forked worker, and write its error or None to `pipe`.

    A worker never returns to the caller's code, prints nothing, and runs no clean-up.
    """
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, the first rank ends the workers
        signal.set_wakeup_fd(-1)
        warnings.simplefilter("ignore")
        speaking(False)
        hold_on_to_memory()
        try:
            function(Processes(rank, wiring))
            message = pickle.dumps(None)
        except BaseException as error:
            try:
                pickle.loads(message := pickle.dumps(error))
            except Exception:
                message = pickle.dumps(RuntimeError(traceback.format_exc()))
        with os.fdopen(pipe, "wb") as stream:
            stream.write(message)
    finally:
        os._exit(0)


def _end(wiring: _Wiring) -> None:
    """Kill any workers that have not yet been heard from, and close their pipes."""
    for pipe, worker in wiring.workers.items():
        os.close(pipe)
        with contextlib.suppress(OSError):
            os.kill(worker, signal.SIGKILL)
            os.waitpid(worker, 0)


def in_processes(
    size: int,
    function: Callable[[World], T],
    locks: Sequence[contextlib.AbstractContextManager[object]] = (),
    cores: int = 1,
) -> T:
    """Call ``function(world)`` on several ranks, and return its result on the first rank.

    Parameters
    ----------
    size
        The number of ranks. The calling process is the first, and the others are forked.
    locks
        Held during each fork, so that no other thread is then in the code that they guard.
    cores
        How many cores the ranks may use among them. It is raised to `size` if it is less.
    """
    with contextlib.ExitStack() as stack:
        stack.enter_context(many_open_files())
        wiring = _Wiring(size, max(cores, size), stack)
        stack.callback(_end, wiring)
        for rank in range(1, size):
            hear, speak = os.pipe()
            with contextlib.ExitStack() as held, warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # of Jupyter's other threads
                for lock in locks:
                    held.enter_context(lock)
                worker = os.fork()
            if worker == 0:
                _work(rank, wiring, speak, function)
            wiring.workers[hear] = worker
            os.close(speak)
        result = function(Processes(0, wiring))
        for pipe in list(wiring.workers):
            _hear_from(wiring, pipe)
        return result
