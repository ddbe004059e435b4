"""The `boundhalo` command as a process of its own. ``python -m yt_boundhalo`` starts it too."""

import gc

from .base.garbage import collecting_later


def command() -> int:
    """Run `cli.main`, and hide what it imports from the garbage collector, even at the exit."""
    with collecting_later():
        from .cli import main

        gc.freeze()
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    raise SystemExit(command())
