"""Which halo owns each of a snapshot's particles: as an array, or as a field of yt."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from yt.fields.derived_field import TranslationFunc
from yt.fields.field_detector import FieldDetector

from ..base.errors import InputError, unknown
from ..base.log import tell, warn
from ..kernels.lookup_table import LookupTable, position_keys
from ..snapshot.frontends.base import Frontend
from ..snapshot.opening.origin import epoch
from ..snapshot.reading.column_builder import SKIP
from ..snapshot.reading.conversion import roles_in
from ..snapshot.reading.raw_particles import ChunkRows
from ..yt_bridge.catalog_frontend import CatalogDataset
from ..yt_bridge.yt_fields import pass_to_filters, raw_types, read_ids, row_numbers
from .lookup import as_held, refuse_repeats, refuse_type, saved_vectors

FIELD = "halo_identifier"


class Owners:
    """The halos of a catalog's members of some of its types, ready to be looked up."""

    def __init__(self, cat: CatalogDataset, names: list[str]) -> None:
        store = cat._store
        self._cat = cat
        self._names = names
        kinds = [cat.member_types.index(name) for name in names]
        self._is_mine = np.isin(store.read("particles/types"), kinds)
        owner = store.column("particle_identifier").repeat(store.column("particle_number"))
        self._owner = np.append(owner[self._is_mine], -1)
        role = store.roles()[self._is_mine] if store.has_roles else 0
        self._by_id = LookupTable(store.read("particles/ids").view(np.int64)[self._is_mine], role)

    @functools.cached_property
    def _by_position(self) -> LookupTable:
        pos = saved_vectors(self._cat, "position", slice(None))
        return LookupTable(position_keys(pos[self._is_mine]))

    def of(self, ids: np.ndarray, role: Any, pos: np.ndarray | None) -> np.ndarray:
        """The halo of each of some particles, or -1.

        `pos` tells apart those whose IDs repeat. It is None at another time than the catalog's.
        """
        store = self._cat._store
        role = np.broadcast_to(role, len(ids)) if store.has_roles else 0  # as in RAMSES
        is_repeat = LookupTable(ids, role).find(ids, role) != np.arange(len(ids))
        if pos is None or not self._names or not (is_repeat & (role != SKIP)).any():
            return self._owner[self._by_id.find(ids, role)]
        if not store.has_members:
            raise refuse_repeats(self._names[0])
        return self._owner[self._by_position.find(position_keys(as_held(self._cat, pos)))]

    def in_data(self, data: Any, name: str, frontend: Frontend | None) -> np.ndarray:
        """The halo of each particle of a type in a data container, or in its current chunk."""
        rows = ChunkRows(data, name, raw_types(data.ds, name)[0])
        pos = rows.position()
        ids = read_ids(data, name)
        role = 0 if frontend is None else roles_in(frontend, rows, name)
        ids = row_numbers(data.ds, name, pos) if ids is None else ids
        return self.of(ids, role, pos if _is_of_its_time(self._cat, data.ds) else None)


def _is_of_its_time(cat: CatalogDataset, ds: Any) -> bool:
    return bool(np.isclose(epoch(ds), cat._origin["epoch"], rtol=1e-6, atol=1e-9))


def _warn_of_another_time(cat: CatalogDataset, ds: Any) -> None:
    if not _is_of_its_time(cat, ds):
        warn(
            f"{ds} is from another time than the catalog. Its particles get the halos of the same "
            "IDs within their type."
        )


def labels(cat: CatalogDataset, name: str, data: Any) -> np.ndarray:
    """See `BoundHaloDataset.labels`."""
    if name in data.ds.particle_unions and len(parts := raw_types(data.ds, name)) == 1:
        name = parts[0]
    if name not in cat.member_types:
        raise InputError(unknown("particle type", name, cat.member_types))
    _warn_of_another_time(cat, data.ds)
    if name not in data.ds.particle_types:
        raise refuse_type(data.ds, name)
    frontend = cat._snapshot.frontend if cat._store.has_roles else None
    return Owners(cat, [name]).in_data(data, name, frontend)


def _as_field(owners_in: Callable[[Any], np.ndarray]) -> Any:
    """A yt field function, which leaves `owners_in` to read what it needs, a field at a time.

    yt would read all of those at once, and it fails on a union together with one of its types.
    """

    def function(field: Any, data: Any) -> Any:
        if isinstance(data, FieldDetector):  # yt is finding out which fields this one reads
            return data.ds.arr(np.ones(len(data[field.name[0], "particle_position"])), "")
        was_locked = data._locked
        data._locked = False
        try:
            return data.ds.arr(owners_in(data), "", dtype=float)
        finally:
            data._locked = was_locked

    return function


def _of_union(name: str, data: Any) -> np.ndarray:
    """The halo of each particle of a union, whose rows yt interleaves."""
    raws = raw_types(data.ds, name)
    keys = position_keys(ChunkRows(data, name, name).position())
    held = [position_keys(ChunkRows(data, raw, raw).position()) for raw in raws]
    owner = np.concatenate([data[raw, FIELD].d for raw in raws])
    return np.append(owner, -1)[LookupTable(np.concatenate(held)).find(keys)]


def attach(cat: CatalogDataset, ds: Any, frontend: Frontend) -> None:
    """See `BoundHaloDataset.attach`."""

    def add(kind: str, function: Any) -> None:
        ds.add_field((kind, FIELD), function, "particle", units="", force_override=True)
        pass_to_filters(ds, (kind, FIELD))

    ds.index  # noqa: B018  (which finds its types)
    known = [name for name in cat.member_types if name in ds.particle_types]
    if not known:
        raise refuse_type(ds, cat.member_types[0])
    _warn_of_another_time(cat, ds)
    for raw in ds.particle_types_raw:
        if (raw, "particle_position") in ds.derived_field_list:
            owners = Owners(cat, [name for name in known if raw in raw_types(ds, name)])
            sorter = frontend if cat._store.has_roles else None
            add(raw, _as_field(functools.partial(owners.in_data, name=raw, frontend=sorter)))
    for union in ds.particle_unions:
        add(union, _as_field(functools.partial(_of_union, union)))
    smoothed = [name for name in getattr(ds, "_sph_ptypes", ()) if (name, FIELD) in ds.field_info]
    if smoothed and ("gas", "density") in ds.derived_field_list:
        add("gas", TranslationFunc((smoothed[0], FIELD)))
    tell(f"Each particle type of {ds} now has the field {FIELD!r}.")
