"""Messages through yt's logger, from the root rank alone."""

import contextlib
import re
import threading
import time
from collections.abc import Iterator

from yt.utilities.logger import ytLogger
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

QUIET_SECONDS = 5.0  # between reports of progress, so that a short loop makes none
_is_speaker = True


def _is_root() -> bool:
    """Whether this is the first rank, both among MPI's and among those that the run started."""
    return _is_speaker and communication_system.communicators[-1].rank == 0


def speaking(is_speaker: bool) -> None:
    """Turn the log on or off for the code that runs next.

    A run that starts several ranks on one machine leaves it on for the first rank alone.
    """
    global _is_speaker
    _is_speaker = is_speaker


class Repeats:
    """Remembers a run's warnings, so that a series does not repeat them for each snapshot."""

    def __init__(self) -> None:
        self.names: list[str] = []  # of the current snapshot: ignored when messages are compared
        self._heard: set[str] = set()

    def is_new(self, message: str) -> bool:
        """Record a message, and say if it is new in more than its numbers and snapshot's name."""
        for name in sorted(self.names, key=len, reverse=True):
            message = re.sub(rf"(?<!\w){re.escape(name)}(?!\w)", "", message)
        gist = re.sub(r"(?<!\w)\d[\d.,]*(e[-+]?\d+)?", "", message)
        new = gist not in self._heard
        self._heard.add(gist)
        return new


_repeats: list[Repeats] = []
_muted = 0


@contextlib.contextmanager
def each_warning_once() -> Iterator[Repeats]:
    """Give no warning twice within this block. Nested blocks share the outermost's record."""
    _repeats.append(_repeats[-1] if _repeats else Repeats())
    try:
        yield _repeats[-1]
    finally:
        _repeats.pop()


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Log nothing within this block, as when a snapshot is read for a second time."""
    global _muted
    _muted += 1
    try:
        yield
    finally:
        _muted -= 1


def tell(message: str) -> None:
    """Log a message at the level INFO, as yt does its own reports."""
    if _is_root() and not _muted:
        ytLogger.info("boundhalo: %s", message)


def warn(message: str) -> None:
    """Log something that may make the catalog other than the user expects."""
    if _is_root() and not _muted and (not _repeats or _repeats[-1].is_new(message)):
        ytLogger.warning("boundhalo: %s", message)


def warn_of_damage(message: str) -> None:
    """Log a fault of one snapshot. Unlike `warn`, this repeats for each snapshot of a series."""
    if _is_root() and not _muted:
        ytLogger.warning("boundhalo: %s", message)


class Progress:
    """Logs how far a long loop has come. Any thread may advance it, and a short loop logs nothing.

    Parameters
    ----------
    what
        The name of the work, with which each message starts.
    total
        The amount of work, in the unit that `advance` counts in.
    """

    def __init__(self, what: str, total: int) -> None:
        self._what = what
        self._total = total
        self._done = 0.0
        self._last = time.monotonic()
        self._lock = threading.Lock()

    def advance(self, count: float = 0.0) -> None:
        """Add `count` to the work done, and log the percentage if it is time for a report."""
        if count == 0 and time.monotonic() - self._last < QUIET_SECONDS:
            return
        with self._lock:
            self._done += count
            if time.monotonic() - self._last > QUIET_SECONDS and self._done < 0.995 * self._total:
                self._last = time.monotonic()
                tell(f"{self._what}: {self._done / self._total:.0%} done")


class Stopwatch:
    """Times the steps of a run, and logs the steps that took long."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, step: str, parts: dict[str, float] | None = None) -> None:
        """End a step, and record in `seconds` the time since the last step ended.

        Parameters
        ----------
        step
            The step's name.
        parts
            The times of the step's parts, by name. If given, they are recorded in place of the
            step. Threads may have run them at once, so they are scaled to add up to its time.
        """
        spent = time.perf_counter() - self._last
        self._last = time.perf_counter()
        parts = parts or {step: 1.0}
        self.seconds |= {name: spent * share / sum(parts.values()) for name, share in parts.items()}
        if spent > QUIET_SECONDS / 2:
            tell(f"{step.replace('_', ' ')} took {spent:.1f} s")
