"""A halo's projected density, with its subhalos marked."""

from typing import Any, NamedTuple

import numpy as np

from ..analysis.clouds import Cloud, members_of, roles_of
from ..base.errors import InputError, unknown
from ..base.particles import Role
from ..catalog.fields import CELL_KERNEL, SMOOTHING_NEIGHBOURS
from ..kernels.neighbours import densities
from ..kernels.team import Team
from ..kernels.tree import FIRST, SIZE, build
from ..yt_bridge.plots import DraftOffAxis, DraftOnAxis, add_callback, finished
from ..yt_bridge.sph_dataset import smoothed_particles
from .colouring import CHANNELS, colours_of, paint
from .subjects import ALIGNED, directions, half_mass_radius, spin_axis, surroundings

FIELD = ("members", "density")
# Above this many particles, the leaves of their tree stand for them. A leaf is smaller than a
# particle's kernel, so little is lost, and yt has a tenth as many kernels to draw.
MOST_KERNELS = 100_000
LEAF_NEIGHBOURS = 12
MOST_CUT = 10_000  # cells that are drawn in parts
# Leaves lie on a rough lattice, which would show along its own axes.
_ASKEW = np.linalg.qr(np.sqrt([[2.0, 3, 5], [7, 0.3, 11], [1, 13, 0.2]]))[0]


class View(NamedTuple):
    """See `Halo.plot`."""

    axis: Any
    width: float | None  # in kpc
    species: Any
    north_vector: Any
    marks: int | None
    labels: bool
    bound: bool
    color_by: str | None


def _kernels(pos: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positions, masses and smoothing lengths.

    `masses` has a row for each particle: its mass, and then that mass times any colours.
    """
    with Team(2) as team:
        tree, order = build(pos @ _ASKEW, None, team)
        masses = masses[order]
        neighbours = SMOOTHING_NEIGHBOURS
        if len(masses) > MOST_KERNELS:
            first = tree.node[tree.node[:, SIZE] == 1, FIRST]
            moment = np.add.reduceat(tree.pos * masses[:, :1], first)
            masses = np.add.reduceat(masses, first)
            tree, order = build(moment / masses[:, :1], None, team)
            masses = masses[order]
            neighbours = LEAF_NEIGHBOURS
        mass = np.ascontiguousarray(masses[:, 0])
        reach = densities(tree, mass, np.arange(len(mass)), neighbours, team)[1]
    return tree.pos @ _ASKEW.T, masses, reach


def _cell_kernels(
    cloud: Cloud, masses: np.ndarray, pixel: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `_kernels`, for cells. The wider ones are cut in eight, so that they look square."""
    pos, side = cloud.pos, cloud.side
    is_cut = (side > 4 * pixel) & (side >= np.sort(side)[-min(len(side), MOST_CUT)])
    corners = (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) / 2
    eighths = (pos[is_cut, None] + side[is_cut, None, None] * corners).reshape(-1, 3)
    return (
        np.concatenate([pos[~is_cut], eighths]),
        np.concatenate([masses[~is_cut], masses[is_cut].repeat(8, axis=0) / 8]),
        CELL_KERNEL * np.concatenate([side[~is_cut], side[is_cut].repeat(8) / 2]),
    )


def _dataset(halo: Any, cloud: Cloud, colours: np.ndarray, across: float) -> Any:
    """The members as a dataset of their own, in the snapshot's coordinates and at its epoch.

    That serves every frontend alike. They are not wrapped, so a halo on the box's edge is whole.
    `colours` has three columns, or none.
    """
    header = halo.ds._store.header
    masses = cloud.mass[:, None] * np.column_stack([np.ones(len(colours)), colours])
    pixel = across / 600  # yt samples kernels at the pixels' centres
    is_cell = cloud.side > 0
    parts = [] if is_cell.all() else [_kernels(cloud.pos[~is_cell], masses[~is_cell])]
    parts += [_cell_kernels(cloud.take(is_cell), masses[is_cell], pixel)] if is_cell.any() else []
    pos, masses, reach = map(np.concatenate, zip(*parts))
    reach = np.maximum(reach, pixel)
    centre = halo.position.d
    volume = 4 / 3 * np.pi * reach**3 / SMOOTHING_NEIGHBOURS
    densities = {name: column / volume for (_, name), column in zip([FIELD, *CHANNELS], masses.T)}
    half = 2 * max(np.abs(pos).max() + reach.max(), across) / header.kpc
    return smoothed_particles(
        f"halo_{halo.particle_identifier}",
        header,
        np.column_stack([centre - half, centre + half]),
        (centre + pos / header.kpc, masses[:, 0], reach / header.kpc),
        {name: (values, "Msun/kpc**3") for name, values in densities.items()},
    )


def _projection(ds: Any, centre: np.ndarray, across: float, axis: Any, north: np.ndarray) -> Any:
    shared = {"center": centre, "width": (across, "kpc")}
    if isinstance(axis, str):
        plane = ds.coordinates.x_axis[axis], ds.coordinates.y_axis[axis]
        origin = (*(float(centre[k]) for k in plane), "domain")
        return DraftOnAxis(ds, axis, FIELD, origin=origin, **shared)
    # Left to choose north itself, yt turns the image one way and its annotations another.
    return DraftOffAxis(ds, axis, FIELD, north_vector=north, **shared)


def _framed(halo: Any, view: View) -> tuple[Cloud, float, np.ndarray, np.ndarray]:
    """What to draw, the width in kpc, the line of sight, and the direction that is up."""
    source, store, row = halo.ds._source, halo.ds._store, halo.particle_identifier
    roles = roles_of(view.species)
    is_aligned = isinstance(view.axis, str) and view.axis in ALIGNED
    across = view.width or float(halo.radius) * (2.3 if view.bound else 4.6)
    spin = None
    if view.bound or is_aligned:
        if roles is None or Role.CELL in roles:
            source.note_lack_of_cells(is_needed=roles == roles_of("gas"))
        cloud = members_of(source, [store.tree_rows(row)], roles is not None).of(roles)
        cloud = cloud.about(store, row)
        own = cloud.take(cloud.owner == row)
    if is_aligned and len(own.mass):
        if view.width is None and roles is not None and Role.DARK not in roles:
            across = min(across, 8 * half_mass_radius(own) or across)
        spin = spin_axis(own, across / 2)
    elif is_aligned:
        raise InputError(f"{halo} has no particle of species {view.species!r}. Choose another.")
    is_on_axis = isinstance(view.axis, str) and not is_aligned
    normal, north = directions(view.axis, None if is_on_axis else view.north_vector, spin)
    if not view.bound:
        cloud = surroundings(source, row, 0.9 * across, roles, view.color_by is not None)
        cloud = cloud.take(np.abs(cloud.pos @ normal) <= across / 2)
    if len(cloud.mass) == 0:
        raise InputError(f"{halo} has no particle of species {view.species!r}. Choose another.")
    return cloud, across, normal, north


def portrait(halo: Any, view: View) -> Any:
    """See `Halo.plot`."""
    if view.color_by not in (None, "halo"):
        raise InputError(unknown("color_by", view.color_by, ["halo"]))
    cat = halo.ds
    cloud, across, normal, north = _framed(halo, view)
    colours = colours_of(halo, cloud.owner) if view.color_by else np.empty((len(cloud.mass), 0))
    ds = _dataset(halo, cloud, colours, across)
    axis = view.axis if isinstance(view.axis, str) and view.axis not in ALIGNED else normal
    plot = _projection(ds, halo.position.d, across, axis, north)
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
    plot.set_axes_unit("Mpc" if across >= 1000 else "kpc" if across >= 1 else "pc")
    count = None if view.marks is None else 1 + view.marks
    plot.annotate_boundhalos(
        cat,
        host=halo,
        max_count=count,
        labels=view.labels,
        circle_args={"linewidth": 0.6, "path_effects": []},
    )
    plot._members = ds  # yt keeps only a weak reference
    return finished(plot)
