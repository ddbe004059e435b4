"""Read particles and grid gas through yt, one chunk at a time."""

import itertools
from typing import Any

import numpy as np

from ...base.errors import InputError, setting
from ...kernels.lookup_table import LookupTable, position_keys
from ...parallel.world import World
from ...yt_bridge.yt_fields import Everything, everything, raw_types, row_numbers
from ..frontends.base import Frontend
from .column_builder import SKIP, Part
from .conversion import cell_part, motion_part, species_part
from .raw_particles import ChunkRows


def _traced_species(frontend: Frontend, chunk: Any, name: str) -> Part:
    """`species_part` for a union or a filter on one, traced to the raw types by position."""
    keys = position_keys(ChunkRows(chunk, name, name).position())
    columns = ("role", "mass", "heat", "soft", "star_formation")
    found = {column: np.zeros(len(keys)) for column in columns}
    for raw in raw_types(frontend.ds, name):
        theirs = ChunkRows(chunk, raw, raw)
        held = position_keys(theirs.position())
        rows = LookupTable(held).find(keys)
        if (rows >= 0).any():
            part = species_part(frontend, theirs, raw)
            part["role"] = SKIP if frontend.species(raw) is None else part["role"]
            for column, values in found.items():
                values[rows >= 0] = np.broadcast_to(part[column], len(held))[rows[rows >= 0]]
    return found


def _particles(frontend: Frontend, chunk: Any, name: str) -> Part:
    raws = raw_types(frontend.ds, name)
    rows = ChunkRows(chunk, name, raws[0])
    part = {"pos": rows.position()}
    if len(part["pos"]) == 0:
        return part
    part |= motion_part(frontend, rows, name)
    if len(raws) > 1 and name not in (frontend.parameters.species or {}):
        return part | _traced_species(frontend, chunk, name)
    return part | species_part(frontend, rows, name)


def _number(data: Any, name: str, parts: list[Part], counts: np.ndarray) -> None:
    """Give a type without IDs its row numbers in `everything`.

    `counts` holds the size of every chunk, whichever rank read it.
    """
    if isinstance(data.selector, Everything) and not hasattr(data, "_member_positions"):
        for part in parts:
            part["ids"] = counts[: part["chunk"]].sum() + np.arange(len(part["pos"]))
    elif parts:
        rows = row_numbers(data.ds, name, np.concatenate([part["pos"] for part in parts]))
        for part in parts:
            part["ids"], rows = np.split(rows, [len(part["pos"])])


def _check_overlap(ds: Any, names: list[str], parts: list[Part]) -> None:
    """Refuse filters that would count a particle twice."""
    for a, b in itertools.combinations(parts, 2):
        first = names[a["type"]]
        second = names[b["type"]]
        related = a["chunk"] == b["chunk"] and set(raw_types(ds, first)) & set(
            raw_types(ds, second)
        )
        if related and np.isin(position_keys(a["pos"]), position_keys(b["pos"])).any():
            raise InputError(
                f"{first!r} and {second!r} share particles. Give "
                f"{setting('particle_type')} one of them."
            )


def chunk_parts(
    frontend: Frontend, source: Any, names: list[str], cells: bool, world: World
) -> list[Part]:
    """Read this rank's chunks of these types, and of the gas on the grid if `cells`.

    `source` is a data container, or None for the whole dataset.
    """
    ds = frontend.ds
    parts = []
    counts = []
    data = everything(ds) if source is None else source
    for k, chunk in enumerate(data.chunks([], "io")):
        counts.append([0] * len(names))
        if k % world.size == world.rank:
            for t, name in enumerate(names):
                part: Part = _particles(frontend, chunk, name) | {"type": t, "chunk": k}
                counts[k][t] = len(part["pos"])
                parts += [part] if counts[k][t] else []
    sizes = world.total(np.array(counts, np.int64).reshape(len(counts), len(names)))
    for t, name in enumerate(names):
        _number(data, name, [p for p in parts if p["type"] == t and p["ids"] is None], sizes[:, t])
    if any(name in ds.filtered_particle_types for name in names):
        _check_overlap(ds, names, parts)
    if cells:
        for k, chunk in enumerate((ds.all_data() if source is None else source).chunks([], "io")):
            if k % world.size == world.rank:
                parts.append(cell_part(frontend, chunk) | {"type": len(names)})
    return parts
