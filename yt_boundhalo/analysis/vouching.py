"""The one check that the same IDs mean the same particles in two snapshots.

A heavy host's tracers, which are its most bound particles, stay together. With the wrong IDs they
lie all over a halo, or all over the box.
"""

import numpy as np

from ..base.errors import InputError
from ..base.periodic import nearest_image
from ..base.universe import KPC, Universe
from ..catalog.store import Store
from ..method.tracers import TRACERS

CHECKED_HOSTS = 10  # how many of the heaviest hosts are checked
# In a later snapshot, the median distance between a host's tracers must be under LATER half-mass
# radii. In a host of under FEW particles the tracers are much of the halo, so it is LATER_IF_FEW.
LATER, LATER_IF_FEW, FEW = 0.7, 3.0, 1000
# In an earlier snapshot, the limit is a multiple of the radius of the region that the host formed
# from, which holds its mass at the mean density. The multiple is SHORTLY if that snapshot's scale
# factor, or else its time, is at least SHORTLY_BEFORE of the catalog's. Otherwise it is EVER.
SHORTLY_BEFORE, SHORTLY, EVER = 0.7, 0.09, 1.3
REGION_IF_ISOLATED = 6.0  # that region's radius without a cosmology, in virial radii


def checked_hosts(store: Store) -> np.ndarray:
    """The rows of the heaviest hosts, whose tracers are used to check the IDs.

    Hosts are listed by falling mass, so only the start of the catalog is read.
    """
    return np.flatnonzero(store.read("depth", slice(1 << 16)) == 0)[:CHECKED_HOSTS]


def _limits(store: Store, universe: Universe, period: np.ndarray) -> np.ndarray:
    """How far apart each checked host's tracers may be, in the code units of another snapshot."""
    header = store.header
    hosts = checked_hosts(store)

    def of_hosts(name: str) -> np.ndarray:
        return store.read(name, slice(hosts.max(initial=0) + 1))[hosts]

    mine, theirs = header.universe.cosmology, universe.cosmology
    age = 0.0  # the other snapshot's scale factor or time over the catalog's; 0 if unknown
    region = REGION_IF_ISOLATED * of_hosts("virial_radius")
    per_kpc = KPC / universe.length
    if mine is not None:
        density = header.universe.density("1m") * header.msun / header.kpc**3
        region = np.cbrt(of_hosts("particle_mass") / (4 / 3 * np.pi * density))
        age = theirs.a / mine.a if theirs else 0.0
        per_kpc *= age or 1 / mine.a
    elif theirs is None:
        age = universe.time / header.universe.time if header.universe.time else np.inf
    if period.all() and header.box.period.all():  # initial conditions may record no units
        per_kpc = period[0] / header.box.period[0] / header.kpc
    if age >= 1:
        share = np.where(of_hosts("particle_number") < FEW, LATER_IF_FEW, LATER)
        return per_kpc * share * of_hosts("half_mass_radius")
    return per_kpc * region * (SHORTLY if age >= SHORTLY_BEFORE else EVER)


def stay_together(
    store: Store, halo: np.ndarray, pos: np.ndarray, universe: Universe, period: np.ndarray
) -> np.ndarray:
    """For each of a catalog's `checked_hosts`, whether its tracers are together in a snapshot.

    Parameters
    ----------
    halo
        (n,): the row of the host of each tracer that was found.
    pos
        (n, 3): each tracer's position, in that snapshot's code units.
    universe
        That snapshot's units, time and cosmology.
    period
        (3,): the sides of that snapshot's box in its code units, with 0 along an open axis.

    Returns
    -------
    array
        1 if the tracers are together, 0 if they are not, and -1 if too few were found to tell.
    """
    verdicts = []
    for host, limit in zip(checked_hosts(store), _limits(store, universe, period)):
        mine = pos[halo == host]
        if len(mine) < TRACERS // 2:
            verdicts.append(-1)
        elif len(mine) > 50 * TRACERS:  # many particles have one ID
            verdicts.append(0)
        else:
            apart = np.linalg.norm(nearest_image(mine[:, None] - mine, period), axis=2)
            verdicts.append(int(np.median(apart) < limit))
    return np.array(verdicts, int)


def vouch_for_ids(is_together: np.ndarray, earlier: str, later: str) -> None:
    """Raise an `InputError` if the same IDs are not the same particles in two snapshots.

    With the wrong IDs, no host's tracers lie together. With the right IDs a merger may still
    scatter the tracers of some hosts, so only a share of the hosts must pass.

    Parameters
    ----------
    is_together
        For some `checked_hosts`, whether their tracers lie together.
    earlier, later
        The names of the snapshot in which the hosts were found, and of the other snapshot.
    """
    if is_together.sum() < 0.3 * len(is_together):
        raise InputError(
            f"The cores of the heaviest halos of {earlier} are scattered or missing in {later}. "
            "Either they are from different simulations, or their particle IDs do not last. Give "
            "the snapshots of one simulation, with the IDs that it wrote."
        )
