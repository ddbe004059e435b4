"""Tracking: each halo of the snapshot before proposes its members again.

This is not in the paper. The rule for mergers is that of HBT-HERONS (Forouhar Moreno et al. 2025).
"""

from typing import NamedTuple

import numpy as np

from ...kernels.regions import pairs_inside, spheres
from ...kernels.sorting import first_of_each
from ...kernels.tree import NO_SHIFT, build_by_segment
from ..batch import Batch
from ..bodies import velocities
from ..candidates import Candidates, Succession
from ..groups import Groups
from ..past import Past

# The gap between two cores, in position plus velocity over the heavier one's spread, below which
# they have merged. HBT-HERONS takes 2, but of tighter cores: our tracers have had time to spread.
MERGED = 1.0


class _Tracers(NamedTuple):
    """Where each earlier halo's tracers are now, and their rms spread. Strays count for little."""

    centre: np.ndarray
    velocity: np.ndarray
    size: np.ndarray
    dispersion: np.ndarray

    @classmethod
    def of(cls, batch: Batch, past: Past) -> "_Tracers":
        parts = batch.pos[past.tracers], velocities(batch.bodies, past.tracers)
        middles = [np.median(part, axis=1) for part in parts]
        spreads = [
            1.13 * np.median(np.linalg.norm(part - middle[:, None], axis=2), axis=1)  # if Gaussian
            for part, middle in zip(parts, middles)
        ]
        return cls(*middles, *spreads)


def _merged(batch: Batch, past: Past, cores: _Tracers, holder: np.ndarray) -> np.ndarray:
    """Whether each core coincides with a heavier one's, which the search has not parted it from."""
    tree, row = build_by_segment(cores.centre, past.family, batch.families, batch.team)
    regions = spheres(cores.centre, MERGED * cores.size)
    a, b = pairs_inside(tree, tree.roots[past.family], regions, NO_SHIFT)
    b = row[b]
    with np.errstate(invalid="ignore", divide="ignore"):
        gap = np.linalg.norm(cores.centre[a] - cores.centre[b], axis=1) / cores.size[a]
        gap += np.linalg.norm(cores.velocity[a] - cores.velocity[b], axis=1) / cores.dispersion[a]
    lighter = (past.mass[b] < past.mass[a]) | ((past.mass[b] == past.mass[a]) & (b > a))
    return np.isin(np.arange(len(holder)), b[lighter & (gap < MERGED) & (holder[a] == holder[b])])


def earlier_members(batch: Batch, groups: Groups, past: Past) -> tuple[Candidates, Succession]:
    """Propose every earlier halo that has not merged as a daughter, but the heaviest of a family.

    That one stays the mother. A group that holds an earlier halo's core is replaced by it, and
    adds the particles that no living halo had.
    """
    cores, (holder, _) = _Tracers.of(batch, past), past.vote(groups.owner)
    living = np.flatnonzero(~_merged(batch, past, cores, holder))
    heirs = living[first_of_each(holder[living], -past.mass[living])]
    mother = np.empty(batch.families, np.int64)
    mother[groups.family[groups.hosts()]] = groups.hosts()
    heads = living[first_of_each(past.family[living], -past.mass[living])]
    heads = heads[np.isin(mother[past.family[heads]], holder[living])]  # or else the mother is new
    daughters = np.setdiff1d(living, heads)

    number = np.full(len(holder) + 1, -1, np.int32)
    number[daughters] = np.arange(len(daughters))
    heirs = heirs[groups.parent[holder[heirs]] >= 0]
    successor = np.full(len(groups), -1, np.int32)
    successor[holder[heirs]] = number[heirs]
    is_living = np.isin(np.arange(len(number)), living)
    label = np.where(is_living[past.forebear], number[past.forebear], successor[groups.owner])
    rows = np.flatnonzero(label >= 0)
    found = Candidates(
        rows,
        label[rows],
        past.family[daughters],
        cores.centre[daughters],
        cores.velocity[daughters],
        mother[past.family[daughters]],
        np.zeros(len(daughters), bool),
        daughters,
    )

    # The search may have centred a mother on another halo's core.
    hosts = mother[past.family[heads]]
    apart = np.linalg.norm(cores.centre - groups.centre[mother[past.family]], axis=1)
    nearest = np.isin(heads, living[first_of_each(past.family[living], apart[living])])[:, None]
    centre = np.where(nearest, groups.centre[hosts], cores.centre[heads])
    return found, Succession(holder[heirs], hosts, heads, centre, cores.velocity[heads])
