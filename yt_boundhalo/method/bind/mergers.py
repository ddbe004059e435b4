"""End the subhalos that have merged with a halo above them. This is not in the paper.

The rule is that of HBT-HERONS (Forouhar Moreno et al. 2025), applied to other particles. HBT-HERONS
takes a small core. In a galaxy that is a handful of stars, which stay together for many orbits
after a merger, so here the rule takes the subhalo's inner half.
"""

import numpy as np

from ...kernels.labels import marked
from ...kernels.pairs import SUPPORT
from ...kernels.table import SOFT
from ..spherical.profiles import Profiles
from ..state.batch import Batch
from ..state.bodies import fill_distances2, velocities
from ..state.groups import Groups, Members

# Two centres have merged once their offset in position plus that in velocity, each over the
# subhalo's rms spread, is under this.
MERGED = 2.0
# A subhalo can be a halo's own core only if the velocity dispersion of that halo's centre is at
# most this many times the subhalo's.
COLDEST_CORE = 2.0
LEAST_INNER = 15  # the fewest particles that stand for a centre
NEAR = 3.0  # half-mass radii from its mother's centre, beyond which a subhalo need not be tested


def _innermost(
    batch: Batch, groups: Groups, members: Members, group: int, count: int
) -> np.ndarray:
    """The rows of about `count` of a group's own particles, the nearest to its centre."""
    own = members.rows[members.first[group] : members.own_stop[group]]
    if len(own) <= count:
        return own
    distance2 = np.empty(len(own), np.float32)
    fill_distances2(batch.bodies, own, groups.centre[group], distance2)
    return own[distance2 <= np.partition(distance2, count)[count]]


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
    """Whether a subhalo's inner half has mixed with as many innermost particles of `mother`.

    `mother` may be any halo above the subhalo. For `only_cores`, see `dissolve_merged`.
    """
    count = max(members.own_sizes(group) // 2, LEAST_INNER)
    own = _innermost(batch, groups, members, group, count)
    if min(len(own), members.own_sizes(mother)) == 0:
        return False
    resolution = float(_resolution(batch, groups, group))
    pos = batch.pos.take(own, axis=0)
    size = max(_spread(pos), resolution)
    if _apart(pos, groups.centre[mother, None]) > 1.5 * MERGED * size:
        return False  # without a search through all the mother's particles
    theirs = _innermost(batch, groups, members, mother, count)
    apart = _apart(pos, batch.pos.take(theirs, axis=0))
    motions = velocities(batch.bodies, own), velocities(batch.bodies, theirs)
    if only_cores and _spread(motions[1]) > COLDEST_CORE * _spread(motions[0]):
        return False
    # A softened well is harmonic, and there a cold clump swings for ever without spreading. It
    # has merged if it moves as the mother's own centre does.
    speed = max(map(_spread, motions)) if apart < resolution else _spread(motions[0])
    return apart / size + _apart(*motions) / speed < MERGED


def _sunk(batch: Batch, groups: Groups, only_cores: bool) -> tuple[np.ndarray, np.ndarray]:
    """The subhalos that have mixed with the centre of a halo above them, and those halos.

    The halo need not be the subhalo's mother: a third galaxy that falls in can become the mother of
    a subhalo that has already sunk.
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
    """Dissolve each subhalo that has merged with the centre of a halo above it, into that halo.

    Parameters
    ----------
    only_cores
        Whether to spare a subhalo that is much colder than that centre. A halo's true core is about
        as hot as its centre, and a cold clump may only be passing through.

    Returns
    -------
    families
        The families in which a subhalo was dissolved, each once.
    """
    merged, into = _sunk(batch, groups, only_cores)
    families = groups.family[merged]
    groups.parent[merged] = into
    groups.dissolve(marked(merged, len(groups)))
    return np.unique(families)
