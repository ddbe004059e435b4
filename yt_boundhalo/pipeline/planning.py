"""Choose how a run uses its machine: threads, processes, or scratch on a disk."""

import math
from pathlib import Path
from typing import NamedTuple

from ..base.errors import InputError, setting
from ..base.log import tell
from ..parallel.cores import allowed_bytes
from ..parallel.launch import launched_ranks
from ..parallel.processes import can_fork
from ..parallel.scratch import check_scratch
from ..parallel.world import World
from ..parameters import Parameters
from ..snapshot.reading.memory import MOST_PARTICLES, check_snapshot_fits
from ..snapshot.reading.reader import Reading
from .warm_up import is_compiled

# Bytes that a run needs for each particle. Each pair was measured: first on a box with one kind of
# dark matter, and then on a box with gas.
IN_MEMORY = 74, 110  # with threads alone
IN_PROCESSES = 125, 170  # with ranks that are processes
IN_A_TURN = 130, 190  # for each particle of the rank whose turn it is
ON_DISK = 95, 140  # the scratch, and the catalog
TRACKING = 50  # extra in a tracked run, to match the IDs with the previous catalog's
SAVING = 30  # more, for the members' fields with `save_particles`
BETWEEN_TURNS = 3  # what stays in memory for each particle of the snapshot: tables of groups
MOST_TURNS = 1024  # a run that would need more ranks in turn is refused for lack of memory
# Processes lose time in moving particles between them, and threads in waiting for Python's lock.
# So processes are used only where there can be several, each with many particles.
LEAST_PROCESSES = 4
LEAST_SHARE = 400_000  # particles for each process


class Plan(NamedTuple):
    """How a run splits its work on one machine. With one rank, it uses threads alone."""

    ranks: int = 1
    scratch: Path | None = None  # a folder if the ranks take turns, or None if they are processes


def _in_turns(reading: Reading, allowed: float, path: Path, extra: int) -> Plan:
    """Plan for ranks that take turns, with as many ranks as keep the run within `allowed` bytes.

    `extra` is the bytes for each particle that tracking and `save_particles` add. The scratch goes
    beside the catalog's `path`, unless `scratch_dir` is set.
    """
    parameters = reading.frontend.parameters
    count, has_baryons = reading.size, reading.has_baryons
    room = allowed - BETWEEN_TURNS * count
    needed = (IN_A_TURN[has_baryons] + extra) * count
    if needed > MOST_TURNS * room:
        least = needed / MOST_TURNS + BETWEEN_TURNS * count
        raise InputError(
            f"A run on {count:,} particles needs at least {least / 1e9:.2g} GB of memory, even "
            f"with scratch on a disk, and has {max(allowed, 0) / 1e9:.2g} GB. Give it more "
            f"with {setting('memory')}, or leave that out and pass "
            f"{setting('check_memory', False)} to try anyway."
        )
    ranks = max(math.ceil(needed / room), math.ceil(2 * count / MOST_PARTICLES), 2)
    folder = Path(parameters.scratch_dir or path.parent).absolute()
    check_scratch(folder, (ON_DISK[has_baryons] + 2 * extra) * count)
    tell(
        f"{count:,} particles do not fit in {allowed / 1e9:.3g} GB of memory. They are taken in "
        f"{ranks} parts, with scratch in {folder}. The halos are the same."
    )
    return Plan(ranks, folder)


def plan_for(reading: Reading, threads: int, path: Path, world: World) -> Plan:
    """Choose between threads, processes and ranks that take turns, or refuse a run that cannot fit.

    Ranks take turns if the snapshot is too large for the memory. They are processes if there are
    many cores and particles, and memory to spare. A world of several MPI ranks is not split
    further.

    Parameters
    ----------
    threads
        How many cores the run may use.
    path
        The catalog's file. Any scratch goes in its folder, unless `scratch_dir` is set.
    """
    parameters: Parameters = reading.frontend.parameters
    count, has_baryons = reading.size, reading.has_baryons
    # Bytes for each particle, beyond the needs of a plain run.
    extra = TRACKING * parameters.track + SAVING * parameters.save_particles
    is_whole = reading.container is None
    can_split = world.size == 1 and parameters.first_pass == "fof"
    allowed = allowed_bytes(parameters.memory)
    is_checked = parameters.memory is not None or (parameters.check_memory and is_whole)
    is_too_large = is_checked and (IN_MEMORY[has_baryons] + extra) * count > allowed
    if can_split and (is_too_large or (is_whole and count > MOST_PARTICLES)):
        return _in_turns(reading, allowed, path, extra)
    if is_whole:
        check_snapshot_fits(count, world, parameters.check_memory, parameters.memory)
    ranks = min(threads, count // LEAST_SHARE)
    if (
        can_split
        and ranks >= max(LEAST_PROCESSES, threads // 4)
        and reading.files is not None
        and (IN_PROCESSES[has_baryons] + extra) * count < allowed
        and launched_ranks() == 1
        and can_fork()
        and is_compiled()
    ):
        return Plan(ranks)
    return Plan()
