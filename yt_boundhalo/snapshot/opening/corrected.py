"""Decide whether yt misreads a snapshot, and what a view of it must correct."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from unyt import unyt_array
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset
from yt.utilities.exceptions import YTFieldNotFound

from ...base.log import warn
from ...base.particles import Role
from ...base.universe import Universe
from ...kernels.lookup_table import mixed
from ...yt_bridge.addresses import places_among
from ...yt_bridge.pieces import Field
from ...yt_bridge.views import Corrections
from ...yt_bridge.yt_fields import ignores_velocity_unit, raw_types
from ..frontends.base import Frontend
from ..reading.raw_particles import ChunkRows

if TYPE_CHECKING:
    from yt.fields.derived_field import DerivedField
    from yt.fields.field_info_container import FieldInfoContainer


def _has_right_units(ds: Dataset, truth: Corrections) -> bool:
    """Whether yt's code units are true to 0.1%, and yt knows whether the run is comoving."""
    names = ["length", "mass", "velocity"] + ["time"] * ignores_velocity_unit(ds)
    theirs = [float(ds.quan(1, f"code_{n}").to(truth.units[f"{n}_unit"][1])) for n in names]
    same = np.allclose(theirs, [truth.units[f"{name}_unit"][0] for name in names], 1e-3, 0)
    return same and bool(ds.cosmological_simulation) == truth.is_comoving


class _OnDisk(ChunkRows):
    """Rows with the fields on disk alone, so that no derived field is made from itself."""

    def __contains__(self, field: str) -> bool:
        return (self.kind, field) in self.data.ds.field_list

    def mass(self) -> None:
        return None


def _basic_field(
    frontend: Frontend, column: str, unit: str
) -> Callable[["DerivedField", YTDataContainer], unyt_array]:
    """A yt field function that calls the frontend's method `column`: "mass" or "heat".

    `unit` is the unit of what that method returns.
    """

    def function(field: "DerivedField", data: YTDataContainer) -> unyt_array:
        name = field.name[0]
        raws = raw_types(data.ds, name)
        if name in raws:
            rows = _OnDisk(data, name, name)
            if (values := getattr(frontend, column)(rows)) is None:
                raise YTFieldNotFound(field.name, data.ds)
            values = np.broadcast_to(values, len(rows.position()))
        else:  # a union, whose rows yt interleaves
            keys = mixed(ChunkRows(data, name, name).position())
            held = [mixed(ChunkRows(data, raw, raw).position()) for raw in raws]
            values = np.concatenate([data[raw, field.name[1]].to_value(unit) for raw in raws])
            values = values[places_among(keys, np.concatenate(held))]
        return data.ds.arr(np.array(values, float), unit)

    return function


def _field_class(
    frontend: Frontend, units: dict[Field, tuple[float, str]], cls: type["FieldInfoContainer"]
) -> type["FieldInfoContainer"]:
    """A subclass of yt's class of fields `cls`, with the units, masses and heat that yt misses.

    `units` is what `Frontend.recorded_units` returns.
    """

    class FieldInfo(cls):
        known_particle_fields = (*cls.known_particle_fields, *frontend.more_particle_fields)

        def setup_particle_fields(self, ptype: str, *args: Any, **keywords: Any) -> None:
            self.ds.field_units.update({f: f"{size!r}*{unit}" for f, (size, unit) in units.items()})
            super().setup_particle_fields(ptype, *args, **keywords)
            for field in units.keys() & self.keys():
                self[field].output_units = units[field][1]
            if ptype in self.ds.known_filters:  # a filter inherits the fields of its parent
                return
            raws = raw_types(self.ds, ptype)
            wanted = []
            if all(map(frontend.has_mass, raws)):
                wanted.append(("particle_mass", "mass", "code_mass"))
            if ptype in raws and frontend.species(ptype) == Role.GAS:
                wanted.append(("specific_thermal_energy", "heat", "code_velocity**2"))
            for name, column, unit in wanted:
                if (ptype, name) not in self:
                    function = _basic_field(frontend, column, unit)
                    self.add_field((ptype, name), function, sampling_type="particle", units=unit)

    return FieldInfo


def corrections_for(
    ds: Dataset, frontend: Frontend, universe: Universe, periodic: tuple[bool, ...]
) -> Corrections | None:
    """What a view of a dataset must correct.

    Parameters
    ----------
    universe
        The true units, time and cosmology, as a catalog or the `frontend` has them.
    periodic
        Whether each axis truly wraps.

    Returns
    -------
    corrections
        None if yt reads the dataset rightly, or if no view of this format can be corrected.
    """
    units = {
        "length_unit": (universe.length, "cm"),
        "mass_unit": (universe.mass, "g"),
        "velocity_unit": (universe.velocity, "cm/s"),
        "time_unit": (universe.length / universe.velocity, "s"),
        "specific_energy_unit": (universe.velocity**2 * frontend.heat_unit, "erg/g"),
    }
    edges = frontend.edges()
    recorded = frontend.recorded_units()
    needs_class = recorded or frontend.lacks_fields()
    field_class = functools.partial(_field_class, frontend, recorded) if needs_class else None
    truth = Corrections(universe, frontend.comoving, units, periodic, edges, field_class)
    is_right = (
        _has_right_units(ds, truth)
        and tuple(map(bool, ds.periodicity)) == periodic
        and (edges is None or np.allclose(ds.domain_right_edge.d, edges[1], 1e-6, 0))
        and field_class is None
    )
    if not frontend.can_correct and not _has_right_units(ds, truth):
        warn(f"yt misreads the units of {ds}, so those of a halo's container are wrong.")
    return None if is_right or not frontend.can_correct else truth
