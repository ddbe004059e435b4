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
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.index_subobjects.particle_container import ParticleContainer
from yt.data_objects.static_output import Dataset
from yt.fields.derived_field import DerivedField
from yt.geometry.geometry_handler import YTDataChunk
from yt.geometry.grid_geometry_handler import GridIndex
from yt.geometry.selection_routines import AlwaysSelector

from ..base.cache import LEAST_KEPT, ArrayCache
from ..base.errors import TooFewError
from .datasets import has_mesh
from .yt_fields import require_index

if TYPE_CHECKING:
    from yt.data_objects.index_subobjects.grid_patch import AMRGridPatch

CELLS = "index"  # stands for the cells of a mesh, where the name of a particle type is expected
PIECE_BITS = 32  # the low bits of an address on a mesh, which hold the row within the piece
# A run of grids ends once it has this many cells. The addresses in catalogs depend on the number,
# so it must never change.
RUN_OF_CELLS = 1 << 18
# The most fields that are read in one call to yt. The cache must be sure to hold them all.
MOST_TOGETHER = LEAST_KEPT - 4
_WORKED_OUT = ("smoothing_length", "density")  # yt may compute these as it maps the files
Field = tuple[str, str]  # yt's name for a field: its type, and its name within the type
FieldName: TypeAlias = str | Field | DerivedField  # how a user may name a field of yt
# Reads a field on disk at some addresses without yt. It returns None if it cannot.
Shortcut = Callable[[Field, np.ndarray], np.ndarray | None]


class _Everything(AlwaysSelector):
    """Selects every particle. `all_data` would drop any on or beyond the box's upper faces."""

    is_all_data = True


def _runs_of_grids(grids: list["AMRGridPatch"]) -> list[list["AMRGridPatch"]]:
    """Group grids into runs of about `RUN_OF_CELLS` cells. Each run lies in one file."""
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


def _names_of(part: YTDataContainer) -> list[Any]:
    """Keys for one part of a yt chunk, which are the same in any copy of the dataset.

    A part is a grid, a domain of an octree, or some stretches of files of particles.
    """
    # A part with ghost zones counts as the part without them.
    part = getattr(part, "_base_grid", None) or part
    if hasattr(part, "data_files"):
        return [(file.filename, file.start) for file in part.data_files]
    return [part.id if hasattr(part, "LeftEdge") else part.domain_id]


class _Cut:
    """A dataset cut into pieces.

    `data` is a container of all its particles or cells. `parts` lists, for each piece, the parts of
    yt's chunks that make it up.
    """

    def __init__(self, ds: Dataset, of_cells: bool) -> None:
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
        """The number of the piece that each part is in, by the part's keys from `_names_of`."""
        return {n: k for k, run in enumerate(self.parts) for part in run for n in _names_of(part)}

    def turn_to(self, piece: int) -> YTDataChunk:
        """Make `data` hold one piece alone, and return that piece as a chunk."""
        data, parts = self.data, self.parts[piece]
        size = None
        if isinstance(data.index, GridIndex):
            size = sum(grid.count(data.selector) for grid in parts)
        data.field_data.clear()
        data._current_chunk = YTDataChunk(data, "io", parts, size)
        return data._current_chunk


class Pieces:
    """Reads the fields on disk of a dataset's particles and cells, at any addresses.

    In every method, `kind` is a particle type on disk or `CELLS`, and `piece` is the number of a
    piece, from 0.

    Parameters
    ----------
    counts_are_right
        Whether yt's frontend for this format is known to count each file's particles rightly. If
        not, and always on a mesh, a piece is read in order to count it.
    cache
        Keeps the fields that have been read of each piece.
    shortcut
        A reader that is tried before yt.
    """

    def __init__(
        self,
        ds: Dataset,
        counts_are_right: bool,
        cache: ArrayCache,
        shortcut: Shortcut | None = None,
    ) -> None:
        require_index(ds)
        self.ds = ds
        self.has_mesh = has_mesh(ds)
        self._counts_are_right = counts_are_right and not self.has_mesh
        self._cache = cache
        self._shortcut = shortcut
        self._cuts: dict[bool, _Cut] = {}  # by whether the cut is of cells
        self._counts: dict[tuple[str, int], int] = {}
        self._starts: dict[str, np.ndarray] = {}
        # By type: the last piece that each field was asked of.
        self._asked: dict[str, dict[Field, int]] = {}
        self._last: dict[str, int] = {}  # by type: the last piece that was read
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
        """The first address of each piece, followed by an address beyond the last piece."""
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

    def under(self, data: YTDataContainer, kind: str) -> list[int]:
        """The numbers of the pieces that a container takes from, in the order that yt reads them.

        While yt goes through the container's chunks, this is for the current chunk.
        """
        data.get_data()
        parts = getattr(data, "base_object", data)._current_chunk.objs
        names = [name for part in parts for name in _names_of(part)]
        piece_of = self._cut(kind).piece_of
        in_order = names if self.has_mesh else sorted(names)  # yt reads files in order of name
        return list(dict.fromkeys(piece_of[name] for name in in_order if name in piece_of))

    def any_part(self) -> YTDataContainer:
        """The first part of the first piece, for where yt needs some part of a chunk."""
        return self._cut("").parts[0][0]

    def _along_with(self, kind: str, piece: int, field: Field) -> list[Field]:
        """The fields to read from a piece in one call, starting with the `field` that is wanted.

        On the first read of a piece, the fields that were asked of the previous piece are added,
        since they will probably be asked for again. yt opens every file of a piece for each call,
        which is slow for Enzo.
        """
        asked = self._asked.setdefault(kind, {})
        before, self._last[kind] = self._last.get(kind), piece
        if piece == before:
            return [field]
        others = [each for each, where in list(asked.items()) if where == before and each != field]
        return [field, *(f for f in others if f[1] not in _WORKED_OUT)][:MOST_TOGETHER]

    def _stored(self, kind: str, piece: int, field: Field, is_exact: bool) -> np.ndarray:
        """A field on disk for one whole piece, through the cache. `stored` explains `is_exact`."""

        def read() -> np.ndarray:
            index = self.ds.index
            cut = self._cut(kind)
            with self._lock:
                if field[1] in _WORKED_OUT and not self.has_mesh:
                    index.regions  # noqa: B018  (yt computes these fields as it maps the files)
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
        """Yield each piece that some ascending addresses are in, with their rows in that piece.

        With no addresses it yields piece 0 and no rows, so that a reader still learns the dtype.
        """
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
        """The values at some ascending addresses. `read` gives all the values of one piece."""
        try:
            parts = [read(piece)[rows] for piece, rows in self._by_piece(kind, addresses)]
        except IndexError:
            raise self._too_short() from None
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def stored(
        self, kind: str, field: Field, addresses: np.ndarray, is_exact: bool = False
    ) -> np.ndarray:
        """Read a field on disk at some addresses, in the unit that it has on disk.

        Parameters
        ----------
        field
            yt's name for the field. For particles, its type is `kind`.
        addresses
            (n,) int64, in ascending order.
        is_exact
            Whether to keep integers as integers, where yt's reader allows that. yt otherwise makes
            floats of them, which rounds IDs above 2^53.
        """
        if self._shortcut and (values := self._shortcut(field, addresses)) is not None:
            return values
        return self._gather(kind, addresses, lambda k: self._stored(kind, k, field, is_exact))

    def geometry(self, name: str, addresses: np.ndarray) -> np.ndarray:
        """The places or sizes of some cells, under one of yt's names for them.

        Parameters
        ----------
        name
            "fcoords" or "fwidth" for the (n, 3) centres or sides in code units, "icoords" for the
            (n, 3) integer coordinates, or "ires" for the (n,) levels of refinement.
        addresses
            (n,) int64, in ascending order.
        """
        return self._gather(CELLS, addresses, lambda piece: self._geometry(piece, name))

    def in_place(
        self, kind: str, field: Field, addresses: np.ndarray, parameters: dict[str, Any]
    ) -> np.ndarray:
        """A field that needs each cell's neighbours, such as a gradient, at some addresses.

        yt makes the field for whole pieces, and the values at the addresses are picked from those.

        Parameters
        ----------
        addresses
            (n,) int64, in ascending order.
        parameters
            yt's field parameters, such as "center".
        """

        def make(piece: int) -> np.ndarray:
            cut = self._cut(kind)
            with self._lock:
                cut.turn_to(piece)
                cut.data.field_parameters.update(parameters)
                return cut.data[field].to_value(self.ds.field_info[field].units)

        return self._gather(kind, addresses, make)
