"""Tracking: let the halos that have not yet fallen into their host grow. This is not in the paper.

Every earlier halo of a family but the heaviest is proposed as a subhalo, and history lets a subhalo
gain little. That is right for a satellite. A halo outside its host's virial radius still accretes,
and may double its mass between two snapshots.
"""

import numpy as np

from ..spherical.overdense import SPHERE
from ..spherical.profiles import profiles_of
from ..state.batch import Batch
from ..state.groups import Groups
from .recapture import recapture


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
    """Give each tracked halo outside its host's virial radius what a fresh search would.

    This comes after nesting, so that in a merger the heavier by history gets the envelope.
    """
    if batch.parameters.tidal_recapture:
        recapture(batch, groups, _outside_their_hosts(batch, groups), by_history=False)
