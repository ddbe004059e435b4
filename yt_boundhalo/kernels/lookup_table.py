"""Find particles by their keys, which are IDs or other integers."""

import numpy as np

DENSE = 8  # keys whose range is under this many times their number index an array, unsorted


def mixed(values: np.ndarray) -> np.ndarray:
    """Hash each row of some (n, k) floats, such as positions, to an int64 key, using every bit.

    Two rows that differ get the same number only by a chance of 1 in 2^64.
    """
    keys = np.zeros(len(values), np.uint64)
    for column in (np.asarray(values, np.float64) + 0.0).view(np.uint64).T:  # -0 becomes 0
        keys ^= column
        for odd in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):  # MurmurHash3's constants
            keys ^= keys >> np.uint64(33)
            keys *= np.uint64(odd)
    return keys.view(np.int64)


def _rows_by_kind(kind: np.ndarray | int) -> dict[int, np.ndarray | slice]:
    """The rows of each kind. If `kind` is a single number, all rows are of that kind."""
    if np.ndim(kind) == 0:
        return {int(kind): slice(None)}
    return {int(each): np.flatnonzero(kind == each) for each in np.flatnonzero(np.bincount(kind))}


class _Sorted:
    """An index of any keys, which are sorted and then found by bisection."""

    def __init__(self, keys: np.ndarray, rows: np.ndarray) -> None:
        order = np.argsort(keys)
        self._keys = keys[order]
        self._rows = rows[order]
        is_first = np.append(True, self._keys[1:] != self._keys[:-1])
        if not is_first.all():
            self._rows = np.minimum.reduceat(self._rows, np.flatnonzero(is_first))
            self._keys = self._keys[is_first]

    def find(self, keys: np.ndarray) -> np.ndarray:
        # Searching for integers in order suits the cache.
        order = np.argsort(keys)
        wanted = keys[order]
        place = np.minimum(np.searchsorted(self._keys, wanted), len(self._keys) - 1)
        found = np.empty(len(keys), np.int64)
        found[order] = np.where(self._keys[place] == wanted, self._rows[place], -1)
        return found


class _Direct:
    """An index of integer keys with few gaps, as most IDs are. Each key has a place in an array."""

    def __init__(self, keys: np.ndarray, rows: np.ndarray) -> None:
        self._ends = keys.min(), keys.max()
        none = np.iinfo(np.int32).max
        self._rows = np.full(self._ends[1] - self._ends[0] + 1, none, np.int32)
        np.minimum.at(self._rows, keys - self._ends[0], rows.astype(np.int32))
        self._rows[self._rows == none] = -1

    def find(self, keys: np.ndarray) -> np.ndarray:
        nearest = keys.astype(np.int64, copy=False).clip(*self._ends)
        return np.where(nearest == keys, self._rows[nearest - self._ends[0]], -1)


def _index_of(keys: np.ndarray, rows: np.ndarray) -> _Sorted | _Direct:
    """The quicker kind of index from these keys to their `rows`, which must rise."""
    may_be_direct = keys.dtype == np.int64 and rows[-1] < 2**31 - 1
    if may_be_direct and int(keys.max()) - int(keys.min()) < DENSE * len(keys):
        return _Direct(keys, rows)
    return _Sorted(keys, rows)


class LookupTable:
    """Some keys, arranged once so that they can be searched many times.

    Parameters
    ----------
    keys
        (n,) integers, such as particle IDs.
    kind
        A small integer from 0 up for each key, or one for all keys. A key is found only under its
        own kind, since IDs may repeat between kinds of particle, such as types or roles.
    """

    def __init__(self, keys: np.ndarray, kind: np.ndarray | int = 0) -> None:
        kinds = _rows_by_kind(kind) if len(keys) else {}
        row = np.arange(len(keys))
        self._indexes = {each: _index_of(keys[rows], row[rows]) for each, rows in kinds.items()}

    def find(self, keys: np.ndarray, kind: np.ndarray | int = 0) -> np.ndarray:
        """The first row of the table that has each of some keys, or -1 where no row has it.

        Parameters
        ----------
        kind
            The kind under which to seek each key, or one kind for all keys.
        """
        found = np.full(len(keys), -1)
        for each, rows in _rows_by_kind(kind).items():
            if each in self._indexes:
                found[rows] = self._indexes[each].find(keys[rows])
        return found
