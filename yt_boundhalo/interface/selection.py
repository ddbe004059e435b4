"""Some halos of a catalog, which are themselves a small catalog."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..export import tables
from .halo import Halo


class Halos(Sequence[Halo]):
    """A selection of halos, such as ``cat.hosts``.

    A field's name gives that field of each, as in ``cat.hosts["m200c"]``. A number gives one halo.
    A slice, a mask or a list of places gives a smaller selection.
    """

    def __init__(self, catalog: Any, rows: range | np.ndarray) -> None:
        self._catalog = catalog
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def _row_array(self) -> np.ndarray:
        rows = self._rows
        return np.arange(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, str):
            return self._catalog._column(place)[self._row_array()]
        if isinstance(place, slice):
            return Halos(self._catalog, self._rows[place])
        if np.ndim(place):
            return Halos(self._catalog, self._row_array()[self._places(np.asarray(place))])
        if not -len(self) <= operator.index(place) < len(self):
            raise IndexError(f"There are {len(self):,} halos, so none is number {place}.")
        return Halo(self._catalog, self._rows[place])

    def _places(self, chosen: np.ndarray) -> np.ndarray:
        if chosen.dtype == bool and len(chosen) != len(self):
            raise IndexError(
                f"This mask has {len(chosen):,} values, for {len(self):,} halos. Make it from a "
                "field of these same halos."
            )
        return chosen if chosen.size else np.empty(0, np.int64)

    def __contains__(self, halo: object) -> bool:
        is_ours = isinstance(halo, Halo) and halo.ds is self._catalog
        return is_ours and halo.particle_identifier in self._rows  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return f"<{len(self):,} halos of {self._catalog._store.header.name}>"

    def _ipython_key_completions_(self) -> list[str]:
        return self._catalog._ipython_key_completions_()

    @property
    def hosts(self) -> "Halos":
        """Those without a parent."""
        return self[self["depth"] == 0]

    @property
    def subhalos(self) -> "Halos":
        """Those that have a parent."""
        return self[self["depth"] > 0]

    @property
    def distinct_hosts(self) -> "Halos":
        """The hosts that no heavier host encloses."""
        if reason := self._catalog._store.why_missing("distinct_hosts"):
            raise InputError(reason)
        return self[(self["depth"] == 0) & (self["enclosing_identifier"] < 0)]

    def to_astropy(self, units: str = "proper") -> Any:
        """These halos as an `astropy.table.QTable`. `units` is "proper" or "comoving"."""
        return tables.to_astropy(self._catalog, units, self._row_array())

    def to_pandas(self, units: str = "proper") -> Any:
        """These halos as a `pandas.DataFrame`. `units` is "proper" or "comoving"."""
        return tables.to_pandas(self._catalog, units, self._row_array())
