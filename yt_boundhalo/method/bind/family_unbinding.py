"""Section 2.2.4: release the daughters and particles that are not bound to their family."""

import numpy as np

from ..state.batch import Batch
from ..state.groups import Groups
from .gathering import gather
from .rebinding import rebind_subhalos, release_unbound


def family_unbinding(batch: Batch, groups: Groups) -> None:
    """Leave with each family's mother only what is bound to its whole tree."""
    rebind_subhalos(batch, groups, np.arange(batch.families))
    release_unbound(batch, groups, groups.hosts())
    gather(batch, groups, groups.hosts())
