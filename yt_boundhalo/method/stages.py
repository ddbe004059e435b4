"""The method of Weller et al. (2005), section 2.2, stage by stage.

Sources propose candidates, `admit` tests them, and the later stages settle how the survivors nest.
"""

from collections.abc import Callable

import numpy as np

from .bind.accretion import accrete
from .bind.admit import admit, succeed
from .bind.hyper_structures import hyper_structures
from .bind.intruders import dissolve_intruded
from .bind.mergers import dissolve_merged
from .bind.nesting import family_tree, nest_subhalos
from .bind.patches import dissolve_patches
from .bind.rebinding import family_unbinding
from .bind.velocity_cuts import velocity_cuts
from .bind.virial_cut import settle_again, virial_cut
from .propose.denmax import denmax
from .propose.earlier_members import earlier_members
from .propose.freed_clumps import freed_clumps
from .propose.velocity_seeds import velocity_seeds
from .stage_names import Stage
from .state.batch import Batch
from .state.groups import Groups


def find_halos(batch: Batch, report: Callable[[Stage, Groups], None]) -> Groups:
    """Turn a batch's families into bound halos.

    Parameters
    ----------
    report
        Called after each of the paper's stages, with that stage and the groups as it left them.

    Returns
    -------
    groups
        The halos, with the owner of each particle.
    """
    groups = Groups.none(batch)

    def clean_basins() -> None:
        report(Stage.DENMAX, groups)
        # 2.2. The family tree comes first: it says which group gets what the later stages remove.
        family_tree(batch, groups)
        report(Stage.FAMILY_TREE, groups)
        # 2.2.1. A Denmax group holds a wedge of its mother's particles, which would drag its frame.
        velocity_cuts(batch, groups)
        report(Stage.VELOCITY_CUTS, groups)

    # 2.2 and 2.2.2. Density peaks go first: they share out every particle, and name the mothers.
    admit(batch, groups, denmax(batch), clean_basins)
    # The snapshot before overrules Denmax on which group is the mother, and which owns a particle.
    if batch.past is not None:
        candidates, succession = earlier_members(batch, groups, batch.past)
        admit(batch, groups, candidates, lambda: succeed(groups, succession))
    # Seeds come last, when the only clumps left in the mothers are those that Denmax missed.
    if batch.parameters.velocity_seeds:
        admit(batch, groups, velocity_seeds(batch, groups))
    dissolve_intruded(batch, groups)
    # Nesting needs tidal radii, and so bound masses.
    nest_subhalos(batch, groups)
    # Only after nesting is it known whose centre each subhalo sinks to, and whose tide it feels.
    if batch.past is not None:
        accrete(batch, groups)
        dissolve_merged(batch, groups)
    dissolve_patches(batch, groups)
    report(Stage.UNBINDING, groups)

    # 2.2.3. Pairs of daughters are tested with their bound masses, and before any daughter is
    # tested against the whole family.
    hyper_structures(batch, groups)
    report(Stage.HYPER_STRUCTURES, groups)

    # 2.2.4. The mother comes last, since every other group has been handing particles to it.
    family_unbinding(batch, groups)
    families = np.arange(batch.families)
    while len(families):  # unbinding a new host frees particles in its turn
        new = admit(batch, groups, freed_clumps(batch, groups, families))
        families = groups.family[new]
    report(Stage.FAMILY_UNBINDING, groups)

    # 2.2.5. The virial radius is that of the bound mass, about the final centre.
    virial_cut(batch, groups)
    # A host that formed anew from freed particles may find its own core among its subhalos.
    if batch.parameters.min_significance:
        settle_again(batch, groups, dissolve_merged(batch, groups, only_cores=True))
    report(Stage.VIRIAL_CUT, groups)
    return groups
