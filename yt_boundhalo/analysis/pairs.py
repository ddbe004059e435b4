"""What counts for each of some halos in a catalog's own snapshot: members, or spheres."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.log import warn
from ..base.particles import Role
from ..yt_bridge.pieces import Field
from .members import Located, merged
from .source import Source
from .walks import PAIRS, Pairs, Task, Walk, distances

# The members' addresses are sorted in rounds of about so many, and each round reads the catalog's
# list once. So that this does not take for ever, a huge catalog has larger rounds.
ROUND, MOST_ROUNDS = 1 << 22, 16


class Scope(NamedTuple):
    """What counts for each of some halos."""

    rows: np.ndarray  # of the halos, rising
    reach: np.ndarray | None = None  # each one's radius in code units. NaN holds nothing
    bound: bool = True  # whether only members count
    subhalos: bool = True  # whether the members of a halo's subhalos do
    axis: int | None = None  # along which the radius is not measured


class Pairing(Walk):
    """The pairs of one scope in a catalog's snapshot."""

    def __init__(self, source: Source, scope: Scope) -> None:
        store = source.store
        source.book  # noqa: B018  (which checks that the snapshot is the catalog's)
        super().__init__(source.snapshot, store.vector("particle_position", scope.rows))
        self.scope = scope
        self._source = source
        sides = self.period[self.period > 0]
        widest = 0.0 if scope.bound or scope.reach is None else np.nanmax(scope.reach, initial=0)
        if (2 * widest > sides).any():
            raise InputError("A sphere would reach over half the box. Give it a smaller radius.")
        self._stop = scope.rows + 1 + store.column("subhalo_count")[scope.rows]

    def kinds(self, roles: list[Role] | None = None) -> list[str]:
        """See `Walk`."""
        snapshot = self._source.snapshot
        if not self.scope.bound:
            return snapshot.holding(roles)
        *particles, cells = self._source.book.kinds
        has_cells = self._source.store.has_cells and (roles is None or Role.CELL in roles)
        raws = snapshot.frontend.raw_types()
        return [kind for kind in particles if kind in raws] + [cells] * has_cells

    def among(self, kinds: list[str], field: Field | None = None) -> list[str]:
        """See `Walk`. A sphere holds tracers and the like too. This tells of what is left out."""
        scope, frontend = self.scope, self.snapshot.frontend
        if frontend.cell_kind in kinds and (scope.bound or not scope.subhalos):
            self._source.note_lack_of_cells(is_needed=scope.bound)
        if not scope.bound:
            placed = [name for name in frontend.raw_types() if frontend.has_positions(name)]
            return [kind for kind in kinds if kind in (*placed, *self.kinds())]
        held = super().among(kinds)
        if field and not held and set(kinds) & set(self.snapshot.matter):
            warn(f"The finder did not use {field[0]!r}, so no halo has members with {field}.")
        return held

    def addresses(self, kind: str) -> np.ndarray:
        """See `Walk`. For a halo's members, only the catalog is read."""
        if self.scope.reach is not None or not self.among([kind]):
            return super().addresses(kind)
        return self._members.address[self._members.rows_of(kind)]

    @functools.cached_property
    def _members(self) -> Located:
        rows = self.scope.rows
        return self._source.book.locate(
            merged(rows, self._stop if self.scope.subhalos else rows + 1)
        )

    def _owned(self, kind: str) -> Iterator[tuple[range, Located]]:
        """Runs of a type's pieces, each with the members in it that matter, in order of address."""
        scope, store = self.scope, self._source.store
        starts = self.reader.starts(kind)
        if scope.bound:
            runs = merged(scope.rows, self._stop if scope.subhalos else scope.rows + 1)
        else:
            is_cut = (self._stop > scope.rows + 1) & (not scope.subhalos)
            runs = merged(scope.rows[is_cut] + 1, self._stop[is_cut])
        book = self._source.book
        number = "cells/number" if kind == book.kinds[-1] and store.has_cells else "particle_number"
        before = np.append(0, store.column(number).cumsum())
        total = sum(int(before[stop] - before[first]) for first, stop in runs)
        rounds = min(total // ROUND + 1, MOST_ROUNDS)
        cuts = np.unique(np.linspace(0, len(starts) - 1, rounds + 1).astype(int))
        for first, stop in itertools.pairwise(cuts.tolist()):
            parts = [Located(book.kinds, *(np.empty(0, t) for t in ("u1", "i8", "i4", "u1")))]
            for found in book.in_turn(runs) if kind in book.kinds else ():
                is_in = (found.address >= starts[first]) & (found.address < starts[stop])
                parts.append(
                    found.take(np.flatnonzero(is_in & (found.kind == book.kinds.index(kind))))
                )
            found = Located(book.kinds, *map(np.concatenate, zip(*(part[1:] for part in parts))))
            yield range(first, stop), found.take(np.argsort(found.address))

    @functools.cached_property
    def _nearest(self) -> np.ndarray:
        """For each halo of the catalog, the place of the nearest in the scope at or above it."""
        place = np.full(self._source.header.halos + 1, -1, np.int32)  # the last is for -1
        place[self.scope.rows] = np.arange(len(self.scope.rows))
        parent = self._source.store.column("parent_identifier")
        depth = self._source.store.column("depth")
        for level in range(1, depth.max(initial=0) + 1):
            rows = np.flatnonzero((depth == level) & (place[:-1] < 0))
            place[rows] = place[parent[rows]]
        return place

    def _of_members(self, kind: str, found: Located) -> Iterator[Pairs]:
        """The pairs of some members, with their owners and with the halos above those."""
        scope = self.scope
        place = self._nearest[found.owner]
        rows, places = [np.arange(len(place))], [place]
        parent = self._source.store.column("parent_identifier")
        while scope.subhalos and len(rows[-1]):
            above = self._nearest[parent[scope.rows[places[-1]]]]
            rows.append(rows[-1][above >= 0])
            places.append(above[above >= 0])
        row, place = np.concatenate(rows), np.concatenate(places)
        order = np.argsort(row, kind="stable")
        pairs = Pairs(self.reader.pick(kind, found.address[row[order]]), place[order])
        if "roles" in self._source.header.origin:  # a filter's name may have decided them
            pairs.block.role = found.role[row[order]]
        if scope.reach is not None:
            radius = distances(self.offsets(pairs), scope.axis)
            pairs = pairs.take(np.flatnonzero(radius <= scope.reach[pairs.place]))
        yield pairs

    def _of_spheres(self, kind: str, number: int, cut_out: Located) -> Iterator[Pairs]:
        """The pairs of one piece with the spheres, but for the members that are `cut_out`."""
        scope = self.scope
        assert scope.reach is not None
        for pairs in self.in_spheres(kind, number, scope.reach):
            if len(cut_out.address) == 0:
                yield pairs
                continue
            owner = owners_of(pairs.block.addresses, cut_out)
            is_kept = (owner <= scope.rows[pairs.place]) | (owner >= self._stop[pairs.place])
            yield pairs.take(np.flatnonzero(is_kept))

    def tasks(self, kind: str) -> Iterator[Task]:
        """See `Walk`."""
        scope = self.scope
        count = max(len(self.reader.starts(kind)) - 1, 1)
        reach = None if scope.bound else scope.reach
        reachable = set(() if reach is None else self.pieces_near(kind, reach))
        for numbers, found in self._owned(kind):
            if scope.bound:
                for first in range(0, len(found.address), PAIRS):
                    some = found.take(np.arange(first, min(first + PAIRS, len(found.address))))
                    share = len(some.address) / len(found.address) * len(numbers) / count
                    yield functools.partial(self._of_members, kind, some), share
            else:
                for number in sorted(reachable.intersection(numbers)):
                    yield functools.partial(self._of_spheres, kind, number, found), 1 / count


def owners_of(addresses: np.ndarray, found: Located) -> np.ndarray:
    """The halo at each address, or -1. What is `found` is of one type, in order of address."""
    if len(found.address) == 0:
        return np.full(len(addresses), -1)
    place = np.searchsorted(found.address, addresses).clip(0, len(found.address) - 1)
    return np.where(found.address[place] == addresses, found.owner[place], -1)
