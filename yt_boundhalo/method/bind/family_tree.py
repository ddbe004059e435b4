"""Section 2.2: the family tree, from boxes."""

import numpy as np

from ..families.boxes import bounding_boxes, choose_mothers, overlaps
from ..state.batch import Batch
from ..state.groups import Groups


def family_tree(batch: Batch, groups: Groups) -> None:
    """Give groups their mothers by boxes, if asked to, and dissolve the small ones."""
    if batch.parameters.nesting == "boxes":
        rank = np.argsort(np.lexsort((-groups.census().mass, groups.parent >= 0)))
        box = bounding_boxes(batch.tree.pos, groups.owner, len(groups))
        open_space = np.zeros(3)
        pairs = overlaps(box, groups.family, rank, open_space, batch.team)
        mother = choose_mothers(box, groups.centre, rank, pairs, open_space)
        groups.parent = np.where(mother >= 0, mother, groups.parent)
    groups.dissolve_small(batch.least_particles)
