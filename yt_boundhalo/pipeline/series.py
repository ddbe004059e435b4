"""Run on every snapshot of a series, spread over teams of ranks."""

import dataclasses
import gc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from yt.data_objects.static_output import Dataset
from yt.data_objects.time_series import DatasetSeries

from ..base.log import each_warning_once, tell
from ..catalog.store import Store
from ..history.records import SUFFIX, Record, records_in
from ..parallel.world import World
from ..parameters import Parameters
from ..snapshot.opening.origin import catalog_path
from ..yt_bridge.datasets import is_indexed
from .finished import existing_catalogs, why_outdated
from .header import PlaceInSeries
from .naming import catalog_names, series_identifier
from .replacing import beside_tracked
from .resuming import Resumption
from .survey import Listed, survey

# A function that finds the halos of a dataset, writes them to a path, and returns that catalog.
Run = Callable[[Dataset, Parameters, Path, PlaceInSeries], Store]


class Outcome(NamedTuple):
    """The paths of a series' catalogs."""

    # By the path of each listed snapshot's catalog: the snapshot's path, or its dataset if that is
    # arrays in memory.
    snapshots: dict[str, str | Dataset]
    whole_series: list[str]  # these catalogs, and any others that the same tracks run through


class _Plan(NamedTuple):
    """What is to be done for a series. Each list has an entry for each listed snapshot."""

    series: str  # the series' identifier
    names: list[str]  # of the catalogs
    existing: list[Record | None]  # the catalog that the snapshot already has, if any
    outdated: list[str | None]  # why that catalog must be made again, if it must


def _plan(listed: list[Listed], records: list[Record]) -> _Plan:
    """Name the catalogs, and find out which existing catalogs are outdated.

    If an untracked run would replace tracked catalogs, the `output_dir` of each listed snapshot's
    parameters is changed to a folder beside them.
    """
    existing = existing_catalogs(listed, records)
    tracked = [record for record in existing if record is not None and record.is_tracked]
    if tracked and not listed[0].parameters.track:
        folder = beside_tracked(Path(tracked[0].path))
        for each in listed:
            each.parameters = dataclasses.replace(each.parameters, output_dir=folder)
        return _plan(listed, records_in(folder))
    outdated = [
        why_outdated(each, record) if record else None for each, record in zip(listed, existing)
    ]
    series = series_identifier(listed, existing, records)
    return _Plan(series, catalog_names(listed, existing, records), existing, outdated)


def _path(listed: Listed, name: str) -> str:
    """The absolute path of a snapshot's catalog, given the catalog's `name`."""
    return str(Path(listed.parameters.output_dir, name + SUFFIX).absolute())


def _run_one(run: Run, listed: Listed, name: str, place: PlaceInSeries, team: World) -> Store:
    """Load one snapshot, find its halos on the ranks of `team`, and free the dataset."""
    with team.guard():
        ds = listed.dataset()
        path = catalog_path(ds, dataclasses.replace(listed.parameters, name=name))
    store = run(ds, listed.parameters, path, place)
    if is_indexed(ds):  # an index and its dataset form a cycle, which only the collector frees
        del ds
        gc.collect()
    return store


def _run_apart(run: Run, listed: list[Listed], plan: _Plan, teams: int, world: World) -> None:
    """Run an untracked series: split the ranks into `teams`, and deal the snapshots out to them."""
    mine = world.rank * teams // world.size
    with world.guard(), world.split(mine) as team:
        for k in range(mine, len(listed), teams):
            if plan.existing[k] is not None and plan.outdated[k] is None:
                tell(f"{_path(listed[k], plan.names[k])} is up to date.")
            else:
                _run_one(run, listed[k], plan.names[k], PlaceInSeries(plan.series), team)


def _run_tracked(
    run: Run, listed: list[Listed], plan: _Plan, records: list[Record], world: World
) -> list[str]:
    """Run the snapshots in order on all ranks, and return the paths of the whole series."""
    with world.guard():
        resumption = Resumption(listed, plan.existing, plan.outdated, records)
        resumption.warn_of_releases()
    written = None
    for k, (each, name, record) in enumerate(zip(listed, plan.names, plan.existing)):
        with world.guard():
            if resumption.is_current(k):
                tell(f"{_path(each, name)} is up to date.")
            else:
                before = resumption.before(k)
                if before is not None and (written is None or written.path != before.path):
                    written = Store(before.path)
                series = (before and before.header.series) or plan.series
                place = PlaceInSeries(series, written if before else None)
                written = _run_one(run, each, name, place, world)
                record = Record(written)
                record.identity = written.identity()
            assert record is not None
            resumption.done(record)
    return resumption.whole_series()


def run_series(series: DatasetSeries, parameters: Parameters, run: Run) -> Outcome:
    """Find the halos of each snapshot of a series that lacks a current catalog.

    Parameters
    ----------
    series
        The snapshots. ``series.parallel`` sets how many teams of ranks share them out: as many as
        possible if True, and one if False. In a tracked series, all ranks work on each snapshot.
    run
        The function that is called for each of these snapshots.
    """
    world = World.current()
    with each_warning_once():
        with world.guard():
            records = world.everyone(records_in(parameters.output_dir) if world.is_root else [])[0]
            listed, postponed = survey(series, parameters, records)
            plan = _plan(listed, records)
        paths = list(map(_path, listed, plan.names))
        whole_series = paths
        if parameters.track and listed:
            whole_series = _run_tracked(run, listed, plan, records, world)
        else:
            asked = world.size if series.parallel is True else int(series.parallel)
            _run_apart(run, listed, plan, max(min(asked, world.size, len(listed)), 1), world)
    if postponed is not None:
        raise postponed
    snapshots = [each.origin["path"] or each.dataset() for each in listed]
    return Outcome(dict(zip(paths, snapshots)), whole_series)
