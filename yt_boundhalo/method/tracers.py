"""Tracers: a halo's most bound particles, which stand for it in a later snapshot.

The finder's tracking and the linking of catalogs both follow them. Each tracer *votes* for the
later halo that holds it.
"""

import numpy as np

from ..kernels.sorting import runs_of

TRACERS = 20  # for each halo
LEAST_VOTE = 0.25  # the share of its tracers' weight that a halo must find in one later halo


def choose_tracers(
    halo: np.ndarray, rank: np.ndarray, is_gas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Choose up to `TRACERS` of each halo's members, the most bound first.

    Gas may turn into something else or be blown out, so it is chosen only if a halo has too few
    other members.

    Parameters
    ----------
    halo
        Each member's halo, in any order.
    rank
        Each member's place in its halo's order of binding, from 0 for the most bound.
    is_gas
        Whether each member is gas.

    Returns
    -------
    rows
        The tracers, as rows of the arguments, halo after halo.
    place
        Each tracer's place among its halo's tracers, from 0.
    """
    shape = (int(halo.max(initial=0)) + 1, 2, int(rank.max(initial=0)) + 1)
    key = np.ravel_multi_index((halo, is_gas, rank), shape)  # one sort is quicker than three
    rows = np.argsort(key, kind="stable")
    first, count = runs_of(halo[rows])
    place = np.arange(len(rows)) - first.repeat(count)
    return rows[place < TRACERS], place[place < TRACERS]


def tracer_weight(rank: np.ndarray) -> np.ndarray:
    """The weight of a tracer's vote, from its `rank` in the order of binding, as in HBT-HERONS."""
    return 1 / (1 + np.sqrt(rank))
