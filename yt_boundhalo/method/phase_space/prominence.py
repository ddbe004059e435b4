"""How far a core rises above its surroundings in phase space, in every direction.

This is not in the paper. A disc, an arm or a tidal tail is a ridge in phase space. A piece of a
ridge is far denser than most of what lies around it, but no denser than the next piece along it.
So the particles in a ball on the core are compared with those in the fullest ball beside it. See
"Discs and streams" in docs/method.md.

A *ball* is a sphere in phase space. Its radius is a length, because a difference of velocity counts
as a length once it is divided by the core's orbital frequency: ``r^2 = dx^2 + dv^2 / rate2``.
"""

import numpy as np

from ...kernels.jit import allocating_helper, helper, index, kernel, wide
from ...kernels.lanes import WIDTH, append_lanes, leading
from ...kernels.table import VX, X, copy_of
from ..state.batch import Batch, Space
from ..state.bodies import apart2, as_vector, position, velocity
from .contrast import sigmas
from .cores import CORE, Cores, ball_on
from .windows import ROOM, Window, are_inside, ball, scan, within

# The first ball on a core has FIRST_BALL core radii, and each of up to MOST_BALLS is GROWTH times
# as wide as the last. They stop growing once a ball holds more than LARGEST_SHARE times as many
# particles as the halo has.
FIRST_BALL, GROWTH, MOST_BALLS, LARGEST_SHARE = 1.1, 1.25, 20, 0.8
# A neighbouring ball is this many radii away. At 2, it would leave a ridge that curves, such as a
# ring of stars, and a piece of that ring would pass for a peak.
NEIGHBOUR = 1.5
SLACK = 0.4  # radii: a particle this near to the distance NEIGHBOUR can mark a direction
DIRECTIONS = 24  # tried at most. A ridge holds most of the particles, so some always follow it
SAMPLE = 320  # particles of a ball, at most, that are counted
# Only an excess beyond this factor counts. Arms and bars vary by that much along their ridges.
RIPPLE = 1.5


@helper
def _list_inside(table: np.ndarray, count: int, window: Window, out: np.ndarray) -> int:
    """List in `out` which of a table's first `count` bodies are in a window, and count them."""
    listed = wide(0)
    for k in range(0, count, WIDTH):
        listed = append_lanes(are_inside(table, k, window) & leading(count - k), k, out, listed)
    return listed


@helper
def _neighbour_towards(
    table: np.ndarray, places: np.ndarray, cores: Cores, c: int, radius: float, point: np.ndarray
) -> Window:
    """The ball beside core `c` in the mean direction of some bodies.

    - `table` (columns, n) float32: a copy of some bodies.
    - `places` (m,) int32: the rows of that copy which give the direction.
    - `point` (2, 3) float64: scratch, for the ball's position and velocity.
    """
    length2 = 1e-30
    for axis in range(3):
        offset = speed = 0.0
        for place in places:
            offset += table[X + axis, index(place)] - cores.centre[c, axis]
            speed += table[VX + axis, index(place)] - cores.velocity[c, axis]
        point[0, axis] = offset
        point[1, axis] = speed
        length2 += offset * offset + speed * speed / cores.rate2[c]
    scale = NEIGHBOUR * radius / np.sqrt(length2)
    for axis in range(3):
        point[0, axis] = cores.centre[c, axis] + scale * point[0, axis]
        point[1, axis] = cores.velocity[c, axis] + scale * point[1, axis]
    return ball(as_vector(point[0]), as_vector(point[1]), cores.rate2[c], radius)


@allocating_helper
def _excess(bodies: np.ndarray, rows: np.ndarray, cores: Cores, c: int, radius: float) -> float:
    """By how many sigmas the ball on core `c` holds over RIPPLE times its fullest neighbour.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `rows` (n,) int32: all that lie near the ball, or an even sample of them.
    - `radius`: of the ball, in phase space.
    """
    count = len(rows)
    table = copy_of(bodies, rows, len(bodies), None).table
    centre = as_vector(cores.centre[c])
    frame = as_vector(cores.velocity[c])
    marks = np.empty(count, np.int32)
    marked = 0
    for k in range(count):
        gap2 = apart2(position(table, k), centre)
        gap2 += apart2(velocity(table, k), frame) / cores.rate2[c]
        # Marks only suggest directions, so the heat of gas is left out. An append without a branch:
        # the entry is overwritten unless the count goes up.
        marks[marked] = k
        marked += abs(np.sqrt(gap2) / radius - NEIGHBOUR) < SLACK

    places = np.empty(count + WIDTH, np.int32)
    point = np.empty((2, 3))
    fullest = 0
    for k in range(0, marked, marked // DIRECTIONS + 1):
        mark = index(marks[k])
        # A single particle may lie off the ridge, but the mean of those around it lies on it.
        around = ball(position(table, mark), velocity(table, mark), cores.rate2[c], radius)
        held = _list_inside(table, count, around, places)
        if held:
            neighbour = _neighbour_towards(table, places[:held], cores, c, radius, point)
            fullest = max(fullest, _list_inside(table, count, neighbour, places))
    peak = _list_inside(table, count, ball_on(cores, c, radius), places)
    return sigmas(peak, RIPPLE * fullest)


@kernel
def _prominences(space: Space, cores: Cores, sizes: np.ndarray, out: np.ndarray) -> None:
    """Find by how many sigmas each core stands above its neighbours, in the best of its balls.

    - `space`: the batch's tree and bodies. All of a family's particles count, whoever owns them.
    - `cores`: n of them, in a batch's units.
    - `sizes` (n,) int64: how many particles each core's halo owns.
    - `out` (n,) float64: filled in with the sigmas. Nothing else is changed.
    """
    room = np.empty(ROOM, np.int32)
    for c in range(len(out)):
        out[c] = 0.0
        for step in range(MOST_BALLS):
            radius = FIRST_BALL * GROWTH**step * cores.radius[c]
            held = scan(space, cores.root[c], ball_on(cores, c, radius), room[:0])  # only counts
            if held >= CORE // 2:
                reach = (NEIGHBOUR + SLACK + 1) * radius
                rows = within(space, cores.root[c], ball_on(cores, c, reach), room)
                # A large ball is judged by a sample, so its sigmas stop growing with its size.
                stride = held // SAMPLE + 1
                for k in range(len(rows) // stride):
                    rows[k] = rows[k * stride]
                sample = rows[: len(rows) // stride]
                out[c] = max(out[c], _excess(space.bodies, sample, cores, wide(c), radius))
            if held > LARGEST_SHARE * sizes[c]:
                break


def prominence(batch: Batch, cores: Cores, sizes: np.ndarray) -> np.ndarray:
    """By how many sigmas of shot noise each core rises above all that surrounds it; 0 on a ridge.

    Parameters
    ----------
    sizes
        How many particles each core's halo owns, which limits the size of the balls.
    """
    out = np.empty(len(sizes))
    batch.team.spans(
        lambda a, b: _prominences(batch.space, cores.take(slice(a, b)), sizes[a:b], out[a:b]),
        len(out),
        16,
    )
    return out
