"""Put every rank's halos in the catalog's order. Each rank writes a stretch of each dataset."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.particles import take
from ..catalog.fields import MEMBER_FIELDS, fields_among
from ..catalog.writer import Planned, Slab
from ..kernels.sorting import concatenated_ranges, offsets_of
from ..method.state.groups import depth_first, roots_of
from ..parallel.post import AllToAll, fetch, places
from ..parallel.world import World
from ..snapshot.resolve import Snapshot
from .halos import Found, Table

BLOCK = 1 << 20  # members in a rank's memory at a time


def add_places(halos: Table, world: World) -> None:
    """Add the fields that follow from the order of all ranks' halos.

    Hosts go by falling mass, each followed by its descendants, depth first and heaviest first.
    """
    own = np.arange(len(halos["parent"]))
    keys = (halos["family_identifier"], -halos["particle_mass"])
    parent = np.where(halos["parent"] == 0, -1, own + halos["parent"])
    ranked = np.lexsort(keys)
    rank = np.append(np.argsort(ranked), -1)
    place, size, depth = (c[rank[:-1]] for c in depth_first(rank[parent[ranked]].astype(np.int32)))
    host = roots_of(parent)
    hosts = np.flatnonzero(parent < 0)
    before = offsets_of(
        halos["particle_number"][np.argsort(place)]
    )  # members, in this rank's order

    row = np.empty_like(own)
    start = np.empty_like(own)
    order = [key[hosts] for key in keys[::-1]]
    row[hosts] = places(order, world, size[hosts])
    start[hosts] = places(order, world, (before[place + size] - before[place])[hosts])
    row = row[host] + place - place[host]
    halos |= {
        "particle_identifier": row,
        "parent_identifier": np.append(row, -1)[parent],
        "host_identifier": row[host],
        "cut_from_identifier": np.where(halos["cut_from"] == 0, -1, row[own + halos["cut_from"]]),
        "enclosing_identifier": fetch([row], halos["enclosing"], world)[0],
        "depth": depth,
        "subhalo_count": size - 1,
        "particle_index_start": start[host] + before[place] - before[place[host]],
    }


class _Rows(NamedTuple):
    """One rank's rows of one of the catalog's tables, in the catalog's units."""

    columns: Table
    place: np.ndarray


def _halo_rows(halos: Table, snapshot: Snapshot) -> _Rows:
    halos = halos | {f"particle_position_{x}": halos["centre"][:, k] for k, x in enumerate("xyz")}
    columns: Table = {}
    for name, field in fields_among(halos).items():
        if name == "most_bound_id":
            columns[name] = halos[name].view(snapshot.id_type)
        elif halos[name].dtype.kind == "i":
            columns[name] = halos[name].astype(np.int64, copy=False)
        else:
            columns[name] = halos[name] * snapshot.factor(field.unit)
    return _Rows(columns, halos["particle_identifier"])


def _stage_rows(path: str, table: Table, snapshot: Snapshot, world: World) -> _Rows:
    columns = {
        f"{path}/{name}": values * snapshot.factor("Msun")
        if "mass" in name
        else values.astype(np.int64)
        for name, values in table.items()
    }
    return _Rows(columns, places([table["family"]], world))


def _stretches(rows: _Rows, first: int, length: int, world: World) -> Iterator[Slab]:
    """Give each rank `length` consecutive rows from `first` on."""
    post = AllToAll((rows.place - first) // length, world)
    place = post.send(rows.place) - first - world.rank * length
    order = np.empty(len(place), np.int64)
    order[place] = np.arange(len(place))
    for name, values in rows.columns.items():
        yield Slab(name, first + world.rank * length, post.send(np.asarray(values))[order])


def _member_columns(
    found: Found, snapshot: Snapshot, picks: np.ndarray, halos: tuple[np.ndarray, np.ndarray]
) -> Table:
    particles = snapshot.particles
    rows = found.members["row"].take(picks)
    columns = {
        "particles/ids": take(particles.ids, rows).view(snapshot.id_type),
        "particles/types": take(particles.type, rows),
    }
    if any(len(held) > 1 for held in snapshot.facts["roles"].values()):
        columns["particles/roles"] = take(particles.role, rows)
    if snapshot.parameters.save_particles:
        universe = snapshot.universe
        saved = {
            name: values[picks] * snapshot.factor(MEMBER_FIELDS[name].unit)
            for name, values in found.members.items()
            if name != "row"
        }
        saved["particle_mass"] = (
            particles.mass[rows] / snapshot.scales.mass * snapshot.factor("Msun")
        )
        for k, x in enumerate("xyz"):
            saved[f"particle_position_{x}"] = particles.pos[rows, k]
            saved[f"particle_velocity_{x}"] = particles.vel[rows, k] * np.float32(
                universe.velocity / 1e5
            )
        saved["halo_identifier"] = np.repeat(*halos)
        columns |= {f"members/{name}": values for name, values in saved.items()}
    return columns


def _member_pieces(found: Found, total: int, snapshot: Snapshot, world: World) -> Iterator[Slab]:
    order = np.argsort(found.halos["particle_identifier"])
    names = ("particle_identifier", "particle_index_start", "first_member", "particle_number")
    row, start, first, number = (found.halos[name][order] for name in names)
    stop = start + number
    block = min(BLOCK, total // world.size + 1)
    for low in range(0, total, block * world.size):
        high = low + block * world.size
        span = slice(np.searchsorted(stop, low, "right"), np.searchsorted(start, high))
        begin = np.maximum(start[span], low)
        count = np.minimum(stop[span], high) - begin
        picks = concatenated_ranges(first[span] + begin - start[span], count)
        columns = _member_columns(found, snapshot, picks, (row[span], count))
        if world.size == 1:
            yield from (Slab(name, low, values) for name, values in columns.items())
        else:
            yield from _stretches(
                _Rows(columns, concatenated_ranges(begin, count)), low, block, world
            )


def contents(
    found: Found, snapshot: Snapshot, world: World
) -> tuple[dict[str, Planned], Iterator[Slab]]:
    """The catalog's datasets, and this rank's pieces of them. Every rank must run through those."""
    stages = {"families": found.families} | {f"stages/{s}": t for s, t in found.history.items()}
    tables = [_halo_rows(found.halos, snapshot)]
    tables += [_stage_rows(path, table, snapshot, world) for path, table in stages.items()]
    lengths = world.total(np.array([len(table.place) for table in tables])).tolist()
    plan = {}
    for table, length in zip(tables, lengths):
        filled = world.total(
            np.array([values.any() for values in table.columns.values()], np.int64)
        )
        for (name, values), count in zip(table.columns.items(), filled):
            plan[name] = Planned(length, values.dtype, bool(count))
    members = world.total(int(found.halos["particle_number"].sum()))
    none = np.empty(0, np.int64)
    for name, values in _member_columns(found, snapshot, none, (none, none)).items():
        plan[name] = Planned(members, values.dtype, members > 0)

    def pieces() -> Iterator[Slab]:
        for table, length in zip(tables, lengths):
            yield from _stretches(table, 0, length // world.size + 1, world)
        yield from _member_pieces(found, members, snapshot, world)

    return plan, pieces()
