"""Tracking: end the subhalos that have merged with their mothers. This is not in the paper.

The rule is that of HBT-HERONS (Forouhar Moreno et al. 2025), but for the particles that it is
applied to. HBT-HERONS takes a small core. In a galaxy that is a handful of stars, which stay
together for many orbits after a merger, so here it is the subhalo's inner half.
"""

import numpy as np

from ..spherical.profiles import Profiles
from ..state.batch import Batch
from ..state.bodies import velocities
from ..state.groups import Groups, Members
from ..state.past import Past

# Two centres have merged once their offset in position plus that in velocity, each over the
# subhalo's rms spread, is under this.
MERGED = 2.0
LEAST_INNER = 15  # particles that stand for a centre
NEAR = 3.0  # half-mass radii from its mother's centre, beyond which a subhalo need not be tested


def _innermost(
    batch: Batch, groups: Groups, members: Members, group: int, count: int
) -> np.ndarray:
    """The rows of about so many of a group's own particles, nearest to its centre."""
    own = members.rows[members.first[group] : members.own_stop[group]]
    distance2 = ((batch.pos[own] - groups.centre[group]) ** 2).sum(axis=1)
    return own if len(own) <= count else own[distance2 <= np.partition(distance2, count)[count]]


def _offset(own: np.ndarray, other: np.ndarray) -> float:
    """The distance between the means of two sets of vectors, over the first one's rms spread."""
    spread = np.linalg.norm(own.std(axis=0)) + 1e-30
    return float(np.linalg.norm(own.mean(axis=0) - other.mean(axis=0)) / spread)


def _has_merged(batch: Batch, groups: Groups, members: Members, group: int) -> bool:
    """Compare a subhalo's inner half with as many of its mother's innermost particles."""
    count = max(members.own_sizes(group) // 2, LEAST_INNER)
    own = _innermost(batch, groups, members, group, count)
    mother = groups.parent[group]
    if min(len(own), members.own_sizes(mother)) == 0:
        return False
    if _offset(batch.pos[own], groups.centre[mother, None]) > 1.5 * MERGED:
        return False  # without a search through all the mother's particles
    theirs = _innermost(batch, groups, members, mother, count)
    in_space = _offset(batch.pos[own], batch.pos[theirs])
    in_velocity = _offset(velocities(batch.bodies, own), velocities(batch.bodies, theirs))
    return in_space + in_velocity < MERGED


def _mixed_with_mothers(batch: Batch, groups: Groups) -> np.ndarray:
    """The tracked subhalos that have mixed with their mothers' centres."""
    members = groups.members()
    tracked = np.flatnonzero((groups.parent >= 0) & (groups.forebear >= 0))
    centre = groups.centre[tracked]
    spans = members.first[tracked], members.own_stop[tracked]
    own = Profiles.of(batch, members.rows, *spans, centre)
    half_mass_radius = own.radius(0.5 * groups.census().mass[tracked])
    distance = np.linalg.norm(centre - groups.centre[groups.parent[tracked]], axis=1)
    near = tracked[distance < NEAR * half_mass_radius]
    return near[np.array([_has_merged(batch, groups, members, group) for group in near], bool)]


def _cores_of_mothers(groups: Groups, past: Past) -> np.ndarray:
    """The new subhalos that their own mothers' tracers vote for. They are those mothers' cores."""
    holder, weight = past.vote(groups.owner)
    halo = np.flatnonzero(past.is_quorum(weight))
    holder = holder[halo]
    mother = groups.parent[holder]
    return holder[(groups.forebear[holder] < 0) & (mother >= 0) & (groups.forebear[mother] == halo)]


def dissolve_merged(batch: Batch, groups: Groups, past: Past) -> None:
    """Give each subhalo that is one with its mother's centre to that mother."""
    merged = np.union1d(_mixed_with_mothers(batch, groups), _cores_of_mothers(groups, past))
    groups.dissolve(np.isin(np.arange(len(groups)), merged))
