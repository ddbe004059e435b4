"""`annotate_boundhalos`: mark halos on any yt slice or projection."""

import itertools
from typing import Any

import numpy as np
from matplotlib.colors import is_color_like
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from yt.geometry.oct_geometry_handler import OctreeIndex
from yt.utilities.lib.pixelization_routines import get_rotation_matrix
from yt.utilities.orientation import Orientation
from yt.visualization.plot_modifications import PlotCallback

from ..analysis.members import centre_of, kpc_per_code
from ..base.errors import InputError, unknown
from ..yt_bridge.catalog_frontend import CatalogDataset
from ..yt_bridge.narrowing import kept_by

DEPTH_COLOURS = ("#ffffff", "#4fd8ff", "#7dff6b", "#ffe14d")  # the last is for all deeper ones too


def _image_axes(plot: Any) -> np.ndarray:
    """The right, up and line-of-sight directions of an off-axis image.

    yt's `orienter` is right for slices alone. Projections pick another north if none was given,
    and those of particles and octrees are turned by rotation matrices of their own.
    """
    data = plot.data
    ds = plot.ds
    if plot._type_name == "CuttingPlane":
        return np.array(data.orienter.unit_vectors)
    normal = np.array(data.normal_vector, float)
    north = data.north_vector
    normal /= np.linalg.norm(normal)
    if north is None:
        east = np.cross(np.eye(3), normal)
        north = np.cross(normal, east[east.sum(axis=1).argmax()])
    north = np.array(north, float) / np.linalg.norm(north)
    splatted = ds.field_info[plot.field].is_sph_field or isinstance(ds.index, OctreeIndex)
    if data._type_name != "Particle" and not splatted:
        return np.array(Orientation(normal, north_vector=north).unit_vectors)
    tilt = np.array(get_rotation_matrix(normal, np.array([0.0, 0, 1])))
    return np.array(get_rotation_matrix(tilt @ north, np.array([0.0, 1, 0]))) @ tilt


def _frame(plot: Any) -> tuple[np.ndarray, np.ndarray]:
    """An image's origin in code units, and its right, up and line-of-sight directions."""
    data = plot.data
    coordinates = plot.ds.coordinates
    if data.axis is None or data.axis > 2:
        middle = plot.ds.arr(data.center)  # yt 4.4.0 can lose its unit's registry
        return middle.to_value("code_length"), _image_axes(plot)
    axes = np.eye(3)[[coordinates.x_axis[data.axis], coordinates.y_axis[data.axis], data.axis]]
    plane = getattr(data, "coord", None)
    return axes[2] * (0.0 if plane is None else float(plane)), axes


class BoundHaloCallback(PlotCallback):
    """Draw a circle around each halo, coloured by its depth in the tree.

    A slice shows where it cuts each halo's sphere. A projection shows the halos that are centred
    in its volume. Positions are matched in code units, so they are right even where yt misreads
    the snapshot's units.

    Parameters
    ----------
    catalog : BoundHaloDataset
    min_mass, max_mass : quantity or (value, unit), optional
        Limits on `particle_mass`.
    host : Halo or int, optional
        Mark only this halo and its descendants.
    max_count : int, optional
        Mark only so many, the heaviest first.
    labels : bool
        Whether to write each one's identifier beside it.
    radius_field : str
        Any length among the catalog's fields.
    colors : list, optional
        For hosts, their subhalos, and so on. The last serves all deeper ones.
    circle_args : dict, optional
        For `matplotlib.patches.Circle`.
    """

    _type_name = "boundhalos"
    _supported_geometries = ("cartesian",)

    def __init__(
        self,
        catalog: CatalogDataset,
        *,
        min_mass: Any = None,
        max_mass: Any = None,
        host: Any = None,
        max_count: int | None = None,
        labels: bool = False,
        radius_field: str = "virial_radius",
        colors: Any = DEPTH_COLOURS,
        circle_args: dict[str, Any] | None = None,
    ) -> None:
        if not isinstance(catalog, CatalogDataset):
            raise TypeError(
                "annotate_boundhalos takes a catalog from run_halo_finder, not "
                f"{type(catalog).__name__}."
            )
        column = catalog._store.column
        kpc = kpc_per_code(catalog)
        lengths = [name for name, field in catalog._store.fields.items() if field.unit == "kpc"]
        if radius_field in lengths:  # which spares yt a second of setting up fields
            radius = column(radius_field) / kpc
        elif ("halos", radius_field) in catalog.derived_field_list:
            radius = catalog._all_halos["halos", radius_field].to_value("code_length")
        else:
            raise InputError(unknown("radius_field", radius_field, lengths))
        mass = catalog.arr(column("particle_mass").copy(), "Msun")
        chosen = np.isfinite(radius)
        for limit, compare in ((min_mass, np.greater_equal), (max_mass, np.less_equal)):
            if limit is not None:
                if not isinstance(limit, tuple) and not hasattr(limit, "units"):
                    raise TypeError(
                        f'A mass limit needs a unit, as in (1e12, "Msun"), but is {limit!r}.'
                    )
                chosen &= compare(mass, catalog.quan(*limit) if isinstance(limit, tuple) else limit)
        if host is not None:
            first, stop = catalog.halo(getattr(host, "particle_identifier", host))._rows(True)
            chosen[:first] = chosen[stop:] = False
        rows = np.flatnonzero(chosen)
        if max_count is not None:
            chosen[rows[np.argsort(-mass.d[rows], kind="stable")[max(max_count, 0) :]]] = False
        self._names = np.flatnonzero(chosen) if labels else None
        self._centre = centre_of(catalog, np.flatnonzero(chosen)).T
        self._radius = radius[chosen]
        self._depth = column("depth")[chosen]
        self._period = catalog.domain_width.d * np.array(catalog.periodicity)
        self._colours = [colors] if is_color_like(colors) else list(colors)
        if not self._colours or not all(map(is_color_like, self._colours)):
            raise InputError(
                f"colors must be a matplotlib colour or a list of them, not {colors!r}."
            )
        outline = withStroke(linewidth=2, foreground="black", alpha=0.5)  # for white backgrounds
        self._style = {"fill": False, "linewidth": 1.0, "path_effects": [outline]} | (
            circle_args or {}
        )

    def _in_volume(self, plot: Any, sight: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Which images of the halos a projection passes through."""
        data = plot.data
        source = getattr(data, "dd", None) or data.data_source
        inside = kept_by(source, self._centre)
        if not getattr(source.selector, "is_all_data", False):
            mask = source.selector.select_points(*self._centre.T.copy(), 0.0)
            inside &= False if mask is None else mask
        if data.axis is not None and data.axis <= 2:
            return inside & (shift[data.axis] == 0)
        depth = getattr(data, "depth", None)
        if depth is None:
            depth = data.width[2] if len(data.width) > 2 else plot.ds.domain_width.max()
        (depth,) = plot.ds.coordinates.sanitize_depth(depth)
        return inside & (np.abs(sight) <= float(depth.to("code_length")) / 2)

    def __call__(self, plot: Any) -> None:
        """Draw."""
        x0, x1, y0, y1 = (float(edge) for edge in self._physical_bounds(plot))
        left, right, bottom, top = self._plot_bounds(plot)
        scale_x = (right - left) / (x1 - x0)
        scale_y = (top - bottom) / (y1 - y0)
        is_slice = plot._type_name in ("Slice", "CuttingPlane")
        origin, axes = _frame(plot)
        for shift in itertools.product(*([0, -p, p] if p else [0] for p in self._period)):
            x, y, sight = ((self._centre + shift - origin) @ axes.T).T
            radius = (
                np.sqrt(np.maximum(self._radius**2 - sight**2, 0)) if is_slice else self._radius
            )
            shown = (
                (radius > 0)
                & (x + radius > x0)
                & (x - radius < x1)
                & (y + radius > y0)
                & (y - radius < y1)
            )
            if not is_slice and shown.any():
                shown &= self._in_volume(plot, sight, np.array(shift))
            for k in np.flatnonzero(shown):
                at = (left + (x[k] - x0) * scale_x, bottom + (y[k] - y0) * scale_y)
                style = {
                    "edgecolor": self._colours[min(self._depth[k], len(self._colours) - 1)]
                } | self._style
                at = at[::-1] if plot._swap_axes else at
                size = radius[k] * abs(scale_x)
                plot._axes.add_artist(Circle(at, size, **style))
                if self._names is not None:
                    words = {"color": style["edgecolor"], "size": 10, "clip_on": True}
                    plot._axes.text(
                        at[0] + 0.75 * size, at[1] + 0.75 * size, self._names[k], **words
                    )
