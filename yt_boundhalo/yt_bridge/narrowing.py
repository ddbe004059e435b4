"""Make a container that is cut from a halo's hold only that halo's particles.

yt combines selectors in compiled code, and none of those can select particles by address: a plot
with a halo as its `data_source` would show everything. So the narrowing is done when the index
reads, and the index is put back as it was once no halo's container is left.
"""

import contextlib
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base.errors import InputError
from .addresses import addresses_in
from .datasets import is_indexed
from .pieces import Field
from .yt_fields import raw_types


def refuse_combining() -> InputError:
    """The error for a halo's container in a union, an intersection or the like."""
    return InputError(
        "A halo's container cannot be combined with others by &, |, - or ^. Pass it as a "
        "data_source, or select particles with cat.labels."
    )


def halos_behind(data: Any, is_combined: bool = False) -> Iterator[Any]:
    """Every container of picked particles that a container is, or was cut from."""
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


def narrow_cuts_of(picked: Any) -> None:
    """Narrow what is cut from a container, in its dataset or in the one that this is a view of."""
    for ds in (picked.ds, getattr(picked.ds, "uncorrected", picked.ds)):
        if is_indexed(ds):
            if not isinstance(vars(ds.index).get("_read_particle_fields"), _NarrowReader):
                ds.index._read_particle_fields = _NarrowReader(ds.index)
            ds.index._read_particle_fields.serve(picked)


class _NarrowReader:
    """Stands in for an index's reader of particles while it has containers to serve."""

    def __init__(self, index: Any) -> None:
        self._index = weakref.ref(index)
        self._served: set[int] = set()
        self._is_plain = False

    def serve(self, picked: Any) -> None:
        if id(picked) not in self._served:
            self._served.add(id(picked))
            weakref.finalize(picked, self._release, id(picked))

    def _release(self, key: int) -> None:
        self._served.remove(key)
        if not self._served and (index := self._index()) is not None:
            del index._read_particle_fields

    @contextlib.contextmanager
    def _unnarrowed(self, data: Any) -> Iterator[None]:
        self._is_plain = True
        try:
            with data._chunked_read(data._current_chunk):
                yield
        finally:
            self._is_plain = False

    def _kept(self, data: Any, kind: str, halos: list[Any]) -> np.ndarray:
        """Which of the particles of a type that yt selects in the current chunk are the halos'."""
        chunk = data._current_chunk
        masks = vars(chunk).setdefault("halo_masks", {})
        if (id(data), kind) not in masks:
            first = halos[0]
            with self._unnarrowed(data):
                address = addresses_in(data, kind, first.pieces, first.of_kind)[2]
            masks[id(data), kind] = np.all([np.isin(address, h.picks(kind)) for h in halos], axis=0)
        return masks[id(data), kind]

    def __call__(self, fields: list[Field], data: Any, chunk: Any = None) -> Any:
        index: Any = self._index()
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
