"""Find the hosts that lie within a heavier host, and whose overdensity masses are the other's."""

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

    centre: np.ndarray
    seniority: np.ndarray  # a place among all hosts, heaviest first
    bound_radius: np.ndarray
    radii: np.ndarray  # at each overdensity, the virial one first; NaN for none


class _Pairs(NamedTuple):
    """Hosts of this rank, and hosts of any rank whose spheres hold them."""

    inner: np.ndarray
    outer: np.ndarray  # an address
    distance: np.ndarray


def _pairs(
    hosts: Hosts, bounds: np.ndarray, period: np.ndarray, world: World, team: Team
) -> _Pairs:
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
    """The address of the heaviest host that holds each, or -1; and which `radii` are not its own.

    A radius is not a host's own if the host lies within a heavier one's virial radius, or within
    its radius at the same density, or if it reaches a heavier one's centre.
    """
    pairs = _pairs(hosts, bounds, period, world, team)
    seniority, bound_radius, radii = fetch(hosts[1:], pairs.outer, world)
    distance = pairs.distance[:, None]
    mine = hosts.seniority[pairs.inner]

    post = AllToAll(np.where(mine < seniority, pairs.outer >> 32, -1), world)
    reaching = np.zeros(hosts.radii.shape, np.bool_)
    np.logical_or.at(reaching, post.send(pairs.outer & 0xFFFFFFFF), post.send(distance < radii))

    # A borrowed radius encloses nobody. Each round settles the next heaviest of a chain.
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
