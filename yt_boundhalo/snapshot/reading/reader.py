"""Read all of a snapshot that the finder needs into columns.

The files are read directly where that is possible, and through yt otherwise. Both routes make their
columns in `conversion.py`, so they agree.
"""

import re
from typing import NamedTuple

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ...base.errors import InputError
from ...base.garbage import give_back_memory
from ...base.log import warn
from ...base.particles import Particles
from ...kernels.team import Team
from ...parallel.world import World
from ...parameters import Parameters
from ...yt_bridge.yt_fields import require_index
from ..blocks import direct_files
from ..frontends import frontend_of
from ..frontends.base import Frontend
from ..opening.origin import dataset_of
from .chosen_types import Choice, choose
from .column_builder import SKIP, ColumnBuilder, Part, compact
from .conversion import motion_part, species_part
from .files import SnapshotFiles, Stretch, StretchRows
from .sweep import Sweep
from .through_yt import parts_through_yt

RETURNS = 16  # how often, while columns are filled from yt's parts, freed memory is given back


def _narrowed(part: Part, choice: Choice, names: list[str]) -> Part:
    """Give the role `SKIP` to a part's particles whose species was not asked for, in place."""
    kept = choice.roles[names[part["type"]]] if part["type"] < len(names) else None
    if kept is not None:
        part["role"] = np.where(np.isin(part["role"], list(kept)), part["role"], SKIP)
    return part


def _read_files(
    frontend: Frontend, files: SnapshotFiles, choice: Choice, world: World, team: Team
) -> ColumnBuilder:
    """Read this rank's share of each chosen type from the files, on a team's threads."""
    names = list(choice.roles)
    blocks = list[Stretch]()
    for name in names:
        total = int(files.counts[name].sum())
        share = total * world.rank // world.size, total * (world.rank + 1) // world.size
        blocks += files.blocks(name, *share)
    edges = np.cumsum([0] + [block.stop - block.start for block in blocks])
    columns = ColumnBuilder(int(edges[-1]), max(int(files.counts[name].sum()) for name in names))

    sweep = Sweep(team)

    def read(k: int) -> None:
        block = blocks[k]
        first = edges[k]
        rows = StretchRows(files, block, sweep)
        part = {
            "pos": rows.position(),
            "address": rows.addresses(),
            "type": names.index(block.name),
        }
        part |= motion_part(frontend, rows, block.name) | species_part(frontend, rows, block.name)
        columns.put(first, _narrowed(part, choice, names))

    team.map(read, range(len(blocks)))
    return columns


def _read_chunks(
    frontend: Frontend, source: YTDataContainer | None, choice: Choice, world: World
) -> ColumnBuilder:
    """Read this rank's share through yt, from a container or for None from the whole dataset."""
    require_index(frontend.ds)
    names = list(choice.roles)
    try:
        read = parts_through_yt(frontend, source, names, choice.cells, world)
        parts = [compact(_narrowed(part, choice, names)) for part in read]
    except (OSError, EOFError) as error:
        raise InputError(
            f"yt cannot read all of {frontend.ds.parameter_filename} ({error}). Restore the file "
            "that is missing or damaged."
        ) from error
    edges = np.cumsum([0] + [len(part["pos"]) for part in parts])
    last = max((int(part["address"].max()) for part in parts), default=0)
    columns = ColumnBuilder(int(edges[-1]), last)
    # The columns take memory only as they are filled, so the parts' memory is returned in steps.
    steps = edges * RETURNS // max(edges[-1], 1)
    for k, part in enumerate(parts):
        if k == 0 or steps[k] > steps[k - 1]:
            give_back_memory()
        columns.put(int(edges[k]), part)
    return columns


def _warn_of_unread_ids(frontend: Frontend, names: list[str]) -> None:
    """Warn of each type that has no IDs under a usual name, but a field that looks like IDs."""
    for name in frontend.nameless(names):
        stored = frontend.files.datasets.get(name, ()) if frontend.files else None
        if stored is None:  # yt derives fields of its own, such as "mesh_id"
            stored = [field for kind, field in frontend.ds.field_list if kind == name]
        for field in sorted(stored):
            if re.search(r"(?:(?:^|_)(?i:u?ids?)|[a-z]IDs?)$", field):
                warn(
                    f"{name} has no IDs under a usual name, so its particles are numbered from 0. "
                    f'If {field!r} holds their IDs, name that field "particle_index".'
                )
                break


class Reading(NamedTuple):
    """A snapshot that has been checked, and is ready to be read."""

    frontend: Frontend
    container: YTDataContainer | None  # None for the whole dataset
    choice: Choice
    files: SnapshotFiles | None  # None if the snapshot is read through yt
    # A lower bound on the chosen particles and cells in the whole dataset. It is 0 for a data
    # container, unless the parameter `memory` is set.
    size: int
    has_baryons: bool  # whether several types or any cells are read, which takes more memory

    @classmethod
    def of(
        cls, source: Dataset | YTDataContainer, parameters: Parameters, world: World
    ) -> "Reading":
        """Check a dataset or container, and choose the types to read. Every rank must do so."""
        ds, container = dataset_of(source)
        is_catalog = "boundhalo_version" in ds.parameters
        if is_catalog and "members" not in (parameters.particle_type or ()):
            raise InputError(
                f"{ds.parameter_filename} is a catalog of halos. Give its snapshot instead."
            )
        frontend = frontend_of(ds, parameters, world)
        frontend.check_whole()
        choice = choose(frontend)
        if not (names := list(choice.roles)):
            raise InputError(
                f"{frontend.ds} has no particles with mass. The finder needs particles, and cannot "
                "work on a grid alone."
            )
        files = direct_files(frontend, names) if container is None else None
        count = 0
        if container is None or parameters.memory is not None:
            counts = frontend.ds.particle_type_counts if frontend.has_mesh else {}
            count = sum(frontend.count(n) or int(counts.get(n, 0)) for n in names)
            count += frontend.least_cells() if choice.cells else 0
        _warn_of_unread_ids(frontend, names)
        return cls(frontend, container, choice, files, count, len(names) > 1 or choice.cells)


def read_particles(reading: Reading, world: World, team: Team) -> tuple[Particles, list[str]]:
    """Read this rank's share of the particles and cells. Every rank must take part.

    Returns
    -------
    particles
        In code units. Their `type` is a row of `names`, or ``len(names)`` for a cell.
    names
        The types and filters that were read.
    """
    frontend, container, choice, files, *_ = reading
    names = list(choice.roles)
    if files:
        columns = _read_files(frontend, files, choice, world, team)
    else:
        columns = _read_chunks(frontend, container, choice, world)
    particles = columns.particles()
    world.look_after(particles)
    if any(world.everyone(particles.extra["address"].dtype == np.int64)):
        particles.extra["address"] = particles.extra["address"].astype(np.int64, copy=False)
    for message in sorted(
        {note for notes in world.everyone(list(frontend.notes)) for note in notes}
    ):
        warn(message)
    return particles, names
