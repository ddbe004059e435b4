"""A *view* is a second copy of a user's dataset. We may change it, and never the user's own.

A view can correct what yt misreads. It can also put off building yt's map of which file holds which
region. That map is slow to build, and reading by address does not need it.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from yt.data_objects.static_output import Dataset
from yt.utilities.object_registries import output_type_registry

from ..base.universe import Universe
from .arguments import arguments_of
from .datasets import is_indexed, share_cosmology
from .quick_units import quick_units
from .yt_fields import is_users, pass_to_filters

if TYPE_CHECKING:
    from yt.fields.derived_field import DerivedField
    from yt.fields.field_info_container import FieldInfoContainer
    from yt.geometry.particle_geometry_handler import ParticleIndex
    from yt.geometry.particle_oct_container import ParticleBitmap


class Corrections(NamedTuple):
    """The true units, cosmology and box of a snapshot, which a view puts in place of yt's."""

    universe: Universe
    is_comoving: bool  # whether the file's own numbers scale with a
    # A number and its unit, by yt's names such as "length_unit".
    units: dict[str, tuple[float, str]]
    periodic: tuple[bool, ...]  # for each axis
    # The box's corners in code units. None: as yt has them.
    edges: tuple[np.ndarray, np.ndarray] | None
    # Given yt's class of fields for the format, it returns a subclass with the missing fields.
    field_class: Callable[[type["FieldInfoContainer"]], type["FieldInfoContainer"]] | None


class _View:
    """Mixed into a yt dataset's class. It overrides the hooks that yt's frontends fill in."""

    uncorrected: Dataset  # the user's own dataset
    _corrections: Corrections | None
    _carried_state = 0  # a hash of the user's fields and filters, when we last took them
    _carried: dict[tuple[str, str], "DerivedField"]  # the user's fields, as we last took them

    @classmethod
    def _is_valid(cls, *args: Any, **keywords: Any) -> bool:
        return False

    def __eq__(self, other: object) -> bool:
        """Equal to the user's dataset, so that its plots take our containers as a data_source."""
        return getattr(other, "uncorrected", other) == self.uncorrected

    def __hash__(self) -> int:
        """Differ from the user's dataset's hash, or yt's tables by dataset would mix up the two."""
        return id(self)

    def __reduce__(self) -> Any:
        return self.uncorrected.__reduce__()

    def _parse_parameter_file(self: Dataset) -> None:
        super()._parse_parameter_file()  # type: ignore[misc]
        if (truth := self._corrections) is None:
            return
        cosmology = truth.universe.cosmology
        self._periodicity = truth.periodic
        self._force_periodicity = all(truth.periodic)
        if truth.edges:
            self.domain_left_edge, self.domain_right_edge = truth.edges
        self.cosmological_simulation = int(truth.is_comoving)
        if cosmology and truth.is_comoving:
            self.omega_matter = cosmology.omega_matter
            self.omega_lambda = cosmology.omega_lambda
            self.hubble_constant = cosmology.hubble_constant
            self.current_redshift = cosmology.redshift

    def _set_code_unit_attributes(self: Dataset) -> None:
        if self.uncorrected.cosmological_simulation and not self.cosmological_simulation:
            self._unit_base = None  # it may name comoving units
        super()._set_code_unit_attributes()  # type: ignore[misc]
        if (truth := self._corrections) is None:
            return
        for name, unit in truth.units.items():
            setattr(self, name, self.quan(*unit))
        if truth.universe.cosmology:
            self.hubble_constant = truth.universe.cosmology.hubble_constant
        self.current_time = self.quan(truth.universe.time, "s")


class _Unmapped:
    """Mixed into the class of a particle index. It maps the files only when that is needed."""

    def _setup_geometry(self) -> None:
        pass  # yt would set `regions` to None

    def _initialize_index(self: "ParticleIndex") -> None:
        self._initialize_frontend_specific()

    @functools.cached_property
    def regions(self: "ParticleIndex") -> "ParticleBitmap":
        """The map of which file holds which region, which yt builds here on first use."""
        # Gadget's binary index would list the fields again, and so forget the unions.
        self._detect_output_fields = lambda: None
        super()._initialize_index()  # type: ignore[misc]
        return vars(self)["regions"]


@functools.cache
def _view_class(cls: type[Dataset], is_unmapped: bool) -> type[Dataset]:
    """The class of the views of datasets of a class. It is hidden from `yt.load`."""
    made: type[Dataset] = type(f"Corrected{cls.__name__}", (_View, cls), {})
    del output_type_registry[made.__name__]
    if is_unmapped:
        made._index_class = type(cls._index_class.__name__, (_Unmapped, cls._index_class), {})
    return made


def view_of(ds: Dataset, corrections: Corrections | None, is_unmapped: bool) -> Dataset:
    """Load a user's dataset again, as a view.

    Parameters
    ----------
    corrections
        What to put in place of yt's reading, or None to correct nothing.
    is_unmapped
        Whether to put off yt's map of the files until it is needed. That needs a dataset of
        particles whose box is known.
    """
    view = object.__new__(_view_class(ds.__class__, is_unmapped))  # yt's own may return `ds`
    view.uncorrected = ds
    view._corrections = corrections
    view._carried = {}
    if corrections and corrections.field_class:
        view._field_info_class = corrections.field_class(ds._field_info_class)
    with quick_units():
        if hasattr(ds, "stream_handler"):
            view.__init__(ds.stream_handler, unit_system=ds._unit_system_name)
        else:
            args, keywords = arguments_of(ds)
            view.__init__(ds.parameter_filename, *args, **keywords)
    if corrections and corrections.is_comoving and corrections.universe.cosmology:
        share_cosmology(view, corrections.universe.cosmology)
    return view


def carry_over(view: Any) -> None:
    """Give a view the fields, unions and filters that the user has added to their own dataset.

    This does nothing for None, or for a dataset that is no view.
    """
    ds = getattr(view, "uncorrected", None)
    if ds is None or not is_indexed(ds):
        return
    state = hash((*map(id, ds.field_info.values()), *map(id, ds.known_filters.values())))
    if state == view._carried_state:
        return
    view._carried_state = state
    known = set(view.derived_field_list)
    for key in ds.derived_field_list:
        field = ds.field_info[key]
        is_redefined = view._carried.get(key, field) is not field or (
            key in known and is_users(field) and view.field_info[key] is not field
        )
        if (key not in known or is_redefined) and key[0] not in ds.filtered_particle_types:
            view.field_info[key] = view._carried[key] = field
            view.field_dependencies[key] = ds.field_dependencies.get(key)
            if key not in known:
                view.derived_field_list.append(key)
            pass_to_filters(view, key)
    for name, union in ds.particle_unions.items():
        if name not in view.particle_unions:
            view.add_particle_union(union)
    for name in ds.filtered_particle_types:
        if view.known_filters.get(name) is not ds.known_filters[name]:
            view.add_particle_filter(ds.known_filters[name])
    for key in ds.derived_field_list:  # the fields that the user added to a filter itself
        field = ds.field_info[key]
        is_own = key[0] in ds.filtered_particle_types and not field._inherited_particle_filter
        if is_own and is_users(field) and view.field_info.get(key) is not field:
            view.field_info[key] = field
            view.field_dependencies[key] = ds.field_dependencies.get(key)
            view.derived_field_list += [key] * (key not in view.derived_field_list)
