"""Find a series' catalogs in a folder, and the place of its trees."""

import contextlib
import glob
import itertools
import json
import os
from collections.abc import Iterable
from pathlib import Path

import h5py

from ..analysis.epochs import in_order
from ..base.errors import InputError
from ..base.log import warn
from ..catalog.store import Store
from .records import SUFFIX, Descent, Record, own_series

TREE_FORMAT = 1  # the version of a tree file's layout. Trees of another version are made again
OURS = "boundhalo"  # the group of a tree file that leads from a catalog's halos to their nodes


def _as_series(records: list[Record]) -> list[Record]:
    """Some catalogs, earliest first. Raises an `InputError` if they cannot be one series."""
    remedy = 'If the folder has several series, choose one by a pattern, such as "DIR/name_*".'
    records = [records[k] for k in in_order([record.epoch for record in records], remedy)]
    descent = Descent(records)
    for k, (a, b) in enumerate(itertools.pairwise(records)):
        are_apart = b.is_tracked and not descent.follows(b, a)
        if are_apart and any(descent.follows(later, a) for later in records[k + 2 :]):
            raise InputError(f"{a.path} and {b.path} are of two tracked series. {remedy}")
    return records


def in_order_of_time(paths: Iterable[str]) -> list[Record]:
    """The records of a series' catalogs, earliest first."""
    return _as_series([Record(Store(path)) for path in paths])


def catalogs_in(folder: str | os.PathLike[str]) -> list[str]:
    """The absolute paths of the catalogs in a folder, or of the catalogs that a glob matches."""
    text = os.path.expanduser(os.fspath(folder))
    if os.path.isdir(text):
        pattern = os.path.join(glob.escape(text), "*")
    elif glob.has_magic(text):
        pattern = text
    else:
        raise InputError(f"{folder} is not a folder. Give the one that holds a series' catalogs.")
    paths = sorted(os.path.abspath(path) for path in glob.glob(pattern) if path.endswith(SUFFIX))
    if not paths:
        raise InputError(f"{folder} holds no catalog. Make some with `boundhalo run`.")
    return paths


def stamp_of(trees: Path, name: str = "catalogs") -> list:
    """What a tree file records of its catalogs, or an empty list if it cannot be read.

    Parameters
    ----------
    trees
        The path of the tree file.
    name
        "catalogs" gives the file name and the identity of each linked catalog, earliest first.
        "left_out" gives the file names of the folder's catalogs that were not linked.
    """
    with contextlib.suppress(OSError, KeyError), h5py.File(trees, "r") as file:
        if file[OURS].attrs["format"] == TREE_FORMAT:
            return json.loads(file[OURS].attrs[name])
    return []


def tree_path(catalogs: list[str]) -> Path:
    """Where the trees of some catalogs are, or are to be written.

    That is trees/trees.h5 beside them, unless another series in their folder has taken that place.
    """
    folder = Path(catalogs[-1]).absolute().parent
    names = {Path(path).name for path in catalogs}
    usual = folder / "trees" / "trees.h5"
    for trees in (usual, *sorted(folder.glob("trees_*/trees.h5"))):
        if names.intersection(name for name, _ in stamp_of(trees)):
            return trees
    if any((folder / name).exists() for name, _ in stamp_of(usual)):
        return folder / f"trees_{Path(catalogs[0]).name.removesuffix(SUFFIX)}" / "trees.h5"
    return usual


def _own_series(catalog: str, paths: list[str]) -> list[str]:
    """All the `paths` if they can be one series, or else the paths of the catalog's own series."""
    records = [Record(Store(path)) for path in paths]
    mine = next((record for record in records if record.path == catalog), None)
    try:
        _as_series(records)
    except InputError:
        series = own_series(mine, records) if mine else []
        if len(series) > 1:
            warn(
                f"{Path(catalog).parent} holds several series. Histories follow the {len(series)} "
                f"catalogs from {series[0].name} to {series[-1].name}."
            )
            return [record.path for record in series]
    return paths


def series_of(catalog: str) -> list[str]:
    """The paths of the catalogs with which a catalog that was loaded alone is linked.

    They are the catalogs of its series in its folder. If trees were made from only some of those,
    and no catalog has been added since, they are the catalogs of those trees.
    """
    catalog = os.path.abspath(catalog)
    folder = Path(catalog).parent
    paths = _own_series(catalog, catalogs_in(folder))
    trees = tree_path([catalog])
    listed = [str(folder / name) for name, _ in stamp_of(trees)]
    left_out = [str(folder / name) for name in stamp_of(trees, "left_out")]
    if catalog in listed and set(listed) < set(paths) <= {*listed, *left_out}:
        warn(
            f"The trees in {folder} were made from {len(listed)} of its {len(paths)} catalogs, and "
            "histories follow those. `boundhalo trees` links them all."
        )
        return listed
    return paths
