"""Name the catalogs of a series. A name follows its snapshot, and never takes another's."""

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

FOLDERS = 2  # the most that a name takes from its snapshot's path


def _number(name: str) -> int | None:
    """The number of an output, with which its name ends. A redshift such as "z0.5" is none."""
    found = re.search(r"(?:^|[_-]|(?<!\d)\.|[A-Za-z](?=\d\d))(\d+)$", name)
    return None if found is None else int(found[1])


def _choices(origin: dict[str, Any], series_name: str | None) -> list[str]:
    """The names that a snapshot's catalog may have, plainest first. Arrays in memory have none."""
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
    """The first free name with a number, counting up from a snapshot's place."""
    own = listed.origin["name"] if listed.origin["path"] else "snapshot"
    names = (f"{listed.parameters.name or own}_{k:04d}" for k in itertools.count(place))
    return next(name for name in names if name not in taken)


def _level_in_use(
    listed: list[Listed], existing: list[Record | None], records: list[Record]
) -> int:
    """Which of their `_choices` the catalogs of this run have taken so far."""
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
    """The name of each snapshot's catalog. One that exists keeps its name.

    The new ones all take their plainest choice at which no two snapshots share a name, and none
    takes the name of another snapshot's catalog among the folder's `records`.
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
    """The identifier that the catalogs of a series record.

    A series that already has catalogs keeps theirs. Later snapshots that are run by themselves join
    the series of the same name and parameters whose snapshots lie beside them. Any other gets a
    digest of its first snapshot, so that the same run writes the same bits.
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
