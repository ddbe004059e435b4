"""Pair the halos of two catalogs, or of two finders, by the members that they share."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError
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
from .membership import labels
from .source import Source

# The merit of two halos with n_a and n_b members is shared^2 / (n_a n_b). A halo that has grown
# tenfold, and kept two thirds of its members, just reaches this least merit of a match.
LEAST_MERIT = 0.04


def _counterparts(
    mine: np.ndarray, theirs: np.ndarray, my_sizes: np.ndarray, their_sizes: np.ndarray
) -> np.ndarray:
    """For each of my halos, the other side's halo that is its match, or -1.

    Two halos match if each has its highest merit with the other, and that merit is at least
    `LEAST_MERIT`.

    Parameters
    ----------
    mine, theirs
        The halo on either side, for each particle that is in a halo on both sides.
    my_sizes, their_sizes
        The number of particles of each halo, shared or not.
    """
    count = max(len(their_sizes), 1)
    pairs, both = np.unique(mine.astype(np.int64) * count + theirs, return_counts=True)
    left, right = np.divmod(pairs, count)
    merit = both / my_sizes[left] * both / their_sizes[right]
    mutual = np.intersect1d(first_of_each(left, -merit), first_of_each(right, -merit))
    mutual = mutual[merit[mutual] >= LEAST_MERIT]
    counterpart = np.full(len(my_sizes), -1)
    counterpart[left[mutual]] = right[mutual]
    return counterpart


def match_labels(source: Source, given: Mapping[str, ArrayLike]) -> np.ndarray:
    """For each halo of a catalog, the label of its counterpart in another finder, or -1.

    Parameters
    ----------
    given
        For some particle types of the catalog's snapshot, the other finder's label of each
        particle, in yt's order. It is -1 for a particle in no halo.
    """
    if not given:
        raise InputError('match needs the labels of some type, as in {"PartType1": labels}.')
    sides: list[list[np.ndarray]] = [[], []]
    for name, values in given.items():
        ours, theirs = labels(source, name, None), np.asarray(values)
        if theirs.shape != ours.shape:
            raise InputError(
                f"There are {theirs.size:,} labels for the {len(ours):,} particles of {name!r}. "
                "Give one for each, in yt's order, with -1 for a particle in no halo."
            )
        if theirs.dtype.kind not in "if" or (theirs != np.round(theirs)).any():
            raise InputError(f"The labels of {name!r} must be signed whole numbers, -1 for none.")
        is_held = (ours >= 0) | (theirs >= 0)
        sides[0].append(ours[is_held])
        sides[1].append(theirs[is_held].astype(np.int64))
    ours, theirs = map(np.concatenate, sides)
    is_theirs = theirs >= 0
    names, place, sizes = np.unique(theirs[is_theirs], return_inverse=True, return_counts=True)
    my_sizes = np.bincount(ours[ours >= 0], minlength=source.header.halos)
    ours = ours[is_theirs]
    return np.append(names, -1)[_counterparts(ours[ours >= 0], place[ours >= 0], my_sizes, sizes)]


def match(mine: Store, theirs: Store) -> np.ndarray:
    """For each halo of one catalog, the row of its counterpart in another catalog, or -1.

    Parameters
    ----------
    mine
        The catalog whose halos are looked for.
    theirs
        A catalog in whose snapshot the same IDs mean the same particles.
    """
    known: list[str] = []
    if any(
        mine.header.origin[key] != theirs.header.origin[key] for key in ("path", "name", "epoch")
    ):
        require_lasting_ids({store.path: store.header.origin for store in (mine, theirs)})
    sides = [read_members(store, known) for store in (mine, theirs)]
    for store, side in zip((mine, theirs), sides):
        refuse_repeats(store.path, count_repeats(side.keys, known))
    shared = np.all([np.bincount(side.keys.kind, minlength=len(known)) for side in sides], axis=0)
    if shared.any():  # keep the kinds that both have, since a dark-matter-only twin has no baryons
        kept = [np.flatnonzero(shared[side.keys.kind]) for side in sides]
        sides = [side.take(rows) for side, rows in zip(sides, kept)]
    (a, b) = sides
    row = join(a.keys, b.keys, Epoch.of_catalog(theirs).time > Epoch.of_catalog(mine).time)
    both = a.halo[row >= 0], b.halo[row[row >= 0]]
    counterpart = _counterparts(
        *both, np.bincount(a.halo, minlength=mine.header.halos), np.bincount(b.halo)
    )
    found = np.count_nonzero(counterpart >= 0)
    if found < 0.1 * min(len(counterpart), theirs.header.halos):
        warn(
            f"Only {found} halos have a counterpart. Check that the same IDs mean the same "
            "dark particles in both snapshots."
        )
    return counterpart
