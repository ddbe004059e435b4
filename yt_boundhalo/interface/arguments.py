"""Turn what a user passes to a halo or a selection into plain numbers."""

import numbers
from typing import Any

import numpy as np
from yt.data_objects.static_output import Dataset

from ..base.errors import InputError
from ..base.spellings import quantity_of
from ..yt_bridge.catalog_frontend import CatalogDataset


def in_kpc(cat: Any, length: Any, name: str) -> float:
    """A length in any of its spellings, in proper kpc. `name` is the argument's, for errors."""
    plain = quantity_of(length)
    if not (isinstance(plain, tuple) and len(plain) == 2 and isinstance(plain[1], str)):
        raise TypeError(f'{name} needs a unit, as in (2, "Mpc"), but is {length!r}.')
    if not plain[0] > 0:
        raise InputError(f"{name} must be positive, not {length}.")
    if plain[1] not in cat._kpc_per_unit:  # converting a unit is slow
        cat._kpc_per_unit[plain[1]] = float(cat.quan(1, plain[1]).to("kpc"))
    return float(plain[0]) * cat._kpc_per_unit[plain[1]]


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
    if isinstance(bins, tuple) and isinstance(bins[-1], str):
        bins = cat.arr(bins[0], quantity_of((1.0, bins[1]))[1])
    elif hasattr(bins, "unit"):  # astropy's
        bins = cat.arr(bins.value, str(bins.unit))
    plain = np.asarray(bins, float) if np.ndim(bins) == 1 else np.empty(0)
    if hasattr(bins, "units") == is_scaled or len(plain) < 2 or not (np.diff(plain) > 0).all():
        raise InputError(
            "bins must be a number of shells, or rising edges with a unit, as in ([1, 10, 100], "
            '"kpc"). With a scale they are plain numbers.'
        )
    return plain if is_scaled else cat.arr(plain, str(bins.units)).to_value("kpc")
