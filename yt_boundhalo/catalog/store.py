"""A plain catalog: one file's header, halos and members, as arrays. It knows nothing of yt."""

import contextlib
import hashlib
import json
import os
import threading
import weakref
from collections.abc import Iterator

import h5py
import numpy as np

from ..base.errors import InputError
from ..base.particles import UNKNOWN
from .checksums import CHECKSUMS, LISTED, STRETCH, checksums, is_seal_broken, stretches
from .fields import FIELDS, FORMAT_ATTRIBUTE, FORMAT_VERSION, LINKED, fields_among, key_of
from .header import Header

Spans = slice | list[slice]  # one run of rows, or several runs end to end
RowIndex = int | slice | np.ndarray  # anything that picks rows from an array
# The lists of members that every format has.
_LISTS = ("particles/ids", "particles/types")
# The fields from which a catalog's identity is made.
_TELLING = ("most_bound_id", "potential_energy", "parent_identifier", "track_identifier", "mvir")
# What h5py and json raise when the bytes of a file make no sense.
_GARBLED = (OSError, KeyError, RuntimeError, ValueError, TypeError)


def _stamp(file: str | int) -> tuple[int, int]:
    """The size and modification time of a file, given its path or its descriptor."""
    stat = os.stat(file)
    return stat.st_size, stat.st_mtime_ns


def _read_rows(data: h5py.h5d.DatasetID, first: int, stop: int) -> np.ndarray:
    """Some rows of a dataset of one dimension. It uses h5py's low-level calls for speed."""
    values = np.empty(max(stop - first, 0), data.dtype)
    if len(values):
        chosen = data.get_space()
        chosen.select_hyperslab((first,), values.shape)
        data.read(h5py.h5s.create_simple(values.shape), chosen, values)
    return values


class Store:
    """A catalog file, checked, and held open.

    A later run may put a new file at the same path. Holding the old file open keeps the data that
    are read from it consistent.

    Parameters
    ----------
    hold
        Whether to keep the file open. A long series has more files than can be open at once, so its
        stores open theirs for each read.

    Attributes
    ----------
    stamp : tuple
        The file's size and modification time when it was opened.
    names : set of str
        The paths of the file's datasets.
    fields : dict
        The `Field` of each stored field of halos, by name.
    member_count : int
        The number of bound particles, without cells.
    has_members : bool
        Whether the members' positions, velocities and masses are saved, and not just their IDs.
    has_cells : bool
        Whether the file lists bound cells of gas.
    """

    def __init__(self, path: str, hold: bool = True) -> None:
        self.path = path
        self._stream = open(path, "rb", buffering=0)  # noqa: SIM115
        self._process = os.getpid()
        self.stamp = _stamp(self._stream.fileno())
        weakref.finalize(self, self._stream.close)
        self._open = threading.local()
        self._identity: str | None = None
        self._columns: dict[str, np.ndarray] = {}
        self._first_checksum: dict[str, int] = {}
        self._checksums: np.ndarray | None = None
        if is_seal_broken(self._stream):
            raise self._damaged("its header does not match its checksum")
        with self.opened() as file, self._explaining():
            self.attributes = dict(file.attrs)
            self._check_format()
            self.header = Header.of(self.attributes)
            self.names = self._list_datasets(file)
            self._check_complete()
            self.member_count = len(file["particles/ids"])
        self.fields = fields_among(self.names)
        self.has_members = "members/particle_mass" in self.names
        self.has_roles = "particles/roles" in self.names
        self.has_addresses = "particles/addresses" in self.names
        self.has_cells = "cells/addresses" in self.names
        if not hold:
            self._stream.close()

    def _check_format(self) -> None:
        version = self.attributes.get(FORMAT_ATTRIBUTE)
        if version is None:
            raise InputError(
                f"{self.path} is not a boundhalo catalog. Make one with `boundhalo run`."
            )
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has catalog format {version}, and this yt_boundhalo reads formats up "
                f"to {FORMAT_VERSION}. Upgrade yt_boundhalo."
            )

    def _list_datasets(self, file: h5py.File) -> set[str]:
        """The paths of the file's datasets. This also notes where their checksums start."""
        if self.header.format < 3:
            names: list[str] = []
            file.visit(names.append)
            return {*names, *(name for name in _LISTS if name in file)}  # `visit` skips links
        first = 0
        for name, length in json.loads(file[CHECKSUMS].attrs[LISTED]).items():
            self._first_checksum[name] = first
            first += stretches(length)
        top = set(file)
        return {name for name in self._first_checksum if name.partition("/")[0] in top}

    def _check_complete(self) -> None:
        version = self.header.format
        required = [
            n for n, field in FIELDS.items() if 0 < field.since <= version and not field.needs
        ]
        for name in (*required, *_LISTS, *self._first_checksum):
            if name not in self.names:
                raise self._damaged(f"it has no {name}")

    def _damaged(self, sign: str) -> InputError:
        return InputError(
            f"{self.path} is damaged: {sign}. Copy it again, or run the finder again."
        )

    def _replaced(self) -> InputError:
        return InputError(f"{self.path} has been replaced since it was opened. Load it again.")

    def census(self) -> str:
        """How many hosts and subhalos the catalog has, in words."""
        hosts = int((self.column("depth") == 0).sum())
        counts = {"host": hosts, "subhalo": self.header.halos - hosts}
        return " and ".join(f"{n:,} {kind}{'s' * (n != 1)}" for kind, n in counts.items())

    def identity(self) -> str:
        """A digest of the catalog's halos. It is the same for a copy, and wherever the file is."""
        if self._identity is None:
            when = [self.header.universe.time, self.header.redshift]
            digest = hashlib.sha256(repr(when).encode())
            with self.opened():
                for name in _TELLING:
                    digest.update(self.read(name).tobytes() if name in self.fields else b"")
            digest.update(" ".join(self.fields).encode())
            self._identity = digest.hexdigest()[:32]
        return self._identity

    def why_missing(self, name: str) -> str | None:
        """A message that says why this catalog lacks a field, and what to do about it.

        Parameters
        ----------
        name
            A field, the stem of a vector such as "stellar_velocity", or "distinct_hosts".

        Returns
        -------
        str or None
            None if the catalog has the field, or if there is no known reason for its absence.
        """
        field = FIELDS.get(key_of("enclosing_identifier" if name == "distinct_hosts" else name))
        field = field or FIELDS.get(f"{name}_x")
        if field is None or not self.fields.keys().isdisjoint(
            (name, f"{name}_x", "enclosing_identifier" * (name == "distinct_hosts"))
        ):
            return None
        if field.since > self.header.format:
            return (
                f"{self.path} has no {name}, which is newer than the yt_boundhalo "
                f"{self.header.release} that wrote it. Run the finder again."
            )
        if key_of(name) != name and "own_gas_mass" in self.fields:
            return f"{self.path} has no {name}. Run the finder with that among its apertures."
        if field.needs == "star formation" and "own_gas_mass" in self.fields:
            return (
                f"{self.path} has no {name}, because its snapshot records no rate for the gas. "
                "Sum the young stars' masses with cat.data(), as in the recipe star_formation.py."
            )
        if field.needs:
            return f"{self.path} has no {name}, because its run had no {field.needs}."
        return None

    def is_replaced(self) -> bool:
        """Whether the catalog's path leads to another file than the one opened, or to none."""
        return not os.path.exists(self.path) or _stamp(self.path) != self.stamp

    def require(self, stamp: tuple[int, int]) -> None:
        """Raise an `InputError` unless the file has the size and modification time in `stamp`."""
        if stamp != self.stamp:
            raise self._replaced()

    @contextlib.contextmanager
    def opened(self) -> Iterator[h5py.File]:
        """Open the HDF5 file for a `with` block. Reads within the block do not open it again."""
        if (file := getattr(self._open, "file", None)) is not None:
            yield file
            return
        # A forked process shares the stream's position with its parent, so it opens its own.
        is_held = os.getpid() == self._process and not self._stream.closed
        # Even a held file can change, since cp overwrites a file in place.
        self.require(_stamp(self._stream.fileno() if is_held else self.path))
        with self._explaining():
            self._open.file = h5py.File(self._stream if is_held else self.path, "r")
        try:
            with self._open.file:
                yield self._open.file
        finally:
            self._open.file = None

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        """Turn what a garbled file raises into an error that says so."""
        try:
            yield
        except InputError:
            raise
        except _GARBLED as error:
            raise InputError(
                f"{self.path} is truncated, damaged or not a catalog. Copy it again, or run the "
                f"finder again. ({error})"
            ) from None

    def _read_checked(self, file: h5py.File, name: str, rows: slice) -> np.ndarray:
        """Some consecutive rows of a dataset, after a check of the stretches that they lie in."""
        data = h5py.h5d.open(file.id, name.encode())
        first, stop, _ = rows.indices(length := data.shape[0])
        name = LINKED.get(name, name)
        if name not in self._first_checksum or stop <= first:
            return _read_rows(data, first, stop)
        low, high = first // STRETCH, stretches(stop)
        values = _read_rows(data, low * STRETCH, min(high * STRETCH, length))
        if self._checksums is None:
            self._checksums = file[CHECKSUMS][:]
        at = self._first_checksum[name]
        if not np.array_equal(checksums(values, 0), self._checksums[at + low : at + high]):
            raise self._damaged(f"its {name} does not match its checksum")
        return values[first - low * STRETCH : stop - low * STRETCH]

    def read(self, name: str, rows: Spans = slice(None)) -> np.ndarray:
        """Read part of any dataset, and check it against its checksums if the file has them.

        Parameters
        ----------
        name
            The dataset's path in the file, such as "vmax" or "particles/ids".
        rows
            One run of rows, or a list of runs, which are joined end to end.
        """
        with self.opened() as file, self._explaining():
            if isinstance(rows, slice):
                return self._read_checked(file, name, rows)
            return np.concatenate([self._read_checked(file, name, s) for s in rows or [slice(0)]])

    def column(self, name: str) -> np.ndarray:
        """A field of all halos, in its stored unit and type. The array is cached, and read-only."""
        if name not in self._columns:
            self._columns[name] = self.read(name)
            self._columns[name].flags.writeable = False
        return self._columns[name]

    def vector(self, stem: str, rows: RowIndex = slice(None)) -> np.ndarray:
        """A vector field of some halos, in its stored unit, with x, y and z on the last axis.

        Parameters
        ----------
        stem
            The field's name without "_x", such as "particle_position".
        rows
            The halos' rows. One row gives the shape (3,), and several give (n, 3).
        """
        return np.stack([self.column(f"{stem}_{x}")[rows] for x in "xyz"], axis=-1)

    def tree_rows(self, row: int, subhalos: bool = True) -> tuple[int, int]:
        """The first row and the stop of the run of rows that a halo and its subhalos fill.

        Parameters
        ----------
        subhalos
            If False, the run holds the halo alone.
        """
        return row, row + 1 + subhalos * int(self.column("subhalo_count")[row])

    def member_span(self, first: int, stop: int) -> slice:
        """The rows that some consecutive halos' particles fill in the datasets of "particles".

        Parameters
        ----------
        first, stop
            The first halo's row, and the row after the last halo.
        """
        start = self.column("particle_index_start")
        count = self.column("particle_number")
        return slice(int(start[first]), int(start[stop - 1] + count[stop - 1]))

    def splits(self, members: Spans = slice(None)) -> np.ndarray:
        """What tells some particles from others of the same ID; see `Frontend.splits`.

        Parameters
        ----------
        members
            Rows of the datasets of "particles".
        """
        if "particles/splits" in self.names:
            return self.read("particles/splits", members)
        return np.zeros(len(self.read("particles/types", members)), np.int64)

    def roles(self, members: Spans = slice(None)) -> np.ndarray:
        """The `Role` of some particles, as uint8. Format 1 records none, and gives `UNKNOWN`.

        Parameters
        ----------
        members
            Rows of the datasets of "particles".
        """
        if self.has_roles:
            return self.read("particles/roles", members)
        recorded = self.header.origin.get("roles", {})
        of_type = [(recorded.get(name) or [UNKNOWN])[0] for name in self.header.types]
        return np.array(of_type, np.uint8)[self.read("particles/types", members)]
