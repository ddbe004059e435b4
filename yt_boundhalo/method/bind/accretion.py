"""Tracking: give a growing halo what it has accreted. This is not in the paper.

Every earlier halo of a family but the heaviest is proposed as a subhalo, and history lets a subhalo
gain little. But a halo may double its mass between two snapshots. History says nothing of particles
that were in no halo, nor of a halo that has not yet fallen into its host.
"""

import numpy as np

from ..spherical.overdense import SPHERE
from ..spherical.profiles import profiles_of
from ..state.batch import Batch
from ..state.groups import Groups
from .recapture import Gain, recapture


def _outside_their_hosts(batch: Batch, groups: Groups) -> np.ndarray:
    """The tracked daughters of hosts within whose orbits the mean density is below the virial."""
    daughters = np.flatnonzero((groups.depth() == 1) & (groups.forebear >= 0))
    if len(daughters) == 0:
        return daughters
    host = groups.parent[daughters]
    profiles, row = profiles_of(batch, groups.members(), groups.centre, host)
    distance = np.linalg.norm(groups.centre[daughters] - groups.centre[host], axis=1)
    least_mass = SPHERE * distance**3 * batch.scales.virial_density
    return daughters[profiles.mass(row, distance) < least_mass]


def accrete(batch: Batch, groups: Groups) -> None:
    """Lift the limit on the gain of the hosts' tracked daughters, as far as history allows.

    A daughter outside its host's virial radius gets what a fresh search would give it. One inside
    gets the bound particles that were in no halo before. This comes after nesting, so that in a
    merger the heavier partner by history gets the envelope, and is not deposed by the lighter.
    """
    if not batch.parameters.tidal_recapture:
        return
    outside = _outside_their_hosts(batch, groups)
    stunted = np.flatnonzero(groups.is_stunted & (groups.depth() == 1))
    recapture(batch, groups, np.setdiff1d(stunted, outside), Gain.NEWCOMERS)
    recapture(batch, groups, outside, Gain.ANY)
