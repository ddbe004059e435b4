"""Which halo owns each of a snapshot's particles and cells: as an array, or as a field of yt."""

import functools
from collections.abc import Iterable

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..base.errors import InputError, unknown
from ..base.log import tell, warn
from ..base.particles import Role
from ..kernels.lookup_table import LookupTable
from ..snapshot.opening.origin import epoch
from ..yt_bridge.added_fields import add_filter, add_reading_field
from ..yt_bridge.addresses import addresses_in, cell_keys
from ..yt_bridge.datasets import has_given_box, sph_types
from ..yt_bridge.pieces import CELLS
from .clouds import ROLES
from .joining import read_members
from .members import Located
from .pairs import owners_of
from .recognising import address_book
from .source import OpenSnapshot, Source
from .species import roles_named
from .tracing import trace

FIELD = "halo_identifier"


class Owners:
    """The halo that owns each particle and cell of a snapshot.

    Parameters
    ----------
    ds
        The snapshot, or None for the catalog's own. In a snapshot of another time, particles are
        found by their IDs, and cells have no halo.
    """

    def __init__(self, source: Source, ds: Dataset | None = None) -> None:
        self._source = source
        self._runs = [(0, source.header.halos)] * bool(source.header.halos)
        self._by_kind: dict[str, Located] = {}
        self._traced: Located | None = None
        if ds is None or source.has_open(ds):
            self.snapshot, self._book = source.snapshot, source.book
            return
        is_of_its_time = np.isclose(epoch(ds), source.header.origin["epoch"], rtol=1e-6, atol=1e-9)
        if is_of_its_time:
            self.snapshot = OpenSnapshot(ds, source.header, is_own=True)
            if (book := address_book(source.store, self.snapshot.reader)) is not None:
                self._book = book
                return
        self.snapshot = source.open_other(ds)
        known: list[str] = []
        members = read_members(source.store, known)
        found = trace(source.store, members.keys, known, self.snapshot, into_stars=False)
        self._traced = found._replace(owner=members.halo[found.owner])
        warn(
            f"{ds} is from another time than the catalog. Its particles get the halos of the same "
            "IDs within their type, and its cells get none."
        )

    def _in_turn(self, kind: str) -> Iterable[Located]:
        """The members of one type on disk, a batch at a time."""
        if self._traced is None and kind == self.snapshot.frontend.cell_kind:
            self._source.note_lack_of_cells(is_needed=True)
        for found in [self._traced] if self._traced else self._book.in_turn(self._runs):
            if kind in found.kinds:
                is_mine = found.kind == found.kinds.index(kind)
                yield found if is_mine.all() else found.take(np.flatnonzero(is_mine))

    def _sorted(self, kind: str) -> Located:
        """The addresses and owners of the members of one type on disk, in order of address."""
        if kind in self._by_kind:
            return self._by_kind[kind]
        parts = [(found.address, found.owner) for found in self._in_turn(kind)]
        address, owner = map(np.concatenate, zip((np.empty(0, int), np.empty(0, "i4")), *parts))
        order = np.argsort(address)
        self._by_kind[kind] = Located(
            [kind], address[:0], address[order], owner[order], address[:0]
        )
        return self._by_kind[kind]

    def at(self, kind: str, addresses: np.ndarray) -> np.ndarray:
        """The row of the halo that owns each of some addresses, or -1.

        Parameters
        ----------
        kind
            The type on disk that the addresses are of, or the cells.
        """
        return owners_of(addresses, self._sorted(kind)).astype(np.int64)

    def of_whole_files(self, kind: str) -> np.ndarray:
        """The halo of every particle of a type in HDF5 files, or -1.

        The particles are in yt's order, which takes the files in the order of their names.
        """
        files = self.snapshot.frontend.files
        owner = np.full(int(files.counts[kind].sum()), -1)
        for found in self._in_turn(kind):
            owner[found.address] = found.owner
        order = np.argsort([piece.path for piece in files.pieces])
        if (np.diff(order) > 0).all():
            return owner
        parts = np.split(owner, files.counts[kind].cumsum())
        return np.concatenate([parts[k] for k in order])

    @functools.cached_property
    def _cells(self) -> tuple[LookupTable, np.ndarray]:
        """The keys of the bound cells, and their halos followed by -1."""
        found = self._sorted(CELLS)
        keys = cell_keys(self.snapshot.reader.pick(CELLS, found.address).container())
        return LookupTable(keys), np.append(found.owner, -1)

    def _located(
        self, data: YTDataContainer, name: str
    ) -> tuple[list[str], np.ndarray, np.ndarray]:
        """The types on disk behind a type, and for each particle in `data` its type and address."""
        reader = self.snapshot.reader
        return addresses_in(data, name, reader.pieces, lambda *at: reader.pick(*at).container())

    def in_data(self, name: str, data: YTDataContainer) -> np.ndarray:
        """The row of the halo that owns each particle or cell in a container, or -1.

        Parameters
        ----------
        name
            A particle type of yt, which may be a union or a filter; or `CELLS`.
        data
            A container, or the chunk of it that yt gives to a field's function.
        """
        if name == CELLS:
            table, owner = self._cells
            keys = cell_keys(data)
            return owner[table.find(keys.ravel())].reshape(keys.shape).astype(np.int64)
        kinds, kind, address = self._located(data, name)
        owner = np.empty(len(address), np.int64)
        for k, each in enumerate(kinds):
            owner[kind == k] = self.at(each, address[kind == k])
        return owner

    def roles_in(self, name: str, data: YTDataContainer) -> np.ndarray:
        """The `Role` of each particle in a container.

        Parameters
        ----------
        name
            A particle type of yt, which may be a union or a filter.
        data
            A container, or the chunk of it that yt gives to a field's function.
        """
        kinds, kind, address = self._located(data, name)
        role = np.empty(len(address), np.uint8)
        for k, each in enumerate(kinds):
            rows = np.flatnonzero(kind == k)
            rows = rows[np.argsort(address[rows])]
            if len(rows):
                role[rows] = self.snapshot.reader.pick(each, address[rows]).role
        return role


def _of_type(owners: Owners, name: str, data: YTDataContainer | None) -> np.ndarray:
    """The halo of each particle of one of yt's types in `data`. None means the whole snapshot."""
    snapshot = owners.snapshot
    files = snapshot.frontend.files
    if data is None and files and name in files.counts and not has_given_box(snapshot.ds):
        return owners.of_whole_files(name)
    return owners.in_data(name, snapshot.for_user().all_data() if data is None else data)


def labels(source: Source, name: str, data: YTDataContainer | None) -> np.ndarray:
    """The row of the halo that owns each particle, or -1. See `BoundHaloDataset.labels`.

    Parameters
    ----------
    name
        A particle type of yt, or a species such as "stars".
    data
        The container whose particles are labelled, in its order. None means all of the catalog's
        snapshot.
    """
    owners = Owners(source, None if data is None else data.ds)
    snapshot = owners.snapshot
    if name in snapshot.frontend.raw_types():
        return _of_type(owners, name, data)
    roles = roles_named(name)
    ds = snapshot.for_user() if data is None else data.ds
    if name in ds.known_filters or roles is None:
        ds.index  # noqa: B018  (which finds its types)
        if name not in ds.particle_types:
            raise InputError(unknown("particle type", name, {*ds.particle_types, *ROLES}))
        return _of_type(owners, name, data)
    parts = [np.empty(0, np.int64)]
    kinds = snapshot.holding(roles)
    own_gas = [kind for kind in kinds if kind in (CELLS, *sph_types(ds)[:1])]
    for kind in own_gas or kinds:  # yt's own "gas" is the cells, or its one smoothed type
        parts.append(_of_type(owners, kind, data))
        if kind not in own_gas and snapshot.frontend.mixes(kind):
            role = owners.roles_in(kind, ds.all_data() if data is None else data)
            parts[-1] = parts[-1][np.isin(role, roles)]
    return parts[1] if len(parts) == 2 else np.concatenate(parts)


def _is_of_roles(owners: Owners, name: str, roles: list[Role], data: YTDataContainer) -> np.ndarray:
    """Whether each particle of the type `name` in a container has one of some roles."""
    return np.isin(owners.roles_in(name, data), roles)


def attach(source: Source, ds: Dataset) -> None:
    """Give a dataset's particles and gas the field "halo_identifier".

    See `BoundHaloDataset.attach`.

    Parameters
    ----------
    ds
        A snapshot of the catalog's simulation. It is changed in place, and also gets the filters
        "dm", "stars" and "black_holes" if it may hold those species and lacks such types.
    """
    ds.index  # noqa: B018  (which finds its types)
    owners = Owners(source, ds)
    snapshot = owners.snapshot
    for name in (*ds.particle_types_raw, *ds.particle_unions):
        if (name, "particle_position") in ds.derived_field_list:
            add_reading_field(ds, (name, FIELD), functools.partial(owners.in_data, name))
    smoothed = [name for name in sph_types(ds) if (name, FIELD) in ds.field_info]
    if smoothed and ("gas", "density") in ds.derived_field_list:
        add_reading_field(ds, ("gas", FIELD), lambda data: data[smoothed[0], FIELD].d, smoothed[0])
    elif CELLS in snapshot.matter:
        source.note_lack_of_cells(is_needed=False)
        add_reading_field(ds, ("gas", FIELD), functools.partial(owners.in_data, CELLS))
    for word in ("dm", "stars", "black_holes"):
        roles = roles_named(word) or []
        kinds = snapshot.holding(roles)
        if kinds and word not in ds.particle_types:
            parent = kinds[0] if len(kinds) == 1 else "all"
            add_filter(ds, word, parent, functools.partial(_is_of_roles, owners, parent, roles))
    tell(f"The particles and the gas of {ds} now have the field {FIELD!r}.")
