"""`annotate_boundhalos`: mark halos on any yt slice or projection."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.colors import is_color_like, to_rgba_array
from matplotlib.patches import Circle

from ..base.errors import InputError, unknown
from ..yt_bridge.catalog_frontend import CatalogDataset
from ..yt_bridge.plots import Image, Marks
from ..yt_bridge.units import with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType
    from yt.visualization.base_plot_types import CallbackWrapper

    from .subjects import PicturedHalo

# For hosts, their subhalos, and so on. The last colour serves all deeper subhalos too.
DEPTH_COLOURS = ("#ffffff", "#4fd8ff", "#7dff6b", "#ffe14d")


def _draw_circles(
    axes: "Axes",
    at: np.ndarray,
    radius: np.ndarray,
    colours: np.ndarray,
    circle_args: dict[str, Any],
) -> None:
    """Draw many circles at once, each as a `Circle` with the keywords `circle_args` would look.

    `at` (n, 2) and `radius` (n,) are in the data coordinates of the `axes`. `colours` (n, 4) are
    used unless `circle_args` names a colour.
    """
    model = Circle((0, 0), **{"fill": False, "linewidth": 1.0} | circle_args)
    names = ("facecolor", "linewidth", "linestyle", "hatch", "zorder", "visible", "path_effects")
    style = {name: getattr(model, f"get_{name}")() for name in (*names, "label", "rasterized")}
    has_colour = not {"color", "edgecolor", "ec"}.isdisjoint(circle_args)
    style["edgecolor"] = (
        model.get_edgecolor() if has_colour else to_rgba_array(colours, model.get_alpha())
    )
    # A dark outline shows the circles on a white background.
    outline = {"facecolor": "none", "edgecolor": (0, 0, 0, 0.5), "linewidth": 2, "label": None}
    for each in [style] if "path_effects" in circle_args else [style | outline, style]:
        circles = EllipseCollection(
            2 * radius,
            2 * radius,
            0,
            units="xy",
            offsets=at,
            offset_transform=axes.transData,
            **each,
        )
        axes.add_collection(circles, autolim=False)


class BoundHaloCallback(Marks):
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
        Mark at most this many halos, the heaviest first.
    labels : bool
        Whether to write each halo's identifier beside its circle.
    radius_field : str
        The field that gives each circle's radius: any length among the catalog's fields.
    colors : list, optional
        For hosts, their subhalos, and so on. The last colour serves all deeper subhalos.
    circle_args : dict, optional
        Keywords for `matplotlib.patches.Circle`.

    Examples
    --------
    >>> plot = yt.ParticleProjectionPlot(ds, "z", ("PartType1", "particle_mass"))
    >>> plot.annotate_boundhalos(cat, min_mass=(1e12, "Msun"))
    """

    def __init__(
        self,
        catalog: CatalogDataset,
        *,
        min_mass: object = None,
        max_mass: object = None,
        host: "PicturedHalo | int | None" = None,
        max_count: int | None = None,
        labels: bool = False,
        radius_field: str = "virial_radius",
        colors: "ColorType | Sequence[ColorType]" = DEPTH_COLOURS,
        circle_args: dict[str, Any] | None = None,
    ) -> None:
        if not isinstance(catalog, CatalogDataset):
            raise TypeError(
                "annotate_boundhalos takes a catalog from run_halo_finder, not "
                f"{type(catalog).__name__}."
            )
        column = catalog._store.column
        kpc = catalog._store.header.kpc
        lengths = [name for name, field in catalog._store.fields.items() if field.unit == "kpc"]
        if radius_field in lengths:  # read directly, so that yt need not set up its fields
            radius = column(radius_field) / kpc
        elif ("halos", radius_field) in catalog.derived_field_list:
            radius = catalog._all_halos["halos", radius_field].to_value("code_length")
        else:
            raise InputError(unknown("radius_field", radius_field, lengths))
        mass = catalog.arr(column("particle_mass").copy(), "Msun")
        chosen = np.isfinite(radius)
        for limit, compare in ((min_mass, np.greater_equal), (max_mass, np.less_equal)):
            if limit is not None:
                if (given := with_unit(catalog, limit)) is None:
                    raise TypeError(
                        f'A mass limit needs a unit, as in (1e12, "Msun"), but is {limit!r}.'
                    )
                chosen &= compare(mass.d, given.to_value("Msun"))
        if host is not None:
            if hasattr(host, "ds") and host.ds._store.identity() != catalog._store.identity():
                raise InputError(
                    f"{host} is another catalog's. In a series, give host.at(catalog)."
                )
            first, stop = catalog.halo(getattr(host, "particle_identifier", host))._rows(True)
            chosen[:first] = chosen[stop:] = False
        rows = np.flatnonzero(chosen)
        if max_count is not None:
            chosen[rows[np.argsort(-mass.d[rows], kind="stable")[max(max_count, 0) :]]] = False
        self._names = np.flatnonzero(chosen) if labels else None
        self._centre = catalog._store.vector("particle_position", chosen)
        self._radius = radius[chosen]
        self._depth = column("depth")[chosen]
        self._period = catalog._store.header.box.period
        self._colours = [colors] if is_color_like(colors) else list(colors)
        if not self._colours or not all(map(is_color_like, self._colours)):
            raise InputError(
                f"colors must be a matplotlib colour or a list of them, not {colors!r}."
            )
        self._circle_args = circle_args or {}

    def _shown(self, image: Image, edges: np.ndarray) -> np.ndarray:
        """The circles that show in an image, as the four rows x, y, radius and halo.

        `edges` is the image's left, right, bottom and top. All lengths are in code units, and a
        halo is given by its place among the chosen halos. In a periodic box a halo may show more
        than once.
        """
        x0, x1, y0, y1 = edges
        origin, axes = image.frame()
        found = []
        for shift in itertools.product(*([0, -p, p] if p else [0] for p in self._period)):
            x, y, sight = ((self._centre + shift - origin) @ axes.T).T
            radius = self._radius
            if image.is_slice:
                radius = np.sqrt(np.maximum(radius**2 - sight**2, 0))
            shown = (x + radius > x0) & (x - radius < x1) & (y + radius > y0) & (y - radius < y1)
            shown &= radius > 0
            if not image.is_slice and shown.any():
                shown &= image.holds(self._centre, sight, np.array(shift))
            found.append(np.array([x, y, radius, np.arange(len(x))])[:, shown])
        return np.hstack(found)

    def __call__(self, plot: "CallbackWrapper") -> None:
        """Draw the circles and labels on one image. yt calls this whenever it draws the plot."""
        image = Image.of(plot)
        edges, drawn = self.bounds(plot)
        scale = (drawn[1::2] - drawn[::2]) / (edges[1::2] - edges[::2])
        x, y, radius, place = self._shown(image, edges)
        rows = place.astype(np.int64)
        at = drawn[::2] + (np.column_stack([x, y]) - edges[::2]) * scale
        at = at[:, ::-1] if image.is_swapped else at
        radius = radius * abs(scale[0])
        colours = to_rgba_array(self._colours)[self._depth[rows].clip(0, len(self._colours) - 1)]
        if len(rows):
            _draw_circles(image.axes, at, radius, colours, self._circle_args)
        for k, name in enumerate(() if self._names is None else self._names[rows]):
            colour = self._circle_args.get("edgecolor", colours[k])
            image.axes.text(*(at[k] + 0.75 * radius[k]), name, color=colour, size=10, clip_on=True)
