"""Read the header of each snapshot of a series, before anything is written."""

import dataclasses
import os
from collections.abc import Callable

from yt.data_objects.static_output import Dataset
from yt.data_objects.time_series import DatasetSeries

from ..analysis.epochs import Epoch, in_order
from ..analysis.joining import require_lasting_ids
from ..base.errors import InputError, either, setting
from ..base.log import muted, warn
from ..history.guesses import are_siblings, has_digits
from ..history.records import Record
from ..parallel.world import World
from ..parameters import Parameters
from ..snapshot.frontends import frontend_of
from ..snapshot.frontends.base import KNOWN_ISOLATED, Frontend
from ..snapshot.opening.loading import explaining_failure, one_file_each
from ..snapshot.opening.origin import describe_source
from ..snapshot.opening.request import Request
from ..snapshot.reading.chosen_types import choose
from ..yt_bridge.datasets import is_indexed
from ..yt_bridge.quick_units import quick_units

MOST_KEPT = 64  # the most datasets that are held until their turn, to spare loading them again


class Listed:
    """One snapshot of a series, with what its header says once `read_header` has been called.

    Parameters
    ----------
    load
        A function that loads the snapshot.
    parameters
        The settings for this snapshot. They differ from the series' in any redshift that the user
        gave.
    """

    def __init__(self, load: Callable[[], Dataset], parameters: Parameters) -> None:
        self.parameters = parameters
        self.is_isolated = False  # True if its series shows that it is not cosmological
        self._open = load
        self._kept: Dataset | None = None

    def read_header(self, keep: bool, is_first: bool = False) -> None:
        """Load the snapshot, and note its `epoch`, `origin`, `files`, `request` and `id_facts`.

        Parameters
        ----------
        keep
            Whether to hold the dataset for the next call of `dataset`. It is held only if it can be
            read without yt and has no index, so that it ties up no file and little memory.
        is_first
            Whether this is the series' first snapshot. That dataset is always held, and in a
            tracked series its IDs are always looked at.
        """
        frontend = self.frontend(World.current())
        ds = frontend.ds
        self.epoch = Epoch.of_snapshot(frontend)
        self.origin = describe_source(ds)
        self.files = frontend.paths()
        self.request = Request.of(ds, self.parameters, self.files)
        self.may_be_isolated = frontend.may_be_isolated
        self.ordered_counts = frontend.ordered_counts()
        self.id_facts = None
        # To look at the IDs of a snapshot without `files`, yt would have to index it.
        if self.parameters.track and (frontend.files or is_first):
            with muted():
                self.id_facts = frontend.id_facts(list(choose(frontend).roles))
        if is_first or (keep and frontend.files and not is_indexed(ds)):
            self._kept = ds

    def dataset(self) -> Dataset:
        """Hand over the dataset that `read_header` held, or else load the snapshot again."""
        ds = self._open() if self._kept is None else self._kept
        self._kept = None
        if self.is_isolated:
            KNOWN_ISOLATED.add(ds)
        return ds

    def frontend(self, world: World | None = None) -> Frontend:
        """The snapshot's frontend, made with the log muted, since the run will log the same things.

        Parameters
        ----------
        world
            The ranks that all make this call, or None if this rank makes it alone.
        """
        with muted():
            return frontend_of(self.dataset(), self.parameters, world)


def _distinct(series: DatasetSeries) -> list[int]:
    """The places in ``series.outputs`` of the snapshots, without a pattern's other matches."""
    paths = {os.fspath(o) for o in series.outputs if isinstance(o, str | os.PathLike)}
    extra = paths - set(one_file_each(sorted(paths)))
    return [k for k, o in enumerate(series.outputs) if not (isinstance(o, str) and o in extra)]


def _parameters_of_each(parameters: Parameters, count: int) -> list[Parameters]:
    """The parameters for each of `count` snapshots, with any list of redshifts dealt out."""
    cosmology = parameters.cosmology
    if cosmology is None or cosmology["redshift"] is None:
        return [parameters] * count
    redshifts = cosmology["redshift"]
    remedy = "Give each snapshot its redshift, in their order: " + either(
        'cosmology={..., "redshift": [2, 1, 0]}.', "--redshift 2,1,0."
    )
    if not isinstance(redshifts, tuple):
        problem = f"{setting('cosmology')} puts all {count} snapshots at redshift {redshifts:g}."
        if count > 1 and parameters.track:
            raise InputError(f"{problem} {remedy}")
        if count > 1:
            warn(f"{problem} Unless they are of one time, that is wrong. {remedy}")
        redshifts = (redshifts,) * count
    if len(redshifts) != count:
        raise InputError(f"There are {len(redshifts)} redshifts for {count} snapshots. {remedy}")
    return [
        dataclasses.replace(parameters, cosmology={**cosmology, "redshift": z}) for z in redshifts
    ]


def _loader(series: DatasetSeries, place: int) -> Callable[[], Dataset]:
    """A function that loads the snapshot at a `place` in the series."""

    def load() -> Dataset:
        output = series.outputs[place]
        with explaining_failure(str(output)), quick_units():
            ds = series[place]
            # yt follows a link for the first dataset that a series loads, and for no other.
            is_path = isinstance(output, str | os.PathLike)
            if is_path and os.path.realpath(output) != os.path.abspath(output):
                is_followed = ds.parameter_filename.startswith(os.path.realpath(output))
                return series[place] if is_followed else ds
            return ds

    return load


def _settle_isolation(listed: list[Listed], records: list[Record]) -> None:
    """Mark a snapshot at time 1 as not cosmological, if another output of its run is not.

    By its header alone, that time could also be the scale factor at redshift 0.
    """
    for doubtful in (each for each in listed if each.may_be_isolated):
        path = doubtful.origin["path"]
        is_numbered = has_digits(doubtful.origin["name"])
        others = [
            each.epoch
            for each in listed
            if each.parameters.track or (is_numbered and are_siblings(each.origin["path"], path))
        ]
        others += [each.epoch for each in records if is_numbered and each.lies_beside(path)]
        if any(epoch.traits["cosmology"] == () for epoch in others):
            doubtful.is_isolated = True
            doubtful.read_header(keep=False)


def _in_order_of_time(listed: list[Listed]) -> list[Listed]:
    """Sort the snapshots by time, and refuse a series that cannot be tracked."""
    first = listed[0].id_facts or {}
    origins = {}
    for each in listed:
        # A snapshot whose IDs were not looked at is taken to have IDs like the first snapshot's.
        counts = {"ordered_counts": each.ordered_counts} if "ordered_counts" in first else {}
        origins[each.origin["path"] or each.epoch.name] = each.id_facts or first | counts
    require_lasting_ids(origins)
    remedy = "Give the snapshots of one simulation, one of each time."
    return [listed[k] for k in in_order([each.epoch for each in listed], remedy)]


def survey(
    series: DatasetSeries, parameters: Parameters, records: list[Record]
) -> tuple[list[Listed], InputError | None]:
    """Read the header of each snapshot of a series, and list the snapshots to run.

    A simulation may still be writing its last snapshot, and that must not hold up the others. So
    the list ends before a snapshot that cannot be read, and the error is returned. It is raised at
    once only for the first snapshot, or for one in the middle of a tracked series.

    Parameters
    ----------
    records
        The catalogs in the output folder.

    Returns
    -------
    listed
        The snapshots: in order of time if they are tracked, and else in the order given.
    postponed
        The error to raise once these snapshots are done, or None.
    """
    places = _distinct(series)
    listed: list[Listed] = []
    postponed = None
    for place, own in zip(places, _parameters_of_each(parameters, len(places))):
        each = Listed(_loader(series, place), own)
        try:
            with World.current().guard():
                each.read_header(keep=len(listed) < MOST_KEPT, is_first=not listed)
        except InputError as error:
            if not listed or (parameters.track and place != places[-1]):
                raise
            postponed = error
            break
        path = each.origin["path"]
        if path is not None and any(other.origin["path"] == path for other in listed):
            raise InputError(f"The series lists {path} twice. List one file of each snapshot.")
        listed.append(each)
    _settle_isolation(listed, records)
    return _in_order_of_time(listed) if parameters.track and listed else listed, postponed
