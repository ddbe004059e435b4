"""Link the halos of consecutive catalogs, from their members' IDs alone.

A halo's most bound particles vote for its descendant. Each catalog's members are streamed past the
tracers of the halos that still seek one, so the memory follows the number of halos.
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

LONGEST_GAP = 2  # snapshots for which a halo may be lost
# Shares of a halo's members, most bound first, that make its inner part: INNER_LEAST or more.
INNER_SHARE, INNER_LEAST = 0.05, 5 * TRACERS
SURVIVES, MERGED, DISRUPTED, LOST = range(4)


class Links(NamedTuple):
    """For each node. Nodes are the halos of all catalogs, in order; -1 is none."""

    offsets: np.ndarray  # of each catalog's nodes
    descendant: np.ndarray
    progenitor: np.ndarray  # the main one
    ending: np.ndarray  # SURVIVES, or why it is nobody's main progenitor


class _Tracers(NamedTuple):
    keys: Keys
    node: np.ndarray
    weight: np.ndarray  # adds up to 1 for a node

    def plus(self, other: "_Tracers", rows: np.ndarray) -> "_Tracers":
        """These tracers, followed by some `rows` of the `other`."""
        mine = (*self.keys, *self[1:])
        theirs = (*other.keys, *other[1:])
        *keys, node, weight = (np.concatenate([a, b[rows]]) for a, b in zip(mine, theirs))
        return _Tracers(Keys(*keys), node, weight)


class _Votes(NamedTuple):
    """For each node that has enough tracers in one halo."""

    node: np.ndarray
    halo: np.ndarray
    depth: np.ndarray  # the tracers' mean rank there


def _among_tracers(members: CatalogMembers) -> tuple[CatalogMembers, np.ndarray]:
    """The tracers among some members, and each one's place from 0 in its halo."""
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

    sought: CatalogMembers  # those with the ID of an earlier tracer
    candidates: CatalogMembers  # those that may be its own tracers
    sample: CatalogMembers  # about a block of them, chosen by ID so that any repeats stay together


def _sift(store: Store, known: list[str], sought_ids: np.ndarray) -> _Sifted:
    """Read a catalog's members a block at a time."""
    table = LookupTable(sought_ids)
    share = min(BLOCK / max(store.member_count, 1), 1.0)
    parts: tuple[list[CatalogMembers], ...] = ([], [], [])
    with store.opened():
        for block in members_in_turn(store, known):
            parts[0].append(block.take(np.flatnonzero(table.find(block.keys.ids) >= 0)))
            parts[1].append(_among_tracers(block)[0])
            sampled = np.flatnonzero(scattered(block.keys.ids) < share * 2**32)
            parts[2].append(block.take(sampled[: int(2 * share * BLOCK) + 1]))  # one ID for all?
    return _Sifted(*map(CatalogMembers.joined, parts))


def _vote(tracers: _Tracers, members: CatalogMembers) -> _Votes:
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
    """Vouch for the IDs. Catalogs have no positions, so depth in a halo stands for nearness."""
    size = later.read("particle_number")
    if len(size):
        is_deep = votes.depth < np.maximum(0.25 * size[votes.halo], INNER_LEAST)
        is_together = np.isin(checked_hosts(earlier) + first, votes.node[is_deep])
        vouch_for_ids(is_together, earlier.path, later.path)


def _same_tracks(earlier: Store, later: Store) -> np.ndarray | None:
    """Each later halo's row in the earlier catalog or -1, if one was tracked from the other."""
    if earlier.identity() not in later.header.ancestors:
        return None
    return LookupTable(earlier.read("track_identifier")).find(later.read("track_identifier"))


def _bequeath(links: Links, votes: _Votes, store: Store, first: int, mass: np.ndarray) -> None:
    """Give the nodes that nothing continues a descendant, unless an earlier catalog gave one."""
    ended = (links.ending[votes.node] == LOST) & (links.descendant[votes.node] < 0)
    node, halo, depth = (column[ended] for column in votes)
    size = store.read("particle_number")
    parent = store.read("parent_identifier")
    is_inner = depth < np.maximum(INNER_SHARE * size[halo], INNER_LEAST)
    # ytree takes the heaviest progenitor for the main one. The bulk of a heavier one is the host's.
    while (up := (mass[node] > mass[links.progenitor[halo + first]]) & (parent[halo] >= 0)).any():
        halo[up] = parent[halo[up]]
    links.descendant[node] = halo + first
    links.ending[node] = np.where(is_inner, MERGED, DISRUPTED)


def link(paths: list[str]) -> Links:
    """Link catalogs that are in order of time."""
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

        # A newcomer continues the heaviest that seeks it. One that was lost counts for half.
        free = (links.ending[votes.node] != SURVIVES) & (links.progenitor[votes.halo + first] < 0)
        node = votes.node[free]
        halo = votes.halo[free]
        best = first_of_each(halo, -mass[node] * np.where(node >= offsets[k - 1], 1.0, 0.5))
        adopt(node[best], halo[best] + first)
        _bequeath(links, votes, store, first, mass)

        recent = seeking.node >= offsets[max(k - LONGEST_GAP, 0)]
        waiting = np.flatnonzero(recent & (links.ending[seeking.node] != SURVIVES))
        seeking = _tracers(members.candidates, first).plus(seeking, waiting)
        earlier = store
    return links
