"""Read the files of a snapshot directly: Gadget-style HDF5, Gadget binary and Tipsy.

Going through yt would first build its index, which is slow. yt also reads every position on every
rank, and rounds IDs above 2^53.

In this module a *piece* is one of a snapshot's files, and a *dataset* is one field of one type, as
in HDF5.
"""

import abc
import contextlib
import functools
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import h5py
import numpy as np

from ...base.cache import ArrayCache
from ...base.errors import InputError
from ...parallel.world import World
from ...yt_bridge.yt_fields import as_ids, id_name
from .picking import Segment, gather, native, segments_in, segments_of
from .raw_particles import Rows
from .sweep import Sweep

BLOCK = 1 << 18  # rows in one read: few enough that Ctrl-C is heard and a region can skip most
SLOTS = ("Gas", "Halo", "Disk", "Bulge", "Stars", "Bndry")  # yt's names for a binary file's types
T = TypeVar("T")
MASSES = ("Masses", "Mass")
VELOCITIES = ("Velocities", "Velocity")


def slot_of(name: str) -> int | None:
    """The slot of a Gadget particle type: 4 for "PartType4" or "Stars". None for other names."""
    if name in SLOTS:
        return SLOTS.index(name)
    return int(found[1]) if (found := re.fullmatch(r"PartType(\d+)", name)) else None


def _lengths(group: h5py.Group) -> dict[str, int]:
    """The number of rows of each dataset in a group, by h5py's low-level calls for speed."""
    lengths = {}
    for name in group:
        with contextlib.suppress(KeyError):  # a link that leads nowhere
            if shape := getattr(h5py.h5o.open(group.id, name.encode()), "shape", None):
                lengths[name] = shape[0]
    return lengths


@contextlib.contextmanager
def _explaining(name: str, field: str, path: str) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError) as error:
        raise InputError(
            f"Cannot read {name}/{field} in {path}. Restore the file, or if it has an unusual "
            f"compression, import hdf5plugin first. ({error})"
        ) from None


class FileLayout(NamedTuple):
    """What one file holds."""

    path: str
    header: dict[str, Any]
    lengths: dict[str, dict[str, int]]  # the number of rows, by type and then by dataset
    segments: dict[str, Segment] | None = None  # by names such as "Gas/Mass". None for HDF5

    @classmethod
    def of(cls, path: str) -> "FileLayout":
        """Read an HDF5 file's layout."""
        try:
            with h5py.File(path, "r") as file:
                lengths = {name: _lengths(file[name]) for name in file if slot_of(name) is not None}
                return cls(path, dict(file["Header"].attrs), lengths)
        except (OSError, KeyError) as error:
            raise InputError(
                f"Cannot read {path}, one of the snapshot's files. Restore it. ({error})"
            ) from None

    def count(self, name: str) -> int:
        """How many particles of a type the file has."""
        lengths = self.lengths.get(name, {})
        return lengths.get("Coordinates", max(lengths.values(), default=0))


class Stretch(NamedTuple):
    """Consecutive rows of one type in one file."""

    name: str  # the type
    piece: int  # the number of the file
    start: int  # the first row, within the file
    stop: int  # the row after the last
    first: int  # the first row's address, which counts through all the files


def layouts_of(paths: list[str], read: Callable[[str], T], world: World) -> list[T]:
    """Look into some files, and give every rank the results in order.

    Every rank must take part, and opens only its share of the files.

    Parameters
    ----------
    read
        Given a path, it returns that file's layout.
    """
    mine = [read(path) for path in world.share_of(paths)]
    return [layout for theirs in world.everyone(mine) for layout in theirs]


class SnapshotFiles:
    """The files of a snapshot, and the particles and datasets of each type.

    In every method, `name` is a type on disk and `field` is one of its datasets.

    Parameters
    ----------
    pieces
        The layout of each file, in order.
    mass_table
        The header's particle mass for each slot, or 0 where the particles have their own. It may be
        empty.
    """

    def __init__(self, pieces: list[FileLayout], mass_table: np.ndarray) -> None:
        self.pieces = pieces
        self.is_hdf5 = pieces[0].segments is None
        self._mass_table = mass_table
        self.counts: dict[str, np.ndarray] = {}  # by type: how many particles each file has
        self.datasets: dict[str, set[str]] = {}  # by type: the datasets that any file has
        self._segments: dict[tuple[int, str], list[Segment]] = {}
        for name in {name for piece in self.pieces for name in piece.lengths}:
            counts = np.array([piece.count(name) for piece in self.pieces])
            if counts.any():
                self.counts[name] = counts
                self.datasets[name] = {
                    key for piece in self.pieces for key in piece.lengths.get(name, ())
                }

    def table_mass(self, name: str) -> float:
        """The mass that the header gives all particles of a type, or 0."""
        slot = slot_of(name) or 0
        return float(self._mass_table[slot]) if slot < len(self._mass_table) else 0.0

    def attributes(self, name: str, dataset: str) -> dict[str, Any]:
        """The HDF5 attributes of a type's dataset, in the file that has the most of that type."""
        with h5py.File(self.pieces[self.counts[name].argmax()].path, "r") as file:
            return dict(file[name][dataset].attrs)

    def blocks(self, name: str, first: int = 0, stop: int | None = None) -> Iterator[Stretch]:
        """Cut a range of a type's rows into stretches of at most `BLOCK` rows, each in one file.

        Parameters
        ----------
        first, stop
            The first address, and the address after the last. None stands for the type's end.
        """
        before = 0
        stop = int(self.counts[name].sum()) if stop is None else stop
        for piece, count in enumerate(self.counts[name].tolist()):
            high = min(stop - before, count)
            for start in range(max(first - before, 0), high, BLOCK):
                yield Stretch(name, piece, start, min(start + BLOCK, high), before + start)
            before += count

    def segments(
        self, piece: int, name: str, field: str, opened: Callable[[], h5py.Dataset] | None = None
    ) -> list[Segment]:
        """Where the values of a dataset lie. A virtual dataset has several segments.

        Parameters
        ----------
        piece
            The number of the file.
        opened
            Gives the dataset if it is needed, for a caller that keeps its file open.
        """
        key, layout = f"{name}/{field}", self.pieces[piece]
        if layout.segments:
            return [layout.segments[key]]
        if (piece, key) not in self._segments:
            self._segments[piece, key] = (
                segments_of(opened()) if opened else segments_in(layout.path, key)
            )
        return self._segments[piece, key]

    def gather(self, name: str, field: str, rows: np.ndarray, cache: ArrayCache) -> np.ndarray:
        """Read a type's dataset at some rows.

        Parameters
        ----------
        rows
            (n,) addresses, in ascending order. They count through all the files.
        cache
            Keeps what has been decompressed, for later calls.
        """
        with _explaining(name, field, self.pieces[0].path):
            pieces = np.flatnonzero(self.counts[name]).tolist()
            return gather([s for k in pieces for s in self.segments(k, name, field)], rows, cache)

    def head(self, name: str) -> "FileRows":
        """A type's first particles, 1,024 at most, as a sample."""
        return StretchRows(self, next(self.blocks(name, 0, 1024)), Sweep())


class FileRows(Rows):
    """Some rows of one type in the files. A subclass says which, and how they are read."""

    def __init__(self, files: SnapshotFiles, kind: str) -> None:
        self.kind = kind
        self._files = files
        self._read: dict[str, np.ndarray] = {}

    def __contains__(self, field: str) -> bool:
        return field in self._files.datasets[self.kind]

    @abc.abstractmethod
    def addresses(self) -> np.ndarray:
        """The particles' rows within their type, counted through all the files."""

    @abc.abstractmethod
    def _from_disk(self, field: str) -> np.ndarray:
        """Read one dataset at these particles' rows."""

    def get(self, field: str, unit: str = "") -> np.ndarray:
        """A dataset's numbers as they are on disk. The `unit` is not used."""
        if field not in self._read:
            self._read[field] = self._from_disk(field)
        return self._read[field]

    def position(self) -> np.ndarray:
        """The (n, 3) positions in code units."""
        if "Coordinates" in self:
            return self.get("Coordinates")
        steps = self.get("IntCoordinates")  # Gadget-4's: the integers' whole range spans the box
        return steps * (self._files.pieces[0].header["BoxSize"] / 256.0**steps.itemsize)

    def velocity(self) -> np.ndarray | None:
        """The (n, 3) velocities in code units, or None if no dataset has their usual name."""
        return self.get(field) if (field := self.first(VELOCITIES)) else None

    def mass(self) -> np.ndarray | float | None:
        """The header's mass for the whole type, or else each particle's own, or else None."""
        field = self.first(MASSES)
        return self._files.table_mass(self.kind) or (self.get(field) if field else None)

    def ids(self) -> np.ndarray:
        """The particles' own IDs, or else their row numbers."""
        if field := id_name(self._files.datasets[self.kind]):
            return as_ids(self.get(field))
        return self.addresses()


class StretchRows(FileRows):
    """The rows of one stretch.

    Parameters
    ----------
    sweep
        Shared by all the stretches that are read together, so that each compressed chunk is
        inflated only once.
    """

    def __init__(self, files: SnapshotFiles, stretch: Stretch, sweep: Sweep) -> None:
        super().__init__(files, stretch.name)
        self._stretch = stretch
        self._sweep = sweep
        self._path = files.pieces[stretch.piece].path
        self._file: h5py.File | None = None

    def addresses(self) -> np.ndarray:
        """The stretch's rows within its type, counted through all the files."""
        stretch = self._stretch
        return np.arange(stretch.first, stretch.first + stretch.stop - stretch.start)

    def _from_disk(self, field: str) -> np.ndarray:
        _, piece, start, stop, _ = self._stretch

        @functools.cache
        def opened() -> h5py.Dataset:
            self._file = self._file or h5py.File(self._path, "r")
            return self._file[f"{self.kind}/{field}"]

        with _explaining(self.kind, field, self._path):
            segments = self._files.segments(piece, self.kind, field, opened)
            if len(segments) > 1 or segments[0].offset is None:
                return self._sweep.read(opened(), start, stop)
            values = segments[0].read(start, stop)  # which needs no lock, unlike h5py
        is_number = values.ndim == 1 and values.dtype.kind == "f" and not self._files.is_hdf5
        # A binary file's scalars become float64, so that sums and products round as they do in yt.
        return values.astype(float) if is_number else native(values)


class PickedRows(FileRows):
    """Scattered rows of one type.

    Parameters
    ----------
    kind
        The type on disk.
    rows
        (n,) addresses, in ascending order.
    cache
        Keeps what has been decompressed, for later reads.
    """

    def __init__(
        self, files: SnapshotFiles, kind: str, rows: np.ndarray, cache: ArrayCache
    ) -> None:
        super().__init__(files, kind)
        self._rows = rows
        self._cache = cache

    def addresses(self) -> np.ndarray:
        """The picked rows within their type, counted through all the files."""
        return self._rows

    def _from_disk(self, field: str) -> np.ndarray:
        return self._files.gather(self.kind, field, self._rows, self._cache)
