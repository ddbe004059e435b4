"""Pair halos with the matter that counts for them in their catalog's own snapshot.

That matter is either a halo's members, or everything within a sphere about its centre.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.log import warn
from ..base.particles import Role
from ..yt_bridge.pieces import CELLS, Field
from .members import Located, merged
from .source import Source
from .walks import PAIRS, Pairs, Task, Walk, distances

# To bound the memory, members are sorted by address in rounds of about ROUND members. Each round
# reads the catalog's list once, so a huge catalog gets larger rounds and not more than MOST_ROUNDS.
ROUND, MOST_ROUNDS = 1 << 22, 16


class Scope(NamedTuple):
    """Which particles and cells count for each of some halos."""

    rows: np.ndarray  # the halos' rows in the catalog, rising
    reach: np.ndarray | None = None  # radii in code units. None sets no limit; NaN holds nothing
    bound: bool = True  # whether only members count. If not, all matter within `reach` counts
    subhalos: bool = True  # whether the members of a halo's subhalos count
    axis: int | None = None  # 0, 1 or 2: members' radii are measured in projection along it


class Pairing(Walk):
    """A walk through a catalog's own snapshot, for the halos and the matter of a `Scope`."""

    def __init__(self, source: Source, scope: Scope) -> None:
        store = source.store
        source.book  # noqa: B018  (which checks that the snapshot is the catalog's)
        super().__init__(source.snapshot, store.vector("particle_position", scope.rows))
        self.scope = scope
        self._source = source
        if len(scope.rows) > 1:  # the search for many spheres would count a particle twice
            self.refuse_wide_spheres()
        # For each halo, the row after its last subhalo.
        self._stop = scope.rows + 1 + store.column("subhalo_count")[scope.rows]

    def refuse_wide_spheres(self) -> None:
        """Refuse a sphere that would meet itself across the faces of a periodic box."""
        scope = self.scope
        widest = 0.0 if scope.bound or scope.reach is None else np.nanmax(scope.reach, initial=0)
        if (2 * widest > self.period[self.period > 0]).any():
            raise InputError("A sphere would reach over half the box. Give it a smaller radius.")

    def kinds(self, roles: list[Role] | None = None) -> list[str]:
        """The types on disk, and the cells, that may hold what counts. See `Walk.kinds`."""
        snapshot = self._source.snapshot
        if not self.scope.bound:
            return snapshot.holding(roles)
        *particles, cells = self._source.book.kinds
        has_cells = self._source.store.has_cells and (roles is None or Role.CELL in roles)
        raws = snapshot.frontend.raw_types()
        return [kind for kind in particles if kind in raws] + [cells] * has_cells

    def among(self, kinds: list[str], field: Field | None = None) -> list[str]:
        """The `kinds` that may hold what counts. See `Walk.among`.

        A sphere also holds types that are not matter, such as a code's tracer particles. The user
        is told if the catalog does not list its cells, or has no members with the `field`.
        """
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
        """The addresses of all that counts of one type. Without radii, only the catalog is read.

        A sphere that holds no cell's centre gets the cell of `_cell_at_centre`.
        """
        scope = self.scope
        if scope.reach is None and self.among([kind]):
            return self._members.address[self._members.rows_of(kind)]
        found = super().addresses(kind)
        is_plain_sphere = scope.reach is not None and not scope.bound and scope.subhalos
        if len(found) == 0 and kind == CELLS and is_plain_sphere and self.among([kind]):
            return self._cell_at_centre()
        return found

    def _cell_at_centre(self) -> np.ndarray:
        """The address of the cell in which one halo's centre lies.

        A sphere of yt's has that cell even if it is too small to hold any cell's centre.
        """
        assert self.scope.reach is not None
        near = self.pieces_near(CELLS, self.scope.reach)
        # At a face of the box, a piece counts as near only by the centres of its cells.
        for number in itertools.chain(near, range(len(self.reader.starts(CELLS)) - 1)):
            if len(block := self.reader.piece(CELLS, number)):
                offset = self.offsets(Pairs(block, np.zeros(1, np.int64)))
                is_around = np.abs(offset).max(axis=1) <= block.side / 2
                if is_around.any():
                    return block.addresses[is_around][:1]
        return np.empty(0, np.int64)

    @functools.cached_property
    def _members(self) -> Located:
        """The members of all the scope's halos, each listed once."""
        rows = self.scope.rows
        return self._source.book.locate(
            merged(rows, self._stop if self.scope.subhalos else rows + 1)
        )

    def _owned(self, kind: str) -> Iterator[tuple[range, Located]]:
        """For each round, a run of a type's pieces, and the members in them in order of address.

        For a bound scope these are the members that count. For spheres they are the members of any
        subhalos that are to be left out.
        """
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
        """For each halo of the catalog, the place in the scope of the nearest halo at or above it.

        That is the halo itself if it is in the scope, or else its parent, and so on. It is -1 if
        none of them is in the scope.
        """
        place = np.full(self._source.header.halos + 1, -1, np.int32)  # one extra for the row -1
        place[self.scope.rows] = np.arange(len(self.scope.rows))
        parent = self._source.store.column("parent_identifier")
        depth = self._source.store.column("depth")
        for level in range(1, depth.max(initial=0) + 1):
            rows = np.flatnonzero((depth == level) & (place[:-1] < 0))
            place[rows] = place[parent[rows]]
        return place

    def _of_members(self, kind: str, found: Located) -> Iterator[Pairs]:
        """Pair some members with their owners, and with the halos that those are subhalos of."""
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
        if "roles" in self._source.header.origin:  # the run's roles may come from a filter
            pairs.block.role = found.role[row[order]]
        if scope.reach is not None:
            radius = distances(self.offsets(pairs), scope.axis)
            pairs = pairs.take(np.flatnonzero(radius <= scope.reach[pairs.place]))
        yield pairs

    def _of_spheres(self, kind: str, number: int, cut_out: Located) -> Iterator[Pairs]:
        """Pair the piece of some `number` with the spheres.

        A member in `cut_out` does not count for the halos that its owner is a subhalo of.
        """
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
        """The work for one type on disk, or for the cells. See `Walk.tasks`."""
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
    """The row of the halo that owns each address, or -1.

    Parameters
    ----------
    addresses
        (n,): of one type on disk, in any order.
    found
        Members of that type, in order of address.
    """
    if len(found.address) == 0:
        return np.full(len(addresses), -1)
    place = np.searchsorted(found.address, addresses).clip(0, len(found.address) - 1)
    return np.where(found.address[place] == addresses, found.owner[place], -1)
