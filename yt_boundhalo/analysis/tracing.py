"""Find particles of a catalog's snapshot in another snapshot, by their IDs.

The other snapshot needs only positions and IDs, so it can be the initial conditions.
"""

import numpy as np

from ..base.errors import InputError
from ..base.log import warn
from ..base.particles import UNKNOWN, Role
from ..base.periodic import nearest_image, wrap
from ..base.universe import Box
from ..catalog.header import Header
from ..catalog.store import Store
from ..kernels.lookup_table import LookupTable
from ..method.tracers import TRACERS
from ..snapshot.blocks import Block
from ..snapshot.reading.column_builder import SKIP
from ..snapshot.reading.files import slot_of
from .epochs import Epoch
from .joining import CatalogMembers, Keys, join, kinds_of, read_members, require_lasting_ids
from .members import Located
from .source import OpenSnapshot
from .vouching import checked_hosts, stay_together, vouch_for_ids


def _require_same_simulation(store: Store, other: OpenSnapshot) -> None:
    """Refuse a snapshot whose header has another cosmology or box than the catalog.

    A snapshot without a cosmology passes, since initial conditions need not record any.
    """
    if other.universe.cosmology is None:
        return
    if trait := Epoch.of_catalog(store).unlike(Epoch.of(other.universe, other.box.period)):
        raise InputError(
            f"{other.ds} is not of the simulation of {store.header.name}: their {trait} differs. "
            "If it is, load it with the units that its header lacks."
        )


def _type_in_catalog(header: Header, kind: str, role: int) -> str:
    """The catalog's name for the particles of one role, in a type on disk of some snapshot.

    Initial conditions are often in another format, where "PartType1" is "Halo" or "io".
    """
    if kind in header.types:
        return kind
    if slot_of(kind) is not None and all(slot_of(name) is not None for name in header.types):
        return next((name for name in header.types if slot_of(name) == slot_of(kind)), kind)
    roles = header.origin.get("roles", {})
    return next((name for name in header.types if role in roles.get(name, [Role.DARK])), kind)


def keys_of(block: Block, header: Header, known: list[str]) -> Keys:
    """The keys of a block's particles, in a form that can be compared with a catalog's members.

    Parameters
    ----------
    block
        Particles of any snapshot of the catalog's simulation.
    header
        The catalog's header.
    known
        The names of the kinds, which may grow in place; see `kinds_of`.
    """
    role = np.where(block.role == SKIP, Role.DARK, block.role).astype(np.uint8)
    names = [_type_in_catalog(header, block.kind, each) for each in Role]
    origin = {"types": names, "roles": header.origin.get("roles", {})}
    return Keys(block.ids, kinds_of(origin, role, role, known), block.role, block.splits)


def _sighted(
    header: Header, other: OpenSnapshot, ids: np.ndarray, known: list[str]
) -> tuple[Located, Keys]:
    """The particles of a snapshot that have any of some IDs, with no owners, and their keys."""
    table = LookupTable(ids)
    kinds = other.with_positions()
    reader = other.reader
    parts = [(np.empty(0, np.uint8), np.empty(0, np.int64), *Keys.none())]
    for k, kind in enumerate(kinds):
        for block in reader.blocks(kind):
            block = block.take(np.flatnonzero(table.find(block.ids) >= 0))
            if len(block) and len(block := block.take(np.flatnonzero(block.role != SKIP))):
                where = np.full(len(block), k, np.uint8), block.addresses
                parts.append((*where, *keys_of(block, header, known)))
    of_kind, address, *columns = map(np.concatenate, zip(*parts))
    keys = Keys(*columns)
    return Located(kinds, of_kind, address, np.full(len(address), -1, np.int32), keys.role), keys


def column_of(other: OpenSnapshot, found: Located, name: str) -> np.ndarray:
    """One column of some particles of a snapshot, in code units and in the order of `found`.

    Parameters
    ----------
    found
        The particles. There must be at least one.
    name
        An attribute of `Block`, such as "position" or "mass".
    """
    reader = other.reader
    places = [(kind, rows) for kind in found.kinds if len(rows := found.rows_of(kind))]
    values = np.concatenate(
        [getattr(reader.pick(k, found.address[rows]), name) for k, rows in places]
    )
    return values[np.argsort(np.concatenate([rows for _, rows in places]))]


def _tracers(store: Store, known: list[str]) -> CatalogMembers:
    """The most bound particles of the hosts that vouch for IDs."""
    hosts = (read_members(store, known, slice(row, row + 1)) for row in checked_hosts(store))
    return CatalogMembers.joined([each.take(np.flatnonzero(each.rank < TRACERS)) for each in hosts])


def trace(
    store: Store, wanted: Keys, known: list[str], other: OpenSnapshot, into_stars: bool = True
) -> Located:
    """Find some particles of a catalog's snapshot in another snapshot.

    It raises an `InputError` if that snapshot is of another simulation, or if its IDs mean other
    particles.

    Parameters
    ----------
    wanted
        The keys of the particles to find.
    known
        The names of the kinds that those keys were made with; see `kinds_of`.
    other
        The snapshot to search.
    into_stars
        Whether gas is followed into the stars that it has become, and stars back into gas.

    Returns
    -------
    Located
        The particles that were found. The `owner` of each is its row in `wanted`. A particle that
        has split is found twice.
    """
    header = store.header
    _require_same_simulation(store, other)
    facts = other.frontend.id_facts(other.with_positions())
    require_lasting_ids({header.name: header.origin, str(other.ds): facts})
    tracers = _tracers(store, known)
    found, keys = _sighted(header, other, np.concatenate([wanted.ids, tracers.keys.ids]), known)
    are_alike = (other.universe.cosmology is None) == (header.universe.cosmology is None)
    then, now = Epoch.of(other.universe, other.box.period).time, Epoch.of_catalog(store).time
    is_later = are_alike and then > now
    row = join(keys, wanted, not is_later, into_stars)
    if len(wanted.ids) and not (row >= 0).any():
        raise _refuse_count(header, other, 0, len(wanted.ids))

    tracer = join(keys, tracers.keys, not is_later)
    if len(seen := np.flatnonzero(tracer >= 0)):
        pos = column_of(other, found.take(seen), "position")
        verdict = stay_together(
            store, tracers.halo[tracer[seen]], pos, other.universe, other.box.period
        )
        # A host with too few tracers here is not judged, since the snapshot may be a cut-out.
        vouch_for_ids(verdict[verdict >= 0] == 1, header.name, str(other.ds))
    return found._replace(owner=row.astype(np.int32)).take(np.flatnonzero(row >= 0))


def _refuse_count(header: Header, other: OpenSnapshot, found: int, wanted: int) -> InputError:
    """The error for a snapshot in which too few of the wanted particles were found."""
    return InputError(
        f"{other.ds} has only {found:,} of these {wanted:,} particles of {header.name}. Give a "
        "whole snapshot of the same simulation."
    )


def check_count(header: Header, other: OpenSnapshot, wanted: Keys, found: Located) -> None:
    """Warn if `trace` missed some particles, and refuse if it missed over half of the dark ones.

    Gas may be made or lost between snapshots, but dark matter may not.

    Parameters
    ----------
    wanted
        The keys that `trace` was given.
    found
        The result of `trace`.
    """
    is_found = np.isin(wanted.ids, wanted.ids[found.owner])  # a star may have its gas's ID
    is_dark = np.isin(wanted.role, (Role.DARK, UNKNOWN))
    if is_found[is_dark].sum() < 0.5 * is_dark.sum():
        raise _refuse_count(header, other, int(is_found.sum()), len(is_found))
    if not is_found.all():
        lost = np.count_nonzero(~is_found)
        warn(f"{lost:,} of the {len(is_found):,} particles are not in {other.ds}.")


def centres_of_mass(
    place: np.ndarray, pos: np.ndarray, mass: np.ndarray, count: int, box: Box
) -> np.ndarray:
    """The centre of mass of each of some sets of particles, across periodic faces.

    Parameters
    ----------
    place
        (n,): the set that each particle is in, from 0.
    pos
        (n, 3), in code units.
    mass
        (n,), in any unit.
    count
        The number of sets.

    Returns
    -------
    (count, 3) array
        In code units, wrapped into the box. NaN for an empty set.
    """

    def mean(values: np.ndarray) -> np.ndarray:
        sums = np.column_stack([np.bincount(place, mass * column, count) for column in values.T])
        with np.errstate(invalid="ignore"):
            return sums / np.bincount(place, mass, count)[:, None]

    # Taking each periodic axis for a circle gives a rough centre, from which offsets are averaged.
    turn = 2 * np.pi * pos / np.where(box.period > 0, box.period, np.inf)
    rough = np.arctan2(mean(np.sin(turn)), mean(np.cos(turn))) / (2 * np.pi) * box.period
    centre = rough + mean(nearest_image(pos - rough[place], box.period))
    wrap(centre, box.left, box.period)
    return centre
