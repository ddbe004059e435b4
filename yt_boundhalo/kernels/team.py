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
from numpy.typing import ArrayLike

from .taking import take_into

SPAN = 1 << 17  # rows in one task of a simple pass: enough to outweigh handing out the task
T = TypeVar("T")
R = TypeVar("R")


@dataclass(eq=False)
class _Loop:
    """One call of `Team.map`, whose items the threads take in turn."""

    serial: int  # higher for a loop that began later
    function: Callable[[Any], Any]
    items: list[Any]
    results: list[Any]
    started: int = 0  # how many items a thread has taken
    finished: int = 0  # how many items are done


@dataclass(eq=False)
class _Sleeper:
    """A thread that has nothing to do."""

    awaited: _Loop | None  # the loop that the thread began, or None for an idle worker
    alarm: threading.Lock  # releasing this wakes the thread


class Team:
    """A set of threads. Use it in a ``with`` block; the caller is one of the threads.

    Work is always cut the same way whatever the thread count, so results do not depend on it.
    The first error, Ctrl-C included, stops every thread once its current kernel returns.
    """

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.pulse: Callable[[], None] = lambda: None  # called between tasks, to log progress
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
        """The list of ``function(item)`` for each item. The threads start the items in order.

        `function` may itself start loops on this team.
        """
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
        """Call some independent functions side by side, and return the list of their results."""
        return self.map(lambda step: step(), steps)

    def spans(self, function: Callable[[int, int], R], count: int, size: int) -> list[R]:
        """Cut ``range(count)`` into consecutive spans, and list a function's result for each.

        Parameters
        ----------
        function
            Called as ``function(first, stop)``, on any thread.
        size
            The length of a span. The last span may be shorter.
        """
        return self.map(lambda i: function(i, min(i + size, count)), range(0, count, size))

    def share(self, function: Callable[[int, int], R], cost: np.ndarray, size: int) -> list[R]:
        """Cut items of unequal cost into consecutive spans, and list a function's result for each.

        Parameters
        ----------
        function
            Called as ``function(first, stop)``, on any thread.
        cost
            (items,): the work that each item takes, in any unit.
        size
            About what a span should cost, in the same unit.
        """
        return self.map(lambda span: function(*span), cut_by_cost(cost, size))

    def take(self, array: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """``array[rows]`` on all threads, without a check of the bounds. int32 rows are best."""
        out = np.empty((len(rows), *array.shape[1:]), array.dtype)
        self.spans(lambda a, b: take_into(array, rows[a:b], out[a:b]), len(rows), SPAN)
        return out

    def relabel(self, label: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Replace each label by its new value, in a new int32 array.

        Parameters
        ----------
        label
            (n,): rows of `new`, or -1, which stays -1.
        new
            (labels,): the new value of each label.
        """
        return self.take(np.append(new, -1).astype(np.int32), label)

    def join(self, parts: list[np.ndarray]) -> np.ndarray:
        """`numpy.concatenate` on all threads, for one or more arrays of the same dtype."""
        edges = np.cumsum([0, *map(len, parts)])
        if edges[-1] < SPAN:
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

    def fill(self, count: int, dtype: type, values: Callable[[int, int], ArrayLike]) -> np.ndarray:
        """Make an array of `count` values, a span at a time, on all threads.

        Parameters
        ----------
        values
            ``values(first, stop)`` gives a span's values, or one number for the whole span. They
            are cast to `dtype` without a check.
        """
        out: np.ndarray = np.empty(count, dtype)
        self.spans(lambda a, b: np.copyto(out[a:b], values(a, b), "unsafe"), count, SPAN)
        return out

    def put(
        self, array: np.ndarray, rows: np.ndarray, values: Callable[[int, int], ArrayLike]
    ) -> None:
        """Set ``array[rows]`` in place, a span of `rows` at a time, on all threads.

        Parameters
        ----------
        rows
            (n,): no row may occur twice.
        values
            ``values(first, stop)`` gives the values for ``rows[first:stop]``, or one for them all.
        """
        self.spans(lambda a, b: array.__setitem__(rows[a:b], values(a, b)), len(rows), SPAN)

    def parts(self, function: Callable[[int, int], R], count: int, results: int) -> list[R]:
        """`spans`, for work whose results must then be merged, such as sums for each group.

        Parameters
        ----------
        function
            Called as ``function(first, stop)``. If `count` is 0, it is still called, with (0, 1).
        results
            How many values each call returns. The spans are made so much longer than this that
            merging is quick beside the work.
        """
        return self.spans(function, max(count, 1), max(100 * results, 1 << 19))

    def where(self, test: Callable[[int, int], np.ndarray], count: int) -> np.ndarray:
        """The rows of ``range(count)`` that pass a test, in rising order, as int64.

        Parameters
        ----------
        test
            ``test(first, stop)`` gives a boolean for each row of a span.
        """
        parts = self.spans(lambda a, b: a + np.flatnonzero(test(a, b)), count, SPAN)
        return self.join([np.empty(0, np.int64), *parts])

    def _next(self, mine: _Loop | None) -> _Loop | None:
        """Wait for a loop that has items left. None means that the thread should stop working.

        A thread that waits for its own loop, `mine`, helps only with that loop and with later ones.
        """
        while self._error is None:
            if self._closed if mine is None else mine.finished == len(mine.items):
                break
            for loop in self._open:
                if mine is None or loop.serial >= mine.serial:
                    return loop
            self._sleep(mine)
        return None

    def _sleep(self, mine: _Loop | None) -> None:
        """Let go of the team's lock, and block until another thread passes this one to `_wake`."""
        sleeper = _Sleeper(mine, threading.Lock())
        sleeper.alarm.acquire()
        self._sleepers.append(sleeper)
        self._changed.release()
        try:
            sleeper.alarm.acquire()
        finally:
            self._changed.acquire()

    def _wake(self, sleepers: list[_Sleeper]) -> None:
        """Wake only these threads, since each that wakes takes the GIL from a thread with work."""
        for sleeper in sleepers:
            self._sleepers.remove(sleeper)
            sleeper.alarm.release()

    def _work(self, mine: _Loop | None) -> None:
        """Run items until the loop `mine` is done or, if that is None, until the team closes."""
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
    """Cut items into consecutive spans of about equal cost, each given as ``(first, stop)``.

    Parameters
    ----------
    cost
        (items,): the work that each item takes, in any unit.
    size
        About what a span should cost. An item that costs more gets a span of its own.
    """
    if len(cost) == 0:
        return []
    spent = cost.cumsum()
    if len(cost) == 1 or spent[-1] < size:
        return [(0, len(cost))]
    slot = spent // size
    is_dear = cost > size
    cuts = ((slot[1:] != slot[:-1]) | is_dear[1:] | is_dear[:-1]).nonzero()[0] + 1
    return list(itertools.pairwise([0, *cuts.tolist(), len(cost)]))
