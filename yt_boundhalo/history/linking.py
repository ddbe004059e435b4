"""Link the halos of consecutive catalogs, from their members' IDs alone.

A halo's tracers, which are its most bound particles, vote for its descendant. Each catalog's
members are read a block at a time, and compared with the tracers of the halos that still seek a
descendant. So the memory grows with the number of halos, and not of particles.
"""

from typing import NamedTuple

import numpy as np

from ..analysis.joining import (
    BLOCK,
    CatalogMembers,
    Keys,
    count_repeats,
    join,
    members_in_turn,
    refuse_repeats,
    require_lasting_ids,
    scattered,
)
from ..analysis.vouching import checked_hosts, vouch_for_ids
from ..base.particles import Role
from ..catalog.store import Store
from ..kernels.lookup_table import LookupTable
from ..kernels.sorting import first_of_each, offsets_of
from ..method.tracers import (
    LEAST_VOTE,
    TRACERS,
    choose_tracers,
    tracer_weight,
)

LONGEST_GAP = 2  # the most snapshots in a row in which a halo may be lost, and still be linked
# A halo's inner part is this share of its members, most bound first, but at least INNER_LEAST.
# A branch whose tracers end up there has MERGED. If they end up further out, it was DISRUPTED.
INNER_SHARE, INNER_LEAST = 0.05, 5 * TRACERS
SURVIVES, MERGED, DISRUPTED, LOST = range(4)  # the values of `Links.ending`, and of "fate"


class Links(NamedTuple):
    """The links between nodes. Nodes number the halos of all catalogs, earliest catalog first."""

    offsets: np.ndarray  # (catalogs + 1,): each catalog's first node, then the number of nodes
    descendant: np.ndarray  # for each node, the node that it becomes or merges into; or -1
    progenitor: np.ndarray  # for each node, its main progenitor; or -1
    ending: np.ndarray  # for each node, SURVIVES, or how its branch ends there


class _Tracers(NamedTuple):
    """The tracers of some nodes, with a row for each tracer."""

    keys: Keys
    node: np.ndarray  # the node that it traces
    weight: np.ndarray  # its vote. The weights of one node add up to 1

    def plus(self, other: "_Tracers", rows: np.ndarray) -> "_Tracers":
        """These tracers, followed by some `rows` of the `other`."""
        mine = (*self.keys, *self[1:])
        theirs = (*other.keys, *other[1:])
        *keys, node, weight = (np.concatenate([a, b[rows]]) for a, b in zip(mine, theirs))
        return _Tracers(Keys(*keys), node, weight)


class _Votes(NamedTuple):
    """Where the tracers went: a row for each node that has enough tracers in one later halo."""

    node: np.ndarray
    halo: np.ndarray  # the row of the later halo that holds the most of the tracers' weight
    depth: np.ndarray  # the tracers' mean rank in that halo's order of binding


def _among_tracers(members: CatalogMembers) -> tuple[CatalogMembers, np.ndarray]:
    """The tracers among some members, and each tracer's place from 0 among its halo's tracers."""
    inner = members.take(np.flatnonzero(members.rank < INNER_LEAST))
    chosen, place = choose_tracers(inner.halo, inner.rank, inner.keys.role == Role.GAS)
    return inner.take(chosen), place


def _tracers(candidates: CatalogMembers, first: int) -> _Tracers:
    """The tracers of a catalog's halos. `first` is the node of its first halo."""
    members, place = _among_tracers(candidates)
    weight = tracer_weight(place)
    weight /= np.bincount(members.halo, weight)[members.halo]
    return _Tracers(members.keys, members.halo + np.int64(first), weight)


class _Sifted(NamedTuple):
    """The few members of a catalog that linking needs."""

    sought: CatalogMembers  # the members that have the ID of an earlier tracer
    candidates: CatalogMembers  # the members that may be tracers of this catalog's halos
    sample: CatalogMembers  # about `BLOCK` members, chosen by ID so that repeats stay together


def _sift(store: Store, known: list[str], sought_ids: np.ndarray) -> _Sifted:
    """Read a catalog's members a block at a time, and keep the few that linking needs."""
    table = LookupTable(sought_ids)
    share = min(BLOCK / max(store.member_count, 1), 1.0)
    parts: tuple[list[CatalogMembers], ...] = ([], [], [])
    with store.opened():
        for block in members_in_turn(store, known):
            parts[0].append(block.take(np.flatnonzero(table.find(block.keys.ids) >= 0)))
            parts[1].append(_among_tracers(block)[0])
            sampled = np.flatnonzero(scattered(block.keys.ids) < share * 2**32)
            # The limit keeps the sample small even if all the members have the same ID.
            parts[2].append(block.take(sampled[: int(2 * share * BLOCK) + 1]))
    return _Sifted(*map(CatalogMembers.joined, parts))


def _vote(tracers: _Tracers, members: CatalogMembers) -> _Votes:
    """Find the later halo that each node's tracers are in, given a later catalog's `members`."""
    row = join(tracers.keys, members.keys, held_is_later=True)
    found = np.flatnonzero(row >= 0)
    halos = int(members.halo.max(initial=0)) + 1
    row = row[found]
    pairs, pair = np.unique(tracers.node[found] * halos + members.halo[row], return_inverse=True)
    share = np.bincount(pair, tracers.weight[found])
    depth = np.bincount(pair, tracers.weight[found] * members.rank[row]) / share
    best = first_of_each(pairs // halos, -share)
    best = best[share[best] >= LEAST_VOTE]
    return _Votes(pairs[best] // halos, pairs[best] % halos, depth[best])


def _check_ids(earlier: Store, later: Store, votes: _Votes, first: int) -> None:
    """Refuse two catalogs if the same IDs are not the same particles in both.

    Catalogs need not have positions, so tracers count as together if they lie deep in one halo's
    order of binding. `first` is the node of the earlier catalog's first halo.
    """
    size = later.read("particle_number")
    if len(size):
        is_deep = votes.depth < np.maximum(0.25 * size[votes.halo], INNER_LEAST)
        is_together = np.isin(checked_hosts(earlier) + first, votes.node[is_deep])
        vouch_for_ids(is_together, earlier.path, later.path)


def _same_tracks(earlier: Store, later: Store) -> np.ndarray | None:
    """For each later halo, the row of the earlier halo on the same track, or -1.

    Returns None if the later catalog was not tracked from the earlier catalog.
    """
    if earlier.identity() not in later.header.ancestors:
        return None
    return LookupTable(earlier.read("track_identifier")).find(later.read("track_identifier"))


def _bequeath(links: Links, votes: _Votes, store: Store, first: int, mass: np.ndarray) -> None:
    """Record which halo each ended branch merged into.

    Parameters
    ----------
    links
        Changed in place. A node that already has a descendant keeps it.
    votes
        For each earlier node, the halo of `store` that holds most of its tracers.
    first
        The node of the first halo of `store`.
    mass
        The mass of every node, followed by infinity for the node -1.
    """
    ended = (links.ending[votes.node] == LOST) & (links.descendant[votes.node] < 0)
    node, halo, depth = (column[ended] for column in votes)
    size = store.read("particle_number")
    parent = store.read("parent_identifier")
    is_inner = depth < np.maximum(INNER_SHARE * size[halo], INNER_LEAST)
    # ytree takes the heaviest progenitor for the main progenitor. So a node that outweighs a
    # subhalo's main progenitor merges into that subhalo's parent, which has most of its mass.
    while (up := (mass[node] > mass[links.progenitor[halo + first]]) & (parent[halo] >= 0)).any():
        halo[up] = parent[halo[up]]
    links.descendant[node] = halo + first
    links.ending[node] = np.where(is_inner, MERGED, DISRUPTED)


def link(paths: list[str]) -> Links:
    """Find each halo's descendant and main progenitor, given catalogs' paths in order of time."""
    masses = [Store(path).read("particle_mass") for path in paths]
    offsets = offsets_of(np.array([len(column) for column in masses]))
    mass = np.concatenate([*masses, [np.inf]])
    count = int(offsets[-1])
    links = Links(offsets, np.full(count, -1), np.full(count, -1), np.full(count, LOST, np.int8))
    links.ending[offsets[-2] :] = SURVIVES
    known = list[str]()
    earlier = None
    seeking = _Tracers(Keys.none(), np.empty(0, np.int64), np.empty(0))

    def adopt(node: np.ndarray, heir: np.ndarray) -> None:
        """Make each `node` the main progenitor of the later node in `heir`."""
        links.descendant[node] = heir
        links.progenitor[heir] = node
        links.ending[node] = SURVIVES

    for k, store in enumerate(map(Store, paths)):
        if earlier is not None:
            require_lasting_ids({each.path: each.header.origin for each in (earlier, store)})
        members = _sift(store, known, seeking.keys.ids)
        first = int(offsets[k])
        if len(paths) > 1:
            refuse_repeats(store.path, count_repeats(members.sample.keys, known))
        votes = _vote(seeking, members.sought)
        if earlier is not None and (row := _same_tracks(earlier, store)) is not None:
            adopt(row[row >= 0] + offsets[k - 1], np.flatnonzero(row >= 0) + first)
        elif earlier is not None:
            _check_ids(earlier, store, votes, int(offsets[k - 1]))

        # A halo without a main progenitor takes the heaviest node that votes for it. A node from
        # before a gap counts with half its mass.
        free = (links.ending[votes.node] != SURVIVES) & (links.progenitor[votes.halo + first] < 0)
        node = votes.node[free]
        halo = votes.halo[free]
        best = first_of_each(halo, -mass[node] * np.where(node >= offsets[k - 1], 1.0, 0.5))
        adopt(node[best], halo[best] + first)
        _bequeath(links, votes, store, first, mass)

        # The tracers of a halo that nothing continues are sought in the next catalogs too.
        recent = seeking.node >= offsets[max(k - LONGEST_GAP, 0)]
        waiting = np.flatnonzero(recent & (links.ending[seeking.node] != SURVIVES))
        seeking = _tracers(members.candidates, first).plus(seeking, waiting)
        earlier = store
    return links
