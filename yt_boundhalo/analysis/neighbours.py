"""Find the halos around a halo, quickly enough to ask it of each."""

from typing import Any

import numpy as np

from ..kernels.regions import pairs_inside, spheres
from ..kernels.team import Team
from ..kernels.tree import build, nearest_image, periodic_shifts
from ..yt_bridge.catalog_frontend import CatalogDataset
from .members import centre_of, in_kpc, kpc_per_code, period_of

_ONE_ROOT = np.zeros(1, np.int64)


class Neighbourhoods:
    """The centres of a catalog's halos, in a tree."""

    def __init__(self, cat: CatalogDataset) -> None:
        self._centre = np.ascontiguousarray(centre_of(cat, slice(None)).T)
        self._tree, self._row = build(self._centre.copy(), None, Team())
        self._period = period_of(cat)
        self._shifts = periodic_shifts(self._period)
        self._kpc = kpc_per_code(cat)

    def around(self, cat: CatalogDataset, row: int, radius: Any) -> np.ndarray:
        """The rows of the other halos within a user's `radius` of one, nearest first."""
        reach = np.array([in_kpc(cat, radius, "radius") / self._kpc])
        region = spheres(self._centre[row : row + 1], reach)
        _, found = pairs_inside(self._tree, _ONE_ROOT, region, self._shifts)
        rows = np.unique(self._row[found])  # a wide sphere holds several images of a halo
        rows = rows[rows != row]
        offset = nearest_image(self._centre[rows] - self._centre[row], self._period)
        return rows[np.argsort((offset * offset).sum(axis=1), kind="stable")]
