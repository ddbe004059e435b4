"""Divide particles between a halo and its donor, the group that it takes them from."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import allocating_helper, helper, index, single, unsigned, wide
from ...kernels.pairs import pair_potential
from ...kernels.sorting import extended
from ...kernels.table import MASS, SOFT
from ..phase_space.windows import near_and_slow, within
from ..state.batch import Space
from ..state.bodies import apart2, as_vector, kinetic_energy, position
from .claims import Claims
from .model import OUTER_WELL, ROWS, SHELL, complete, crowding, well_in
from .profiles import shell_of

# The donor's particles are listed out to this many tidal radii, so that the halo's mass can about
# triple before they must be listed again.
SEARCH_AHEAD = 1.4
DEEPENING = 2.0  # the factor by which the well can deepen before the list must be made again
LAST_CHANGE = 0.005  # a pass that changes the mass by a smaller share is the last
MAX_PASSES = 30  # over one list of particles, if the mass does not settle
LEAST_DEPTH = 0.05  # share of the well by which a member counts as bound, whatever a sphere says
HYSTERESIS = 3.0  # how much denser the donor must be to take a member back: the models are rough
R2, PULL, KINETIC, WEIGHT, THEIRS, COLUMNS = range(6)  # the columns of `_Pool.facts`


class _Pool(NamedTuple):
    """The particles in question: the halo's members, and then some of the donor's."""

    rows: np.ndarray
    shell: np.ndarray  # each particle's shell about the halo's centre
    # (particles, COLUMNS): the squared distance, the well of a unit mass at the centre, the kinetic
    # energy, the mass, and the density in phase space that the halo must beat.
    facts: np.ndarray
    is_held: np.ndarray  # whether the halo has each particle


@helper
def _fill_pool(
    bodies: np.ndarray, claims: Claims, c: int, donor_model: np.ndarray, pool: _Pool
) -> None:
    """Fill in the shells and facts of a pool's rows, for claim `c`."""
    centre = as_vector(claims.cores.centre[c])
    frame = as_vector(claims.cores.velocity[c])
    their_centre = as_vector(claims.rivals.centre[c])
    their_frame = as_vector(claims.rivals.velocity[c])
    bins = donor_model.shape[1]
    for k in range(len(pool.rows)):
        row = index(pool.rows[k])
        r2 = apart2(position(bodies, row), centre)
        pool.shell[k] = shell_of(r2, bins)
        pool.facts[k, R2] = r2
        pool.facts[k, PULL] = pair_potential(r2, bodies[SOFT, row])
        pool.facts[k, KINETIC] = kinetic_energy(bodies, row, frame)
        pool.facts[k, WEIGHT] = bodies[MASS, row]
        r2 = apart2(position(bodies, row), their_centre)
        well = well_in(donor_model, shell_of(r2, bins), pair_potential(r2, bodies[SOFT, row]))
        pool.facts[k, THEIRS] = well - kinetic_energy(bodies, row, their_frame)
    for k in range(len(pool.rows)):  # a loop of its own, so the processor can overlap the searches
        pool.facts[k, THEIRS] = crowding(donor_model, pool.facts[k, THEIRS])


@helper
def _divide(pool: _Pool, members: int, radius: float, model: np.ndarray) -> float:
    """Decide once for each particle of a pool whether the halo holds it. Return the mass held.

    The first `members` particles are the halo's already, and the others must lie within `radius`.
    The SHELL row of the halo's `model` is replaced by the mass that it holds.
    """
    for s in range(model.shape[1]):
        model[SHELL, s] = 0
    mass = 0.0
    for k in range(len(pool.rows)):
        shell = index(pool.shell[k])
        well = well_in(model, shell, pool.facts[k, PULL])
        depth = well - pool.facts[k, KINETIC]
        if k < members:
            depth = max(depth, single(LEAST_DEPTH) * well)
        is_near = (k < members) | (pool.facts[k, R2] <= radius * radius)
        pool.is_held[k] = is_near & (crowding(model, depth) > pool.facts[k, THEIRS])
        weight = pool.facts[k, WEIGHT] * single(pool.is_held[k])
        model[SHELL, shell] += weight
        mass += weight
    return mass


@allocating_helper
def tidal_members(
    space: Space,
    owner: np.ndarray,
    rows: np.ndarray,
    claimant: int,
    claims: Claims,
    c: int,
    room: np.ndarray,
) -> np.ndarray:
    """The rows of the particles that a halo should own, among its own and its donor's.

    The halo takes the particles within its tidal radius that are bound in its spherical potential.
    A particle that the donor binds too goes to whichever is denser at its place in phase space.
    Each particle taken deepens the well and widens the tidal radius, until little changes.

    - `owner` (particles,) int32: each particle's group, or -1.
    - `rows` (n,) int32: the particles that the halo starts with. Not changed.
    - `claimant`: the halo's group. Its particles among `rows` may be lost to the donor. The rest of
      `rows`, such as its descendants' particles, always add to its mass, and are not returned.
    - `c`: the halo's row of `claims`.
    - `room` (any,) int32: scratch.
    """
    bodies = space.bodies
    centre = as_vector(claims.cores.centre[c])
    frame = as_vector(claims.cores.velocity[c])
    soft = bodies[SOFT, rows[0]]
    bins = claims.donor_shells.shape[1]
    model = np.zeros((ROWS, bins), np.float32)
    donor_model = np.empty((ROWS, bins), np.float32)
    for s in range(bins):
        donor_model[SHELL, s] = claims.donor_shells[claims.donor_row[c], s]
    complete(donor_model, soft)
    mass = 0.0
    for row in rows:
        r2 = apart2(position(bodies, index(row)), centre)
        model[SHELL, shell_of(r2, bins)] += bodies[MASS, row]
        mass += bodies[MASS, row]
    complete(model, soft)

    radius = (mass / claims.factor[c]) ** (1 / 3)
    while True:
        searched = SEARCH_AHEAD * radius
        deepest = DEEPENING * model[OUTER_WELL, 0]
        window = near_and_slow(centre, frame, searched, 2 * deepest)
        near = within(space, claims.cores.root[c], window, room)
        both = extended(np.empty(len(rows) + len(near), np.int32), wide(0), rows)
        count = len(rows)
        for row in near:
            both[unsigned(count)] = row
            count += owner[index(row)] == claims.donor[c]
        facts = np.empty((count, COLUMNS), np.float32)
        pool = _Pool(both[:count], np.empty(count, np.int32), facts, np.empty(count, np.bool_))
        _fill_pool(bodies, claims, c, donor_model, pool)
        for k in range(len(rows)):
            facts[k, THEIRS] = facts[k, THEIRS] / HYSTERESIS if owner[rows[k]] == claimant else -1

        has_outgrown = False
        for _ in range(MAX_PASSES):
            before = mass
            mass = _divide(pool, len(rows), radius, model)
            complete(model, soft)
            radius = max(radius, (mass / claims.factor[c]) ** (1 / 3))
            has_outgrown = radius > searched or model[OUTER_WELL, 0] > deepest
            if has_outgrown or abs(mass - before) <= LAST_CHANGE * mass:
                break
        if not has_outgrown:
            break

    kept = 0
    for k in range(count):
        is_at_stake = k >= len(rows) or owner[both[k]] == claimant
        both[kept] = both[k]
        kept += pool.is_held[k] and is_at_stake
    return both[:kept]
