"""Release the daughters and particles that are not bound to their family."""

import numpy as np

from .batch import Batch
from .family_tree import promote_heaviest
from .groups import Groups
from .profiles import is_bound
from .unbinding import rule_of, unbind

MARGIN = 0.003  # of the potential: a subhalo's members stay bound despite the tree's errors
MAX_SWAPS = 8  # two near twins could trade places for ever


def secure_subhalos(batch: Batch, groups: Groups, families: np.ndarray) -> None:
    """Make these families' subhalos bound in their centre-of-mass frames, as the catalog promises.

    A daughter who outweighs her mother then takes her place.
    """
    minimum = batch.parameters.min_particles
    rule = rule_of(batch, minimum)._replace(core_frame=False, depth=1 - MARGIN)
    for turn in range(MAX_SWAPS + 1):
        if len(families) == 0:
            return
        for generation in groups.generations():
            unbind(batch, groups, generation[np.isin(groups.family[generation], families)], rule)
        groups.dissolve_small(batch, minimum)
        if turn < MAX_SWAPS:
            families = groups.family[promote_heaviest(batch, groups, families)]


def release_unbound(batch: Batch, groups: Groups, hosts: np.ndarray) -> None:
    """Make hosts of the unbound daughters of these hosts, then free their unbound particles."""
    daughters = np.flatnonzero(np.isin(groups.parent, hosts))
    bound = is_bound(batch, groups, groups.members(), daughters, groups.parent[daughters])
    groups.parent[daughters[~bound]] = -1
    unbind(batch, groups, hosts, rule_of(batch, batch.parameters.min_particles))
    groups.cut_radius[hosts] = np.inf


def family_unbinding(batch: Batch, groups: Groups) -> None:
    """Leave with each family's mother only what is bound to her whole tree."""
    secure_subhalos(batch, groups, np.arange(batch.families))
    release_unbound(batch, groups, groups.hosts())
