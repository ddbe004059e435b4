"""Particle IDs as exact integers, which yt's float64 fields are not."""

from typing import Any

import numpy as np

from ..errors import InputError

ID_FIELDS = ("particle_index", "iord", "particle_identity", "particle_id")
EXACT = 2.0**53


def as_ids(values: np.ndarray) -> np.ndarray:
    """Integers as int64. A uint64 keeps its bits."""
    return np.asarray(values).astype(np.int64, copy=False)


def raw_types(ds: Any, name: str) -> list[str]:
    """The types on disk behind a type, union or filter."""
    if name in ds.filtered_particle_types:
        return raw_types(ds, ds.known_filters[name].filtered_type)
    if name in ds.particle_unions:
        return sorted(raw for part in ds.particle_unions[name] for raw in raw_types(ds, part))
    return [name]


def id_field(ds: Any, name: str) -> str | None:
    """The field that holds a type's IDs, if any does."""
    return next((field for field in ID_FIELDS if (name, field) in ds.derived_field_list), None)


def position_keys(pos: np.ndarray) -> np.ndarray:
    """Positions as single values that can be sorted and compared exactly."""
    return np.ascontiguousarray(pos, np.float64).view("V24").ravel()


def read_ids(data: Any, name: str) -> np.ndarray | None:
    """The IDs of a type in a data container or in its current chunk, or None if it has none."""
    ds, field = data.ds, id_field(data.ds, name)
    if field is None:
        return None
    rounded = data[name, field].d
    if not np.isfinite(rounded).all():
        raise InputError(f"{np.count_nonzero(~np.isfinite(rounded)):,} values of ({name!r}, {field!r}) are NaN or infinite. Mend the snapshot.")
    if np.abs(rounded).max(initial=0) < EXACT:
        return as_ids(rounded)
    if name in ds.filtered_particle_types:
        rule = ds.known_filters[name]
        ids = read_ids(data, rule.filtered_type)
        assert ids is not None
        return ids[np.asarray(rule.function(rule, data))]
    if name in ds.particle_unions:
        raise InputError(f"IDs above 2^53 cannot be read exactly through the union {name!r}. Filter its types one by one.")
    info = ds.field_info[name, field]
    on_disk = info.alias_name[1] if info.is_alias else field
    chunks = list(ds.index._chunk_io(data, cache=False))
    parts = [v for _, v in ds.index.io._read_particle_fields(chunks, {name: [on_disk]}, data.selector)]
    if any(part.dtype.kind not in "iu" for part in parts) or sum(map(len, parts)) != len(rounded):
        raise InputError(f"IDs of {name!r} exceed 2^53, and yt holds them only as rounded floats. Give them as integers, or drop the field to have particles numbered.")
    return np.concatenate([as_ids(part) for part in parts])
