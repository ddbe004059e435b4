"""Read the files of a snapshot directly: Gadget-style HDF5, Gadget binary and Tipsy.

Going through yt would first build its index, which costs as much as finding the halos, reads
every position on every rank, and rounds IDs above 2^53.
"""

import abc
import contextlib
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import h5py
import numpy as np

from ...base.cache import ArrayCache
from ...base.errors import InputError
from ...parallel.world import World
from ...yt_bridge.yt_fields import as_ids, id_name
from .picking import Segment, gather, native, segments_of
from .raw_particles import Rows
from .sweep import Sweep

BLOCK = 1 << 18  # rows in one read: few enough that Ctrl-C is heard and a region can skip most
SLOTS = ("Gas", "Halo", "Disk", "Bulge", "Stars", "Bndry")  # yt's names for a binary file's types
T = TypeVar("T")
MASSES = ("Masses", "Mass")
VELOCITIES = ("Velocities", "Velocity")


def slot_of(name: str) -> int | None:
    """The number of a Gadget particle type, such as "PartType4" or "Stars"."""
    if name in SLOTS:
        return SLOTS.index(name)
    return int(found[1]) if (found := re.fullmatch(r"PartType(\d+)", name)) else None


def _lengths(group: h5py.Group) -> dict[str, int]:
    """The rows of each dataset in a group. h5py's low-level calls take a third of the time."""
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
    lengths: dict[str, dict[str, int]]  # of each type's datasets
    segments: dict[str, Segment] | None = None  # of a binary file, by names such as "Gas/Mass"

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
        """How many particles of a type it has."""
        lengths = self.lengths.get(name, {})
        return lengths.get("Coordinates", max(lengths.values(), default=0))


class Stretch(NamedTuple):
    """Consecutive rows of one type in one file."""

    name: str
    piece: int
    start: int
    stop: int
    first: int  # the number of its first row among all of the type's


def layouts_of(paths: list[str], read: Callable[[str], T], world: World) -> list[T]:
    """`read` each of some files. Every rank must take part, and looks into only its share."""
    mine = [read(path) for path in world.share_of(paths)]
    return [layout for theirs in world.everyone(mine) for layout in theirs]


class SnapshotFiles:
    """The files of a snapshot, and the particles and datasets of each type."""

    def __init__(self, pieces: list[FileLayout], mass_table: np.ndarray) -> None:
        self.pieces = pieces
        self.is_hdf5 = pieces[0].segments is None
        self._mass_table = mass_table
        self.counts: dict[str, np.ndarray] = {}
        self.datasets: dict[str, set[str]] = {}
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
        """The attributes of one dataset."""
        with h5py.File(self.pieces[self.counts[name].argmax()].path, "r") as file:
            return dict(file[name][dataset].attrs)

    def blocks(self, name: str, first: int = 0, stop: int | None = None) -> Iterator[Stretch]:
        """The blocks that make up a range of a type's rows."""
        before = 0
        stop = int(self.counts[name].sum()) if stop is None else stop
        for piece, count in enumerate(self.counts[name].tolist()):
            high = min(stop - before, count)
            for start in range(max(first - before, 0), high, BLOCK):
                yield Stretch(name, piece, start, min(start + BLOCK, high), before + start)
            before += count

    def segments(self, piece: int, name: str, field: str) -> list[Segment]:
        """Where one file's dataset of a type lies. A virtual one lies in several places."""
        key, layout = f"{name}/{field}", self.pieces[piece]
        if layout.segments:
            return [layout.segments[key]]
        if (piece, key) not in self._segments:
            self._segments[piece, key] = segments_of(layout.path, key)
        return self._segments[piece, key]

    def gather(self, name: str, field: str, rows: np.ndarray, cache: ArrayCache) -> np.ndarray:
        """A dataset of a type at some rows, which count through all the files and must not fall."""
        with _explaining(name, field, self.pieces[0].path):
            pieces = np.flatnonzero(self.counts[name]).tolist()
            return gather([s for k in pieces for s in self.segments(k, name, field)], rows, cache)

    def head(self, name: str) -> "FileRows":
        """A type's first particles."""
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
        """Their rows among all of the type's."""

    @abc.abstractmethod
    def _from_disk(self, field: str) -> np.ndarray:
        """One dataset at those rows."""

    def get(self, field: str, unit: str = "") -> np.ndarray:
        """See `Rows`."""
        if field not in self._read:
            self._read[field] = self._from_disk(field)
        return self._read[field]

    def position(self) -> np.ndarray:
        """See `Rows`."""
        if "Coordinates" in self:
            return self.get("Coordinates")
        steps = self.get("IntCoordinates")  # Gadget-4's: the whole range of the type is the box
        return steps * (self._files.pieces[0].header["BoxSize"] / 256.0**steps.itemsize)

    def velocity(self) -> np.ndarray | None:
        """See `Rows`."""
        return self.get(field) if (field := self.first(VELOCITIES)) else None

    def mass(self) -> np.ndarray | float | None:
        """See `Rows`."""
        field = self.first(MASSES)
        return self._files.table_mass(self.kind) or (self.get(field) if field else None)

    def ids(self) -> np.ndarray:
        """The particles' own IDs, or else their row numbers."""
        if field := id_name(self._files.datasets[self.kind]):
            return as_ids(self.get(field))
        return self.addresses()


class StretchRows(FileRows):
    """One stretch, as part of a `sweep` through the files."""

    def __init__(self, files: SnapshotFiles, stretch: Stretch, sweep: Sweep) -> None:
        super().__init__(files, stretch.name)
        self._stretch = stretch
        self._sweep = sweep
        self._path = files.pieces[stretch.piece].path
        self._file: h5py.File | None = None

    def addresses(self) -> np.ndarray:
        """See `FileRows`."""
        stretch = self._stretch
        return np.arange(stretch.first, stretch.first + stretch.stop - stretch.start)

    def _from_disk(self, field: str) -> np.ndarray:
        _, piece, start, stop, _ = self._stretch
        with _explaining(self.kind, field, self._path):
            segments = self._files.segments(piece, self.kind, field)
            if len(segments) > 1 or segments[0].offset is None:
                self._file = self._file or h5py.File(self._path, "r")
                return self._sweep.read(self._file[self.kind][field], start, stop)
            values = segments[0].read(start, stop)  # which needs no lock, unlike h5py
        is_number = values.ndim == 1 and values.dtype.kind == "f" and not self._files.is_hdf5
        return values.astype(float) if is_number else native(values)  # which round as yt's do


class PickedRows(FileRows):
    """Any rows that do not fall."""

    def __init__(
        self, files: SnapshotFiles, kind: str, rows: np.ndarray, cache: ArrayCache
    ) -> None:
        super().__init__(files, kind)
        self._rows = rows
        self._cache = cache

    def addresses(self) -> np.ndarray:
        """See `FileRows`."""
        return self._rows

    def _from_disk(self, field: str) -> np.ndarray:
        return self._files.gather(self.kind, field, self._rows, self._cache)
