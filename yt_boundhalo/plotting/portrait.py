"""A halo's projected density, or the map of any field, with its subhalos marked."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from yt.data_objects.static_output import Dataset
from yt.visualization.plot_window import ProjectionPlot

from ..analysis.clouds import Cloud, members_of, roles_of
from ..base.errors import InputError, unknown
from ..base.particles import Role
from ..catalog.fields import SMOOTHING_NEIGHBOURS
from ..yt_bridge.pieces import FieldName
from ..yt_bridge.plots import DraftOffAxis, DraftOnAxis, add_callback, finished
from ..yt_bridge.sph_dataset import kind_and_field, name_field, smoothed_particles
from ..yt_bridge.units import for_catalog
from .colouring import CHANNELS, colours_of, paint
from .smoothing import kernels_of
from .subjects import (
    ALIGNED,
    Direction,
    Mapped,
    PicturedHalo,
    directions,
    half_mass_radius,
    spin_axis,
    surroundings,
)

FIELD = ("members", "density")  # what a portrait projects, in the dataset that `_dataset` makes
PIXELS = 600  # no kernel's radius is below the width over this, or it could fall between pixels
CORNER = 0.9  # the radius of a sphere that holds a cube, over the cube's side
_Values = dict[str, tuple[np.ndarray, str]]  # the values and the unit of some fields, by name


class View(NamedTuple):
    """What a user has asked a picture to show. These are the arguments of `Halo.plot`."""

    axis: str | Direction  # the line of sight, by name or as three numbers
    width: float | None  # in proper kpc, or None to fit the halo
    species: str | Sequence[str] | None  # None for all
    north_vector: Direction | None
    marks: int | None  # how many of the heaviest subhalos to circle, or None for all
    labels: bool  # whether to write the identifiers of the circled halos
    bound: bool  # whether to show the members alone, or all matter in a cube of the width
    color_by: str | None  # "halo" to colour particles by their owner


class _Framing(NamedTuple):
    """How a halo is seen."""

    across: float  # the width in kpc
    axis: str | Direction  # "x", "y" or "z", or else the `normal`
    normal: np.ndarray  # the line of sight
    north: np.ndarray  # the direction that is up


def _dataset(
    halo: PicturedHalo,
    kernels: tuple[np.ndarray, np.ndarray, np.ndarray],
    across: float,
    kind: str,
    fields: Callable[..., _Values],
) -> Dataset:
    """Make a yt dataset of some kernels, in the snapshot's coordinates and at its epoch.

    Drawing from such a dataset works alike for every simulation code. Positions are not wrapped
    into the box, so a halo on the box's edge is whole.

    Parameters
    ----------
    kernels
        From `kernels_of`, with positions from the halo's centre.
    across
        The picture's width in kpc.
    kind
        The name of the dataset's one particle type.
    fields
        A function that makes the fields besides "density". It is given one array for each of the
        kernels' amounts after the mass: that amount for each kpc**3.
    """
    header = halo.ds._store.header
    pos, amounts, reach = kernels
    centre = halo.position.d
    densities = amounts.T / (4 / 3 * np.pi * reach**3 / SMOOTHING_NEIGHBOURS)
    half = 2 * max(np.abs(pos).max() + reach.max(), across) / header.kpc
    return smoothed_particles(
        (f"halo_{halo.particle_identifier}", kind),
        header,
        np.column_stack([centre - half, centre + half]),
        (centre + pos / header.kpc, amounts[:, 0], reach / header.kpc),
        {"density": (densities[0], "Msun/kpc**3")} | fields(*densities[1:]),
    )


def _projection(
    halo: PicturedHalo,
    ds: Dataset,
    framing: _Framing,
    field: tuple[str, str],
    weight: tuple[str, str] | None = None,
) -> ProjectionPlot:
    """A draft of the projection of a `field`, centred on the halo. `_marked` finishes it."""
    centre, axis = halo.position.d, framing.axis
    shared = {"center": centre, "width": (framing.across, "kpc"), "weight_field": weight}
    if isinstance(axis, str):
        plane = ds.coordinates.x_axis[axis], ds.coordinates.y_axis[axis]
        origin = (*(float(centre[k]) for k in plane), "domain")
        return DraftOnAxis(ds, axis, field, origin=origin, **shared)
    # Left to choose north itself, yt turns the image one way and its annotations another.
    return DraftOffAxis(ds, axis, field, north_vector=framing.north, **shared)


def _too_few(halo: PicturedHalo, what: object) -> InputError:
    """The error for a halo that has no particles of the species `what`."""
    return InputError(f"{halo} has no particle of species {what!r}. Choose another.")


def _members(halo: PicturedHalo, roles: list[Role] | None) -> Cloud:
    """The members of a halo and its subhalos, about its centre. `roles` is None for all roles."""
    source, store, row = halo.ds._source, halo.ds._store, halo.particle_identifier
    if roles is None or Role.CELL in roles:
        source.note_lack_of_cells(is_needed=roles == roles_of("gas"))
    cloud = members_of(source, [store.tree_rows(row)], roles is not None).of(roles)
    return cloud.about(store, row)


def _framing(halo: PicturedHalo, view: View, members: Callable[[], Cloud]) -> _Framing:
    """Choose the picture's width, line of sight and north.

    `members` returns the halo's members of the chosen species. It is called only for a face-on or
    edge-on view, which needs their spin.
    """
    roles = roles_of(view.species)
    is_aligned = isinstance(view.axis, str) and view.axis in ALIGNED
    across = view.width or float(halo.radius) * (2.3 if view.bound else 4.6)
    spin = None
    if is_aligned:
        own = members().take(members().owner == halo.particle_identifier)
        if len(own.mass) == 0:
            raise _too_few(halo, view.species)
        if view.width is None and roles is not None and Role.DARK not in roles:
            across = min(across, 8 * half_mass_radius(own) or across)
        spin = spin_axis(own, across / 2)
    is_on_axis = isinstance(view.axis, str) and not is_aligned
    normal, north = directions(view.axis, None if is_on_axis else view.north_vector, spin)
    return _Framing(across, view.axis if is_on_axis else normal, normal, north)


def _marked(
    halo: PicturedHalo, plot: ProjectionPlot, ds: Dataset, view: View, across: float
) -> ProjectionPlot:
    """Finish a draft: choose the unit of its axes for a width of `across` kpc, and circle halos."""
    plot.set_axes_unit("Mpc" if across >= 1000 else "kpc" if across >= 1 else "pc")
    plot.annotate_boundhalos(
        halo.ds,
        host=halo,
        max_count=None if view.marks is None else 1 + view.marks,
        labels=view.labels,
        circle_args={"linewidth": 0.6, "path_effects": []},
    )
    plot._members = ds  # yt keeps only a weak reference
    return finished(plot)


def portrait(halo: Any, view: View) -> ProjectionPlot:
    """Project the density of a halo's members, or of all matter around it, for `Halo.plot`.

    Parameters
    ----------
    halo
        A `Halo`. `PicturedHalo` lists what is used of it.
    """
    if view.color_by not in (None, "halo"):
        raise InputError(unknown("color_by", view.color_by, ["halo"]))
    roles = roles_of(view.species)
    members = functools.cache(lambda: _members(halo, roles))
    across, _, normal, _ = framing = _framing(halo, view, members)
    if view.bound:
        cloud = members()
    else:
        row, with_owners = halo.particle_identifier, view.color_by is not None
        cloud = surroundings(halo.ds._source, row, CORNER * across, roles, with_owners)
        cloud = cloud.take(np.abs(cloud.pos @ normal) <= across / 2)
    if len(cloud.mass) == 0:
        raise _too_few(halo, view.species)
    colours = colours_of(halo, cloud.owner) if view.color_by else np.empty((len(cloud.mass), 0))
    kernels = kernels_of(cloud, cloud.mass[:, None] * colours, across / PIXELS)

    def channels(*densities: np.ndarray) -> _Values:
        return {name: (each, "Msun/kpc**3") for (_, name), each in zip(CHANNELS, densities)}

    ds = _dataset(halo, kernels, across, FIELD[0], channels)
    plot = _projection(halo, ds, framing, FIELD)
    plot.set_background_color(FIELD, "black")
    plot.set_unit(FIELD, "Msun/kpc**2").set_cmap(FIELD, "gray" if view.color_by else "magma")
    if view.color_by:
        add_callback(plot, paint)
    brightest = float(plot.frb[FIELD].to("Msun/kpc**2").max())
    radius = min(float(halo.radius), across / 2) if view.bound else across / 2
    is_within = np.linalg.norm(np.cross(cloud.pos, normal), axis=1) <= 1.2 * radius
    mean = max(cloud.mass[is_within].sum(), cloud.mass.min()) / (np.pi * radius**2)
    plot.set_log(FIELD, True).set_zlim(FIELD, min(mean / 30, brightest / 10), brightest)
    plot.set_colorbar_label(FIELD, r"Projected density $(\rm M_\odot / kpc^2)$")
    return _marked(halo, plot, ds, view, across)


def field_map(halo: Any, view: View, name: FieldName, weight: FieldName | None) -> ProjectionPlot:
    """Project any field of the snapshot around a halo, for `Halo.plot`.

    Parameters
    ----------
    halo
        A `Halo`. `PicturedHalo` lists what is used of it.
    name
        The field.
    weight
        The field by which it is averaged along each line of sight, such as "mass". With None it is
        summed, and the map is of that sum for each kpc**2.
    """
    if view.color_by is not None:
        raise InputError("A picture is coloured either by a field or by halo. Give only one.")
    mapped = Mapped(halo.ds._source, halo.particle_identifier, name, weight)
    view = view._replace(species=view.species or mapped.species())
    members = functools.cache(lambda: _members(halo, roles_of(view.species)))
    across, _, normal, _ = framing = _framing(halo, view, members)
    cloud, amounts = mapped.read(None if view.bound else CORNER * across, roles_of(view.species))
    is_shown = (cloud.mass > 0) & (view.bound | (np.abs(cloud.pos @ normal) <= across / 2))
    if not is_shown.any():
        raise InputError(f"{halo} has nothing with the field {mapped.field.name}. Choose another.")
    plain = for_catalog(halo.ds, np.ones(1), mapped.field.unit)
    one = plain.in_base("galactic")  # off an axis, yt's image is right only in the system's units
    amounts[:, 0] *= one.d
    kernels = kernels_of(cloud.take(is_shown), amounts[is_shown], across / PIXELS)

    def fields(total: np.ndarray, weights: np.ndarray) -> _Values:
        if weight is None:
            return {"mapped": (total, f"({one.units})/kpc**3")}
        mean = total / np.where(weights == 0, np.inf, weights)
        return {"mapped": (mean, str(one.units)), "weight": (weights, "")}

    kind, field = kind_and_field(mapped.field.name)
    ds = _dataset(halo, kernels, across, kind, fields)
    name_field(ds, field, (kind, "mapped"))
    plot = _projection(halo, ds, framing, field, None if weight is None else (kind, "weight"))
    unit = one.units if "code_" in str(plain.units) or weight is None else plain.units
    plot.set_unit(field, str(unit) if weight is not None else f"({unit})/kpc**2")
    _set_scale(plot, field, is_mean=weight is not None)
    if weight is not None:  # off an axis, yt gives 0 for the mean of nothing
        plot.frb[field].ndview[plot.frb[field].d == 0] = np.nan
    return _marked(halo, plot, ds, view, across)


def _set_scale(plot: ProjectionPlot, field: tuple[str, str], is_mean: bool) -> None:
    """Choose a map's colour scale from its values.

    Values of both signs get a linear scale that is centred on 0. Positive values that span more
    than a factor of ten get a logarithmic scale, and any others a linear scale. A sum fades to 0 at
    the edges of the kernels, so its scale leaves out the faintest pixels. That of a mean does not.
    """
    image = plot.frb[field].d
    values = image[np.isfinite(image) & (image != 0)]
    plot.set_background_color(field, "black")
    if len(values) and values.min() < 0 < values.max():
        top = np.percentile(np.abs(values), 99.5)
        plot.set_log(field, False).set_cmap(field, "coolwarm").set_zlim(field, -top, top)
    elif len(values) and values.max() > values.min():
        low, high = np.percentile(values, 0 if is_mean else 1), values.max()
        is_wide = bool(low > 0 and high > 10 * low)
        plot.set_log(field, is_wide).set_cmap(field, "viridis")
        plot.set_zlim(field, max(low, high / 1e6) if is_wide else low, high)
