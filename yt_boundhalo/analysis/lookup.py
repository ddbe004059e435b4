"""A halo's particles: from the catalog if it holds them, or else from the snapshot."""

from typing import Any

import numpy as np

from ..base.errors import InputError, either, setting
from ..base.log import muted
from ..base.particles import Role
from ..catalog.store import Spans
from ..kernels.lookup_table import LookupTable, position_keys
from ..kernels.sorting import offsets_of
from ..kernels.tree import wrap
from ..snapshot.reading.chosen_types import choose
from ..snapshot.reading.reader import Ball, parts_within
from ..yt_bridge.catalog_frontend import CatalogDataset
from ..yt_bridge.narrowing import narrow
from ..yt_bridge.periodic_fields import measure_across_faces
from ..yt_bridge.yt_fields import (
    everything,
)
from .members import Cloud, centre_of, kpc_per_code, member_span, offsets_from, period_of


def refuse_repeats(name: str) -> InputError:
    """The error for a type whose IDs repeat."""
    return InputError(
        f"IDs repeat within {name!r}, so they cannot tell its particles apart. Run the finder "
        f"with {setting('save_particles', True)}."
    )


def refuse_type(ds: Any, name: str) -> InputError:
    """The error for a type that a snapshot lacks."""
    return InputError(
        f"{ds} has no particle type {name!r}. If it is a filter, add it to cat.source again."
    )


def as_held(cat: CatalogDataset, pos: np.ndarray) -> np.ndarray:
    """Positions as the finder held them."""
    pos = np.array(pos, float)
    wrap(pos, cat.domain_left_edge.d, period_of(cat))
    return pos


def _ball(cat: CatalogDataset, row: int) -> Ball:
    """A ball that holds all of a halo."""
    radius = 1.001 * cat._store.column("outer_radius")[row] / kpc_per_code(cat)
    return Ball(centre_of(cat, row), radius + 1e-6 * cat.domain_width.d.max(), period_of(cat))


def saved_vectors(cat: CatalogDataset, stem: str, span: Spans) -> np.ndarray:
    """The "position" or "velocity" of some members, from a catalog that saved them."""
    columns = [cat._store.read(f"members/particle_{stem}_{x}", span) for x in "xyz"]
    return np.column_stack(columns).astype(float)


def from_snapshot(cat: CatalogDataset, span: Spans, ball: Ball | None) -> Cloud:
    """Look members up in the snapshot, or in a ball of it. The result is in code units."""
    store = cat._store
    frontend = cat._snapshot.frontend
    if store.has_members:  # their positions tell them apart even where IDs repeat
        keys = position_keys(saved_vectors(cat, "position", span))
    else:
        keys = store.read("particles/ids", span).view(np.int64)
    count = len(keys)
    by_role = store.has_roles and not store.has_members  # RAMSES numbers each role from 1
    role = store.roles(span) if by_role else np.zeros(count, np.uint8)
    types = store.read("particles/types", span)
    names = [cat.member_types[kind] for kind in np.unique(types)]
    for name in names:
        if name not in frontend.raw_types() and name not in frontend.ds.known_filters:
            raise refuse_type(frontend.ds, name)
    wanted = [np.flatnonzero(types == kind) for kind in np.unique(types)]
    tables = [LookupTable(keys[rows], role[rows]) for rows in wanted]

    pos, vel = np.empty((2, count, 3))
    cloud = Cloud(pos, vel, np.empty(count), np.empty(count, np.uint8))
    seen = np.zeros(count, np.int64)
    for part in parts_within(frontend, names, ball):
        theirs = position_keys(as_held(cat, part["pos"])) if store.has_members else part["ids"]
        place = tables[part["type"]].find(theirs, part["role"] if by_role else 0)
        found = np.flatnonzero(place >= 0)
        rows = wanted[part["type"]][place[found]]
        np.add.at(seen, rows, 1)
        for column, name in zip(cloud, Cloud._fields):
            column[rows] = part[name][found] if np.ndim(part[name]) else part[name]

    for name, rows, table in zip(names, wanted, tables):
        missed = rows[seen[rows] == 0]
        first = rows[table.find(keys[missed], role[missed])]  # another's, if a key repeats
        if not store.has_members and (seen[rows].max() > 1 or (first != missed).any()):
            raise refuse_repeats(name)
        for column in (seen, *cloud):  # particles at one position
            column[missed] = column[first]
    if not seen.all():
        raise InputError(
            f"{frontend.ds} lacks members of this halo, so it is not the catalog's snapshot. "
            f"{either('Set cat.source to that', 'Give that to --snapshot')}."
        )
    return cloud


def _around(cat: CatalogDataset, row: int, pos: np.ndarray) -> np.ndarray:
    """Members' offsets from a halo's centre in kpc. Another snapshot's would not fit the halo."""
    if not _ball(cat, row).reaches(pos).all():
        raise InputError(
            f"The particles of {cat.source} are not where the catalog has them. "
            f"{either('Set cat.source to', 'Give --snapshot')} the catalog's own snapshot."
        )
    return offsets_from(cat, centre_of(cat, row), pos) * kpc_per_code(cat)


def knows_roles(cat: CatalogDataset) -> bool:
    """Whether the catalog alone tells each member's role."""
    return "roles" in cat._origin


def _merged(spans: list[slice]) -> list[slice]:
    """The fewest rising runs of rows that cover the same rows as some runs do."""
    merged: list[slice] = []
    for span in sorted(spans, key=lambda span: span.start):
        if merged and span.start <= merged[-1].stop:
            merged[-1] = slice(merged[-1].start, max(merged[-1].stop, span.stop))
        else:
            merged.append(span)
    return merged


def clouds(
    cat: CatalogDataset, trees: list[tuple[int, int]], with_roles: bool = False
) -> list[Cloud]:
    """The members of each run of halos, given as its first row and the one after its last."""
    store = cat._store
    spans = [member_span(cat, *tree) for tree in trees]
    whole = _merged(spans)
    starts = np.array([span.start for span in whole])
    skipped = starts - offsets_of(np.array([span.stop - span.start for span in whole]))[:-1]
    if store.has_members and (not with_roles or knows_roles(cat)):
        role = store.roles(whole)
        pos = saved_vectors(cat, "position", whole)
        vel = saved_vectors(cat, "velocity", whole)
        mass = store.read("members/particle_mass", whole)
    else:
        pos, vel, mass, role = from_snapshot(
            cat, whole, _ball(cat, trees[0][0]) if len(trees) == 1 else None
        )
        vel = vel * float(cat.velocity_unit.to("km/s"))
        mass = mass * float(cat.mass_unit.to("Msun"))
    out = []
    for (row, _), span in zip(trees, spans):
        before = skipped[np.searchsorted(starts, span.start, "right") - 1]
        rows = slice(span.start - before, span.stop - before)
        out.append(Cloud(_around(cat, row, pos[rows]), vel[rows], mass[rows], role[rows]))
    return out


def container_in(ds: Any, ball: Ball, velocity: Any) -> Any:
    """A data container that covers a ball, with that centre and a bulk velocity in km/s."""
    data = ball.container(ds)
    data = everything(ds) if data is None else data
    data._snapshot = ds  # yt keeps only a weak reference
    data.center = ds.arr(ball.centre, "code_length")
    data.set_field_parameter("center", data.center)
    data.set_field_parameter("bulk_velocity", ds.arr(velocity, "km/s"))
    measure_across_faces(data, ball.period)
    return data


def _narrowed(cat: CatalogDataset, row: int, ball: Ball, pos: np.ndarray) -> Any:
    """A container of the snapshot, which moves with a halo, of the particles at some positions."""
    ds = cat._snapshot.view()
    data = container_in(ds, ball, [cat._store.column(f"particle_velocity_{x}")[row] for x in "xyz"])
    narrow(data, pos, [ds, cat._snapshot.ds])
    return data


def container(cat: CatalogDataset, first: int, stop: int) -> Any:
    """A data container of the snapshot that holds just the members of these halos."""
    ball = _ball(cat, first)
    return _narrowed(cat, first, ball, from_snapshot(cat, member_span(cat, first, stop), ball).pos)


def matter_types(cat: CatalogDataset) -> list[str]:
    """Every type with mass, but for dark ones that the run passed over, which may be neutrinos."""
    frontend = cat._snapshot.frontend
    used = cat.member_types
    with muted():
        names = list(choose(frontend).roles)
    dark = [name for name in names if frontend.species(name) == Role.DARK]
    return [name for name in names if name in used or name not in dark or not set(dark) & set(used)]


def ball_about(cat: CatalogDataset, row: int, kpc: float) -> Ball:
    """The ball of so many kpc about a halo's centre."""
    return Ball(centre_of(cat, row), kpc / kpc_per_code(cat), period_of(cat))


def sphere_container(cat: CatalogDataset, row: int, kpc: float) -> Any:
    """A data container of all the particles within so many kpc of a halo's centre."""
    ball = ball_about(cat, row, kpc)
    parts = parts_within(cat._snapshot.frontend, matter_types(cat), ball)
    pos = np.concatenate([np.empty((0, 3)), *(part["pos"] for part in parts)])
    return _narrowed(cat, row, ball._replace(radius=1.001 * ball.radius), pos)
