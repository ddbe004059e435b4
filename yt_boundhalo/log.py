"""Messages through yt's logger, from the root rank alone."""

import time

from yt.utilities.logger import ytLogger
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

QUIET_SECONDS = 5.0


def _is_root() -> bool:
    return communication_system.communicators[-1].rank == 0


def tell(message: str) -> None:
    """Log at the level of yt's own reports."""
    if _is_root():
        ytLogger.info("boundhalo: %s", message)


def warn(message: str) -> None:
    """Log something that may make the catalog other than the user expects."""
    if _is_root():
        ytLogger.warning("boundhalo: %s", message)


class Progress:
    """Reports on a long loop, and stays quiet through a short one."""

    def __init__(self, what: str, total: int) -> None:
        self._what, self._total, self._done, self._last = what, total, 0, time.monotonic()

    def advance(self, count: int) -> None:
        """Count some more of the total as done."""
        self._done += count
        if time.monotonic() - self._last > QUIET_SECONDS and self._done < self._total:
            self._last = time.monotonic()
            tell(f"{self._what}: {self._done / self._total:.0%} done")


class Stopwatch:
    """Times the steps of a run, and reports the long ones."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, step: str, parts: dict[str, float] | None = None) -> None:
        """End a step. Its time is shared out among any `parts`, which may have overlapped."""
        spent, self._last = time.perf_counter() - self._last, time.perf_counter()
        parts = parts or {step: 1.0}
        self.seconds |= {name: spent * share / sum(parts.values()) for name, share in parts.items()}
        if spent > QUIET_SECONDS / 2:
            tell(f"{step.replace('_', ' ')} took {spent:.1f} s")
