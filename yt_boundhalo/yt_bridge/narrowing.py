"""Narrow a yt data container to the particles at some positions.

yt combines selectors in compiled code, where one written in Python is ignored: a plot of such a
container would show its whole sphere. So the narrowing is done when the index reads, and the
index is put back as it was once no narrowed container is left.
"""

import weakref
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from ..base.errors import InputError
from ..kernels.lookup_table import LookupTable, position_keys


class _OnlyAt:
    """A selector, less the particles that are not at one of some positions."""

    is_all_data = False

    def __init__(self, inner: Any, positions: LookupTable) -> None:
        self._inner = inner
        self._positions = positions

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def select_points(self, x: Any, y: Any, z: Any, radii: Any) -> np.ndarray | None:
        mask = self._inner.select_points(*(np.asarray(v, float) for v in (x, y, z)), radii)
        if mask is None:
            return None
        keys = position_keys(np.column_stack([x, y, z])[mask])
        mask[mask] = self._positions.find(keys) >= 0
        return mask if mask.any() else None


def _narrowings(data: Any, combined: bool = False) -> Iterator[LookupTable]:
    """The positions of every narrowed container that this one was made from."""
    if hasattr(data, "_member_positions"):
        if combined:
            raise InputError(
                "A halo's container cannot be combined with others by &, |, - or ^. Pass it as a "
                "data_source, or select particles with cat.labels."
            )
        yield data._member_positions
    for name in ("_data_source", "base_region"):
        if (source := getattr(data, name, None)) is not None:
            yield from _narrowings(source, combined)
    operands = [getattr(data, name, None) for name in ("dobj1", "dobj2")]
    for operand in (*operands, *getattr(data, "data_objects", ())):
        if operand is not None:
            yield from _narrowings(operand, True)


def kept_by(data: Any, pos: np.ndarray) -> np.ndarray:
    """Which of these positions every narrowing of a container keeps."""
    kept = np.ones(len(pos), bool)
    for positions in _narrowings(data):
        kept &= positions.find(position_keys(pos)) >= 0
    return kept


def _refuse_pickling(protocol: int) -> NoReturn:
    raise InputError("A halo's container cannot be pickled. Send the halo, and call its data().")


def narrow(data: Any, pos: np.ndarray, datasets: list[Any]) -> None:
    """Make a container, and any that is cut from it, hold only the particles at these positions."""
    data._member_positions = LookupTable(position_keys(pos))
    data.__reduce_ex__ = _refuse_pickling
    for index in {id(ds.index): ds.index for ds in datasets}.values():
        if not isinstance(vars(index).get("_read_particle_fields"), _NarrowReader):
            index._read_particle_fields = _NarrowReader(index)
        index._read_particle_fields.serve(data)


class _NarrowReader:
    """Stands in for an index's reader of particles while it has containers to serve."""

    def __init__(self, index: Any) -> None:
        self._index = weakref.ref(index)
        self._containers = 0

    def serve(self, data: Any) -> None:
        self._containers += 1
        weakref.finalize(data, self._release)

    def _release(self) -> None:
        self._containers -= 1
        if self._containers == 0 and (index := self._index()) is not None:
            del index._read_particle_fields

    def __call__(self, fields: Any, data: Any, chunk: Any = None) -> Any:
        index: Any = self._index()
        plain = data.selector
        if chunk is None:
            index._identify_base_chunk(data)
        try:
            for positions in _narrowings(data):
                data._selector = _OnlyAt(data._selector, positions)
            return type(index)._read_particle_fields(index, fields, data, chunk)
        finally:
            data._selector = plain
