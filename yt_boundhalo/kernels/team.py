"""Threads that share nested loops.

`concurrent.futures` cannot do this job: a task that waits for its own subtasks holds a worker
idle, and the one giant family of a batch needs every thread.
"""

import itertools
import signal
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from types import FrameType
from typing import Any, TypeVar

import numpy as np

from .taking import take_into

T = TypeVar("T")
R = TypeVar("R")


@dataclass(eq=False)
class _Loop:
    serial: int
    function: Callable[[Any], Any]
    items: list[Any]
    results: list[Any]
    started: int = 0
    finished: int = 0


@dataclass(eq=False)
class _Sleeper:
    awaited: _Loop | None  # the loop that it began, if it is not an idle worker
    alarm: Any


class Team:
    """A set of threads. Use it in a ``with`` block; the caller is one of the threads.

    Work is always cut the same way whatever the thread count, so results do not depend on it.
    The first error, Ctrl-C included, stops every thread once its current kernel returns.
    """

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.pulse: Callable[[], None] = lambda: None  # called as each loop begins and ends
        self._changed = threading.Lock()
        self._sleepers: list[_Sleeper] = []
        self._open: list[_Loop] = []
        self._serials = itertools.count()
        self._error: BaseException | None = None
        self._closed = self._hears_ctrl_c = False
        self._workers = [
            threading.Thread(target=self._work, args=(None,), daemon=True)
            for _ in range(threads - 1)
        ]

    def __enter__(self) -> "Team":
        self._hears_ctrl_c = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._hears_ctrl_c:
            signal.signal(signal.SIGINT, self._interrupt)
        for worker in self._workers:
            worker.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with self._changed:
            self._closed = True
            self._error = self._error or error
            self._wake(self._sleepers[:])
        for worker in self._workers:
            worker.join()
        if self._hears_ctrl_c:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if error is None:
            self._check()

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        """Raise Ctrl-C now, or at the next task if the main thread is in delicate code.

        Numba calls Python to load a kernel and to wrap its results, and crashes if that raises.
        An exception inside `threading` can leave a lock held.
        """
        self._error = self._error or KeyboardInterrupt()
        delicate = frame is not None and frame.f_globals.get("__name__") in (__name__, "threading")
        while frame is not None and not delicate:
            module = str(frame.f_globals.get("__name__"))
            delicate = module.startswith(("numba", "llvmlite", "namedtuple_"))
            frame = frame.f_back
        if not delicate:
            raise KeyboardInterrupt

    def cancel(self) -> None:
        """Make the team's next loop raise `CancelledError`."""
        self._error = self._error or CancelledError()

    def _check(self) -> None:
        self.pulse()
        if self._error is not None:
            raise self._error

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Apply `function` to each item, starting them in order."""
        items = list(items)
        if len(items) < 2 or not self._workers:
            results = []
            for item in items:
                self._check()
                results.append(function(item))
            return results
        loop = _Loop(next(self._serials), function, items, [None] * len(items))
        with self._changed:
            self._open.append(loop)
            self._wake(self._sleepers[: len(items) - 1])
        self._work(loop)
        self._check()
        return loop.results

    def together(self, *steps: Callable[[], Any]) -> list[Any]:
        """Run independent steps side by side."""
        return self.map(lambda step: step(), steps)

    def spans(self, function: Callable[[int, int], R], count: int, size: int) -> list[R]:
        """Call ``function(first, stop)`` on consecutive spans of ``range(count)``."""
        return self.map(lambda i: function(i, min(i + size, count)), range(0, count, size))

    def share(self, function: Callable[[int, int], R], cost: np.ndarray, size: int) -> list[R]:
        """Like `spans`, for items of unequal `cost`: each span costs about `size`."""
        return self.map(lambda span: function(*span), cut_by_cost(cost, size))

    def take(self, array: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """``array[rows]``, without a check of the bounds."""
        out = np.empty((len(rows), *array.shape[1:]), array.dtype)
        self.spans(lambda a, b: take_into(array, rows[a:b], out[a:b]), len(rows), 1 << 17)
        return out

    def relabel(self, label: np.ndarray, new: np.ndarray) -> np.ndarray:
        """``new[label]`` in int32, where the label -1 stays."""
        return self.take(np.append(new, -1).astype(np.int32), label)

    def join(self, parts: list[np.ndarray]) -> np.ndarray:
        """``numpy.concatenate``, for parts of one type."""
        edges = np.cumsum([0, *map(len, parts)])
        if edges[-1] < 1 << 17:
            return np.concatenate(parts)
        out = np.empty((edges[-1], *parts[0].shape[1:]), parts[0].dtype)
        self.share(
            lambda a, b: np.concatenate(parts[a:b], out=out[edges[a] : edges[b]]),
            np.diff(edges),
            1 << 16,
        )
        return out

    def arange(self, count: int) -> np.ndarray:
        """``numpy.arange`` in int32."""
        return self.fill(count, np.int32, lambda a, b: np.arange(a, b, dtype=np.int32))

    def fill(self, count: int, dtype: type, values: Callable[[int, int], Any]) -> np.ndarray:
        """A new array, whose span from `first` to `stop` is ``values(first, stop)``."""
        out: np.ndarray = np.empty(count, dtype)
        self.spans(lambda a, b: np.copyto(out[a:b], values(a, b), "unsafe"), count, 1 << 17)
        return out

    def put(self, array: np.ndarray, rows: np.ndarray, values: Callable[[int, int], Any]) -> None:
        """``array[rows[first:stop]] = values(first, stop)``, for rows that do not repeat."""
        self.spans(lambda a, b: array.__setitem__(rows[a:b], values(a, b)), len(rows), 1 << 17)

    def parts(self, function: Callable[[int, int], R], count: int, results: int) -> list[R]:
        """Like `spans`, for work that gives so many `results` for each span, to be merged after.

        The spans are long enough that merging is quick beside the work.
        """
        return self.spans(function, max(count, 1), max(100 * results, 1 << 19))

    def where(self, test: Callable[[int, int], np.ndarray], count: int) -> np.ndarray:
        """The rows of ``range(count)`` that pass. ``test(first, stop)`` gives a span's mask."""
        parts = self.spans(lambda a, b: a + np.flatnonzero(test(a, b)), count, 1 << 17)
        return self.join([np.empty(0, np.int64), *parts])

    def _next(self, mine: _Loop | None) -> _Loop | None:
        """Wait for a loop with work left. A waiting thread helps only loops newer than its own."""
        while self._error is None:
            if self._closed if mine is None else mine.finished == len(mine.items):
                break
            for loop in self._open:
                if mine is None or loop.serial >= mine.serial:
                    return loop
            self._sleep(mine)
        return None

    def _sleep(self, mine: _Loop | None) -> None:
        """Let go of the team's lock until another thread wakes this one."""
        sleeper = _Sleeper(mine, threading.Lock())
        sleeper.alarm.acquire()
        self._sleepers.append(sleeper)
        self._changed.release()
        try:
            sleeper.alarm.acquire()
        finally:
            self._changed.acquire()

    def _wake(self, sleepers: list[_Sleeper]) -> None:
        """Wake just these. Each thread that wakes takes Python's lock from one that has work."""
        for sleeper in sleepers:
            self._sleepers.remove(sleeper)
            sleeper.alarm.release()

    def _work(self, mine: _Loop | None) -> None:
        while True:
            with self._changed:
                loop = self._next(mine)
                if loop is None:
                    if self._error is not None:
                        self._wake(self._sleepers[:])
                    return
                index = loop.started
                loop.started += 1
                if loop.started == len(loop.items):
                    self._open.remove(loop)
            try:
                loop.results[index] = loop.function(loop.items[index])
            except BaseException as error:
                self._error = self._error or error
            with self._changed:
                loop.finished += 1
                if self._error is not None:
                    self._wake(self._sleepers[:])
                elif loop.finished == len(loop.items):
                    self._wake([each for each in self._sleepers if each.awaited is loop])
            del loop  # an idle worker must not keep the loop's arrays alive


def cut_by_cost(cost: np.ndarray, size: int) -> list[tuple[int, int]]:
    """Cut items into consecutive spans that cost about `size`. A dearer item stands alone."""
    if len(cost) == 0:
        return []
    spent = cost.cumsum()
    if len(cost) == 1 or spent[-1] < size:
        return [(0, len(cost))]
    slot = spent // size
    is_dear = cost > size
    cuts = ((slot[1:] != slot[:-1]) | is_dear[1:] | is_dear[:-1]).nonzero()[0] + 1
    return list(itertools.pairwise([0, *cuts.tolist(), len(cost)]))
