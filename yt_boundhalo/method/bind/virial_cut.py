"""Section 2.2.5: end each host at its virial radius, and make companions of what lies beyond."""

import itertools

import numpy as np

from ...base.particles import Role
from ...kernels.jit import bare_kernel, index, kernel
from ...kernels.labels import among
from ...kernels.sorting import concatenated_ranges
from ...kernels.table import MASS
from ...kernels.tree import distance2
from ..spherical.overdense import SPHERE, overdense_masses
from ..spherical.profiles import tidal_radius
from ..state.batch import GIANT, TASK, Batch, Space
from ..state.groups import Groups, Members, State, Status, roots_of, rows_of
from .gathering import gather
from .nesting import adopt_enclosed, outweighs_mother
from .rebinding import MAX_SWAPS, rebind_subhalos, release_unbound

# Hosts gather and adopt only in this many turns of the cut, because a host could take and free the
# same particles for ever.
GROWING_TURNS = 16


@bare_kernel
def _look_from(
    space: Space, centre: np.ndarray, rows: np.ndarray, r2: np.ndarray, mass: np.ndarray
) -> None:
    """Fill in some particles' squared distances from a centre, and their masses.

    - `centre` (3,) float64: in a batch's units.
    - `rows` (n,) int32: the particles.
    - `r2` (n,) float64: filled in.
    - `mass` (n,) float64: filled in.
    """
    for k in range(len(rows)):
        r2[k] = distance2(space.tree.pos, index(rows[k]), centre[0], centre[1], centre[2])
        mass[k] = space.bodies[MASS, index(rows[k])]


@kernel
def _widen(r2: np.ndarray, mass: np.ndarray, density: np.ndarray, radius: np.ndarray) -> None:
    """Raise a radius, if it is smaller, to where some particles' mean density falls to a value.

    - `r2` (n,) float64: the particles' squared distances from the centre.
    - `mass` (n,) float64: their masses.
    - `density` (1,) float64: in a batch's units.
    - `radius` (1,) float64: changed in place.
    """
    held = np.empty(1)
    overdense_masses(r2, mass, density, np.inf, held)
    if held[0] > 0:
        radius[0] = max(radius[0], (held[0] / (SPHERE * density[0])) ** (1 / 3))


@kernel
def _truncate(
    space: Space, state: State, hosts: np.ndarray, density: np.ndarray, radius: np.ndarray
) -> None:
    """Raise each host's `radius` to where it has the `density`, and free its own particles beyond.

    - `hosts` (n,) int64.
    - `density` (1,) float64: in a batch's units.
    - `radius` (groups,) float64: changed in place, as are the owners.
    """
    for g in hosts:
        rows = rows_of(state.members, g)
        r2 = np.empty(len(rows))
        mass = np.empty(len(rows))
        _look_from(space, state.centre[g], rows, r2, mass)
        _widen(r2, mass, density, radius[g : g + 1])
        for k in range(state.members.own_stop[g] - state.members.first[g]):
            if r2[k] > radius[g] ** 2:
                state.owner[index(rows[k])] = -1


def _truncate_giant(
    batch: Batch, state: State, host: int, density: np.ndarray, radius: np.ndarray
) -> None:
    """`_truncate` one host, on many threads."""
    rows = state.members.rows[state.members.first[host] : state.members.stop[host]]
    r2, mass = np.empty(len(rows)), np.empty(len(rows))
    batch.team.spans(
        lambda a, b: _look_from(batch.space, state.centre[host], rows[a:b], r2[a:b], mass[a:b]),
        len(rows),
        4 * TASK,
    )
    _widen(r2, mass, density, radius[host : host + 1])
    own = state.members.own_stop[host] - state.members.first[host]
    beyond = batch.team.where(lambda a, b: r2[a:b] > radius[host] * radius[host], own)
    batch.team.put(state.owner, rows[beyond], lambda a, b: -1)


def _least_radius(batch: Batch, groups: Groups, members: Members, hosts: np.ndarray) -> np.ndarray:
    """The smallest radius at which each host may be cut. The numbers in `hosts` must rise.

    It is 0 unless halos are tracked. The cut must not end a tracked halo or a companion that is
    still bound, so for a small halo of either kind this radius holds `min_particles`.
    """
    least = batch.parameters.min_particles
    radius = np.zeros(len(hosts))
    size = members.own_sizes(hosts)
    spared = (groups.forebear[hosts] >= 0) | (
        batch.parameters.track & (groups.cut_from[hosts] >= 0)
    )
    small = np.flatnonzero(spared & (size >= least) & (size < 8 * least))
    if len(small) == 0:
        return radius
    own = members.rows[concatenated_ranges(members.first[hosts[small]], size[small])]
    own = own[batch.role[own] != Role.CELL]
    place = np.searchsorted(hosts[small], groups.owner[own])
    distance = np.linalg.norm(batch.pos[own] - groups.centre[groups.owner[own]], axis=1)
    table = np.full((len(small), 8 * least), np.inf)  # a row of distances for each small host
    number = np.bincount(place, minlength=len(small))
    table[np.arange(8 * least) < number[:, None]] = distance
    table.sort(axis=1)
    outermost = table[np.arange(len(small)), np.minimum(number, least) - 1]
    radius[small] = np.where(number > 0, outermost * (1 + 1e-12), 0)
    return radius


def _hand_up_parted(batch: Batch, groups: Groups, beyond: np.ndarray) -> np.ndarray:
    """Make a subhalo a daughter of its host if the cut runs between it and its mother.

    This happens to the far member of a hyper-structure. A subhalo within its mother's tidal radius
    stays. `beyond` marks the groups that are centred beyond their host's cut. Returns the families
    of the subhalos that moved.
    """
    parted = np.flatnonzero((groups.depth() > 1) & (beyond != beyond[groups.parent]))
    if len(parted):
        apart = np.linalg.norm(groups.centre[parted] - groups.centre[groups.parent[parted]], axis=1)
        parted = parted[
            apart > tidal_radius(batch, groups, groups.members(), groups.parent[parted])
        ]
        groups.parent[parted] = roots_of(groups.parent)[parted]
    return groups.family[parted]


def _cut_hosts(batch: Batch, groups: Groups, hosts: np.ndarray) -> np.ndarray:
    """Free the hosts' particles beyond the virial radius, and make companions of daughters there.

    Returns the families in which a subhalo lost a daughter, and so must be unbound again.
    """
    groups.status[hosts] = Status.CUT
    if batch.scales.virial_density == 0:
        return np.empty(0, np.int64)
    density = np.array([batch.scales.virial_density])
    state = groups.state()
    groups.cut_radius[hosts] = _least_radius(batch, groups, state.members, hosts)
    size = state.members.sizes(hosts)

    def truncate(a: int, b: int) -> None:
        if size[a] > GIANT:
            _truncate_giant(batch, state, int(hosts[a]), density, groups.cut_radius)
        else:
            _truncate(batch.space, state, hosts[a:b], density, groups.cut_radius)

    batch.team.share(truncate, size, TASK)
    host = roots_of(groups.parent)
    beyond = np.linalg.norm(groups.centre - groups.centre[host], axis=1) > groups.cut_radius[host]
    beyond &= among(host, hosts, len(groups))
    changed = _hand_up_parted(batch, groups, beyond)
    # Subhalos that lost a daughter shed particles to their host, so it must be cut again.
    groups.status[hosts[among(groups.family[hosts], changed, batch.families)]] = Status.BOUND
    companions = beyond & (groups.parent == host)
    groups.parent[companions] = -1
    groups.cut_from[companions] = host[companions]
    return changed


def _hosts_of(batch: Batch, groups: Groups, families: np.ndarray) -> np.ndarray:
    hosts = groups.hosts()
    return hosts[among(groups.family[hosts], families, batch.families)]


def virial_cut(batch: Batch, groups: Groups) -> None:
    """Cut every host at its virial radius.

    A cut makes new hosts, changes subhalos, and frees particles that a neighbour may gather. So
    cutting, unbinding and gathering are repeated until every host has `Status.CUT`.
    """
    for turn in itertools.count():
        hosts = groups.with_status(Status.BOUND)
        may_grow = turn < GROWING_TURNS
        is_first_cut = groups.cut_radius[hosts] == 0
        changed = _cut_hosts(batch, groups, hosts)
        # What one host frees may be bound to another. A later cut, further out, frees nothing.
        is_shared = np.bincount(groups.family[groups.hosts()], minlength=batch.families) > 1
        cut = groups.family[hosts]
        stirred = cut[is_shared[cut] & is_first_cut]
        if may_grow and is_shared[cut].any():
            neighbours = _hosts_of(batch, groups, cut[is_shared[cut]])
            adopted = adopt_enclosed(batch, groups, neighbours, hosts)
            changed = np.append(changed, groups.family[adopted])

        count, mass = groups.census()
        inverted = groups.family[outweighs_mother(groups, mass) & (turn < MAX_SWAPS)]
        groups.dissolve((count < batch.parameters.min_particles) & (groups.status == Status.CUT))
        rebind_subhalos(batch, groups, np.append(changed, inverted))
        new_hosts = groups.with_status(Status.ADMITTED)
        if len(new_hosts):
            release_unbound(batch, groups, new_hosts)
        if may_grow:
            stirred = np.append(stirred, groups.family[new_hosts])
            gather(batch, groups, _hosts_of(batch, groups, stirred))
        if (groups.status[groups.hosts()] == Status.CUT).all():
            return


def settle_again(batch: Batch, groups: Groups, families: np.ndarray) -> None:
    """Unbind, centre and cut anew the halos of some families.

    Parameters
    ----------
    families
        The numbers of the families that have changed since their virial cut.
    """
    if len(families) == 0:
        return
    rebind_subhalos(batch, groups, families)
    groups.status[_hosts_of(batch, groups, families)] = Status.ADMITTED
    virial_cut(batch, groups)
