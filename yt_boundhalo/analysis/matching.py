"""Pair the halos of two catalogs by the members that they share."""

import numpy as np

from ..base.log import warn
from ..catalog.store import Store
from ..kernels.sorting import first_of_each
from .epochs import Epoch
from .joining import (
    count_repeats,
    join,
    read_members,
    refuse_repeats,
    require_lasting_ids,
)

# Of shared^2 / (n_a n_b). A halo that has grown tenfold and kept two thirds of its members has it.
LEAST_MERIT = 0.04


def match(mine: Store, theirs: Store) -> np.ndarray:
    """See `BoundHaloDataset.match`."""
    known: list[str] = []
    if any(
        mine.header.origin[key] != theirs.header.origin[key] for key in ("path", "name", "epoch")
    ):
        require_lasting_ids({store.path: store.header.origin for store in (mine, theirs)})
    sides = [read_members(store, known) for store in (mine, theirs)]
    for store, side in zip((mine, theirs), sides):
        refuse_repeats(store.path, count_repeats(side.keys, known))
    shared = np.all([np.bincount(side.keys.kind, minlength=len(known)) for side in sides], axis=0)
    if shared.any():  # a dark twin has no baryons to share
        kept = [np.flatnonzero(shared[side.keys.kind]) for side in sides]
        sides = [side.take(rows) for side, rows in zip(sides, kept)]
    (a, b) = sides
    count = max(theirs.header.halos, 1)
    row = join(a.keys, b.keys, Epoch.of_catalog(theirs).time > Epoch.of_catalog(mine).time)
    keys = a.halo[row >= 0].astype(np.int64) * count + b.halo[row[row >= 0]]
    pairs, both = np.unique(keys, return_counts=True)
    left, right = np.divmod(pairs, count)
    merit = both / np.bincount(a.halo)[left] * both / np.bincount(b.halo)[right]
    mutual = np.intersect1d(first_of_each(left, -merit), first_of_each(right, -merit))
    mutual = mutual[merit[mutual] >= LEAST_MERIT]
    counterpart = np.full(mine.header.halos, -1)
    counterpart[left[mutual]] = right[mutual]
    if len(mutual) < 0.1 * min(len(counterpart), theirs.header.halos):
        warn(
            f"Only {len(mutual)} halos have a counterpart. Check that the same IDs mean the same "
            "dark particles in both snapshots."
        )
    return counterpart
