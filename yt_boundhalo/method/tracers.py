"""Tracers: a halo's most bound particles, which stand for it in a later snapshot.

The finder's tracking and the linking of catalogs both follow them.
"""

import numpy as np

TRACERS = 20  # for each halo
LEAST_VOTE = 0.25  # the share of its tracers' weight that a halo must find in one later halo


def choose_tracers(
    halo: np.ndarray, rank: np.ndarray, is_gas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the tracers among some members, halo after halo, and each one's place from 0.

    `rank` is a member's place in its halo's order of binding. Gas may turn into something else or
    be blown out, so it serves only where there is too little else.
    """
    rows = np.lexsort((rank, is_gas, halo))
    in_order = halo[rows]
    place = np.arange(len(rows)) - np.searchsorted(in_order, in_order)
    return rows[place < TRACERS], place[place < TRACERS]


def tracer_weight(rank: np.ndarray) -> np.ndarray:
    """A tracer's vote, by its place in the order of binding. It is HBT-HERONS's."""
    return 1 / (1 + np.sqrt(rank))
