"""A halo's projected density, with its subhalos marked."""

from typing import Any, NamedTuple

import numpy as np
import yt

from ..catalog.fields import SMOOTHING_NEIGHBOURS
from ..catalog.lookup import clouds
from ..catalog.members import Cloud, centre_of, in_kpc, kpc_per_code, roles_of
from ..errors import InputError, unknown
from ..kernels.neighbours import densities
from ..kernels.team import Team
from ..kernels.tree import FIRST, SIZE, build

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


def _kernels(cloud: Cloud) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positions, masses and smoothing lengths."""
    with Team(2) as team:
        tree, order = build(cloud.pos @ _ASKEW, None, team)
        mass = cloud.mass[order]
        neighbours = SMOOTHING_NEIGHBOURS
        if len(mass) > MOST_KERNELS:
            first = tree.node[tree.node[:, SIZE] == 1, FIRST]
            moment = np.add.reduceat(tree.pos * mass[:, None], first)
            mass = np.add.reduceat(mass, first)
            tree, order = build(moment / mass[:, None], None, team)
            mass = mass[order]
            neighbours = LEAF_NEIGHBOURS
        reach = densities(tree, mass, np.arange(len(mass)), neighbours, team)[1]
    return tree.pos @ _ASKEW.T, mass, reach


def _dataset(halo: Any, cloud: Cloud, across: float) -> Any:
    """The members as a dataset of their own, in the snapshot's coordinates and at its epoch.

    That serves every frontend alike. They are not wrapped, so a halo on the box's edge is whole.
    """
    cat = halo.ds
    (pos, mass, reach) = _kernels(cloud)
    reach = np.maximum(reach, across / 600)  # yt samples kernels at the pixels' centres
    centre = centre_of(cat, halo.particle_identifier)
    kpc = kpc_per_code(cat)
    data = {f"particle_position_{x}": centre[k] + pos[:, k] / kpc for k, x in enumerate("xyz")}
    data |= {"particle_mass": mass, "smoothing_length": reach / kpc}
    # Off an axis, yt's image is right only for a field that is given in the unit system's units.
    data["density"] = SMOOTHING_NEIGHBOURS * mass / (4 / 3 * np.pi * reach**3), "Msun/kpc**3"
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


def _projection(ds: Any, centre: np.ndarray, across: float, view: View) -> Any:
    shared = {"center": centre, "width": (across, "kpc")}
    if isinstance(view.axis, str):
        if view.axis not in ("x", "y", "z"):
            raise InputError(unknown("axis", view.axis, "xyz"))
        plane = ds.coordinates.x_axis[view.axis], ds.coordinates.y_axis[view.axis]
        origin = (*(float(centre[k]) for k in plane), "domain")
        return yt.ProjectionPlot(ds, view.axis, FIELD, origin=origin, **shared)
    normal = np.array(view.axis, float)
    if normal.shape != (3,) or not np.linalg.norm(normal) > 0:
        raise InputError(f'axis is "x", "y", "z" or a direction of three numbers, not {view.axis}.')
    normal /= np.linalg.norm(normal)
    # Left to itself, yt turns the image one way and its annotations another.
    north = (
        np.eye(3)[2 if abs(normal[2]) < 0.99 else 1]
        if view.north_vector is None
        else np.array(view.north_vector, float)
    )
    north = north - normal * (north @ normal)
    if not np.linalg.norm(north) > 1e-6:
        raise InputError("north_vector lies along the line of sight. Choose another.")
    return yt.OffAxisProjectionPlot(
        ds, normal, FIELD, north_vector=north / np.linalg.norm(north), **shared
    )


def portrait(halo: Any, view: View) -> Any:
    """See `Halo.plot`."""
    cat = halo.ds
    roles = roles_of(view.species)
    across = in_kpc(cat, 2.3 * halo.radius if view.width is None else view.width, "width")
    cloud = clouds(cat, [halo._rows(True)], roles is not None)[0].of(roles)
    if len(cloud.mass) == 0:
        raise InputError(f"{halo} has no particle of species {view.species!r}. Choose another.")
    ds = _dataset(halo, cloud, across)
    plot = _projection(ds, centre_of(cat, halo.particle_identifier), across, view)
    plot.set_background_color(FIELD, "black")  # first, since it redraws a plot that has changed
    plot.set_unit(FIELD, "Msun/kpc**2").set_cmap(FIELD, "magma")
    brightest = float(plot.frb[FIELD].to("Msun/kpc**2").max())
    mean = cloud.mass.sum() / (np.pi * float(halo.radius) ** 2)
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
