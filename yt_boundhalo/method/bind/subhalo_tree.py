"""The family tree from containment and binding, which takes the place of the paper's boxes."""

from ..state.batch import Batch
from ..state.groups import Groups
from .nesting import nest, raise_unbound_daughters


def nest_subhalos(batch: Batch, groups: Groups) -> None:
    """Nest the subhalos, and drop the small."""
    nest(batch, groups, groups.subhalos())
    groups.dissolve_small(batch.parameters.min_particles)
    raise_unbound_daughters(batch, groups, groups.subhalos())
