"""A second view of a snapshot that yt misreads, with the right units, box and basic fields.

A halo's container is cut from it. The user's own dataset is never changed.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from yt.utilities.exceptions import YTFieldNotFound
from yt.utilities.object_registries import output_type_registry

from ...base.log import warn
from ...base.particles import Role
from ...base.universe import Universe
from ...kernels.lookup_table import LookupTable, position_keys
from ...yt_bridge.arguments import arguments_of
from ...yt_bridge.yt_fields import (
    ignores_velocity_unit,
    is_indexed,
    pass_to_filters,
    raw_types,
)
from ..frontends.base import Frontend
from ..reading.raw_particles import ChunkRows


class Truth(NamedTuple):
    """What a catalog knows of its snapshot."""

    universe: Universe
    periodic: tuple[bool, ...]
    frontend: Frontend

    @property
    def units(self) -> dict[str, tuple[float, str]]:
        """The units, by their names in yt."""
        length = self.universe.length
        velocity = self.universe.velocity
        return {
            "length_unit": (length, "cm"),
            "mass_unit": (self.universe.mass, "g"),
            "velocity_unit": (velocity, "cm/s"),
            "time_unit": (length / velocity, "s"),
            "specific_energy_unit": (velocity**2 * self.frontend.heat_unit, "erg/g"),
        }


def _has_right_units(ds: Any, truth: Truth) -> bool:
    names = ["length", "mass", "velocity"] + ["time"] * ignores_velocity_unit(ds)
    theirs = [float(ds.quan(1, f"code_{n}").to(truth.units[f"{n}_unit"][1])) for n in names]
    same = np.allclose(theirs, [truth.units[f"{name}_unit"][0] for name in names], 1e-3, 0)
    return same and bool(ds.cosmological_simulation) == truth.frontend.comoving


def _is_right(ds: Any, truth: Truth) -> bool:
    edges = truth.frontend.edges()
    return (
        _has_right_units(ds, truth)
        and tuple(map(bool, ds.periodicity)) == truth.periodic
        and (edges is None or np.allclose(ds.domain_right_edge.d, edges[1], 1e-6, 0))
        and not truth.frontend.lacks_fields()
    )


class _Corrected:
    """Mixed into a yt dataset's class. It overrides the hooks that yt's frontends fill in."""

    uncorrected: Any
    _truth: Truth
    _carried: dict[tuple[str, str], Any]  # the user's fields, as they were when we took them

    @classmethod
    def _is_valid(cls, *args: Any, **keywords: Any) -> bool:
        return False

    def __eq__(self, other: object) -> bool:
        """Equal to the user's dataset, so that its plots take our containers as a data_source."""
        return getattr(other, "uncorrected", other) == self.uncorrected

    def __hash__(self) -> int:
        """A hash of its own, or yt's tables of attributes by dataset would confuse the two."""
        return id(self)

    def __reduce__(self) -> Any:
        return self.uncorrected.__reduce__()

    def _parse_parameter_file(self: Any) -> None:
        super()._parse_parameter_file()  # type: ignore[misc]
        truth = self._truth
        cosmology = self._truth.universe.cosmology
        self._periodicity = truth.periodic
        self._force_periodicity = all(truth.periodic)
        if edges := truth.frontend.edges():
            self.domain_left_edge, self.domain_right_edge = edges
        self.cosmological_simulation = int(truth.frontend.comoving)
        if cosmology and truth.frontend.comoving:
            self.omega_matter = cosmology.omega_matter
            self.omega_lambda = cosmology.omega_lambda
            self.hubble_constant = cosmology.hubble_constant
            self.current_redshift = cosmology.redshift

    def _set_code_unit_attributes(self: Any) -> None:
        if self.uncorrected.cosmological_simulation and not self.cosmological_simulation:
            self._unit_base = None  # it may name comoving units
        super()._set_code_unit_attributes()  # type: ignore[misc]
        for name, unit in self._truth.units.items():
            setattr(self, name, self.quan(*unit))
        if self._truth.universe.cosmology:
            self.hubble_constant = self._truth.universe.cosmology.hubble_constant
        self.current_time = self.quan(self._truth.universe.time, "s")


@functools.cache
def _corrected_class(cls: Any) -> Any:
    made = type(f"Corrected{cls.__name__}", (_Corrected, cls), {})
    del output_type_registry[made.__name__]
    return made


class _OnDisk(ChunkRows):
    """The fields on disk alone, from which the others are made."""

    def __contains__(self, field: str) -> bool:
        return (self.kind, field) in self.data.ds.field_list

    def mass(self) -> None:
        return None


def _basic_field(frontend: Frontend, column: str, unit: str) -> Any:
    """A yt field function that gives one of the reader's columns."""

    def function(field: Any, data: Any) -> Any:
        name = field.name[0]
        raws = raw_types(data.ds, name)
        if name in raws:
            rows = _OnDisk(data, name, name)
            if (values := getattr(frontend, column)(rows)) is None:
                raise YTFieldNotFound(field.name, data.ds)
            values = np.broadcast_to(values, len(rows.position()))
        else:  # a union, whose rows yt interleaves
            keys = position_keys(ChunkRows(data, name, name).position())
            held = [position_keys(ChunkRows(data, raw, raw).position()) for raw in raws]
            values = np.concatenate([data[raw, field.name[1]].to_value(unit) for raw in raws])
            values = values[LookupTable(np.concatenate(held)).find(keys)]
        return data.ds.arr(np.array(values, float), unit)

    return function


def _field_info_class(cls: Any, frontend: Frontend) -> Any:
    """The class of a dataset's fields, with the masses, velocities and heat that yt misses."""

    class FieldInfo(cls):
        known_particle_fields = (*cls.known_particle_fields, *frontend.more_particle_fields)

        def setup_particle_fields(self, ptype: str, *args: Any, **keywords: Any) -> None:
            super().setup_particle_fields(ptype, *args, **keywords)
            raws = raw_types(self.ds, ptype)
            wanted = []
            if all(map(frontend.has_mass, raws)):
                wanted.append(("particle_mass", "mass", "code_mass"))
            if ptype in raws and frontend.species(ptype) == Role.GAS:
                wanted.append(("specific_thermal_energy", "heat", "code_velocity**2"))
            for name, column, unit in wanted:
                if (ptype, name) not in self:
                    function = _basic_field(frontend, column, unit)
                    self.add_field((ptype, name), function, "particle", units=unit)

    return FieldInfo


def _carry_over(ds: Any, view: Any) -> None:
    """Give the view the fields and filters that the user has added."""
    for key in ds.derived_field_list:
        field = ds.field_info[key]
        is_new = key not in view.derived_field_list
        is_redefined = view._carried.get(key, field) is not field
        if (is_new or is_redefined) and key[0] not in ds.filtered_particle_types:
            view.field_info[key] = view._carried[key] = field
            view.field_dependencies[key] = ds.field_dependencies.get(key)
            if is_new:
                view.derived_field_list.append(key)
            pass_to_filters(view, key)
    for name, union in ds.particle_unions.items():
        if name not in view.particle_unions:
            view.add_particle_union(union)
    for name in ds.filtered_particle_types:
        if name not in view.filtered_particle_types:
            view.add_particle_filter(ds.known_filters[name])


def corrected(ds: Any, truth: Truth, view: Any = None) -> Any:
    """The dataset if yt reads it rightly, or else a view that is right: `view`, if one is given."""
    if view is None:
        if hasattr(ds, "uncorrected") or _is_right(ds, truth):
            return ds
        if not truth.frontend.can_correct:
            if not _has_right_units(ds, truth):
                warn(f"yt misreads the units of {ds}, so those of a halo's container are wrong.")
            return ds
        view = object.__new__(_corrected_class(ds.__class__))  # yt's own may return `ds`
        view.uncorrected = ds
        view._truth = truth
        view._carried = {}
        if truth.frontend.lacks_fields():
            view._field_info_class = _field_info_class(ds._field_info_class, truth.frontend)
        if hasattr(ds, "stream_handler"):
            view.__init__(ds.stream_handler, unit_system=ds._unit_system_name)
        else:
            args, keywords = arguments_of(ds)
            view.__init__(ds.parameter_filename, *args, **keywords)
    if view is not ds and is_indexed(ds):
        _carry_over(ds, view)
    return view
