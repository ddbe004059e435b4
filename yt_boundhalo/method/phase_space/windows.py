"""Windows: regions of phase space, and searches for the particles inside them."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import allocating_helper, helper, index, single, unsigned, wide
from ...kernels.lanes import WIDTH, append_lanes, below, count_lanes, leading
from ...kernels.regions import Vector
from ...kernels.tree import FIRST, SIZE, STOP, box_distance2
from ..state.batch import Space
from ..state.bodies import distances2, motions2

# A node with at most this many particles is read whole, which costs no more than testing the boxes
# of its two children.
READ_WHOLE = 128
ROOM = 1 << 14  # rows of scratch for a search: most find far fewer


class Window(NamedTuple):
    """A part of phase space. All numbers are float32.

    A particle at a distance dx and a speed dv is inside if dx^2 is under `reach2`, and so is
    ``space_weight dx^2 + motion_weight dv^2``. Heat counts as motion.
    """

    centre: Vector
    velocity: Vector
    reach2: float
    space_weight: float
    motion_weight: float


@helper
def ball(centre: Vector, velocity: Vector, rate2: float, radius: float) -> Window:
    """The window where ``dx^2 + dv^2 / rate2`` is under the radius squared.

    Parameters
    ----------
    centre, velocity
        The middle of the ball, from which dx and dv are measured.
    rate2
        The square of the frequency that turns a speed into a length. See `Cores`.
    radius
        A distance in phase space, in a batch's unit of length.
    """
    return Window(centre, velocity, single(radius * radius), single(1), single(1 / rate2))


@helper
def near_and_slow(centre: Vector, velocity: Vector, radius: float, speed2: float) -> Window:
    """The window where dx is under a radius, and dv is under a speed.

    Parameters
    ----------
    centre, velocity
        The middle of the window, from which dx and dv are measured.
    speed2
        The square of that speed. Infinity sets no limit.
    """
    reach2 = radius * radius
    return Window(centre, velocity, single(reach2), single(0), single(reach2 / speed2))


@helper
def are_inside(bodies: np.ndarray, row: int, window: Window) -> int:
    """Which of the eight bodies that start at `row` are in a window, as a mask of bits."""
    r2 = distances2(bodies, row, window.centre)
    both = window.space_weight * r2 + window.motion_weight * motions2(bodies, row, window.velocity)
    return below(r2, window.reach2) & below(both, window.reach2)


@helper
def scan(space: Space, root: int, window: Window, out: np.ndarray) -> int:
    """Count a family's particles in a window, and list them if there is room.

    Parameters
    ----------
    root
        The top node of the family's tree.
    out
        An int32 array, which is filled in with the particles' rising rows. The list is sure to be
        whole only if `WIDTH` more rows would fit. Give an empty array just to count.
    """
    node = space.tree.node
    x = np.float64(window.centre[0])
    y = np.float64(window.centre[1])
    z = np.float64(window.centre[2])
    count = wide(0)
    k = root
    end = root + node[root, SIZE]
    while k < end:
        first = wide(node[unsigned(k), FIRST])
        stop = wide(node[unsigned(k), STOP])
        if box_distance2(space.tree.box, index(k), x, y, z) <= window.reach2:
            if stop - first > READ_WHOLE:
                k += 1
                continue
            for row in range(first, stop, WIDTH):
                hits = are_inside(space.bodies, row, window) & leading(stop - row)
                if count + WIDTH <= len(out):
                    count = append_lanes(hits, row, out, count)
                else:
                    count += count_lanes(hits)
        k += node[unsigned(k), SIZE]
    return count


@allocating_helper
def within(space: Space, root: int, window: Window, room: np.ndarray) -> np.ndarray:
    """The rising rows of a family's particles in a window.

    - `root`: the top node of the family's tree.
    - `room` (any,) int32: scratch. If it is long enough, the result is a view of it, which the next
      search overwrites.
    """
    count = scan(space, root, window, room)
    if count + WIDTH > len(room):
        room = np.empty(count + WIDTH, np.int32)
        scan(space, root, window, room)
    return room[:count]
