"""Where a catalog's members are in its snapshot: their types on disk, and their addresses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.particles import Role
from ..catalog.store import Store
from ..kernels.sorting import concatenated_ranges
from ..snapshot.blocks import RAW_BITS

BATCH = 1 << 20  # members that are read from a catalog at a time, which bounds the memory
Run = tuple[int, int]  # consecutive halos: the first halo's row, and the row after the last halo


class RepeatedIdsError(InputError):
    """A member cannot be told from another particle that has its ID."""


class Located(NamedTuple):
    """Some particles and cells of a snapshot, each with a halo."""

    kinds: list[str]  # types on disk, and the frontend's `cell_kind`
    kind: np.ndarray  # uint8: a place in `kinds`
    address: np.ndarray  # int64: within the type on disk
    owner: np.ndarray  # int32: the row of the halo, unless the maker says otherwise
    role: np.ndarray  # uint8: a `Role`, or `UNKNOWN`

    def take(self, rows: np.ndarray) -> "Located":
        """The particles and cells in some rows."""
        return Located(self.kinds, *(column[rows] for column in self[1:]))

    def rows_of(self, kind: str) -> np.ndarray:
        """The rows of one type on disk, in order of address."""
        if kind not in self.kinds:
            return np.empty(0, np.int64)
        rows = np.flatnonzero(self.kind == self.kinds.index(kind))
        return rows[np.argsort(self.address[rows])]


def merged(first: np.ndarray, stop: np.ndarray) -> list[Run]:
    """The fewest rising runs that cover the same halos as some given runs.

    Parameters
    ----------
    first, stop
        (n,): each given run's first row, and the row after its last. Runs may overlap, and be in
        any order.
    """
    order = np.argsort(first, kind="stable")
    first, stop = first[order], np.maximum.accumulate(stop[order])
    is_new = np.append(True, first[1:] > stop[:-1])[: len(first)]
    return list(zip(first[is_new].tolist(), stop[np.roll(is_new, -1)].tolist()))


class Lists(NamedTuple):
    """Where the members of some halos are in a catalog's list of particles, or in that of cells."""

    spans: list[slice]  # the rows to read. To keep the reads few, they may hold other members too
    rows: np.ndarray | slice  # where the wanted members are, in the spans joined end to end
    owner: np.ndarray  # the row of each wanted member's halo

    @classmethod
    def of(cls, store: Store, runs: list[Run], of_cells: bool) -> "Lists":
        """Find where the members of some halos are listed.

        Parameters
        ----------
        runs
            Runs of consecutive halos, rising. There must be at least one.
        of_cells
            True for the list of cells, and False for the list of particles.
        """
        names = (
            ("cells/start", "cells/number")
            if of_cells
            else ("particle_index_start", "particle_number")
        )
        start, number = map(store.column, names)
        first, stop = np.array(runs).T
        halos = concatenated_ranges(first, stop - first).astype(np.int32)
        low, high = start[first], start[stop - 1] + number[stop - 1]
        is_new = np.append(True, low[1:] > high[:-1] + (1 << 14))  # a short gap is read too
        begin, end = low[is_new], high[np.roll(is_new, -1)]
        skipped = (begin - np.append(0, np.cumsum(end - begin)[:-1]))[np.cumsum(is_new) - 1]
        rows = slice(None) if is_new.all() else concatenated_ranges(low - skipped, high - low)
        return cls(list(map(slice, begin, end)), rows, halos.repeat(number[halos]))

    def read(self, store: Store, name: str) -> np.ndarray:
        """The wanted members' values in the dataset of some `name`, such as "particles/ids"."""
        return store.read(name, self.spans)[self.rows]


def in_batches(store: Store, runs: list[Run]) -> Iterator[list[Run]]:
    """Cut some rising runs of halos into batches of about `BATCH` members. No halo is split."""
    if not runs:
        return
    first, stop = np.array(runs).T
    halos = concatenated_ranges(first, stop - first)
    size = store.column("particle_number")[halos]
    size = size + store.column("cells/number")[halos] if store.has_cells else size
    for some in np.split(halos, 1 + np.flatnonzero(np.diff(np.cumsum(size) // BATCH))):
        yield merged(some, some + 1)


class AddressBook:
    """The addresses of a catalog's members in its snapshot.

    Parameters
    ----------
    on_disk
        For each of the catalog's types, the types on disk behind it. A filter may have several.
    cell_kind
        The name that stands for the snapshot's cells.
    found
        The address of every member particle, if the catalog's own addresses are lacking or wrong.
        It is -1 for a particle that cannot be told from another.

    Attributes
    ----------
    kinds : list of str
        The types on disk in alphabetical order, followed by `cell_kind`.
    """

    def __init__(
        self,
        store: Store,
        on_disk: list[list[str]],
        cell_kind: str,
        found: np.ndarray | None = None,
    ) -> None:
        self._store = store
        self._found = found
        self.kinds = [*sorted({kind for kinds in on_disk for kind in kinds}), cell_kind]
        self._kind = np.zeros((len(on_disk), max(map(len, on_disk), default=0)), np.uint8)
        for row, kinds in zip(self._kind, on_disk):
            row[: len(kinds)] = list(map(self.kinds.index, kinds))

    def _particles(self, runs: list[Run]) -> Located:
        store = self._store
        lists = Lists.of(store, runs, of_cells=False)
        types = lists.read(store, "particles/types")
        if self._found is None:
            address = lists.read(store, "particles/addresses").astype(np.int64)
        else:
            address = np.concatenate([self._found[span] for span in lists.spans])[lists.rows]
            if (address < 0).any():
                raise RepeatedIdsError(
                    f"IDs repeat within {store.header.types[types[address.argmin()]]!r}, and "
                    f"{store.path} has no other way to tell those particles apart in this "
                    "snapshot. Run the finder on it again."
                )
        if self._kind.shape[1] > 1:
            kind, address = self._kind[types, address >> RAW_BITS], address % (1 << RAW_BITS)
        else:
            kind = self._kind[:, 0].take(types)
        return Located(self.kinds, kind, address, lists.owner, store.roles(lists.spans)[lists.rows])

    def _cells(self, runs: list[Run]) -> Located:
        lists = Lists.of(self._store, runs, of_cells=True)
        address = lists.read(self._store, "cells/addresses").astype(np.int64)
        kind, role = (np.full(len(address), k, np.uint8) for k in (len(self.kinds) - 1, Role.CELL))
        return Located(self.kinds, kind, address, lists.owner, role)

    def locate(self, runs: list[Run]) -> Located:
        """The members of some rising runs of halos: the particles in order, and then the cells."""
        with self._store.opened():
            particles = self._particles(runs)
            if not self._store.has_cells:
                return particles
            both = zip(particles[1:], self._cells(runs)[1:])
        return Located(self.kinds, *map(np.concatenate, both))

    def in_turn(self, runs: list[Run]) -> Iterator[Located]:
        """The members of some rising runs of halos, a batch at a time."""
        return map(self.locate, in_batches(self._store, runs))
