"""Read access to one catalog file."""

import contextlib
import hashlib
import json
import os
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from ..base.errors import InputError
from ..base.particles import UNKNOWN
from .fields import FIELDS, FORMAT_ATTRIBUTE, FORMAT_VERSION, fields_among, key_of

Spans = slice | list[slice]
_LISTS = ("particles/ids", "particles/types")
_TELLING = ("most_bound_id", "potential_energy", "parent_identifier", "track_identifier", "mvir")


def _stamp(file: str | int) -> tuple[int, int]:
    stat = os.stat(file)
    return stat.st_size, stat.st_mtime_ns


class Store:
    """A catalog file, checked, and held open.

    A later run may replace the file at its path. Holding it keeps this one's data consistent.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self._stream = open(path, "rb")  # noqa: SIM115
        self._process = os.getpid()
        self.stamp = _stamp(self._stream.fileno())
        weakref.finalize(self, self._stream.close)
        self._open = threading.local()
        self._identity: str | None = None
        self._columns: dict[str, np.ndarray] = {}
        with self.opened() as file:
            self.attributes = dict(file.attrs)
            self.has_members = "members" in file
            held = {*file, *(name for name in _LISTS if name in file)}
            self.has_roles = "particles/roles" in file
            self.member_count = len(file["particles/ids"]) if "particles/ids" in held else 0
        self.fields = fields_among(held)
        version = self.attributes.get(FORMAT_ATTRIBUTE)
        if version is None:
            raise InputError(f"{path} is not a boundhalo catalog. Make one with `boundhalo run`.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has catalog format {version}, and this yt_boundhalo reads formats up to "
                f"{FORMAT_VERSION}. Upgrade yt_boundhalo."
            )
        required = [
            name for name, field in FIELDS.items() if 0 < field.since <= version and not field.needs
        ]
        if missing := [name for name in (*required, *_LISTS) if name not in held]:
            raise InputError(
                f"{path} is damaged: it has no {missing[0]}. Copy it again, or run the finder "
                "again."
            )

    @property
    def origin(self) -> dict[str, Any]:
        """What it records of its snapshot."""
        return json.loads(self.attributes["boundhalo_source"])

    def census(self) -> str:
        """How many hosts and subhalos it has, in words."""
        hosts = int((self.column("depth") == 0).sum())
        counts = {"host": hosts, "subhalo": int(self.attributes["num_halos"]) - hosts}
        return " and ".join(f"{n:,} {kind}{'s' * (n != 1)}" for kind, n in counts.items())

    def roles(self, members: Spans = slice(None)) -> np.ndarray:
        """The `Role` of some members. Format 1 records none, and gives `UNKNOWN`."""
        if self.has_roles:
            return self.read("particles/roles", members)
        recorded = self.origin.get("roles", {})
        of_type = [(recorded.get(name) or [UNKNOWN])[0] for name in self.origin["types"]]
        return np.array(of_type, np.uint8)[self.read("particles/types", members)]

    def identity(self) -> str:
        """A digest of its halos. It is the same for a copy, and wherever the file is."""
        if self._identity is None:
            when = [float(self.attributes[key]) for key in ("current_time", "current_redshift")]
            digest = hashlib.sha256(repr(when).encode())
            with self.opened() as file:
                for name in _TELLING:
                    digest.update(file[name][()].tobytes() if name in self.fields else b"")
            digest.update(" ".join(self.fields).encode())
            self._identity = digest.hexdigest()[:32]
        return self._identity

    def why_missing(self, name: str) -> str | None:
        """Why it lacks a field that other catalogs have, and the remedy."""
        field = FIELDS.get(key_of("enclosing_identifier" if name == "distinct_hosts" else name))
        field = field or FIELDS.get(f"{name}_x")
        if field is None or not self.fields.keys().isdisjoint(
            (name, f"{name}_x", "enclosing_identifier" * (name == "distinct_hosts"))
        ):
            return None
        if field.since > self.attributes[FORMAT_ATTRIBUTE]:
            return (
                f"{self.path} has no {name}, which is newer than the yt_boundhalo "
                f"{self.attributes['boundhalo_version']} that wrote it. Run the finder again."
            )
        if key_of(name) != name and "own_gas_mass" in self.fields:
            return f"{self.path} has no {name}. Run the finder with that among its apertures."
        if field.needs:
            return f"{self.path} has no {name}, because its run had no {field.needs}."
        return None

    def is_replaced(self) -> bool:
        """Whether its path now leads to another file, or to none."""
        return not os.path.exists(self.path) or _stamp(self.path) != self.stamp

    def require(self, stamp: tuple[int, int]) -> None:
        """Refuse to go on with another process's catalog if its file has been replaced."""
        if stamp != self.stamp:
            raise InputError(f"{self.path} has been replaced since it was opened. Load it again.")

    @contextlib.contextmanager
    def opened(self) -> Iterator[h5py.File]:
        """The file, for a moment. Reads within the block do not open it again."""
        if (file := getattr(self._open, "file", None)) is not None:
            yield file
            return
        # A forked process shares the stream's position with its parent, so it opens its own.
        source: Any = self._stream if os.getpid() == self._process else self.path
        if source is self.path:
            self.require(_stamp(self.path))
        try:
            with h5py.File(source, "r") as self._open.file:
                yield self._open.file
        except OSError as error:
            raise InputError(
                f"{self.path} is truncated, damaged or not a catalog. Copy it again, or run the "
                f"finder again. ({error})"
            ) from None
        finally:
            self._open.file = None

    def column(self, name: str) -> np.ndarray:
        """A field of all halos, in its stored unit and type. It is kept, and read-only."""
        if name not in self._columns:
            self._columns[name] = self.read(name)
            self._columns[name].flags.writeable = False
        return self._columns[name]

    def read(self, name: str, rows: Spans = slice(None)) -> np.ndarray:
        """Part of any dataset: one run of rows, or several end to end."""
        with self.opened() as file:
            data = file[name]
            return (
                data[rows] if isinstance(rows, slice) else np.concatenate([data[s] for s in rows])
            )
