"""Put every rank's halos in the catalog's order. Each rank writes a stretch of each dataset."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.particles import take
from ..catalog.fields import MEMBER_FIELDS, fields_among
from ..catalog.writer import Planned, Slab
from ..kernels.sorting import concatenated_ranges, offsets_of
from ..kernels.team import Team
from ..method.state.groups import depth_first, roots_of
from ..parallel.post import AllToAll, fetch, places
from ..parallel.world import World
from ..snapshot.resolve import Snapshot
from .halos import Found, Table

BLOCK = 1 << 20  # members that a rank writes at a time, which bounds the memory for writing


def add_places(halos: Table, world: World) -> None:
    """Put all ranks' halos in the catalog's order, and add the fields that follow from that order.

    Hosts go by falling mass, each followed by its descendants, depth first and heaviest first.

    Parameters
    ----------
    halos
        This rank's `Found.halos`. Its rows stay where they are. It gains each halo's row in the
        catalog as "particle_identifier", the rows of related halos, "depth", "subhalo_count", and
        where the halo's members and cells start in the catalog's lists.
    """
    own = np.arange(len(halos["parent"]))
    keys = (halos["family_identifier"], -halos["particle_mass"])
    parent = np.where(halos["parent"] == 0, -1, own + halos["parent"])
    ranked = np.lexsort(keys)
    rank = np.append(np.argsort(ranked), -1)
    place, size, depth = (c[rank[:-1]] for c in depth_first(rank[parent[ranked]].astype(np.int32)))
    host = roots_of(parent)
    hosts = np.flatnonzero(parent < 0)
    order = [key[hosts] for key in keys[::-1]]

    def starts(count: np.ndarray) -> np.ndarray:
        """Where each halo's entries start in a list of the catalog, if it has `count` entries."""
        before = offsets_of(count[np.argsort(place)])  # in this rank's order
        start = np.empty_like(own)
        start[hosts] = places(order, world, (before[place + size] - before[place])[hosts])
        return start[host] + before[place] - before[place[host]]

    row = starts(np.ones_like(own))
    if "cell_number" in halos:
        halos["cell_start"] = starts(halos["cell_number"])
    halos |= {
        "particle_identifier": row,
        "parent_identifier": np.append(row, -1)[parent],
        "host_identifier": row[host],
        "cut_from_identifier": np.where(halos["cut_from"] == 0, -1, row[own + halos["cut_from"]]),
        "enclosing_identifier": fetch([row], halos["enclosing"], world)[0],
        "depth": depth,
        "subhalo_count": size - 1,
        "particle_index_start": starts(halos["particle_number"]),
    }


class _Rows(NamedTuple):
    """One rank's rows of one of the catalog's tables, in the catalog's units."""

    columns: Table  # by the path of their dataset in the file
    place: np.ndarray  # of each row in the whole table


def _halo_rows(halos: Table, snapshot: Snapshot) -> _Rows:
    """The rows that this rank has of the catalog's table of halos."""
    halos = halos | {f"particle_position_{x}": halos["centre"][:, k] for k, x in enumerate("xyz")}
    columns: Table = {}
    for name, field in fields_among(halos).items():
        if name == "most_bound_id":
            columns[name] = halos[name].view(snapshot.id_type)
        elif halos[name].dtype.kind == "i":
            columns[name] = halos[name].astype(np.int64, copy=False)
        else:
            columns[name] = halos[name] * snapshot.factor(field.unit)
    for name in ("start", "number") if snapshot.has_cells else ():
        columns[f"cells/{name}"] = halos[f"cell_{name}"].astype(np.int64)
    return _Rows(columns, halos["particle_identifier"])


def _stage_rows(path: str, table: Table, snapshot: Snapshot, world: World) -> _Rows:
    """The rows that this rank has of a table that is sorted by family, in the group `path`."""
    columns = {
        f"{path}/{name}": values * snapshot.factor("Msun")
        if "mass" in name
        else values.astype(np.int64)
        for name, values in table.items()
    }
    return _Rows(columns, places([table["family"]], world))


def _stretches(rows: _Rows, first: int, length: int, world: World) -> Iterator[Slab]:
    """Send rows to the ranks that write them, and yield this rank's stretch of each column.

    Rank r gets the `length` consecutive rows that start at the place ``first + r * length``.
    """
    post = AllToAll((rows.place - first) // length, world)
    place = post.send(rows.place) - first - world.rank * length
    order = np.empty(len(place), np.int64)
    order[place] = np.arange(len(place))
    for name, values in rows.columns.items():
        yield Slab(name, first + world.rank * length, post.send(np.asarray(values))[order])


class _List(NamedTuple):
    """One rank's member particles or member cells, and where each halo's run of them lies."""

    is_cells: bool
    members: Table  # `Found.members` or `Found.cells`
    first: np.ndarray  # each halo's first row in `members`
    start: np.ndarray  # each halo's first row in the catalog's list
    number: np.ndarray  # how many members each halo has
    halo: np.ndarray  # each halo's row in the catalog, rising


def _lists(found: Found) -> list[_List]:
    """The list of member particles, and then the list of member cells if the run has cells."""
    order = np.argsort(found.halos["particle_identifier"])

    def runs(*names: str) -> Iterator[np.ndarray]:
        return (found.halos[name][order] for name in (*names, "particle_identifier"))

    of_particles = runs("first_member", "particle_index_start", "particle_number")
    lists = [_List(False, found.members, *of_particles)]
    if found.cells:
        lists.append(_List(True, found.cells, *runs("first_cell", "cell_start", "cell_number")))
    return lists


def _saved_columns(members: Table, snapshot: Snapshot, picks: np.ndarray) -> Table:
    """The columns that `save_particles` adds, for the rows `picks` of `members`."""
    particles = snapshot.particles
    rows = members["row"].take(picks)
    saved = {
        name: values[picks] * snapshot.factor(MEMBER_FIELDS[name].unit)
        for name, values in members.items()
        if name != "row"
    }
    saved["particle_mass"] = particles.mass[rows] / snapshot.scales.mass * snapshot.factor("Msun")
    per_code = np.float32(snapshot.universe.velocity / 1e5)
    for k, x in enumerate("xyz"):
        saved[f"particle_position_{x}"] = particles.pos[rows, k]
        saved[f"particle_velocity_{x}"] = particles.vel[rows, k] * per_code
    return saved


def _member_columns(
    listed: _List,
    snapshot: Snapshot,
    picks: np.ndarray,
    halos: tuple[np.ndarray, np.ndarray],
    team: Team,
) -> Table:
    """The values of each dataset of members, for the rows `picks` of ``listed.members``.

    `halos` is two arrays: the catalog's row of each halo that these members belong to, and how many
    of the picked members that halo has.
    """
    particles = snapshot.particles
    rows = team.take(listed.members["row"], picks)
    named = {"addresses": take(particles.extra["address"], rows, team.take)}
    if not listed.is_cells:
        named["ids"] = take(particles.ids, rows, team.take).view(snapshot.id_type)
        named["types"] = take(particles.type, rows)
        if any(len(held) > 1 for held in snapshot.facts["roles"].values()):
            named["roles"] = take(particles.role, rows)
        if "splits" in particles.extra:
            named["splits"] = take(particles.extra["splits"], rows)
    groups = ("cells", "cells") if listed.is_cells else ("particles", "members")
    columns = {f"{groups[0]}/{name}": values for name, values in named.items()}
    if snapshot.parameters.save_particles:
        saved = _saved_columns(listed.members, snapshot, picks)
        saved["halo_identifier"] = np.repeat(*halos)
        columns |= {f"{groups[1]}/{name}": values for name, values in saved.items()}
    return columns


def _member_pieces(
    listed: _List, total: int, snapshot: Snapshot, world: World, team: Team
) -> Iterator[Slab]:
    """Yield this rank's stretches of a list of `total` members in all, block by block."""
    _, _, first, start, number, row = listed
    stop = start + number
    rounds = 16 if world.takes_turns else 1  # such ranks all hold their blocks in one process
    block = min(BLOCK, total // (rounds * world.size) + 1)
    for low in range(0, total, block * world.size):
        high = low + block * world.size
        span = slice(np.searchsorted(stop, low, "right"), np.searchsorted(start, high))
        begin = np.maximum(start[span], low)
        count = np.minimum(stop[span], high) - begin
        picks = concatenated_ranges(first[span] + begin - start[span], count)
        columns = _member_columns(listed, snapshot, picks, (row[span], count), team)
        del picks
        if world.size == 1:
            yield from (Slab(name, low, values) for name, values in columns.items())
        else:
            yield from _stretches(
                _Rows(columns, concatenated_ranges(begin, count)), low, block, world
            )


def contents(
    found: Found, snapshot: Snapshot, world: World, team: Team
) -> tuple[dict[str, Planned], Iterator[Slab]]:
    """Describe the catalog's datasets, and prepare the values that this rank writes.

    Parameters
    ----------
    found
        Its halos must have the columns of `add_places`.

    Returns
    -------
    plan
        The length and type of each dataset, by its path in the file.
    slabs
        This rank's stretches of the datasets. The ranks exchange rows to make them, so every rank
        must run this iterator to its end.
    """
    stages = {"families": found.families} | {f"stages/{s}": t for s, t in found.history.items()}
    tables = [_halo_rows(found.halos, snapshot)]
    tables[0].columns.update(world.keep_all(tables[0].columns))
    tables += [_stage_rows(path, table, snapshot, world) for path, table in stages.items()]
    lengths = world.total(np.array([len(table.place) for table in tables])).tolist()
    plan = {}
    for table, length in zip(tables, lengths):
        filled = world.total(
            np.array([values.any() for values in table.columns.values()], np.int64)
        )
        for (name, values), count in zip(table.columns.items(), filled):
            plan[name] = Planned(length, values.dtype, bool(count))
    lists = _lists(found)
    totals = [world.total(int(listed.number.sum())) for listed in lists]
    none = np.empty(0, np.int64)
    for listed, total in zip(lists, totals):
        for name, values in _member_columns(listed, snapshot, none, (none, none), team).items():
            plan[name] = Planned(total, values.dtype, total > 0)

    def pieces() -> Iterator[Slab]:
        for table, length in zip(tables, lengths):
            yield from _stretches(table, 0, length // world.size + 1, world)
        for listed, total in zip(lists, totals):
            yield from _member_pieces(listed, total, snapshot, world, team)

    return plan, pieces()
