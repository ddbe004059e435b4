"""Read a dataset through yt a piece at a time, and name what is in it by address.

A piece is a stretch of one file of particles, a domain of an octree, or a run of grids. In a
dataset of particles, an address is a particle's row among those of its type. On a mesh the rows
cannot be counted without reading every piece. So there an address is the number of the piece
times 2^32, plus the row within it. Cells have addresses of the same kind.
"""

import functools
import itertools
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
from yt.data_objects.index_subobjects.particle_container import ParticleContainer
from yt.geometry.geometry_handler import YTDataChunk
from yt.geometry.grid_geometry_handler import GridIndex
from yt.geometry.selection_routines import AlwaysSelector

from ..base.cache import LEAST_KEPT, ArrayCache
from ..base.errors import TooFewError
from .datasets import has_mesh
from .yt_fields import require_index

CELLS = "index"  # stands for the cells of a mesh, where the name of a particle type is expected
PIECE_BITS = 32
RUN_OF_CELLS = 1 << 18  # grids make a piece of about so many. The addresses in catalogs rest on it
MOST_TOGETHER = LEAST_KEPT - 4  # fields that are read in one call. The cache must hold them
_WORKED_OUT = ("smoothing_length", "density")
Field = tuple[str, str]
# Gives a field on disk at some addresses without yt, or None if it cannot.
Shortcut = Callable[[Field, np.ndarray], np.ndarray | None]


class _Everything(AlwaysSelector):
    """Selects every particle, where `all_data` drops those on or beyond the box's upper faces."""

    is_all_data = True


def _runs_of_grids(grids: list[Any]) -> list[list[Any]]:
    """Cut grids into runs that each lie in one file."""
    runs = []
    for _, in_file in itertools.groupby(grids, lambda grid: str(grid.filename)):
        cells = RUN_OF_CELLS
        for grid in in_file:
            if cells >= RUN_OF_CELLS:
                runs.append(list[Any]())
                cells = 0
            runs[-1].append(grid)
            cells += int(np.prod(grid.ActiveDimensions))
    return runs


def _names_of(part: Any) -> list[Any]:
    """What tells a part of a yt chunk from the others, in any copy of its dataset."""
    part = getattr(part, "_base_grid", None) or part  # one with ghost zones stands for another
    if hasattr(part, "data_files"):
        return [(file.filename, file.start) for file in part.data_files]
    return [part.id if hasattr(part, "LeftEdge") else part.domain_id]


class _Cut:
    """A container of all of a dataset's particles or cells, and the parts of each piece of it."""

    def __init__(self, ds: Any, of_cells: bool) -> None:
        self.data = data = ds.all_data()
        if not of_cells:
            data._selector = _Everything(data)
        if has_mesh(ds):
            data.get_data()
            self.parts = [list(chunk.objs) for chunk in ds.index._chunk_io(data, cache=False)]
        else:
            files = ds.index.data_files
            self.parts = [[ParticleContainer(data, data.selector, [file])] for file in files]
            data._chunk_info = [parts[0] for parts in self.parts]
        if isinstance(ds.index, GridIndex):
            self.parts = _runs_of_grids(list(itertools.chain(*self.parts)))

    @functools.cached_property
    def piece_of(self) -> dict[Hashable, int]:
        """The piece that each part is in, by `_names_of`."""
        return {n: k for k, run in enumerate(self.parts) for part in run for n in _names_of(part)}

    def turn_to(self, piece: int) -> YTDataChunk:
        """Make the container hold one piece alone."""
        data, parts = self.data, self.parts[piece]
        size = None
        if isinstance(data.index, GridIndex):
            size = sum(grid.count(data.selector) for grid in parts)
        data.field_data.clear()
        data._current_chunk = YTDataChunk(data, "io", parts, size)
        return data._current_chunk


class Pieces:
    """The fields on disk of a dataset's particles and cells, at any addresses.

    Parameters
    ----------
    ds : dataset
    counts_are_right : bool
        Whether its frontend in yt is known to count the particles of each file rightly.
    cache : ArrayCache
        For what has been read of the pieces.
    shortcut : function, optional
        It is tried before yt.
    """

    def __init__(
        self, ds: Any, counts_are_right: bool, cache: ArrayCache, shortcut: Shortcut | None = None
    ) -> None:
        require_index(ds)
        self.ds = ds
        self.has_mesh = has_mesh(ds)
        self._counts_are_right = counts_are_right and not self.has_mesh
        self._cache = cache
        self._shortcut = shortcut
        self._cuts: dict[bool, _Cut] = {}
        self._counts: dict[tuple[str, int], int] = {}
        self._starts: dict[str, np.ndarray] = {}
        self._asked: dict[str, dict[Field, int]] = {}  # the last piece that each was asked of
        self._last: dict[str, int] = {}  # the last piece that was read of each type
        self._lock = threading.RLock()  # yt's readers are for one thread

    def _cut(self, kind: str) -> _Cut:
        with self._lock:
            if (kind == CELLS) not in self._cuts:
                self._cuts[kind == CELLS] = _Cut(self.ds, kind == CELLS)
        return self._cuts[kind == CELLS]

    def number(self, kind: str) -> int:
        """How many pieces a particle type on disk, or `CELLS`, is cut into."""
        return len(self._cut(kind).parts)

    def count(self, kind: str, piece: int) -> int:
        """How many particles of a type, or cells, one piece has."""
        if self._counts_are_right:
            return int(self._cut(kind).parts[piece][0].data_files[0].total_particles.get(kind, 0))
        if (kind, piece) not in self._counts:
            if kind == CELLS:
                values = self._geometry(piece, "ires")
            else:
                stored = (field for field in self.ds.field_list if field[0] == kind)
                field = min(stored, key=lambda field: "position_x" not in field[1], default=None)
                values = np.empty(0) if field is None else self._stored(kind, piece, field, False)
            self._counts[kind, piece] = len(values)
        return self._counts[kind, piece]

    def starts(self, kind: str) -> np.ndarray:
        """The first address of each piece, and one that is beyond the last piece."""
        if kind not in self._starts:
            pieces = range(self.number(kind))
            if self.has_mesh:
                self._starts[kind] = np.arange(len(pieces) + 1, dtype=np.int64) << PIECE_BITS
            else:
                self._starts[kind] = np.cumsum([0, *(self.count(kind, k) for k in pieces)])
        return self._starts[kind]

    def addresses(self, kind: str, piece: int) -> np.ndarray:
        """Every address in one piece."""
        return self.starts(kind)[piece] + np.arange(self.count(kind, piece))

    def under(self, data: Any, kind: str) -> list[int]:
        """The pieces that a data container, or its current chunk, takes from, in yt's order."""
        data.get_data()
        parts = getattr(data, "base_object", data)._current_chunk.objs
        names = [name for part in parts for name in _names_of(part)]
        piece_of = self._cut(kind).piece_of
        in_order = names if self.has_mesh else sorted(names)  # yt reads files in order of name
        return list(dict.fromkeys(piece_of[name] for name in in_order if name in piece_of))

    def any_part(self) -> Any:
        """Something that yt takes for a part of a chunk of this dataset."""
        return self._cut("").parts[0][0]

    def _along_with(self, kind: str, piece: int, field: Field) -> list[Field]:
        """A field, with those that were asked of the piece before and will be asked of this one.

        yt opens every file of a piece for each call, which in Enzo takes most of the time.
        """
        asked = self._asked.setdefault(kind, {})
        before, self._last[kind] = self._last.get(kind), piece
        if piece == before:
            return [field]
        others = [each for each, where in list(asked.items()) if where == before and each != field]
        return [field, *(f for f in others if f[1] not in _WORKED_OUT)][:MOST_TOGETHER]

    def _stored(self, kind: str, piece: int, field: Field, is_exact: bool) -> np.ndarray:
        def read() -> np.ndarray:
            index = self.ds.index
            cut = self._cut(kind)
            with self._lock:
                if field[1] in _WORKED_OUT and not self.has_mesh:
                    index.regions  # noqa: B018  (yt works those out as it maps the files)
                chunk = cut.turn_to(piece)
                if is_exact:  # yt's usual route would make floats of integers
                    wanted = {field[0]: [field[1]]}
                    found = index.io._read_particle_fields([chunk], wanted, cut.data.selector)
                    parts = [values for key, values in found if key == field]
                    return np.concatenate(parts) if parts else np.empty(0, np.int64)
                route = index._read_fluid_fields if kind == CELLS else index._read_particle_fields
                values = route(self._along_with(kind, piece, field), cut.data, chunk)[0]
            for other in values.keys() - {field}:
                self._cache.get((id(self), piece, other, False), lambda: values[other])  # noqa: B023
            return values[field]

        if not is_exact:
            self._asked.setdefault(kind, {})[field] = piece
        return self._cache.get((id(self), piece, field, is_exact), read)

    def _geometry(self, piece: int, name: str) -> np.ndarray:
        def read() -> np.ndarray:
            with self._lock:
                return np.asarray(getattr(self._cut(CELLS).turn_to(piece), name))

        return self._cache.get((id(self), piece, name), read)

    def _by_piece(self, kind: str, addresses: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each piece that some rising addresses are in, with their rows there. Never none."""
        starts = self.starts(kind)
        cuts = np.searchsorted(addresses, starts)
        if cuts[-1] < len(addresses):
            raise self._too_short()
        for piece in np.flatnonzero(np.diff(cuts)).tolist() or [0]:
            yield piece, addresses[cuts[piece] : cuts[piece + 1]] - starts[piece]

    def _too_short(self) -> TooFewError:
        return TooFewError(
            f"{self.ds} has too few particles or cells. Check that its files are whole."
        )

    def _gather(
        self, kind: str, addresses: np.ndarray, read: Callable[[int], np.ndarray]
    ) -> np.ndarray:
        try:
            parts = [read(piece)[rows] for piece, rows in self._by_piece(kind, addresses)]
        except IndexError:
            raise self._too_short() from None
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def stored(
        self, kind: str, field: Field, addresses: np.ndarray, is_exact: bool = False
    ) -> np.ndarray:
        """A field on disk at some rising addresses, in the unit that it has there.

        With `is_exact`, integers stay integers where yt's reader allows that.
        """
        if self._shortcut and (values := self._shortcut(field, addresses)) is not None:
            return values
        return self._gather(kind, addresses, lambda k: self._stored(kind, k, field, is_exact))

    def geometry(self, name: str, addresses: np.ndarray) -> np.ndarray:
        """The "fcoords", "fwidth", "icoords" or "ires" of the cells at some rising addresses."""
        return self._gather(CELLS, addresses, lambda piece: self._geometry(piece, name))

    def in_place(
        self, kind: str, field: Field, addresses: np.ndarray, parameters: dict[str, Any]
    ) -> np.ndarray:
        """A field that needs its neighbours, such as a gradient. yt makes it for whole pieces."""

        def make(piece: int) -> np.ndarray:
            cut = self._cut(kind)
            with self._lock:
                cut.turn_to(piece)
                cut.data.field_parameters.update(parameters)
                return cut.data[field].to_value(self.ds.field_info[field].units)

        return self._gather(kind, addresses, make)
