"""Carry arrays with units from a snapshot, or from astropy, into a catalog's units."""

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np
import unyt

from ..base.errors import InputError
from ..base.spellings import array_of

if TYPE_CHECKING:
    from .catalog_frontend import CatalogDataset


def for_catalog(cat: "CatalogDataset", values: np.ndarray, unit: unyt.Unit) -> unyt.unyt_array:
    """Make an array in a catalog's unit registry, from numbers in a unit of any dataset.

    Parameters
    ----------
    values
        Plain numbers, of any shape.
    unit
        Their unit. It is kept if it means the same to the catalog. A code unit may not, and then
        the numbers are converted to cgs.
    """
    with contextlib.suppress(unyt.exceptions.UnitParseError):
        mine = unyt.Unit(str(unit), registry=cat.unit_registry)
        if (
            mine.dimensions == unit.dimensions
            and abs(mine.base_value / unit.base_value - 1) < 1e-12
        ):
            return cat.arr(values, mine)
    plain = unyt.unyt_array(values, unit).in_cgs()
    return cat.arr(plain.d, str(plain.units))


def _first_unit(value: object) -> unyt.Unit | None:
    """The unit of a unyt quantity, or of the first that is in a list or in a list of lists."""
    if isinstance(value, list | tuple):
        return next((unit for unit in map(_first_unit, value) if unit is not None), None)
    return getattr(value, "units", None)


def _numbers(value: Any, unit: unyt.Unit) -> Any:
    """Quantities in nested lists as numbers in one unit. NaN and 0 need no unit of their own."""
    if isinstance(value, list | tuple):
        return [_numbers(each, unit) for each in value]
    if hasattr(value, "units"):
        return value.to_value(unit)
    if np.asarray(value).dtype.kind not in "biuf":
        raise InputError(f"{value!r} is not a number. Use NaN for a value that is missing.")
    if np.nan_to_num(value).any() and unit != unyt.Unit():
        raise InputError(f"{value!r} has no unit, but is among values in {unit}. Give it one.")
    return value


def with_unit(cat: "CatalogDataset", value: Any) -> Any:
    """A user's quantity as an array in a catalog's unit registry, or None if it has no unit.

    Raises `InputError` for a list in which only some numbers have a unit.

    Parameters
    ----------
    value
        A unyt or astropy quantity or array, unyt quantities in a list or in nested lists, a text
        such as "5 kpc", or a pair such as ``([1, 2], "kpc")``.
    """
    is_listed = isinstance(value, list | tuple) and not any(isinstance(x, str) for x in value)
    if is_listed and (unit := _first_unit(value)) is not None:
        value = unyt.unyt_array(_numbers(value, unit), unit)
    if hasattr(value, "units"):
        return for_catalog(cat, np.array(value.d, float), value.units)
    spelt = array_of(value)
    return None if spelt is None else cat.arr(*spelt)
