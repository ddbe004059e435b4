"""Name the catalogs of a series after their snapshots, without taking another catalog's name."""

import hashlib
import itertools
import re
from pathlib import Path
from typing import Any

from ..base.errors import setting
from ..base.log import warn
from ..history.guesses import has_digits
from ..history.records import Record
from .survey import Listed

FOLDERS = 2  # the most folders of a snapshot's path that go into its catalog's name


def _number(name: str) -> int | None:
    """The output number with which a name ends, or None. A redshift such as "z0.5" gives None."""
    found = re.search(r"(?:^|[_-]|(?<!\d)\.|[A-Za-z](?=\d\d))(\d+)$", name)
    return None if found is None else int(found[1])


def _choices(origin: dict[str, Any], series_name: str | None) -> list[str]:
    """The `FOLDERS` + 1 names that a snapshot's catalog may have, plainest first.

    `origin` is from `describe_source`, and `series_name` is the parameter `name`. A snapshot of
    arrays in memory has no path, and gets an empty list.
    """
    if origin["path"] is None:
        return []
    own = origin["name"]
    folders = Path(origin["path"]).parent.parts[1:]
    longer = ["_".join([*folders[-count:], own]) for count in range(1, FOLDERS + 1)]
    in_folder = _number(folders[-1]) if folders and not has_digits(own) else None
    if series_name is None:
        return [own, longer[0] if in_folder is None else f"{own}_{in_folder:04d}", *longer[1:]]
    number = _number(own) if has_digits(own) else in_folder
    plain = own if number is None else f"{number:04d}"
    return [f"{series_name}_{name}" for name in (plain, *longer)]


def _numbered(listed: Listed, place: int, taken: set[str]) -> str:
    """The first name such as "snap_0007" that is not `taken`, counting up from `place`."""
    own = listed.origin["name"] if listed.origin["path"] else "snapshot"
    names = (f"{listed.parameters.name or own}_{k:04d}" for k in itertools.count(place))
    return next(name for name in names if name not in taken)


def _level_in_use(
    listed: list[Listed], existing: list[Record | None], records: list[Record]
) -> int:
    """The highest place in `_choices` from which a catalog of this simulation has its name."""
    level = 0
    for record in records:
        if record in existing or any(
            record.lies_beside(each.origin["path"]) for each in listed[:1]
        ):
            choices = _choices(record.origin, listed[0].parameters.name)
            level = max(level, choices.index(record.name) if record.name in choices else 0)
    return level


def catalog_names(
    listed: list[Listed], existing: list[Record | None], records: list[Record]
) -> list[str]:
    """Choose the name of each snapshot's catalog. A catalog that exists keeps its name.

    New catalogs are all named in the same style: the plainest in which no two snapshots share a
    name, and no name belongs to another snapshot's catalog. If no style serves, they are numbered.

    Parameters
    ----------
    listed
        The snapshots.
    existing
        For each snapshot, its catalog or None, from `existing_catalogs`.
    records
        All catalogs in the output folder.

    Returns
    -------
    names
        For each snapshot, a file name without its folder or suffix.
    """
    names = {k: record.name for k, record in enumerate(existing) if record is not None}
    taken = {record.name for record in records}
    choices = {
        k: found
        for k, each in enumerate(listed)
        if (found := _choices(each.origin, each.parameters.name))
    }
    new = [k for k in choices if k not in names]
    for level in range(_level_in_use(listed, existing, records), FOLDERS + 1):
        if len({found[level] for found in choices.values()}) < len(choices):
            continue
        clashes = [choices[k][level] for k in new if choices[k][level] in taken]
        if not clashes:
            names |= {k: choices[k][level] for k in new}
            break
        warn(
            f"The catalog {clashes[0]} is of another snapshot, so the new ones get longer names. "
            f"Give each series its own {setting('output_dir')} or {setting('name')}."
        )
    for k, each in enumerate(listed):
        if k not in names:
            names[k] = _numbered(each, k, taken | set(names.values()))
    return [names[k] for k in range(len(listed))]


def series_identifier(
    listed: list[Listed], existing: list[Record | None], records: list[Record]
) -> str:
    """The identifier that the catalogs of a series record, to show that they belong together.

    A series that already has catalogs keeps their identifier. Snapshots that are run later, by
    themselves, join the series of the same name and parameters whose snapshots lie beside them. A
    new series gets a digest of its first snapshot, so that the same run writes the same bits.

    Parameters
    ----------
    listed
        The snapshots. If there are none, the identifier is empty.
    existing
        For each snapshot, its catalog or None, from `existing_catalogs`.
    records
        All catalogs in the output folder.
    """
    if not listed:
        return ""
    first = listed[0]
    beside = [
        record
        for record in records
        if record.series_name == first.parameters.name
        and not record.request.unlike(first.request)
        and record.epoch.unlike(first.epoch) is None
        and record.lies_beside(first.origin["path"])
    ]
    for record in (*existing, *beside):
        if record is not None and record.header.series:
            return record.header.series
    facts = first.parameters.name, first.origin["path"], first.epoch.time, first.request.sizes
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
