"""The family tree: which group is whose mother, by the paper's boxes or by binding."""

import numpy as np

from ...kernels.labels import among, marked
from ...kernels.regions import pairs_inside, spheres
from ...kernels.sorting import first_of_each
from ...kernels.tree import NO_SHIFT, build_by_segment
from ..families.boxes import bounding_boxes, choose_mothers, overlaps
from ..spherical.profiles import is_bound, is_bound_to_host, tidal_radius
from ..state.batch import Batch
from ..state.groups import Groups, Status, bulk, roots_of

# If a daughter and its mother are both tracked, the daughter needs this many times the mother's own
# mass to take its place. Without a margin, near twins would trade places back and forth.
USURP = 1.25


def nest(batch: Batch, groups: Groups, subhalos: np.ndarray) -> None:
    """Move each subhalo under a heavier sister that binds it, and whose tidal radius holds it.

    If there are several such sisters, the lightest is chosen. This does nothing where the paper's
    boxes decide the family tree.

    Parameters
    ----------
    subhalos
        The numbers of the groups that may move, and that others may move under.
    """
    if len(subhalos) < 2 or batch.parameters.nesting != "binding":
        return
    members = groups.members()
    centre = groups.centre[subhalos]
    family = groups.family[subhalos]
    regions = spheres(centre, tidal_radius(batch, groups, members, subhalos))
    tree, row = build_by_segment(centre, family, batch.families, batch.team)
    outer, inner = pairs_inside(tree, tree.roots[family], regions, NO_SHIFT)
    inner = row[inner]
    mass = bulk(batch, members, subhalos).mass
    mother = groups.parent[subhalos]
    able = (mass[outer] > mass[inner]) & (mother[outer] == mother[inner])
    outer = outer[able]
    inner = inner[able]
    bound = is_bound(batch, groups, members, subhalos[inner], subhalos[outer])
    outer = outer[bound]
    inner = inner[bound]
    best = first_of_each(inner, mass[outer])
    groups.parent[subhalos[inner[best]]] = subhalos[outer[best]]


def adopt_enclosed(batch: Batch, groups: Groups, hosts: np.ndarray, cut: np.ndarray) -> np.ndarray:
    """Put each host under the heaviest heavier host that binds it, and whose virial cut holds it.

    Companions are cut separately, and one of them may then grow over its neighbour. Both hosts of
    an adoption go back to `Status.ADMITTED`.

    Parameters
    ----------
    hosts
        The numbers of the hosts that may adopt or be adopted.
    cut
        The numbers of the hosts that have just been cut. A pair is tested only if it includes such
        a host.

    Returns
    -------
    adopted
        The numbers of the hosts that became subhalos.
    """
    centre = groups.centre[hosts]
    family = groups.family[hosts]
    radius = groups.cut_radius[hosts] * (groups.status[hosts] == Status.CUT)
    tree, row = build_by_segment(centre, family, batch.families, batch.team)
    outer, inner = pairs_inside(tree, tree.roots[family], spheres(centre, radius), NO_SHIFT)
    outer, inner = hosts[outer], hosts[row[inner]]
    mass = np.bincount(roots_of(groups.parent), groups.census().mass, len(groups))
    is_fresh = marked(cut, len(groups))
    able = np.flatnonzero((mass[outer] > mass[inner]) & (is_fresh[outer] | is_fresh[inner]))
    adopted = [inner[:0]]
    while len(able):  # each inner host tries the heaviest outer host that it has not tried yet
        best = able[first_of_each(inner[able], -mass[outer[able]])]
        groups.parent[inner[best]] = outer[best]
        is_held = is_bound_to_host(batch, groups, inner[best])
        groups.parent[inner[best[~is_held]]] = -1
        adopted.append(inner[best[is_held]])
        able = able[~among(able, best, len(outer)) & (groups.parent[inner[able]] < 0)]
    new = np.concatenate(adopted)
    groups.status[new] = groups.status[groups.parent[new]] = Status.ADMITTED
    groups.cut_from[new] = -1
    groups.cut_radius[new] = 0
    return new


def outweighs_mother(groups: Groups, mass: np.ndarray) -> np.ndarray:
    """A mask of the groups that are heavy enough to take their mothers' places.

    Parameters
    ----------
    mass
        Each group's own mass, without its descendants'.
    """
    tracked = (groups.forebear >= 0) & (groups.forebear[groups.parent] >= 0)
    return (groups.parent >= 0) & (mass > np.where(tracked, USURP, 1) * mass[groups.parent])


def promote_heaviest(batch: Batch, groups: Groups, families: np.ndarray) -> np.ndarray:
    """Swap each mother with the heaviest of its daughters that `outweighs_mother`.

    Parameters
    ----------
    families
        The numbers of the families to look at.

    Returns
    -------
    promoted
        The numbers of the daughters that took their mothers' places.
    """
    mass = groups.census().mass
    subhalos = np.flatnonzero((groups.parent >= 0) & among(groups.family, families, batch.families))
    heavier = subhalos[outweighs_mother(groups, mass)[subhalos]]
    if len(heavier) == 0:
        return heavier
    heavier = heavier[first_of_each(groups.parent[heavier], -mass[heavier])]
    # A chain moves by one step at a time.
    heavier = heavier[~among(groups.parent[heavier], heavier, len(groups))]
    mother = groups.parent[heavier]
    successor = np.append(np.arange(len(groups), dtype=np.int32), np.int32(-1))
    successor[mother] = heavier
    above = groups.parent[mother]
    groups.parent[heavier] = above
    groups.parent[mother] = mother
    groups.parent = successor[groups.parent]
    groups.cut_from[heavier] = groups.cut_from[mother]
    groups.cut_from[mother] = -1
    groups.cut_from = successor[groups.cut_from]
    groups.status[mother] = Status.ADMITTED
    # The new mother has taken all the daughters. Those around the old mother go back to it.
    nest(batch, groups, np.flatnonzero(among(groups.parent, heavier, len(groups))))
    return heavier


def raise_unbound_daughters(batch: Batch, groups: Groups, daughters: np.ndarray) -> None:
    """Section 2.2.2: move each daughter up until its mother binds it or is a host.

    Parameters
    ----------
    daughters
        The numbers of the groups to test. Hosts and the daughters of hosts are passed over.
    """
    tried = daughters[groups.depth()[daughters] > 1]
    while len(tried):
        tried = tried[~is_bound(batch, groups, groups.members(), tried, groups.parent[tried])]
        groups.parent[tried] = groups.parent[groups.parent[tried]]
        tried = tried[groups.parent[groups.parent[tried]] >= 0]


def family_tree(batch: Batch, groups: Groups) -> None:
    """Section 2.2: nest the groups by boxes if `nesting` asks for it, and dissolve small groups."""
    if batch.parameters.nesting == "boxes":
        rank = np.argsort(np.lexsort((-groups.census().mass, groups.parent >= 0)))
        box = bounding_boxes(batch.tree.pos, groups.owner, len(groups))
        open_space = np.zeros(3)
        pairs = overlaps(box, groups.family, rank, open_space, batch.team)
        mother = choose_mothers(box, groups.centre, rank, pairs, open_space)
        groups.parent = np.where(mother >= 0, mother, groups.parent)
    groups.dissolve_small(batch.least_particles)


def nest_subhalos(batch: Batch, groups: Groups) -> None:
    """Nest all the subhalos, dissolve those under `min_particles`, and raise unbound daughters."""
    nest(batch, groups, groups.subhalos())
    groups.dissolve_small(batch.parameters.min_particles)
    raise_unbound_daughters(batch, groups, groups.subhalos())
