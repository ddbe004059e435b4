"""Resume a tracked series from the catalogs that its folder already has.

Snapshots may have been deleted since their catalogs were made. So a catalog is made again only if
the new catalog would be tracked through at least as many snapshots as the old.
"""

import itertools
from pathlib import Path

from ..base.errors import InputError, setting
from ..base.log import tell, warn
from ..history.records import Descent, Record
from ..version import __version__
from .finished import LACKS_PARTICLES
from .survey import Listed


def _refuse_loss(record: Record, reason: str) -> InputError:
    """The error for a catalog that is outdated for a `reason`, but has history to lose."""
    return InputError(
        f"{record.path} {reason}. It was tracked through snapshots that are not in this series, so "
        "making it again would lose part of its history. List those snapshots too, or choose "
        f"another {setting('output_dir')} or {setting('name')}."
    )


def _common_start(names: list[str]) -> str:
    """How some snapshots' names all begin, up to the number that counts them."""
    shared = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*names))
    return "".join(letters[0] for letters in shared).rstrip("0123456789.")


class Resumption:
    """Decides which catalogs of a tracked series are kept, and what each new one is tracked from.

    Take the snapshots in order. For each, ask `is_current`, run the finder from the catalog
    `before` it if need be, and then call `done`.

    Parameters
    ----------
    listed
        The snapshots, in order of time. There must be at least one.
    existing
        For each snapshot, its catalog or None, from `existing_catalogs`.
    outdated
        For each snapshot, why its catalog must be made again, from `why_outdated`. None if the
        catalog is still right, or if there is no catalog.
    records
        All catalogs in the output folder.
    """

    def __init__(
        self,
        listed: list[Listed],
        existing: list[Record | None],
        outdated: list[str | None],
        records: list[Record],
    ) -> None:
        self._listed = listed
        self._existing = existing
        self._outdated = outdated
        self._descent = Descent(records)
        self._done: list[Record] = []  # the catalogs of the snapshots that are done
        first = listed[0]
        # Tracked catalogs whose snapshots are not listed, for example because they were deleted.
        self._others = [
            record
            for record in records
            if record.is_tracked
            and record not in existing
            and record.series_name == first.parameters.name
            and record.epoch.unlike(first.epoch) is None
        ]
        self._start = self._find_start()
        self._check_nothing_is_lost()

    def _find_start(self) -> Record | None:
        """The catalog that the first snapshot is tracked from, or None if new tracks begin."""
        first = self._listed[0]
        earlier = [
            record
            for record in self._others
            if record.epoch.time < first.epoch.time and not record.epoch.coincides(first.epoch)
        ]
        earlier.sort(key=lambda record: -record.epoch.time)
        alike = [record for record in earlier if not record.request.unlike(first.request)]
        if own := next((each for each in self._existing if each and each.is_tracked), None):
            return next((record for record in alike if self._descent.follows(own, record)), None)

        path = first.origin["path"]
        names = [each.origin["name"] for each in self._listed]
        start = _common_start(names) if len(names) > 1 else ""
        named = [record for record in alike if record.origin["name"].startswith(start)]
        named.sort(key=lambda record: -len(_common_start([record.origin["name"], names[0]])))
        for record in (each for each in named if each.lies_beside(path)):
            tell(f"The tracks go on from {record.path}.")
            return record
        for record in (each for each in named if each.may_have_moved_beside(path)):
            warn(
                f"The tracks go on from {record.path}, taking its run to have moved from "
                f"{Path(record.origin['path']).parent}. If this is another run, give it its own "
                f"{setting('output_dir')}."
            )
            return record
        if earlier:
            unlike = ", ".join(map(setting, earlier[0].request.unlike(first.request)))
            why = f"was made with another {unlike}" if unlike else "seems to be of another run"
            warn(
                f"New tracks begin at {first.epoch.name}, since {earlier[0].path} {why}. To go on "
                "from that catalog, use its parameters, and list its snapshot too."
            )
        return None

    def _check_nothing_is_lost(self) -> None:
        """Refuse, before anything is written, a change that would cut a later history short.

        Making a catalog again means tracking all later catalogs again. The exception is a catalog
        of this release that only gains its particles, since its halos stay the same.
        """
        steps = self._descent.steps(self._start)
        is_spoilt = False
        for record, reason in zip(self._existing, self._outdated):
            steps += 1
            held = self._descent.steps(record)
            if record is not None and is_spoilt and steps < held:
                raise _refuse_loss(record, reason or "follows a catalog that must be made again")
            keeps_halos = reason == LACKS_PARTICLES and record and record.release == __version__
            is_spoilt |= reason is not None and not keeps_halos
            steps = max(steps, held)

    def before(self, k: int) -> Record | None:
        """The catalog that snapshot `k` is tracked from, or None if new tracks begin there.

        This may be a catalog in the folder whose own snapshot is not listed.

        Parameters
        ----------
        k
            A place in `listed`. Exactly the snapshots before that place must be `done`.
        """
        if k == 0:
            return self._start
        between = [
            record
            for record in self._others
            if self._descent.continues(record, self._done[-1])
            and record.epoch.time < self._listed[k].epoch.time
            and not record.epoch.coincides(self._listed[k].epoch)
        ]
        return max([self._done[-1], *between], key=lambda record: record.epoch.time)

    def is_current(self, k: int) -> bool:
        """Whether snapshot `k` can keep its existing catalog. False means that it must be run.

        Raises `InputError` if the catalog is outdated, and a new catalog would be tracked through
        fewer snapshots.

        Parameters
        ----------
        k
            A place in `listed`. Exactly the snapshots before that place must be `done`.
        """
        record = self._existing[k]
        if record is None:
            return False
        before = self.before(k)
        reason = self._outdated[k]
        if reason is None and before is not None and not self._descent.follows(record, before):
            # Release 1.1.0 recorded one ancestor, which may have been deleted.
            is_untraceable = record.ancestors and not (
                record.lists_ancestors or before.lists_ancestors
            )
            reason = (
                None if is_untraceable else f"was not tracked from {before.name} as that now is"
            )
        if reason is None:
            return True
        if self._descent.steps(before) + 1 < self._descent.steps(record):
            raise _refuse_loss(record, reason)
        if record.is_tracked:
            warn(f"{record.path} {reason}, so it is tracked again. Its tracks may get new numbers.")
        return False

    def done(self, record: Record) -> None:
        """Mark the next snapshot as done. `record` is its catalog, whether kept or new."""
        self._descent.add(record)
        self._done.append(record)

    def whole_series(self) -> list[str]:
        """The paths of the series' catalogs, in order of time.

        These are the catalogs that are done, and any others in the folder that the same tracks run
        through.
        """
        return [record.path for record in self._descent.with_relatives(self._done)]

    def warn_of_releases(self) -> None:
        """Warn if the series builds on catalogs that another release made."""
        kept = [record for record, reason in zip(self._existing, self._outdated) if not reason]
        for record in (each for each in (self._start, *kept) if each is not None):
            if record.release != __version__:
                warn(
                    f"{record.path} is from release {record.release}, and is kept so that its "
                    f"tracks go on. For the halos of release {__version__} throughout, choose "
                    f"another {setting('output_dir')}."
                )
                return
