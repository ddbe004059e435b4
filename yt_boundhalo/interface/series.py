"""A series of catalogs, as users hold it."""

import functools
import os
from typing import TYPE_CHECKING, Any

from yt.data_objects.static_output import Dataset

from ..catalog.store import Store
from ..export import tables
from ..history.arbor import open_arbor
from ..history.forest import Forest
from ..parallel.world import World
from ..yt_bridge.datasets import Series
from .dataset import BoundHaloDataset
from .lineage import Lineage

if TYPE_CHECKING:
    from ytree.data_structures.arbor import Arbor

    from ..plotting.explorer import Explorer


def _open_with_snapshot(
    snapshots: dict[str, Dataset | str], path: str, **keywords: Any
) -> BoundHaloDataset:
    """Open a catalog, and point it to the snapshot that this run was given.

    `snapshots` is as in `Catalogs._of_run`. A catalog that is not in it uses its recorded snapshot.
    """
    catalog = BoundHaloDataset(path, **keywords)
    catalog.source = snapshots.get(path)
    return catalog


class Catalogs(Series):
    """The catalogs of a series of snapshots, as a yt DatasetSeries."""

    @classmethod
    def _of_run(
        cls, snapshots: dict[str, Dataset | str], whole: list[str], parallel: bool | int
    ) -> "Catalogs":
        """The series that a run of the finder returns.

        Parameters
        ----------
        snapshots
            For the path of each of the run's catalogs, the path of its snapshot, or the dataset if
            that has no file.
        whole
            The paths of those catalogs, and of any that they were tracked from or on to. Histories
            reach through all of them.
        parallel
            As for yt's `DatasetSeries`.
        """
        catalogs = cls(list(snapshots), parallel=parallel)
        catalogs._lineage = Lineage(whole, functools.partial(_open_with_snapshot, snapshots))
        return catalogs

    @functools.cached_property
    def _lineage(self) -> Lineage:
        return Lineage(self.outputs, BoundHaloDataset)

    def _open_path(self, path: str, **keywords: Any) -> BoundHaloDataset:
        return self._lineage.catalog(path, **keywords)  # yt.load would read brackets as a pattern

    def __getitem__(self, key: int | slice) -> Any:
        if not isinstance(key, slice):
            return super().__getitem__(key)
        some = Catalogs(self.outputs[key], parallel=self.parallel)
        some._lineage = self._lineage
        return some

    def __repr__(self) -> str:
        ends = [Store(path).header for path in (*self.outputs[:1], *self.outputs[1:][-1:])]
        names = " to ".join(header.name for header in ends)
        is_tracked = any(header.tracks is not None for header in ends)
        return f"<{len(self)} boundhalo catalogs{', tracked' * is_tracked}: {names}>"

    def _repr_html_(self) -> str:
        stores = [Store(path, hold=False) for path in self.outputs]
        return tables.series_html(stores, repr(self)[1:-1])

    def _linked(self) -> Forest:
        """The merger trees, checked against the catalogs. Under MPI the first rank writes them."""
        world = World.current()
        with world.guard():
            if world.is_root:
                self._lineage.forest(afresh=True)
        return self._lineage.forest(afresh=not world.is_root)

    def trees(self) -> "Arbor":
        """The merger trees, which are written to ``trees/trees.h5`` beside the catalogs.

        Under MPI, call it on every rank.

        Returns
        -------
        ytree Arbor
            In it, ``tree["prog", field]`` follows a halo's main branch. This needs ytree.

        Examples
        --------
        >>> arbor = catalogs.trees()
        >>> main_branch_masses = arbor[0]["prog", "mass"]
        """
        return open_arbor(self._linked())

    def explore(
        self, path: str | os.PathLike[str] | None = None, *, max_hosts: int | None = None
    ) -> "Explorer":
        """Make the explorer, with a time slider and each halo's history, orbit and merger tree.

        It takes the arguments of `BoundHaloDataset.explore`.

        Examples
        --------
        >>> catalogs.explore("series.html", max_hosts=5)
        """
        from ..plotting.explorer import make_explorer

        forest = self._lineage.forest(afresh=True)
        whole = Catalogs(forest.catalogs)  # which keeps a catalog open only while it is in use
        whole._lineage = self._lineage
        return make_explorer(whole, forest, path, max_hosts)
