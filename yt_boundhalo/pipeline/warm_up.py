"""Get the method's kernels ready on spare cores, while the snapshot is read and linked.

Kernels are loaded, or on a first run compiled, when they are first called. So a *warm-up* calls
them on a few particles. Numba compiles on one thread only, and so for a first run the warm-up is
done by other processes, which share only the cache. If they fail, the run merely takes longer.
"""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..base.particles import Particles
from ..kernels.cache import awaits_caching, cache_folder
from ..kernels.jit import INTERPRETED
from ..kernels.team import Team
from ..method.bind.gathering import gather
from ..method.bind.recapture import recapture
from ..method.bind.removal import Rule, unbind
from ..method.bind.virial_cut import virial_cut
from ..method.measure.halos import BatchHalos
from ..method.measure.overdensity import Matter, Weighing, sphere_masses
from ..method.measure.passes import measure_small
from ..method.phase_space.cores import cores_of
from ..method.phase_space.prominence import prominence
from ..method.phase_space.twins import edges_in_discs
from ..method.propose.velocity_seeds import velocity_seeds
from ..method.spherical.tides import withstands
from ..method.stages import find_halos
from ..method.state.batch import Batch, Scales, make_batch
from ..method.state.groups import Groups, Status
from ..parallel.cores import available_bytes
from ..parallel.launch import launched_ranks
from ..parallel.world import World
from ..parameters import Parameters

BYTES_EACH = 1_500_000_000  # the free memory that each compiling process needs


def _two_balls(team: Team) -> tuple[Batch, Groups]:
    """A batch of a few random particles in two clumps, grouped as a host and its subhalo."""
    count = 200
    random = np.random.default_rng(0)
    pos = random.random((count, 3))
    pos[count // 2 :, 0] += 10
    vel = random.normal(size=(count, 3)).astype(np.float32)
    ones = np.ones(count)
    zeros = np.zeros(count, np.uint8)
    rows = np.arange(count, dtype=np.int32)
    particles = Particles(pos, vel, ones, 0.2 * ones, zeros, rows, zeros, zeros, rows)
    scales = Scales(1.0, 1.0, 1.0, np.zeros(3), 1.0, virial_density=1e-3)
    batch = make_batch(particles, rows, np.array([0, count, count]), scales, Parameters(), team)
    groups = Groups.none(batch)
    host, subhalo = groups.append(2)
    groups.owner[:] = np.where(batch.pos[:, 0] < batch.pos[:, 0].mean(), host, subhalo)
    groups.central[:] = [np.argmax(groups.owner == each) for each in (host, subhalo)]
    groups.parent[subhalo] = host
    return batch, groups


def _measure(team: Team) -> None:
    BatchHalos(*_two_balls(team), np.empty(0))


def _weigh(team: Team) -> None:
    batch, groups = _two_balls(team)
    matter = Matter(batch.tree, np.ones(1))
    weighing = Weighing((matter, matter), np.zeros(3), np.ones(1), 1.0)
    sphere_masses(weighing, groups.centre[:1], np.ones(1), team)
    gather(batch, groups, groups.hosts())


def _judge(team: Team) -> None:
    batch, groups = _two_balls(team)
    subhalos = groups.subhalos()
    withstands(batch, groups, subhalos, np.ones(1))
    cores = cores_of(batch, groups, groups.members(), subhalos)
    prominence(batch, cores, groups.members().own_sizes(subhalos))
    edges_in_discs(batch, groups, subhalos, cores)


def _recapture(team: Team) -> None:
    batch, groups = _two_balls(team)
    velocity_seeds(batch, groups)
    recapture(batch, groups, groups.subhalos())


def _unbind(team: Team) -> None:
    batch, groups = _two_balls(team)
    unbind(batch, groups, groups.subhalos(), Rule.of(batch, 2))
    groups.status[:] = Status.BOUND
    virial_cut(batch, groups)


def _find(team: Team) -> None:
    find_halos(_two_balls(team)[0], lambda stage, groups: None)


# Each job calls the kernels of some stages. The run itself goes through the stages forwards, so
# the jobs go from the last stage back.
JOBS = (_measure, _weigh, _judge, _recapture, _unbind, _find)


def warm_up(team: Team | None = None, part: int = 0, parts: int = 1) -> None:
    """Call the method's kernels on a few particles, so that they are compiled or loaded.

    Parameters
    ----------
    team
        The threads to use, or None for this thread alone.
    part, parts
        If `parts` processes share the `JOBS`, this process does ``JOBS[part::parts]``.
    """
    for job in JOBS[part::parts]:
        job(team or Team())


@contextlib.contextmanager
def _in_processes(count: int) -> Iterator[None]:
    """Warm up in `count` new processes, which are ended when the block ends."""
    code = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import warm_up"
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, TypeError):  # there may be no interpreter to start
            for part in range(count):
                process = subprocess.Popen(
                    [sys.executable, "-c", f"{code}; warm_up(None, {part}, {count})", *sys.path],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                stack.callback(process.wait)
                stack.callback(process.kill)
        yield


@contextlib.contextmanager
def _in_a_thread() -> Iterator[None]:
    """Warm up in a thread of this process, which is cancelled when the block ends."""
    team = Team()
    with ThreadPoolExecutor(1) as thread:
        thread.submit(warm_up, team)
        try:
            yield
        finally:
            team.cancel()


def is_compiled() -> bool:
    """Whether nothing is left to compile: the kernels are loaded, cached or run as plain Python."""
    if INTERPRETED or measure_small.signatures:  # type: ignore[attr-defined]
        return True
    return cache_folder() is not None and not awaits_caching(measure_small)


def warming_up(threads: int, world: World) -> contextlib.AbstractContextManager[None]:
    """A context in which `warm_up` runs in the background, if the run has a core to spare.

    Parameters
    ----------
    threads
        How many cores the run may use.
    """
    has_spare_core = threads > 1 and world.size == launched_ranks() == 1
    if INTERPRETED or not has_spare_core or cache_folder() is None:
        return contextlib.nullcontext()
    if measure_small.signatures:  # type: ignore[attr-defined]
        return contextlib.nullcontext()  # an earlier run of this process loaded the kernels
    if awaits_caching(measure_small):
        return _in_processes(min(threads - 1, len(JOBS), max(available_bytes() // BYTES_EACH, 1)))
    return _in_a_thread()
