"""Run on every snapshot of a series, spread over teams of ranks."""

import dataclasses
import gc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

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

# Finds the halos of a dataset, and writes them to a path.
Run = Callable[[Any, Parameters, Path, PlaceInSeries], Store]


class Outcome(NamedTuple):
    """The paths of a series' catalogs."""

    snapshots: dict[str, Any]  # for each listed snapshot's catalog, its path or its arrays
    whole_series: list[str]  # those, and any that they were tracked from or on to


class _Plan(NamedTuple):
    """The series' identifier, and the rest for each listed snapshot."""

    series: str
    names: list[str]
    existing: list[Record | None]
    outdated: list[str | None]


def _plan(listed: list[Listed], records: list[Record]) -> _Plan:
    """Name the catalogs, and judge those that exist. This may change the snapshots' folder."""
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
    return str(Path(listed.parameters.output_dir, name + SUFFIX).absolute())


def _run_one(run: Run, listed: Listed, name: str, place: PlaceInSeries, team: World) -> Store:
    with team.guard():
        ds = listed.dataset()
        path = catalog_path(ds, dataclasses.replace(listed.parameters, name=name))
    store = run(ds, listed.parameters, path, place)
    if is_indexed(ds):  # it refers to its dataset, so only the collector can free them
        del ds
        gc.collect()
    return store


def _run_apart(run: Run, listed: list[Listed], plan: _Plan, teams: int, world: World) -> None:
    """Let so many teams of ranks take the snapshots in turn."""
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


def run_series(series: Any, parameters: Parameters, run: Run) -> Outcome:
    """`run` each snapshot that lacks a current catalog.

    ``series.parallel`` sets how many teams of ranks take snapshots in turn: as many as can be if
    True, and one if False. All ranks share each snapshot of a tracked series.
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
