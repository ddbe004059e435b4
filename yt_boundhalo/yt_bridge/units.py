"""Carry arrays with units from a snapshot, or from astropy, into a catalog's units."""

import contextlib
from typing import Any

import numpy as np
import unyt

from ..base.spellings import array_of


def for_catalog(cat: Any, values: np.ndarray, unit: Any) -> Any:
    """Numbers in a `unyt.Unit` of any dataset, as an array of a catalog.

    The unit is kept if it means the same there. A code's own unit may not, and then it is cgs.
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


def with_unit(cat: Any, value: Any) -> Any:
    """A user's quantity or array, in any of its spellings, as one of a catalog. Or else None."""
    if isinstance(value, list) and value and all(hasattr(each, "units") for each in value):
        value = unyt.unyt_array(value)
    if hasattr(value, "units"):
        return for_catalog(cat, np.array(value.d, float), value.units)
    spelt = array_of(value)
    return None if spelt is None else cat.arr(*spelt)
