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

BYTES_PER_THREAD = 20_000_000  # a block that is being read, or Denmax's grid
# An estimate from the critical path: beyond this a cluster gains about a tenth, and a box would
# use under half of each thread. More cores are better spent on MPI ranks.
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
    """The free memory for this process, if so many processes are `sharing` its machine.

    The limits of a container or a batch system may be this process's alone, so they are not shared.
    """
    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available / sharing, _group_limit() - used.rss]
    if hasattr(psutil, "RLIMIT_AS") and (space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(space - used.vms)
    return int(min(limits))


def allowed_bytes(cap: float | None, sharing: int = 1) -> float:
    """The memory that a run may still take: what is free, and at most the user's `cap`.

    What the process holds already counts against the cap, but for no more than a quarter of it.
    """
    free = available_bytes(sharing)
    return (
        free if cap is None else min(free, cap - min(psutil.Process().memory_info().rss, cap / 4))
    )


def affordable_threads(cap: float | None = None) -> int:
    """How many have room for their scratch in a quarter of the memory that is allowed."""
    return max(int(allowed_bytes(cap)) // (4 * BYTES_PER_THREAD), 1)
