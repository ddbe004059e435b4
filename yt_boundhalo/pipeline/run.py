"""One run: read, link families, recall earlier halos, find halos, weigh spheres, write."""

from pathlib import Path
from typing import Any

from ..catalog.store import Store
from ..parallel.world import World
from ..parameters import Parameters
from . import steps


def run(
    source: Any, parameters: Parameters, path: Path, world: World, before: Store | None = None
) -> dict[str, float]:
    """Write the catalog of a dataset or data container, and return the seconds of each step.

    `before` is the catalog of the snapshot before, if halos are tracked from it.
    """
    with steps.start(parameters, path, world) as workers:
        snapshot = steps.read(source, parameters, workers)
        families, matter = steps.link_families(snapshot, workers)
        earlier = steps.recall_halos(before, snapshot, families, workers)
        found = steps.find_halos(snapshot, families, earlier, workers)
        steps.weigh_spheres(found, matter, snapshot, workers)
    steps.write(path, found, snapshot, source, before, workers)
    return workers.watch.seconds
