"""Each host takes the free particles within its edge that are bound to it. Not in the paper.

Unbinding and the virial cut only ever remove particles, and they can free those of the wrong halo.
A passer-by drags a host's frame, so that its own particles seem unbound. And a host frees all that
lies beyond its edge, although that may be the envelope of its neighbour.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import allocating_helper, index, kernel, unsigned, wide
from ...kernels.pairs import pair_potential
from ...kernels.regions import Vector
from ...kernels.sorting import concatenated_ranges, extended, offsets_of
from ...kernels.table import MASS, SOFT, VX
from ...kernels.tree import FIRST, SIZE, STOP, box_distance2
from ..spherical.model import ROWS, SHELL, complete, well_in
from ..spherical.overdense import SPHERE
from ..spherical.profiles import profiles_of, shell_of
from ..state.batch import TASK, Batch, Space
from ..state.bodies import apart2, as_vector, kinetic_energy, position
from ..state.groups import Groups, Status

# A particle may count on only this share of a spherical model's well: no halo is a sphere.
SURELY = 0.9
# Free particles are listed out to this many times a host's edge, so that its mass can grow by a
# third before they must be listed again.
SEARCH_AHEAD = 1.1
LAST_GAIN = 0.005  # a pass that adds a smaller share of the mass is the last
REBIND = 0.1  # a host that gains a larger share of its mass has its centre and frame found anew
RECUT = 0.002  # a host that gains a smaller share is not cut again: its edge just grows with it
SCANNED = 512  # a node with at most this many particles is read whole, and is not opened
BOUNDLESS = 1e15  # the edge of a host without a virial cut. Its square must fit in a float32


class _Hosts(NamedTuple):
    """The hosts that gather, in a batch's units. Each array has a row for each host."""

    roots: np.ndarray  # (hosts, 2): the top nodes of its family's tree and of its fringe's
    centre: np.ndarray
    velocity: np.ndarray
    softening: np.ndarray  # of its central particle
    edge: np.ndarray  # the radius within which it gathers, at its present mass
    shells: np.ndarray  # (hosts, bins): its mass in each shell, as in `Profiles`


@allocating_helper
def _take_bound(bodies: np.ndarray, hosts: _Hosts, h: int, free: np.ndarray) -> tuple[int, float]:
    """Move the rows that host `h` takes to the front of `free`.

    Returns how many it takes, and its edge once it has them. Each particle that it takes deepens
    its well, widens its edge and shifts its frame.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `free` (n,) int32: reordered in place.
    """
    bins = hosts.shells.shape[1]
    centre = as_vector(hosts.centre[h])
    velocity = hosts.velocity[h].copy()
    model = np.empty((ROWS, bins), np.float32)
    own_mass = 0.0
    for s in range(bins):
        model[SHELL, s] = hosts.shells[h, s]
        own_mass += hosts.shells[h, s]
    mass = own_mass
    before = 0.0
    edge = hosts.edge[h]
    taken = 0
    while taken < len(free) and mass - before > LAST_GAIN * mass:
        before = mass
        complete(model, hosts.softening[h])
        frame = as_vector(velocity)
        for k in range(taken, len(free)):
            row = index(free[k])
            r2 = apart2(position(bodies, row), centre)
            shell = shell_of(r2, bins)
            pull = pair_potential(r2, max(bodies[SOFT, row], hosts.softening[h]))
            well = SURELY * well_in(model, shell, pull)
            if r2 < edge * edge and kinetic_energy(bodies, row, frame) < well:
                free[k] = free[taken]
                free[taken] = row
                taken += 1
                model[SHELL, shell] += bodies[MASS, row]
                mass += bodies[MASS, row]
                for axis in range(3):
                    lag = bodies[VX + axis, row] - velocity[axis]
                    velocity[axis] += lag * bodies[MASS, row] / mass
        edge = hosts.edge[h] * (mass / own_mass) ** (1 / 3)
    return taken, edge


@allocating_helper
def _list_free(
    space: Space,
    owner: np.ndarray,
    root: int,
    centre: Vector,
    reach: float,
    out: np.ndarray,
    at: int,
) -> tuple[np.ndarray, int]:
    """List the free particles under the node `root` that lie within `reach` of a centre.

    Returns the list, and the place at which it ends.

    - `owner` (particles,) int32: each particle's group, or -1.
    - `out` (any,) int32: the list, which goes on from `at`, and is replaced if it is too short.
    """
    node = space.tree.node
    x, y, z = np.float64(centre[0]), np.float64(centre[1]), np.float64(centre[2])
    found = np.empty(SCANNED, np.int32)
    k = root
    while k < root + node[root, SIZE]:
        first, stop = wide(node[k, FIRST]), wide(node[k, STOP])
        if box_distance2(space.tree.box, index(k), x, y, z) <= reach * reach:
            if stop - first > SCANNED and node[k, SIZE] > 1:
                k += 1
                continue
            for start in range(first, stop, SCANNED):
                free = near = wide(0)
                for row in range(start, min(start + SCANNED, stop)):
                    found[unsigned(free)] = row
                    free += owner[unsigned(row)] < 0
                for row in found[:free]:
                    found[unsigned(near)] = row
                    near += apart2(position(space.bodies, index(row)), centre) < reach * reach
                out = extended(out, at, found[:near])
                at += near
        k += node[k, SIZE]
    return out, at


@kernel
def _gather_each(
    space: Space, owner: np.ndarray, hosts: _Hosts, first: int, stop: int, counts: np.ndarray
) -> np.ndarray:
    """The free particles that the hosts from `first` to `stop` want, one host after another.

    - `owner` (particles,) int32: each particle's group, or -1.
    - `counts` (hosts,) int64: filled in with how many particles each host wants.
    """
    wanted = np.empty(TASK, np.int32)
    total = wide(0)
    for h in range(first, stop):
        centre = as_vector(hosts.centre[h])
        edge = hosts.edge[h]
        searched = 0.0
        while edge > searched:
            searched = SEARCH_AHEAD * edge
            stop_free = total
            for root in hosts.roots[h]:
                wanted, stop_free = _list_free(
                    space, owner, root, centre, searched, wanted, stop_free
                )
            counts[h], edge = _take_bound(space.bodies, hosts, h, wanted[total:stop_free])
        total += counts[h]
    return wanted[:total]


def _edges(batch: Batch, groups: Groups, hosts: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """The radius of each host's virial cut; or before the cut, the largest that its mass allows."""
    if batch.scales.virial_density == 0:
        return np.full(len(hosts), BOUNDLESS)
    largest = np.cbrt(mass / (SPHERE * batch.scales.virial_density))
    return np.where(groups.status[hosts] == Status.CUT, groups.cut_radius[hosts], largest)


def gather(batch: Batch, groups: Groups, which: np.ndarray) -> None:
    """Give some hosts the free particles that lie within their edges and are bound to them.

    A particle that several hosts want goes to the lightest, whose narrow well it is least likely to
    fit by chance. A host that gains much has its `Status` lowered, so that it will be cut again, or
    even unbound again.

    Parameters
    ----------
    which
        The hosts' numbers, which must rise.
    """
    before = groups.census().mass
    which = which[before[which] > 0]
    if len(which) == 0:
        return
    members = groups.members()
    shells = profiles_of(batch, members, groups.centre, which)[0].shells
    mass = shells.sum(axis=1)
    hosts = _Hosts(
        batch.tree.roots.reshape(2, -1).T[groups.family[which]],
        groups.centre[which],
        groups.velocity[which],
        batch.bodies[SOFT, groups.central[which]],
        _edges(batch, groups, which, mass),
        shells,
    )
    counts = np.zeros(len(which), np.int64)
    parts = batch.team.share(
        lambda a, b: _gather_each(batch.space, groups.owner, hosts, a, b, counts),
        members.sizes(which),
        4 * TASK,
    )
    order = np.argsort(-mass, kind="stable")
    wanted = np.concatenate(parts)[concatenated_ranges(offsets_of(counts)[order], counts[order])]
    groups.owner[wanted] = which[order].repeat(counts[order])  # the last to be written wins
    gain = (groups.census().mass - before)[which] / mass
    set_back = np.select([gain > REBIND, gain > RECUT], [Status.ADMITTED, Status.BOUND], Status.CUT)
    groups.status[which] = np.minimum(groups.status[which], set_back)
    groups.cut_radius[which] *= np.where(set_back == Status.CUT, np.cbrt(1 + gain), 1)
