"""Find the hosts that lie within a heavier host, and so have no overdensity masses of their own."""

from typing import NamedTuple

import numpy as np

from ..base.periodic import nearest_image, periodic_shifts
from ..kernels.regions import pairs_inside, spheres
from ..kernels.sorting import first_of_each
from ..kernels.team import Team
from ..kernels.tree import build
from ..parallel.domains import touching
from ..parallel.post import AllToAll, addresses, fetch
from ..parallel.world import World


class Hosts(NamedTuple):
    """The hosts whose centres are in this rank's part of space. Lengths are in code units."""

    centre: np.ndarray  # (hosts, 3)
    seniority: np.ndarray  # the host's place among all ranks' halos, heaviest first
    bound_radius: np.ndarray  # the field `virial_radius`, which is the radius of the virial cut
    radii: np.ndarray  # (hosts, overdensities) of all matter, the virial radius first; or NaN


class _Pairs(NamedTuple):
    """Pairs of hosts, in which the outer host's largest sphere holds the inner host's centre."""

    inner: np.ndarray  # a row of this rank's `Hosts`
    outer: np.ndarray  # the address of a host of any rank
    distance: np.ndarray  # between their centres, in code units


def _pairs(
    hosts: Hosts, bounds: np.ndarray, period: np.ndarray, world: World, team: Team
) -> _Pairs:
    """Pair each of this rank's hosts with every host of any rank whose spheres hold its centre."""
    reach = np.fmax.reduce(np.column_stack([hosts.bound_radius, hosts.radii]), axis=1)
    row, rank = touching(bounds, spheres(hosts.centre, reach), period, team)
    post = AllToAll(rank, world)
    name, centre, reach = (
        post.send(column[row]) for column in (addresses(len(reach), world), hosts.centre, reach)
    )
    tree, order = build(hosts.centre.copy(), None, team)
    roots = np.zeros(len(name), np.int64)
    shifts = periodic_shifts(period)
    outer, inner = pairs_inside(tree, roots, spheres(centre, reach), shifts)
    inner = order[inner]
    distance = np.linalg.norm(nearest_image(hosts.centre[inner] - centre[outer], period), axis=1)
    return _Pairs(inner, name[outer], distance)


def enclose(
    hosts: Hosts, bounds: np.ndarray, period: np.ndarray, world: World, team: Team
) -> tuple[np.ndarray, np.ndarray]:
    """Find which host encloses each host, and which overdensity radii are borrowed.

    A radius is *borrowed* if the matter within it is really a heavier host's. That is so if the
    host lies within a heavier host's virial radius, or within that host's radius at the same
    density, or if the radius reaches a heavier host's centre.

    Parameters
    ----------
    bounds
        Shape (ranks, 6). The box around each rank's particles, from `bounds_of`.
    period
        Shape (3,). The sides of the periodic box in code units, and 0 along an open axis.

    Returns
    -------
    encloser
        Shape (hosts,). The address of the heaviest host that is heavier than this host and has it
        within its virial radius, or -1.
    borrowed
        A mask with the shape of ``hosts.radii``.
    """
    pairs = _pairs(hosts, bounds, period, world, team)
    seniority, bound_radius, radii = fetch(hosts[1:], pairs.outer, world)
    distance = pairs.distance[:, None]
    mine = hosts.seniority[pairs.inner]

    post = AllToAll(np.where(mine < seniority, pairs.outer >> 32, -1), world)
    reaching = np.zeros(hosts.radii.shape, np.bool_)
    np.logical_or.at(reaching, post.send(pairs.outer & 0xFFFFFFFF), post.send(distance < radii))

    # A borrowed radius encloses no other host, so hosts depend on heavier hosts in chains.
    # Each round settles the next host down each chain.
    borrowed = reaching
    senior = seniority < mine
    while True:
        (radii,) = fetch([np.where(borrowed, np.nan, hosts.radii)], pairs.outer, world)
        held = np.flatnonzero(senior & (pairs.distance < np.fmax(radii[:, 0], bound_radius)))
        before = borrowed
        borrowed = reaching.copy()
        np.logical_or.at(borrowed, pairs.inner, senior[:, None] & (distance < radii))
        borrowed[pairs.inner[held]] = True
        if world.total(int((before != borrowed).sum())) == 0:
            break
    held = held[first_of_each(pairs.inner[held], seniority[held])]
    encloser = np.full(len(borrowed), -1, np.int64)
    encloser[pairs.inner[held]] = pairs.outer[held]
    return encloser, borrowed
