"""What the catalogs in a folder record of how they were made, and which belong to one series."""

import contextlib
import functools
import itertools
import os
from pathlib import Path

from ..analysis.epochs import Epoch
from ..base.errors import InputError, setting
from ..base.log import warn
from ..catalog.store import Store
from ..snapshot.opening.request import Request
from .guesses import (
    are_in_order,
    are_named_alike,
    are_siblings,
    has_digits,
    run_folder,
    series_name_of,
)

SUFFIX = ".0.h5"  # the ending of a catalog's file name


class Record:
    """What a catalog says of how it was made. It holds no file open: a series may have hundreds."""

    def __init__(self, store: Store) -> None:
        self.path = store.path
        self.header = store.header
        self.name = Path(store.path).name.removesuffix(SUFFIX)
        self.epoch = Epoch.of_catalog(store)
        self.origin = store.header.origin
        self.request = Request.recorded(store.attributes)
        self.release = store.header.release
        self.has_halos = store.header.halos > 0
        self.has_members = store.has_members
        self.is_tracked = store.header.tracks is not None
        self.ancestors = store.header.ancestors
        self.lists_ancestors = store.header.lists_ancestors

    @functools.cached_property
    def identity(self) -> str:
        """A digest of the catalog's halos; see `Store.identity`."""
        return Store(self.path).identity()

    @property
    def series_name(self) -> str | None:
        """The parameter `name` of the series that made the catalog, or that would name it so."""
        given = self.request.asked.get("name")
        if given != self.name and self.lists_ancestors:
            return given
        return series_name_of(self.name, self.origin["name"])

    @property
    def snapshot_paths(self) -> list[str | None]:
        """The snapshot's recorded path, and its path if it was moved along with the catalog."""
        paths = [self.origin["path"]]
        if self.request.relative_path:
            paths.append(os.path.abspath(Path(self.path).parent / self.request.relative_path))
        return paths

    @functools.cached_property
    def _real_paths(self) -> set[str | None]:
        return {path and os.path.realpath(path) for path in self.snapshot_paths}

    def is_from(self, snapshot: str | None) -> bool:
        """Whether the catalog is of the snapshot at a path, once symbolic links are followed.

        Parameters
        ----------
        snapshot
            A path, or None for arrays in memory.
        """
        return (
            snapshot in self.snapshot_paths
            or (snapshot and os.path.realpath(snapshot)) in self._real_paths
        )

    def lies_beside(self, snapshot: str | None) -> bool:
        """Whether the catalog's snapshot and a `snapshot` path look like outputs of one run."""
        return any(are_siblings(path, snapshot) for path in self.snapshot_paths)

    def is_of_run_of(self, other: "Record") -> bool:
        """Whether two catalogs are of one run: as they record, or else as their paths suggest."""
        if self.header.series and other.header.series:
            return self.header.series == other.header.series
        return any(map(self.lies_beside, other.snapshot_paths))

    def may_have_moved_beside(self, snapshot: str | None) -> bool:
        """Whether the catalog's run may have been moved to where another `snapshot` lies.

        That is so if the run's recorded folder is gone, and the two snapshots are named alike.
        """
        mine = self.origin["path"]
        if mine is None or snapshot is None:
            return False
        return not run_folder(mine).exists() and are_named_alike(mine, snapshot)


def records_in(folder: str | os.PathLike[str]) -> list[Record]:
    """The records of a folder's catalogs. Files that cannot be read are passed over."""
    records = []
    for path in sorted(Path(folder).absolute().glob(f"*{SUFFIX}")):
        with contextlib.suppress(InputError, OSError):
            records.append(Record(Store(str(path))))
    return records


class Descent:
    """Which of some catalogs were tracked from which."""

    def __init__(self, records: list[Record]) -> None:
        self._records: dict[str, Record] = {}  # by path
        self._ancestors: dict[str, set[str]] = {}  # by identity
        for record in sorted(records, key=lambda record: record.epoch.time):
            if record.is_tracked:
                self.add(record)

    def add(self, record: Record) -> None:
        """Take in a tracked catalog. Its ancestors, if they are added at all, must come first."""
        earliest = self._ancestors.get(record.ancestors[0], ()) if record.ancestors else ()
        self._ancestors[record.identity] = {*earliest, *record.ancestors}
        self._records[record.path] = record

    def steps(self, record: Record | None) -> int:
        """How many snapshots a catalog was tracked through, as far as is known, with its own.

        It is 0 for a catalog that was not tracked, and for None.
        """
        if record is None or not record.is_tracked:
            return 0
        return len(self._ancestors[record.identity]) + 1

    def follows(self, later: Record, earlier: Record) -> bool:
        """Whether `later` was tracked from `earlier`, directly or through other catalogs."""
        are_tracked = later.is_tracked and earlier.is_tracked
        return are_tracked and earlier.identity in self._ancestors[later.identity]

    def continues(self, later: Record, earlier: Record) -> bool:
        """Whether `later` was tracked from `earlier`, for catalogs that may be of different runs.

        This is stricter than `follows`. Two runs' catalogs without halos have the same identity, so
        such a catalog must also seem to be of the same run.
        """
        return self.follows(later, earlier) and (
            earlier.has_halos
            or earlier.is_of_run_of(later)
            or any(map(earlier.may_have_moved_beside, later.snapshot_paths))
        )

    def with_relatives(self, records: list[Record]) -> list[Record]:
        """Some catalogs, with the others of their tracked series, earliest first.

        Parameters
        ----------
        records
            At least one catalog. The catalogs that the latest of these was tracked from, or on to,
            are added.
        """
        found = {record.epoch.time: record for record in records}
        first = found[min(found)]
        last = found[max(found)]
        for other in self._records.values():
            is_between = self.continues(other, first) and other.epoch.time < last.epoch.time
            is_related = self.continues(last, other) or self.continues(other, last) or is_between
            if is_related and other.series_name == last.series_name:
                found.setdefault(other.epoch.time, other)
        return [found[time] for time in sorted(found)]


def own_series(mine: Record, records: list[Record]) -> list[Record]:
    """The catalogs that are of one series with a given catalog, where a folder holds several.

    Parameters
    ----------
    mine
        The given catalog.
    records
        All the catalogs of the folder.
    """
    if mine.is_tracked:
        return Descent(records).with_relatives([mine])
    return [
        other
        for other in records
        if other.series_name == mine.series_name
        and not other.request.unlike(mine.request)
        and other.epoch.unlike(mine.epoch) is None
        and other.is_of_run_of(mine)
    ]


def _doubt(earlier: Record, later: Record) -> str | None:
    """Why two catalogs, neither tracked from the other, may be of different series; or None."""
    names = [record.origin["name"] for record in (earlier, later)]
    if unlike := [name for name in earlier.request.unlike(later.request) if name != "apertures"]:
        return f"were made with another {', '.join(map(setting, unlike))}"
    if earlier.is_tracked and later.is_tracked:
        return "were tracked apart, so their `track_identifier` is numbered apart"
    if not earlier.is_of_run_of(later):
        return (
            f"are from {earlier.origin['path'] or 'arrays'} and {later.origin['path'] or 'arrays'}"
        )
    if names[0] == names[1] and has_digits(names[0]):
        return f"are from two snapshots that are both named {names[0]}"
    return None


def warn_of_mixing(records: list[Record]) -> None:
    """Warn if some catalogs, which are about to be linked in this order, may be of two series."""
    descent = Descent(records)
    remedy = "If they are of two series, give each a folder of its own."
    apart = [(a, b) for a, b in itertools.pairwise(records) if not descent.follows(b, a)]
    for earlier, later in apart:
        if doubt := _doubt(earlier, later):
            warn(f"{earlier.name} and {later.name} {doubt}. Histories may jump there. {remedy}")
            return
    if apart and not are_in_order([record.origin["name"] for record in records]):
        warn(
            f"The snapshots of {records[0].name} and the rest are not numbered in order of time. "
            f"{remedy}"
        )
