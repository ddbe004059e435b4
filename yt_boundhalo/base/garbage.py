"""Keep Python's garbage collector from slowing the start.

Importing yt and numba makes a million objects that last. The collector would go through them again
and again as they are made, which is a fifth of the time.
"""

import contextlib
import ctypes
import functools
import gc
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def collecting_later() -> Iterator[None]:
    """Collect no garbage within this block."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@functools.cache
def _from_libc(name: str) -> Any:
    """A function of glibc's, or None on a system that lacks it."""
    try:
        return getattr(ctypes.CDLL(None), name)
    except (OSError, AttributeError, TypeError):
        return None


def give_back_memory() -> None:
    """Return freed memory to the system. glibc would keep what lies between arrays in use."""
    if trim := _from_libc("malloc_trim"):
        trim(0)
