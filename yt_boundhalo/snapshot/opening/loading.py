"""Open a snapshot from a recorded path, or from the command line's options."""

import contextlib
import glob
import inspect
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

import h5py
import numpy as np
import unyt
import yt
import yt.frontends
from unyt.exceptions import UnitParseError
from yt.utilities.hierarchy_inspection import find_lowest_subclasses
from yt.utilities.object_registries import output_type_registry

from ...errors import InputError, either, setting
from ...log import warn
from ...quick_units import quick_units
from .arguments import recorded_arguments

_SIDE_FILES = r".*\.(hsml\.hdf5|ewah|kdtree)|.*-hsml"  # that yt writes beside a snapshot


def _likely_cause(path: str) -> str:
    """Why yt may have failed on a file, and what to do."""
    if os.path.isdir(path):
        return "It is a folder: give the snapshot's own file inside it, or restore what it lacks."
    try:
        with open(path, "rb") as stream:
            start = stream.read(8)
    except OSError as error:
        return f"It cannot be read: {error.strerror}."
    if not start:
        return "It is empty: copy it again."
    if start.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"BZh", b"PK\x03")):
        return "It is compressed: unpack it first."
    if start != b"\x89HDF\r\n\x1a\n":
        return "Check that it is a snapshot, that it is whole, and that its other files are there."
    try:
        with h5py.File(path, "r") as file:
            header = dict(file["Header"].attrs) if "Header" in file else {}
            particles = any(name.startswith("PartType") for name in file)
    except OSError:
        return "It is truncated or damaged: copy it again."
    if not header or not particles:
        return "It has no Header or no particles. Check that it is not a table of halos."
    if max(map(int, np.ravel(header.get("NumFilesPerSnapshot", 1)))) > 1:
        return (
            "It is one of several pieces, which must lie in one folder, named NAME.0.hdf5, "
            "NAME.1.hdf5 and so on, with no other dot in NAME."
        )
    return "Its header probably lacks an entry, or has one in a form that yt does not expect."


@contextlib.contextmanager
def explaining_failure(path: str) -> Iterator[None]:
    """Turn whatever yt raises in loading a file into an error that names it and a likely cause."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"yt cannot load {path} ({type(error).__name__}: {error}). {_likely_cause(path)}"
        ) from error


def load_source(origin: dict[str, Any]) -> Any:
    """Load a snapshot from what `describe_source` recorded."""
    path = origin["path"]
    if path is None or not os.path.exists(path):
        raise InputError(
            "This needs the particles, but the catalog holds only their IDs and "
            f"{path or 'the snapshot, which was in memory,'} is gone. "
            f"{either('Set cat.source = yt.load(...)', 'Pass --snapshot PATH')}, or run the finder "
            f"with {setting('save_particles', True)}."
        )
    if lost := origin.get("lost_arguments"):
        warn(
            f"{path} was first loaded with {' and '.join(lost)}, which a catalog cannot keep. If "
            "that matters, set cat.source = yt.load(...) yourself."
        )
    args, keywords = recorded_arguments(origin)
    yt.frontends._all  # noqa: B018  (registers them)
    cls = output_type_registry.get(origin.get("class"))
    with explaining_failure(path), quick_units():
        if cls is None or not cls._is_valid(path, *args, **keywords):
            cls = _class_of(path, **keywords)
        return cls(path, *args, **keywords)


def _class_of(path: str, **keywords: Any) -> Any:
    """The class that `yt.load` would choose. It would take brackets in a path for a pattern."""
    if not os.path.exists(path):
        raise InputError(f"There is no file {path}. Check the path.")
    yt.frontends._all  # noqa: B018  (registers them)
    with explaining_failure(path), quick_units():
        classes = [cls for cls in output_type_registry.values() if cls._is_valid(path, **keywords)]
    valid = find_lowest_subclasses(classes)
    if len(valid) != 1:
        raise InputError(
            f"yt does not recognise {path} as a snapshot of one format. {_likely_cause(path)}"
        )
    return valid[0]


def _piece_count(path: str) -> int:
    """Into how many files a header says that its snapshot is split."""
    with contextlib.suppress(OSError, KeyError), h5py.File(path, "r") as file:
        return int(np.max(file["Header"].attrs["NumFilesPerSnapshot"]))
    with contextlib.suppress(Exception):
        return int(_class_of(path)(path).file_count)
    return 1


def one_file_each(paths: Iterable[str]) -> list[str]:
    """One path for each snapshot, where a pattern has caught its pieces or yt's side files too."""
    listed = [path for path in paths if not re.fullmatch(_SIDE_FILES, path)]
    kept = []
    wholes = set(listed)
    for path in listed:
        piece = re.fullmatch(r"(.*)\.\d+(\.hdf5)?", path)
        if piece and _piece_count(path) > 1:
            whole = piece[1] + (piece[2] or "")
            if whole in wholes:
                continue
            wholes.add(whole)
        kept.append(path)
    return kept


def expand(words: Iterable[str]) -> list[str]:
    """The snapshots that some paths and patterns name."""
    paths = []
    for word in map(os.path.expanduser, words):
        if os.path.exists(word) or not glob.has_magic(word):
            paths.append(word)
        elif found := sorted(glob.glob(word)):
            paths += found
        else:
            raise InputError(f"No file matches {word}. Check the pattern.")
    return one_file_each(dict.fromkeys(paths)) or paths


def load_with_options(
    path: str, units: dict[str, Any], cosmology: dict[str, float] | None, box: list[float] | None
) -> tuple[Any, dict[str, float] | None]:
    """Load a snapshot, passing units, cosmology and box under its frontend's names for them.

    Also returns the cosmology if the frontend could not take it.
    """
    cls = _class_of(path)
    keywords = dict[str, Any]()
    takes = inspect.signature(cls.__init__).parameters
    for name, unit in units.items():
        try:
            fits = unyt.Unit(re.sub(r"(?<=pc|cm|km)cm|/h\b", "", unit[1])).dimensions == getattr(
                unyt.dimensions, name
            )
        except UnitParseError:
            fits = False
        if not (fits and unit[0] > 0):
            raise InputError(
                f'"{unit[0]:g} {unit[1]}" is not a unit of {name}. Correct --{name}-unit.'
            )
    if units and "unit_base" in takes:
        base = keywords["unit_base"] = dict(units)
        if "velocity" in units and "cosmology_parameters" in takes:
            raise InputError("Tipsy's velocity unit follows from G = 1. Leave out --velocity-unit.")
        if "length" not in units and "cosmology_parameters" not in takes:
            raise InputError("This format needs --length-unit whenever another unit is given.")
        if "velocity" in units:  # under this name, yt applies Gadget's factor of sqrt(a)
            base["UnitVelocity_in_cm_per_s"] = float(
                yt.YTQuantity(*base.pop("velocity")).to("cm/s")
            )
    elif units:
        keywords["units_override"] = {f"{name}_unit": unit for name, unit in units.items()}
    if cosmology and "cosmology_parameters" in takes:
        keywords["cosmology_parameters"] = {k: v for k, v in cosmology.items() if k != "redshift"}
        cosmology = None
    if box:
        name = "bounding_box" if "bounding_box" in takes else "bbox"
        if name not in takes or any(low >= high for low, high in zip(box[::2], box[1::2])):
            raise InputError(
                "--bounding-box needs each axis's lower edge, then its upper, and a format that "
                f"takes one ({cls.__name__} {'does' if name in takes else 'does not'})."
            )
        keywords[name] = (
            [box[:2], box[2:4], box[4:]] if name == "bounding_box" else [box[::2], box[1::2]]
        )
    with explaining_failure(path), quick_units():
        return cls(path, **keywords), cosmology
