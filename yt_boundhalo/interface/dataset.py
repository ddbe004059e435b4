"""The catalog, as users hold it.

`yt.load` imports this module whatever it loads, so what needs numba or h5py is imported in the
method that uses it.
"""

import functools
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..base.errors import InputError, unknown
from ..catalog.fields import STAGES
from ..export import tables
from ..yt_bridge.pieces import FieldName
from .arguments import Bins, FieldNames, Radii, SpeciesNames, require_snapshot
from .fields import WithFields
from .halo import Halo
from .selection import Halos

if TYPE_CHECKING:
    from astropy.table import QTable
    from pandas import DataFrame

    from ..analysis.neighbours import Neighbourhoods
    from ..analysis.source import Source
    from ..plotting.explorer import Explorer
    from .selection_data import SelectionData


def _reopen(path: str, stamp: tuple[int, int], own: Any = ()) -> "BoundHaloDataset":
    """Unpickle a catalog with its `own` fields. A file whose `stamp` has changed is refused."""
    catalog = BoundHaloDataset(path)
    catalog._store.require(stamp)
    catalog._own.values.update(own)
    return catalog


class BoundHaloDataset(WithFields):
    """A catalog of bound halos, as a yt dataset.

    Its particle types are "halos", the filters "hosts", "subhalos" and "distinct_hosts" (those that
    no heavier host encloses), and "members" if the finder ran with ``save_particles=True``. "all"
    means the halos alone.

    It is also a collection of its halos: ``len(cat)``, ``for halo in cat``, ``cat[7]`` and
    ``cat[cat["vmax"].d > 200]``. ``cat["vmax"]`` is a field of all of them. So is each field of the
    merger trees, such as ``cat["peak_mass"]``; the series is linked when one is first asked for.

    ``cat["t500"] = values`` adds a field of your own, and `save_fields` keeps it.

    Examples
    --------
    >>> fast = cat[cat["vmax"].to_value("km/s") > 200]
    >>> host_masses = cat.all_data()["hosts", "particle_mass"]
    """

    @functools.cached_property
    def _source(self) -> "Source":
        from ..analysis.source import Source

        return Source(self._store)

    @property
    def source(self) -> Dataset:
        """The snapshot. If need be, it is loaded with the arguments that it had for the finder.

        If it has moved, assign its new dataset. Where yt misreads the file, this is a corrected
        copy, which has your fields and filters.

        Examples
        --------
        >>> sphere = cat.source.sphere(halo.position.d, (1, "Mpc"))
        """
        return self._source.snapshot.for_user()

    @source.setter
    def source(self, ds: Dataset | str | None) -> None:
        self._source.use(ds)

    @functools.cached_property
    def _neighbourhoods(self) -> "Neighbourhoods":
        from ..analysis.neighbours import Neighbourhoods

        return Neighbourhoods(self._store)

    def _neighbours_of(self, row: int, kpc: float) -> Halos:
        return Halos(self, self._neighbourhoods.around(row, kpc))

    @property
    def _everyone(self) -> Halos:
        return Halos(self, range(len(self)))

    def match(self, other: "BoundHaloDataset | Mapping[str, ArrayLike]") -> np.ndarray:
        """For each halo, its counterpart in another catalog or another finder, or -1.

        Two halos are counterparts if each shares more of its own members with the other than with
        any third, relative to their sizes. Only the particle types of both sides count, so this
        pairs a hydro run with its dark twin if their dark particles have the same IDs.

        Parameters
        ----------
        other : catalog or dict
            Another catalog, whose rows are returned. Or a dict from particle types of this
            catalog's snapshot to another finder's label for each particle, in yt's order and with
            -1 for none. Then that finder's labels are returned.

        Examples
        --------
        >>> rows = cat.match({"PartType1": cat.labels("PartType1")})
        """
        from ..analysis.matching import match, match_labels

        if isinstance(other, Mapping):
            return match_labels(self._source, other)
        if not isinstance(other, BoundHaloDataset):
            raise TypeError(
                "match takes another boundhalo catalog or a dict of labels, not "
                f"{type(other).__name__}."
            )
        return match(self._store, other._store)

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (self.filename, self._store.stamp, self._own.values)

    def _repr_html_(self) -> str:
        return tables.summary_html(self)

    def __len__(self) -> int:
        return self._store.header.halos

    def __bool__(self) -> bool:
        return True  # like any yt dataset. Otherwise a catalog with no halos would be false

    def __iter__(self) -> Iterator[Halo]:
        return iter(self._everyone)

    def __contains__(self, item: object) -> bool:
        if isinstance(item, Halo):
            return item.ds is self
        return item in self.parameters or item in self._ipython_key_completions_()

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._everyone[key]
        return self.parameters[key] if key in self.parameters else self._column(key).copy()

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        self._everyone[name] = values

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
        """The particles and cells of every halo, as `Halos.data` gives those of a selection.

        Examples
        --------
        >>> cat["dark"] = cat.data(subhalos=False).sum(("dm", "mass"))
        """
        return self._everyone.data(
            radius=radius,
            bound=bound,
            subhalos=subhalos,
            axis=axis,
            velocity=velocity,
            hubble_flow=hubble_flow,
            at=at,
        )

    def history(self) -> Mapping[str, Any]:
        """The histories of every halo, as `Halos.history` gives those of a selection.

        Examples
        --------
        >>> masses = catalogs[-1].history()["mass"]
        """
        return self._everyone.history()

    @property
    def hosts(self) -> Halos:
        """The halos without a parent, heaviest first, as a selection.

        Examples
        --------
        >>> ten_heaviest = cat.hosts[:10]
        """
        return self._everyone.hosts

    @property
    def subhalos(self) -> Halos:
        """The halos that have a parent, as a selection.

        Examples
        --------
        >>> speeds = cat.subhalos["vmax"]
        """
        return self._everyone.subhalos

    @property
    def distinct_hosts(self) -> Halos:
        """The hosts that no heavier host encloses, as a selection. Use them for mass functions.

        Examples
        --------
        >>> masses = cat.distinct_hosts["m200c"]
        """
        return self._everyone.distinct_hosts

    def to_astropy(self, units: str = "proper") -> "QTable":
        """The halos as an `astropy.table.QTable`.

        Parameters
        ----------
        units : {"proper", "comoving"}
            Proper kpc and Msun, or comoving kpc/h and Msun/h. Positions follow this choice too.

        Examples
        --------
        >>> table = cat.to_astropy("comoving")
        """
        return tables.to_astropy(self, units)

    def to_pandas(self, units: str = "proper") -> "DataFrame":
        """The halos as a `pandas.DataFrame`, in the units that ``frame.attrs["units"]`` lists.

        Examples
        --------
        >>> count_by_depth = cat.to_pandas().groupby("depth").size()
        """
        return tables.to_pandas(self, units)

    def export(self, path: str | os.PathLike[str], units: str | None = None) -> None:
        """Write the halos as a table.

        Parameters
        ----------
        path : path
            Its ending chooses the format: .csv, .ecsv, .fits, or .list for Rockstar's columns.
        units : {"proper", "comoving"}, optional
            As in `to_astropy`. By default proper, but comoving in a .list.

        Examples
        --------
        >>> cat.export("halos.csv")
        """
        from ..export.files import export
        from ..history.forest import next_rows

        export(self, path, units, lambda: next_rows(self._store))

    def profiles(
        self,
        halos: Iterable[Halo | int],
        bins: Bins = 20,
        *,
        scale: str | None = None,
        species: SpeciesNames | None = None,
        bound: bool = True,
        subhalos: bool = True,
        fields: FieldNames | None = None,
        weight: FieldName | None = "mass",
        axis: str | None = None,
        velocity: str = "particle_velocity",
        hubble_flow: bool = False,
    ) -> dict[FieldName, Any]:
        """The radial profiles of many halos and their stack, in one pass over the snapshot.

        Parameters
        ----------
        halos : sequence
            A selection, a list of halos or of their rows, or a mask over all halos.
        bins : int or array
            The number of logarithmic shells, from 0.02 to 1 times the scale or else the largest
            `virial_radius`; or their edges, which with a scale are plain numbers.
        scale : str, optional
            A radius among the fields, such as "r200c", in which each halo's shells are measured. A
            halo that has none gets NaN, and is left out of the stack.
        species, bound, subhalos, fields, weight, axis, velocity, hubble_flow
            As in `Halo.profile`.

        Returns
        -------
        dict
            The arrays of `Halo.profile` with a row for each halo, the mean ``stacked_density``,
            and its ``stacked_radius``.

        Examples
        --------
        >>> stack = cat.profiles(hosts[:10], scale="r200c")
        >>> radius, density = stack["stacked_radius"], stack["stacked_density"]
        """
        from .profiles import ProfileOf, many_profiles

        of = ProfileOf(species, bound, subhalos, fields, weight, axis, velocity, hubble_flow)
        return many_profiles(self, self._rows_of(halos), bins, scale, of)

    def _rows_of(self, halos: Iterable[Halo | int]) -> np.ndarray:
        """The rows of a selection, of a mask over all halos, or of a list of halos or rows."""
        if isinstance(halos, Halos | BoundHaloDataset):
            some = halos[:]
            catalogs, rows = [some._catalog], some._row_array()
        elif (halos := list(halos)) and all(isinstance(each, bool | np.bool_) for each in halos):
            return self[np.array(halos)]._row_array()
        else:
            catalogs = [halo.ds for halo in halos if isinstance(halo, Halo)]
            rows = np.array([getattr(halo, "particle_identifier", halo) for halo in halos], object)
        if any(cat._store.identity() != self._store.identity() for cat in catalogs):
            raise InputError("Some of these halos are another catalog's. Ask that one for them.")
        if rows.dtype == object:
            rows = np.array([Halo(self, row).particle_identifier for row in rows], np.int64)
        return rows

    def labels(self, particle_type: str, data: YTDataContainer | None = None) -> np.ndarray:
        """The halo that owns each of the snapshot's particles or cells, or -1.

        Parameters
        ----------
        particle_type : str
            A particle type or filter of the snapshot; or "dm", "gas", "stars" or "black_holes". On
            a grid, "gas" is the cells.
        data : data container, optional
            A part of the snapshot; by default all of it. The labels are in its fields' order.

        Examples
        --------
        >>> share_in_halos = np.mean(cat.labels("dm") >= 0)
        """
        from ..analysis.membership import labels

        return labels(self._source, particle_type, data)

    def attach(self, ds: Dataset) -> None:
        """Give a snapshot's particles and gas the field "halo_identifier", which is -1 for none.

        yt's own plots and filters can then take "in this subhalo" or "in no halo". It also adds
        the filters "dm", "stars" and "black_holes". This changes your dataset, as no other call
        does. Attaching another catalog replaces the field.

        Parameters
        ----------
        ds : dataset
            The catalog's snapshot, or another snapshot of the simulation. There, a particle is
            matched by its type and ID, so gas is not followed into stars as it is by `Halo.data`.

        Examples
        --------
        >>> cat.attach(ds)
        >>> owners = ds.all_data()["PartType1", "halo_identifier"]
        """
        from ..analysis.membership import attach

        require_snapshot(ds)
        attach(self._source, ds)

    def explore(
        self, path: str | os.PathLike[str] | None = None, *, max_hosts: int | None = None
    ) -> "Explorer":
        """Make the interactive explorer. Jupyter shows what this returns.

        Parameters
        ----------
        path : path, optional
            Where to save the page, which is one file and needs no network.
        max_hosts : int, optional
            How many of the heaviest hosts it offers. By default, as many as fit in 4,000 halos.

        Examples
        --------
        >>> cat.explore("halos.html", max_hosts=5)
        """
        from ..plotting.explorer import make_explorer

        return make_explorer([self], None, path, max_hosts)

    def halo(self, ptype: str | int, particle_identifier: int | None = None) -> Halo:
        """One halo: ``cat.halo(7)``, or ``cat.halo("halos", 7)`` as on any yt halo catalog.

        Examples
        --------
        >>> mass = cat.halo(7).mass
        """
        if particle_identifier is not None and ptype != "halos":
            raise InputError(
                f"Identifiers are rows of 'halos', not of {ptype!r}. Use cat.halo(identifier)."
            )
        return Halo(self, ptype if particle_identifier is None else particle_identifier)

    def subhalos_after(self, stage: str) -> dict[str, Any]:
        """The subhalos of each family's heaviest host, as they stood after a stage of the method.

        Parameters
        ----------
        stage : str
            "denmax", "family_tree", "velocity_cuts", "unbinding", "hyper_structures",
            "family_unbinding" or "virial_cut".

        Returns
        -------
        dict
            Arrays of each subhalo's ``family``, own ``mass`` and ``particle_number``.

        Examples
        --------
        >>> masses = cat.subhalos_after("unbinding")["mass"]
        """
        if stage not in STAGES:
            raise InputError(unknown("stage", stage, STAGES))
        return self._table(f"stages/{stage}")

    def families(self) -> dict[str, Any]:
        """The families that have at least ``min_particles`` particles.

        A family is a set of first-pass groups that touch, in which halos are sought together.

        Returns
        -------
        dict
            Arrays of each family's number (``family``), ``mass`` and ``particle_number``, and for
            each stage ``host_mass_<stage>``: the mass of its heaviest host with its subhalos.

        Examples
        --------
        >>> families = cat.families()
        >>> share_in_host = families["host_mass_virial_cut"] / families["mass"]
        """
        return self._table("families")

    def _table(self, group: str) -> dict[str, Any]:
        """Read every array in one group of the catalog's file. Masses are given their unit."""
        store = self._store
        with store.opened():
            paths = sorted(name for name in store.names if name.rpartition("/")[0] == group)
            table = {path.rpartition("/")[2]: store.read(path) for path in paths}
        return {name: self.arr(v, "Msun") if "mass" in name else v for name, v in table.items()}
