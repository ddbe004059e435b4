"""`BoundHaloFinder`, which checks a request, runs the pipeline and opens the catalog."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import yt
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from .base.errors import InputError, setting
from .base.log import each_warning_once, tell, warn
from .catalog.store import Store
from .interface.dataset import BoundHaloDataset
from .interface.series import Catalogs
from .parallel.world import World
from .parameters import Parameters, from_keywords
from .pipeline.header import ALONE, PlaceInSeries
from .pipeline.replacing import sparing_tracked
from .pipeline.run import run
from .pipeline.series import run_series
from .snapshot.opening.origin import catalog_path, dataset_of


def _warn_of_doubts(store: Store) -> None:
    """Warn of the signs of a misread snapshot that show only once its halos are found."""
    column = store.column
    hosts = column("depth") == 0
    coarse = column("contamination")[hosts]  # the share of the mass in heavier dark particles
    light = column("dark_mass")[hosts] - coarse * column("particle_mass")[hosts]
    if not hosts.any():
        warn(
            "Nothing is bound. If you expected halos, check the dataset's units, and that no type "
            "is left out whose gravity holds them together."
        )
    elif light[coarse > 0.5].sum() > 0.5 * light.sum():
        warn(
            "The lightest dark particles, which set the linking length, lie mostly in halos of "
            "heavier ones. If they are stars or gas, the halos are wrong: give them a type of "
            f"their own, or pass {setting('linking_length')} and {setting('smoothing_length')} as "
            "lengths."
        )


class BoundHaloFinder:
    """Finds bound halos and subhalos.

    Parameters
    ----------
    source : Dataset, data container or DatasetSeries
        A whole snapshot, a sphere, region or other volume of one, or many snapshots.
    **parameters
        Any of the `Parameters`.

    Examples
    --------
    >>> finder = yt_boundhalo.BoundHaloFinder(ds, preset="paper")
    >>> print(finder.parameters.nesting)
    """

    def __init__(
        self, source: Dataset | YTDataContainer | yt.DatasetSeries, **parameters: Any
    ) -> None:
        self.parameters: Parameters = from_keywords(parameters)
        self._source = source
        self._seconds: dict[str, float] = {}
        if not isinstance(source, yt.DatasetSeries):
            dataset_of(source)  # called only to refuse a source of the wrong kind
            if self.parameters.track:
                raise InputError(
                    f"{setting('track', True)} follows halos through a series, and {source} is one "
                    'snapshot. Load them all, as in yt.load("snap_*.hdf5").'
                )
            if isinstance((self.parameters.cosmology or {}).get("redshift"), tuple):
                raise InputError(f"{source} is one snapshot, so give it one redshift, not a list.")

    def run(self) -> BoundHaloDataset | Catalogs:
        """Find the halos, write their catalog, and return it. Under MPI, call it on every rank.

        Returns
        -------
        BoundHaloDataset
            Or for a series, a DatasetSeries of them. Snapshots of a series whose catalogs are
            current are skipped. A tracked series is in order of time.

        Examples
        --------
        >>> sphere = ds.sphere(halo.position.d, (2, "Mpc"))
        >>> nearby = yt_boundhalo.BoundHaloFinder(sphere, min_particles=20).run()
        """
        if isinstance(self._source, yt.DatasetSeries):
            outcome = run_series(self._source, self.parameters, self._run_one)
            return Catalogs._of_run(*outcome, parallel=self._source.parallel)
        path = sparing_tracked(catalog_path(self._source, self.parameters))
        parameters = dataclasses.replace(self.parameters, output_dir=path.parent)
        with self._running(self._source, parameters, path, ALONE) as report:
            catalog = BoundHaloDataset(str(path))
            report(catalog._store)
        catalog.source = dataset_of(self._source)[0]
        return catalog

    def _run_one(
        self, source: Dataset, parameters: Parameters, path: Path, place: PlaceInSeries
    ) -> Store:
        """Find the halos of one snapshot of a series, and open their catalog."""
        with self._running(source, parameters, path, place) as report:
            store = Store(str(path))
            report(store)
        return store

    @contextlib.contextmanager
    def _running(
        self,
        source: Dataset | YTDataContainer,
        parameters: Parameters,
        path: Path,
        place: PlaceInSeries,
    ) -> Iterator[Callable[[Store], None]]:
        """Find the halos of one snapshot and write them to `path`, on entering a `with` statement.

        The statement's body opens the catalog, and is given a function that logs what that holds.
        `place` names the snapshot's series, and the catalog before it if halos are tracked.
        """
        start = time.perf_counter()
        world = World.current()
        ds = dataset_of(source)[0]

        def report(store: Store) -> None:
            if world.is_root:
                seconds = time.perf_counter() - start
                with store.opened():
                    tell(f"{store.census()} in {seconds:.1f} s, written to {path}")
                    _warn_of_doubts(store)

        with each_warning_once() as repeats:
            repeats.names = [str(ds), ds.basename, ds.parameter_filename]
            with world.guard():
                self._seconds = run(source, parameters, path, world, place)
            with world.guard():  # this can fail on a rank that cannot see the first rank's file
                yield report
