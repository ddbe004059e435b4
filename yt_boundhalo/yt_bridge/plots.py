"""What a callback needs to know of one of yt's images."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from yt.geometry.oct_geometry_handler import OctreeIndex
from yt.utilities.lib.pixelization_routines import get_rotation_matrix
from yt.utilities.orientation import Orientation
from yt.visualization.plot_modifications import PlotCallback
from yt.visualization.plot_window import AxisAlignedProjectionPlot, OffAxisProjectionPlot

from .narrowing import halos_behind

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from yt.visualization.base_plot_types import CallbackWrapper
    from yt.visualization.plot_window import PWViewerMPL


def _image_axes(plot: "CallbackWrapper") -> np.ndarray:
    """The right, up and line-of-sight directions of an off-axis image, as the rows of a matrix.

    yt's `orienter` is right for slices alone. A projection picks another north if none was given.
    Projections of particles and of octrees are turned by rotation matrices of their own.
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


def _frame(plot: "CallbackWrapper") -> tuple[np.ndarray, np.ndarray]:
    """An image's origin in code units, and its right, up and line-of-sight directions."""
    data = plot.data
    coordinates = plot.ds.coordinates
    if data.axis is None or data.axis > 2:
        middle = plot.ds.arr(data.center)  # yt 4.4.0 can lose its unit's registry
        return middle.to_value("code_length"), _image_axes(plot)
    axes = np.eye(3)[[coordinates.x_axis[data.axis], coordinates.y_axis[data.axis], data.axis]]
    plane = getattr(data, "coord", None)
    return axes[2] * (0.0 if plane is None else float(plane)), axes


class Image(NamedTuple):
    """One image of a plot, as a callback sees it."""

    plot: "CallbackWrapper"  # what yt gives a callback
    axes: "Axes"
    is_swapped: bool  # whether x and y have traded places
    is_slice: bool

    @classmethod
    def of(cls, plot: "CallbackWrapper") -> "Image":
        """The image that a callback is called with."""
        return cls(plot, plot._axes, plot._swap_axes, plot._type_name in ("Slice", "CuttingPlane"))

    def frame(self) -> tuple[np.ndarray, np.ndarray]:
        """The image's origin, and its directions.

        Returns
        -------
        origin
            (3,), in code units.
        axes
            (3, 3): the unit vectors to the right, upward and along the line of sight, as rows.
        """
        return _frame(self.plot)

    def holds(self, pos: np.ndarray, sight: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Which of some points lie in the volume that a projection passes through.

        Parameters
        ----------
        pos
            (n, 3): the points within the box, in code units.
        sight
            (n,): each shifted point's distance from the origin along the line of sight, in code
            units.
        shift
            (3,): the offset to the periodic copy of the box in which the points are drawn.
        """
        data, ds = self.plot.data, self.plot.ds
        source = getattr(data, "dd", None) or data.data_source
        inside = np.ones(len(pos), bool)
        for halo in halos_behind(source):
            inside &= halo.has_anything_at(pos)
        if not getattr(source.selector, "is_all_data", False):
            mask = source.selector.select_points(*pos.T.copy(), 0.0)
            inside &= False if mask is None else mask
        if data.axis is not None and data.axis <= 2:
            return inside & (shift[data.axis] == 0)
        depth = getattr(data, "depth", None)
        if depth is None:
            depth = data.width[2] if len(data.width) > 2 else ds.domain_width.max()
        (depth,) = ds.coordinates.sanitize_depth(depth)
        return inside & (np.abs(sight) <= float(depth.to("code_length")) / 2)


class Marks(PlotCallback):
    """The base of the callback that `annotate_boundhalos` adds. A subclass does the drawing."""

    _type_name = "boundhalos"
    _supported_geometries = ("cartesian",)

    def bounds(self, plot: "CallbackWrapper") -> tuple[np.ndarray, np.ndarray]:
        """An image's left, right, bottom and top edges: in code units, and in its axes' units."""
        physical = [float(edge) for edge in self._physical_bounds(plot)]
        return np.array(physical), np.array(self._plot_bounds(plot), float)


def add_callback(plot: "PWViewerMPL", callback: Callable[["CallbackWrapper"], None]) -> None:
    """Have a function called with each image of a plot, whenever the image is drawn."""
    plot._callbacks.append(callback)


class _Draft:
    """Mixed into a plot's class, so that a change of style does not build the figure again."""

    _is_built = False

    def _setup_plots(self) -> None:
        if not self._is_built:
            self._is_built = True
            super()._setup_plots()  # type: ignore[misc]

    def _set_font_properties(self) -> None:
        """Leave the fonts alone, since setting them makes matplotlib build every tick."""


class DraftOnAxis(_Draft, AxisAlignedProjectionPlot):
    """A projection along an axis. Pass it to `finished` once it has its style."""


class DraftOffAxis(_Draft, OffAxisProjectionPlot):
    """A projection in any direction. Pass it to `finished` once it has its style."""


def finished(plot: "PWViewerMPL") -> "PWViewerMPL":
    """Turn a draft into an ordinary yt plot, in place. It is built when it is next needed."""
    plot.__class__ = type(plot).__bases__[1]
    plot._plot_valid = False
    return plot
