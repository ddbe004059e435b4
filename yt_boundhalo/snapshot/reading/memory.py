"""Refuse a run that cannot fit, before it starts."""

import socket

from ...base.errors import InputError, setting
from ...parallel.cores import allowed_bytes
from ...parallel.world import World

# The least that any run was measured to need, so that none is refused that would fit.
BYTES_PER_PARTICLE = 64
BYTES_PER_FAMILY_PARTICLE = 80  # in addition, while the particle's family is being worked on
MOST_PARTICLES = 2**31 - 2  # on one rank: rows are 32-bit integers


def _require(needed: float, free: float, what: str, remedy: str) -> None:
    if needed > free:
        raise InputError(
            f"{what} needs at least {needed / 1e9:.3g} GB of memory in this process, and "
            f"{free / 1e9:.3g} GB is free for it. {remedy} To try all the same, pass "
            f"{setting('check_memory', False)}."
        )


def check_snapshot_fits(
    particles: int, world: World, check_memory: bool = True, cap: float | None = None
) -> None:
    """Refuse a snapshot whose share for each rank is too large. Every rank must take part.

    Parameters
    ----------
    particles
        How many the whole snapshot has. Gas cells count as particles.
    check_memory
        Whether to check the memory that is needed, and not only `MOST_PARTICLES`.
    cap
        The user's limit on memory in bytes, or None.
    """
    hosts = world.everyone(socket.gethostname())
    remedy = "Run on more nodes with MPI, or on a region of the dataset."
    if particles / world.size > MOST_PARTICLES:
        raise InputError(
            f"One process holds at most {MOST_PARTICLES:,} particles, and this run has "
            f"{particles:,} for {world.size}. {remedy}"
        )
    if check_memory:
        needed = particles / world.size * BYTES_PER_PARTICLE
        free = allowed_bytes(cap, hosts.count(hosts[world.rank]))
        _require(needed, free, f"A run on {particles:,} particles", remedy)
    world.total(0)  # or a quick rank would take memory before a slow one had counted it as free


def spare_particles(particles: int) -> int:
    """How many particles may be in other batches while the largest family is being worked on.

    The number is small enough not to raise the peak memory. `particles` is how many this rank
    holds.
    """
    return max(particles // 12, 1 << 18)


def check_family_fits(particles: int, cap: float | None = None) -> None:
    """Refuse a family that is too large for this rank's memory.

    Parameters
    ----------
    particles
        How many the largest family has.
    cap
        The user's limit on memory in bytes, or None.
    """
    shorter = f"a shorter {setting('linking_length')}"
    remedy = f"A family cannot be split. Give the run more memory, or {shorter}."
    what = f"A family of {particles:,} particles"
    _require(particles * BYTES_PER_FAMILY_PARTICLE, allowed_bytes(cap), what, remedy)
