"""The table of bodies: a float32 array of shape (columns, bodies + spare).

A column is contiguous, so that it can be read in lanes. The spare values at its end are finite.
"""

from typing import NamedTuple

import numpy as np

from .jit import alone_is, bare_kernel, kernel, unsigned, wide
from .lanes import WIDTH, load, store
from .team import SPAN, Team

# SOFT is the Plummer-equivalent softening. HEAT is the thermal energy per mass, and is left out
# where there is no gas.
X, Y, Z, MASS, SOFT, VX, VY, VZ, HEAT = range(9)
GRAVITATING = SOFT + 1  # the columns that a potential depends on


class Copy(NamedTuple):
    """Some bodies copied to a table of their own, so that a loop can read them consecutively."""

    rows: np.ndarray  # (bodies,) int32: their rows in the original. For a potential, they must rise
    table: np.ndarray  # (columns, bodies + WIDTH) float32


@bare_kernel
def _copy_span(bodies: np.ndarray, copy: Copy, first: int, stop: int) -> None:
    """Fill a copy's table from `first` to `stop`. The spare places repeat the last body.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    """
    rows, table = copy
    whole = stop - (stop - first) % WIDTH
    for k in range(first, whole, WIDTH):
        head = rows[unsigned(k)]
        gaps = np.int32(0)
        for lane in range(WIDTH):
            gaps = np.int32(gaps | rows[unsigned(k + lane)] - head - lane)
        if gaps == 0:  # as in most of a halo, whose particles are neighbours in the tree
            for column in range(len(table)):
                store(table, (column, k), load(bodies, (column, head)))
        else:
            for column in range(len(table)):
                for lane in range(WIDTH):
                    place = unsigned(k + lane)
                    table[column, place] = bodies[column, unsigned(rows[place])]
    for column in range(len(table)):
        for k in range(whole, stop):
            table[column, k] = bodies[column, rows[k]]
        if stop == len(rows):
            store(table, (column, stop), table[column, stop - 1])


@kernel
def _copy_alone(bodies: np.ndarray, rows: np.ndarray, columns: int) -> Copy:
    """`copy_of`, on one thread.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `rows` (n,) int32: the bodies to copy.
    """
    copy = Copy(rows, np.empty((columns, len(rows) + WIDTH), np.float32))
    _copy_span(bodies, copy, wide(0), len(rows))
    return copy


def _copy_without_team(
    bodies: np.ndarray, rows: np.ndarray, columns: int, team: Team | None
) -> Copy:
    """What kernels run in place of `copy_of`."""
    return _copy_alone(bodies, rows, wide(columns))


@alone_is(_copy_without_team)
def copy_of(bodies: np.ndarray, rows: np.ndarray, columns: int, team: Team | None) -> Copy:
    """Copy some bodies to a table of their own.

    Parameters
    ----------
    bodies
        (columns, particles) float32: the table of bodies.
    rows
        (n,) int32: the bodies to copy, of which there must be at least one.
    columns
        How many of the first columns to copy, such as `GRAVITATING`.
    team
        None in a kernel, or to work on a single thread.
    """
    copy = Copy(rows, np.empty((columns, len(rows) + WIDTH), np.float32))
    (team or Team()).spans(lambda a, b: _copy_span(bodies, copy, a, b), len(rows), SPAN // 4)
    return copy
