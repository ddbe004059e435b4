"""Find the addresses of what an ordinary yt data container holds.

yt selects by position, and keeps the order of each piece. So the container's particles are found
among those of the pieces that it touches, and particles at one position are taken in their order.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..kernels.lookup_table import LookupTable, mixed
from .pieces import CELLS, Pieces
from .yt_fields import raw_types, vector

# Gives a container of the particles of one type, or of the cells, at some addresses.
Picker = Callable[[str, np.ndarray], Any]


def cell_keys(data: Any) -> np.ndarray:
    """A number for each cell of a container, which no other cell of its dataset has.

    It is made from the cell's size and its place among the cells of that size, and so does not
    depend on how its centre was rounded.
    """
    ds = data.ds
    words = []
    for x, left, width in zip("xyz", ds.domain_left_edge.d, ds.domain_width.d):
        side = data[CELLS, f"d{x}"].to_value("code_length")
        words.append(np.floor((data[CELLS, x].to_value("code_length") - left) / side))
        words[-1] += 1 / np.rint(8 * np.log2(width / side) + 2)  # under 1, and by the size alone
    return mixed(np.stack(words, axis=-1).reshape(-1, 3)).reshape(side.shape)


def _keys(data: Any, name: str, bounds: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a container's cells, or of its particles within some `bounds`, and their keys."""
    if name == CELLS:
        keys = cell_keys(data)
        return np.arange(len(keys)), keys
    pos = vector(data, name, "particle_position", "code_length")
    rows = np.arange(len(pos))
    for axis, (low, high) in enumerate(() if bounds is None else bounds):
        x = pos[:, axis] if axis == 0 else pos[rows, axis]
        rows = rows[(x >= low) & (x <= high)]
    return rows, mixed(pos.take(rows, axis=0))


def places_among(keys: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The row in `held` of each key, or -1. Keys that repeat take the rows that do, in order."""
    if len(held) == 0:
        return np.full(len(keys), -1)
    mine, theirs = (np.argsort(each, kind="stable") for each in (keys, held))
    wanted = keys[mine]
    earlier_twins = np.arange(len(keys)) - np.searchsorted(wanted, wanted)
    place = theirs[(np.searchsorted(held[theirs], wanted) + earlier_twins).clip(0, len(held) - 1)]
    rows = np.empty(len(keys), np.int64)
    rows[mine] = np.where(held[place] == wanted, place, -1)
    return rows


def addresses_in(
    data: Any, name: str, pieces: Pieces, pick: Picker
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Which of a dataset's particles or cells a container holds, in the order of its fields.

    Parameters
    ----------
    data : data container
        Of the dataset of `pieces`, or of a copy. While yt goes through it, this is for one chunk.
    name : str
        A particle type, union or filter; or `CELLS`.

    Returns
    -------
    kinds : list of str
        The types on disk behind that name.
    kind, address : (n,) integer arrays
        For each particle, its type's place in that list, and its address.
    """
    ds = data.ds
    if hasattr(data, "picks"):
        kinds = data.kinds_of(name)
        parts = [data.picks(kind) for kind in kinds]
        kind = np.arange(len(kinds)).repeat(list(map(len, parts)))
        return kinds, kind[data.passing(name)], np.concatenate(parts)[data.passing(name)]
    if name in ds.filtered_particle_types:
        rule = ds.known_filters[name]
        kinds, kind, address = addresses_in(data, rule.filtered_type, pieces, pick)
        is_kept = np.asarray(rule.function(rule, data), bool)
        return kinds, kind[is_kept], address[is_kept]

    kinds = raw_types(ds, name)
    _, keys = _keys(data, name)
    bounds = None
    if name != CELLS and len(keys):
        pos = vector(data, name, "particle_position", "code_length")
        bounds = np.array([(x.min(), x.max()) for x in pos.T])
    table = LookupTable(keys)
    found = [np.empty((3, 0), np.int64)]
    for piece in pieces.under(data, kinds[0]) if len(keys) else ():
        for k, each in enumerate(kinds):
            if len(every := pieces.addresses(each, piece)):
                rows, theirs = _keys(pick(each, every), name, bounds)
                is_held = table.find(theirs) >= 0
                found.append(np.array([theirs, np.full(len(rows), k), every[rows]])[:, is_held])
    held, kind, address = np.hstack(found)
    rows = places_among(keys, held)
    if (rows < 0).any():
        raise InputError(
            f"{data} holds {name!r} that are not where {pieces.ds} has them. Give a container of "
            "that dataset."
        )
    return kinds, kind[rows], address[rows]
