"""The method, stage by stage."""

from collections.abc import Callable

from .batch import Batch
from .denmax import denmax
from .family_tree import family_tree
from .family_unbinding import family_unbinding
from .groups import Groups
from .hyper_structures import hyper_structures
from .recapture import recapture, settle
from .unbinding import unbinding
from .velocity_cuts import velocity_cuts
from .velocity_seeds import velocity_seeds
from .virial_cut import virial_cut


def find_halos(batch: Batch, report: Callable[[str, Groups], None]) -> Groups:
    """Turn families into bound halos, and `report` after each of the paper's stages."""
    groups = denmax(batch)
    report("denmax", groups)
    family_tree(batch, groups)
    report("family_tree", groups)
    velocity_cuts(batch, groups)
    report("velocity_cuts", groups)
    unbinding(batch, groups)
    recapture(batch, groups)
    velocity_seeds(batch, groups)
    settle(batch, groups)
    report("unbinding", groups)
    hyper_structures(batch, groups)
    report("hyper_structures", groups)
    family_unbinding(batch, groups)
    report("family_unbinding", groups)
    virial_cut(batch, groups)
    report("virial_cut", groups)
    return groups
