"""Clumps among the particles that a family has let go.

This is not in the paper. A halo that flies through another can lack a Denmax group, and is then
freed whole.
"""

import numpy as np

from ...kernels.labels import among, rows_by_label
from ...kernels.linking import friends_of_friends
from ...kernels.tree import NO_SHIFT, build_by_segment
from ..state.batch import Batch
from ..state.bodies import velocities
from ..state.candidates import Candidates
from ..state.groups import Groups


def freed_clumps(batch: Batch, groups: Groups, families: np.ndarray) -> Candidates:
    """Link free particles by friends-of-friends, and propose each large clump as a host.

    The linking length is the first pass's, and the fringes are left out.

    Parameters
    ----------
    families
        The numbers of the families to search.
    """
    free = np.flatnonzero(groups.owner < 0)
    free = free[among(batch.family_of(free), families, batch.families + 1)]
    tree, order = build_by_segment(
        batch.pos[free], batch.family_of(free), batch.families, batch.team
    )
    label, count = friends_of_friends(tree, batch.scales.linking_length, NO_SHIFT, batch.team)
    rows, edges = rows_by_label(label, count)
    large = np.flatnonzero(np.diff(edges) >= batch.parameters.min_particles)
    clumps = [free[order[rows[edges[k] : edges[k + 1]]]] for k in large]
    centre = [np.median(batch.pos[clump], axis=0) for clump in clumps]
    frame = [np.median(velocities(batch.bodies, clump), axis=0) for clump in clumps]
    family = batch.family_of(np.array([clump[0] for clump in clumps], np.int64))
    no_parent = np.full(len(clumps), -1)
    return Candidates.of(
        clumps, family, np.reshape(centre, (-1, 3)), np.reshape(frame, (-1, 3)), no_parent
    )
