"""Particles as plain arrays: what the reader hands to the method."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, field, fields

import numpy as np


class Role(enum.IntEnum):
    """What a particle stands for."""

    DARK = 0
    GAS = 1
    STAR = 2
    BLACK_HOLE = 3
    CELL = 4  # gas on a grid: it has mass and can be bound, but is not listed as a member


UNKNOWN = 254  # stands for the role of a particle whose catalog does not record it


@dataclass
class Particles:
    """A table of particles, with an array for each column, in the dataset's code units.

    A column that is the same for all particles is a zero-stride view of one value, and costs no
    memory. In a box of dark matter, many columns are of that kind. See `constant`.
    """

    pos: np.ndarray  # (n, 3) float64
    vel: np.ndarray  # (n, 3) float32, peculiar
    mass: np.ndarray  # float64
    soft: np.ndarray  # float32, the Plummer-equivalent softening; 0 where unknown
    heat: np.ndarray  # float32, thermal energy per mass
    ids: np.ndarray  # int64; the bits of a uint64 where IDs need all 64
    type: np.ndarray  # uint8, a row in the list of type names
    role: np.ndarray  # uint8, a `Role`
    group: np.ndarray  # int32, the first-pass group or -1
    extra: dict[str, np.ndarray] = field(default_factory=dict)  # further columns, by name

    def __len__(self) -> int:
        return len(self.pos)

    def transform(self, change: Callable[[np.ndarray], np.ndarray], skip: str = "") -> None:
        """Replace each column by a function of it, in turn, so that only one is ever held twice.

        Parameters
        ----------
        change
            Takes a column and returns its replacement. The `extra` columns are changed too.
        skip
            The name of a column to leave as it is. It cannot be in `extra`.
        """
        for column in fields(self)[:-1]:
            if column.name != skip:
                setattr(self, column.name, change(getattr(self, column.name)))
        for name in sorted(self.extra):
            self.extra[name] = change(self.extra[name])


def constant(value: object, count: int, dtype: type | np.dtype) -> np.ndarray:
    """A read-only column of `count` equal values, which takes the memory of a single value."""
    return np.broadcast_to(np.array(value, dtype), count)


def is_constant(column: np.ndarray) -> bool:
    """Whether this column came from `constant`."""
    return column.ndim == 1 and len(column) > 0 and column.strides[0] == 0


def take(
    column: np.ndarray, rows: np.ndarray, gather: Callable[..., np.ndarray] | None = None
) -> np.ndarray:
    """``column[rows]``. A constant column gives a constant column.

    Parameters
    ----------
    gather
        Called as ``gather(column, rows)`` to do the copying, such as `Team.take`. If it is None,
        numpy copies.
    """
    if is_constant(column):
        return constant(column[0], len(rows), column.dtype)
    return gather(column, rows) if gather else column.take(rows, axis=0)


def is_among(role: np.ndarray, roles: list[Role]) -> np.ndarray:
    """Whether each value of the array `role` is in a short list. Quicker than `numpy.isin`."""
    return np.logical_or.reduce([role == int(each) for each in roles] or [role != role])
