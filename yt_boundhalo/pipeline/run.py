"""One run: read, link families, recall earlier halos, find halos, weigh spheres, write."""

from pathlib import Path

from h5py._objects import phil
from numba.core.compiler_lock import global_compiler_lock
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..base.log import Stopwatch
from ..kernels.team import Team
from ..parallel.cores import affordable_threads
from ..parallel.processes import in_processes
from ..parallel.turns import in_turns
from ..parallel.world import World
from ..parameters import Parameters
from ..snapshot.reading.reader import Reading
from . import steps
from .header import ALONE, PlaceInSeries
from .planning import plan_for
from .warm_up import warming_up


def run(
    source: Dataset | YTDataContainer,
    parameters: Parameters,
    path: Path,
    world: World,
    place: PlaceInSeries = ALONE,
) -> dict[str, float]:
    """Find the halos of a dataset or data container, and write their catalog.

    Every rank of the `world` must call this. A world of one rank may split the work among ranks of
    its own, which are processes or take turns: see `plan_for`.

    Parameters
    ----------
    source
        A whole snapshot, or a volume of it.
    path
        The catalog's file.
    place
        The series that the snapshot belongs to, and the catalog to track halos from.

    Returns
    -------
    seconds
        The time that each step took, by the step's name.
    """
    watch = Stopwatch()

    def on_rank(world: World, team: Team) -> None:
        workers = steps.Workers(world, team, watch if world.is_root else Stopwatch())
        snapshot = steps.read(reading, workers)
        families, matter = steps.link_families(snapshot, workers)
        earlier = steps.recall_halos(place.before, snapshot, families, workers)
        found = steps.find_halos(snapshot, families, earlier, workers)
        steps.weigh_spheres(found, matter, snapshot, workers)
        del families, matter, earlier
        steps.write(path, found, snapshot, source, place, workers)

    def in_process(rank: World) -> None:
        with Team() as team:
            on_rank(rank, team)

    with steps.start(parameters, path, world) as threads:
        reading = Reading.of(source, parameters, world)
        ranks, scratch = plan_for(reading, threads, path, world)
        if ranks > 1 and scratch is None:
            in_processes(ranks, in_process, [phil, global_compiler_lock], threads)
            return watch.seconds
        threads = (
            min(threads, affordable_threads(parameters.memory)) if parameters.memory else threads
        )
        with warming_up(threads, world), Team(threads) as team:
            if ranks > 1:
                in_turns(ranks, scratch, lambda rank: on_rank(rank, team))
            else:
                on_rank(world, team)
    return watch.seconds
