"""What limits a daughter's claim to its mother's particles: the mother's tide and density."""

from typing import NamedTuple

import numpy as np

from ...kernels.labels import distinct_labels
from ..phase_space.cores import Cores, cores_of
from ..state.batch import Batch
from ..state.groups import Groups, Members
from .profiles import Profiles, profiles_of

# A subhalo takes particles out to this many tidal radii, since stripping takes an orbit. At 1, the
# mass in subhalos varies twice as much with the smoothing, because a Denmax basin reaches farther.
TIDAL_REACH = 1.35


class Claims(NamedTuple):
    """Halos that seek members, and what limits their growth, in a batch's units.

    Every field except `donor_shells` has a row for each halo.
    """

    cores: Cores  # the halos' centres and frames
    donor: np.ndarray  # the group that the halo takes particles from
    factor: np.ndarray  # a halo of mass m takes particles out to the radius (m / factor)^(1/3)
    rivals: Cores  # the donor's core
    donor_row: np.ndarray  # the donor's row of `donor_shells`
    donor_shells: np.ndarray  # (donors, bins): each donor's own mass by shell, about its core


def claims_on(
    batch: Batch, groups: Groups, members: Members, mother: np.ndarray, cores: Cores
) -> Claims:
    """Find the tide and the rival core that each of some halos meets in its mother.

    Parameters
    ----------
    mother
        For each halo, the number of the group that it takes from. Numbers may repeat.
    cores
        The halos' cores, in the same order. The halos need not be groups yet.
    """
    distinct, row = distinct_labels(mother, len(groups))
    theirs = cores_of(batch, groups, members, distinct)
    spans = members.first[distinct], members.own_stop[distinct]
    own = Profiles.of(batch, members.rows, *spans, theirs.centre)
    whole, _ = profiles_of(batch, members, groups.centre, mother)
    # A core that overlaps its mother's centre feels the tides at its own radius.
    distance = np.linalg.norm(cores.centre - theirs.centre[row], axis=1)
    factor = whole.tidal_factor(row, np.maximum(distance, cores.size)) / TIDAL_REACH**3
    return Claims(cores, mother.astype(np.int32), factor, theirs.take(row), row, own.shells)
