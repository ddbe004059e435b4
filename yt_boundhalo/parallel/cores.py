"""How many cores and how much memory this process may use."""

import contextlib
import functools
import math
import os
import socket
from pathlib import Path

import psutil

from .launch import local_ranks
from .world import World

BYTES_PER_THREAD = 20_000_000  # of scratch: a block that is being read, or Denmax's grid
# Some steps of a run cannot be shared, so further threads would mostly wait. More cores are better
# spent on MPI ranks. The limit is an estimate from the longest chain of such steps.
MOST_THREADS = 32


def default_threads(world: World) -> int:
    """``OMP_NUM_THREADS``, or this rank's share of the cores, up to `MOST_THREADS`."""
    cores = (
        os.sched_getaffinity(0)
        if hasattr(os, "sched_getaffinity")
        else set(range(os.cpu_count() or 1))
    )
    place = socket.gethostname()
    sharing = sum(
        host == place and bool(theirs & cores) for host, theirs in world.everyone((place, cores))
    )
    if world.size == 1 and len(cores) == os.cpu_count():  # other ranks may work alone beside it
        sharing = local_ranks()
    asked = os.getenv("OMP_NUM_THREADS", "")
    share = min(min(len(cores), affordable_threads()) // sharing, MOST_THREADS)
    return max(int(asked) if asked.isdigit() else share, 1)


@functools.cache
def _group_limit() -> float:
    """The bytes that a container or a batch system allows this process, by Linux's cgroups."""
    limits = [math.inf]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder in (group, *group.parents):
                for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                    with contextlib.suppress(OSError, ValueError):
                        limits.append(int(("/sys/fs/cgroup" / file).read_text()))
    return min(limits)


def available_bytes(sharing: int = 1) -> int:
    """The memory that is free for this process.

    Parameters
    ----------
    sharing
        How many processes share the machine's free memory equally. The limit of a container or a
        batch system may be this process's alone, so that limit is not divided.
    """
    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available / sharing, _group_limit() - used.rss]
    if hasattr(psutil, "RLIMIT_AS") and (space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(space - used.vms)
    return int(min(limits))


def allowed_bytes(cap: float | None, sharing: int = 1) -> float:
    """The memory that a run may still take: what is free, but no more than the user allows.

    Parameters
    ----------
    cap
        The user's limit in bytes, or None for no limit. What the process holds already counts
        against the cap, up to a quarter of the cap.
    sharing
        How many processes share the machine's free memory equally.
    """
    free = available_bytes(sharing)
    return (
        free if cap is None else min(free, cap - min(psutil.Process().memory_info().rss, cap / 4))
    )


def affordable_threads(cap: float | None = None) -> int:
    """How many threads' scratch arrays fit in a quarter of ``allowed_bytes(cap)``. At least 1."""
    return max(int(allowed_bytes(cap)) // (4 * BYTES_PER_THREAD), 1)
