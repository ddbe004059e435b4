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

# A tracked subhalo may gain GAIN_SHARE of its particles plus GAIN_NUMBER at a time. In a merger its
# mother's particles are bound to it too, and the snapshot before is right about whose they are.
GAIN_SHARE, GAIN_NUMBER = 0.1, 20


class Gain(Enum):
    """What a tracked subhalo may take of the particles that are bound to it."""

    LITTLE = auto()  # the innermost, up to `GAIN_SHARE` and `GAIN_NUMBER`
    NEWCOMERS = auto()  # all that were in no halo before, and no others
    ANY = auto()  # as if it were not tracked


class _Owners(NamedTuple):
    """Which group has each particle, and which halo had it in the snapshot before."""

    now: np.ndarray  # (particles,): `Groups.owner`
    before: np.ndarray  # (particles,): `Past.forebear`; empty if halos are not tracked
    inner_of: np.ndarray  # (particles,): `Past.inner_of`; empty if halos are not tracked
    forebear: np.ndarray  # (groups,): `Groups.forebear`; all -1 for `Gain.ANY`
    takes_newcomers: bool  # whether the gain is `Gain.NEWCOMERS`


@allocating_helper
def _held_back(
    bodies: np.ndarray, owners: _Owners, claimant: int, claims: Claims, c: int, rows: np.ndarray
) -> tuple[np.ndarray, int]:
    """Limit the particles that the tracked subhalo `claimant` gains by its claim `c`.

    It keeps the particles that it already owns. With `Gain.NEWCOMERS` it adds all that were in no
    halo before. Otherwise it adds a limited number, with the least distance times speed, and never
    a particle from the more bound half of its mother's earlier halo.

    Returns the rows that it gets, and how many of the rows that it is denied were in no halo
    before.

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
    - `counts` (claims,) int64: filled in with how many particles each group wants.
    - `denied` (claims,) int64: for a tracked subhalo, filled in with how many particles it is
      denied that were in no halo before.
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
    """Divide the particles of some subhalos and their mothers anew, by `tidal_members`.

    A particle that several subhalos want goes to the subhalo that would grow largest. A tracked
    subhalo gives nothing back to its mother, unless the gain is `Gain.ANY`.

    Parameters
    ----------
    groups
        Its `owner` and `is_stunted` are changed in place.
    which
        The subhalos' numbers.
    gain
        What a tracked subhalo may add to the particles that it has.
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

    yielding = which[forebear[which] < 0]  # a tracked subhalo keeps the particles that it has
    own = members.rows[concatenated_ranges(members.first[yielding], members.own_sizes(yielding))]
    groups.owner[own] = groups.parent[groups.owner[own]]
    order = np.argsort(counts, kind="stable")
    wanted = np.concatenate(parts)[concatenated_ranges(offsets_of(counts)[order], counts[order])]
    groups.owner[wanted] = which[order].repeat(counts[order])  # the last to be written wins
