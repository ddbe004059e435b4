"""Tracking: give a growing halo what it has accreted. This is not in the paper.

Every earlier halo of a family except the heaviest is proposed as a subhalo, and a tracked subhalo
may gain only a few particles. But a halo may double its mass between two snapshots. The snapshot
before says nothing of particles that were in no halo, nor of a halo that has not yet fallen into
its host, so the limit is lifted for them.
"""

import numpy as np

from ..spherical.overdense import SPHERE
from ..spherical.profiles import profiles_of
from ..state.batch import Batch
from ..state.groups import Groups
from .recapture import Gain, recapture


def _outside_their_hosts(batch: Batch, groups: Groups) -> np.ndarray:
    """The hosts' tracked daughters that lie beyond the virial radius.

    A daughter does so if its host's mean density, out to the daughter's distance, is below the
    virial density.
    """
    daughters = np.flatnonzero((groups.depth() == 1) & (groups.forebear >= 0))
    if len(daughters) == 0:
        return daughters
    host = groups.parent[daughters]
    profiles, row = profiles_of(batch, groups.members(), groups.centre, host)
    distance = np.linalg.norm(groups.centre[daughters] - groups.centre[host], axis=1)
    least_mass = SPHERE * distance**3 * batch.scales.virial_density
    return daughters[profiles.mass(row, distance) < least_mass]


def accrete(batch: Batch, groups: Groups) -> None:
    """Let the hosts' tracked daughters take more particles than a tracked subhalo usually may.

    A daughter outside its host's virial radius gets what a fresh search would give it. A daughter
    inside gets the bound particles that were in no halo before. This comes after nesting, so that
    in a merger the partner that was heavier before gets the envelope, and does not lose its place
    to the lighter partner.
    """
    if not batch.parameters.tidal_recapture:
        return
    outside = _outside_their_hosts(batch, groups)
    stunted = np.flatnonzero(groups.is_stunted & (groups.depth() == 1))
    recapture(batch, groups, np.setdiff1d(stunted, outside), Gain.NEWCOMERS)
    recapture(batch, groups, outside, Gain.ANY)
