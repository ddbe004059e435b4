"""What the catalogs of one series share: a way to open each other, and their merger trees.

`yt.load` imports this module whatever it loads, so it must stay light.
"""

import gc
import os
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..yt_bridge.yt_fields import defined_for_all_datasets

if TYPE_CHECKING:
    from ..history.forest import Forest
    from .dataset import BoundHaloDataset
    from .own_fields import OwnFields

# Only the garbage collector frees a yt dataset, with its open file and its snapshot's index. A
# collection is slow, so it is run once for every so many catalogs that are opened.
COLLECT_EVERY = 8


class Lineage:
    """The catalogs of one series, which are opened when needed and freed when nobody holds them.

    Parameters
    ----------
    paths
        The catalogs' files.
    open_catalog
        Makes a dataset, given a path and any keywords of `catalog`.
    """

    def __init__(self, paths: list[str], open_catalog: Callable[..., "BoundHaloDataset"]) -> None:
        self.paths = paths
        self._open_catalog = open_catalog
        self._open: weakref.WeakValueDictionary[str, BoundHaloDataset] = (
            weakref.WeakValueDictionary()
        )
        self._own: dict[str, OwnFields] = {}  # by path. They outlive their catalog's dataset
        self._opened = 0
        self._forest: Forest | None = None

    def adopt(self, path: str, catalog: "BoundHaloDataset") -> None:
        """Record an open catalog as the dataset of a path, and make this its lineage.

        The catalog gets the fields that the user gave an earlier dataset of that path, unless the
        file has changed since.
        """
        self._open[path] = catalog
        catalog._lineage = self
        kept = self._own.get(path)
        if kept is not None and kept.stamp == catalog._store.stamp:
            catalog._take_on(kept)
        self._own[path] = catalog._own

    def may_have_own_fields(self, path: str) -> bool:
        """Whether a catalog may have fields that the user has added. This does not open it."""
        from ..catalog.saved_fields import ENDING

        kept = self._own.get(path)
        is_given = kept is not None and bool(kept.values or kept.definitions)
        return is_given or os.path.exists(path + ENDING) or bool(defined_for_all_datasets())

    @property
    def is_linked(self) -> bool:
        """Whether the series has several catalogs, and its merger trees are already loaded."""
        return self._forest is not None and len(self.paths) > 1

    def catalog(self, path: str, **keywords: Any) -> "BoundHaloDataset":
        """Open the catalog at a path, or return its dataset if somebody still holds that.

        A file that has been replaced is opened anew. The `keywords` go to `open_catalog`.
        """
        catalog = self._open.get(path)
        if catalog is None or catalog._store.is_replaced():
            self._opened += 1
            if self._opened % COLLECT_EVERY == 0:
                gc.collect()
            catalog = self._open_catalog(path, **keywords)
            self.adopt(path, catalog)
        return catalog

    def forest(self, afresh: bool = False) -> "Forest":
        """The merger trees, linked on first use. Under MPI, one rank may call this alone.

        Parameters
        ----------
        afresh
            Whether to look at the files again, in case a catalog has been replaced. Otherwise the
            trees of the last call are returned.
        """
        from ..history.forest import Forest

        if afresh or self._forest is None:
            self._forest = Forest(self.paths)
        return self._forest
