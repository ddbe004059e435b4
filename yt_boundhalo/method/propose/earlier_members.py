"""Tracking: each halo of the snapshot before proposes its members again.

This is not in the paper.
"""

import numpy as np

from ...kernels.sorting import first_of_each
from ..state.batch import Batch
from ..state.bodies import velocities
from ..state.candidates import Candidates, Succession
from ..state.groups import Groups
from ..state.past import Past


def earlier_members(batch: Batch, groups: Groups, past: Past) -> tuple[Candidates, Succession]:
    """Propose the halos of the snapshot before as daughters of their families' mothers.

    The heaviest earlier halo of a family is not proposed, because the mother continues it. A mother
    that wins no earlier halo's vote is new, and continues nothing.

    A subhalo that holds an earlier halo's tracers is replaced by that halo's candidate. The
    candidate also takes the subhalo's particles that were in no earlier halo.

    Returns
    -------
    candidates
        To be given to `admit`.
    succession
        The changes to the existing groups, which `succeed` makes.
    """
    centre = np.median(batch.pos[past.tracers], axis=1)
    frame = np.median(velocities(batch.bodies, past.tracers), axis=1)
    holder, _ = past.vote(groups.owner)
    mother = np.empty(batch.families, np.int64)
    mother[groups.family[groups.hosts()]] = groups.hosts()
    heads = first_of_each(past.family, -past.mass)
    heads = heads[np.isin(mother[past.family[heads]], holder)]  # or else the mother is new
    daughters = np.setdiff1d(np.arange(len(holder)), heads)

    number = np.full(len(holder), -1, np.int32)  # of each earlier halo among the candidates
    number[daughters] = np.arange(len(daughters))
    heirs = first_of_each(holder, -past.mass)
    heirs = heirs[groups.parent[holder[heirs]] >= 0]
    successor = np.full(len(groups) + 1, -1, np.int32)  # the last is for free particles
    successor[holder[heirs]] = number[heirs]
    as_before = batch.team.relabel(past.forebear, number)
    label = np.where(past.forebear >= 0, as_before, successor[groups.owner])
    rows = np.flatnonzero(label >= 0)
    found = Candidates(
        rows,
        label[rows],
        past.family[daughters],
        centre[daughters],
        frame[daughters],
        mother[past.family[daughters]],
        np.zeros(len(daughters), bool),
        daughters,
    )

    # Denmax may have centred a mother on another halo's tracers. It then moves to its own tracers.
    hosts = mother[past.family[heads]]
    apart = np.linalg.norm(centre - groups.centre[mother[past.family]], axis=1)
    is_nearest = np.isin(heads, first_of_each(past.family, apart))
    host_centre = np.where(is_nearest[:, None], groups.centre[hosts], centre[heads])
    return found, Succession(holder[heirs], hosts, heads, host_centre, frame[heads])
