"""Some halos of a catalog, which are themselves a small catalog."""

import operator
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from yt.data_objects.static_output import Dataset

from ..base.errors import InputError
from ..base.log import warn
from ..export import tables
from .arguments import Radii
from .halo import Halo

if TYPE_CHECKING:
    from astropy.table import QTable
    from pandas import DataFrame

    from .dataset import BoundHaloDataset
    from .selection_data import SelectionData


class Halos(Sequence[Halo]):
    """A selection of halos, such as ``cat.hosts``.

    Indexing by a field's name gives that field of each halo, as in ``cat.hosts["m200c"]``. A number
    gives one halo, counted within the selection. A slice, a mask or a list of such numbers gives a
    smaller selection.

    Assigning to a name, as in ``hosts["t500"] = values``, makes that a field of the catalog. The
    other halos keep any values that they had, and otherwise have NaN.

    Examples
    --------
    >>> large = hosts[hosts["particle_number"] > 1000]
    >>> masses, heaviest = large["m200c"], large[0]
    """

    def __init__(self, catalog: "BoundHaloDataset", rows: range | np.ndarray) -> None:
        self._catalog = catalog
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def _row_array(self) -> np.ndarray:
        """The halos' rows in the catalog, as an array even if they are held as a range."""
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

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        self._catalog._assign(name, self._row_array(), values)

    def _places(self, chosen: np.ndarray) -> np.ndarray:
        """Check a mask or a list of numbers, and return it ready to index the selection."""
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
        """The halos of this selection that have no parent.

        Examples
        --------
        >>> nearby_hosts = halo.neighbours((3, "Mpc")).hosts
        """
        return self[self["depth"] == 0]

    @property
    def subhalos(self) -> "Halos":
        """The halos of this selection that have a parent.

        Examples
        --------
        >>> fast_subhalos = cat[cat["vmax"].to_value("km/s") > 100].subhalos
        """
        return self[self["depth"] > 0]

    @property
    def distinct_hosts(self) -> "Halos":
        """The hosts of this selection that no heavier host encloses.

        Examples
        --------
        >>> masses = halo.neighbours((5, "Mpc")).distinct_hosts["m200c"]
        """
        if reason := self._catalog._store.why_missing("distinct_hosts"):
            raise InputError(reason)
        return self[(self["depth"] == 0) & (self["enclosing_identifier"] < 0)]

    def data(
        self,
        *,
        radius: Radii | None = None,
        bound: bool | None = None,
        subhalos: bool = True,
        axis: str | None = None,
        velocity: str = "particle_velocity",
        hubble_flow: bool = False,
        at: Dataset | None = None,
    ) -> "SelectionData":
        """The particles and cells of these halos, from which any field is measured for each.

        It takes the arguments of `Halo.data`, and reads nothing yet. `radius` may also be an array,
        with a length for each halo.

        Examples
        --------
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

    def to_astropy(self, units: str = "proper") -> "QTable":
        """These halos as an `astropy.table.QTable`. `units` is "proper" or "comoving".

        Examples
        --------
        >>> table = hosts[:10].to_astropy("comoving")
        """
        return tables.to_astropy(self._catalog, units, self._row_array())

    def to_pandas(self, units: str = "proper") -> "DataFrame":
        """These halos as a `pandas.DataFrame`. `units` is "proper" or "comoving".

        Examples
        --------
        >>> median_vmax = hosts.to_pandas()["vmax"].median()
        """
        return tables.to_pandas(self._catalog, units, self._row_array())
