"""Keep Python's garbage collector from slowing the start.

Importing yt and numba makes a million objects that last. The collector would go through them again
and again as they are made, which is a fifth of the time.
"""

import contextlib
import gc
from collections.abc import Iterator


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
