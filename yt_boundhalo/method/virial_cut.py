"""The virial cut: end each host at its virial radius, and make companions of what lies beyond."""

import itertools

import numpy as np

from ..kernels.gravity import MASS
from ..kernels.jit import helper, kernel
from .batch import TASK, Batch
from .family_tree import nest
from .family_unbinding import MAX_SWAPS, release_unbound, secure_subhalos
from .groups import Groups, Members, bulk, census
from .recapture import grow
from .velocity_cuts import by_distance

SPHERE = 4 * np.pi / 3
INNER_PARTICLES = 4  # too few to measure a density


@helper
def overdense_mass(r2: np.ndarray, mass: np.ndarray, density: float, known2: float) -> float:
    """The mass within the first radius where the mean density falls to `density`.

    Particles are sorted by `r2`, and complete within `known2`. Gives NaN where the centre is not
    so dense, and infinity where the radius may lie beyond what is known.
    """
    total, limit = 0.0, (SPHERE * density) ** 2
    for k in range(len(r2)):
        if k >= INNER_PARTICLES and total * total < limit * r2[k] ** 3:
            return total if total * total >= limit * r2[k - 1] ** 3 else np.nan
        total += mass[k]
    if total * total >= limit * known2**3:
        return np.inf
    return total if len(r2) >= INNER_PARTICLES and total * total >= limit * r2[-1] ** 3 else np.nan


@kernel
def _truncate(
    bodies: np.ndarray,
    members: Members,
    hosts: np.ndarray,
    centre: np.ndarray,
    density: float,
    owner: np.ndarray,
    radius: np.ndarray,
) -> None:
    for g in hosts:
        rows, r2 = by_distance(bodies, members.rows[members.first[g] : members.stop[g]], centre[g])
        mass = np.empty(len(rows))
        for k in range(len(rows)):
            mass[k] = bodies[rows[k], MASS]
        held = overdense_mass(r2, mass, density, np.inf)
        radius[g] = (held / (SPHERE * density)) ** (1 / 3) if held > 0 else 0.0
        for k in range(len(rows)):
            if r2[k] > radius[g] ** 2 and owner[rows[k]] == g:
                owner[rows[k]] = -1


def _cut(batch: Batch, groups: Groups, hosts: np.ndarray) -> None:
    """Free the hosts' particles beyond the virial radius, and the daughters centred there."""
    density, members = batch.scales.virial_density, groups.members()
    groups.cut_radius[hosts] = np.finfo(float).max
    if density > 0:
        batch.team.share(
            lambda a, b: _truncate(
                batch.bodies, members, hosts[a:b], groups.centre, density, groups.owner, groups.cut_radius
            ),
            (members.stop - members.first)[hosts],
            TASK,
        )
    # A daughter's daughter leaves with her mother or not at all, so that she keeps her tree.
    daughters = np.flatnonzero(np.isin(groups.parent, hosts))
    host = groups.parent[daughters]
    beyond = np.linalg.norm(groups.centre[daughters] - groups.centre[host], axis=1) > groups.cut_radius[host]
    groups.parent[daughters[beyond]], groups.cut_from[daughters[beyond]] = -1, host[beyond]


def _new_hosts(groups: Groups) -> np.ndarray:
    return np.flatnonzero((groups.parent < 0) & np.isnan(groups.cut_radius))


def _prepare_new_hosts(batch: Batch, groups: Groups) -> None:
    """Treat former daughters as families of their own."""
    parameters, factor = batch.parameters, SPHERE * batch.scales.virial_density
    hosts = _new_hosts(groups)
    if parameters.tidal_recapture:
        root = batch.tree.box[batch.tree.roots[groups.family[hosts]]]
        across = np.linalg.norm(root[:, 3:] - root[:, :3], axis=1)
        grow(batch, groups, hosts, (np.full(len(hosts), factor), across))
    if parameters.nesting == "binding" and factor > 0:
        members = groups.members()
        moved = nest(batch, groups, members, hosts, np.cbrt(bulk(batch, members, hosts)[0] / factor))
        groups.cut_from[moved] = -1
        secure_subhalos(batch, groups, groups.family[moved])
    release_unbound(batch, groups, _new_hosts(groups))


def virial_cut(batch: Batch, groups: Groups) -> None:
    """Cut every host, then every host that this makes.

    A host's `cut_radius` is NaN until she is unbound, and infinite from then until she is cut.
    """
    for turn in itertools.count():
        _cut(batch, groups, np.flatnonzero(groups.cut_radius == np.inf))
        count, mass = census(batch, groups)
        outweighed = (groups.parent >= 0) & (mass > mass[groups.parent])
        upset = groups.family[outweighed] if turn < MAX_SWAPS else groups.family[:0]
        groups.dissolve((count < batch.parameters.min_particles) & np.isfinite(groups.cut_radius))
        secure_subhalos(batch, groups, upset)
        if len(_new_hosts(groups)) == 0:
            return
        _prepare_new_hosts(batch, groups)
