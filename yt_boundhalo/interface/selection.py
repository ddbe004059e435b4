"""Some halos of a catalog, which are themselves a small catalog."""

import operator
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError
from ..base.log import warn
from ..export import tables
from .halo import Halo

if TYPE_CHECKING:
    from .selection_data import SelectionData


class Halos(Sequence[Halo]):
    """A selection of halos, such as ``cat.hosts``.

    A field's name gives that field of each, as in ``cat.hosts["m200c"]``. A number gives one halo.
    A slice, a mask or a list of places gives a smaller selection.

    Assigning to a name, as in ``hosts["t500"] = values``, makes that a field of the catalog. The
    other halos keep any values that they had, and otherwise have NaN.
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
        if isinstance(place, tuple) and len(place) == 1:  # as from np.where
            return self[np.atleast_1d(place[0])]
        if isinstance(place, tuple) and len(place) == 2 and place[0] == "halos":
            return self[place[1]]
        if np.ndim(place):
            return Halos(self._catalog, self._row_array()[self._places(np.asarray(place))])
        if not -len(self) <= operator.index(place) < len(self):
            raise IndexError(f"There are {len(self):,} halos, so none is number {place}.")
        return Halo(self._catalog, self._rows[place])

    def __setitem__(self, name: str, values: Any) -> None:
        self._catalog._assign(name, self._row_array(), values)

    def _places(self, chosen: np.ndarray) -> np.ndarray:
        if chosen.ndim > 1 or (chosen.size and chosen.dtype.kind not in "biu"):
            raise IndexError(
                "Halos are chosen by a mask or by a list of whole numbers, and this is an array of "
                f"{chosen.dtype} with shape {chosen.shape}."
            )
        if chosen.dtype.kind == "i" and (chosen == -1).any():
            warn(
                f"{np.count_nonzero(chosen == -1):,} of these rows are -1, which picks the last "
                "halo. If it stands for none, as in what match gives, use rows[rows >= 0]."
            )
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

    def _repr_html_(self) -> str:
        return tables.selection_html(self._catalog, self._row_array(), repr(self)[1:-1])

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

    def data(
        self,
        *,
        radius: Any = None,
        bound: bool | None = None,
        subhalos: bool = True,
        axis: str | None = None,
        velocity: str = "particle_velocity",
        hubble_flow: bool = False,
        at: Any = None,
    ) -> "SelectionData":
        """The particles and cells of these halos, from which any field is measured for each.

        It takes the arguments of `Halo.data`, and reads nothing yet. `radius` may also be an array,
        with a length for each halo.

        Examples
        --------
        >>> hosts = cat.distinct_hosts
        >>> hosts["dark500"] = hosts.data(radius="r500c").sum(("dm", "mass"))
        """
        from .choices import DataArguments
        from .selection_data import SelectionData

        choice = DataArguments(radius, bound, subhalos, axis, velocity, hubble_flow, at)
        return SelectionData(self._catalog, self._row_array(), choice)

    def history(self) -> Mapping[str, Any]:
        """The main branches of these halos, up to now.

        Returns
        -------
        mapping
            For each field of `Halo.history`, an array of shape (halos, snapshots), which is NaN
            where a halo is absent. ``time``, ``redshift``, ``scale_factor`` and ``snapshot`` have
            the shape (snapshots,).

        Examples
        --------
        >>> past = catalogs[-1].subhalos.history()
        >>> time, mass = past["time"], past["mass"]
        """
        from .histories import Histories

        return Histories(self._catalog, self._row_array())

    def to_astropy(self, units: str = "proper") -> Any:
        """These halos as an `astropy.table.QTable`. `units` is "proper" or "comoving"."""
        return tables.to_astropy(self._catalog, units, self._row_array())

    def to_pandas(self, units: str = "proper") -> Any:
        """These halos as a `pandas.DataFrame`. `units` is "proper" or "comoving"."""
        return tables.to_pandas(self._catalog, units, self._row_array())
