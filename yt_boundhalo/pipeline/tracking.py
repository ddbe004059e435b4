"""Carry the halos of one snapshot's catalog into the next snapshot."""

from typing import Any, NamedTuple

import numpy as np

from ..analysis.joining import (
    CatalogMembers,
    Keys,
    count_repeats,
    join,
    kinds_of,
    read_members,
    refuse_repeats,
    require_lasting_ids,
    scattered,
)
from ..analysis.vouching import checked_hosts, stay_together, vouch_for_ids
from ..base.particles import Particles, Role, take
from ..catalog.store import Store
from ..kernels.sorting import first_of_each, runs_of
from ..kernels.team import Team
from ..method.state.past import Memory
from ..method.tracers import TRACERS
from ..parallel.post import AllToAll, fetch, places, starts
from ..parallel.world import World
from ..snapshot.resolve import Snapshot


def _distinct(halo: np.ndarray) -> np.ndarray:
    """The distinct values of `halo`, rising and without -1.

    Consecutive particles mostly share a halo, so runs of one value are cut short before the sort.
    """
    changes = halo[runs_of(halo)[0]]
    return np.unique(changes[changes >= 0])


class Earlier(NamedTuple):
    """The earlier halos that had any of this rank's particles."""

    row: np.ndarray  # each halo's row in the earlier catalog, rising
    mass: np.ndarray  # its bound mass with its subhalos, in Msun
    number: np.ndarray  # how many particles of its own it had
    track: np.ndarray  # its "track_identifier"

    def memory(self, particles: Particles, rows: np.ndarray) -> tuple[Memory, np.ndarray]:
        """Tell a batch which earlier halo each of its particles belonged to.

        Parameters
        ----------
        particles
            This rank's particles, with the columns that `recall` gave them.
        rows
            The rows in `particles` of the batch's particles.

        Returns
        -------
        memory
            Its halos are only the earlier halos that had any of these particles, numbered from 0.
        tracks
            The track of each halo of that `memory`.
        """
        halo, rank = (
            Team().take(particles.extra[name], rows) for name in ("earlier_halo", "earlier_rank")
        )
        present = _distinct(halo)
        mine = np.searchsorted(self.row, present)
        first, length = runs_of(halo)
        local = np.searchsorted(present, halo[first], "right").astype(np.int32) - 1
        local = local.repeat(length)
        return Memory(local, rank, self.mass[mine], self.number[mine]), self.track[mine]


def _share(store: Store, world: World) -> np.ndarray:
    """Offsets that cut a catalog's halos into a run for each rank, to share out the members."""
    start = store.read("particle_index_start") if world.is_root else np.empty(0)
    wanted = np.arange(world.size) * store.member_count // world.size
    return world.everyone(np.append(np.searchsorted(start, wanted), len(start)))[0]


def _post_by_id(ids: np.ndarray, world: World) -> AllToAll:
    """Route rows to ranks by their particle's ID, so that equal IDs meet on one rank."""
    return AllToAll(scattered(ids) % world.size, world)


def _keys_at(
    particles: Particles, rows: np.ndarray, origin: dict[str, Any], known: list[str]
) -> Keys:
    """The keys of the particles in some `rows`. `origin` and `known` are as in `kinds_of`."""
    ids, types, role = (
        np.asarray(take(c, rows, Team().take))
        for c in (particles.ids, particles.type, particles.role)
    )
    splits = particles.extra["splits"][rows] if "splits" in particles.extra else np.zeros_like(ids)
    return Keys(ids, kinds_of(origin, types, role, known), role, splits)


def recall(snapshot: Snapshot, wanted: np.ndarray, store: Store, world: World) -> Earlier:
    """Look particles up by their IDs among the members of the previous snapshot's catalog.

    Raises `InputError` if the IDs do not name the same particles in both snapshots.

    Parameters
    ----------
    snapshot
        Its particles gain two columns in `extra`. "earlier_halo" is the row of the halo that owned
        the particle, and "earlier_rank" is its place there, most bound first. Both are -1 for a
        particle that had no halo, or that was not looked up.
    wanted
        A mask of the particles to look up. Cells of gas are never looked up.
    store
        The previous snapshot's catalog.
    """
    particles = snapshot.particles
    origin = {"types": snapshot.type_names} | snapshot.facts
    require_lasting_ids({snapshot.name: origin, store.path: store.header.origin})
    edges = _share(store, world)
    share = slice(*edges[world.rank : world.rank + 2].tolist())
    known: list[str] = []
    members = read_members(store, known, share)
    members = CatalogMembers(Keys(*map(world.keep, members.keys)), *map(world.keep, members[1:]))
    rows = world.keep(np.flatnonzero(wanted & (particles.role != int(Role.CELL))).astype(np.int32))
    keys = Keys(*map(world.keep, _keys_at(particles, rows, origin, known)))
    asking = _post_by_id(keys.ids, world)
    holding = _post_by_id(members.keys.ids, world)
    held = Keys(*map(holding.send, members.keys))
    refuse_repeats(store.path, world.total(count_repeats(held, known)))
    found = world.keep(join(Keys(*map(asking.send, keys)), held, held_is_later=False))
    del keys, held
    for name, column in (("earlier_halo", members.halo), ("earlier_rank", members.rank)):
        theirs = asking.reply(np.append(holding.send(column), np.int32(-1))[found])
        particles.extra[name] = np.full(len(particles), -1, np.int32)
        particles.extra[name][rows] = theirs
    _check_ids(snapshot, store, world)

    row = _distinct(particles.extra["earlier_halo"]).astype(np.int64)
    rank = np.searchsorted(edges, row, "right") - 1
    names = ("particle_mass", "particle_number", "track_identifier")
    columns = [store.read(name, share) for name in names]
    return Earlier(row, *fetch(columns, rank << 32 | (row - edges[rank]), world))


def _check_ids(snapshot: Snapshot, store: Store, world: World) -> None:
    """Refuse the IDs if the tracers of the earlier catalog's heaviest hosts are scattered."""
    extra = snapshot.particles.extra
    rows = np.flatnonzero((extra["earlier_rank"] >= 0) & (extra["earlier_rank"] < TRACERS))
    rows = rows[np.isin(extra["earlier_halo"][rows], checked_hosts(store))]
    halo, pos = map(world.joined, (extra["earlier_halo"][rows], snapshot.particles.pos[rows]))
    is_together = stay_together(store, halo, pos, snapshot.universe, snapshot.box.period)
    vouch_for_ids(is_together == 1, store.header.name, snapshot.name)


def number_tracks(halos: dict[str, np.ndarray], used: int, world: World) -> int:
    """Give every halo a track that no other halo of its catalog has.

    An earlier halo that was torn between families may have passed its track to a halo in each. The
    halo with the strongest vote of tracers keeps it. Halos that are left without a track get new
    tracks, numbered in the catalog's order.

    Parameters
    ----------
    halos
        This rank's `Found.halos`, after `add_places`. Its "track_identifier" has the inherited
        track or -1, and is changed in place.
    used
        How many tracks the earlier catalogs have numbered.

    Returns
    -------
    used
        That count, with this catalog's new tracks added.
    """
    track = halos["track_identifier"]
    row = halos["particle_identifier"]
    post = AllToAll(np.where(track < 0, -1, track % world.size), world)
    winners = first_of_each(post.send(track), post.send(-halos["vote"]), rows := post.send(row))
    new = post.reply(np.isin(np.arange(len(rows)), winners), False) == 0
    track[new] = used + places([row[new]], world)
    return used + int(starts(int(new.sum()), world)[-1])
