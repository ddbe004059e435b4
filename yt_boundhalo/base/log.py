"""Messages through yt's logger, from the root rank alone."""

import contextlib
import re
import threading
import time
from collections.abc import Iterator

from yt.utilities.logger import ytLogger
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

QUIET_SECONDS = 5.0
_is_speaker = True


def _is_root() -> bool:
    return _is_speaker and communication_system.communicators[-1].rank == 0


def speaking(is_speaker: bool) -> None:
    """Say whether the code that runs next speaks for the run. Of local ranks, the first does."""
    global _is_speaker
    _is_speaker = is_speaker


class Repeats:
    """Drops the messages that a run has given already, for this snapshot or an earlier one."""

    def __init__(self) -> None:
        self.names: list[str] = []  # of the current snapshot, which make no message a new one
        self._heard: set[str] = set()

    def is_new(self, message: str) -> bool:
        """Whether a message differs from those before by more than its snapshot and figures."""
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
    """Give no warning twice within this block, or within any block around it."""
    _repeats.append(_repeats[-1] if _repeats else Repeats())
    try:
        yield _repeats[-1]
    finally:
        _repeats.pop()


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Say nothing, as when reading a snapshot again that the finder has spoken of."""
    global _muted
    _muted += 1
    try:
        yield
    finally:
        _muted -= 1


def tell(message: str) -> None:
    """Log at the level of yt's own reports."""
    if _is_root() and not _muted:
        ytLogger.info("boundhalo: %s", message)


def warn(message: str) -> None:
    """Log something that may make the catalog other than the user expects."""
    if _is_root() and not _muted and (not _repeats or _repeats[-1].is_new(message)):
        ytLogger.warning("boundhalo: %s", message)


def warn_of_damage(message: str) -> None:
    """Log a fault of one snapshot. Unlike `warn`, it names each such snapshot of a series."""
    if _is_root() and not _muted:
        ytLogger.warning("boundhalo: %s", message)


class Progress:
    """Reports on a long loop, from any thread, and stays quiet through a short one."""

    def __init__(self, what: str, total: int) -> None:
        self._what = what
        self._total = total
        self._done = 0.0
        self._last = time.monotonic()
        self._lock = threading.Lock()

    def advance(self, count: float = 0.0) -> None:
        """Count some more of the total as done, and say how much is if that is due."""
        if count == 0 and time.monotonic() - self._last < QUIET_SECONDS:
            return
        with self._lock:
            self._done += count
            if time.monotonic() - self._last > QUIET_SECONDS and self._done < 0.995 * self._total:
                self._last = time.monotonic()
                tell(f"{self._what}: {self._done / self._total:.0%} done")


class Stopwatch:
    """Times the steps of a run, and reports the long ones."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, step: str, parts: dict[str, float] | None = None) -> None:
        """End a step. Its time is shared out among any `parts`, which may have overlapped."""
        spent = time.perf_counter() - self._last
        self._last = time.perf_counter()
        parts = parts or {step: 1.0}
        self.seconds |= {name: spent * share / sum(parts.values()) for name, share in parts.items()}
        if spent > QUIET_SECONDS / 2:
            tell(f"{step.replace('_', ' ')} took {spent:.1f} s")
