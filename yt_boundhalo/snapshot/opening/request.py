"""What a run was asked to do. A series compares this to tell whether a catalog is current."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ...parameters import Parameters
from .fingerprint import sizes_and_times
from .origin import dataset_of

# The parameters that depend on the machine. A catalog records none of them.
OF_THE_MACHINE = ("threads", "output_dir", "memory", "scratch_dir")
# The parameters that do not change the halos.
_INCIDENTAL = (*OF_THE_MACHINE, "name", "check_units", "check_memory", "save_particles")


class Request(NamedTuple):
    """A run's settings, and the state of its snapshot. None stands for what is not known."""

    asked: dict[str, Any]  # the parameters as they were given
    units: list[float] | None = None  # yt's length, mass and velocity, in cgs
    size: int | None = None  # of the snapshot's main file, in bytes
    modified: int | None = None  # when that file was written, in nanoseconds
    checksum: int | None = None  # of the snapshot's contents; only a tracked run computes it
    relative_path: str | None = None  # from the catalog's folder to the snapshot
    # Digests of the sizes and times of all the snapshot's files. A catalog of release 1.2.0 or
    # earlier has neither, and its checksum is of the first file alone.
    sizes: int | None = None
    times: int | None = None

    @classmethod
    def of(
        cls, source: Dataset | YTDataContainer, parameters: Parameters, files: list[str]
    ) -> "Request":
        """The request for a run on a dataset or container. Its checksum is left as None.

        Parameters
        ----------
        files
            The paths of all the snapshot's files, from `Frontend.paths`.
        """
        ds = dataset_of(source)[0]
        asked = dataclasses.asdict(parameters) | dict.fromkeys(OF_THE_MACHINE)
        units = [float(ds.quan(1, f"code_{n}").in_cgs()) for n in ("length", "mass", "velocity")]
        request = cls(json.loads(json.dumps(asked)), units)
        path = ds.parameter_filename
        if not os.path.exists(path):
            return request
        stat = os.stat(path)
        relative = os.path.relpath(path, Path(parameters.output_dir).absolute())
        state = stat.st_size, stat.st_mtime_ns, None, relative, *sizes_and_times(files)
        return cls(request.asked, units, *state)

    @classmethod
    def recorded(cls, attributes: dict[str, Any]) -> "Request":
        """The request in a catalog's attributes, whichever release wrote them."""
        held = json.loads(attributes["boundhalo_request"] or "null")
        if isinstance(held, dict):
            return cls(**{name: held[name] for name in cls._fields if name in held})
        if held:  # a catalog of release 1.1.0 or earlier holds a list
            *_, size, modified, units, asked = held
            return cls(asked, units, size, modified)
        # For arrays in memory such a catalog holds no request, so its parameters stand in.
        resolved = json.loads(attributes["boundhalo_parameters"])
        decided = ("particle_type", "linking_length", "softening", "smoothing_length", "periodic")
        return cls({name: value for name, value in resolved.items() if name not in decided})

    def to_text(self) -> str:
        """The request as a catalog's attribute."""
        return json.dumps(self._asdict(), sort_keys=True)

    def has_files_of(self, recorded: "Request", are_untouched: bool) -> bool:
        """Whether the snapshot's files seem to be those that a catalog was made from.

        Parameters
        ----------
        recorded
            The catalog's request. The files must have the sizes that it records.
        are_untouched
            Whether the files must also have the times that it records.
        """
        sizes = self.size == recorded.size and recorded.sizes in (None, self.sizes)
        times = self.modified == recorded.modified and recorded.times in (None, self.times)
        return sizes and (not are_untouched or (times and self.modified is not None))

    def unlike(self, other: "Request") -> list[str]:
        """The names of the parameters that differ between two requests and affect the halos."""
        mine = _telling(self.asked)
        theirs = _telling(other.asked)
        return [name for name in mine if name in theirs and mine[name] != theirs[name]]


def _telling(asked: dict[str, Any]) -> dict[str, Any]:
    """The parameters that affect the halos, without the redshift, which varies within a series."""
    telling = {name: value for name, value in asked.items() if name not in _INCIDENTAL}
    if telling.get("cosmology"):
        telling["cosmology"] = telling["cosmology"] | {"redshift": None}
    return telling
