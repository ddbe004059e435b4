"""The fields that a user assigns to a catalog's halos.

`yt.load` imports this module whatever it loads, so it must stay light.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError
from ..base.log import warn
from ..base.spellings import british
from ..catalog.fields import FIELDS, key_of
from ..history.tree_fields import ALIASES, TREE_FIELDS
from ..yt_bridge.units import with_unit
from .halo import Halo

if TYPE_CHECKING:
    from ..catalog.store import Store
    from .dataset import BoundHaloDataset

_OF_MEMBERS = ("member_ids", "ids", "ds")  # a halo answers to these, though they are not fields


def is_ours(name: str) -> bool:
    """Whether a name is reserved: by a field that any catalog may have, or by `Halo` itself."""
    name = british(name)
    is_stored = key_of(name) in FIELDS or f"{name}_x" in FIELDS
    return is_stored or name in (*TREE_FIELDS, *ALIASES, *_OF_MEMBERS) or hasattr(Halo, name)


class OwnFields:
    """The fields that a user has added to one catalog file, starting with any that were saved.

    They are held apart from the dataset, so that a series can free a catalog and keep its fields.

    Attributes
    ----------
    stamp : (int, int)
        The size and modification time of the file, which tell whether it has been replaced.
    values : dict
        The array and the unit of each field that is assigned or saved. The unit of plain integers
        or booleans is None.
    assigned : set of str
        The names that were assigned since the file was opened, and not just read from it.
    definitions : dict
        For each derived field of the halos, the arguments and keywords of its `add_field` call.
    """

    def __init__(self, store: "Store") -> None:
        from ..catalog.saved_fields import read_fields

        self.stamp = store.stamp
        self.values: dict[str, tuple[np.ndarray, str | None]] = {}
        self.assigned: set[str] = set()
        self.definitions: dict[str, tuple[tuple[Any, ...], dict[str, Any]]] = {}
        for name, field in read_fields(store).items():
            if is_ours(name):  # a later release may have taken the name
                warn(f"The saved field {name!r} of {store.path} is left out: the name is now ours.")
            else:
                self.values[name] = field


def check_name(cat: "BoundHaloDataset", name: object) -> None:
    """Refuse a name for a user's field if it is not a text, or if we or yt already use it."""
    if not isinstance(name, str) or not name:
        raise TypeError(f'A field is assigned by its name, as in cat["t500"] = ..., not {name!r}.')
    is_yts = name not in cat._own_names() and ("halos", name) in cat.derived_field_list
    if is_ours(name) or name in cat.parameters or is_yts:
        raise InputError(
            f"{name!r} is a name that catalogs or their halos have already. Choose another, such "
            f"as {'my_' + name!r}."
        )


def _with_integers(
    name: str, before: np.ndarray, rows: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """A copy of an integer field, with new integers in some rows. Floats would round large IDs."""
    parts = np.delete(before, rows, axis=0), values
    is_large = any(int(part.max(initial=0)) >= 2**63 for part in parts)
    if is_large and any(part.min(initial=0) < 0 for part in parts):
        raise InputError(
            f"{name!r} cannot hold both negative integers and integers from 2^63 up. Choose "
            "another name, or give floats."
        )
    exact = before.astype(np.uint64 if is_large else np.int64)
    exact[rows] = values
    return exact


def assigned(
    cat: "BoundHaloDataset", name: str, rows: np.ndarray, given: Any
) -> tuple[np.ndarray, str | None]:
    """Work out a user's field for all halos, after an assignment to some of them.

    The other halos keep the values that they had, or have NaN. The catalog is not changed.

    Parameters
    ----------
    name
        The field, which may be new.
    rows
        The rows of the halos that are assigned to, of shape (n,).
    given
        Their values, with or without a unit: one number, or an array of shape (n,) or (n, 3).
        Masked values become NaN.

    Returns
    -------
    values
        An array with a row for every halo of the catalog.
    unit
        None if every halo now has an integer, or if booleans were given to every halo. Any other
        values are floats, and their unit is "" if they have none.
    """
    unmasked = np.ma.getdata(given) if np.ma.isMaskedArray(given) else given
    quantity = with_unit(cat, unmasked)
    values = np.asarray(unmasked if quantity is None else quantity)
    if np.ma.isMaskedArray(given) and given.mask.any():
        values = np.where(np.ma.getmaskarray(given), np.nan, values)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"A field holds numbers, and {name!r} was given {values.dtype} values.")
    values = np.full(len(rows), values) if values.ndim == 0 else values
    if values.shape not in ((len(rows),), (len(rows), 3)):
        raise InputError(
            f"{name!r} needs a number or a vector of three for each of these {len(rows):,} halos, "
            f"and was given an array of shape {values.shape}."
        )
    unit = "" if quantity is None else str(quantity.units)
    if len(np.unique(rows)) == len(cat):
        whole = np.empty_like(values, shape=(len(cat), *values.shape[1:]))
        whole[rows] = values
        is_plain = quantity is None and values.dtype.kind != "f"
        return (whole, None) if is_plain else (whole.astype(float), unit)
    whole = np.full((len(cat), *values.shape[1:]), np.nan)
    if name in cat._own_names():
        before = cat._column(name)
        are_integers = before.dtype.kind in "iu" and unit == "" and values.dtype.kind in "iu"
        if are_integers and before.shape == whole.shape:
            return _with_integers(name, before, rows, values), None
        before = before if hasattr(before, "units") else cat.arr(before.astype(float), "")
        is_alike = before.units.same_dimensions_as(cat.quan(1, unit).units)
        is_blank = quantity is None and np.isnan(values.astype(float)).all()
        if before.shape != whole.shape or not (is_alike or is_blank):
            if not np.isnan(np.delete(before.d, rows, axis=0)).all():
                raise InputError(
                    f"The other halos have {name!r} in {before.units}, with shape {before.shape}, "
                    "and these values do not fit those. Choose another name."
                )
        else:
            whole[:] = before.d
            values = (
                values if is_blank else cat.arr(values, unit, dtype=float).to_value(before.units)
            )
            unit = str(before.units)
    whole[rows] = values
    return whole, unit
