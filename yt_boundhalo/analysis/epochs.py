"""Put the snapshots or catalogs of a series in order of time, and check that they are a series."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.universe import Universe
from ..catalog.store import Store
from ..snapshot.frontends.base import Frontend


class Epoch(NamedTuple):
    """When a snapshot was taken, and what every snapshot of its simulation shares."""

    name: str  # of the snapshot or catalog, for errors
    time: float  # the scale factor, or without a cosmology the time in seconds
    traits: Mapping[str, tuple[float, ...]]  # the "cosmology", and a periodic "box" in comoving cm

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
        """The epoch of a snapshot, given its universe and its box.

        Parameters
        ----------
        period
            (3,): the box's sides in code units, with 0 along an open axis.
        name
            What errors call the snapshot.
        """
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
    """The indices that sort some epochs, earliest first.

    Two epochs of different simulations, or of the same time, raise an `InputError`.

    Parameters
    ----------
    remedy
        The sentence of advice with which that error ends.
    """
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
