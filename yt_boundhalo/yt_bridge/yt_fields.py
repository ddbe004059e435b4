"""Read yt's particle fields with nothing lost: no particle dropped, and no ID rounded."""

import struct
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np
from unyt import unyt_array
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset
from yt.fields.local_fields import local_fields
from yt.utilities.exceptions import YTDomainOverflow

from ..base.errors import InputError, box_setting, either
from .datasets import is_indexed

if TYPE_CHECKING:
    from yt.fields.derived_field import DerivedField

    from .picked import Picked

# The usual names of IDs, the most trusted first. Case and "_" do not count.
_ID_NAMES = (
    *("particleindex", "iord", "particleidentity", "particleid", "particleids"),
    *("particleidentifier", "particletag", "partid", "partids", "parpuid", "ids", "id"),
)
EXACT = 2.0**53  # a float64 holds every integer up to this without rounding


def as_ids(values: np.ndarray) -> np.ndarray:
    """Integers as int64. A uint64 keeps its bits."""
    return np.asarray(values).astype(np.int64, copy=False)


def id_name(fields: Iterable[str]) -> str | None:
    """Which of a type's field names holds its IDs, or None if none does."""
    plain = {field.lower().replace("_", ""): field for field in sorted(fields)}
    return next((plain[name] for name in _ID_NAMES if name in plain), None)


def raw_types(ds: Dataset, name: str) -> list[str]:
    """The sorted names of the types on disk behind a type, union or filter."""
    if not is_indexed(ds):  # and so has neither unions nor filters
        return [name]
    if name in ds.filtered_particle_types:
        return raw_types(ds, ds.known_filters[name].filtered_type)
    if name in ds.particle_unions:
        return sorted(raw for part in ds.particle_unions[name] for raw in raw_types(ds, part))
    return [name]


def same_as(other: tuple[str, str]) -> Callable[..., unyt_array]:
    """The function of a derived field that equals another.

    It replaces yt's `TranslationFunc`, which gives a warning in versions after 4.4.
    """

    def copy(field: "DerivedField", data: "YTDataContainer") -> unyt_array:
        return data[other].copy()  # yt converts a field's unit in place

    return copy


def is_users(field: "DerivedField") -> bool:
    """Whether a derived field's function was written by the user, and neither by yt nor by us."""
    package = str(getattr(field._function, "__module__", "")).partition(".")[0]
    return package not in ("yt", "yt_boundhalo")


def is_defined_by_user(ds: Dataset, kind: str, name: str) -> bool:
    """Whether the user has given a dataset the derived field (`kind`, `name`)."""
    field = ds.field_info.get((kind, name)) if is_indexed(ds) else None
    return field is not None and is_users(field)


def require_index(ds: Dataset) -> None:
    """Have yt build its index, and explain a failure."""
    try:
        ds.index  # noqa: B018
    except YTDomainOverflow:
        raise InputError(
            f"Particles lie outside the box of {ds}. Give {box_setting()} that holds them, in "
            f"code units{either(' (for arrays, a bbox)', '')}."
        ) from None
    except (KeyError, IndexError, ValueError, RuntimeError, OSError, EOFError, struct.error) as e:
        raise InputError(
            f"yt cannot index {ds.parameter_filename} ({e!r}). Check that all its files are there "
            "and whole, and that any gas has smoothing lengths."
        ) from e


def id_field(ds: Dataset, name: str) -> str | None:
    """The name of the field that holds the IDs of the particle type `name`, or None."""
    return id_name(field for kind, field in ds.derived_field_list if kind == name)


def read_ids(data: "Picked", name: str) -> np.ndarray | None:
    """Read the IDs of some particles without rounding them.

    Parameters
    ----------
    name
        A particle type, union or filter.

    Returns
    -------
    ids
        (n,) int64, or None if the type has no IDs.
    """
    ds = data.ds
    field = id_field(data.ds, name)
    if field is None:
        return None
    rounded = data[name, field].d
    if not np.isfinite(rounded).all():
        raise InputError(
            f"{np.count_nonzero(~np.isfinite(rounded)):,} values of ({name!r}, {field!r}) are NaN "
            "or infinite. Mend the snapshot."
        )
    if field == "particle_id" and (name, "particle_cpu") in ds.derived_field_list:
        # AMReX's IDs are unique only among the particles that one rank made.
        return as_ids(data[name, "particle_cpu"].d) << 32 | as_ids(rounded)
    if np.abs(rounded).max(initial=0) < EXACT:
        return as_ids(rounded)
    info = ds.field_info[raw_types(ds, name)[0], field]
    on_disk = info.alias_name if info.is_alias else info.name
    ids = data.exactly((name, on_disk[1])) if on_disk in ds.field_list else rounded
    if ids.dtype.kind not in "iu" or len(ids) != len(rounded):
        raise InputError(
            f"IDs of {name!r} exceed 2^53, and yt holds them only as rounded floats. Give them as "
            "integers, or drop the field to have particles numbered."
        )
    return as_ids(ids)


def ignores_velocity_unit(ds: Dataset) -> bool:
    """Whether a dataset of arrays was given a `velocity_unit`, which yt may ignore.

    yt reads velocities that carry no unit as code lengths per code time, whatever the
    `velocity_unit` is.
    """
    given = getattr(getattr(ds, "stream_handler", None), "code_units", None)
    return given is not None and str(given[3]) != "code_velocity"


def in_code_units(data: YTDataContainer, field: tuple[str, str], unit: str) -> np.ndarray:
    """Read a field of a container as plain numbers.

    Parameters
    ----------
    unit
        The unit to convert to, or "" for the field's unit on disk. If yt knows no unit for the
        field, its numbers are taken to be in this unit already.
    """
    values = data[field]
    ds = data.ds
    unit = unit or ds.field_info[field].units  # as it is on disk
    if unit == "code_velocity" and ignores_velocity_unit(ds):
        stem = field[1].removesuffix("_x").removesuffix("_y").removesuffix("_z")
        kinds = {*raw_types(ds, field[0]), "stream"}
        stated = {
            str(units)
            for (kind, name), units in ds.stream_handler.field_units.items()
            if kind in kinds and name.startswith(stem)
        }
        if stated <= {"", "code_length/code_time"}:
            unit = "code_length/code_time"
    return values.d if values.units.is_dimensionless else values.to_value(unit)


def vector(data: YTDataContainer, name: str, stem: str, unit: str) -> np.ndarray:
    """Read a vector field of a container as (n, 3) plain numbers.

    Parameters
    ----------
    name
        The field's type, such as a particle type or "gas".
    stem
        The field's name without "_x", such as "particle_position".
    unit
        The unit to convert to, as in `in_code_units`.
    """
    if data.ds.field_info.get((name, stem)) is not None and data.ds.field_info[name, stem].is_alias:
        return in_code_units(data, (name, stem), unit).reshape(-1, 3)
    return np.column_stack([in_code_units(data, (name, f"{stem}_{x}"), unit) for x in "xyz"])


def pass_to_filters(ds: Dataset, key: tuple[str, str]) -> None:
    """Give a new field to every filter on its type. yt does not do so for existing filters.

    Parameters
    ----------
    key
        The new field's type and name.
    """
    for name in ds.filtered_particle_types:
        rule = ds.known_filters[name]
        if rule.filtered_type == key[0]:
            inherited = name, key[1]
            ds.field_info[inherited] = rule.wrap_func(key, ds.field_info[key])
            ds.field_dependencies[inherited] = ds.field_dependencies.get(key)
            if inherited not in ds.derived_field_list:
                ds.derived_field_list.append(inherited)
            pass_to_filters(ds, inherited)


def full_name(ds: Dataset, field: str | tuple[str, str]) -> tuple[str, str]:
    """The type and name of the field that yt takes a user to mean, who may give the name alone."""
    name = ds._get_field_info(field).name
    return field if isinstance(field, tuple) else name


def parameters_of(ds: Dataset, field: tuple[str, str]) -> list[str]:
    """The names of the field parameters, such as "center", that a field or its inputs ask for."""
    if ds.field_dependencies.get(field) is None:
        ds.field_dependencies[field] = ds.field_info[field].get_dependencies(ds=ds)
    return ds.field_dependencies[field].requested_parameters


def defined_for_all_datasets() -> list[str]:
    """The names of the fields of halos that were added with `yt.add_field`."""
    return [key[1] for key in local_fields if isinstance(key, tuple) and key[0] == "halos"]
