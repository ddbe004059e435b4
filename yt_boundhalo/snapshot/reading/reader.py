"""The one reader of particles, for the finder and for a catalog's halos.

It goes to HDF5 files directly where it can, and through yt where it must. Both routes make their
columns in `conversion`, so they agree.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...base.errors import InputError
from ...base.log import warn
from ...base.particles import Particles
from ...kernels.team import Team
from ...parallel.world import World
from ...yt_bridge.yt_fields import is_indexed, require_index
from ..frontends.base import Frontend
from .chosen_types import Choice, choose
from .column_builder import SKIP, ColumnBuilder, Part, rows_of
from .conversion import motion_part, species_part
from .hdf5 import Block, FileRows, SnapshotFiles
from .memory import check_snapshot_fits
from .sweep import Sweep
from .yt_chunks import chunk_parts


class Ball(NamedTuple):
    """A sphere in code units, in a box whose `period` is 0 along an open axis."""

    centre: np.ndarray
    radius: float
    period: np.ndarray

    def reaches(self, middle: np.ndarray, half: Any = 0.0) -> np.ndarray:
        """Whether it touches each point, or each box of these half sides."""
        offset = middle - self.centre
        offset -= self.period * np.round(offset / np.where(self.period > 0, self.period, np.inf))
        return (np.maximum(np.abs(offset) - half, 0) ** 2).sum(axis=-1) <= self.radius**2

    def container(self, ds: Any) -> Any:
        """A yt sphere that holds it, or None where only the whole dataset is sure to."""
        require_index(ds)  # yt may not know its box until now
        left = ds.domain_left_edge.d
        right = ds.domain_right_edge.d
        radius = max(self.radius, 2 * float(ds.index.get_smallest_dx()), 1e-6 * max(right - left))
        if (self.centre - radius < left).any() or (self.centre + radius > right).any():
            return None  # yt's periodicity may not be ours, and it drops the upper faces
        return ds.sphere(ds.arr(self.centre, "code_length"), ds.quan(radius, "code_length"))


def _direct(frontend: Frontend, names: list[str]) -> SnapshotFiles | None:
    """The files, if these are raw types whose basic fields the user has not redefined."""
    ds = frontend.ds
    files = frontend.files
    if files is None or not set(names) <= set(files.counts):
        return None
    stems = ("mass", "position", "velocity") if is_indexed(ds) else ()
    fields = [ds.field_info.get((name, f"particle_{stem}")) for name in names for stem in stems]
    return files if all(field is None or field.is_alias for field in fields) else None


def _block_part(frontend: Frontend, rows: FileRows, pos: np.ndarray) -> Part:
    kind = rows.kind
    return {"pos": pos} | motion_part(frontend, rows, kind) | species_part(frontend, rows, kind)


def _narrowed(part: Part, choice: Choice, names: list[str]) -> Part:
    """Mark the species of a type that were not asked for."""
    kept = choice.roles[names[part["type"]]] if part["type"] < len(names) else None
    if kept is not None:
        part["role"] = np.where(np.isin(part["role"], list(kept)), part["role"], SKIP)
    return part


def _read_files(
    frontend: Frontend, files: SnapshotFiles, choice: Choice, world: World, team: Team
) -> ColumnBuilder:
    names = list(choice.roles)
    blocks = list[Block]()
    for name in names:
        total = int(files.counts[name].sum())
        share = total * world.rank // world.size, total * (world.rank + 1) // world.size
        blocks += files.blocks(name, *share)
    edges = np.cumsum([0] + [block.stop - block.start for block in blocks])
    columns = ColumnBuilder(int(edges[-1]))

    sweep = Sweep(team)

    def read(k: int) -> None:
        block = blocks[k]
        first = edges[k]
        rows = FileRows(files, block, sweep)
        part = _block_part(frontend, rows, rows.position()) | {"type": names.index(block.name)}
        columns.put(first, _narrowed(part, choice, names))

    team.map(read, range(len(blocks)))
    return columns


def _read_chunks(frontend: Frontend, source: Any, choice: Choice, world: World) -> ColumnBuilder:
    require_index(frontend.ds)
    names = list(choice.roles)
    try:
        parts = chunk_parts(frontend, source, names, choice.cells, world)
    except (OSError, EOFError) as error:
        raise InputError(
            f"yt cannot read all of {frontend.ds.parameter_filename} ({error}). Restore the file "
            "that is missing or damaged."
        ) from error
    edges = np.cumsum([0] + [len(part["pos"]) for part in parts])
    columns = ColumnBuilder(int(edges[-1]))
    for part, first in zip(parts, edges.tolist()):
        columns.put(first, _narrowed(part, choice, names))
    return columns


def _warn_of_unread_ids(frontend: Frontend, names: list[str]) -> None:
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


def read_particles(
    frontend: Frontend, source: Any, world: World, team: Team
) -> tuple[Particles, list[str]]:
    """Read this rank's share of a container, or for None of the dataset, and name its types."""
    frontend.check_whole()
    choice = choose(frontend)
    names = list(choice.roles)
    if not names:
        raise InputError(
            f"{frontend.ds} has no particles with mass. The finder needs particles, and cannot "
            "work on a grid alone."
        )
    files = _direct(frontend, names) if source is None else None
    if source is None:
        counts = frontend.ds.particle_type_counts if frontend.has_mesh else {}
        count = sum(frontend.count(n) or int(counts.get(n, 0)) for n in names)
        count += frontend.least_cells() if choice.cells else 0
        check_snapshot_fits(count, world, frontend.parameters.check_memory)
    _warn_of_unread_ids(frontend, names)
    if files:
        columns = _read_files(frontend, files, choice, world, team)
    else:
        columns = _read_chunks(frontend, source, choice, world)
    for message in sorted(
        {note for notes in world.everyone(list(frontend.notes)) for note in notes}
    ):
        warn(message)
    return columns.particles(), names


def parts_within(
    frontend: Frontend, names: list[str], ball: Ball | None, cells: bool = False
) -> Iterator[Part]:
    """The particles of some types within a ball, or anywhere, on this rank alone."""
    files = _direct(frontend, names)
    if files is None:
        require_index(frontend.ds)
        source = ball.container(frontend.ds) if ball else None
        for part in chunk_parts(frontend, source, names, cells, World()):
            yield rows_of(part, ball.reaches(part["pos"])) if ball else part
        return
    for kind, name in enumerate(names):
        sweep = Sweep()
        for block in files.blocks(name):
            if block.start == 0:  # let go of what the blocks that were passed over left behind
                sweep = Sweep()
            corners = files.bounds.get(block)
            if ball and corners is not None:
                middle = corners.mean(axis=0)
                half = 0.5001 * (corners[1] - corners[0])
                if not ball.reaches(middle, half):
                    continue
            rows = FileRows(files, block, sweep)
            pos = rows.position().astype(float)
            if ball:
                files.bounds[block] = np.array([[x.min(), x.max()] for x in pos.T]).T
                rows.chosen = np.flatnonzero(ball.reaches(pos))
            if len(pos := pos[rows.chosen]):
                yield _block_part(frontend, rows, pos) | {"type": kind}
