"""Open a snapshot from a recorded path, and find the snapshots that a pattern names."""

import contextlib
import glob
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

import h5py
import numpy as np
from yt.data_objects.static_output import Dataset
from yt.utilities.hierarchy_inspection import find_lowest_subclasses

from ...base.errors import InputError, either, setting
from ...base.log import warn
from ...yt_bridge.arguments import recorded_arguments
from ...yt_bridge.datasets import can_load, dataset_classes
from ...yt_bridge.quick_units import quick_units

# What yt writes beside a snapshot, and a run's settings and logs.
_SIDE_FILES = r".*\.(hsml\.hdf5|ewah|kdtree|param|par|log|starlog|cfg|ya?ml|xmf)|.*-hsml"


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


def load_source(origin: dict[str, Any]) -> Dataset:
    """Load a snapshot again, from the record of it that `describe_source` made."""
    path = origin["path"]
    if path is None or not os.path.exists(path):
        raise InputError(
            "This needs the particles, but the catalog holds only their IDs, and "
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
    cls = dataset_classes().get(origin.get("class", ""))
    with explaining_failure(path), quick_units():
        if cls is None or not can_load(cls, path, *args, **keywords):
            cls = class_of(path, **keywords)
        return cls(path, *args, **keywords)


def class_of(path: str, **keywords: Any) -> type[Dataset]:
    """The class of datasets that `yt.load` would choose for a file.

    `yt.load` itself is avoided, since it would take brackets in a path for a pattern.

    Parameters
    ----------
    keywords
        The keywords that the file is to be loaded with.
    """
    if not os.path.exists(path):
        raise InputError(f"There is no file {path}. Check the path.")
    with explaining_failure(path), quick_units():
        classes = [cls for cls in dataset_classes().values() if can_load(cls, path, **keywords)]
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
        return int(class_of(path)(path).file_count)
    return 1


def _is_side_file(path: str, listed: set[str]) -> bool:
    """Whether a file is no snapshot, or adds to a `listed` file as run.001.iord does to run.001."""
    if re.fullmatch(_SIDE_FILES, path):
        return True
    endings = (
        path[dot.end() :] for dot in re.finditer(r"\.", path) if path[: dot.start()] in listed
    )
    return any(not re.fullmatch(r"[\d.]*(hdf5|h5|bin|std)?", ending) for ending in endings)


def one_file_each(paths: Iterable[str]) -> list[str]:
    """Keep one path for each snapshot, where a pattern has matched its other files too."""
    caught = list(paths)
    names = set(caught)
    listed = [path for path in caught if not _is_side_file(path, names)]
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
    """The paths of the snapshots that some paths and glob patterns name, with one path for each."""
    paths = []
    for word in map(os.path.expanduser, words):
        if os.path.exists(word) or not glob.has_magic(word):
            paths.append(word)
        elif found := sorted(glob.glob(word)):
            paths += found
        else:
            raise InputError(f"No file matches {word}. Check the pattern.")
    return one_file_each(dict.fromkeys(paths)) or paths
