"""Refuse a run that cannot fit, before it starts."""

import contextlib
import functools
import math
import socket
from pathlib import Path

import psutil

from ...errors import InputError, setting
from ...parallel.world import World

BYTES_PER_PARTICLE = 100
BYTES_PER_FAMILY_PARTICLE = 300  # more, while its family is being worked on
BYTES_PER_THREAD = 20_000_000  # a block that is being read, or Denmax's grid
MOST_PARTICLES = 2**31 - 2  # on one rank: rows are 32-bit integers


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


def available_bytes() -> int:
    """Free memory, within the limits that a container or a batch system sets."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available, _group_limit() - used.rss]
    if hasattr(psutil, "RLIMIT_AS") and (space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(space - used.vms)
    return int(min(limits))


def _require(needed: float, what: str, remedy: str) -> None:
    if needed > (free := available_bytes()):
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is "
            f"free. {remedy}"
        )


def check_snapshot_fits(particles: int, world: World) -> None:
    """Check the share of this machine's ranks."""
    hosts = world.everyone(socket.gethostname())
    remedy = "Run on more nodes with MPI, or on a region of the dataset."
    if particles / world.size > MOST_PARTICLES:
        raise InputError(
            f"One process holds at most {MOST_PARTICLES:,} particles, and this run has "
            f"{particles:,} "
            f"(about {particles * BYTES_PER_PARTICLE / 1e9:.3g} GB of memory) for {world.size}. "
            f"{remedy}"
        )
    share = hosts.count(hosts[world.rank]) / world.size
    _require(particles * share * BYTES_PER_PARTICLE, f"A run on {particles:,} particles", remedy)


def spare_particles(particles: int) -> int:
    """How many may be in batches beside the largest family. `BYTES_PER_PARTICLE` covers them."""
    return max(particles // 12, 1 << 18)


def affordable_threads() -> int:
    """How many have room for their scratch in a quarter of the free memory."""
    return max(available_bytes() // (4 * BYTES_PER_THREAD), 1)


def check_family_fits(particles: int, threads: int = 1) -> None:
    """Check the largest family, which one process must hold, and the threads' scratch."""
    remedy = (
        f"Use fewer {setting('threads')}, a node with more memory and fewer ranks, or a shorter "
        f"{setting('linking_length')}."
    )
    _require(
        particles * BYTES_PER_FAMILY_PARTICLE + threads * BYTES_PER_THREAD,
        f"The largest family, of {particles:,} particles,",
        remedy,
    )
