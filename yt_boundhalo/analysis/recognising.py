"""The one check of whether a dataset is a catalog's snapshot.

A dataset passes if a few halos' members are where the catalog has them. A catalog of an older
format has no addresses, and a copy of a snapshot may be in another order. In both cases, one pass
over the IDs first finds the members.
"""

import numpy as np

from ..base.errors import InputError, TooFewError
from ..base.particles import UNKNOWN, Role
from ..base.periodic import nearest_image
from ..catalog.store import Store
from ..kernels.lookup_table import LookupTable, mixed
from ..kernels.sorting import concatenated_ranges
from ..snapshot.blocks import RAW_BITS, Reader
from ..yt_bridge.addresses import places_among
from ..yt_bridge.yt_fields import raw_types
from .members import AddressBook, RepeatedIdsError

PROBED = 1 << 12  # the most members of one halo that are checked, which keeps the check cheap
# *Twins* are particles with the same ID. If there are more than this, nearness to a halo is not
# tried as a way to tell which twin is the member.
MOST_TWINS = 8


def is_within_halos(store: Store, owner: np.ndarray, pos: np.ndarray) -> np.ndarray:
    """Whether each of some positions is within its halo's `outer_radius`, allowing for rounding.

    Parameters
    ----------
    owner
        (n,): the row of the halo for each position.
    pos
        (n, 3), in code units.
    """
    box = store.header.box
    offset = nearest_image(pos - store.vector("particle_position", owner), box.period)
    reach = 1.001 * store.column("outer_radius")[owner] / store.header.kpc
    return np.einsum("ij,ij->i", offset, offset) <= (reach + _rounding(store)) ** 2


def _rounding(store: Store) -> float:
    """What a position may lose in single precision, in code units."""
    return 1e-6 * float((store.header.box.right - store.header.box.left).max())


def lacks_cells(store: Store) -> bool:
    """Whether a catalog counts bound gas on a grid, but is too old to list those cells."""
    if store.header.format >= 3 or not store.column("gas_mass").any():
        return False
    roles = store.header.origin.get("roles")
    if roles is None:  # format 1
        return store.header.types == ["io"]
    return not any(Role.GAS in held for held in roles.values())


def _holds_halo(store: Store, book: AddressBook, reader: Reader, row: int) -> bool:
    """Whether a snapshot has a halo's members around its centre, and a member at the centre.

    The second test is made only if all the halo's members are read.
    """
    found = book.locate([(row, row + 1)])
    ids = store.read("particles/ids", store.member_span(row, row + 1)).view(np.int64)
    is_whole = len(found.address) <= PROBED and not lacks_cells(store)
    centre = store.vector("particle_position", row)
    nearest = np.inf
    for kind in book.kinds:
        if len(rows := found.rows_of(kind)[:PROBED]) == 0:
            continue
        block = reader.pick(kind, found.address[rows])
        has_ids = not block.is_cells and not store.header.origin.get("nameless")
        if has_ids and not reader.frontend.nameless([kind]) and (block.ids != ids[rows]).any():
            return False
        if not is_within_halos(store, found.owner[rows], block.position).all():
            return False
        offset = nearest_image(block.position - centre, store.header.box.period)
        nearest = min(nearest, np.linalg.norm(offset, axis=1).min())
    allowed = 1e-3 * store.column("outer_radius")[row] / store.header.kpc + _rounding(store)
    return nearest <= allowed or not is_whole


def _holds_halos(store: Store, book: AddressBook, reader: Reader) -> bool:
    """Whether a few halos from all through the catalog pass `_holds_halo`.

    Among them is the smallest halo that has each species, since one type alone may be reordered.
    """
    size = store.column("particle_number")
    small = np.flatnonzero(size <= max(PROBED, size.min()))
    probed = {int(size.argmin()), *small[:: len(small) // 3 + 1].tolist()}
    for name in ("own_gas_number", "own_stellar_number", "own_black_hole_number", "contamination"):
        if name in store.fields and len(holders := np.flatnonzero(store.column(name))):
            probed.add(int(holders[size[holders].argmin()]))
    for row in sorted(probed):
        try:
            if not _holds_halo(store, book, reader, row):
                return False
        except TooFewError:
            return False
        except RepeatedIdsError:  # that halo is refused when it is asked for
            continue
    return True


def _candidates(
    reader: Reader, name: str, table: LookupTable, by_role: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The particles of a type or filter whose IDs are in `table`: their addresses and table rows.

    If `by_role`, a particle must also have the role that the table has for its ID.
    """
    found = [np.empty((2, 0), np.int64)]
    is_filter = name not in reader.frontend.raw_types()
    for k, kind in enumerate(raw_types(reader.pieces.ds, name) if is_filter else [name]):
        for block in reader.blocks(kind):
            if is_filter:
                block = block.take(np.arange(len(block))[block.container().passing(name)])
            if len(block):
                row = table.find(block.ids, block.role if by_role else 0)
                found.append(np.array([block.addresses | k << RAW_BITS, row])[:, row >= 0])
    address, row = np.hstack(found)
    return address, row


def _positions(reader: Reader, kinds: list[str], address: np.ndarray) -> np.ndarray:
    """The positions at some addresses, whose top bits are places in `kinds`; see `RAW_BITS`."""
    pos = np.empty((len(address), 3))
    order = np.argsort(address)
    for k, kind in enumerate(kinds):
        if len(rows := order[address[order] >> RAW_BITS == k]):
            pos[rows] = reader.pick(kind, address[rows] % (1 << RAW_BITS)).position
    return pos


def _tell_apart(
    store: Store, members: np.ndarray, key: np.ndarray, theirs: np.ndarray, pos: np.ndarray
) -> np.ndarray:
    """For each member whose ID repeats, the row of the snapshot's particle that it is, or -1.

    A member is known by its saved position, or else as the only twin that is within its halo.

    Parameters
    ----------
    members
        The members' rows in the catalog's lists.
    key
        A number for each member that stands for its ID.
    theirs
        The same number for each of the snapshot's particles that have those IDs.
    pos
        (len(theirs), 3): the positions of those particles, in code units.
    """
    if store.has_members:
        saved = [store.read(f"members/particle_position_{x}")[members] for x in "xyz"]
        return places_among(
            mixed(np.column_stack([*saved, key])), mixed(np.column_stack([pos, theirs]))
        )
    order = np.argsort(theirs)
    first, stop = (np.searchsorted(theirs[order], key, side) for side in ("left", "right"))
    count = np.where(stop - first > MOST_TWINS, 0, stop - first)
    member, twin = np.arange(len(key)).repeat(count), order[concatenated_ranges(first, count)]
    owner = np.searchsorted(store.column("particle_index_start"), members, "right") - 1
    is_near = is_within_halos(store, owner[member], pos[twin])
    place = np.full(len(key), -1)
    place[member[is_near]] = twin[is_near]
    return np.where(np.bincount(member[is_near], minlength=len(key)) == 1, place, -1)


def _find_by_id(store: Store, reader: Reader, on_disk: list[list[str]]) -> np.ndarray | None:
    """Every member's address, or -1 where IDs repeat. None if the snapshot lacks some member."""
    ids, types = store.read("particles/ids").view(np.int64), store.read("particles/types")
    role = store.roles()
    found = np.empty(len(ids), np.int64)
    for k, name in enumerate(store.header.types):
        members = np.flatnonzero(types == k)
        if name in store.header.origin.get("nameless", ()) and not reader.is_by_row(name):
            listed = reader.listed(name)
            if ids[members].max(initial=-1) >= len(listed):
                return None
            found[members] = listed[ids[members]]
            continue
        by_role = name == "io" and UNKNOWN not in role[:1]  # RAMSES numbers each species from 1
        table = LookupTable(ids[members], role[members] if by_role else 0)
        key = table.find(ids[members], role[members] if by_role else 0)
        address, theirs = _candidates(reader, name, table, by_role)
        count = np.bincount(theirs, minlength=len(members))
        if not count[key].all():
            return None
        found[members[theirs]] = address
        if (is_twin := count[key] > 1).any():
            twins = np.flatnonzero(count[theirs] > 1)
            pos = _positions(reader, on_disk[k], address[twins])
            place = _tell_apart(store, members[is_twin], key[is_twin], theirs[twins], pos)
            found[members[is_twin]] = np.append(address[twins], -1)[place]
    return found


def _types_on_disk(store: Store, reader: Reader) -> list[list[str]]:
    """For each of the catalog's types, the types on disk behind it."""
    if recorded := store.header.origin.get("types_on_disk"):
        return [recorded[name] for name in store.header.types]
    raws = reader.frontend.raw_types()
    for name in store.header.types:
        if name not in raws and name not in reader.pieces.ds.particle_types:
            raise InputError(
                f"{reader.frontend.ds} has no particle type {name!r}. If it is a filter, add it to "
                "cat.source again."
            )
    return [[n] if n in raws else raw_types(reader.pieces.ds, n) for n in store.header.types]


def address_book(store: Store, reader: Reader) -> AddressBook | None:
    """Where a catalog's members are in a snapshot, or None if it is not the catalog's snapshot."""
    frontend = reader.frontend
    on_disk = _types_on_disk(store, reader)
    book = AddressBook(store, on_disk, frontend.cell_kind)
    if store.header.halos == 0:
        return book
    raws = frontend.raw_types()
    if not all(set(kinds) & set(raws) for kinds in on_disk):
        return None
    if store.has_cells and not frontend.has_cells():
        return None
    if store.has_addresses and _holds_halos(store, book, reader):
        return book
    if store.has_addresses and not set(store.header.types) <= set(raws):
        return None  # a search by ID needs the run's filters, which the dataset may lack
    if (found := _find_by_id(store, reader, on_disk)) is None:
        return None
    book = AddressBook(store, on_disk, frontend.cell_kind, found)
    return book if _holds_halos(store, book, reader) else None
