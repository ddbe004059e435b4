"""What a run was asked to do. A series compares this to tell whether a catalog is current."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from isal import isal_zlib

from ...parameters import Parameters
from .origin import dataset_of

BLOCK, MOST_BLOCKS = 1 << 20, 256  # a longer file is judged by so many blocks, evenly spread
OF_THE_MACHINE = ("threads", "output_dir", "memory", "scratch_dir")  # a catalog records none
_INCIDENTAL = (*OF_THE_MACHINE, "name", "check_units", "check_memory", "save_particles")


class Request(NamedTuple):
    """A run's settings, and the state of its snapshot. None stands for what is not known."""

    asked: dict[str, Any]  # the parameters as they were given
    units: list[float] | None = None  # yt's length, mass and velocity, in cgs
    size: int | None = None  # of the snapshot's file
    modified: int | None = None  # its time, in nanoseconds
    checksum: int | None = None  # only a tracked run takes it
    relative_path: str | None = None  # from the catalog's folder to the snapshot

    @classmethod
    def of(cls, source: Any, parameters: Parameters) -> "Request":
        """The request for a dataset or data container, without its checksum."""
        ds = dataset_of(source)[0]
        asked = dataclasses.asdict(parameters) | dict.fromkeys(OF_THE_MACHINE)
        units = [float(ds.quan(1, f"code_{n}").in_cgs()) for n in ("length", "mass", "velocity")]
        request = cls(json.loads(json.dumps(asked)), units)
        path = ds.parameter_filename
        if not os.path.exists(path):
            return request
        stat = os.stat(path)
        relative = os.path.relpath(path, Path(parameters.output_dir).absolute())
        return request._replace(
            size=stat.st_size, modified=stat.st_mtime_ns, relative_path=relative
        )

    @classmethod
    def recorded(cls, attributes: dict[str, Any]) -> "Request":
        """The request in a catalog's attributes, whichever release wrote them."""
        held = json.loads(attributes["boundhalo_request"] or "null")
        if isinstance(held, dict):
            return cls(**{name: held[name] for name in cls._fields if name in held})
        if held:  # up to release 1.1.0 it was a list
            *_, size, modified, units, asked = held
            return cls(asked, units, size, modified)
        resolved = json.loads(attributes["boundhalo_parameters"])  # and empty for arrays
        decided = ("particle_type", "linking_length", "softening", "smoothing_length", "periodic")
        return cls({name: value for name, value in resolved.items() if name not in decided})

    def to_text(self) -> str:
        """The request as a catalog's attribute."""
        return json.dumps(self._asdict(), sort_keys=True)

    def unlike(self, other: "Request") -> list[str]:
        """The parameters that differ between two requests, and that change their halos."""
        mine = _telling(self.asked)
        theirs = _telling(other.asked)
        return [name for name in mine if name in theirs and mine[name] != theirs[name]]


def _telling(asked: dict[str, Any]) -> dict[str, Any]:
    """The parameters that every snapshot of one series shares."""
    telling = {name: value for name, value in asked.items() if name not in _INCIDENTAL}
    if telling.get("cosmology"):
        telling["cosmology"] = telling["cosmology"] | {"redshift": None}
    return telling


def file_checksum(path: str) -> int | None:
    """A number that is the same for a copy of a file. A folder has none."""
    if not os.path.isfile(path):
        return None
    size = os.path.getsize(path)
    checksum = 0
    with open(path, "rb") as stream:
        for start in range(0, size, max(BLOCK, size // MOST_BLOCKS)):
            stream.seek(start)
            checksum = isal_zlib.crc32(stream.read(BLOCK), checksum)
    return checksum


def checksum_of(ds: Any) -> int | None:
    """A number that is the same for a copy of a snapshot, in a file or in arrays."""
    if not hasattr(ds, "stream_handler"):
        return file_checksum(ds.parameter_filename)
    checksum = isal_zlib.crc32(np.array([ds.domain_left_edge.d, ds.domain_right_edge.d]))
    for fields in ds.stream_handler.fields.values():
        for name in sorted(fields, key=str):
            if callable(fields[name]):  # yt asks for its values only when it needs them
                return None
            checksum = isal_zlib.crc32(np.ascontiguousarray(fields[name]), checksum)
    return checksum
