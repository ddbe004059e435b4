"""A walk through another snapshot, over the particles that count for halos in their own."""

import functools
from collections.abc import Iterator

import numpy as np

from ..base.errors import InputError
from ..base.particles import Role
from ..base.periodic import nearest_image
from ..kernels.sorting import concatenated_ranges
from ..yt_bridge.picked import NONE
from .joining import Keys, read_members
from .members import Located
from .pairs import Pairing, Scope
from .source import OpenSnapshot, Source
from .tracing import centres_of_mass, check_count, column_of, keys_of, trace
from .walks import PAIRS, Pairs, Task, Walk


def _keys_in(source: Source, scope: Scope, known: list[str]) -> tuple[Keys, np.ndarray]:
    """The keys of the particles that count for some halos, and the place of each key's halo."""
    store = source.store
    if scope.bound and scope.reach is None:  # this needs no snapshot
        count = 1 + scope.subhalos * store.column("subhalo_count")[scope.rows]
        members = read_members(store, known, slice(scope.rows[0], (scope.rows + count).max()))
        first, stop = (np.searchsorted(members.halo, r) for r in (scope.rows, scope.rows + count))
        rows = concatenated_ranges(first, stop - first)
        return members.keys.take(rows), np.arange(len(first)).repeat(stop - first)
    pairing = Pairing(source, scope)
    kinds = [k for k in pairing.kinds() if k != source.snapshot.frontend.cell_kind]
    parts = pairing.map(
        lambda pairs: (*keys_of(pairs.block, source.header, known), pairs.place), kinds
    )
    *columns, place = map(np.concatenate, zip((*Keys.none(), NONE), *parts))
    return Keys(*columns), place


def _find(source: Source, scope: Scope, other: OpenSnapshot) -> Located:
    """Where a scope's particles are in another snapshot, once for each halo that they count for.

    The `owner` of each row is the place of that halo in the scope.
    """
    known: list[str] = []
    keys, place = _keys_in(source, scope, known)
    if len(place) == 0:
        raise InputError("There are no particles to follow within that radius. Give a larger one.")
    order = np.lexsort(keys)
    keys, place = keys.take(order), place[order]
    is_new = np.logical_or.reduce([np.append(True, column[1:] != column[:-1]) for column in keys])
    first = np.flatnonzero(is_new)
    wanted = keys.take(first)
    found = trace(source.store, wanted, known, other)
    check_count(source.header, other, wanted, found)
    count = np.diff(first, append=len(place))[found.owner]
    halo = place[concatenated_ranges(first[found.owner], count)]
    return found.take(np.arange(len(count)).repeat(count))._replace(owner=halo)


class Traced(Walk):
    """A walk over the particles of a scope, which are found by ID in another snapshot.

    Each halo is centred on its particles' centre of mass there. Cells cannot be followed, so a halo
    has the cells of the sphere that holds its particles.

    Parameters
    ----------
    scope
        What counts for each halo in the catalog's own snapshot.
    other
        The snapshot in which those particles are found.

    Attributes
    ----------
    found : Located
        The particles. The `owner` of each row is the place of a halo that the particle counts for.
    radius : (halos,) array
        The radius of the sphere that holds each halo's particles, in the other snapshot's code
        units. NaN if none was found.
    velocity : (halos, 3) array
        The velocity of each centre of mass, in km/s.
    """

    def __init__(self, source: Source, scope: Scope, other: OpenSnapshot) -> None:
        self.found = found = _find(source, scope, other)
        count, place = len(scope.rows), found.owner
        pos, vel, mass = (column_of(other, found, n) for n in ("position", "velocity", "mass"))
        mass = mass if mass.all() else np.ones(len(mass))  # initial conditions may have none
        super().__init__(other, centres_of_mass(place, pos, mass, count, other.box))
        offset = nearest_image(pos - self.centre[place], self.period)
        self.radius = np.full(count, np.nan)
        np.fmax.at(self.radius, place, 1.001 * np.linalg.norm(offset, axis=1))
        momentum = np.column_stack([np.bincount(place, mass * v, count) for v in vel.T])
        with np.errstate(invalid="ignore"):
            self.velocity = momentum / np.bincount(place, mass, count)[:, None]
        self.velocity *= other.universe.velocity / 1e5

    def kinds(self, roles: list[Role] | None = None) -> list[str]:
        """The types on disk that were searched, and any cells, whatever the `roles`."""
        frontend = self.snapshot.frontend
        return [*self.found.kinds, *[frontend.cell_kind] * frontend.has_cells()]

    def _of_rows(self, kind: str, rows: np.ndarray) -> Iterator[Pairs]:
        yield Pairs(self.reader.pick(kind, self.found.address[rows]), self.found.owner[rows])

    def tasks(self, kind: str) -> Iterator[Task]:
        """The work for one type on disk, or for the cells. See `Walk.tasks`."""
        if kind == self.snapshot.frontend.cell_kind:
            yield from self.tasks_of_spheres(kind, self.radius)
            return
        rows = self.found.rows_of(kind)
        for first in range(0, len(rows), PAIRS):
            some = rows[first : first + PAIRS]
            yield functools.partial(self._of_rows, kind, some), len(some) / len(rows)
