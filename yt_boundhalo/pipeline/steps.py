"""The steps of a run. Each step times itself, and frees its working arrays as soon as it can."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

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
from ..snapshot.reading.reader import Reading
from ..snapshot.resolve import Snapshot, read_snapshot
from .assembly import add_places, contents
from .families import Families, deal_families, find_families
from .first_pass import find_groups, sort_particles
from .halos import Found, run_families
from .header import PlaceInSeries, header
from .replacing import claiming, warn_of_replacing
from .spheres import add_sphere_masses
from .tracking import Earlier, number_tracks, recall


class Workers(NamedTuple):
    """The ranks and threads of a run, and its clock."""

    world: World
    team: Team
    watch: Stopwatch


@contextlib.contextmanager
def start(parameters: Parameters, path: Path, world: World) -> Iterator[int]:
    """Open the block in which a run takes place, or refuse a run that could not finish.

    The block is given the number of threads to use. If MPI ranks are working alone, each on its own
    snapshot, the catalog is claimed until the block ends, so that no two ranks write the same file.

    Parameters
    ----------
    path
        The catalog's file, which must be writable.
    """
    if parameters.first_pass == "denmax" and world.size > 1:
        raise InputError(
            f"{setting('first_pass', 'denmax')} runs on one rank only. Leave it out under MPI."
        )
    if world.is_root:
        check_writable(path)
    usual = default_threads(world)  # every rank must take part in this
    is_one_of_several = world.size == 1 and launched_ranks() > 1
    with claiming(path) if is_one_of_several else contextlib.nullcontext():
        yield parameters.threads or usual


def read(reading: Reading, workers: Workers) -> Snapshot:
    """Read the snapshot, and give each rank the particles of one part of space."""
    world, team, watch = workers
    snapshot = read_snapshot(reading, world, team)
    watch.lap("reading")
    if world.size > 1:
        decompose(snapshot.particles, world)
        watch.lap("decomposing")
    return snapshot


def link_families(snapshot: Snapshot, workers: Workers) -> tuple[Families, Matter]:
    """Link the particles into families, and give each family to one rank.

    Parameters
    ----------
    snapshot
        Its particles are changed in place. They are sorted, given their first-pass `group`, and
        sent to the rank that gets their family.

    Returns
    -------
    families
        This rank's families, with a label for each particle that the rank then holds.
    matter
        All particles of this rank's part of space, in a family or not, for `weigh_spheres`.
    """
    world, team, watch = workers
    tree = sort_particles(snapshot, world, team)
    matter = Matter.of(tree, snapshot.particles.mass)
    watch.lap("sorting")
    groups = find_groups(snapshot, tree, world, team)
    watch.lap("first_pass")
    families = find_families(snapshot, tree, groups, world, team)
    families, largest = deal_families(snapshot, families, world)
    del groups  # so that the check counts its memory as free
    world.tidy()
    if snapshot.parameters.check_memory:
        check_family_fits(largest, snapshot.parameters.memory)
    watch.lap("families")
    return families, matter


def recall_halos(
    before: Store | None, snapshot: Snapshot, families: Families, workers: Workers
) -> Earlier | None:
    """Find out which halo of the previous snapshot each particle belonged to.

    Parameters
    ----------
    before
        The previous snapshot's catalog, or None if there is none to track from.
    snapshot
        Its particles gain the columns that `recall` describes.
    families
        Only the particles of families with at least `min_particles` are looked up.

    Returns
    -------
    earlier
        The earlier halos that had any of these particles, or None if `before` is None.
    """
    if before is None:
        return None
    is_large = families.counts() >= snapshot.parameters.min_particles
    is_large[:, 1] = False  # a fringe is not searched
    is_large = np.append(is_large, False)
    with before.opened():
        wanted = workers.world.keep(is_large[families.label])
        earlier = recall(snapshot, wanted, before, workers.world)
    workers.watch.lap("joining")
    return earlier


def find_halos(
    snapshot: Snapshot, families: Families, earlier: Earlier | None, workers: Workers
) -> Found:
    """Run the method's stages on each of this rank's families, and measure the halos.

    Parameters
    ----------
    snapshot, families
        Both lose arrays that no later step needs: see `run_families`.
    earlier
        From `recall_halos`. None if there are no earlier halos to track.
    """
    world, team, watch = workers
    with contextlib.ExitStack() as stack:
        if world.shared_cores:  # a rank with a giant family takes the cores that others will leave
            share = len(families.label) / max(world.total(len(families.label)), 1)
            team = stack.enter_context(Team(max(round(share * world.shared_cores), 1)))
        found = run_families(snapshot, earlier, families, team)
    for table in (found.halos, found.members, found.cells, found.families, *found.history.values()):
        table |= world.keep_all(table)
    world.total(0)  # so that the time of this step is that of the slowest rank
    watch.lap("halos", found.seconds)
    return found


def weigh_spheres(found: Found, matter: Matter, snapshot: Snapshot, workers: Workers) -> None:
    """Add the hosts' overdensity masses and radii to the table of halos.

    Parameters
    ----------
    found
        Its `halos` gain the columns that `add_sphere_masses` describes.
    matter
        All particles of this rank's part of space, from `link_families`.
    """
    world, team, watch = workers
    add_sphere_masses(found.halos, matter, snapshot, world, team)
    watch.lap("overdensities")


def write(
    path: Path,
    found: Found,
    snapshot: Snapshot,
    source: Dataset | YTDataContainer,
    place: PlaceInSeries,
    workers: Workers,
) -> None:
    """Put the halos in order, number their tracks, and write the catalog.

    Parameters
    ----------
    path
        The catalog's file.
    found
        Its `halos` gain the columns of `add_places`, and their final "track_identifier".
    source
        What the user ran the finder on, which the header describes.
    place
        New tracks are numbered on from the last track of the catalog ``place.before``.
    """
    world = workers.world
    add_places(found.halos, world)
    halos = world.total(len(found.halos["parent"]))
    attributes = header(snapshot, source, halos, place) if world.is_root else {}
    if snapshot.parameters.track:
        used = (place.before.header.tracks or 0) if place.before else 0
        attributes["boundhalo_tracks"] = number_tracks(found.halos, used, world)
    if world.is_root:
        warn_of_replacing(path, attributes)
    write_catalog(path, attributes, *contents(found, snapshot, world, workers.team), world)
    workers.watch.lap("writing")
