"""The particles that the explorer follows through a series, so that a selection can stay lit.

The map's points are sampled afresh for each snapshot. The followed particles are the same in every
snapshot.
"""

from typing import Any

import numpy as np

from ..analysis.joining import read_members, scattered
from ..base.particles import Role
from ..catalog.store import Store
from ..kernels.lookup_table import LookupTable
from ..snapshot.reading.column_builder import SKIP
from .packing import packed

# The species that the page tells apart, and the roles that count as each.
SPECIES = {"dark": [Role.DARK], "gas": [Role.GAS, Role.CELL], "stars": [Role.STAR]}
# A particle's room in the page for each snapshot: three 16-bit steps, an owner and a few bits, in
# base64.
FOLLOWED_BYTES = 8.3 * 4 / 3
MOST_FOLLOWED = 60_000  # particles, however much room the page has
# The chance that a host's particle is chosen, relative to a subhalo's. Subhalos are favoured since
# their particles are the ones that get stripped.
HOST_ODDS = 0.2
ABSENT, UNOWNED = -2, -1  # the owner of a particle that was not seen, and of one in no listed halo


def _is_baryon(role: np.ndarray) -> np.ndarray:
    """1 for gas, stars and black holes, and 0 for any other role.

    A particle is known by its ID and this number, since gas keeps its ID when it becomes a star.
    """
    return np.isin(role, (Role.GAS, Role.STAR, Role.BLACK_HOLE)).astype(np.uint8)


class Followed:
    """Chooses the particles to follow, by a lottery among the members of each snapshot's halos.

    Every particle draws one *lucky number* from its ID. Its *lot* in a snapshot is that number
    times its halo's *handicap*, and the particles with the lowest lots in any snapshot are chosen.
    The handicap grows as the square root of the halo's size. So a halo of n particles gives a
    number in proportion to the square root of n, and small halos are not left out.
    """

    def __init__(self) -> None:
        self._ids = np.empty(0, np.int64)
        self._kind = np.empty(0, np.uint8)  # from `_is_baryon`
        self._lot = np.empty(0)  # each chosen particle's lowest lot so far, rising
        self._handicaps: list[np.ndarray] = []  # of each snapshot's halos

    def consider(self, store: Store, shown: int, will_be_subhalo: np.ndarray) -> None:
        """Enter one catalog's members in the lottery. Call this for each catalog in turn.

        Parameters
        ----------
        shown
            How many of the catalog's first halos the page lists. Only their members take part.
        will_be_subhalo
            Shape (shown,). Whether each halo is a subhalo at any time in the series.
        """
        members = read_members(store, [], slice(0, shown))
        size = np.sqrt(store.column("particle_number")[:shown])
        handicap = size / np.where(will_be_subhalo, 1.0, HOST_ODDS)
        self._handicaps.append(handicap)
        lot = np.append(self._lot, (scattered(members.keys.names()) + 1) * handicap[members.halo])
        ids = np.append(self._ids, members.keys.names())
        kind = np.append(self._kind, _is_baryon(members.keys.role))
        best = np.argsort(lot)[: 2 * MOST_FOLLOWED]  # a particle may have an old and a new lot
        first = LookupTable(ids[best], kind[best]).find(ids[best], kind[best])
        best = best[first == np.arange(len(best))][:MOST_FOLLOWED]
        self._ids = ids[best]
        self._kind = kind[best]
        self._lot = lot[best]

    def sighting(self, count: int, snapshot: int) -> "Sighting":
        """Start to look for the chosen particles in one snapshot.

        Parameters
        ----------
        count
            How many particles to follow. The particles with the lowest lots are taken.
        snapshot
            The snapshot's place in the series, in the order of the calls of `consider`.
        """
        if count == 0 or len(self._lot) == 0:
            return Sighting(self._ids[:0], self._kind[:0], np.empty(0))
        bar = self._lot[:count][-1]
        return Sighting(self._ids[:count], self._kind[:count], bar / self._handicaps[snapshot])


class Sighting:
    """Where the followed particles are in one snapshot, and which halos own them.

    Parameters
    ----------
    ids, kind
        Shape (followed,). Each followed particle's ID, from `Keys.names`, and whether it is a
        baryon.
    bars
        For each listed halo, the lucky number up to which all its members are followed. These
        members are a fair sample of the halo. Its other followed members were chosen for being in a
        smaller halo at another time, so they favour what survives stripping.
    """

    def __init__(self, ids: np.ndarray, kind: np.ndarray, bars: np.ndarray) -> None:
        self._luck = scattered(ids) + 1
        self._bars = np.append(bars * (1 + 1e-12), [0, 0])  # and for UNOWNED and ABSENT
        self._role = np.full(len(ids), SKIP, np.uint8)
        self.count = len(ids)
        self._ids = LookupTable(ids)
        self._table = LookupTable(ids, kind)
        self._pos = np.zeros((len(ids), 3))
        self._owner = np.full(len(ids), ABSENT)

    def wants(self, ids: np.ndarray) -> np.ndarray:
        """The rows of `ids` that hold a followed ID. `see` also checks the particles' kind."""
        return np.flatnonzero(self._ids.find(ids) >= 0)

    def see(
        self, ids: np.ndarray, role: np.ndarray, pos: np.ndarray, owner: np.ndarray | int
    ) -> None:
        """Note the position, role and owner of any followed particles among some particles.

        If a particle is seen twice, the later call counts.

        Parameters
        ----------
        ids, role
            Shape (n,). Each particle's ID, from `Keys.names`, and its `Role`.
        pos
            Shape (n, 3), in proper kpc.
        owner
            The row of each particle's halo, or one value such as `UNOWNED` for all.
        """
        if len(self._owner):
            place = self._table.find(ids, _is_baryon(role))
            rows = np.flatnonzero((place >= 0) & (role != Role.CELL) & (role != SKIP))
            self._pos[place[rows]] = pos[rows]
            self._role[place[rows]] = role[rows]
            self._owner[place[rows]] = np.broadcast_to(owner, len(ids))[rows]

    def pack(self) -> dict[str, Any]:
        """The followed particles as the page reads them.

        Positions are 16-bit multiples of "step" from "middle", in proper kpc. "species" is a place
        in `SPECIES`, or one past the last for any other. "isFair" marks each halo's fair sample.
        """
        seen = self._pos[self._owner != ABSENT]
        low, high = (seen.min(axis=0), seen.max(axis=0)) if len(seen) else np.zeros((2, 3))
        middle = (low + high) / 2
        step = float((high - low).max()) / 65534 or 1.0
        steps = np.rint((self._pos.clip(low, high) - middle) / step)
        is_species = [np.isin(self._role, roles) for roles in SPECIES.values()]
        return {
            "middle": middle.tolist(),
            "step": step,
            "steps": packed(steps, "<i2"),
            "owner": packed(self._owner, "<i2"),
            "species": packed(np.select(is_species, range(len(SPECIES)), len(SPECIES)), "u1"),
            "isFair": packed(self._luck <= self._bars[self._owner], "u1"),
        }
