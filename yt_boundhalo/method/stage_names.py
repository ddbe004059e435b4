"""The paper's stages, by the names under which a catalog keeps their subhalos."""

import enum


class Stage(enum.Enum):
    """The stages, in order."""

    DENMAX = "denmax"
    FAMILY_TREE = "family_tree"
    VELOCITY_CUTS = "velocity_cuts"
    UNBINDING = "unbinding"
    HYPER_STRUCTURES = "hyper_structures"
    FAMILY_UNBINDING = "family_unbinding"
    VIRIAL_CUT = "virial_cut"
