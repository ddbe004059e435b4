"""One run: read, link, find families, find halos, weigh spheres, write."""

import os
import socket
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog.store import Store
from ..catalog.writer import check_writable, write_catalog
from ..errors import InputError, setting
from ..kernels.heap import give_back_memory
from ..kernels.sorting import count_labels
from ..kernels.team import Team
from ..kernels.tree import with_boxes, without_boxes
from ..log import Stopwatch
from ..method.measure.overdensity import Matter
from ..parallel.domains import decompose
from ..parallel.launch import launched_ranks
from ..parallel.world import World
from ..parameters import Parameters
from ..snapshot.reading.memory import affordable_threads, check_family_fits
from ..snapshot.resolve import read_snapshot
from .assembly import add_places, contents
from .families import deal_families, find_families
from .first_pass import find_groups, sort_particles
from .halos import run_families
from .header import header
from .replacing import warn_of_replacing
from .spheres import add_sphere_masses
from .tracking import number_tracks, recall
from .warm_up import warming_up

# An estimate from the critical path: beyond this a cluster gains about a tenth, and a box would
# use under half of each thread. More cores are better spent on MPI ranks.
MOST_THREADS = 32


def _default_threads(world: World) -> int:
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
    asked = os.getenv("OMP_NUM_THREADS", "")
    share = min(min(len(cores), affordable_threads()) // sharing, MOST_THREADS)
    return max(int(asked) if asked.isdigit() else share, 1)


def run(
    source: Any, parameters: Parameters, path: Path, world: World, before: Store | None = None
) -> dict[str, float]:
    """Write the catalog of a dataset or data container, and return the seconds of each step.

    `before` is the catalog of the snapshot before, if halos are tracked from it.
    """
    watch = Stopwatch()
    if parameters.first_pass == "denmax" and world.size > 1:
        raise InputError(
            f"{setting('first_pass', 'denmax')} runs on one rank only. Leave it out under MPI."
        )
    if world.is_root:
        check_writable(path)
    threads = _default_threads(world)
    threads = parameters.threads or threads
    with warming_up(threads > 1 and world.size == launched_ranks() == 1), Team(threads) as team:
        snapshot = read_snapshot(source, parameters, world, team)
        watch.lap("reading")
        if world.size > 1:
            decompose(snapshot.particles, world)
            watch.lap("decomposing")
        tree = sort_particles(snapshot, team)
        matter = Matter.of(without_boxes(tree), snapshot.particles.mass)
        watch.lap("sorting")
        groups = find_groups(snapshot, tree, world, team)
        watch.lap("first_pass")
        families = find_families(snapshot, tree, groups, world, team)
        families, largest = deal_families(snapshot, families, world)
        del groups, tree
        check_family_fits(largest, team.threads)
        watch.lap("families")
        earlier = None
        if before is not None:
            count = count_labels(families.label, len(families.names))
            large = np.append(count >= parameters.min_particles, False)
            with before.opened():
                earlier = recall(snapshot, large[families.label], before, world)
            watch.lap("joining")
        found = run_families(snapshot, earlier, families, team)
        del families
        watch.lap("halos", found.seconds)
        matter = matter._replace(tree=with_boxes(matter.tree, team))
        add_sphere_masses(found.halos, matter, snapshot, world, team)
        del matter
        watch.lap("overdensities")
    add_places(found.halos, world)
    halos = world.total(len(found.halos["parent"]))
    attributes = header(snapshot, source, halos, before) if world.is_root else {}
    if parameters.track:
        used = int(before.attributes["boundhalo_tracks"]) if before else 0
        attributes["boundhalo_tracks"] = number_tracks(found.halos, used, world)
    if world.is_root:
        warn_of_replacing(path, attributes)
    write_catalog(path, attributes, *contents(found, snapshot, world), world)
    particles = len(snapshot.particles)
    del found, snapshot
    give_back_memory(particles)
    watch.lap("writing")
    return watch.seconds
