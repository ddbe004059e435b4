"""Whether a subhalo holds together against its mother's tide. This is not in the paper."""

import numpy as np

from ...kernels.jit import allocating_helper, index, kernel, single
from ...kernels.pairs import pair_potential
from ...kernels.table import MASS, SOFT, VX
from ..state.batch import Batch
from ..state.bodies import apart2, as_vector, kinetic_energy, position
from ..state.groups import Groups, Members, State
from .model import ROWS, SHELL, complete, well_in
from .profiles import bins_for, profiles_of, shell_of

SAMPLE = 1024  # of a subhalo's particles, at most, that are tested
LEAST_HELD = 8  # the fewest tested particles that must remain, for a subhalo to hold together
LAST_LOSS = 0.01  # a round that loses a smaller share is the last
SMALLEST_ORBIT = 1.5  # softenings. Within that the mother's well is smoother than its profile says


def orbits(
    batch: Batch, groups: Groups, members: Members, which: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find the circular orbit about its mother that has each subhalo's energy.

    That orbit's M / r^3 is about the tide in which the subhalo spends its time. The tide at
    pericentre is stronger, but soon over.

    Parameters
    ----------
    which
        The subhalos' numbers.

    Returns
    -------
    radius
        Each orbit's radius r, which is at least `SMALLEST_ORBIT` softenings.
    mass
        The mother's mass M within that radius, with its descendants'.
    """
    mother = groups.parent[which]
    profiles, row = profiles_of(batch, members, groups.centre, mother)
    smallest = SMALLEST_ORBIT * batch.bodies[SOFT, groups.central[which]]
    distance = np.linalg.norm(groups.centre[which] - groups.centre[mother], axis=1)
    speed2 = ((groups.velocity[which] - groups.velocity[mother]) ** 2).sum(axis=1)
    energy = 0.5 * speed2 - profiles.well(row, np.maximum(distance, smallest))
    shell = (profiles.circular_energies()[row] < energy[:, None]).sum(axis=1)
    radius = np.maximum(profiles.edges.take(shell, mode="clip"), smallest)
    return radius, profiles.mass(row, radius)


@allocating_helper
def _holds(
    bodies: np.ndarray,
    own: np.ndarray,
    centre: np.ndarray,
    frame: np.ndarray,
    soft: float,
    tide: float,
    bins: int,
) -> bool:
    """Whether any part of a halo stays within its tidal radius.

    The particles that could climb to the tidal radius leave. That makes the well shallower and the
    radius smaller, so it is repeated until few leave, or few are left.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `own` (n,) int32: the halo's own particles.
    - `centre` (3,) float64.
    - `frame` (3,) float64: a first guess at its velocity, which is overwritten.
    - `soft`: the softening at its centre.
    - `tide`: a mass over a radius cubed.
    - `bins`: how many shells its model has.
    """
    stride = len(own) // SAMPLE + 1
    rows = own[::stride].copy()
    count = len(rows)
    middle = as_vector(centre)
    model = np.empty((ROWS, bins), np.float32)
    while count >= LEAST_HELD:
        for s in range(bins):
            model[SHELL, s] = 0
        mass = 0.0
        for row in rows[:count]:
            weight = stride * bodies[MASS, row]
            model[SHELL, shell_of(apart2(position(bodies, index(row)), middle), bins)] += weight
            mass += weight
        complete(model, soft)
        tidal_radius2 = single((mass / tide) ** (2 / 3))
        rim = mass * pair_potential(tidal_radius2, soft)

        at_rest = as_vector(frame)
        kept = 0
        for row in rows[:count]:
            r2 = apart2(position(bodies, index(row)), middle)
            well = well_in(model, shell_of(r2, bins), pair_potential(r2, bodies[SOFT, row]))
            rows[kept] = row
            kept += r2 < tidal_radius2 and kinetic_energy(bodies, index(row), at_rest) < well - rim
        if kept >= max((1 - LAST_LOSS) * count, LEAST_HELD):
            return True
        if kept < LEAST_HELD:
            break
        count = kept
        for axis in range(3):
            momentum = mass = 0.0
            for row in rows[:count]:
                momentum += bodies[MASS, row] * bodies[VX + axis, row]
                mass += bodies[MASS, row]
            frame[axis] = momentum / mass
    return False


@kernel
def _test_each(
    bodies: np.ndarray,
    state: State,
    which: np.ndarray,
    tide: np.ndarray,
    bins: int,
    out: np.ndarray,
) -> None:
    """Whether each of some groups `_holds`.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `which` (n,) int64: the groups.
    - `tide` (n,) float64: a mass over a radius cubed, for each.
    - `out` (n,) bool: filled in.
    """
    members = state.members
    for k in range(len(which)):
        group = which[k]
        own = members.rows[members.first[group] : members.own_stop[group]]
        frame = state.velocity[group].copy()
        soft = bodies[SOFT, state.central[group]]
        centre = state.centre[group]
        out[k] = len(own) > 0 and _holds(bodies, own, centre, frame, soft, tide[k], bins)


def withstands(batch: Batch, groups: Groups, which: np.ndarray, tide: np.ndarray) -> np.ndarray:
    """Whether any part of each group's own particles holds together in a tide.

    Parameters
    ----------
    which
        The groups' numbers.
    tide
        For each of `which`, a mass over a radius cubed, in a batch's units. A mass m has the tidal
        radius (m / tide)^(1/3) in it.
    """
    state = groups.state()
    out = np.empty(len(which), np.bool_)
    bins = bins_for(batch)
    batch.team.spans(
        lambda a, b: _test_each(batch.bodies, state, which[a:b], tide[a:b], bins, out[a:b]),
        len(out),
        256,
    )
    return out
