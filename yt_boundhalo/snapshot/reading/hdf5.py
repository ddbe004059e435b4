"""Read Gadget-style HDF5 files directly.

Going through yt would first build its index, which costs as much as finding the halos, reads
every position on every rank, and rounds IDs above 2^53.
"""

import contextlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import h5py
import numpy as np

from ...base.errors import InputError
from ...parallel.world import World
from ...yt_bridge.yt_fields import as_ids, id_name
from .raw_particles import Rows
from .sweep import Sweep

BLOCK = 1 << 18  # rows in one read: few enough that Ctrl-C is heard and a region can skip most
MASSES = ("Masses", "Mass")
VELOCITIES = ("Velocities", "Velocity")


def slot_of(name: str) -> int | None:
    """The number in a name such as "PartType4"."""
    return int(found[1]) if (found := re.fullmatch(r"PartType(\d+)", name)) else None


def _lengths(group: h5py.Group) -> dict[str, int]:
    """The rows of each dataset in a group. h5py's low-level calls take a third of the time."""
    lengths = {}
    for name in group:
        with contextlib.suppress(KeyError):  # a link that leads nowhere
            if shape := getattr(h5py.h5o.open(group.id, name.encode()), "shape", None):
                lengths[name] = shape[0]
    return lengths


class FileLayout(NamedTuple):
    """What one file holds."""

    path: str
    header: dict[str, Any]
    lengths: dict[str, dict[str, int]]  # of each type's datasets

    @classmethod
    def of(cls, path: str) -> "FileLayout":
        """Read a file's layout."""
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


class Block(NamedTuple):
    """Consecutive rows of one type in one file."""

    name: str
    piece: int
    start: int
    stop: int
    first: int  # the number of its first row among all of the type's


class SnapshotFiles:
    """The files of a snapshot, and the particles and datasets of each type.

    Every rank of the `world` must make it, and looks into only its share of the files.
    """

    def __init__(self, paths: list[str], mass_table: np.ndarray, world: World) -> None:
        mine = [FileLayout.of(path) for path in world.share_of(paths)]
        self.pieces = [piece for theirs in world.everyone(mine) for piece in theirs]
        self._mass_table = mass_table
        self.counts: dict[str, np.ndarray] = {}
        self.datasets: dict[str, set[str]] = {}
        self.bounds: dict[Block, np.ndarray] = {}  # the corners of each block that has been read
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

    def blocks(self, name: str, first: int = 0, stop: int | None = None) -> Iterator[Block]:
        """The blocks that make up a range of a type's rows."""
        before = 0
        stop = int(self.counts[name].sum()) if stop is None else stop
        for piece, count in enumerate(self.counts[name].tolist()):
            high = min(stop - before, count)
            for start in range(max(first - before, 0), high, BLOCK):
                yield Block(name, piece, start, min(start + BLOCK, high), before + start)
            before += count

    def head(self, name: str) -> "FileRows":
        """A type's first particles."""
        return FileRows(self, next(self.blocks(name, 0, 1024)), Sweep())


class FileRows(Rows):
    """A block, or the `chosen` rows of it."""

    def __init__(self, files: SnapshotFiles, block: Block, sweep: Sweep) -> None:
        self.kind = block.name
        self._files = files
        self._block = block
        self._sweep = sweep
        self._read: dict[str, np.ndarray] = {}
        self._file = h5py.File(files.pieces[block.piece].path, "r")
        self.chosen: np.ndarray | slice = slice(None)

    def __contains__(self, field: str) -> bool:
        return field in self._files.datasets[self.kind]

    def get(self, field: str, unit: str = "") -> np.ndarray:
        """See `Rows`."""
        try:
            if field not in self._read:
                dataset = self._file[self.kind][field]
                self._read[field] = self._sweep.read(dataset, self._block.start, self._block.stop)
            return self._read[field][self.chosen]
        except (OSError, KeyError) as error:
            raise InputError(
                f"Cannot read {self.kind}/{field} in {self._file.filename}. Restore the file, or "
                f"if it has an unusual compression, import hdf5plugin first. ({error})"
            ) from None

    def position(self) -> np.ndarray:
        """See `Rows`."""
        return self.get("Coordinates")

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
        return self._block.first + np.arange(self._block.stop - self._block.start)[self.chosen]
