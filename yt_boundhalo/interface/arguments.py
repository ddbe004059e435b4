"""Turn what a user passes to a halo or a selection into plain numbers."""

import numbers
import re
from typing import Any

import numpy as np
from unyt import dimensions
from unyt.exceptions import UnitParseError
from yt.data_objects.static_output import Dataset

from ..base.errors import InputError, unknown
from ..base.spellings import quantity_of
from ..yt_bridge.catalog_frontend import CatalogDataset
from ..yt_bridge.units import with_unit


def _lengths(cat: Any) -> list[str]:
    return [name for name, field in cat._store.fields.items() if field.unit == "kpc"]


def in_kpc(cat: Any, length: Any, name: str) -> float:
    """A length in any of its spellings, in proper kpc. `name` is the argument's, for errors."""
    plain = quantity_of(length)
    if not (isinstance(plain, tuple) and len(plain) == 2 and isinstance(plain[1], str)):
        raise TypeError(f'{name} needs a unit, as in (2, "Mpc"), but is {length!r}.')
    if not plain[0] > 0:
        raise InputError(f"{name} must be positive, not {length}.")
    if plain[1] not in cat._kpc_per_unit:  # converting a unit is slow
        try:
            one = cat.quan(1, plain[1])
        except UnitParseError:
            raise InputError(unknown(f"unit or field in {name}", plain[1], _lengths(cat))) from None
        if one.units.dimensions != dimensions.length:
            raise InputError(f"{name} must be a length, and {length} is not.")
        cat._kpc_per_unit[plain[1]] = float(one.to("kpc"))
    return float(plain[0]) * cat._kpc_per_unit[plain[1]]


def radius_field(cat: Any, field: str, name: str) -> np.ndarray:
    """A field that is a length, for all halos in proper kpc. `name` is the argument's."""
    if field in _lengths(cat):
        return cat._store.column(field)
    values: Any = cat._column(field) if cat._has_field(field) else np.empty(0)
    if values.ndim > 1 or getattr(getattr(values, "units", None), "dimensions", 0) != (
        dimensions.length
    ):
        raise InputError(cat._store.why_missing(field) or unknown(name, field, _lengths(cat)))
    return values.to_value("kpc")


def radii_of(cat: Any, rows: np.ndarray, radius: Any, name: str = "radius") -> np.ndarray:
    """An argument for each of some halos, in proper kpc. It is NaN where they have none.

    It is a length, a length for each halo, a field's name, or a number and a field's name.
    """
    if isinstance(radius, str) and (cat._has_field(radius) or not re.match(r"\s*[-+.\d]", radius)):
        return _checked(radius_field(cat, radius, name)[rows], name)
    is_pair = isinstance(radius, tuple | list) and len(radius) == 2 and isinstance(radius[1], str)
    if is_pair and (cat._has_field(radius[1]) or cat._store.why_missing(radius[1])):
        return _checked(radius[0] * radius_field(cat, radius[1], name)[rows], name)
    each = radius[0] if is_pair else radius
    if isinstance(radius, str) or np.ndim(each) == 0:
        return np.full(len(rows), in_kpc(cat, radius, name))
    each = with_unit(cat, radius)
    if each is None:
        raise TypeError(f'{name} needs a unit, as in (2, "Mpc"), but is {radius!r}.')
    if each.shape not in (rows.shape, (1,)) or each.units.dimensions != dimensions.length:
        raise InputError(
            f"{name} is a length, a field's name, or a length for each of the {len(rows):,} halos."
        )
    return _checked(np.broadcast_to(each.to_value("kpc"), rows.shape), name)


def _checked(radii: np.ndarray, name: str) -> np.ndarray:
    if (radii < 0).any():
        raise InputError(
            f"{name} must be positive, and it is {np.nanmin(radii):.3g} kpc for a halo."
        )
    return radii


def axis_of(axis: Any, is_bound: bool) -> int | None:
    """The number of the axis along which a radius is not measured, or None."""
    if axis is None:
        return None
    if not isinstance(axis, str) or axis not in ("x", "y", "z"):
        raise InputError(unknown("axis", axis, "xyz"))
    if not is_bound:
        raise InputError("Along an axis only members count. Leave out bound=False, or the axis.")
    return "xyz".index(axis)


def require_snapshot(ds: Any) -> None:
    """Refuse what is not a snapshot that yt has loaded."""
    if not isinstance(ds, Dataset) or isinstance(ds, CatalogDataset):
        raise TypeError(f"This takes a snapshot that yt has loaded, not {type(ds).__name__}.")


def other_snapshot(cat: Any, at: Any) -> Any:
    """The `OpenSnapshot` of the argument `at`, which is a snapshot or a catalog of one."""
    if isinstance(at, CatalogDataset):
        at._source.book  # noqa: B018  (which checks that it has the right snapshot)
        return at._source.snapshot
    require_snapshot(at)
    return cat._source.open_other(at)


def is_count(bins: Any) -> bool:
    """Whether `bins` is a number of shells, and not their edges."""
    return isinstance(bins, numbers.Integral) and int(bins) > 0


def given_edges(cat: Any, bins: Any, is_scaled: bool) -> np.ndarray:
    """The edges of shells: in kpc, or as plain numbers if they are to be scaled."""
    lengths = with_unit(cat, bins)
    plain = np.asarray(bins if lengths is None else lengths, float)
    is_rising = plain.ndim == 1 and len(plain) > 1 and (np.diff(plain) > 0).all()
    if (lengths is None) != is_scaled or not is_rising:
        raise InputError(
            "bins must be a number of shells, or rising edges with a unit, as in ([1, 10, 100], "
            '"kpc"). With a scale they are plain numbers.'
        )
    return plain if is_scaled else lengths.to_value("kpc")
