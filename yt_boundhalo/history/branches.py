"""The fields of a merger tree that follow from a halo's main branch, such as its peak mass."""

from collections.abc import Callable, Iterator

import numpy as np

from ..kernels.sorting import follow
from .linking import Links
from .tree_fields import MAJOR

Columns = Iterator[tuple[str, np.ndarray]]  # each field's name, and its value for every node


class _Branches:
    """The nodes, sorted branch after branch, and within a branch in order of time.

    A *place* is a position in that order. The methods take and return arrays in that order.

    Attributes
    ----------
    order : array
        The node at each place.
    place : array
        The place of each node.
    name : array
        For each place, the first node of its branch.
    first, last : arrays
        For each place, the first and the last place of its branch.
    """

    def __init__(self, links: Links) -> None:
        nodes = np.arange(len(links.progenitor))
        self.name = follow(np.where(links.progenitor < 0, nodes, links.progenitor))
        self.order = np.argsort(self.name, kind="stable")
        self.place = np.argsort(self.order)
        self.name = self.name[self.order]
        self.first = np.searchsorted(self.name, self.name)
        self.last = np.searchsorted(self.name, self.name, "right") - 1

    def latest(self, happens: np.ndarray) -> np.ndarray:
        """For each place, the last place so far on its branch where `happens` is true, or -1."""
        place = np.maximum.accumulate(np.where(happens, np.arange(len(happens)), -1))
        return np.where(place >= self.first, place, -1)

    def peak(self, values: np.ndarray) -> np.ndarray:
        """For each place, the place of the largest value so far on its branch."""
        level = self.first * len(values) + np.unique(values, return_inverse=True)[1]
        return self.latest(np.diff(np.maximum.accumulate(level), prepend=-1) > 0)

    def search(self, rising: np.ndarray, place: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """On the branch of each `place`, the first place where `rising` reaches `wanted`.

        `rising` has a value for every place, and never falls along a branch. A branch that does not
        reach the wanted value gives its last place.
        """
        low = self.first[place]
        high = self.last[place]
        while (low < high).any():
            middle = (low + high) // 2
            below = (rising[middle] < wanted) & (low < high)
            low = np.where(below, middle + 1, low)
            high = np.where(below, high, middle)
        return low


def _at(values: np.ndarray, place: np.ndarray) -> np.ndarray:
    """The values at some places, with NaN where the place is -1."""
    return np.append(values, np.nan)[place]


def _columns(links: Links, branches: _Branches, read: Callable[[str], np.ndarray]) -> Columns:
    """The `BRANCH_FIELDS`, each in the order of the `branches`."""
    order = branches.order
    every = np.arange(len(branches.order))
    mass = read("mass")[order]
    vmax = read("vmax")[order]
    is_host = read("depth")[order] == 0
    clocks = {name: read(name)[order] for name in ("time", "scale_factor")}

    def when(event: str, place: np.ndarray) -> Columns:
        return ((f"{event}_{name}", _at(clock, place)) for name, clock in clocks.items())

    yield "branch_identifier", branches.name
    yield "is_main", (every < branches.last).astype(np.int64)
    yield "fate", links.ending[order][branches.last].astype(np.int64)
    yield "is_backsplash", (is_host & (branches.latest(~is_host) >= 0)).astype(np.int64)
    heaviest = branches.peak(mass)
    fastest = branches.peak(vmax)
    yield from (("peak_mass", mass[heaviest]), ("peak_vmax", vmax[fastest]))
    yield from (*when("peak_mass", heaviest), *when("peak_vmax", fastest))

    # An infall is a step from host to subhalo. Its fields are of the snapshot before the step.
    falls = ~is_host & np.roll(is_host, 1) & (every > branches.first)
    first_falls = falls & (np.roll(branches.latest(~is_host), 1) < 0)
    for event, happens in (("first_infall", first_falls), ("last_infall", falls)):
        before = np.maximum(branches.latest(happens) - 1, -1)
        yield from ((f"{event}_mass", _at(mass, before)), (f"{event}_vmax", _at(vmax, before)))
        yield from when(event, before)

    # Interpolate between the two snapshots around the first crossing of half the peak mass.
    half = mass[heaviest] / 2
    after = branches.search(mass[heaviest], every, half)
    before = np.where(after > branches.first, after - 1, -1)
    share = (half - _at(mass, before)) / (mass[after] - _at(mass, before))
    for name, clock in clocks.items():
        yield f"half_mass_{name}", (1 - share) * _at(clock, before) + share * clock[after]

    # Compare each merging branch's peak mass with the main branch's mass at the time of that peak.
    ends = np.flatnonzero((every == branches.last) & (links.descendant[order] >= 0))
    into = branches.place[links.descendant[order][ends]]
    then = branches.search(clocks["time"], into, clocks["time"][heaviest[ends]])
    major = mass[heaviest[ends]] > MAJOR * mass[np.minimum(then, into)]
    yield from when("last_major_merger", branches.latest(np.isin(every, into[major])))


def forest_identifiers(links: Links, host: np.ndarray) -> np.ndarray:
    """For each node, the lowest node that any chain of descendants and hosts joins it to.

    Parameters
    ----------
    host
        For each node, the node of its host. A host has its own node.
    """
    nodes = np.arange(len(host))
    later = np.where(links.descendant < 0, nodes, links.descendant)
    label = nodes.copy()
    ends = np.array([np.append(nodes, nodes), np.append(later, host)])
    while ends.size:
        np.minimum.at(label, ends.max(axis=0), ends.min(axis=0))
        label = follow(label)
        ends = label[ends]
        ends = ends[:, ends[0] != ends[1]]
    return label


def branch_columns(links: Links, read: Callable[[str], np.ndarray]) -> Columns:
    """The name of each of the `BRANCH_FIELDS`, with its value for every node.

    Parameters
    ----------
    read
        Given the name of a field that is not of a branch, it returns the values of every node.
    """
    branches = _Branches(links)
    return ((name, values[branches.place]) for name, values in _columns(links, branches, read))
