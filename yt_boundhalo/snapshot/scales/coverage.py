"""Tell whether a sphere lies wholly where particles were read.

A data container, an open box and a cut-out all end somewhere. A sphere that reaches beyond lacks
part of its mass.
"""

from typing import Any, NamedTuple

import numpy as np

from ...base.periodic import nearest_image, wrap
from ...base.universe import Box

POINTS = 256  # tested on each sphere. A flat face can slip between them by 1% of the radius at most
BLOCK = 4096  # spheres that are tested at a time, which bounds the memory
# Particles in one product of matrices. For more, BLAS starts threads, which compete with ours.
SMALL_PRODUCT = 256


def _evenly_spread(count: int) -> np.ndarray:
    """Unit vectors along a spiral that turns by the golden angle, of shape (count, 3)."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    across = np.sqrt(1 - z**2)
    return np.column_stack([across * np.cos(angle), across * np.sin(angle), z])


_DIRECTIONS = np.vstack([np.eye(3), -np.eye(3), _evenly_spread(POINTS - 6)])


def _reach(offset: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """How far any of some (n, 3) offsets goes along each of some unit vectors."""
    blocks = np.array_split(offset, len(offset) // SMALL_PRODUCT + 1)
    return np.max([(block @ directions.T).max(axis=0) for block in blocks], axis=0)


class Hull(NamedTuple):
    """A convex shape around some particles: how far they reach in each of many directions."""

    origin: np.ndarray  # (3,): the position of one particle, from which the reach is measured
    directions: np.ndarray  # (n, 3) unit vectors, with no part along a periodic axis that is filled
    reach: np.ndarray  # (n,): the farthest that any particle lies along each direction

    @classmethod
    def around(cls, pos: np.ndarray, period: np.ndarray) -> "Hull":
        """The hull of some positions.

        Parameters
        ----------
        pos
            (n, 3), in code units.
        period
            (3,): the sides of the box, or 0 along an open axis.
        """
        lowest = pos[pos[:, 2] == pos[:, 2].min()]
        origin = lowest[np.lexsort(lowest.T)[0]]
        offset = nearest_image(pos - origin, period)
        is_spanned = (period > 0) & (np.ptp(offset, axis=0) > 0.9 * period)
        directions = _DIRECTIONS * ~is_spanned
        length = np.linalg.norm(directions, axis=1, keepdims=True)
        directions = directions[length[:, 0] > 0.1] / length[length[:, 0] > 0.1]
        # A particle nearer the middle than `least` lies within the outermost ones, and is skipped.
        middle = offset.mean(axis=0)
        distance = np.linalg.norm((offset - middle) * ~is_spanned, axis=1)
        outermost = offset[distance >= np.quantile(distance, 0.99)]
        least = (_reach(outermost, directions) - directions @ middle).min(initial=np.inf)
        is_outer = distance >= min(0.999 * least, distance.max())
        return cls(origin, directions, _reach(offset[is_outer], directions))


class Coverage(NamedTuple):
    """Where particles were read, in code units."""

    box: Box
    container: Any = None  # the yt data container that the run was on, or None
    hull: Hull | None = None  # of a cut-out, if only its particles tell where it ends
    is_sure: bool = True  # False where the space beyond the hull may be truly empty, as in a mock

    def holds(self, centre: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Whether each of some spheres lies wholly where particles were read.

        Parameters
        ----------
        centre
            (n, 3), in code units.
        radius
            (n,), in code units.
        """
        box = self.box
        to_face = np.minimum(centre - box.left, box.right - centre)
        is_inside = (radius[:, None] <= to_face)[:, box.period == 0].all(axis=1)
        for first in range(0, len(radius), BLOCK):
            rows = slice(first, first + BLOCK)
            if self.hull is not None:
                along = nearest_image(centre[rows] - self.hull.origin, box.period)
                along = along @ self.hull.directions.T + radius[rows, None]
                is_inside[rows] &= (along <= self.hull.reach).all(axis=1)
            if self.container is not None:
                is_inside[rows] &= self._selects(centre[rows], radius[rows])
        return is_inside

    def _selects(self, centre: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Whether the container holds all the points on each sphere."""
        points = (centre[:, None] + radius[:, None, None] * _DIRECTIONS).reshape(-1, 3)
        wrap(points, self.box.left, self.box.period)
        container = self.container
        while hasattr(container, "base_object"):  # a cut region: what counts is its shape
            container = container.base_object
        chosen = container.selector.select_points(*np.ascontiguousarray(points.T), 0.0)
        return np.zeros(len(radius), bool) if chosen is None else chosen.reshape(-1, POINTS).all(1)
