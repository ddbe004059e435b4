"""Sums over some of each halo's particles."""

import functools
from collections.abc import Mapping

import numpy as np

from ...kernels.sorting import offsets_of
from ..state.batch import Batch
from ..state.bodies import velocities


class Selection:
    """Particles in the order of their halos. Methods give a row for each halo."""

    def __init__(
        self, batch: Batch, rows: np.ndarray, halo: np.ndarray, centre: np.ndarray
    ) -> None:
        self._batch = batch
        self._halo = halo
        self._centre = centre
        self.rows = rows
        self.mass = batch.mass[rows].astype(float)

    @property
    def position(self) -> np.ndarray:
        """Each particle's position, from the middle of its family."""
        return self._batch.pos.take(self.rows, axis=0)

    @property
    def velocity(self) -> np.ndarray:
        """Each particle's velocity, Hubble flow included."""
        return velocities(self._batch.bodies, self.rows)

    @functools.cached_property
    def _radius(self) -> np.ndarray:
        return np.linalg.norm(self.relative_to(self.position, self._centre), axis=1)

    def number(self) -> np.ndarray:
        """How many there are."""
        return np.bincount(self._halo, minlength=len(self._centre))

    def total(self, values: np.ndarray | float = 1.0) -> np.ndarray:
        """The sum of mass times a value, or times each column of some."""
        if np.ndim(values) == 2:
            return np.column_stack([self.total(column) for column in np.transpose(values)])
        return np.bincount(self._halo, self.mass * values, len(self._centre)).astype(float)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean of numbers (n,) or vectors (n, 3), by mass. NaN where there is no particle."""
        with np.errstate(invalid="ignore"):
            return (self.total(values).T / self.total()).T

    def for_each(self, of_halos: np.ndarray) -> np.ndarray:
        """Each particle's halo's value."""
        return of_halos[self._halo]

    def relative_to(self, values: np.ndarray, of_halos: np.ndarray) -> np.ndarray:
        """Each particle's value less its halo's."""
        return values - self.for_each(of_halos)

    def about_mean(self, values: np.ndarray) -> np.ndarray:
        """Each particle's value less its halo's `mean`."""
        return self.relative_to(values, self.mean(values))

    def within(self, radii: Mapping[str, float]) -> np.ndarray:
        """The mass within each radius of the centre."""
        return np.array([self.total(self._radius <= r) for r in radii.values()]).T

    def half_mass_radius(self) -> np.ndarray:
        """The distance of the particle at which the enclosed mass reaches half."""
        order = np.lexsort((self._radius, self._halo))
        edges = offsets_of(self.number())
        radius = np.full(len(self._centre), np.nan)
        for halo in np.flatnonzero(np.diff(edges)):  # a sum over all would round by the batch
            rows = order[edges[halo] : edges[halo + 1]]
            enclosed = np.cumsum(self.mass[rows])
            radius[halo] = self._radius[rows[np.searchsorted(enclosed, enclosed[-1] / 2)]]
        return radius
