"""Dissolve the subhalos that are only patches of a disc or a stream. This is not in the paper.

Any patch of a cold disc is bound in its own frame, so binding cannot tell it from a subhalo. Three
other tests can. The mother's tide would pull a patch apart (`spherical/tides.py`). A patch is no
denser than its twins elsewhere in the disc (`phase_space/twins.py`). And it is no denser than the
next patch along (`phase_space/prominence.py`).
"""

import numpy as np

from ...base.particles import Role
from ...kernels.labels import marked
from ...kernels.sorting import concatenated_ranges
from ...kernels.table import SOFT
from ..phase_space.cores import Cores, cores_of
from ..phase_space.prominence import prominence
from ..phase_space.twins import ONE_SIDE, edges_in_discs
from ..spherical.tides import SMALLEST_ORBIT, orbits, withstands
from ..state.batch import Batch
from ..state.bodies import kinetic_energies
from ..state.groups import Groups, Members

# The shares of its orbit's tide that a subhalo with no prominence must withstand, if it is all dark
# and if it is all stars or gas. Only baryons cool into arms and bars. Smooth discs with a Toomre Q
# over 1 have patches that withstand a third of the tide, and discs with shot noise and arms have
# patches that withstand all of it.
DARK_TIDE, BARYON_TIDE = 0.5, 6.0
# One real subhalo in twenty is as frail as a patch, because it is being destroyed, but its core is
# still prominent. So the share of the tide that a subhalo must withstand falls by a factor e for
# each RELIEF sigmas of prominence, down to LEAST_TIDE.
RELIEF, LEAST_TIDE = 0.6, 0.015
# A subhalo whose own dark matter is this share of the mass within its orbit is a partner in a
# merger. It shares its envelope with its mother, so a tidal radius means little for it. A patch of
# a heavy disc can catch a fiftieth by chance.
PARTNER = 1 / 30
# This replaces PARTNER when halos are tracked. A true partner is then mostly tracked, and an
# untracked subhalo is likelier to be a piece of another halo.
NEW_PARTNER = 0.1
RESOLVED_ORBIT = 1.5 * SMALLEST_ORBIT  # softenings. Nearer in, a clump may be its mother's centre


def _baryon_shares(batch: Batch, members: Members, which: np.ndarray) -> np.ndarray:
    """The share of each group's own mass that is not dark."""
    sizes = members.own_sizes(which)
    rows = members.rows[concatenated_ranges(members.first[which], sizes)]
    place = np.arange(len(which)).repeat(sizes)
    mass = np.bincount(place, batch.mass[rows], len(which))
    baryons = np.bincount(place, batch.mass[rows] * (batch.role[rows] != Role.DARK), len(which))
    return baryons / np.maximum(mass, 1e-30)


def _are_torn(
    batch: Batch,
    groups: Groups,
    which: np.ndarray,
    cores: Cores,
    radius: np.ndarray,
    inside: np.ndarray,
) -> np.ndarray:
    """Which of some subhalos are too frail for their tides, given how their cores stand out.

    `radius` and `inside` come from `orbits`: the radius of each subhalo's orbit, and its mother's
    mass within that radius.
    """
    members = groups.members()
    tide = inside / radius**3
    baryons = _baryon_shares(batch, members, which)
    is_resolved = radius > RESOLVED_ORBIT * batch.bodies[SOFT, groups.central[which]]
    partner = PARTNER if batch.past is None else NEW_PARTNER
    is_partner = is_resolved & ((1 - baryons) * groups.census().mass[which] > partner * inside)

    share = DARK_TIDE * (BARYON_TIDE / DARK_TIDE) ** baryons
    is_torn = ~is_partner & ~withstands(batch, groups, which, share * tide)
    frail = np.flatnonzero(is_torn)
    sigmas = prominence(batch, cores.take(frail), members.own_sizes(which[frail]))
    share = np.maximum(share[frail] * np.exp(-sigmas / RELIEF), LEAST_TIDE)
    is_torn[frail] = ~withstands(batch, groups, which[frail], share * tide[frail])
    return is_torn


def _trim(batch: Batch, groups: Groups, which: np.ndarray, cores: Cores, edges: np.ndarray) -> None:
    """Give their mothers the particles that some subhalos own beyond their `edges`.

    An edge is a radius in phase space about the subhalo's core.
    """
    members = groups.members()
    for k, group in enumerate(which):
        own = members.rows[members.first[group] : members.own_stop[group]]
        gap2 = ((batch.pos[own] - cores.centre[k]) ** 2).sum(axis=1)
        gap2 += 2 * kinetic_energies(batch.bodies, own, cores.velocity[k]) / cores.rate2[k]
        groups.owner[own[gap2 > edges[k] ** 2]] = groups.parent[group]


def _examine(batch: Batch, groups: Groups, which: np.ndarray) -> np.ndarray:
    """Return the patches among some subhalos, and strip the disc off real clumps that lie in it."""
    members = groups.members()
    radius, inside = orbits(batch, groups, members, which)
    is_doubtful = ~withstands(batch, groups, which, BARYON_TIDE * inside / radius**3)
    which = which[is_doubtful]
    radius = radius[is_doubtful]
    inside = inside[is_doubtful]
    if len(which) == 0:
        return which
    cores = cores_of(batch, groups, members, which)
    edges = edges_in_discs(batch, groups, which, cores)
    # A tracked subhalo is known to be real, so it is a patch only if all of it is disc.
    is_new = groups.forebear[which] < 0
    is_patch = (edges == 0) | (is_new & (edges == ONE_SIDE))
    rest = np.flatnonzero(is_new & ~is_patch)
    is_patch[rest] = _are_torn(
        batch, groups, which[rest], cores.take(rest), radius[rest], inside[rest]
    )

    clumps = np.flatnonzero(~is_patch & (edges > 0) & np.isfinite(edges))
    _trim(batch, groups, which[clumps], cores.take(clumps), edges[clumps])
    return which[is_patch]


def dissolve_patches(batch: Batch, groups: Groups) -> None:
    """Dissolve each subhalo that is only a patch of a disc or a stream, into its mother.

    Mothers are tested before their daughters, so that a daughter meets the tide of a real halo.
    """
    if not batch.parameters.min_significance:
        return
    is_waiting = groups.parent >= 0
    while is_waiting.any():
        ready = np.flatnonzero(is_waiting & ~is_waiting[groups.parent])
        is_waiting[ready] = False
        is_patch = marked(_examine(batch, groups, ready), len(groups))
        groups.dissolve(is_patch)
        is_waiting = is_waiting[~is_patch]
