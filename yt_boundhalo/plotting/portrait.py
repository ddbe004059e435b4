"""A halo's projected density, with its subhalos marked."""

from typing import Any, NamedTuple

import numpy as np
import yt

from ..analysis.members import Cloud, centre_of, in_kpc, kpc_per_code, roles_of
from ..base.errors import InputError, unknown
from ..base.particles import Role
from ..catalog.fields import SMOOTHING_NEIGHBOURS
from ..kernels.neighbours import densities
from ..kernels.team import Team
from ..kernels.tree import FIRST, SIZE, build
from .colouring import CHANNELS, colours_of, paint
from .subjects import (
    ALIGNED,
    Subject,
    directions,
    half_mass_radius,
    members,
    spin_axis,
    surroundings,
)

FIELD = ("members", "density")
# Above this many particles, the leaves of their tree stand for them. A leaf is smaller than a
# particle's kernel, so little is lost, and yt has a tenth as many kernels to draw.
MOST_KERNELS = 100_000
LEAF_NEIGHBOURS = 12
# Leaves lie on a rough lattice, which would show along its own axes.
_ASKEW = np.linalg.qr(np.sqrt([[2.0, 3, 5], [7, 0.3, 11], [1, 13, 0.2]]))[0]


class View(NamedTuple):
    """See `Halo.plot`."""

    axis: Any
    width: Any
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


def _dataset(halo: Any, cloud: Cloud, colours: np.ndarray, across: float) -> Any:
    """The members as a dataset of their own, in the snapshot's coordinates and at its epoch.

    That serves every frontend alike. They are not wrapped, so a halo on the box's edge is whole.
    `colours` has three columns, or none.
    """
    cat = halo.ds
    weights = np.column_stack([np.ones(len(colours)), colours])
    pos, masses, reach = _kernels(cloud.pos, cloud.mass[:, None] * weights)
    mass = masses[:, 0]
    reach = np.maximum(reach, across / 600)  # yt samples kernels at the pixels' centres
    centre = centre_of(cat, halo.particle_identifier)
    kpc = kpc_per_code(cat)
    data = {f"particle_position_{x}": centre[k] + pos[:, k] / kpc for k, x in enumerate("xyz")}
    data |= {"particle_mass": mass, "smoothing_length": reach / kpc}
    # Off an axis, yt's image is right only for a field that is given in the unit system's units.
    for (_, name), column in zip([FIELD, *CHANNELS], masses.T):
        data[name] = SMOOTHING_NEIGHBOURS * column / (4 / 3 * np.pi * reach**3), "Msun/kpc**3"
    half = 2 * max(np.abs(pos).max() + reach.max(), across) / kpc
    ds = yt.load_particles(
        {("members", name): values for name, values in data.items()},
        length_unit=(kpc, "kpc"),
        mass_unit="Msun",
        time_unit="Gyr",
        sim_time=float(cat.current_time.to("Gyr")),
        bbox=np.column_stack([centre - half, centre + half]),
        periodicity=(False,) * 3,
        unit_system="galactic",
        dataset_name=f"halo_{halo.particle_identifier}",
    )
    if cat.cosmological_simulation:
        names = ("current_redshift", "omega_matter", "omega_lambda", "hubble_constant")
        for name in ("cosmological_simulation", *names):
            setattr(ds, name, getattr(cat, name))
        ds.set_units()
    return ds


def _projection(ds: Any, centre: np.ndarray, across: float, axis: Any, north: np.ndarray) -> Any:
    shared = {"center": centre, "width": (across, "kpc")}
    if isinstance(axis, str):
        plane = ds.coordinates.x_axis[axis], ds.coordinates.y_axis[axis]
        origin = (*(float(centre[k]) for k in plane), "domain")
        return yt.ProjectionPlot(ds, axis, FIELD, origin=origin, **shared)
    # Left to choose north itself, yt turns the image one way and its annotations another.
    return yt.OffAxisProjectionPlot(ds, axis, FIELD, north_vector=north, **shared)


def _framed(halo: Any, view: View) -> tuple[Subject, float, np.ndarray, np.ndarray]:
    """The particles to draw, the width in kpc, the line of sight, and the direction that is up."""
    roles = roles_of(view.species)
    is_aligned = isinstance(view.axis, str) and view.axis in ALIGNED
    across = float(halo.radius) * (2.3 if view.bound else 4.6)
    if view.width is not None:
        across = in_kpc(halo.ds, view.width, "width")
    spin = None
    if view.bound or is_aligned:
        subject = members(halo, roles is not None).of(roles)
        own = subject.cloud.take(subject.owner == halo.particle_identifier)
    if is_aligned and len(own.mass):
        if view.width is None and roles is not None and Role.DARK not in roles:
            across = min(across, 8 * half_mass_radius(own) or across)
        spin = spin_axis(own, across / 2)
    elif is_aligned:
        raise InputError(f"{halo} has no particle of species {view.species!r}. Choose another.")
    is_on_axis = isinstance(view.axis, str) and not is_aligned
    normal, north = directions(view.axis, None if is_on_axis else view.north_vector, spin)
    if not view.bound:
        subject = surroundings(halo, 0.9 * across, view.color_by is not None).of(roles)
        subject = subject.take(np.abs(subject.cloud.pos @ normal) <= across / 2)
    if len(subject.owner) == 0:
        raise InputError(f"{halo} has no particle of species {view.species!r}. Choose another.")
    return subject, across, normal, north


def portrait(halo: Any, view: View) -> Any:
    """See `Halo.plot`."""
    if view.color_by not in (None, "halo"):
        raise InputError(unknown("color_by", view.color_by, ["halo"]))
    cat = halo.ds
    (cloud, owner), across, normal, north = _framed(halo, view)
    colours = colours_of(halo, owner) if view.color_by else np.empty((len(owner), 0))
    ds = _dataset(halo, cloud, colours, across)
    axis = view.axis if isinstance(view.axis, str) and view.axis not in ALIGNED else normal
    plot = _projection(ds, centre_of(cat, halo.particle_identifier), across, axis, north)
    plot.set_background_color(FIELD, "black")  # first, since it redraws a plot that has changed
    plot.set_unit(FIELD, "Msun/kpc**2").set_cmap(FIELD, "gray" if view.color_by else "magma")
    if view.color_by:
        plot._callbacks.append(paint)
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
    return plot
