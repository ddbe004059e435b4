"""End the subhalos that have merged with their mothers. This is not in the paper.

The rule is that of HBT-HERONS (Forouhar Moreno et al. 2025), but for the particles that it is
applied to. HBT-HERONS takes a small core. In a galaxy that is a handful of stars, which stay
together for many orbits after a merger, so here it is the subhalo's inner half.
"""

import numpy as np

from ...kernels.pairs import SUPPORT
from ...kernels.table import SOFT
from ..spherical.profiles import Profiles
from ..state.batch import Batch
from ..state.bodies import velocities
from ..state.groups import Groups, Members

# Two centres have merged once their offset in position plus that in velocity, each over the
# subhalo's rms spread, is under this.
MERGED = 2.0
COLDEST_CORE = 2.0  # the rms speed around a halo's own core, over that within it, is less
LEAST_INNER = 15  # particles that stand for a centre
NEAR = 3.0  # half-mass radii from its mother's centre, beyond which a subhalo need not be tested


def _innermost(
    batch: Batch, groups: Groups, members: Members, group: int, count: int
) -> np.ndarray:
    """The rows of about so many of a group's own particles, nearest to its centre."""
    own = members.rows[members.first[group] : members.own_stop[group]]
    distance2 = ((batch.pos[own] - groups.centre[group]) ** 2).sum(axis=1)
    return own if len(own) <= count else own[distance2 <= np.partition(distance2, count)[count]]


def _spread(vectors: np.ndarray) -> float:
    """The rms distance of some vectors from their mean."""
    return float(np.linalg.norm(vectors.std(axis=0))) + 1e-30


def _apart(own: np.ndarray, other: np.ndarray) -> float:
    """The distance between the means of two sets of vectors."""
    return float(np.linalg.norm(own.mean(axis=0) - other.mean(axis=0)))


def _resolution(batch: Batch, groups: Groups, which: np.ndarray | int) -> np.ndarray:
    """The distance within which gravity is softened, at the centres of some groups."""
    return SUPPORT * batch.bodies[SOFT, groups.central[which]]


def _has_merged(
    batch: Batch, groups: Groups, members: Members, group: int, mother: int, only_cores: bool
) -> bool:
    """Compare a subhalo's inner half with as many of its mother's innermost particles."""
    count = max(members.own_sizes(group) // 2, LEAST_INNER)
    own = _innermost(batch, groups, members, group, count)
    if min(len(own), members.own_sizes(mother)) == 0:
        return False
    resolution = float(_resolution(batch, groups, group))
    size = max(_spread(batch.pos[own]), resolution)
    if _apart(batch.pos[own], groups.centre[mother, None]) > 1.5 * MERGED * size:
        return False  # without a search through all the mother's particles
    theirs = _innermost(batch, groups, members, mother, count)
    apart = _apart(batch.pos[own], batch.pos[theirs])
    motions = velocities(batch.bodies, own), velocities(batch.bodies, theirs)
    if only_cores and _spread(motions[1]) > COLDEST_CORE * _spread(motions[0]):
        return False
    # A softened well is harmonic, and there a cold clump swings for ever without spreading. It
    # has merged if it moves as the mother's own centre does.
    speed = max(map(_spread, motions)) if apart < resolution else _spread(motions[0])
    return apart / size + _apart(*motions) / speed < MERGED


def _sunk(batch: Batch, groups: Groups, only_cores: bool) -> tuple[np.ndarray, np.ndarray]:
    """The subhalos that have mixed with the centre of a halo above them, and those halos.

    That need not be the mother: a third galaxy that falls in can bind one that has already sunk.
    """
    members = groups.members()
    subhalos = groups.subhalos()
    centre = groups.centre[subhalos]
    spans = members.first[subhalos], members.own_stop[subhalos]
    own = Profiles.of(batch, members.rows, *spans, centre)
    half_mass_radius = own.radius(0.5 * groups.census().mass[subhalos])
    reach = NEAR * np.maximum(half_mass_radius, _resolution(batch, groups, subhalos))
    into = np.full(len(subhalos), -1)
    above = groups.parent[subhalos]
    while (above >= 0).any():
        is_near = np.linalg.norm(centre - groups.centre[above], axis=1) < reach
        for k in np.flatnonzero(is_near & (above >= 0) & (into < 0)):
            if _has_merged(batch, groups, members, subhalos[k], above[k], only_cores):
                into[k] = above[k]
        above = np.where(above >= 0, groups.parent[above], -1)
    return subhalos[into >= 0], into[into >= 0]


def dissolve_merged(batch: Batch, groups: Groups, only_cores: bool = False) -> np.ndarray:
    """Give each subhalo that is one with a centre above it to that halo. Return their families.

    With `only_cores`, the subhalo must also be about as hot as that centre, as a true core is.
    """
    merged, into = _sunk(batch, groups, only_cores)
    families = groups.family[merged]
    groups.parent[merged] = into
    groups.dissolve(np.isin(np.arange(len(groups)), merged))
    return np.unique(families)
