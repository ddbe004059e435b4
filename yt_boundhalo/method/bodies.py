"""The table of a batch's particles, and small sums over it that many stages need."""

import numpy as np

from ..kernels.gravity import MASS
from ..kernels.jit import bare_kernel, helper, kernel, wide
from ..kernels.sorting import SPAN, argsort, shared_argsort
from ..kernels.team import Team
from ..kernels.tree import distance2

# After x, y, z, MASS and SOFT: three velocities, and the thermal energy unless there is none. A row
# without it is one cache line.
VX, HEAT = 5, 8


@helper
def heat(bodies: np.ndarray, row: int) -> float:
    """A body's thermal energy per mass."""
    return bodies[row, HEAT] if bodies.shape[1] > HEAT else 0.0


def kinetic_energies(bodies: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Those of all rows per mass, in a frame, with their heat."""
    return 0.5 * ((bodies[:, VX:HEAT] - velocity) ** 2).sum(axis=1) + bodies[:, HEAT:].sum(axis=1)


@helper
def speed2(bodies: np.ndarray, row: int, velocity: np.ndarray) -> float:
    """The squared speed of a body in a frame."""
    return (
        (bodies[row, VX] - velocity[0]) ** 2
        + (bodies[row, VX + 1] - velocity[1]) ** 2
        + (bodies[row, VX + 2] - velocity[2]) ** 2
    )


@helper
def energy(bodies: np.ndarray, row: int, potential: float, velocity: np.ndarray) -> float:
    """Kinetic, thermal and potential energy per mass."""
    return 0.5 * speed2(bodies, row, velocity) + heat(bodies, row) + potential


@helper
def mean_velocity(bodies: np.ndarray, rows: np.ndarray, velocity: np.ndarray) -> None:
    """Fill `velocity` with that of the centre of mass."""
    mass = x = y = z = 0.0
    for row in rows:
        m = bodies[row, MASS]
        mass, x = mass + m, x + m * bodies[row, VX]
        y, z = y + m * bodies[row, VX + 1], z + m * bodies[row, VX + 2]
    velocity[0], velocity[1], velocity[2] = x / mass, y / mass, z / mass


@bare_kernel
def fill_distances2(
    bodies: np.ndarray, rows: np.ndarray, centre: np.ndarray, out: np.ndarray
) -> None:
    """The squared distance of each row from a centre."""
    for k in range(len(rows)):
        out[k] = distance2(bodies, wide(rows[k]), centre[0], centre[1], centre[2])


def by_distance_together(
    bodies: np.ndarray, rows: np.ndarray, centre: np.ndarray, team: Team
) -> tuple[np.ndarray, np.ndarray]:
    """`by_distance`, on all threads."""
    r2 = np.empty(len(rows))
    team.spans(lambda a, b: fill_distances2(bodies, rows[a:b], centre, r2[a:b]), len(r2), SPAN)
    order = shared_argsort(r2.astype(np.float32), team)
    return team.take(rows, order), team.take(r2, order)


@kernel
def by_distance(
    bodies: np.ndarray, rows: np.ndarray, centre: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows from the centre outwards, and their squared distances."""
    r2 = np.empty(len(rows))
    fill_distances2(bodies, rows, centre, r2)
    order, sorted_r2 = argsort(r2.astype(np.float32)), np.empty(len(rows))
    for k in range(len(rows)):
        sorted_r2[k], order[k] = r2[order[k]], rows[order[k]]
    return order, sorted_r2
