"""The catalog as a yt dataset.

`yt.load` imports this module whatever it loads, so it must stay light: no numba, no h5py.
"""

import functools
import json
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from unyt import unyt_array, unyt_quantity
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.particle_filters import ParticleFilter, filter_registry
from yt.data_objects.static_output import ParticleDataset, ParticleFile
from yt.data_objects.unions import ParticleUnion
from yt.fields.field_detector import FieldDetector
from yt.fields.field_info_container import FieldInfoContainer
from yt.frontends.halo_catalog.data_structures import YTHaloCatalogDataset
from yt.geometry.particle_geometry_handler import ParticleIndex
from yt.utilities.exceptions import YTFieldNotFound
from yt.utilities.io_handler import BaseParticleIOHandler

from ..base.garbage import collecting_later
from ..base.spellings import american
from ..catalog.fields import FIELDS, FORMAT_ATTRIBUTE, LINKED, MEMBER_FIELDS
from .datasets import share_cosmology
from .quick_fields import QuickFields
from .quick_units import quick_units
from .yt_fields import pass_to_filters, same_as

if TYPE_CHECKING:
    from yt._typing import KnownFieldsT
    from yt.fields.derived_field import DerivedField
    from yt.geometry.geometry_handler import YTDataChunk
    from yt.geometry.selection_routines import SelectorObject

    from .pieces import Field

# yt projects smoothed particles in one of a field's units and labels the image with another. So
# this field is read in the unit system's unit of density, which makes all its units the same.
_DENSITY = ("members", "density")


class _IO(BaseParticleIOHandler):
    """The reader through which yt gets a catalog's columns. A `kind` is "halos" or "members".

    yt's `ptf` maps each particle type to the names of the fields that are wanted of it.
    """

    _dataset_type = "boundhalo"

    def _column(self, kind: str, name: str) -> np.ndarray:
        store = self.ds._store
        if kind == "halos":
            return store.column(name)
        values = (
            np.zeros(store.member_count) if name == "cell_size" else store.read(f"members/{name}")
        )
        if store.has_cells:  # cells follow the particles, and have neither an ID nor a type
            count = store.column("cells/number").sum()
            is_named = f"members/{name}" in LINKED
            values = np.append(
                values, np.full(count, -1) if is_named else store.read(f"cells/{name}")
            )
        if (kind, name) == _DENSITY:
            saved = self.ds.arr(values, MEMBER_FIELDS[name].unit, dtype=float)
            return saved.to_value(self.ds.unit_system["density"])
        return values

    def _positions(self, kind: str) -> list[np.ndarray]:
        return [self._column(kind, f"particle_position_{x}").copy() for x in "xyz"]

    def _reach(self, kind: str) -> np.ndarray | float:
        """How far each particle reaches into a selection, in code units. 0 for halos."""
        if kind == "halos":
            return 0.0
        return self._column(kind, "smoothing_length").astype(float) * float(
            self.ds.quan(1, "kpc").to("code_length")
        )

    def _count_particles(self, data_file: ParticleFile) -> dict[str, int]:
        store = self.ds._store
        cells = int(store.column("cells/number").sum()) if store.has_cells else 0
        counts = {"halos": store.header.halos, "members": store.member_count + cells}
        return {kind: counts[kind] for kind in self.ds._kinds}

    def _identify_fields(self, data_file: ParticleFile) -> tuple[list["Field"], dict["Field", str]]:
        tables = {"halos": self.ds._store.fields, "members": MEMBER_FIELDS}
        units = {
            (kind, name): field.unit
            for kind in self.ds._kinds
            for name, field in tables[kind].items()
        }
        if _DENSITY in units:
            units[_DENSITY] = str(self.ds.unit_system["density"])
        return list(units), units

    def _read_particle_coords(
        self, chunks: Iterable["YTDataChunk"], ptf: dict[str, list[str]]
    ) -> Iterator[tuple[str, tuple[np.ndarray, ...], np.ndarray | float]]:
        for _ in self._sorted_chunk_iterator(chunks):
            for kind in sorted(ptf):
                yield kind, tuple(self._positions(kind)), self._reach(kind)

    def _read_particle_data_file(
        self,
        data_file: ParticleFile,
        ptf: dict[str, list[str]],
        selector: "SelectorObject | None" = None,
    ) -> dict["Field", np.ndarray]:
        out: dict[Field, np.ndarray] = {}
        for kind, names in sorted(ptf.items()):
            mask = slice(None)
            if selector is not None and not getattr(selector, "is_all_data", False):
                volume = type(selector).__name__ not in ("SliceSelector", "CuttingPlaneSelector")
                mask = selector.select_points(
                    *self._positions(kind), 0.0 if volume else self._reach(kind)
                )
            if mask is not None:
                out |= {
                    (kind, name): self._column(kind, name)[mask].astype(float) for name in names
                }
        return out


class _Index(ParticleIndex):
    """A catalog's index. The whole file is one chunk, so no spatial index is built or saved."""

    def _setup_filenames(self) -> None:
        self.data_files = [ParticleFile(self.dataset, self.io, self.dataset.filename, 0)]

    def _detect_output_fields(self) -> None:
        super()._detect_output_fields()
        self.ds.particle_types = self.ds.particle_types_raw = self.ds._kinds  # yt's order varies

    def _initialize_index(self) -> None:
        self.regions = _OneFile()


class _OneFile:
    """Stands in for yt's map of which file holds which region. Any selection is in file 0."""

    nfiles = 1

    def identify_file_masks(
        self, selector: "SelectorObject"
    ) -> tuple[list[int], list[None], list[int]]:
        return [0], [None], []


class _FieldInfo(QuickFields, FieldInfoContainer):
    has_fluid = property(lambda self: self.ds._store.has_members)  # type: ignore[assignment]
    known_other_fields = ()
    known_particle_fields: "KnownFieldsT" = tuple(
        (name, (field.unit, [], None)) for name, field in (FIELDS | MEMBER_FIELDS).items()
    )


def _by_parent(test: np.ufunc, rule: ParticleFilter, data: YTDataContainer) -> np.ndarray:
    """The filter for hosts or for subhalos. `test` compares each `parent_identifier` with 0."""
    return test(data["halos", "parent_identifier"].d, 0)


def _distinct(rule: ParticleFilter, data: YTDataContainer) -> np.ndarray:
    """The filter for hosts that do not lie within a heavier host."""
    return (data["halos", "parent_identifier"].d < 0) & (
        data["halos", "enclosing_identifier"].d < 0
    )


def _rows_of_column(column: np.ndarray, field: "DerivedField", data: YTDataContainer) -> unyt_array:
    """A yt field function that picks a container's halos from a `column` of all halos."""
    rows = data["halos", "particle_identifier"]
    if isinstance(data, FieldDetector):  # yt is trying the function on made-up numbers
        return data.ds.arr(np.ones((*rows.shape, *column.shape[1:])), field.units)
    return data.ds.arr(np.asarray(column, float)[rows.d.astype(np.int64)], field.units)


class _MissingField(YTFieldNotFound):
    """The error for a field that this catalog lacks and other catalogs have. It says why."""

    reason = ""

    def __str__(self) -> str:
        return self.reason


class CatalogDataset(YTHaloCatalogDataset, ParticleDataset):
    """A catalog file as yt reads it. `BoundHaloDataset` adds what users do with it."""

    _index_class = _Index
    _field_info_class = _FieldInfo
    _skip_cache = True  # a new run may have replaced the file

    def __init__(
        self,
        filename: str,
        units_override: dict[str, tuple[float, str] | unyt_quantity] | None = None,
        unit_system: str = "cgs",
    ) -> None:
        from ..catalog.store import Store

        if self._instantiated:
            return
        self._store = Store(filename)
        self._columns: dict[str, unyt_array] = {}  # the fields that `_column` has given, by name
        self._kpc_per_unit: dict[str, float] = {}  # each unit of length that was asked for
        self._kinds = ("halos", "members") if self._store.has_members else ("halos",)
        if self._store.has_members:
            self._sph_ptypes = ("members",)
        with quick_units():
            super().__init__(
                filename, "boundhalo", units_override=units_override, unit_system=unit_system
            )
        if cosmology := self._store.header.universe.cosmology:
            share_cosmology(self, cosmology)

    @classmethod
    def _is_valid(cls, filename: str, *args: Any, **kwargs: Any) -> bool:
        if not str(filename).endswith(".h5"):
            return False
        try:
            import h5py

            with h5py.File(filename, "r") as file:
                return FORMAT_ATTRIBUTE in file.attrs
        except Exception:
            return False

    def _parse_parameter_file(self) -> None:
        super()._parse_parameter_file()
        del self.parameters[FORMAT_ATTRIBUTE]  # yt copies these to files that are not our catalogs
        self._periodicity = tuple(map(bool, self.parameters["periodicity"]))
        self.filename_template = self.filename
        self.file_count = 1
        self.particle_types = self.particle_types_raw = self._kinds
        self.current_time = self.parameters["current_time"]

    def _setup_classes(self) -> None:
        super(YTHaloCatalogDataset, self)._setup_classes()

    def _forget_values(self) -> None:
        """Drop the cached columns, since a field that they were made from may have changed."""
        self._columns.clear()
        self.__dict__.pop("_all_halos", None)

    def _add_column(self, name: str, column: np.ndarray) -> None:
        """Add the field ("halos", `name`) to yt's, given its values for all halos."""
        function = functools.partial(_rows_of_column, column)
        unit = str(getattr(column, "units", ""))
        keywords = {"sampling_type": "particle", "units": unit, "force_override": True}
        self._add_everywhere(("halos", name), function, **keywords)

    def add_particle_filter(self, rule: str | ParticleFilter) -> bool:
        """Add a filter, as on any yt dataset. It may require the fields of the merger trees.

        Examples
        --------
        >>> @yt.particle_filter(requires=["vmax"], filtered_type="halos")
        ... def fast_halos(pfilter, data):
        ...     return data["halos", "vmax"].to_value("km/s") > 200
        >>> cat.add_particle_filter("fast_halos")
        """
        self.index  # noqa: B018  (which sets up the fields)
        known = filter_registry.get(rule) if isinstance(rule, str) else rule
        for name in getattr(known, "requires", ()):
            self._add_if_late(name)
        return super().add_particle_filter(rule)

    def _add_everywhere(self, name: "Field", *args: Any, **keywords: Any) -> None:
        """Add a field to its type and to that type's filters. A field of halos joins "all" too."""
        super(YTHaloCatalogDataset, self).add_field(name, *args, **keywords)
        if name[0] == "halos":
            unit = self.field_info[name].units
            super(YTHaloCatalogDataset, self).add_field(
                ("all", name[1]),
                same_as(name),
                sampling_type="particle",
                units=unit,
                force_override=True,
            )
            pass_to_filters(self, ("all", name[1]))
        pass_to_filters(self, name)

    def add_particle_union(self, union: ParticleUnion) -> int:
        """Add a union. "all" holds the halos alone, since tools for halo catalogs read it."""
        return super().add_particle_union(
            ParticleUnion("all", ["halos"]) if union.name == "all" else union
        )

    def _late_field(self, name: str) -> np.ndarray | None:
        """The values for all halos of a field that is added only on demand, or else None."""
        return None

    def _add_if_late(self, name: "str | DerivedField") -> None:
        """Add a field to yt's, if it is one that `_late_field` gives and yt does not have yet."""
        is_unknown = isinstance(name, str) and ("halos", name) not in self.field_info
        if is_unknown and (column := self._late_field(name)) is not None:
            self._add_column(name, column)

    def _get_field_info(self, field: "Field | str | DerivedField", /) -> "DerivedField":
        self._add_if_late(field[1] if isinstance(field, tuple) else field)
        try:
            return super()._get_field_info(field)
        except YTFieldNotFound:
            names = field if isinstance(field, tuple) else (str(field),)
            reasons = [why for name in names if (why := self._store.why_missing(name))]
            if not reasons:
                raise
        error = _MissingField(field, self)
        error.reason = reasons[0]
        raise error

    @collecting_later()
    def create_field_info(self) -> None:
        """Add the filters for hosts and subhalos to yt's own fields."""
        fresh = self._instantiated_index is not None
        super().create_field_info()
        if not fresh:
            return
        for name, field in self._store.fields.items():
            if american(name) != name:
                alias = same_as(("halos", name))
                self._add_everywhere(
                    ("halos", american(name)), alias, sampling_type="particle", units=field.unit
                )
        for name, test in (("hosts", np.less), ("subhalos", np.greater_equal)):
            choose = functools.partial(_by_parent, test)
            self.add_particle_filter(ParticleFilter(name, choose, ["parent_identifier"], "halos"))
        if "enclosing_identifier" in self._store.fields:
            needs = ["parent_identifier", "enclosing_identifier"]
            self.add_particle_filter(ParticleFilter("distinct_hosts", _distinct, needs, "halos"))
        if self._store.has_members:
            self.field_info[_DENSITY].output_units = self.field_info[_DENSITY].units

    def _own_names(self) -> list[str]:
        """The fields of halos that the user has assigned, saved or defined."""
        raise NotImplementedError

    def _column(self, name: str) -> unyt_array:
        """The values of any field for all halos. They are cached, so copy before changing them.

        Stored integers, and a user's values without a unit, are plain arrays.
        """
        raise NotImplementedError

    def _tree_names(self) -> list[str]:
        """The fields of the merger trees that belong in this catalog's exported tables."""
        raise NotImplementedError

    @functools.cached_property
    def _all_halos(self) -> YTDataContainer:
        return self.all_data()

    @property
    def finder_parameters(self) -> dict[str, Any]:
        """The finder's parameters, with the lengths and types that the dataset decided.

        Examples
        --------
        >>> softening = cat.finder_parameters["softening"]
        """
        return json.loads(self.parameters["boundhalo_parameters"])

    @property
    def member_types(self) -> list[str]:
        """The snapshot's particle types that the finder used.

        Examples
        --------
        >>> has_gas = "PartType0" in cat.member_types
        """
        return list(self._store.header.types)

    @property
    def halos_field_list(self) -> list[tuple[str, str]]:
        """The stored fields that a `Halo` gives."""
        return [("halos", name) for name in (*self._store.fields, "member_ids")]

    @property
    def halos_derived_field_list(self) -> list[tuple[str, str]]:
        """All fields that a `Halo` gives."""
        return [*(f for f in self.derived_field_list if f[0] == "halos"), ("halos", "member_ids")]

    def __repr__(self) -> str:
        when = f"t = {self.current_time.to('Gyr'):.3g}"
        if self.cosmological_simulation:
            when = f"z = {round(self.current_redshift, 6) + 0:.4g}"
        return f"<boundhalo catalog of {self._store.header.name} at {when}: {self._store.census()}>"
