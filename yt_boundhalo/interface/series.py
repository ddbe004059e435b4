"""A series of catalogs, as users hold it."""

import functools
import os
from typing import Any

import yt

from ..catalog.tables import optional
from ..history.forest import Forest
from ..parallel.world import World
from .dataset import BoundHaloDataset
from .lineage import Lineage


class Catalogs(yt.DatasetSeries):
    """The catalogs of a series of snapshots, as a yt DatasetSeries."""

    @functools.cached_property
    def _lineage(self) -> Lineage:
        return Lineage(self.outputs, BoundHaloDataset)

    def _load(self, path: str, **keywords: Any) -> BoundHaloDataset:
        return self._lineage.catalog(path, **keywords)  # yt.load would read brackets as a pattern

    def _linked(self) -> Forest:
        """The merger trees, as the catalogs now are. Under MPI the first rank writes them."""
        world = World.current()
        with world.guard():
            if world.is_root:
                self._lineage.forest(afresh=True)
        return self._lineage.forest(afresh=not world.is_root)

    def trees(self) -> Any:
        """The merger trees, which are written to ``trees/trees.h5`` beside the catalogs.

        Under MPI, call it on every rank.

        Returns
        -------
        ytree Arbor
            Its "prog" follows each halo's main branch. This needs the ytree package.
        """
        ytree = optional("ytree")
        arbor = ytree.load(os.fspath(self._linked().path))
        arbor.set_selector("max_field_value", "is_main")
        return arbor

    def explore(self, path: Any = None, *, max_hosts: int | None = None) -> Any:
        """The explorer, with a time slider, and each halo's history, orbit and merger tree.

        It takes the arguments of `BoundHaloDataset.explore`.
        """
        from ..plotting.explorer import make_explorer

        forest = self._lineage.forest(afresh=True)
        return make_explorer(
            [self._load(name) for name in forest.catalogs], forest, path, max_hosts
        )
