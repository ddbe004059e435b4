"""Keep the memory that a process has freed from counting towards its peak."""

import contextlib
import ctypes

LEAST_ROWS = 1 << 21  # below which it saves a few tens of megabytes, and costs 5% of the time


def give_back_memory(rows: int) -> None:
    """Call it before a step on so many rows. glibc would keep what arrays under 32 MB had."""
    if rows > LEAST_ROWS:
        with contextlib.suppress(AttributeError, OSError, TypeError):
            ctypes.CDLL(None).malloc_trim(0)
