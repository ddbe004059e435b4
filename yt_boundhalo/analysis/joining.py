"""Find particles of one snapshot among the members of another's catalog, by ID."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.particles import UNKNOWN, Role
from ..catalog.store import Store
from ..kernels.lookup_table import LookupTable

BLOCK = 1 << 18  # members that are held at once, where they can be taken in turn
MIX = np.int64(-7046029254386353131)  # 2^64 over the golden ratio
MOST_REPEATS = 0.01  # share of dark members with another's ID. Gas may split, and stars inherit


class Keys(NamedTuple):
    """What names some particles."""

    ids: np.ndarray  # int64
    kind: np.ndarray  # see `kinds_of`
    role: np.ndarray
    splits: np.ndarray  # int64: see `Frontend.splits`

    @classmethod
    def none(cls) -> "Keys":
        """The keys of no particles."""
        return cls(*(np.empty(0, dtype) for dtype in (np.int64, np.uint8, np.uint8, np.int64)))

    def names(self) -> np.ndarray:
        """One number for each, which differs between the particles that split from one."""
        return self.ids + self.splits * MIX if self.splits.any() else self.ids

    def take(self, rows: np.ndarray) -> "Keys":
        """The keys in some rows."""
        return Keys(*(column[rows] for column in self))


class CatalogMembers(NamedTuple):
    """Some of a catalog's members."""

    keys: Keys
    halo: np.ndarray
    rank: np.ndarray  # within the halo, most bound first

    @classmethod
    def none(cls) -> "CatalogMembers":
        """No members."""
        return cls(Keys.none(), *np.empty((2, 0), np.int32))

    @classmethod
    def joined(cls, parts: "list[CatalogMembers]") -> "CatalogMembers":
        """Some sets of members, end to end."""
        columns = zip(*((*part.keys, *part[1:]) for part in (cls.none(), *parts)))
        *keys, halo, rank = map(np.concatenate, columns)
        return cls(Keys(*keys), halo, rank)

    def take(self, rows: np.ndarray) -> "CatalogMembers":
        """The members in some rows."""
        return CatalogMembers(self.keys.take(rows), self.halo[rows], self.rank[rows])


def kinds_of(
    origin: dict[str, Any], types: np.ndarray, role: np.ndarray, known: list[str]
) -> np.ndarray:
    """The series that each particle's ID is from, as a place in `known`, which grows to hold it.

    A type is one. If it may hold dark matter, its stars are another: RAMSES numbers both from 1.
    """
    table = np.empty((len(origin["types"]), 2), np.uint8)
    for row, name in zip(table, origin["types"]):
        held = origin.get("roles", {}).get(name, ())
        is_mixed = (Role.DARK in held and len(held) > 1) or (name == "io" and len(held) > 0)
        names = name, f"baryons of {name}" if is_mixed else name
        known += [each for each in dict.fromkeys(names) if each not in known]
        row[:] = [known.index(each) for each in names]
    return table[types, (role != Role.DARK).view(np.uint8)]


def _members_in(store: Store, known: list[str], span: slice) -> CatalogMembers:
    """The members in some rows of a catalog's lists. `known` is as in `kinds_of`."""
    start = store.column("particle_index_start")
    first, stop = np.searchsorted(start, [span.start, span.stop - 1], "right") - [1, 0]
    edges = np.append(np.maximum(start[first:stop], span.start), span.stop)
    halo = np.arange(first, stop, dtype=np.int32).repeat(np.diff(edges))
    role = store.roles(span)
    kind = kinds_of(store.header.origin, store.read("particles/types", span), role, known)
    keys = Keys(store.read("particles/ids", span).view(np.int64), kind, role, store.splits(span))
    rank = np.arange(span.start, span.stop) - start[halo]
    return CatalogMembers(keys, halo, rank.astype(np.int32))


def read_members(store: Store, known: list[str], halos: slice = slice(None)) -> CatalogMembers:
    """The members of some consecutive halos. `known` is as in `kinds_of`."""
    start = store.column("particle_index_start")[halos]
    count = store.column("particle_number")[halos]
    if len(start) == 0:
        return CatalogMembers.none()
    return _members_in(store, known, slice(int(start[0]), int(start[-1] + count[-1])))


def members_in_turn(store: Store, known: list[str]) -> Iterator[CatalogMembers]:
    """All of a catalog's members, `BLOCK` at a time. `known` is as in `kinds_of`."""
    for first in range(0, store.member_count, BLOCK):
        yield _members_in(store, known, slice(first, min(first + BLOCK, store.member_count)))


def scattered(ids: np.ndarray) -> np.ndarray:
    """A number from 0 to 2^32 for each ID. They are evenly spread, whatever the IDs' stride."""
    return (ids * MIX >> 32) & 0xFFFFFFFF


def count_repeats(keys: Keys, known: list[str]) -> np.ndarray:
    """How many dark particles have another's key, and how many there are."""
    may_be_dark = (keys.role == UNKNOWN) & np.isin(known, ["io", "PartType1"])[keys.kind]
    dark = (keys.role == Role.DARK) | may_be_dark
    repeats = 0
    for kind in np.flatnonzero(np.bincount(keys.kind)):
        ids = np.sort(keys.names()[dark & (keys.kind == kind)])
        repeats += int(np.count_nonzero(np.diff(ids) == 0))
    return np.array([repeats, np.count_nonzero(dark)])


def refuse_repeats(name: str, counts: np.ndarray) -> None:
    """Judge a result of `count_repeats`."""
    if counts[0] > MOST_REPEATS * counts[1]:
        raise InputError(
            f"{counts[0] / counts[1]:.0%} of the members of {name} have the ID of another of their "
            "type, so they cannot be followed. If that type holds stars too, find its halos again "
            "with this release. Otherwise its IDs do not last: use the outputs that the simulation "
            "wrote."
        )


def _before_last_split(keys: Keys) -> Keys:
    """The keys that some particles had before they last split. Each must have split."""
    count = (keys.splits >> 32) - 1
    return keys._replace(splits=count << 32 | keys.splits & ((1 << count.clip(0, 32)) - 1))


def _ancestors(later: Keys, earlier: Keys, by_kind: bool) -> np.ndarray:
    """For each later particle, the row of the earlier one that it is, or has split from; or -1."""
    table = LookupTable(earlier.names(), earlier.kind if by_kind else 0)
    found = table.find(later.names(), later.kind if by_kind else 0)
    asking = np.flatnonzero((found < 0) & (later.splits >> 32 > 0))
    later = later.take(asking)
    while len(asking):
        later = _before_last_split(later)
        found[asking] = table.find(later.names(), later.kind if by_kind else 0)
        goes_on = np.flatnonzero((found[asking] < 0) & (later.splits >> 32 > 0))
        asking, later = asking[goes_on], later.take(goes_on)
    return found


def _find(wanted: Keys, held: Keys, held_is_later: bool, by_kind: bool) -> np.ndarray:
    """For each wanted particle the row of a held one that it is, or is related to by splits."""
    if not held_is_later:
        return _ancestors(wanted, held, by_kind)
    found = LookupTable(held.names(), held.kind if by_kind else 0).find(
        wanted.names(), wanted.kind if by_kind else 0
    )
    asking, split = np.flatnonzero(found < 0), np.flatnonzero(held.splits >> 32)[::-1]
    if len(asking) and len(split):
        ancestor = _ancestors(held.take(split), wanted.take(asking), by_kind)
        found[asking[ancestor[ancestor >= 0]]] = split[ancestor >= 0]
    return found


def join(wanted: Keys, held: Keys, held_is_later: bool, into_stars: bool = True) -> np.ndarray:
    """For each wanted particle its row among the held ones, or -1.

    IDs may repeat between kinds, so a particle is sought in its own first. With `into_stars`, the
    earlier side's gas that is left over is then joined to the later side's baryons, which it may
    have turned into. The halves of a particle that has split both find it.
    """
    found = _find(wanted, held, held_is_later, by_kind=True)
    if not into_stars:
        return found
    may_ask, may_answer = (
        side.role != Role.DARK if is_later else side.role == Role.GAS
        for side, is_later in ((wanted, not held_is_later), (held, held_is_later))
    )
    taken = found[found >= 0]
    if not held_is_later:  # the other half of a particle that split may have become a star
        taken = taken[held.splits[taken] == wanted.splits[found >= 0]]
    may_answer[taken] = False
    asking = np.flatnonzero(may_ask & (found < 0))
    rows = np.flatnonzero(may_answer)
    others = _find(wanted.take(asking), held.take(rows), held_is_later, by_kind=False)
    found[asking] = np.append(rows, -1)[others]
    return found


def require_lasting_ids(origins: dict[str, dict[str, Any]]) -> None:
    """Refuse snapshots whose particles cannot be followed. `origins` has each one's by its name.

    A type without IDs is numbered by its rows. That serves only in a format that keeps its
    particles in order, and only while no particle is made or lost.
    """
    for name, origin in origins.items():
        counts = origin.get("ordered_counts")
        unlike = [other for other in origins if origins[other].get("ordered_counts") != counts]
        if not origin.get("nameless") or (counts and not unlike):
            continue
        message = (
            f"The particles of type {origin['nameless'][0]!r} in {name} have no IDs, so they "
            "cannot be followed from one snapshot to the next."
        )
        if counts:
            message += f" Nor can their order serve, as {unlike[0]} has other numbers of particles."
        raise InputError(f"{message} Use outputs that have lasting IDs.")
