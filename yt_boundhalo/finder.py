"""The finder's front door."""

import time
from pathlib import Path
from typing import Any

from .catalog.frontend import BoundHaloDataset
from .log import tell
from .parallel.world import World
from .parameters import from_keywords
from .pipeline.run import run
from .snapshot.origin import dataset_of, default_name


class BoundHaloFinder:
    """Finds the bound halos and subhalos in a dataset or a data container.

    Parameters
    ----------
    source : Dataset or data container
        What to search: a whole dataset, or a sphere, region or other volume of one.
    **parameters
        Any of the `Parameters`.

    Examples
    --------
    >>> cat = BoundHaloFinder(ds, softening=(7, "kpccm/h")).run()  # doctest: +SKIP
    """

    def __init__(self, source: Any, **parameters: Any) -> None:
        self.parameters = from_keywords(parameters)
        self._source, self._ds = source, dataset_of(source)[0]
        self._seconds: dict[str, float] = {}
        name = self.parameters.name or default_name(source)
        self._path = Path(self.parameters.output_dir, f"{name}.0.h5").absolute()

    def run(self) -> BoundHaloDataset:
        """Find the halos, write their catalog, and return it. Under MPI, call it on every rank."""
        start, world = time.perf_counter(), World.current()
        with world.guard():
            self._seconds = run(self._source, self.parameters, self._path, world)
        catalog = BoundHaloDataset(str(self._path))
        catalog._source = self._ds
        parent = catalog._store.column("parent_identifier")
        tell(
            f"{(parent < 0).sum():,} hosts and {(parent >= 0).sum():,} subhalos in "
            f"{time.perf_counter() - start:.1f} s, written to {self._path}"
        )
        return catalog
