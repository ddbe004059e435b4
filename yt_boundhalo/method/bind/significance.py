"""Dissolve the subhalos that are bound, but only shot noise. This is not in the paper."""

import numpy as np

from ..phase_space.contrast import significance
from ..phase_space.cores import cores_of
from ..state.batch import Batch
from ..state.groups import Groups


def dissolve_noise(batch: Batch, groups: Groups, which: np.ndarray) -> None:
    """Dissolve those of these subhalos whose cores do not stand out from their mothers'.

    In a cold halo any clump of shot noise is bound, and so is any part of a core.
    """
    least = batch.parameters.min_significance
    which = which[groups.parent[which] >= 0]
    if least and len(which):
        members = groups.members()
        cores, rivals = (cores_of(batch, groups, members, g) for g in (which, groups.parent[which]))
        noise = which[significance(batch, cores, rivals, least) < least]
        groups.dissolve(np.isin(np.arange(len(groups)), noise))
