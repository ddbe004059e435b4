"""Find the halos around a halo, quickly enough to do so for every halo of a catalog."""

import numpy as np

from ..base.periodic import nearest_image, periodic_shifts
from ..catalog.store import Store
from ..kernels.regions import pairs_inside, spheres
from ..kernels.team import Team
from ..kernels.tree import build

_ONE_ROOT = np.zeros(1, np.int64)  # the one sphere is sought from the tree's root, node 0


class Neighbourhoods:
    """The centres of a catalog's halos, in a kd-tree."""

    def __init__(self, store: Store) -> None:
        self._centre = store.vector("particle_position")
        self._tree, self._row = build(self._centre.copy(), None, Team())
        self._period = store.header.box.period
        self._shifts = periodic_shifts(self._period)
        self._kpc = store.header.kpc

    def around(self, row: int, kpc: float) -> np.ndarray:
        """The rows of the other halos whose centres are near a halo's centre, nearest first.

        Parameters
        ----------
        row
            The halo's row.
        kpc
            The greatest distance, in proper kpc.
        """
        region = spheres(self._centre[row : row + 1], np.array([kpc / self._kpc]))
        _, found = pairs_inside(self._tree, _ONE_ROOT, region, self._shifts)
        rows = np.unique(self._row[found])  # a wide sphere holds several images of a halo
        rows = rows[rows != row]
        offset = nearest_image(self._centre[rows] - self._centre[row], self._period)
        return rows[np.argsort((offset * offset).sum(axis=1), kind="stable")]
