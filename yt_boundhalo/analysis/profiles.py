"""Radial profiles: of halos' members, or of all matter around them."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError, unknown
from ..base.particles import Role
from ..base.spellings import quantity_of
from ..base.universe import KPC, MSUN
from ..kernels.regions import pairs_inside, spheres
from ..kernels.team import Team, cut_by_cost
from ..kernels.tree import build, periodic_shifts, wrap
from ..snapshot.reading.column_builder import SKIP
from ..snapshot.reading.reader import Ball, parts_within
from ..yt_bridge.catalog_frontend import CatalogDataset
from .lookup import clouds, matter_types
from .members import Cloud, centre_of, kpc_per_code, offsets_from, period_of, roles_of, tree_rows

UNITS = {
    "inner_radius": "kpc",
    "outer_radius": "kpc",
    "radius": "kpc",
    "density": "Msun/kpc**3",
    "enclosed_mass": "Msun",
    "circular_velocity": "km/s",
    "velocity_dispersion": "km/s",
}
PAIRS = 1 << 21  # of a halo and a particle, in memory at a time


class ProfileOf(NamedTuple):
    """What a profile is of."""

    species: Any
    bound: bool
    subhalos: bool


class Shells:
    """Sums in the shells of some halos. The first shell is the sphere inside the first edge."""

    def __init__(self, edges: np.ndarray, scale: np.ndarray) -> None:
        self._edges, self._scale = edges, scale  # a halo's own are their product, in kpc
        self._sums = np.zeros((6, len(scale), len(edges) + 1))  # of 1, m, m v and m v^2

    def add(self, halo: np.ndarray, cloud: Cloud) -> None:
        """Count particles, whose positions and velocities are from those of their halos."""
        radius = np.linalg.norm(cloud.pos, axis=1) / self._scale[halo]
        cell = halo * self._sums.shape[2] + np.searchsorted(self._edges, radius, "right")
        motion = cloud.mass * cloud.vel.T
        weights = None, cloud.mass, *motion, (motion * cloud.vel.T).sum(axis=0)
        for total, weight in zip(self._sums, weights):
            total += np.bincount(cell, weight, total.size).reshape(total.shape)

    def profiles(self, cat: CatalogDataset) -> dict[str, Any]:
        """Arrays with a row for each halo."""
        edges = self._scale[:, None] * self._edges
        enclosed = self._sums[1].cumsum(axis=1)[:, 1:-1]
        count, mass, *motion, energy = self._sums[:, :, 1:-1]
        with np.errstate(invalid="ignore", divide="ignore"):
            variance = np.maximum(energy / mass - sum((p / mass) ** 2 for p in motion), 0)
            dispersion = np.where(count > 1, np.sqrt(variance * count / (count - 1) / 3), np.nan)
        gravity = cat.parameters["gravitational_constant"] * MSUN / KPC / 1e10
        values = {
            "inner_radius": edges[:, :-1],
            "outer_radius": edges[:, 1:],
            "radius": np.sqrt(edges[:, :-1] * edges[:, 1:]),
            "density": mass / (4 / 3 * np.pi * np.diff(edges**3)),
            "enclosed_mass": enclosed,
            "circular_velocity": np.sqrt(gravity * enclosed / edges[:, 1:]),
            "velocity_dispersion": dispersion,
        }
        found = {name: cat.arr(values[name], unit) for name, unit in UNITS.items()}
        return found | {"particle_number": count.astype(np.int64)}


def _velocities(cat: CatalogDataset, rows: Any) -> np.ndarray:
    return np.stack([cat._store.column(f"particle_velocity_{x}")[rows] for x in "xyz"], axis=-1)


def _add_members(cat: CatalogDataset, row: int, place: int, cloud: Cloud, shells: Shells) -> None:
    shells.add(
        np.full(len(cloud.mass), place), cloud._replace(vel=cloud.vel - _velocities(cat, row))
    )


def _add_all_matter(
    cat: CatalogDataset,
    rows: np.ndarray,
    reach: np.ndarray,
    roles: list[Role] | None,
    shells: Shells,
) -> None:
    """One pass over the snapshot. `reach` is in kpc."""
    frontend = cat._snapshot.frontend
    period = period_of(cat)
    kpc = kpc_per_code(cat)
    regions = spheres(centre_of(cat, rows).T, 1.000001 * reach / kpc)
    if (2 * regions.reach.max() > period[period > 0]).any():
        raise InputError("The profile would reach over half the box. Give it a smaller radius.")
    ball = Ball(regions.centre[0], regions.reach[0], period) if len(rows) == 1 else None
    units = float(cat.velocity_unit.to("km/s")), float(cat.mass_unit.to("Msun"))
    cost = cat._store.column("particle_number")[rows] * (
        1 + reach / cat._store.column("outer_radius")[rows].clip(reach / 30)
    )
    for part in parts_within(frontend, matter_types(cat), ball, frontend.has_cells()):
        count = len(part["pos"])
        role = np.broadcast_to(part["role"], count)
        kept = np.flatnonzero(role != SKIP if roles is None else np.isin(role, roles))
        pos = np.array(part["pos"][kept], float)
        wrap(pos, cat.domain_left_edge.d, period)
        tree, order = build(pos, None, Team())
        vel = np.broadcast_to(part["vel"], (count, 3))[kept[order]].astype(float) * units[0]
        mass = np.broadcast_to(part["mass"], count)[kept[order]].astype(float) * units[1]
        for a, b in cut_by_cost(cost, PAIRS):
            roots = np.zeros(b - a, np.int64)
            halo, near = pairs_inside(
                tree, roots, regions.take(slice(a, b)), periodic_shifts(period)
            )
            halo = halo.astype(np.int64) + a
            offset = offsets_from(cat, regions.centre[halo], pos[near]) * kpc
            shells.add(
                halo, Cloud(offset, vel[near] - _velocities(cat, rows[halo]), mass[near], role[:0])
            )


def _given_edges(cat: CatalogDataset, bins: Any, scaled: bool) -> np.ndarray:
    if isinstance(bins, tuple) and isinstance(bins[-1], str):
        bins = cat.arr(bins[0], quantity_of((1.0, bins[1]))[1])
    elif hasattr(bins, "unit"):  # astropy's
        bins = cat.arr(bins.value, str(bins.unit))
    plain = np.asarray(bins, float) if np.ndim(bins) == 1 else np.empty(0)
    if hasattr(bins, "units") == scaled or len(plain) < 2 or not (np.diff(plain) > 0).all():
        raise InputError(
            "bins must be a number of shells, or rising edges with a unit, as in ([1, 10, 100], "
            '"kpc"). With a scale they are plain numbers.'
        )
    return plain if scaled else cat.arr(plain, str(bins.units)).to_value("kpc")


def _is_count(bins: Any) -> bool:
    return isinstance(bins, numbers.Integral) and int(bins) > 0


def _own_edges(radius: np.ndarray, shells: int, outer: float | None) -> np.ndarray:
    """The edges of shells, from the tenth particle to the last."""
    apart = np.sort(radius[radius > 0]) if radius.any() else np.ones(1)
    outer = outer or apart[-1] * (1 + 1e-9)
    return np.geomspace(min(apart[min(9, len(apart) - 1)], outer / 2), outer, shells + 1)


def members_profile(
    cat: CatalogDataset, row: int, cloud: Cloud, edges: np.ndarray | int
) -> dict[str, Any]:
    """The profile of a halo's cloud, in shells with these edges in kpc, or in so many."""
    if isinstance(edges, int):
        edges = _own_edges(np.linalg.norm(cloud.pos, axis=1), edges, None)
    shells = Shells(edges, np.ones(1))
    _add_members(cat, row, 0, cloud, shells)
    return {name: values[0] for name, values in shells.profiles(cat).items()}


def one_profile(
    cat: CatalogDataset, row: int, bins: Any, matter: ProfileOf, outer: float | None
) -> dict[str, Any]:
    """See `Halo.profile`. Every species gets the same shells."""
    roles = roles_of(matter.species)
    (cloud,) = clouds(
        cat, [tree_rows(cat, row, matter.subhalos)], matter.bound and roles is not None
    )
    if _is_count(bins):
        edges = _own_edges(np.linalg.norm(cloud.pos, axis=1), int(bins), outer)
    elif outer:
        raise InputError("Give either a radius or the edges of the bins, not both.")
    else:
        edges = _given_edges(cat, bins, False)
    if matter.bound:
        return members_profile(cat, row, cloud.of(roles), edges)
    shells = Shells(edges, np.ones(1))
    _add_all_matter(cat, np.array([row]), edges[-1:], roles, shells)
    return {name: values[0] for name, values in shells.profiles(cat).items()}


def many_profiles(
    cat: CatalogDataset, rows: np.ndarray, bins: Any, scale: str | None, matter: ProfileOf
) -> dict[str, Any]:
    """See `BoundHaloDataset.profiles`."""
    lengths = [name for name, field in cat._store.fields.items() if field.unit == "kpc"]
    if scale is not None and scale not in lengths:
        raise InputError(unknown("scale", scale, lengths))
    size = np.ones(len(rows)) if scale is None else cat._store.column(scale)[rows]
    if len(rows) == 0 or not (size > 0).all():
        cause = f"Halo {rows[~(size > 0)][0]} has no {scale}" if len(rows) else "There is no halo"
        raise InputError(f"{cause}. Choose other halos, or another scale.")
    if _is_count(bins):
        outer = 1.0 if scale else cat._store.column("virial_radius")[rows].max()
        edges = np.geomspace(0.02, 1, int(bins) + 1) * outer
    else:
        edges = _given_edges(cat, bins, scale is not None)
    shells = Shells(edges, size)
    roles = roles_of(matter.species)
    if matter.bound:
        trees = [tree_rows(cat, row, matter.subhalos) for row in rows.tolist()]
        found = [cloud.of(roles) for cloud in clouds(cat, trees, roles is not None)]
        halo = np.arange(len(rows)).repeat([len(cloud.mass) for cloud in found])
        whole = Cloud(*map(np.concatenate, zip(*found)))
        shells.add(halo, whole._replace(vel=whole.vel - _velocities(cat, rows[halo])))
    else:
        _add_all_matter(cat, rows, edges[-1] * size, roles, shells)
    profiles = shells.profiles(cat)
    middle = np.sqrt(edges[1:] * edges[:-1])
    return profiles | {
        "stacked_radius": middle if scale else cat.arr(middle, "kpc"),
        "stacked_density": profiles["density"].mean(axis=0),
    }
