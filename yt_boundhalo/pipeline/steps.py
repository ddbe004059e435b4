"""The steps of a run. Each times itself, and holds its scratch no longer than it must."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError, setting
from ..base.log import Stopwatch
from ..catalog.store import Store
from ..catalog.writer import check_writable, write_catalog
from ..kernels.team import Team
from ..method.measure.overdensity import Matter
from ..parallel.cores import default_threads
from ..parallel.domains import decompose
from ..parallel.launch import launched_ranks
from ..parallel.world import World
from ..parameters import Parameters
from ..snapshot.reading.memory import check_family_fits
from ..snapshot.resolve import Snapshot, read_snapshot
from .assembly import add_places, contents
from .families import Families, deal_families, find_families
from .first_pass import find_groups, sort_particles
from .halos import Found, run_families
from .header import header
from .replacing import claiming, warn_of_replacing
from .spheres import add_sphere_masses
from .tracking import Earlier, number_tracks, recall
from .warm_up import warming_up


class Workers(NamedTuple):
    """The ranks and threads of a run, and its clock."""

    world: World
    team: Team
    watch: Stopwatch


@contextlib.contextmanager
def start(parameters: Parameters, path: Path, world: World) -> Iterator[Workers]:
    """Refuse a run that could not finish, and keep the threads running within this block."""
    watch = Stopwatch()
    if parameters.first_pass == "denmax" and world.size > 1:
        raise InputError(
            f"{setting('first_pass', 'denmax')} runs on one rank only. Leave it out under MPI."
        )
    if world.is_root:
        check_writable(path)
    usual = default_threads(world)  # every rank must take part in this
    threads = parameters.threads or usual
    has_spare_core = threads > 1 and world.size == launched_ranks() == 1
    is_one_of_several = world.size == 1 and launched_ranks() > 1
    claim = claiming(path) if is_one_of_several else contextlib.nullcontext()
    with claim, warming_up(has_spare_core), Team(threads) as team:
        yield Workers(world, team, watch)


def read(source: Any, parameters: Parameters, workers: Workers) -> Snapshot:
    """Read the particles, and give each rank those of one part of space."""
    world, team, watch = workers
    snapshot = read_snapshot(source, parameters, world, team)
    watch.lap("reading")
    if world.size > 1:
        decompose(snapshot.particles, world)
        watch.lap("decomposing")
    return snapshot


def link_families(snapshot: Snapshot, workers: Workers) -> tuple[Families, Matter]:
    """Link the particles into families, and give each family to one rank.

    Also returns all the matter of this rank's part of space, for `weigh_spheres`.
    """
    world, team, watch = workers
    tree = sort_particles(snapshot, team)
    matter = Matter.of(tree, snapshot.particles.mass)
    watch.lap("sorting")
    groups = find_groups(snapshot, tree, world, team)
    watch.lap("first_pass")
    families = find_families(snapshot, tree, groups, world, team)
    families, largest = deal_families(snapshot, families, world)
    del groups  # so that the check counts its memory as free
    if snapshot.parameters.check_memory:
        check_family_fits(largest)
    watch.lap("families")
    return families, matter


def recall_halos(
    before: Store | None, snapshot: Snapshot, families: Families, workers: Workers
) -> Earlier | None:
    """Find the members of the catalog `before` among the particles, if there is one."""
    if before is None:
        return None
    is_large = families.counts() >= snapshot.parameters.min_particles
    is_large[:, 1] = False  # a fringe is not searched
    is_large = np.append(is_large, False)
    with before.opened():
        earlier = recall(snapshot, is_large[families.label], before, workers.world)
    workers.watch.lap("joining")
    return earlier


def find_halos(
    snapshot: Snapshot, families: Families, earlier: Earlier | None, workers: Workers
) -> Found:
    """Run the method's stages on each family, and measure the halos."""
    found = run_families(snapshot, earlier, families, workers.team)
    workers.watch.lap("halos", found.seconds)
    return found


def weigh_spheres(found: Found, matter: Matter, snapshot: Snapshot, workers: Workers) -> None:
    """Add the hosts' overdensity masses to what was `found`."""
    world, team, watch = workers
    add_sphere_masses(found.halos, matter, snapshot, world, team)
    watch.lap("overdensities")


def write(
    path: Path,
    found: Found,
    snapshot: Snapshot,
    source: Any,
    before: Store | None,
    workers: Workers,
) -> None:
    """Put the halos in order, number their tracks, and write the catalog."""
    world = workers.world
    add_places(found.halos, world)
    halos = world.total(len(found.halos["parent"]))
    attributes = header(snapshot, source, halos, before) if world.is_root else {}
    if snapshot.parameters.track:
        used = (before.header.tracks or 0) if before else 0
        attributes["boundhalo_tracks"] = number_tracks(found.halos, used, world)
    if world.is_root:
        warn_of_replacing(path, attributes)
    write_catalog(path, attributes, *contents(found, snapshot, world), world)
    workers.watch.lap("writing")
