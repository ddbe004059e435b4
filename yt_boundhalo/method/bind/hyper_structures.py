"""Section 2.2.3: hyper-structures join the mother's daughters that are bound to each other."""

import numpy as np

from ...kernels.gravity import EXACT, wells_at
from ...kernels.neighbours import strongest
from ...kernels.regions import boxes, pairs_inside
from ...kernels.sorting import first_of_each
from ...kernels.sources import sources_of
from ...kernels.table import GRAVITATING, copy_of
from ...kernels.tree import NO_SHIFT, build_by_segment
from ..state.batch import Batch
from ..state.bodies import kinetic_energies
from ..state.groups import Groups, bulk, rows_of
from .recapture import recapture

# Two daughters are taken to be at least this many smoothing lengths apart. Any closer, they would
# not act as point masses.
NEAREST = 1.0


def hyper_structures(batch: Batch, groups: Groups) -> None:
    """Pair each daughter of a host with the sister of largest m / r^3, and join the bound pairs.

    The lighter of a pair becomes a daughter of the heavier, which then takes the host's particles
    that are bound to the two. This is done up to `hyper_rounds` times.
    """
    busy = np.ones(batch.families, np.bool_)
    for _ in range(batch.parameters.hyper_rounds):
        primary = np.flatnonzero((groups.depth() == 1) & busy[groups.family])
        lighter, heavier = _bound_pairs(batch, groups, primary)
        if len(lighter) == 0:
            break
        groups.parent[lighter] = heavier
        busy = np.bincount(groups.family[lighter], minlength=batch.families) > 0
        take = recapture if batch.parameters.tidal_recapture else _take_from_boxes
        heads = np.setdiff1d(heavier, lighter)
        take(batch, groups, heads)


def _bound_pairs(
    batch: Batch, groups: Groups, primary: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lighter and the heavier group of each bound pair among the hosts' daughters, `primary`.

    A group is the lighter of at most one pair: the pair with the lowest energy.
    """
    mass, centre, velocity = bulk(batch, groups.members(), primary)
    family = groups.family[primary]
    tree, row = build_by_segment(centre, family, batch.families, batch.team)
    partner = strongest(tree, mass[row], 3, family[row], None, batch.team)
    a = row[partner >= 0]
    b = row[partner[partner >= 0]]
    distance = np.maximum(np.linalg.norm(centre[a] - centre[b], axis=1), NEAREST)
    excess = 0.5 * ((velocity[a] - velocity[b]) ** 2).sum(axis=1) - (mass[a] + mass[b]) / distance
    a = a[excess < 0]
    b = b[excess < 0]
    excess = excess[excess < 0]
    a_lighter = (mass[a] < mass[b]) | ((mass[a] == mass[b]) & (a > b))
    lighter = np.where(a_lighter, a, b)
    heavier = np.where(a_lighter, b, a)
    best = first_of_each(lighter, excess)
    return primary[lighter[best]], primary[heavier[best]]


def _take_from_boxes(batch: Batch, groups: Groups, heads: np.ndarray) -> None:
    """Give each hyper-structure its mother's particles that are in its box and are bound to it.

    `heads` are the groups at the tops of the hyper-structures. Particles that are nearer to the
    mother's centre are spared, because in a major merger the box can hold the mother's core.
    """
    members = groups.members()
    bodies = batch.bodies
    mass, centre, velocity = bulk(batch, members, heads)
    for k in np.argsort(-mass, kind="stable"):
        g = heads[k]
        rows = rows_of(members, g)
        pos = batch.pos[rows]
        box = boxes(np.concatenate([pos.min(axis=0), pos.max(axis=0)])[None])
        near = pairs_inside(batch.tree, batch.tree.roots[groups.family[g : g + 1]], box, NO_SHIFT)[
            1
        ]
        near = near[groups.owner[near] == groups.parent[g]]
        apart = [
            ((batch.pos[near] - c) ** 2).sum(axis=1)
            for c in (centre[k], groups.centre[groups.parent[g]])
        ]
        near = near[apart[0] < apart[1]]
        if len(near):
            held = copy_of(bodies, np.sort(rows), GRAVITATING, batch.team)
            targets = copy_of(bodies, near, GRAVITATING, batch.team)
            sources = sources_of(held.table, 0, len(rows), batch.team)
            well = wells_at(sources, targets, EXACT, batch.team)
            groups.owner[near[kinetic_energies(bodies, near, velocity[k]) < well]] = g
