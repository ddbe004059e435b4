"""Carry arrays with units from a snapshot, or from astropy, into a catalog's units."""

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np
import unyt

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


def with_unit(cat: "CatalogDataset", value: Any) -> Any:
    """A user's quantity as an array in a catalog's unit registry, or None if it has no unit.

    Parameters
    ----------
    value
        A unyt or astropy quantity or array, a list of unyt quantities, a text such as "5 kpc", or a
        pair such as ``([1, 2], "kpc")``.
    """
    if isinstance(value, list) and value and all(hasattr(each, "units") for each in value):
        value = unyt.unyt_array(value)
    if hasattr(value, "units"):
        return for_catalog(cat, np.array(value.d, float), value.units)
    spelt = array_of(value)
    return None if spelt is None else cat.arr(*spelt)
