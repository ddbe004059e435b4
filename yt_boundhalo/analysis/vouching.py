"""The one check that the same IDs mean the same particles in two snapshots.

The most bound particles of a heavy host stay together. With the wrong IDs they lie all over a halo,
or all over the box.
"""

import numpy as np

from ..base.errors import InputError
from ..base.periodic import nearest_image
from ..base.universe import KPC, Universe
from ..catalog.store import Store
from ..method.tracers import TRACERS

CHECKED_HOSTS = 10  # the heaviest
# Later on, the tracers are closer together than so many half-mass radii. In a host of under
# FEW particles they are much of the halo, and get more room.
LATER, LATER_IF_FEW, FEW = 0.7, 3.0, 1000
# Earlier, they are within a share of the radius of the region that the host formed from: a small
# one from a time shortly before, and at any time all of it. No overdensity enters that radius.
SHORTLY_BEFORE, SHORTLY, EVER = 0.7, 0.09, 1.3
REGION_IF_ISOLATED = 6.0  # virial radii


def checked_hosts(store: Store) -> np.ndarray:
    """The rows of the halos whose tracers vouch for IDs."""
    return np.flatnonzero(store.read("depth", slice(1 << 16)) == 0)[:CHECKED_HOSTS]


def _limits(store: Store, universe: Universe, period: np.ndarray) -> np.ndarray:
    """How far apart each checked host's tracers may be, in the code units of another snapshot."""
    header = store.header
    hosts = checked_hosts(store)

    def of_hosts(name: str) -> np.ndarray:
        return store.read(name, slice(hosts.max(initial=0) + 1))[hosts]

    mine, theirs = header.universe.cosmology, universe.cosmology
    age = 0.0  # of the other snapshot over the catalog's, if that can be told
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
    halo, pos : (n,) and (n, 3) arrays
        The host of each tracer that was found, and its position in that snapshot's code units.
    universe, period
        Of that snapshot.

    Returns
    -------
    array
        1 if they are, 0 if they are not, and -1 if too few were found to tell.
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
    """Refuse two snapshots, given by their names, if the same IDs are not the same particles.

    `is_together` says, for some `checked_hosts`, whether their tracers lie together. With the wrong
    IDs none do. With the right ones a merger may scatter some.
    """
    if is_together.sum() < 0.3 * len(is_together):
        raise InputError(
            f"The cores of the heaviest halos of {earlier} are scattered or missing in {later}. "
            "Either they are from different simulations, or their particle IDs do not last. Give "
            "the snapshots of one simulation, with the IDs that it wrote."
        )
