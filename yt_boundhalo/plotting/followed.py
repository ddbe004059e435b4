"""The particles that the explorer follows through a series, so that a selection can stay lit.

The map's points are drawn afresh for each snapshot. These are the same ones in all.
"""

from typing import Any

import numpy as np

from ..analysis.joining import read_members, scattered
from ..base.particles import Role
from ..catalog.store import Store
from ..kernels.lookup_table import LookupTable
from ..snapshot.reading.column_builder import SKIP
from .packing import packed

SPECIES = {"dark": [Role.DARK], "gas": [Role.GAS, Role.CELL], "stars": [Role.STAR]}
FOLLOWED_BYTES = 8.3 * 4 / 3  # three 16-bit steps, an owner and a few bits, in base64
MOST_FOLLOWED = 60_000
HOST_ODDS = 0.2  # of a host's particle being chosen, over a subhalo's: these are what get stripped
ABSENT, UNOWNED = -2, -1


def _is_baryon(role: np.ndarray) -> np.ndarray:
    """Gas and stars share their IDs, since one becomes the other."""
    return np.isin(role, (Role.GAS, Role.STAR, Role.BLACK_HOLE)).astype(np.uint8)


class Followed:
    """A choice of particles. A halo of n gives about the square root of n, in each snapshot.

    Every particle draws one lucky number from its ID. Its lot in a snapshot is that number times
    its halo's handicap, and the lowest lots of any snapshot are chosen.
    """

    def __init__(self) -> None:
        self._ids = np.empty(0, np.int64)
        self._kind = np.empty(0, np.uint8)
        self._lot = np.empty(0)  # the lowest are chosen
        self._handicaps: list[np.ndarray] = []  # of each snapshot's halos

    def consider(self, store: Store, shown: int, will_be_subhalo: np.ndarray) -> None:
        """Let the members of a catalog's first halos compete for the places."""
        members = read_members(store, [], slice(0, shown))
        size = np.sqrt(store.column("particle_number")[:shown])
        handicap = size / np.where(will_be_subhalo, 1.0, HOST_ODDS)
        self._handicaps.append(handicap)
        lot = np.append(self._lot, (scattered(members.keys.names()) + 1) * handicap[members.halo])
        ids = np.append(self._ids, members.keys.names())
        kind = np.append(self._kind, _is_baryon(members.keys.role))
        best = np.argsort(lot)[: 2 * MOST_FOLLOWED]  # each may be there twice
        first = LookupTable(ids[best], kind[best]).find(ids[best], kind[best])
        best = best[first == np.arange(len(best))][:MOST_FOLLOWED]
        self._ids = ids[best]
        self._kind = kind[best]
        self._lot = lot[best]

    def sighting(self, count: int, snapshot: int) -> "Sighting":
        """Start to look for the best so many in a snapshot, which is given by its place."""
        if count == 0 or len(self._lot) == 0:
            return Sighting(self._ids[:0], self._kind[:0], np.empty(0))
        bar = self._lot[:count][-1]
        return Sighting(self._ids[:count], self._kind[:count], bar / self._handicaps[snapshot])


class Sighting:
    """Where the followed particles are in one snapshot, and whose they are.

    `bars` has for each halo the lucky number up to which all its members are followed. Those are a
    fair sample of it. Its other followed members were chosen for being in a smaller halo at another
    time, so they favour what survives stripping.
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
        """The rows among some particles' IDs that may be of followed ones."""
        return np.flatnonzero(self._ids.find(ids) >= 0)

    def see(self, ids: np.ndarray, role: np.ndarray, pos: np.ndarray, owner: Any) -> None:
        """Note those among some particles. `pos` is in proper kpc. A later note overrules."""
        if len(self._owner):
            place = self._table.find(ids, _is_baryon(role))
            rows = np.flatnonzero((place >= 0) & (role != Role.CELL) & (role != SKIP))
            self._pos[place[rows]] = pos[rows]
            self._role[place[rows]] = role[rows]
            self._owner[place[rows]] = np.broadcast_to(owner, len(ids))[rows]

    def pack(self) -> dict[str, Any]:
        """The positions as steps about their middle, and the owners and species."""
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
