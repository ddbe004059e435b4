"""Sums over some of each halo's particles."""

import functools
from collections.abc import Mapping

import numpy as np

from ...kernels.sorting import offsets_of
from ...kernels.table import VX
from ..state.batch import Batch


class Selection:
    """Some particles of each halo, in a batch's units, and sums over them for each halo.

    Parameters
    ----------
    rows
        The particles' rows in the batch, halo after halo.
    halo
        For each of `rows`, the halo that it counts for, in rising order.
    centre
        The centres of all the halos, of shape (halos, 3).
    """

    def __init__(
        self, batch: Batch, rows: np.ndarray, halo: np.ndarray, centre: np.ndarray
    ) -> None:
        self._batch = batch
        self._halo = halo
        self._centre = centre
        self.rows = rows
        self.mass = batch.mass[rows].astype(float)
        # Before Python 3.12, `cached_property` would hold a lock while the team works on these.
        self._position: np.ndarray | None = None
        self._velocity: np.ndarray | None = None

    @property
    def position(self) -> np.ndarray:
        """Each particle's position, from the middle of its family."""
        if self._position is None:
            self._position = self._batch.team.take(self._batch.pos, self.rows)
        return self._position

    @property
    def velocity(self) -> np.ndarray:
        """Each particle's velocity, Hubble flow included."""
        if self._velocity is None:
            team, bodies = self._batch.team, self._batch.bodies
            columns = [team.take(bodies[VX + axis], self.rows) for axis in range(3)]
            self._velocity = np.array(columns, float).T
        return self._velocity

    @functools.cached_property
    def _radius(self) -> np.ndarray:
        offset = self.relative_to(self._batch.pos.take(self.rows, axis=0), self._centre)
        x, y, z = offset.T
        return np.sqrt(x * x + y * y + z * z)

    @functools.cached_property
    def _total_mass(self) -> np.ndarray:
        return self.total()

    def number(self) -> np.ndarray:
        """How many particles each halo has in the selection."""
        return np.bincount(self._halo, minlength=len(self._centre))

    def total(self, values: np.ndarray | float = 1.0) -> np.ndarray:
        """For each halo, the sum of its particles' masses times their values.

        Parameters
        ----------
        values
            A number or a vector for each particle, of shape (n,) or (n, 3). The default gives the
            mass.
        """
        if np.ndim(values) == 2:
            return np.column_stack([self.total(column) for column in np.transpose(values)])
        return np.bincount(self._halo, self.mass * values, len(self._centre)).astype(float)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """For each halo, the mass-weighted mean of some values, or NaN if it has no particle.

        Parameters
        ----------
        values
            A number or a vector for each particle, of shape (n,) or (n, 3).
        """
        with np.errstate(invalid="ignore"):
            return (self.total(values).T / self._total_mass).T

    def for_each(self, of_halos: np.ndarray) -> np.ndarray:
        """Give each particle its halo's row of `of_halos`, which has a row for each halo."""
        return of_halos.take(self._halo, axis=0)

    def relative_to(self, values: np.ndarray, of_halos: np.ndarray) -> np.ndarray:
        """Each particle's value minus its halo's value.

        Parameters
        ----------
        values
            A row for each particle.
        of_halos
            A row for each halo.
        """
        return values - self.for_each(of_halos)

    def about_mean(self, values: np.ndarray) -> np.ndarray:
        """Each particle's value minus the `mean` of the values in its halo."""
        return self.relative_to(values, self.mean(values))

    def within(self, radii: Mapping[str, float]) -> np.ndarray:
        """The mass within some radii of each halo's centre, of shape (halos, radii).

        Parameters
        ----------
        radii
            In a batch's unit of length. Their names are not used.
        """
        return np.array([self.total(self._radius <= r) for r in radii.values()]).T

    def half_mass_radius(self) -> np.ndarray:
        """For each halo, the radius about its centre that holds half the selected mass, or NaN."""
        edges = offsets_of(self.number())
        radius = np.full(len(self._centre), np.nan)
        # One running sum over all halos would make a halo's rounding depend on its batch.
        for halo in np.flatnonzero(np.diff(edges)):
            rows = edges[halo] + np.argsort(self._radius[edges[halo] : edges[halo + 1]])
            enclosed = np.cumsum(self.mass[rows])
            radius[halo] = self._radius[rows[np.searchsorted(enclosed, enclosed[-1] / 2)]]
        return radius
