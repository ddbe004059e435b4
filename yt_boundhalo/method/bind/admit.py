"""Test candidates by binding. Every candidate comes through here, whatever proposed it."""

from collections.abc import Callable

import numpy as np

from ...kernels.labels import marked
from ..phase_space.contrast import significance
from ..phase_space.cores import cores_of
from ..state.batch import Batch
from ..state.candidates import Candidates, Succession
from ..state.groups import Groups, Status
from .gathering import gather
from .nesting import raise_unbound_daughters
from .recapture import recapture
from .removal import Rule, unbind


def _enrol(groups: Groups, candidates: Candidates) -> None:
    """Make groups of the candidates. Their members leave whichever group had them."""
    first = len(groups)
    groups.append(
        len(candidates.family),
        family=candidates.family,
        centre=candidates.centre,
        velocity=candidates.velocity,
        parent=candidates.parent,
        forebear=candidates.forebear,
        status=np.where(candidates.heads_family, Status.ADMITTED, Status.CANDIDATE),
    )
    groups.owner[candidates.rows] = first + candidates.label


def _candidates(groups: Groups, tracked: bool) -> np.ndarray:
    """The groups under test that continue an earlier halo, or if not `tracked`, the others."""
    return np.flatnonzero((groups.status == Status.CANDIDATE) & ((groups.forebear >= 0) == tracked))


def _generations(groups: Groups) -> list[np.ndarray]:
    """The candidate subhalos by depth, deepest first."""
    return [level[groups.status[level] == Status.CANDIDATE] for level in groups.generations()]


def _unbind_subhalos(batch: Batch, groups: Groups) -> None:
    """Section 2.2.2: unbind the candidate subhalos.

    The deepest go first, so that what each loses is offered to its mother.
    """
    for generation in _generations(groups):
        rule = Rule.of(batch, batch.least_particles)
        tracked = groups.forebear[generation] >= 0
        unbind(batch, groups, generation[~tracked], rule)
        # A tracked candidate holds none of its mother's particles, so its centre of mass is the
        # steadier frame. The noise in a small core's velocity would unbind a subhalo that
        # pericentre has only shaken.
        unbind(batch, groups, generation[tracked], rule._replace(inner_frame=False))
    groups.dissolve_small(batch.least_particles)


def dissolve_noise(batch: Batch, groups: Groups, which: np.ndarray) -> None:
    """Dissolve the subhalos whose cores stand out from their mothers' by under `min_significance`.

    Binding cannot tell these from real subhalos. In a cold halo any clump of shot noise is bound,
    and so is any part of a core.

    Parameters
    ----------
    which
        The numbers of the groups to test. Hosts among them are passed over.
    """
    least = batch.parameters.min_significance
    which = which[groups.parent[which] >= 0]
    if least and len(which):
        members = groups.members()
        cores, rivals = (cores_of(batch, groups, members, g) for g in (which, groups.parent[which]))
        noise = which[significance(batch, cores, rivals, least) < least]
        groups.dissolve(marked(noise, len(groups)))


def _test_subhalos(batch: Batch, groups: Groups) -> None:
    """Drop the candidate subhalos that are noise, and leave the rest with their bound particles."""
    dissolve_noise(batch, groups, _candidates(groups, tracked=False))
    if batch.parameters.tidal_recapture:  # a tracked halo may have shed what it needs to stay bound
        recapture(batch, groups, _candidates(groups, tracked=True))
    _unbind_subhalos(batch, groups)
    raise_unbound_daughters(batch, groups, np.flatnonzero(groups.status == Status.CANDIDATE))
    if batch.parameters.tidal_recapture:
        for generation in reversed(_generations(groups)):  # a daughter takes from a grown mother
            recapture(batch, groups, generation)
        _unbind_subhalos(batch, groups)


def _test_hosts(batch: Batch, groups: Groups) -> None:
    """Unbind the candidate hosts, drop any that lose everything, and let the rest gather."""
    hosts = groups.with_status(Status.CANDIDATE)
    unbind(batch, groups, hosts, Rule.of(batch, batch.parameters.min_particles))
    groups.dissolve(marked(hosts, len(groups)) & (groups.census().mass == 0))
    gather(batch, groups, groups.with_status(Status.CANDIDATE))


def admit(
    batch: Batch,
    groups: Groups,
    candidates: Candidates,
    prepare: Callable[[], None] | None = None,
) -> np.ndarray:
    """Make groups of some candidates, remove their unbound particles, and drop those that fail.

    Parameters
    ----------
    groups
        Changed in place. Groups are renumbered whenever one is dissolved.
    prepare
        Called once the candidates are groups, and before they are tested.

    Returns
    -------
    survivors
        The numbers of the candidates that passed. The head of a family is not tested here, and is
        not among them.
    """
    _enrol(groups, candidates)
    if prepare:
        prepare()
    if ((groups.status == Status.CANDIDATE) & (groups.parent >= 0)).any():
        _test_subhalos(batch, groups)
    if len(groups.with_status(Status.CANDIDATE)):
        _test_hosts(batch, groups)
    survivors = np.flatnonzero(groups.status == Status.CANDIDATE)
    groups.status[survivors] = Status.ADMITTED
    return survivors


def succeed(groups: Groups, succession: Succession) -> None:
    """Make the mothers continue their earlier halos, and dissolve the groups that were replaced.

    Parameters
    ----------
    succession
        From `earlier_members`. Its candidates must be groups already, and have taken their
        particles.
    """
    mothers = succession.mothers
    groups.forebear[mothers] = succession.forebear
    groups.centre[mothers] = succession.centre
    groups.velocity[mothers] = succession.velocity
    groups.dissolve(marked(succession.replaced, len(groups)))
