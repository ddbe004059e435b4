"""What a batch knows of the halos of the snapshot before. This is not in the paper."""

from typing import NamedTuple

import numpy as np

from ...base.particles import Role
from ...kernels.labels import among, marked
from ...kernels.sorting import first_of_each, offsets_of, runs_of
from ..tracers import LEAST_VOTE, TRACERS, choose_tracers, tracer_weight


class Memory(NamedTuple):
    """Where each particle of a batch was in the snapshot before."""

    halo: np.ndarray  # (particles,): the earlier halo that owned it, or -1. Always -1 in a fringe
    rank: np.ndarray  # (particles,): its place in that halo, from 0 for the most bound
    mass: np.ndarray  # (earlier halos,): each halo's mass, with descendants
    number: np.ndarray  # (earlier halos,): how many particles each halo owned


class Past(NamedTuple):
    """The halos of the snapshot before whose tracers are in a batch's families.

    An earlier halo has a row for each family that holds enough of its inner particles. `forebear`
    and `inner_of` have an entry for each particle, and the other fields for each such row.
    """

    forebear: np.ndarray  # the row of the earlier halo that owned the particle, or -1
    inner_of: np.ndarray  # as `forebear`, but -1 unless the particle was in the more bound half
    halo: np.ndarray  # the halo's number in `Memory`
    family: np.ndarray
    mass: np.ndarray  # with descendants, as in `Memory`
    tracers: np.ndarray  # (halos, TRACERS): rows of the batch, repeated if there are too few
    weight: np.ndarray  # (halos, TRACERS): of each tracer's vote; 0 for a repeat

    @classmethod
    def of(cls, memory: Memory, role: np.ndarray, offsets: np.ndarray) -> "Past":
        """Find each earlier halo's tracers in each family of a batch.

        Parameters
        ----------
        role
            Each particle's `Role`.
        offsets
            Where each family's particles start, as in `Batch`.
        """
        rows = np.flatnonzero(memory.halo >= 0)
        earlier, rank = memory.halo[rows], memory.rank[rows]
        family = np.arange(len(offsets) - 1).repeat(np.diff(np.searchsorted(rows, offsets)))
        key = family * len(memory.mass) + earlier
        # Beyond these ranks lie the outskirts, which a halo may leave in another family.
        inner = np.flatnonzero(rank < np.maximum(memory.number // 4, 5 * TRACERS).take(earlier))
        offered = rows[inner]
        chosen, _ = choose_tracers(key[inner], rank[inner], role[offered] == Role.GAS)
        names, count = np.unique(key[inner[chosen]], return_counts=True)
        first = offsets_of(count)[:-1]
        kept = count >= TRACERS // 2
        names = names[kept]
        first = first[kept, None]
        count = count[kept, None]
        tracers = offered[chosen[first + np.arange(TRACERS) % count]]
        weight = tracer_weight(memory.rank[tracers]) * (np.arange(TRACERS) < count)

        # Neighbours mostly share a key, so each run of one key is looked up only once.
        start, length = runs_of(key)
        place = np.searchsorted(names, key[start]).astype(np.int32)
        place[np.append(names, -1)[place] != key[start]] = -1
        place = place.repeat(length)
        forebear, inner_of = np.full((2, len(role)), -1, np.int32)
        forebear[rows] = place
        inner_of[rows] = np.where(2 * rank < memory.number.take(earlier), place, np.int32(-1))
        family, halo = np.divmod(names, max(len(memory.mass), 1))
        return cls(forebear, inner_of, halo, family, memory.mass[halo], tracers, weight)

    def vote(self, owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the group that holds the greatest weight of each earlier halo's tracers.

        Parameters
        ----------
        owner
            Each particle's group, or -1.

        Returns
        -------
        group
            For each earlier halo, that group; or -1 if all its tracers are free.
        weight
            The summed weight of the halo's tracers in that group.
        """
        held = owner[self.tracers]
        agree = self.weight.sum(axis=1, keepdims=True).repeat(TRACERS, axis=1)
        split = np.flatnonzero((held != held[:, :1]).any(axis=1))  # most halos' tracers agree
        is_same = held[split, :, None] == held[split, None, :]
        agree[split] = (is_same * self.weight[split, None, :]).sum(axis=2)
        agree[held < 0] = 0
        best = np.arange(len(held)), agree.argmax(axis=1)
        return held[best], agree[best]

    def is_quorum(self, weight: np.ndarray) -> np.ndarray:
        """Whether each earlier halo's `weight`, from `vote`, is enough to carry on its track."""
        return weight > LEAST_VOTE * self.weight.sum(axis=1)

    def inherit(self, owner: np.ndarray, proposed_by: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Decide which earlier halo's track each group continues.

        If several earlier halos vote for one group, it continues the halo that proposed it, or else
        the heaviest. A track that finds no group in this way goes on in a *remnant*, if there is
        one: a group without a track, most of whose particles were that halo's.

        Parameters
        ----------
        owner
            Each particle's group, or -1.
        proposed_by
            For each group, the row of the earlier halo that proposed it, or -1.

        Returns
        -------
        halo
            For each group, the earlier halo's number in `Memory`, or -1.
        strength
            For each group, the weight of that halo's vote. It is 0 for a remnant, and without a
            track.
        """
        group, weight = self.vote(owner)
        voters = np.flatnonzero(self.is_quorum(weight))
        voters = voters[
            first_of_each(group[voters], proposed_by[group[voters]] != voters, -self.mass[voters])
        ]
        halo = np.full(len(proposed_by), -1)
        strength = np.zeros(len(proposed_by))
        halo[group[voters]] = self.halo[voters]
        strength[group[voters]] = weight[voters]
        ended = np.flatnonzero(~marked(voters, len(self.halo)))
        remnant, forebear = self._remnants(owner, halo < 0, ended)
        halo[remnant] = self.halo[forebear]
        return halo, strength

    def _remnants(
        self, owner: np.ndarray, is_new: np.ndarray, ended: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pair groups that `is_new` marks with the `ended` halos that had most of their particles.

        Returns the groups, and the earlier halos' rows. An earlier halo is paired at most once,
        with the group that has the largest number of its particles.
        """
        rows = np.flatnonzero(np.append(is_new, False)[owner])
        size = np.bincount(owner[rows], minlength=len(is_new))
        rows = rows[among(self.forebear[rows], ended, len(self.halo))]
        pairs = owner[rows].astype(np.int64) * len(self.halo) + self.forebear[rows]
        pairs, shared = np.unique(pairs, return_counts=True)
        group, forebear = np.divmod(pairs, max(len(self.halo), 1))
        most = np.flatnonzero(2 * shared > size[group])
        most = most[first_of_each(forebear[most], -shared[most])]
        return group[most], forebear[most]
