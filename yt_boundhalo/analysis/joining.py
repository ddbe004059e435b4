"""Find particles of one snapshot among the members of another snapshot's catalog, by ID."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.particles import UNKNOWN, Role
from ..catalog.store import Store
from ..kernels.lookup_table import LookupTable

DARK, GAS = int(Role.DARK), int(Role.GAS)  # numpy would widen a column to compare it with an enum
BLOCK = 1 << 18  # members that `members_in_turn` reads at once, which bounds the memory
MIX = np.int64(-7046029254386353131)  # 2^64 over the golden ratio, which spreads IDs evenly
# The largest share of dark members that may have another's ID. Baryons are not counted, since gas
# may split, and a star may inherit the ID of its gas.
MOST_REPEATS = 0.01


class Keys(NamedTuple):
    """What identifies each of some particles from one snapshot to the next."""

    ids: np.ndarray  # int64
    kind: np.ndarray  # uint8: the set of IDs that the particle is numbered in; see `kinds_of`
    role: np.ndarray  # uint8: a `Role`, or `UNKNOWN`
    splits: np.ndarray  # int64: see `Frontend.splits`

    @classmethod
    def none(cls) -> "Keys":
        """The keys of no particles."""
        return cls(*(np.empty(0, dtype) for dtype in (np.int64, np.uint8, np.uint8, np.int64)))

    def names(self) -> np.ndarray:
        """One number for each particle. Unlike the ID, it tells apart the halves of a split."""
        return self.ids + self.splits * MIX if self.splits.any() else self.ids

    def take(self, rows: np.ndarray) -> "Keys":
        """The keys in some rows."""
        return Keys(*(column[rows] for column in self))


class CatalogMembers(NamedTuple):
    """Some of a catalog's members."""

    keys: Keys
    halo: np.ndarray  # the row of the halo that owns the member
    rank: np.ndarray  # the member's place from 0 in its halo, most bound first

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
    """The *kind* of each particle: the set of particles within which its ID should be unique.

    Each type is a kind. If a type mixes dark matter with baryons, the baryons are a second kind,
    since RAMSES numbers both dark matter and stars from 1.

    Parameters
    ----------
    origin
        A catalog's record of its snapshot. Its "types" and "roles" are used.
    types
        (n,): each particle's type, as a place in ``origin["types"]``.
    role
        (n,): each particle's `Role`.
    known
        The names of the kinds that have been met. New names are appended in place. Keys can be
        compared only if they were made with the same list.

    Returns
    -------
    (n,) uint8 array
        Places in `known`.
    """
    table = np.empty((len(origin["types"]), 2), np.uint8)
    for row, name in zip(table, origin["types"]):
        held = origin.get("roles", {}).get(name, ())
        is_mixed = (Role.DARK in held and len(held) > 1) or (name == "io" and len(held) > 0)
        names = name, f"baryons of {name}" if is_mixed else name
        known += [each for each in dict.fromkeys(names) if each not in known]
        row[:] = [known.index(each) for each in names]
    return table[types, (role != DARK).view(np.uint8)]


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
    """The member particles of some consecutive halos, in the catalog's order.

    Parameters
    ----------
    known
        The names of the kinds, which may grow in place; see `kinds_of`.
    halos
        The halos' rows.
    """
    start = store.column("particle_index_start")[halos]
    count = store.column("particle_number")[halos]
    if len(start) == 0:
        return CatalogMembers.none()
    return _members_in(store, known, slice(int(start[0]), int(start[-1] + count[-1])))


def members_in_turn(store: Store, known: list[str]) -> Iterator[CatalogMembers]:
    """All of a catalog's member particles, `BLOCK` at a time.

    Parameters
    ----------
    known
        The names of the kinds, which may grow in place; see `kinds_of`.
    """
    for first in range(0, store.member_count, BLOCK):
        yield _members_in(store, known, slice(first, min(first + BLOCK, store.member_count)))


def scattered(ids: np.ndarray) -> np.ndarray:
    """A number from 0 to 2^32 for each ID. They are evenly spread, whatever the IDs' stride."""
    return (ids * MIX >> 32) & 0xFFFFFFFF


def count_repeats(keys: Keys, known: list[str]) -> np.ndarray:
    """Count the dark particles that cannot be told from another by their keys.

    Parameters
    ----------
    known
        The names of the kinds that the keys were made with; see `kinds_of`.

    Returns
    -------
    (2,) array
        The number of repeats, and the number of dark particles.
    """
    may_be_dark = (keys.role == UNKNOWN) & np.isin(known, ["io", "PartType1"])[keys.kind]
    dark = (keys.role == DARK) | may_be_dark
    repeats = 0
    for kind in np.flatnonzero(np.bincount(keys.kind)):
        ids = np.sort(keys.names()[dark & (keys.kind == kind)])
        repeats += int(np.count_nonzero(np.diff(ids) == 0))
    return np.array([repeats, np.count_nonzero(dark)])


def refuse_repeats(name: str, counts: np.ndarray) -> None:
    """Raise an `InputError` if too many dark members have another's ID to be followed.

    Parameters
    ----------
    name
        What the error calls the catalog.
    counts
        A result of `count_repeats`.
    """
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
    """For each later particle, the row of the earlier particle that it is or split from; or -1.

    If `by_kind`, the two particles must be of the same kind.
    """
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
    """For each wanted particle, its row among the held particles, allowing for splits; or -1."""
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
    """For each wanted particle, its row among the held particles of another snapshot, or -1.

    IDs may repeat between kinds, so a particle is first sought within its own kind. If a particle
    has split, both later halves find the earlier particle, and the earlier particle finds one half.

    Parameters
    ----------
    wanted, held
        Keys that were made with the same list of kinds; see `kinds_of`.
    held_is_later
        Whether the held particles are of the later snapshot.
    into_stars
        Whether earlier gas that is left over is then joined to later baryons of any kind, since it
        may have turned into a star or a black hole.
    """
    found = _find(wanted, held, held_is_later, by_kind=True)
    if not into_stars:
        return found
    may_ask, may_answer = (
        side.role != DARK if is_later else side.role == GAS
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
    """Raise an `InputError` if particles cannot be followed between some snapshots.

    A type without IDs is numbered by its rows. That serves only in a format that keeps its
    particles in order, and only while no particle is made or lost.

    Parameters
    ----------
    origins
        For each snapshot's name, its `Header.origin` or its `Frontend.id_facts`.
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
