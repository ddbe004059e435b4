"""The profiles of one halo and of many, from a user's arguments to arrays with units."""

from typing import Any, NamedTuple

import numpy as np

from ..analysis.clouds import members_of, roles_of
from ..analysis.pairs import Scope
from ..analysis.profiles import UNITS, Shells, add_cloud, fill, own_edges
from ..analysis.walks import distances
from ..base.errors import InputError, unknown
from ..base.particles import Role
from .arguments import given_edges, is_count


class ProfileOf(NamedTuple):
    """What a profile is of. See `Halo.profile`."""

    species: Any
    bound: bool
    subhalos: bool


def _roles(cat: Any, matter: ProfileOf) -> list[Role] | None:
    roles = roles_of(matter.species)
    if (matter.bound or not matter.subhalos) and (roles is None or Role.CELL in roles):
        cat._source.note_lack_of_cells(is_needed=matter.bound and roles == roles_of("gas"))
    return roles


def _with_units(cat: Any, shells: Shells, rows: Any) -> dict[str, Any]:
    found = shells.profiles(cat._store.header.gravity)
    return {n: cat.arr(v[rows], UNITS[n]) if n in UNITS else v[rows] for n, v in found.items()}


def one_profile(
    cat: Any, row: int, bins: Any, matter: ProfileOf, outer: float | None
) -> dict[str, Any]:
    """See `Halo.profile`. Every species gets the same shells. `outer` is in kpc."""
    source, store = cat._source, cat._store
    roles = _roles(cat, matter)
    if outer and not is_count(bins):
        raise InputError("Give either a radius or the edges of the bins, not both.")
    if matter.bound or is_count(bins):
        run = store.tree_rows(row, matter.subhalos)
        cloud = members_of(source, [run], matter.bound and roles is not None).about(store, row)
    if is_count(bins):
        edges = own_edges(distances(cloud.pos, None), int(bins), outer)
    else:
        edges = given_edges(cat, bins, False)
    shells = Shells(edges, np.ones(1))
    if matter.bound:
        add_cloud(source, row, 0, cloud.of(roles), shells)
    else:
        fill(source, Scope(np.array([row]), None, False, matter.subhalos), roles, shells)
    return _with_units(cat, shells, 0)


def many_profiles(
    cat: Any, rows: np.ndarray, bins: Any, scale: str | None, matter: ProfileOf
) -> dict[str, Any]:
    """See `BoundHaloDataset.profiles`."""
    store = cat._store
    lengths = [name for name, field in store.fields.items() if field.unit == "kpc"]
    if scale is not None and scale not in lengths:
        raise InputError(unknown("scale", scale, lengths))
    rows, order = np.unique(rows, return_inverse=True)
    size = np.ones(len(rows)) if scale is None else store.column(scale)[rows]
    if len(rows) == 0 or not (size > 0).all():
        cause = f"Halo {rows[~(size > 0)][0]} has no {scale}" if len(rows) else "There is no halo"
        raise InputError(f"{cause}. Choose other halos, or another scale.")
    if is_count(bins):
        outer = 1.0 if scale else store.column("virial_radius")[rows].max()
        edges = np.geomspace(0.02, 1, int(bins) + 1) * outer
    else:
        edges = given_edges(cat, bins, scale is not None)
    shells = Shells(edges, size)
    fill(cat._source, Scope(rows, None, matter.bound, matter.subhalos), _roles(cat, matter), shells)
    profiles = _with_units(cat, shells, order)
    middle = np.sqrt(edges[1:] * edges[:-1])
    return profiles | {
        "stacked_radius": middle if scale else cat.arr(middle, "kpc"),
        "stacked_density": profiles["density"].mean(axis=0),
    }
