"""Find the catalog that a folder already has of a snapshot, and tell whether it is still right."""

import os
import re

from ..analysis.recognising import address_book
from ..base.errors import setting
from ..base.log import muted
from ..catalog.store import Store
from ..history.guesses import has_digits
from ..history.records import Record
from ..snapshot.blocks import Reader
from ..snapshot.opening.fingerprint import checksum_of_arrays, checksum_of_files
from ..version import __version__
from .survey import Listed

# A reason of `why_outdated` that `Resumption` looks for, since it does not change the halos.
LACKS_PARTICLES = "was saved without its particles"


def _is_its_snapshot(listed: Listed, record: Record) -> bool:
    """Whether a catalog's members are found in a snapshot, at the places that the catalog gives."""
    store = Store(record.path)
    with muted():
        return address_book(store, Reader(listed.frontend(), store.header.box)) is not None


def _has_same_particles(listed: Listed, record: Record) -> bool:
    """Whether a snapshot is the one that a catalog was made from, or a copy of it."""
    now = listed.request
    then = record.request
    if not now.has_files_of(then, are_untouched=False):
        return False
    if now.has_files_of(then, are_untouched=True):
        return True
    if then.checksum is None:  # the catalog is untracked, or from release 1.1.0
        return _is_its_snapshot(listed, record)
    if listed.origin["path"] is None:
        return then.checksum == checksum_of_arrays(listed.dataset())
    files = [listed.origin["path"]] if then.sizes is None else listed.files
    return then.checksum == checksum_of_files(files)


def _is_in_place(listed: Listed, record: Record) -> bool:
    """Whether a catalog was made from a snapshot at this path, or from arrays of this time."""
    if not record.is_from(listed.origin["path"]):
        return False
    if listed.origin["path"] is None:
        is_namesake = record.origin["name"] == listed.origin["name"]
        return is_namesake and record.epoch.coincides(listed.epoch)
    # A simulation may write each of its outputs under one name, which then has no number.
    is_reused = record.is_tracked and not has_digits(record.origin["name"])
    return not is_reused or record.origin["epoch"] == listed.origin["epoch"]


def _has_moved(listed: Listed, record: Record) -> bool:
    """Whether a catalog was made from this snapshot at another path: name, time and data agree."""
    is_namesake = record.origin["name"] == listed.origin["name"]
    return (
        is_namesake and record.epoch.coincides(listed.epoch) and _has_same_particles(listed, record)
    )


def existing_catalogs(listed: list[Listed], records: list[Record]) -> list[Record | None]:
    """Match each snapshot of a series with the catalog that was already made of it, if any.

    Only catalogs of whole snapshots, made under the same parameter `name`, can match. A match by
    path comes before a match with a snapshot that has moved, and a newer file before an older.

    Parameters
    ----------
    listed
        The snapshots.
    records
        The catalogs in the output folder.

    Returns
    -------
    existing
        For each snapshot, its catalog or None. The catalog may be outdated: see `why_outdated`.
    """
    free = sorted(records, key=lambda record: -os.path.getmtime(record.path))
    free = [record for record in free if record.origin["region"] is None]
    found: list[Record | None] = [None] * len(listed)
    for is_its_own in (_is_in_place, _has_moved):
        for k, each in enumerate(listed):
            for record in free if found[k] is None else ():
                if record.series_name == each.parameters.name and is_its_own(each, record):
                    found[k] = record
                    free.remove(record)
                    break
    return found


def _without_folders(arguments: str) -> str:
    """The text of some load arguments, less the folders of the files that they name."""
    return re.sub(r"'/[^']*/", "'", arguments)


def why_outdated(listed: Listed, record: Record) -> str | None:
    """Say why a snapshot's catalog must be made again, or return None if it is still right.

    A tracked catalog outlives a new release and a new path, since its tracks cannot be made again
    once early snapshots are gone. Whether it was tracked from the right catalog is not judged here,
    but by `Resumption`.

    Parameters
    ----------
    listed
        The snapshot, with the parameters of this run.
    record
        Its existing catalog.

    Returns
    -------
    reason
        Words that follow the catalog's path in a message, as "is from a snapshot that has changed".
    """
    now = listed.request
    then = record.request
    if not record.is_tracked and not listed.parameters.track:
        is_same_file = now.has_files_of(then, are_untouched=True)
        is_in_place = record.is_from(listed.origin["path"])
        if record.release != __version__ or not (is_same_file and is_in_place):
            return "is from another release or another file"
    if record.is_tracked != listed.parameters.track:
        return f"was made with another {setting('track')}"
    if unlike := now.unlike(then):
        return f"was made with another {', '.join(map(setting, unlike))}"
    arguments = {_without_folders(each.origin.get("arguments", "")) for each in (listed, record)}
    is_same_epoch = record.epoch.coincides(listed.epoch) and not record.epoch.unlike(listed.epoch)
    if len(arguments) > 1 or then.units not in (None, now.units) or not is_same_epoch:
        return "is from a snapshot that was loaded in another way"
    if not _has_same_particles(listed, record):
        return "is from a snapshot that has changed"
    return LACKS_PARTICLES if listed.parameters.save_particles and not record.has_members else None
