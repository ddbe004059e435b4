"""Make a container that is cut from a halo's container hold only that halo's particles.

yt combines selectors in compiled code, and no selector can pick particles by address. So a plot
with a halo as its `data_source` would show other particles too. They are dropped instead when the
index reads, which is called *narrowing*. The index is put back as it was once no halo's container
is left.
"""

import contextlib
import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from ..base.errors import InputError
from .addresses import addresses_in
from .datasets import is_indexed
from .pieces import Field
from .yt_fields import raw_types

if TYPE_CHECKING:
    from yt.geometry.geometry_handler import Index, YTDataChunk

    from .picked import Picked


def refuse_combining() -> InputError:
    """The error for a halo's container in a union, an intersection or the like."""
    return InputError(
        "A halo's container cannot be combined with others by &, |, - or ^. Pass it as a "
        "data_source, or select particles with cat.labels."
    )


def halos_behind(data: YTDataContainer, is_combined: bool = False) -> Iterator["Picked"]:
    """Yield every `Picked` container that a container is, or was cut from.

    Parameters
    ----------
    is_combined
        Whether `data` is an operand of a union, an intersection or the like. A `Picked` container
        is refused there.
    """
    if hasattr(data, "picks"):
        if is_combined:
            raise refuse_combining()
        yield data
    for name in ("_data_source", "base_region"):
        if (source := getattr(data, name, None)) is not None:
            yield from halos_behind(source, is_combined)
    operands = [getattr(data, name, None) for name in ("dobj1", "dobj2")]
    for operand in (*operands, *getattr(data, "data_objects", ())):
        if operand is not None:
            yield from halos_behind(operand, True)


def narrow_cuts_of(picked: YTDataContainer) -> None:
    """Narrow every container that is cut from a `Picked` container, for as long as that lives.

    If its dataset is a view, this holds for the containers of the user's own dataset too.
    """
    for ds in (picked.ds, getattr(picked.ds, "uncorrected", picked.ds)):
        if is_indexed(ds):
            if not isinstance(vars(ds.index).get("_read_particle_fields"), _NarrowReader):
                ds.index._read_particle_fields = _NarrowReader(ds.index)
            ds.index._read_particle_fields.serve(picked)


class _NarrowReader:
    """Stands in for an index's reader of particles, while any halo's container needs narrowing."""

    def __init__(self, index: "Index") -> None:
        self._index = weakref.ref(index)
        self._served: set[int] = set()  # the ids of the halos' containers that are alive
        self._is_plain = False

    def serve(self, picked: "Picked") -> None:
        """Stay in the index until this container has been garbage collected."""
        if id(picked) not in self._served:
            self._served.add(id(picked))
            weakref.finalize(picked, self._release, id(picked))

    def _release(self, key: int) -> None:
        self._served.remove(key)
        if not self._served and (index := self._index()) is not None:
            del index._read_particle_fields

    @contextlib.contextmanager
    def _unnarrowed(self, data: YTDataContainer) -> Iterator[None]:
        """Within this block, a container reads its current chunk as yt alone would select it."""
        self._is_plain = True
        try:
            with data._chunked_read(data._current_chunk):
                yield
        finally:
            self._is_plain = False

    def _kept(self, data: YTDataContainer, kind: str, halos: list["Picked"]) -> np.ndarray:
        """A mask of the particles that all the `halos` hold, of a type in the current chunk."""
        chunk = data._current_chunk
        masks = vars(chunk).setdefault("halo_masks", {})
        if (id(data), kind) not in masks:
            first = halos[0]
            with self._unnarrowed(data):
                address = addresses_in(data, kind, first.pieces, first.of_kind)[2]
            masks[id(data), kind] = np.all([np.isin(address, h.picks(kind)) for h in halos], axis=0)
        return masks[id(data), kind]

    def __call__(
        self, fields: list[Field], data: YTDataContainer, chunk: "YTDataChunk | None" = None
    ) -> tuple[dict[Field, np.ndarray], list[Field]]:
        """Read as yt's index does: return the fields on disk, and the names of those to derive."""
        index: Index = self._index()
        read = type(index)._read_particle_fields
        halos = [] if self._is_plain or not fields else list(halos_behind(data))
        if not halos:
            return read(index, fields, data, chunk)
        if chunk is None:
            index._identify_base_chunk(data)
        stored, derived = index._split_fields(fields)
        raws = {field: raw_types(data.ds, field[0]) for field in stored}
        wanted = sorted({(kind, field[1]) for field in stored for kind in raws[field]})
        values = read(index, wanted, data, data._current_chunk)[0]
        return {
            field: np.concatenate(
                [values[kind, field[1]][self._kept(data, kind, halos)] for kind in raws[field]]
            )
            for field in stored
        }, derived
