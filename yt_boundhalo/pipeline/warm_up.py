"""Get the method's kernels ready on a spare core, while the snapshot is read and linked.

Kernels are loaded, or on a first run compiled, when they are first called. So a *warm-up* calls
them on a few particles. Numba compiles on one thread only, and so for a first run the warm-up is
another process, which shares only the cache. If it fails, the run merely takes longer.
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
from ..method.bind.removal import Rule, unbind
from ..method.bind.virial_cut import virial_cut
from ..method.measure.halos import BatchHalos
from ..method.measure.overdensity import Matter, Weighing, sphere_masses
from ..method.measure.passes import measure_small
from ..method.phase_space.cores import cores_of
from ..method.phase_space.prominence import prominence
from ..method.phase_space.twins import edges_in_discs
from ..method.spherical.tides import withstands
from ..method.stages import find_halos
from ..method.state.batch import Batch, Scales, make_batch
from ..method.state.groups import Groups, Status
from ..parallel.launch import launched_ranks
from ..parallel.world import World
from ..parameters import Parameters


def _two_balls(team: Team) -> tuple[Batch, Groups]:
    """A small cold host, and its subhalo."""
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
    unbind(batch, groups, groups.hosts(), Rule.of(batch, 2))
    groups.parent[subhalo] = host
    return batch, groups


def warm_up(team: Team | None = None) -> None:
    """Call the kernels of the method: first the two largest, and then from the last stage back.

    The run goes through the stages forwards, so the two meet in the middle, with little done twice.
    """
    team = team or Team()
    batch, groups = _two_balls(team)
    BatchHalos(batch, groups, np.empty(0))

    matter = Matter(batch.tree, np.ones(1))
    weighing = Weighing((matter, matter), np.zeros(3), np.ones(1), 1.0)
    sphere_masses(weighing, groups.centre[:1], np.ones(1), team)

    subhalos = groups.subhalos()
    cores = cores_of(batch, groups, groups.members(), subhalos)
    prominence(batch, cores, groups.members().own_sizes(subhalos))
    edges_in_discs(batch, groups, subhalos, cores)
    withstands(batch, groups, subhalos, np.ones(1))

    groups.status[:] = Status.BOUND
    virial_cut(batch, groups)
    find_halos(batch, lambda stage, groups: None)


@contextlib.contextmanager
def _in_a_process() -> Iterator[None]:
    code = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import warm_up; warm_up()"
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, TypeError):  # there may be no interpreter to start
            process = subprocess.Popen(
                [sys.executable, "-c", code, *sys.path],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
        yield


@contextlib.contextmanager
def _in_a_thread() -> Iterator[None]:
    team = Team()
    with ThreadPoolExecutor(1) as thread:
        thread.submit(warm_up, team)
        try:
            yield
        finally:
            team.cancel()


def is_compiled() -> bool:
    """Whether the method's kernels need only be loaded, if that."""
    if INTERPRETED or measure_small.signatures:  # type: ignore[attr-defined]
        return True
    return cache_folder() is not None and not awaits_caching(measure_small)


def warming_up(threads: int, world: World) -> contextlib.AbstractContextManager[None]:
    """`warm_up` beside the block that this opens, if a run on so many threads would gain."""
    has_spare_core = threads > 1 and world.size == launched_ranks() == 1
    if INTERPRETED or not has_spare_core or cache_folder() is None:
        return contextlib.nullcontext()
    if measure_small.signatures:  # type: ignore[attr-defined]
        return contextlib.nullcontext()  # an earlier run of this process loaded the kernels
    return _in_a_process() if awaits_caching(measure_small) else _in_a_thread()
