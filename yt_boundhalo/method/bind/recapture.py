"""Tidal recapture: a halo takes back what is bound to it inside its tidal radius.

This is not in the paper. Denmax shatters a well-resolved subhalo, and unbinding hands the
fragments to the host, so without it only the core would be left.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...kernels.jit import allocating_helper, index, kernel, wide
from ...kernels.sorting import argsort, concatenated_ranges, extended, offsets_of
from ..phase_space.cores import cores_of
from ..phase_space.windows import ROOM
from ..spherical.claims import Claims, claims_on
from ..spherical.tidal_members import tidal_members
from ..state.batch import TASK, Batch, Space
from ..state.bodies import apart2, as_vector, position, velocity
from ..state.groups import Groups, Members, rows_of

# What a tracked subhalo may gain at a time: a share of its particles, and a number. In a merger
# its mother is bound to it too, and history is right about whose the particles are.
GAIN_SHARE, GAIN_NUMBER = 0.1, 20


class Gain(Enum):
    """What a tracked subhalo may take of the particles that are bound to it."""

    LITTLE = auto()  # the innermost, up to `GAIN_SHARE` and `GAIN_NUMBER`
    NEWCOMERS = auto()  # all that were in no halo before, and no others
    ANY = auto()  # as if it were not tracked


class _Owners(NamedTuple):
    """Who has each particle now, and who had it before."""

    now: np.ndarray  # (particles,)
    before: np.ndarray  # the `forebear` of `Past`; empty if halos are not tracked
    inner_of: np.ndarray  # likewise
    forebear: np.ndarray  # (groups,)
    takes_newcomers: bool  # whether the gain is `Gain.NEWCOMERS`


@allocating_helper
def _held_back(
    bodies: np.ndarray, owners: _Owners, claimant: int, claims: Claims, c: int, rows: np.ndarray
) -> tuple[np.ndarray, int]:
    """A tracked subhalo's own among `rows`, and the innermost others, but for its mother's core.

    Also returns how many of those that it is denied were in no halo before.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `rows` (n,) int32: the particles that it wants.
    """
    centre = as_vector(claims.cores.centre[c])
    frame = as_vector(claims.cores.velocity[c])
    mothers_past = owners.forebear[claims.donor[c]]
    kept = np.empty(len(rows), np.int32)
    new = np.empty(len(rows), np.int32)
    action2 = np.empty(len(rows), np.float32)
    own = others = 0
    for k in range(len(rows)):
        row = index(rows[k])
        if owners.now[row] == claimant or (owners.takes_newcomers and owners.before[row] < 0):
            kept[own] = row
            own += 1
        elif mothers_past < 0 or owners.inner_of[row] != mothers_past:
            new[others] = row
            r2 = apart2(position(bodies, row), centre)
            action2[others] = r2 * apart2(velocity(bodies, row), frame)
            others += 1
    order = argsort(action2[:others])
    allowed = 0 if owners.takes_newcomers else min(int(GAIN_SHARE * own) + GAIN_NUMBER, others)
    for k in range(allowed):
        kept[own + k] = new[order[k]]
    denied = 0
    for k in range(allowed, others):
        denied += owners.before[index(new[order[k]])] < 0
    return kept[: own + allowed], denied


@kernel
def _press_claims(
    space: Space,
    owners: _Owners,
    members: Members,
    which: np.ndarray,
    claims: Claims,
    first: int,
    stop: int,
    counts: np.ndarray,
    denied: np.ndarray,
) -> np.ndarray:
    """The particles that each of ``which[first:stop]`` wants, one after another.

    - `which` (claims,) int64: the group of each claim.
    - `counts` (claims,) int64: filled in with how many each wants.
    - `denied` (claims,) int64: for tracked subhalos, filled in by `_held_back`.
    """
    room = np.empty(4 * ROOM, np.int32)
    wanted = np.empty(2 * TASK, np.int32)
    total = wide(0)
    for c in range(first, stop):
        group = which[c]
        rows = tidal_members(space, owners.now, rows_of(members, group), group, claims, c, room)
        if owners.forebear[group] >= 0:
            rows, denied[c] = _held_back(space.bodies, owners, group, claims, c, rows)
        wanted = extended(wanted, total, rows)
        counts[c] = len(rows)
        total += len(rows)
    return wanted[:total]


def recapture(batch: Batch, groups: Groups, which: np.ndarray, gain: Gain = Gain.LITTLE) -> None:
    """Divide anew the particles of these subhalos and their mothers.

    A particle that several want goes to the one that would grow largest. A tracked subhalo
    keeps what it has, and `gain` says what it may add.
    """
    if len(which) == 0:
        return
    members = groups.members()
    which = which[members.own_sizes(which) > 0].astype(np.int64)
    if len(which) == 0:
        return
    cores = cores_of(batch, groups, members, which)
    cores = cores._replace(centre=groups.centre[which], velocity=groups.velocity[which])
    claims = claims_on(batch, groups, members, groups.parent[which], cores)
    past = batch.past
    earlier = (past.forebear, past.inner_of) if past else (groups.owner[:0], groups.owner[:0])
    forebear = np.full_like(groups.forebear, -1) if gain is Gain.ANY else groups.forebear
    owners = _Owners(groups.owner, *earlier, forebear, gain is Gain.NEWCOMERS)
    counts, denied = np.zeros((2, len(which)), np.int64)

    def press(a: int, b: int) -> np.ndarray:
        return _press_claims(batch.space, owners, members, which, claims, a, b, counts, denied)

    parts = batch.team.share(press, members.sizes(which), TASK)
    groups.is_stunted[which] = denied > GAIN_SHARE * counts

    yielding = which[forebear[which] < 0]  # history says whose the others' particles are
    own = members.rows[concatenated_ranges(members.first[yielding], members.own_sizes(yielding))]
    groups.owner[own] = groups.parent[groups.owner[own]]
    order = np.argsort(counts, kind="stable")
    wanted = np.concatenate(parts)[concatenated_ranges(offsets_of(counts)[order], counts[order])]
    groups.owner[wanted] = which[order].repeat(counts[order])  # the last to ask gets it
