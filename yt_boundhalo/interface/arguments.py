"""Turn what a user passes to a halo or a selection into plain numbers."""

import numbers
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np
from unyt import dimensions
from unyt.exceptions import UnitParseError
from yt.data_objects.static_output import Dataset

from ..base.errors import InputError, unknown
from ..base.spellings import quantity_of
from ..yt_bridge.catalog_frontend import CatalogDataset
from ..yt_bridge.pieces import FieldName
from ..yt_bridge.units import with_unit

if TYPE_CHECKING:
    from ..analysis.source import OpenSnapshot
    from .dataset import BoundHaloDataset

# What users may pass. np.ndarray covers the quantities of unyt and astropy, which subclass it.
LengthLike: TypeAlias = str | tuple[float, str] | np.ndarray  # such as "30 kpc" or (30, "kpc")
Radii: TypeAlias = LengthLike | tuple[np.ndarray, str]  # the spellings are listed in `radii_of`
# A number of shells, or their edges.
Bins: TypeAlias = int | Sequence[float] | tuple[Sequence[float], str] | np.ndarray
SpeciesNames: TypeAlias = str | Sequence[str]  # "stars", or ["gas", "stars"]
FieldNames: TypeAlias = FieldName | Sequence[FieldName]


def _lengths(cat: "BoundHaloDataset") -> list[str]:
    """The names of the catalog's stored fields that are in kpc."""
    return [name for name, field in cat._store.fields.items() if field.unit == "kpc"]


def in_kpc(cat: "BoundHaloDataset", length: LengthLike, name: str) -> float:
    """Convert one positive length to proper kpc.

    Parameters
    ----------
    length
        A text such as "2 Mpc", a pair such as ``(2, "Mpc")``, or a quantity. Comoving and code
        units are taken at the catalog's epoch.
    name
        The name of the user's argument, for error messages.
    """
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


def radius_field(cat: "BoundHaloDataset", field: str, name: str) -> np.ndarray:
    """Read a field that is a length, for all halos, in proper kpc.

    Parameters
    ----------
    field
        A stored field such as "r200c", or a field that the user has added.
    name
        The name of the user's argument, for error messages.
    """
    if field in _lengths(cat):
        return cat._store.column(field)
    values: Any = cat._column(field) if cat._has_field(field) else np.empty(0)
    if values.ndim > 1 or getattr(getattr(values, "units", None), "dimensions", 0) != (
        dimensions.length
    ):
        raise InputError(cat._store.why_missing(field) or unknown(name, field, _lengths(cat)))
    return values.to_value("kpc")


def radii_of(
    cat: "BoundHaloDataset", rows: np.ndarray, radius: Any, name: str = "radius"
) -> np.ndarray:
    """Turn a user's radius into a radius for each of some halos.

    Parameters
    ----------
    rows
        The halos' rows in the catalog, of shape (n,).
    radius
        One length for all, as ``(30, "kpc")``; an array of n lengths; a field's name, as "r200c";
        or a multiple of a field, as ``(2, "r200c")``.
    name
        The name of the user's argument, for error messages.

    Returns
    -------
    ndarray
        Shape (n,), in proper kpc. It is NaN where the field is, as a subhalo's "r200c" is.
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
    """Return the radii unchanged, or refuse them if any is negative. NaN is allowed."""
    if (radii < 0).any():
        raise InputError(
            f"{name} must be positive, and it is {np.nanmin(radii):.3g} kpc for a halo."
        )
    return radii


def axis_of(axis: object, is_bound: bool) -> int | None:
    """Turn the line of sight of a projected radius into 0, 1 or 2.

    Parameters
    ----------
    axis
        "x", "y" or "z". None, which is returned as it is, means radii in three dimensions.
    is_bound
        Whether only the halos' members count. An axis is refused otherwise.
    """
    if axis is None:
        return None
    if not isinstance(axis, str) or axis not in ("x", "y", "z"):
        raise InputError(unknown("axis", axis, "xyz"))
    if not is_bound:
        raise InputError("Along an axis only members count. Leave out bound=False, or the axis.")
    return "xyz".index(axis)


def require_snapshot(ds: object) -> None:
    """Raise a TypeError unless `ds` is a yt dataset other than one of our catalogs."""
    if not isinstance(ds, Dataset) or isinstance(ds, CatalogDataset):
        raise TypeError(f"This takes a snapshot that yt has loaded, not {type(ds).__name__}.")


def other_snapshot(cat: "BoundHaloDataset", at: Dataset) -> "OpenSnapshot":
    """Open the snapshot in which a catalog's particles are to be found again.

    Parameters
    ----------
    at
        The argument of `Halo.data`: another snapshot, or a catalog that stands for its snapshot.
    """
    if isinstance(at, CatalogDataset):
        at._source.book  # noqa: B018  (reading it refuses a wrong snapshot)
        return at._source.snapshot
    require_snapshot(at)
    return cat._source.open_other(at)


def is_count(bins: object) -> TypeGuard[int]:
    """Whether `bins` is a number of shells, and not their edges."""
    return isinstance(bins, numbers.Integral) and int(bins) > 0


def given_edges(cat: "BoundHaloDataset", bins: Bins, is_scaled: bool) -> np.ndarray:
    """Check the edges of radial shells that a user has given, and return them as numbers.

    Parameters
    ----------
    bins
        Two or more rising edges.
    is_scaled
        If true, the edges are multiples of each halo's own radius, and must have no unit. If false,
        they must have a unit, and are returned in proper kpc.
    """
    lengths = with_unit(cat, bins)
    plain = np.asarray(bins if lengths is None else lengths, float)
    is_rising = plain.ndim == 1 and len(plain) > 1 and (np.diff(plain) > 0).all()
    if (lengths is None) != is_scaled or not is_rising:
        raise InputError(
            "bins must be a number of shells, or rising edges with a unit, as in ([1, 10, 100], "
            '"kpc"). With a scale they are plain numbers.'
        )
    return plain if is_scaled else lengths.to_value("kpc")
