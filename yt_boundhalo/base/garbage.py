"""Tell Python's garbage collector, and the C library's allocator, when to let go of memory."""

import contextlib
import ctypes
import functools
import gc
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def collecting_later() -> Iterator[None]:
    """Collect no garbage within this block.

    Importing yt and numba, or setting up a dataset's fields, makes very many objects that last.
    The collector would go through them again and again as they are made.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def collecting_seldom() -> Iterator[None]:
    """Within this block, collect garbage only after very many new objects have been made."""
    before = gc.get_threshold()
    gc.set_threshold(200_000, 1000, 1000)
    try:
        yield
    finally:
        gc.set_threshold(*before)


@functools.cache
def _from_libc(name: str) -> Callable[..., int] | None:
    """A function of glibc's, or None on a system that lacks it."""
    try:
        return getattr(ctypes.CDLL(None), name)
    except (OSError, AttributeError, TypeError):
        return None


def give_back_memory() -> None:
    """Return freed memory to the system. Otherwise glibc keeps the gaps between arrays in use."""
    if trim := _from_libc("malloc_trim"):
        trim(0)


def hold_on_to_memory() -> None:
    """Have glibc reuse freed memory, so that the system need not clear new pages for each array.

    This cannot be undone. So it is only for a worker process of our own, and never the user's.
    """
    if mallopt := _from_libc("mallopt"):
        mallopt(-1, 1 << 28)  # M_TRIM_THRESHOLD
        mallopt(-3, 1 << 25)  # M_MMAP_THRESHOLD, at its largest
