"""Radial profiles: of halos' members, or of all matter around them."""

from typing import NamedTuple

import numpy as np

from ..base.particles import Role
from ..snapshot.reading.column_builder import SKIP
from .clouds import Cloud, is_saved, members_of
from .pairs import Pairing, Scope
from .source import Source
from .walks import Pairs, distances

UNITS = {
    "inner_radius": "kpc",
    "outer_radius": "kpc",
    "radius": "kpc",
    "density": "Msun/kpc**3",
    "enclosed_mass": "Msun",
    "circular_velocity": "km/s",
    "velocity_dispersion": "km/s",
}


class ShellSums(NamedTuple):
    """What some particles add to some shells."""

    cell: np.ndarray  # (k,): places among all halos' shells
    values: np.ndarray  # (6, k): the sums of 1, m, m v and m v^2


class Shells:
    """Sums in the shells of some halos. The first shell is the sphere inside the first edge.

    A halo's own edges, in kpc, are the `edges` times its `scale`.
    """

    def __init__(self, edges: np.ndarray, scale: np.ndarray) -> None:
        self.edges, self.scale = edges, scale
        self._sums = np.zeros((6, len(scale), len(edges) + 1))

    def cells(self, place: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """The shell, among those of all halos, of each of some radii in kpc."""
        shell = np.searchsorted(self.edges, radius / self.scale[place], "right")
        return place.astype(np.int64) * (len(self.edges) + 1) + shell

    def sums(
        self, place: np.ndarray, radius: np.ndarray, vel: np.ndarray, mass: np.ndarray
    ) -> ShellSums:
        """Count particles, whose radii and velocities are from those of their halos."""
        cell = self.cells(place, radius)
        count = np.bincount(cell - (first := cell.min()))
        used = np.flatnonzero(count)
        motion = mass * vel.T
        weights = mass, *motion, np.einsum("ij,ji->j", motion, vel)
        values = [count[used], *(np.bincount(cell - first, weight)[used] for weight in weights)]
        return ShellSums(used + first, np.array(values))

    def add(self, sums: ShellSums) -> None:
        """Take in a result of `sums`."""
        self._sums.reshape(6, -1)[:, sums.cell] += sums.values

    def profiles(self, gravity: float) -> dict[str, np.ndarray]:
        """Arrays in the `UNITS`, with a row for each halo. `gravity` is G in those units."""
        edges = self.scale[:, None] * self.edges
        enclosed = self._sums[1].cumsum(axis=1)[:, 1:-1]
        count, mass, *motion, energy = self._sums[:, :, 1:-1]
        with np.errstate(invalid="ignore", divide="ignore"):
            variance = np.maximum(energy / mass - sum((p / mass) ** 2 for p in motion), 0)
            dispersion = np.where(count > 1, np.sqrt(variance * count / (count - 1) / 3), np.nan)
        return {
            "inner_radius": edges[:, :-1],
            "outer_radius": edges[:, 1:],
            "radius": np.sqrt(edges[:, :-1] * edges[:, 1:]),
            "density": mass / (4 / 3 * np.pi * np.diff(edges**3)),
            "enclosed_mass": enclosed,
            "circular_velocity": np.sqrt(gravity * enclosed / edges[:, 1:]),
            "velocity_dispersion": dispersion,
            "particle_number": count.astype(np.int64),
        }


def own_edges(radius: np.ndarray, shells: int, outer: float | None) -> np.ndarray:
    """The edges of so many shells, from the tenth of some radii to the `outer` or else the last."""
    apart = radius[radius > 0] if radius.any() else np.ones(1)
    outer = outer or apart.max() * (1 + 1e-9)
    tenth = min(9, len(apart) - 1)
    return np.geomspace(min(np.partition(apart, tenth)[tenth], outer / 2), outer, shells + 1)


def add_cloud(source: Source, row: int, place: int, cloud: Cloud, shells: Shells) -> None:
    """Count a cloud whose positions are from the centre of the halo in some `row`."""
    if len(cloud.mass):
        vel = cloud.vel - source.store.vector("particle_velocity", row)
        radius = distances(cloud.pos, None)
        shells.add(shells.sums(np.full(len(radius), place), radius, vel, cloud.mass))


def fill(source: Source, scope: Scope, roles: list[Role] | None, shells: Shells) -> None:
    """Count in `shells` what a scope holds of some roles, or for None of all."""
    store, header = source.store, source.header
    if scope.bound and is_saved(store, roles is not None):
        for place, row in enumerate(scope.rows.tolist()):
            cloud = members_of(source, [store.tree_rows(row, scope.subhalos)]).of(roles)
            add_cloud(source, row, place, cloud.about(store, row), shells)
        return
    if not scope.bound:
        scope = scope._replace(reach=1.000001 * shells.edges[-1] * shells.scale / header.kpc)
    pairing = Pairing(source, scope)
    velocity = store.vector("particle_velocity", scope.rows)

    def sums(pairs: Pairs) -> ShellSums | None:
        role = pairs.block.role
        is_wanted = role != SKIP if roles is None else np.isin(role, roles)
        if not is_wanted.any():
            return None
        block, place = pairs = pairs if is_wanted.all() else pairs.take(np.flatnonzero(is_wanted))
        radius = distances(pairing.offsets(pairs), scope.axis) * header.kpc
        vel = block.velocity * header.kms - velocity[place]
        return shells.sums(place, radius, vel, block.mass * header.msun)

    for found in pairing.map(sums, pairing.kinds(roles)):
        if found is not None:
            shells.add(found)
