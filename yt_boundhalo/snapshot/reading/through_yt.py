"""Read all that the finder needs through yt, one piece or one chunk of a container at a time."""

import itertools
from collections.abc import Iterator

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from ...base.cache import ArrayCache
from ...base.errors import InputError, setting
from ...parallel.world import World
from ...yt_bridge.addresses import addresses_in
from ...yt_bridge.yt_fields import raw_types
from ..blocks import RAW_BITS, Block, Reader
from ..frontends.base import Frontend
from .column_builder import SKIP, Part
from .conversion import cell_part, motion_part, species_part
from .files import BLOCK
from .raw_particles import ChunkRows


def _blocks(
    reader: Reader, source: YTDataContainer | None, kinds: list[str], world: World
) -> Iterator[Block]:
    """Yield this rank's share of some types on disk. A `source` of None is the whole dataset."""
    pieces = reader.pieces
    if source is None:
        for number in range(world.rank, pieces.number(kinds[0]), world.size):
            yield from (reader.pick(kind, pieces.addresses(kind, number)) for kind in kinds)
        return
    for number, chunk in enumerate(source.chunks([], "io")):
        for kind in kinds if number % world.size == world.rank else ():
            found = addresses_in(chunk, kind, pieces, lambda *at: reader.pick(*at).container())
            yield reader.pick(kind, np.sort(found[2]))


def _particles(reader: Reader, block: Block, name: str) -> Part | None:
    """Read a block's particles that are of the type or filter `name`. None if there are none."""
    frontend = reader.frontend
    kinds = raw_types(frontend.ds, name)
    data = block.container()
    address = block.addresses[data.passing(name)]
    if len(address) == 0:
        return None
    rows = ChunkRows(data, name, block.kind)
    part = {"pos": rows.position()} | motion_part(frontend, rows, name)
    if len(kinds) > 1:  # a union has only the fields that all its types have
        rows = ChunkRows(reader.pick(block.kind, address).container(), block.kind, block.kind)
    is_named = len(kinds) == 1 or name in (frontend.parameters.species or {})
    part |= species_part(frontend, rows, name if is_named else block.kind)
    if not is_named and frontend.species(block.kind) is None:
        part["role"] = SKIP
    part["address"] = address | kinds.index(block.kind) << RAW_BITS
    if part["ids"] is None:
        part["ids"] = reader.places(name, part["address"])
    return part


def _check_overlap(names: list[str], parts: list[Part]) -> None:
    """Refuse filters that would count a particle twice. The `parts` are from one block."""
    for a, b in itertools.combinations(parts, 2):
        if np.isin(a["address"] % (1 << RAW_BITS), b["address"] % (1 << RAW_BITS)).any():
            raise InputError(
                f"{names[a['type']]!r} and {names[b['type']]!r} share particles. Give "
                f"{setting('particle_type')} one of them."
            )


def _in_stretches(blocks: Iterator[Block]) -> Iterator[Block]:
    """Cut blocks into `BLOCK` rows at most, since yt makes each field as several float64 arrays."""
    for block in blocks:
        for first in range(0, len(block), BLOCK):
            yield block.take(np.arange(first, min(first + BLOCK, len(block))))


def parts_through_yt(
    frontend: Frontend, source: YTDataContainer | None, names: list[str], cells: bool, world: World
) -> Iterator[Part]:
    """Read this rank's share of some particles and cells, a part at a time.

    Parameters
    ----------
    source
        A data container, or None for the whole dataset.
    names
        The types on disk or filters to read. A part's "type" is a row of this list.
    cells
        Whether to read the gas on the grid too. Its parts have the "type" ``len(names)``.
    """
    reader = Reader(frontend, frontend.box(), cache=ArrayCache(0))
    behind = {name: raw_types(frontend.ds, name) for name in names}
    for block in _blocks(reader, source, sorted(set().union(*behind.values())), world):
        wanted = [name for name in names if len(block) and block.kind in behind[name]]
        found = {name: _particles(reader, block, name) for name in wanted}
        typed = [part | {"type": names.index(name)} for name, part in found.items() if part]
        _check_overlap(names, typed)
        yield from typed
    blocks = _blocks(reader, source, [frontend.cell_kind], world) if cells else iter(())
    for block in _in_stretches(blocks):
        part = cell_part(frontend, block.container())
        yield part | {"type": len(names), "address": block.addresses}
