"""A halo's particles: from the catalog if it holds them, or else from the snapshot."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, unknown
from ..log import warn
from ..snapshot.fields import (
    everything,
    find_rows,
    in_code_units,
    raw_types,
    read_ids,
    row_numbers,
    vector,
)
from ..snapshot.origin import epoch
from .narrowing import narrow


class Cloud(NamedTuple):
    """Members in the catalog's order, in proper kpc, km/s and Msun."""

    pos: np.ndarray  # from the first halo's centre, unwrapped
    vel: np.ndarray  # peculiar
    mass: np.ndarray


def member_span(cat: Any, first: int, stop: int) -> slice:
    """Where the members of some consecutive halos lie."""
    start, count = cat._store.column("particle_index_start"), cat._store.column("particle_number")
    return slice(int(start[first]), int(start[stop - 1] + count[stop - 1]))


def _identify(data: Any, name: str) -> np.ndarray:
    ids = read_ids(data, name)
    if ids is None:
        return row_numbers(data.ds, name, vector(data, name, "particle_position", "code_length"))
    return ids


def _require_distinct(ids: np.ndarray, name: str) -> None:
    if len(np.unique(ids)) < len(ids):
        raise InputError(
            f"IDs repeat within {name!r}, so they cannot tell its particles apart. Run the finder "
            "with save_particles=True, and use the catalog's own members."
        )


def _require_type(ds: Any, name: str) -> None:
    if (name, "particle_mass") not in ds.derived_field_list:
        raise InputError(
            f"{ds} has no particle type {name!r}. If it is a filter, add it to cat.source again."
        )


def labels(cat: Any, name: str, data: Any) -> np.ndarray:
    """See `BoundHaloDataset.labels`."""
    if name in data.ds.particle_unions and len(parts := raw_types(data.ds, name)) == 1:
        name = parts[0]
    if name not in cat.member_types:
        raise InputError(unknown("particle type", name, cat.member_types))
    if not np.isclose(epoch(data.ds), cat._origin["epoch"], rtol=1e-6, atol=1e-9):
        warn(
            f"{data.ds} is from another time than the catalog. Its particles get the halos of the "
            "same IDs."
        )
    _require_type(data.ds, name)
    store, ids = cat._store, _identify(data, name)
    _require_distinct(ids, name)
    mine = store.read("particles/types") == cat.member_types.index(name)
    owner = store.column("particle_identifier").repeat(store.column("particle_number"))[mine]
    return np.append(owner, -1)[find_rows(ids, store.read("particles/ids").view(np.int64)[mine])]


def centre_of(cat: Any, row: int) -> np.ndarray:
    """A halo's centre in code units, which are the snapshot's whatever yt makes of them."""
    return np.array([cat._store.column(f"particle_position_{x}")[row] for x in "xyz"])


def kpc_per_code(cat: Any) -> float:
    """The code length in proper kpc."""
    return float(cat.length_unit.to("kpc"))


def offsets_from(cat: Any, centre: np.ndarray, pos: np.ndarray) -> np.ndarray:
    """The shortest way from a centre to each position, in code units."""
    offset, width = pos - centre, cat.domain_width.d
    return offset - np.array(cat.periodicity) * width * np.round(offset / width)


def _sphere(cat: Any, row: int) -> Any:
    """A container in the snapshot that holds all of a halo."""
    ds = cat.source
    ds.index  # noqa: B018  (yt may not know its box until now)
    centre, radius = (
        centre_of(cat, row),
        1.001 * cat._store.column("outer_radius")[row] / kpc_per_code(cat),
    )
    radius = max(radius, 2 * float(ds.index.get_smallest_dx()), 1e-6 * ds.domain_width.d.max())
    if (centre - radius < ds.domain_left_edge.d).any() or (
        centre + radius > ds.domain_right_edge.d
    ).any():
        return everything(ds)  # yt's periodicity may not be ours, and it drops the upper faces
    return ds.sphere(ds.arr(centre, "code_length"), ds.quan(radius, "code_length"))


def from_snapshot(cat: Any, span: slice, data: Any) -> Cloud:
    """Look members up in a container of the snapshot. The result is in code units."""
    ids, types = (
        cat._store.read("particles/ids", span).view(np.int64),
        cat._store.read("particles/types", span),
    )
    cloud = Cloud(np.empty((len(ids), 3)), np.empty((len(ids), 3)), np.empty(len(ids)))
    for kind in np.unique(types):
        name, mine = cat.member_types[kind], types == kind
        _require_type(data.ds, name)
        held = _identify(data, name)
        rows = find_rows(ids[mine], held)
        if (rows < 0).any():
            raise InputError(
                f"{data.ds} lacks members of this halo, so it is not the catalog's snapshot. Set "
                "cat.source to that."
            )
        _require_distinct(held[np.isin(held, ids[mine])], name)
        cloud.pos[mine] = vector(data, name, "particle_position", "code_length")[rows]
        cloud.vel[mine] = vector(data, name, "particle_velocity", "code_velocity")[rows]
        cloud.mass[mine] = in_code_units(data, (name, "particle_mass"), "code_mass")[rows]
    return cloud


def _around(cat: Any, row: int, pos: np.ndarray) -> np.ndarray:
    """Members' offsets from a halo's centre in kpc. Another snapshot's would not fit the halo."""
    offset = offsets_from(cat, centre_of(cat, row), pos) * kpc_per_code(cat)
    rounding = 1e-6 * kpc_per_code(cat) * cat.domain_width.d.max()
    if (
        np.linalg.norm(offset, axis=1).max()
        > 1.01 * cat._store.column("outer_radius")[row] + rounding
    ):
        raise InputError(
            f"The particles of {cat.source} are not where the catalog has them. Set cat.source to "
            "the catalog's own snapshot."
        )
    return offset


def clouds(cat: Any, trees: list[tuple[int, int]]) -> list[Cloud]:
    """The members of each run of halos, given as its first row and the one after its last."""
    store, spans = cat._store, [member_span(cat, *tree) for tree in trees]
    whole = slice(min(span.start for span in spans), max(span.stop for span in spans))
    if store.has_members:
        pos, vel = (
            np.column_stack(
                [store.read(f"members/particle_{stem}_{x}", whole) for x in "xyz"]
            ).astype(float)
            for stem in ("position", "velocity")
        )
        mass = store.read("members/particle_mass", whole)
    else:
        pos, vel, mass = from_snapshot(
            cat, whole, _sphere(cat, trees[0][0]) if len(trees) == 1 else everything(cat.source)
        )
        vel, mass = (
            vel * float(cat.velocity_unit.to("km/s")),
            mass * float(cat.mass_unit.to("Msun")),
        )
    out = []
    for (row, _), span in zip(trees, spans):
        rows = slice(span.start - whole.start, span.stop - whole.start)
        out.append(Cloud(_around(cat, row, pos[rows]), vel[rows], mass[rows]))
    return out


def container(cat: Any, first: int, stop: int) -> Any:
    """A data container of the snapshot that holds just the members of these halos."""
    pos = from_snapshot(cat, member_span(cat, first, stop), _sphere(cat, first)).pos
    _around(cat, first, pos)
    data = _sphere(cat, first)
    data._snapshot = cat.source  # yt keeps only a weak reference
    data.center = data.ds.arr(centre_of(cat, first), "code_length")
    data.set_field_parameter("center", data.center)
    narrow(data, pos)
    return data
