"""What every source of candidates returns."""

from typing import NamedTuple

import numpy as np


class Candidates(NamedTuple):
    """Groups that may be halos. No two of them share a particle.

    `rows` and `label` have an entry for each particle that is taken. The other fields have an entry
    for each candidate, in a batch's units.
    """

    rows: np.ndarray | slice  # the rows of the batch that the candidates take
    label: np.ndarray  # int32: the candidate, counted from 0, that takes each of `rows`
    family: np.ndarray
    centre: np.ndarray  # (candidates, 3)
    velocity: np.ndarray  # (candidates, 3): a first guess at the rest frame
    # The mother's number, or -1 for a host. A mother may be a candidate too: the candidates are
    # numbered on from the last group that exists.
    parent: np.ndarray
    # Whether it is its family's mother. `admit` does not test such a candidate, which is unbound
    # only once its daughters are known.
    heads_family: np.ndarray
    forebear: np.ndarray | int = -1  # the row of `Past` whose halo proposes it, or -1

    @classmethod
    def of(
        cls,
        members: list[np.ndarray],
        family: np.ndarray,
        centre: np.ndarray,
        velocity: np.ndarray,
        parent: np.ndarray,
    ) -> "Candidates":
        """Make candidates from lists of their members. None heads a family, or has a forebear.

        Parameters
        ----------
        members
            For each candidate, its rows of the batch.
        family, centre, velocity, parent
            The fields of the same names.
        """
        rows = np.concatenate([np.empty(0, np.int32), *members])
        label = np.arange(len(members), dtype=np.int32).repeat([len(part) for part in members])
        return cls(rows, label, family, centre, velocity, parent, np.zeros(len(members), bool))


class Succession(NamedTuple):
    """What changes in the existing groups when the halos of the snapshot before are proposed."""

    replaced: np.ndarray  # the subhalos whose places the earlier halos take
    mothers: np.ndarray  # the families' mothers that continue an earlier halo
    forebear: np.ndarray  # for each of `mothers`, that earlier halo's row of `Past`
    centre: np.ndarray  # (mothers, 3): their new centres
    velocity: np.ndarray  # (mothers, 3): their new rest frames
