"""Find the addresses of the particles or cells that an ordinary yt data container holds.

yt selects by position, and keeps the order of each piece. So a container's particles are matched by
position with the particles of the pieces that it touches. Particles that share a position are
matched in their order. `pieces.py` says what pieces and addresses are.
"""

from collections.abc import Callable

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from ..base.errors import InputError
from ..kernels.lookup_table import LookupTable, mixed
from .pieces import CELLS, Pieces
from .yt_fields import raw_types, vector

# Gives a container of the particles of one type, or of the cells, at some addresses.
Picker = Callable[[str, np.ndarray], YTDataContainer]


def cell_keys(data: YTDataContainer) -> np.ndarray:
    """An int64 key for each cell of a container, which no other cell of the dataset has.

    The key is made from the cell's size and its place on the grid of cells of that size. So it does
    not depend on how the cell's centre was rounded.
    """
    ds = data.ds
    words = []
    for x, left, width in zip("xyz", ds.domain_left_edge.d, ds.domain_width.d):
        side = data[CELLS, f"d{x}"].to_value("code_length")
        words.append(np.floor((data[CELLS, x].to_value("code_length") - left) / side))
        # Add a fraction below 1 that depends on the cell's size alone.
        words[-1] += 1 / np.rint(8 * np.log2(width / side) + 2)
    return mixed(np.stack(words, axis=-1).reshape(-1, 3)).reshape(side.shape)


def _keys(
    data: YTDataContainer, name: str, bounds: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a container's cells or particles, and a key that is made from each position.

    `name` is a particle type or `CELLS`. Particles outside the `bounds` are left out: these are (3,
    2), the least and greatest coordinate along each axis in code units.
    """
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
    """Find the row in `held` of each of the `keys`.

    Parameters
    ----------
    keys
        (n,) integers to look for.
    held
        (m,) integers, in any order.

    Returns
    -------
    rows
        (n,) int64, with -1 for a key that is not held. The second copy of a key gets the second row
        that holds it, and so on.
    """
    if len(held) == 0:
        return np.full(len(keys), -1)
    mine, theirs = (np.argsort(each, kind="stable") for each in (keys, held))
    wanted = keys[mine]
    earlier_twins = np.arange(len(keys)) - np.searchsorted(wanted, wanted)
    rank = np.searchsorted(held[theirs], wanted) + earlier_twins
    place = theirs[rank.clip(0, len(held) - 1)]
    rows = np.empty(len(keys), np.int64)
    rows[mine] = np.where((rank < len(held)) & (held[place] == wanted), place, -1)
    return rows


def addresses_in(
    data: YTDataContainer, name: str, pieces: Pieces, pick: Picker
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The addresses of a container's particles or cells, in the order of its fields' values.

    Parameters
    ----------
    data
        A container of the dataset of `pieces`, or of a copy of that dataset. While yt goes through
        the container's chunks, the result is for the current chunk.
    name
        A particle type, union or filter; or `CELLS`.
    pick
        Given a type on disk and some addresses, it returns a container of those particles.

    Returns
    -------
    kinds
        The types on disk behind `name`.
    kind
        (n,) integers: the place in `kinds` of each particle's type.
    address
        (n,) int64: each particle's address within its type.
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
