"""Put the snapshots or catalogs of a series in order of time, and refuse what is no series."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.universe import Universe
from ..catalog.store import Store
from ..snapshot.frontends.base import Frontend


class Epoch(NamedTuple):
    """When a snapshot was taken, and what every snapshot of its simulation shares."""

    name: str
    time: float  # the scale factor, or else seconds
    traits: dict[str, Any]  # tuples of numbers

    @classmethod
    def of_snapshot(cls, frontend: Frontend) -> "Epoch":
        """A snapshot's epoch, from its header."""
        return cls.of(frontend.universe, frontend.box().period, str(frontend.ds))

    @classmethod
    def of_catalog(cls, store: Store) -> "Epoch":
        """A catalog's epoch, from its attributes."""
        return cls.of(store.header.universe, store.header.box.period, store.path)

    @classmethod
    def of(cls, universe: Universe, period: np.ndarray, name: str = "") -> "Epoch":
        """The epoch of a universe, in a box whose `period` is in its code units."""
        if (c := universe.cosmology) is None:
            return cls(name, universe.time, {"cosmology": ()})
        traits = {"cosmology": (c.omega_matter, c.omega_lambda, c.hubble_constant)}
        if period.all():
            traits["box"] = tuple(period * universe.length / c.a)
        return cls(name, c.a, traits)

    def unlike(self, other: "Epoch") -> str | None:
        """The trait which shows that two epochs are of different simulations, if any does."""
        for trait, mine in self.traits.items():
            theirs = other.traits.get(trait, mine)
            if len(mine) != len(theirs) or not np.allclose(mine, theirs, rtol=1e-3, atol=0):
                return trait
        return None

    def coincides(self, other: "Epoch") -> bool:
        """Whether two epochs are at one time."""
        return abs(other.time - self.time) <= 1e-9 * abs(other.time)


def in_order(epochs: list[Epoch], remedy: str) -> list[int]:
    """The places of these epochs, earliest first. `remedy` is for those that are no one series."""
    order = sorted(range(len(epochs)), key=lambda k: epochs[k].time)
    pairs = list(itertools.pairwise(epochs[k] for k in order))
    for a, b in pairs:
        if trait := a.unlike(b):
            raise InputError(
                f"{a.name} and {b.name} are from different simulations: their {trait} differs. "
                f"{remedy}"
            )
    for a, b in pairs:
        if a.coincides(b):
            raise InputError(
                f"{a.name} and {b.name} are from the same time, so neither follows the other. "
                f"{remedy}"
            )
    return order
