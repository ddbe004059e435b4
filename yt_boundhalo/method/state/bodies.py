"""Distances, speeds and energies of a batch's particles, which many stages need.

`bodies` is always a table of bodies in a batch's units, whose columns `kernels.table` names. A
`frame` is the velocity that is taken to be at rest.
"""

import numpy as np

from ...kernels.jit import allocating_helper, bare_kernel, helper, index, single, unsigned
from ...kernels.lanes import Lanes, length2, load
from ...kernels.regions import Vector
from ...kernels.sorting import argsort, shared_argsort
from ...kernels.table import HEAT, VX, VY, VZ, X, Y, Z
from ...kernels.team import SPAN, Team


@helper
def heat(bodies: np.ndarray, row: int) -> float:
    """A body's thermal energy per mass, or 0 if the table has no column for it."""
    return bodies[HEAT, row] if len(bodies) > HEAT else single(0)


@helper
def as_vector(values: np.ndarray) -> Vector:
    """The first three numbers of an array, as a float32 tuple."""
    return single(values[0]), single(values[1]), single(values[2])


@helper
def position(bodies: np.ndarray, row: int) -> Vector:
    """A body's position."""
    return bodies[X, row], bodies[Y, row], bodies[Z, row]


@helper
def velocity(bodies: np.ndarray, row: int) -> Vector:
    """A body's velocity."""
    return bodies[VX, row], bodies[VY, row], bodies[VZ, row]


@helper
def apart2(a: Vector, b: Vector) -> float:
    """The squared length of the difference of two float32 vectors."""
    x, y, z = a[0] - b[0], a[1] - b[1], a[2] - b[2]
    return x * x + y * y + z * z


@helper
def kinetic_energy(bodies: np.ndarray, row: int, frame: Vector) -> float:
    """A body's kinetic and thermal energy per mass, in a frame."""
    return single(0.5) * apart2(velocity(bodies, row), frame) + heat(bodies, row)


@helper
def distances2(bodies: np.ndarray, row: int, centre: Vector) -> Lanes:
    """The squared distances from a centre of the eight bodies that start at `row`."""
    x = load(bodies, (X, row)) - centre[0]
    y = load(bodies, (Y, row)) - centre[1]
    z = load(bodies, (Z, row)) - centre[2]
    return length2(x, y, z)


@helper
def speeds2(bodies: np.ndarray, row: int, frame: Vector) -> Lanes:
    """The squared speeds in a frame of the eight bodies that start at `row`."""
    x = load(bodies, (VX, row)) - frame[0]
    y = load(bodies, (VY, row)) - frame[1]
    z = load(bodies, (VZ, row)) - frame[2]
    return length2(x, y, z)


@helper
def motions2(bodies: np.ndarray, row: int, frame: Vector) -> Lanes:
    """Twice the `kinetic_energy`, heat included, of the eight bodies that start at `row`."""
    if len(bodies) > HEAT:
        return speeds2(bodies, row, frame) + 2.0 * load(bodies, (HEAT, row))
    return speeds2(bodies, row, frame)


def velocities(bodies: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The velocities of some bodies, in float64 and with the Hubble flow.

    Parameters
    ----------
    rows
        Rows of `bodies`, in an array of any shape. The result has that shape, and a last axis of 3.
    """
    return np.moveaxis(bodies[VX:HEAT].take(rows, axis=1), 0, -1).astype(float)


def kinetic_energies(bodies: np.ndarray, rows: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """The kinetic plus thermal energy per mass of some bodies: `kinetic_energy` for Python.

    Parameters
    ----------
    rows
        Rows of `bodies`, of shape (n,).
    frame
        The velocity that is at rest, of shape (3,).
    """
    thermal = bodies[HEAT:].take(rows, axis=1).sum(axis=0)
    return 0.5 * ((velocities(bodies, rows) - frame) ** 2).sum(axis=1) + thermal


@bare_kernel
def fill_distances2(
    bodies: np.ndarray, rows: np.ndarray, centre: np.ndarray, out: np.ndarray
) -> None:
    """Find the squared distance of each row from a centre.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `rows` (n,) int32.
    - `centre` (3,) float64.
    - `out` (n or more,) float32: filled in.
    """
    middle = as_vector(centre)
    for k in range(len(rows)):
        out[k] = apart2(position(bodies, index(rows[k])), middle)


@allocating_helper
def by_distance(bodies: np.ndarray, rows: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """A copy of some rows of `bodies`, sorted from a centre outwards.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `rows` (n,) int32: not changed.
    - `centre` (3,) float64.
    """
    r2 = np.empty(len(rows), np.float32)
    fill_distances2(bodies, rows, centre, r2)
    order = argsort(r2)
    for k in range(len(rows)):
        order[k] = rows[unsigned(order[k])]
    return order


def shared_by_distance(
    bodies: np.ndarray, rows: np.ndarray, centre: np.ndarray, team: Team
) -> np.ndarray:
    """A copy of some rows of `bodies`, sorted from a centre outwards on all threads.

    Parameters
    ----------
    rows
        Of shape (n,), in int32.
    centre
        Of shape (3,), in a batch's units.
    """
    r2 = np.empty(len(rows), np.float32)
    team.spans(lambda a, b: fill_distances2(bodies, rows[a:b], centre, r2[a:b]), len(r2), SPAN)
    return team.take(rows, shared_argsort(r2, team))
