"""What the catalogs of one series share: each other, and their merger trees.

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

COLLECT_EVERY = 8  # catalogs that are opened


class Lineage:
    """The catalogs at some `paths`. `open_catalog` makes a dataset of one of them."""

    def __init__(self, paths: list[str], open_catalog: Callable[..., Any]) -> None:
        self.paths = paths
        self._open_catalog = open_catalog
        self._open: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()
        self._own: dict[str, Any] = {}  # the user's fields, which are kept when a catalog is let go
        self._opened = 0
        self._forest: Forest | None = None

    def adopt(self, path: str, catalog: Any) -> None:
        """Make an open catalog the one that stands for a path."""
        self._open[path] = catalog
        catalog._lineage = self
        kept = self._own.get(path)
        if kept is not None and kept.stamp == catalog._store.stamp:
            catalog._take_on(kept)
        self._own[path] = catalog._own

    def may_have_own_fields(self, path: str) -> bool:
        """Whether a catalog may have fields of the user's. This does not open it."""
        from ..catalog.saved_fields import ENDING

        kept = self._own.get(path)
        is_given = kept is not None and bool(kept.values or kept.definitions)
        return is_given or os.path.exists(path + ENDING) or bool(defined_for_all_datasets())

    @property
    def is_linked(self) -> bool:
        """Whether it has trees of several catalogs at hand."""
        return self._forest is not None and len(self.paths) > 1

    def catalog(self, path: str, **keywords: Any) -> Any:
        """The catalog at a path: the same object, for as long as anybody holds it."""
        catalog = self._open.get(path)
        if catalog is None or catalog._store.is_replaced():
            self._opened += 1
            if self._opened % COLLECT_EVERY == 0:
                gc.collect()  # nothing else frees a dataset, with its file and its snapshot's index
            catalog = self._open_catalog(path, **keywords)
            self.adopt(path, catalog)
        return catalog

    def forest(self, afresh: bool = False) -> "Forest":
        """The merger trees, which are linked if need be. Only this rank need be asking.

        They are kept. Ask for them `afresh` if a catalog may have been replaced since.
        """
        from ..history.forest import Forest

        if afresh or self._forest is None:
            self._forest = Forest(self.paths)
        return self._forest
