"""What a mother sets against a daughter's claim to particles: its tides, and its own claim."""

from typing import NamedTuple

import numpy as np

from ..phase_space.cores import Cores, cores_of
from ..state.batch import Batch
from ..state.groups import Groups, Members
from .profiles import Profiles, profiles_of

# Tidal radii out to which a subhalo takes particles, since stripping takes an orbit. At 1, the mass
# in subhalos varies twice as much with the smoothing, because a Denmax basin reaches farther.
TIDAL_REACH = 1.35


class Claims(NamedTuple):
    """Halos that seek members, and what limits their growth. All but the last have a row each."""

    cores: Cores  # their centres and frames
    donor: np.ndarray  # the group that each takes from
    factor: np.ndarray  # its mass over its tidal radius cubed
    rivals: Cores  # the donor's core
    donor_row: np.ndarray  # in the following
    donor_shells: np.ndarray  # (donors, bins): each one's own mass, as in `Profiles`


def claims_on(
    batch: Batch, groups: Groups, members: Members, mother: np.ndarray, cores: Cores
) -> Claims:
    """The claims of halos with these cores on their mothers' particles."""
    distinct, row = np.unique(mother, return_inverse=True)
    theirs = cores_of(batch, groups, members, distinct)
    spans = members.first[distinct], members.own_stop[distinct]
    own = Profiles.of(batch, members.rows, *spans, theirs.centre)
    whole, _ = profiles_of(batch, members, groups.centre, mother)
    # A core that overlaps its mother's centre feels the tides at its own radius.
    distance = np.linalg.norm(cores.centre - theirs.centre[row], axis=1)
    factor = whole.tidal_factor(row, np.maximum(distance, cores.size)) / TIDAL_REACH**3
    return Claims(cores, mother.astype(np.int32), factor, theirs.take(row), row, own.shells)
