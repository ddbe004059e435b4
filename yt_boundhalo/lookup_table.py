"""Find particles by their keys, which are IDs or exact positions."""

import numpy as np


def position_keys(pos: np.ndarray) -> np.ndarray:
    """Positions, of shape (n, 3), as single values that can be sorted and compared exactly."""
    return np.ascontiguousarray(pos, np.float64).view("V24").ravel()


def _rows_by_kind(kind: np.ndarray | int) -> dict[int, np.ndarray | slice]:
    """The rows of each kind. A single number stands for all rows."""
    if np.ndim(kind) == 0:
        return {int(kind): slice(None)}
    return {int(each): np.flatnonzero(kind == each) for each in np.flatnonzero(np.bincount(kind))}


class LookupTable:
    """Some keys, sorted once so that they can be searched many times.

    IDs may repeat between kinds of particle, such as types or roles. Give each key a `kind`, which
    is a small integer, and it is found only under that kind.
    """

    def __init__(self, keys: np.ndarray, kind: np.ndarray | int = 0) -> None:
        self._sorted: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # distinct keys, and their rows
        for each, rows in _rows_by_kind(kind).items() if len(keys) else ():
            row = np.arange(len(keys))[rows][np.argsort(keys[rows])]
            values = keys[row]
            is_first = np.append(True, values[1:] != values[:-1])
            if not is_first.all():
                row = np.minimum.reduceat(row, np.flatnonzero(is_first))
                values = values[is_first]
            self._sorted[each] = values, row

    def find(self, keys: np.ndarray, kind: np.ndarray | int = 0) -> np.ndarray:
        """The first row of the table that has each of these keys, or -1."""
        found = np.full(len(keys), -1)
        for each, rows in _rows_by_kind(kind).items():
            if each in self._sorted:
                values, row = self._sorted[each]
                asking = np.arange(len(keys))[rows]
                if keys.dtype.kind == "i":  # searching in order suits the cache
                    asking = asking[np.argsort(keys[rows])]
                wanted = keys[asking]
                place = np.minimum(np.searchsorted(values, wanted), len(values) - 1)
                found[asking] = np.where(values[place] == wanted, row[place], -1)
        return found
