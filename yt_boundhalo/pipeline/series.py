"""Run on every snapshot of a series, spread over teams of ranks."""

import contextlib
import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..catalog.store import Store
from ..errors import InputError
from ..history.epochs import Epoch, in_order, refuse_nameless
from ..log import each_warning_once, muted, tell
from ..parallel.world import World
from ..parameters import Parameters
from ..quick_units import quick_units
from ..snapshot.frontends import frontend_of
from ..snapshot.opening.loading import explaining_failure, one_file_each
from ..snapshot.opening.origin import catalog_path, plain_name, request
from ..snapshot.reading.chosen_types import choose

MOST_LOADED = 64  # datasets that wait for their turn. Each is small, but may hold a file open


def _is_finished(path: Path, wanted: str, before: Store | None) -> bool:
    with contextlib.suppress(InputError, OSError):
        recorded = Store(str(path)).attributes
        follows = recorded.get("boundhalo_earlier", "") == (before.identity() if before else "")
        return bool(wanted) and recorded["boundhalo_request"] == wanted and follows
    return False


def _load(series: Any, place: int) -> Any:
    with explaining_failure(str(series.outputs[place])), quick_units():
        return series[place]


def _in_order_of_time(
    series: Any, places: list[int], parameters: Parameters
) -> tuple[list[int], dict[int, Any]]:
    """Read every header first, so that nothing is written for what cannot be tracked.

    Also returns some of the datasets by their places, to spare loading them again.
    """
    epochs = []
    loaded: dict[int, Any] = {}
    for place in places:
        with muted():
            frontend = frontend_of(_load(series, place), parameters)
            if frontend.files or place == places[0]:  # yt would have to index each of the others
                for kind in frontend.nameless(list(choose(frontend).roles)):
                    raise refuse_nameless(str(frontend.ds), kind)
            epochs.append(Epoch.of_snapshot(frontend))
        if len(loaded) < MOST_LOADED:
            loaded[place] = frontend.ds
    return [places[k] for k in in_order(epochs)], loaded


def _distinct(series: Any) -> list[int]:
    """The places in a series of its snapshots. A pattern may have caught other files too."""
    paths = {os.fspath(o) for o in series.outputs if isinstance(o, str | os.PathLike)}
    extra = paths - set(one_file_each(sorted(paths)))
    return [k for k, o in enumerate(series.outputs) if not (isinstance(o, str) and o in extra)]


def _names(outputs: list[Any], prefix: str | None) -> list[str | None]:
    """Each catalog's name, or None where the snapshots' own tell them apart."""
    if prefix is not None:
        return [f"{prefix}_{k:04d}" for k in range(len(outputs))]
    paths = [Path(getattr(output, "parameter_filename", output)) for output in outputs]
    names = [plain_name(path.name) if path.exists() else "snapshot" for path in paths]
    if len(set(names)) == len(names):
        return [None] * len(names)
    return [f"{name}_{k:04d}" for k, name in enumerate(names)]


def run_series(
    series: Any, parameters: Parameters, run: Callable[[Any, Path, Store | None], Store]
) -> list[str]:
    """`run` each snapshot that lacks a current catalog, and return the paths of all catalogs.

    ``series.parallel`` sets how many teams of ranks take snapshots in turn: as many as can be if
    True, and one if False. All ranks share each snapshot of a tracked series.
    """
    world = World.current()
    places = _distinct(series)
    loaded: dict[int, Any] = {}
    if parameters.track:
        with world.guard():
            places, loaded = _in_order_of_time(series, places, parameters)
    names = _names([series.outputs[k] for k in places], parameters.name)
    asked = world.size if series.parallel is True else int(series.parallel)
    teams = 1 if parameters.track else max(min(asked, world.size, len(places)), 1)
    mine = world.rank * teams // world.size
    paths = dict[int, str]()
    written = None  # the catalog before, if this run wrote it
    with world.guard(), world.split(mine) as team, each_warning_once():
        for k in range(mine, len(places), teams):
            with team.guard():
                ds = loaded.pop(places[k]) if places[k] in loaded else _load(series, places[k])
                before = (written or Store(paths[k - 1])) if parameters.track and k else None
                path = catalog_path(ds, dataclasses.replace(parameters, name=names[k]))
                if str(path) in paths.values():
                    raise InputError(
                        f"The series lists {ds} twice. List one file of each snapshot."
                    )
                finished = team.everyone(
                    team.is_root and _is_finished(path, request(ds, parameters), before)
                )[0]
            if finished:
                tell(f"{path} is up to date.")
            written = None if finished else run(ds, path, before)
            paths[k] = str(path)
    paths = {k: path for found in world.everyone(paths) for k, path in found.items()}
    return [paths[k] for k in sorted(paths)]
