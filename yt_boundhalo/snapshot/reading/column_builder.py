"""Join the parts that a snapshot is read in, with no column ever held twice."""

import threading
from typing import Any

import numpy as np

from ...base.particles import Particles, constant, is_constant, take

# Some particles of one type, as columns by the names in `_DTYPES` and "address". A column is an
# array, or one value for all the particles.
Part = dict[str, Any]
SKIP = 255  # the role of particles that are read and then left out, such as tracers
_DTYPES = {
    "pos": np.float64,
    "vel": np.float32,
    "mass": np.float64,
    "soft": np.float32,
    "heat": np.float32,
    "ids": np.int64,
    "type": np.uint8,
    "role": np.uint8,
    "star_formation": np.float32,  # in Msun/yr; -1 for gas that records none
    "side": np.float32,  # of a cell, if cells are to be saved
    "splits": np.int64,  # see `Frontend.splits`
}
# The columns that go in `Particles.extra`.
_EXTRA = ("star_formation", "side", "splits", "address")


def compact(part: Part) -> Part:
    """Shrink a part in place, and return it.

    Each column gets the dtype that the finder holds it in. A column of equal values becomes that
    one value, except for positions, velocities and IDs.
    """
    for name, dtype in _DTYPES.items():
        values = np.asarray(part[name], dtype)
        is_one = name not in ("pos", "vel", "ids") and values.min() == values.max()
        part[name] = values.flat[0] if is_one else values
    return part


class ColumnBuilder:
    """Collects parts into the columns of `Particles`. Any thread may add a part.

    A column that has the same value for all particles takes no memory.

    Parameters
    ----------
    count
        How many particles the parts have in all.
    last_address
        No address is higher than this. It decides whether addresses take 32 bits or 64.
    """

    def __init__(self, count: int, last_address: int) -> None:
        self._count = count
        self._dtypes = _DTYPES | {"address": np.uint32 if last_address < 2**32 else np.int64}
        self._lock = threading.Lock()
        self._arrays: dict[str, np.ndarray] = {
            name: np.empty((count, 3), _DTYPES[name]) for name in ("pos", "vel")
        }
        # For each column, the runs of rows that have one value, with that value.
        self._runs: dict[str, list[tuple[slice, np.generic]]] = {name: [] for name in self._dtypes}

    def _array(self, name: str) -> np.ndarray:
        with self._lock:
            if name not in self._arrays:
                self._arrays[name] = np.empty(self._count, self._dtypes[name])
        return self._arrays[name]

    def put(self, first: int, part: Part) -> None:
        """Copy a part into the columns.

        Parameters
        ----------
        first
            The row at which the part starts.
        part
            Changed in place: its columns are taken out, so that their memory is freed.
        """
        span = slice(first, first + len(part["pos"]))
        for name in self._dtypes if span.stop > first else ():
            values = np.asarray(part.pop(name))
            if (
                name not in ("pos", "vel", "ids", "address")
                and (low := values.min()) == values.max()
            ):
                self._runs[name].append((span, low))
            else:
                self._array(name)[span] = values

    def particles(self) -> Particles:
        """Hand over the particles, without those whose role is `SKIP`. Call this only once."""
        for name, runs in self._runs.items():
            if name not in self._arrays and len({value for _, value in runs}) == 1:
                self._arrays[name] = constant(runs[0][1], self._count, _DTYPES[name])
                continue
            column = self._array(name)
            for span, value in runs:
                column[span] = value
        extra = {name: self._arrays.pop(name) for name in _EXTRA}
        particles = Particles(
            **self._arrays, group=constant(-1, self._count, np.int32), extra=extra
        )
        self._arrays = {}
        role = particles.role[:1] if is_constant(particles.role) else particles.role
        if role.max(initial=0) == SKIP:
            keep_only(particles, particles.role != SKIP)
        return particles


def keep_only(particles: Particles, kept: np.ndarray) -> None:
    """Drop some particles from every column, in place.

    Parameters
    ----------
    kept
        (n,) bool: True for each particle that stays.
    """
    rows = np.flatnonzero(kept)
    particles.transform(lambda column: take(column, rows))
