"""What every source of candidates returns."""

from typing import NamedTuple

import numpy as np


class Candidates(NamedTuple):
    """Groups that may be halos. No two of one proposal share a particle."""

    rows: np.ndarray | slice  # the particles that they take
    label: np.ndarray  # int32: which of them takes each of those
    family: np.ndarray
    centre: np.ndarray
    velocity: np.ndarray  # a first guess at the rest frame
    parent: np.ndarray  # a group, or -1 for a host. Candidates count on from the last group
    heads_family: np.ndarray  # a family's mother is tested only once its daughters are known
    forebear: np.ndarray | int = -1  # the halo of `Past` that proposes it

    @classmethod
    def of(
        cls,
        members: list[np.ndarray],
        family: np.ndarray,
        centre: np.ndarray,
        velocity: np.ndarray,
        parent: np.ndarray,
    ) -> "Candidates":
        """Candidates from an array of members for each."""
        rows = np.concatenate([np.empty(0, np.int32), *members])
        label = np.arange(len(members), dtype=np.int32).repeat([len(part) for part in members])
        return cls(rows, label, family, centre, velocity, parent, np.zeros(len(members), bool))


class Succession(NamedTuple):
    """What else changes when earlier halos are proposed."""

    replaced: np.ndarray  # groups whose places they take
    mothers: np.ndarray  # groups that continue one, with the following
    forebear: np.ndarray
    centre: np.ndarray
    velocity: np.ndarray
