"""Dissolve the subhalos that only a zoom's heavy particles hold together.

This is not in the paper. The heavy dark particles of a zoom's boundary are called *intruders*.
"""

import numpy as np

from ...base.particles import Role
from ...kernels.gravity import LOOSE, self_potential
from ...kernels.table import GRAVITATING, copy_of
from ..state.batch import Batch
from ..state.bodies import kinetic_energies
from ..state.groups import Groups, rows_of

LEAST_KEPT = 0.98  # once a round of unbinding keeps this share, the particles left count as bound
SUSPECT = 0.2  # the share of a group's mass below which heavy particles cannot be what binds it


def _is_held_by_intruders(batch: Batch, rows: np.ndarray, velocity: np.ndarray) -> bool:
    """Whether most of a group's particles are light, but make no bound subhalo on their own.

    `rows` are the group's particles, and `velocity` is its rest frame.
    """
    light = rows[(batch.mass[rows] <= batch.scales.heavy_mass) | (batch.role[rows] != Role.DARK)]
    bound = np.sort(light)
    before = np.inf
    while 2 * len(light) > len(rows) and len(bound) < LEAST_KEPT * before:
        if len(bound) < min(batch.parameters.min_particles, len(light) / 2):
            return True
        before = len(bound)
        copy = copy_of(batch.bodies, bound, GRAVITATING, batch.team)
        potential = self_potential(copy, LOOSE, batch.team)[: len(bound)]
        bound = bound[kinetic_energies(batch.bodies, bound, velocity) < -potential]
    return False


def dissolve_intruded(batch: Batch, groups: Groups) -> None:
    """Dissolve the subhalos that only a zoom's heavy particles hold together."""
    if (
        not batch.parameters.min_significance
        or batch.mass.max(initial=0) <= batch.scales.heavy_mass
    ):
        return
    heavy = batch.team.where(
        lambda a, b: batch.mass[a:b] > batch.scales.heavy_mass, len(batch.mass)
    )
    heavy = heavy[(batch.role[heavy] == Role.DARK) & (groups.owner[heavy] >= 0)]
    load = np.bincount(groups.owner[heavy], batch.mass[heavy], len(groups))
    suspects = (groups.parent >= 0) & (load > SUSPECT * groups.census().mass)
    members = groups.members()
    suspects[suspects] = batch.team.map(
        lambda g: _is_held_by_intruders(batch, rows_of(members, g), groups.velocity[g]),
        np.flatnonzero(suspects).tolist(),
    )
    groups.dissolve(suspects)
