"""The fields of halos along their main branches, including fields that the user has added."""

import functools
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import unyt

from ..base.errors import unknown
from ..history.forest import Forest

if TYPE_CHECKING:
    from .dataset import BoundHaloDataset

OF_SNAPSHOTS = ("time", "redshift", "scale_factor", "snapshot")  # the same for all halos at a time
# For up to this many nodes, all fields are read together. For more, each field is read when it is
# asked for, so that unwanted fields take no memory.
MOST_AT_ONCE = 1 << 16
EXACT = 2**53  # a float64 holds every integer up to this


def _own_columns(
    cat: "BoundHaloDataset", forest: Forest, count: int
) -> dict[str, dict[int, np.ndarray]]:
    """Collect the user's fields from the first `count` catalogs of the series.

    ``result[name][snapshot]`` holds a field for all halos of that snapshot's catalog. A catalog
    that lacks the field has no entry.
    """
    columns: dict[str, dict[int, np.ndarray]] = {}
    for snapshot, path in enumerate(forest.catalogs[:count]):
        if cat._lineage.may_have_own_fields(path):
            then = cat._lineage.catalog(path)
            forest.require(then._store, snapshot)
            for name in then._own_names():
                values = then._column(name)
                if hasattr(values, "units"):  # only proper units mean the same at all times
                    is_lasting = not re.search(r"code_|unitary|\wcm\b|\bh\b", str(values.units))
                    values = values if is_lasting else values.in_base("galactic")
                    values = unyt.unyt_array(values.d, str(values.units))
                columns.setdefault(name, {})[snapshot] = values
    return columns


def _along(forest: Forest, columns: dict[int, np.ndarray], nodes: np.ndarray) -> unyt.unyt_array:
    """A user's field at some nodes, in the unit of the latest catalog that has the field.

    `columns` is one field from `_own_columns`. The result is NaN for a node of -1, and for the
    nodes of a catalog that lacks the field. It knows no comoving unit, as it has no one epoch.
    """
    latest = columns[max(columns)]
    unit = getattr(latest, "units", "")
    found = np.full((*nodes.shape, *latest.shape[1:]), np.nan)
    for snapshot, values in columns.items():
        first, stop = forest.links.offsets[snapshot : snapshot + 2]
        is_then = (nodes >= first) & (nodes < stop)
        plain = unyt.unyt_array(values, dtype=float).to_value(unit)
        found[is_then] = plain[nodes[is_then] - first]
    return unyt.unyt_array(found, unit)


def history_of(cat: "BoundHaloDataset", forest: Forest, node: int) -> dict[str, Any]:
    """One halo's fields along its main branch, earliest first, as `Halo.history` gives them.

    Parameters
    ----------
    cat
        The halo's catalog, through which the other catalogs of its series are found.
    node
        The halo's number in the `forest`. The history ends there.
    """
    nodes = forest.branch(node)
    own = _own_columns(cat, forest, forest.halo_of(node)[0] + 1)
    return forest.read(nodes) | {name: _along(forest, c, nodes) for name, c in own.items()}


class Histories(Mapping[str, Any]):
    """What `Halos.history` returns: for each field, an array of shape (halos, snapshots).

    Parameters
    ----------
    cat
        The catalog at whose snapshot the histories end.
    rows
        The halos' rows in that catalog.
    """

    def __init__(self, cat: "BoundHaloDataset", rows: np.ndarray) -> None:
        self._cat = cat
        self._forest = forest = cat._lineage.forest()
        now = forest.snapshot_of(cat._store)
        self._nodes = forest.branches(forest.nodes_of(now)[rows], now + 1)
        self._own = _own_columns(cat, forest, now + 1)
        self._names = [*forest.field_names(), *self._own]
        self._column = functools.cache(self._read)
        self._there = self._nodes[self._nodes >= 0]
        self._table = forest.read(self._there) if len(self._there) <= MOST_AT_ONCE else {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __repr__(self) -> str:
        return "<the histories of {:,} halos through {} snapshots>".format(*self._nodes.shape)

    def _ipython_key_completions_(self) -> list[str]:
        return self._names

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(unknown("field", name, self._names))
        return self._column(name)

    def _read(self, name: str) -> np.ndarray:
        """Make one field's array, with NaN where a halo is absent.

        Integers become floats to make room for NaN, or Python objects if a float would round them.
        """
        if name in self._own:
            return _along(self._forest, self._own[name], self._nodes)
        if name in OF_SNAPSHOTS:
            return self._forest.clocks[name][: self._nodes.shape[1]].copy()
        values = (self._table or self._forest.read(self._there, [name]))[name]
        is_huge = values.dtype.kind in "iu" and (np.abs(values.astype(float)) >= EXACT).any()
        found = np.full(self._nodes.shape, np.nan, object if is_huge else float)
        found[self._nodes >= 0] = values
        return unyt.unyt_array(found, values.units) if hasattr(values, "units") else found
