"""Radial profiles: of halos' members, or of all matter around them."""

from typing import NamedTuple

import numpy as np

from ..base.particles import Role, is_among
from ..snapshot.reading.column_builder import SKIP
from .block_fields import BlockFields, Motion
from .clouds import Cloud, is_saved, members_of
from .measuring import Digested, Question, Tally, kinds_for, workers
from .pairs import Pairing, Scope
from .reductions import Grouping, Mean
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
# A shell with room for fewer cells than this has a density that mostly tells where their centres
# happen to fall.
FEWEST_CELLS = 4


class ShellSums(NamedTuple):
    """What some particles add to some shells."""

    cell: np.ndarray  # (k,): the shells, numbered as by `Shells.cells`
    values: np.ndarray  # (6, k): the sums of 1, m, the three components of m v, and m v^2
    bulk: np.ndarray | float  # (k,): the sum of m times a cell's volume, or in rings its area


class Shells:
    """Sums of mass and motion in the radial shells of some halos.

    Besides the shells between its edges, each halo has a first shell for all that is inside the
    first edge, and a last shell for all that is beyond the last edge.

    Parameters
    ----------
    edges
        (bins + 1,), rising. A halo's own edges, in kpc, are these times its `scale`.
    scale
        (halos,). It is NaN for a halo that is to have no profile.
    axis
        If 0, 1 or 2, the shells are rings in projection along that axis.

    Attributes
    ----------
    count : int
        The number of shells of all halos together.
    """

    def __init__(self, edges: np.ndarray, scale: np.ndarray, axis: int | None = None) -> None:
        self.edges, self.scale, self.axis = edges, scale, axis
        self.count = len(scale) * (len(edges) + 1)
        self._sums = np.zeros((6, len(scale), len(edges) + 1))
        self._bulk = np.zeros(self.count)  # as in `ShellSums`

    def cells(self, place: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """The shell that each particle is in, numbered through the shells of all halos.

        Parameters
        ----------
        place
            (n,): the place of each particle's halo in `scale`.
        radius
            (n,): each particle's distance from that halo's centre, in kpc.
        """
        shell = np.searchsorted(self.edges, radius / self.scale[place], "right")
        return place.astype(np.int64) * (len(self.edges) + 1) + shell

    def sums(
        self,
        place: np.ndarray,
        radius: np.ndarray,
        vel: np.ndarray,
        mass: np.ndarray,
        side: np.ndarray | None,
    ) -> ShellSums:
        """What some particles add to the shells. This changes nothing; give the result to `add`.

        Parameters
        ----------
        place
            (n,): the place of each particle's halo in `scale`.
        radius
            (n,): the distance from that halo's centre, in kpc.
        vel
            (n, 3): the velocity in that halo's frame, in km/s.
        mass
            (n,), in Msun.
        side
            (n,): the width of a cell in kpc, and 0 for a particle. None if there are no cells.
        """
        shells = Grouping.of(self.cells(place, radius))
        motion = mass * vel.T
        weights = mass, *motion, np.einsum("ij,ji->j", motion, vel)
        values = np.array([np.bincount(shells.place), *map(shells.sum, weights)])
        bulk = 0.0 if side is None else shells.sum(mass * side ** (3 if self.axis is None else 2))
        return ShellSums(shells.used, values, bulk)

    def by_halo(self, values: np.ndarray) -> np.ndarray:
        """Reshape a value for each shell to (halos, bins), without each first and last shell."""
        return values.reshape(len(self.scale), len(self.edges) + 1, *values.shape[1:])[:, 1:-1]

    def add(self, sums: ShellSums) -> None:
        """Take in a result of `sums`."""
        self._sums.reshape(6, -1)[:, sums.cell] += sums.values
        self._bulk[sums.cell] += sums.bulk

    def _room(self) -> np.ndarray:
        """The volume of each shell or the area of each ring, in kpc, of shape (halos, bins)."""
        edges = self.scale[:, None] * self.edges
        if self.axis is None:
            return 4 / 3 * np.pi * np.diff(edges**3)
        return np.pi * np.diff(edges**2)

    def too_small_for_cells(self) -> np.ndarray:
        """(halos, bins) bool: the shells whose mass is in cells of about their own size or more."""
        mass = self._sums[1, :, 1:-1]
        return FEWEST_CELLS * self.by_halo(self._bulk) > mass * self._room()

    def profiles(self, gravity: float) -> dict[str, np.ndarray]:
        """The profiles of what has been added, by name, each of shape (halos, bins).

        They are in the `UNITS`, except that the density of rings is in Msun/kpc**2.

        Parameters
        ----------
        gravity
            G in kpc (km/s)^2 / Msun.
        """
        edges = self.scale[:, None] * self.edges
        enclosed = self._sums[1].cumsum(axis=1)[:, 1:-1]
        count, mass, *motion, energy = self._sums[:, :, 1:-1]
        with np.errstate(invalid="ignore", divide="ignore"):
            variance = np.maximum(energy / mass - sum((p / mass) ** 2 for p in motion), 0)
            dispersion = np.where(count > 1, np.sqrt(variance * count / (count - 1) / 3), np.nan)
        room = self._room()
        found = {
            "inner_radius": edges[:, :-1],
            "outer_radius": edges[:, 1:],
            "radius": np.sqrt(edges[:, :-1] * edges[:, 1:]),
            "density": mass / room,
            "enclosed_mass": np.where(np.isnan(room), np.nan, enclosed),
            "circular_velocity": np.sqrt(gravity * enclosed / edges[:, 1:]),
            "velocity_dispersion": dispersion,
            "particle_number": count.astype(np.int64),
        }
        if self.axis is not None:  # a projected mass gives no circular velocity
            del found["circular_velocity"]
        return found


def own_edges(radius: np.ndarray, shells: int, outer: float | None) -> np.ndarray:
    """Edges that are evenly spaced in the logarithm, and suit one halo's particles.

    The first edge is at the tenth particle from the centre, but at most half of the last edge.

    Parameters
    ----------
    radius
        (n,): the particles' distances from the centre. A distance of 0 is not counted.
    shells
        The number of shells, which is one less than the number of edges.
    outer
        The last edge, in the unit of `radius`. None puts it just beyond the furthest particle.
    """
    apart = radius[radius > 0] if radius.any() else np.ones(1)
    outer = outer or apart.max() * (1 + 1e-9)
    tenth = min(9, len(apart) - 1)
    return np.geomspace(min(np.partition(apart, tenth)[tenth], outer / 2), outer, shells + 1)


def add_cloud(cloud: Cloud, velocity: np.ndarray, flow: float, place: int, shells: Shells) -> None:
    """Add a cloud's particles and cells to one halo's shells.

    Parameters
    ----------
    cloud
        Its positions are measured from the halo's centre.
    velocity
        (3,): the velocity that is taken to be at rest, in km/s.
    flow
        The Hubble flow, in km/s for each kpc.
    place
        The halo's place among the halos of the `shells`.
    shells
        Changed in place.
    """
    if len(cloud.mass):
        vel = cloud.vel - velocity + (flow * cloud.pos if flow else 0.0)
        radius = distances(cloud.pos, shells.axis)
        side = cloud.side if cloud.side.any() else None
        shells.add(shells.sums(np.full(len(radius), place), radius, vel, cloud.mass, side))


class Profiled(NamedTuple):
    """The matter that the profiles of some halos count, and the frame of its velocities."""

    scope: Scope
    roles: list[Role] | None  # the roles that count, or None for all
    motion: Motion


def fill(
    source: Source,
    matter: Profiled,
    shells: Shells,
    requests: list[Question],
    is_shared: bool = False,
) -> list[Tally]:
    """Add some halos' matter to their shells, and measure some fields in the same shells.

    Parameters
    ----------
    shells
        Changed in place. Its halos are those of the scope, in the same order.
    requests
        The fields to measure. A `Mean` that names no weight is weighted by mass.
    is_shared
        Whether MPI ranks share the work. If so, every rank must make this call.

    Returns
    -------
    list of Tally
        A tally for each request, with a group for each shell; see `Shells.by_halo`.
    """
    store, header = source.store, source.header
    scope, roles, motion = matter
    flow = motion.hubble / header.kpc
    if scope.bound and not requests and is_saved(store, roles is not None):
        for place in np.flatnonzero(shells.scale > 0).tolist():
            row = int(scope.rows[place])
            cloud = members_of(source, [store.tree_rows(row, scope.subhalos)]).of(roles)
            add_cloud(cloud.about(store, row), motion.velocity[place], flow, place, shells)
        return []
    if not scope.bound:
        scope = scope._replace(reach=1.000001 * shells.edges[-1] * shells.scale / header.kpc)
    pairing = Pairing(source, scope)
    pairing.refuse_wide_spheres()  # their outer shells would lack part of their volume
    tallies = [Tally(request, shells.count) for request in requests]
    weighed = pairing.kinds(roles)

    def digest(pairs: Pairs) -> tuple[ShellSums | None, list[Digested]]:
        if roles is not None and not (is_wanted := is_among(pairs.block.role, roles)).all():
            pairs = pairs.take(np.flatnonzero(is_wanted))
        block, place = pairs
        if len(block) == 0:
            return None, []
        offset = pairing.offsets(pairs) * header.kpc
        radius = distances(offset, shells.axis)
        mass = block.mass * header.msun
        sums = None
        if block.kind in weighed and (is_matter := block.role != SKIP).any():
            vel = block.velocity * header.kms - motion.velocity.take(place, axis=0)
            vel += flow * offset if flow else 0.0
            rows = slice(None) if is_matter.all() else is_matter
            side = block.side[rows] * header.kpc if block.is_cells else None
            sums = shells.sums(place[rows], radius[rows], vel[rows], mass[rows], side)
        fields = BlockFields(pairing, motion, pairs)

        def groups(rows: np.ndarray | slice) -> Grouping:
            return Grouping.of(shells.cells(place[rows], radius[rows]))

        return sums, [
            t.digest(fields, groups, mass if t.request.verb is Mean else None) for t in tallies
        ]

    kinds = weighed + [kind for kind in kinds_for(pairing, requests) if kind not in weighed]
    with workers(is_shared) as (team, world):
        for sums, digests in pairing.map(digest, kinds, team, world):
            if sums is not None:
                shells.add(sums)
            for tally, digested in zip(tallies, digests):
                tally.add(digested)
    return tallies
