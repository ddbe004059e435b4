"""The profiles of one halo and of many, from a user's arguments to arrays with units."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..analysis.block_fields import Wanted, beside
from ..analysis.clouds import members_of, roles_of
from ..analysis.measuring import Question, Tally, as_list
from ..analysis.pairs import Scope
from ..analysis.profiles import UNITS, Profiled, Shells, add_cloud, fill, own_edges
from ..analysis.reductions import Mean, Sum
from ..analysis.walks import distances
from ..base.errors import InputError
from ..base.log import warn
from ..base.particles import Role
from ..yt_bridge.pieces import FieldName
from ..yt_bridge.units import for_catalog
from .arguments import (
    Bins,
    FieldNames,
    SpeciesNames,
    axis_of,
    given_edges,
    is_count,
    radius_field,
)
from .choices import motion_of

if TYPE_CHECKING:
    from .dataset import BoundHaloDataset


class ProfileOf(NamedTuple):
    """The arguments of `Halo.profile` that say what is measured, as the user gave them."""

    species: SpeciesNames | None  # None for all
    bound: bool  # whether only members count
    subhalos: bool  # whether the members of a halo's subhalos count
    fields: FieldNames | None  # the snapshot's fields that get profiles too
    weight: FieldName | None  # by which those fields are averaged. None sums them
    axis: str | None  # the line of sight, if the profile is projected
    velocity: str  # the field of the halos that is at rest
    hubble_flow: bool


def _matter(cat: "BoundHaloDataset", rows: np.ndarray, of: ProfileOf) -> Profiled:
    """Check which matter counts for the halos in `rows`, and in which rest frame."""
    roles = roles_of(of.species)
    if (of.bound or not of.subhalos) and (roles is None or Role.CELL in roles):
        cat._source.note_lack_of_cells(is_needed=of.bound and roles == roles_of("gas"))
    scope = Scope(rows, None, of.bound, of.subhalos, axis_of(of.axis, of.bound))
    return Profiled(scope, roles, motion_of(cat, rows, of.velocity, of.hubble_flow))


def _requests(cat: "BoundHaloDataset", of: ProfileOf) -> list[Question]:
    """A sum or a weighted mean, to be taken in each shell, for each of the user's `fields`."""
    requests = []
    for name in () if of.fields is None else as_list(of.fields):
        snapshot = cat._source.snapshot
        field = Wanted(snapshot, name)
        is_named = of.weight is not None and of.weight != "mass"
        weight = beside(snapshot, field, of.weight) if is_named else None
        requests.append(Question(Sum if of.weight is None else Mean, field, weight))
    return requests


def _with_units(
    cat: "BoundHaloDataset", shells: Shells, of: ProfileOf, tallies: list[Tally]
) -> dict[FieldName, Any]:
    """The finished profiles, with a row for each halo. The `tallies` follow ``of.fields``."""
    units = UNITS | ({} if shells.axis is None else {"density": "Msun/kpc**2"})
    found: dict[FieldName, Any] = {
        name: cat.arr(values, units[name]) if name in units else values
        for name, values in shells.profiles(cat._store.header.gravity).items()
    }
    for name, tally in zip(as_list(of.fields), tallies):
        values = shells.by_halo(tally.result())
        values[np.isnan(shells.scale)] = np.nan
        found[getattr(name, "name", name)] = for_catalog(cat, values, tally.unit)
    if (is_small := shells.too_small_for_cells()).any():
        warn(
            f"In {is_small.any(axis=1).sum():,} of {len(is_small):,} profiles, some shells out to "
            f"{found['outer_radius'].d[is_small].max():.3g} kpc are too small for the grid. A cell "
            "counts wholly at its centre, so densities there may be 0 or far too high. Give wider "
            "shells, or leave those out."
        )
    return found


def one_profile(
    cat: "BoundHaloDataset", row: int, bins: Bins, of: ProfileOf, outer: float | None
) -> dict[FieldName, Any]:
    """The radial profiles of one halo, as `Halo.profile` returns them.

    Parameters
    ----------
    row
        The halo's row in the catalog.
    bins
        A number of shells, or their edges with a unit. A number of shells is fitted to the members
        of all species, so that the profiles of different species share their edges.
    outer
        Where a number of shells ends, in proper kpc. None ends them at the outermost member.
    """
    source, store = cat._source, cat._store
    matter = _matter(cat, np.array([row]), of)
    requests = _requests(cat, of)
    is_plain = of.bound and not requests
    if outer and not is_count(bins):
        raise InputError("Give either a radius or the edges of the bins, not both.")
    if is_plain or is_count(bins):
        run = store.tree_rows(row, of.subhalos)
        cloud = members_of(source, [run], is_plain and matter.roles is not None).about(store, row)
    if is_count(bins):
        edges = own_edges(distances(cloud.pos, matter.scope.axis), int(bins), outer)
    else:
        edges = given_edges(cat, bins, False)
    shells = Shells(edges, np.ones(1), matter.scope.axis)
    if is_plain:
        flow = matter.motion.hubble / store.header.kpc
        add_cloud(cloud.of(matter.roles), matter.motion.velocity[0], flow, 0, shells)
    tallies = [] if is_plain else fill(source, matter, shells, requests)
    return {name: values[0] for name, values in _with_units(cat, shells, of, tallies).items()}


def _sizes(cat: "BoundHaloDataset", rows: np.ndarray, scale: str | None) -> np.ndarray:
    """Each halo's field `scale` in kpc, or NaN where it is not positive. Without a scale, 1."""
    if len(rows) == 0:
        raise InputError("There is no halo. Choose other halos.")
    size = np.ones(len(rows)) if scale is None else radius_field(cat, scale, "scale")[rows]
    if not (is_sized := size > 0).any():
        raise InputError(f"Halo {rows[0]} has no {scale}. Choose other halos, or another scale.")
    if not is_sized.all():
        warn(f"{(~is_sized).sum():,} of the halos have no {scale}, so their profiles are NaN.")
    return np.where(is_sized, size, np.nan)


def many_profiles(
    cat: "BoundHaloDataset", rows: np.ndarray, bins: Bins, scale: str | None, of: ProfileOf
) -> dict[FieldName, Any]:
    """The radial profiles of many halos and their stack, as `BoundHaloDataset.profiles` returns.

    Parameters
    ----------
    rows
        The halos' rows in the catalog. The result keeps their order, and any repeats.
    bins
        A number of shells, or their edges: plain numbers with a `scale`, and lengths without.
    scale
        The field, such as "r200c", that is each halo's unit of radius. With None, all halos get
        the same shells in kpc.
    """
    rows, order = np.unique(rows, return_inverse=True)
    size = _sizes(cat, rows, scale)
    if is_count(bins):
        outer = 1.0 if scale else cat._store.column("virial_radius")[rows].max()
        edges = np.geomspace(0.02, 1, int(bins) + 1) * outer
    else:
        edges = given_edges(cat, bins, scale is not None)
    matter = _matter(cat, rows, of)
    shells = Shells(edges, size, matter.scope.axis)
    requests = _requests(cat, of)
    # Under MPI, ranks share the work only if there are `fields`. Programs written for earlier
    # releases may ask for the other profiles on one rank alone.
    tallies = fill(cat._source, matter, shells, requests, is_shared=bool(requests))
    profiles = {n: values[order] for n, values in _with_units(cat, shells, of, tallies).items()}
    middle = np.sqrt(edges[1:] * edges[:-1])
    return profiles | {
        "stacked_radius": middle if scale else cat.arr(middle, "kpc"),
        "stacked_density": profiles["density"][size[order] > 0].mean(axis=0),
    }
