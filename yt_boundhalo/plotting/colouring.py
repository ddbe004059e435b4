"""Colour a portrait by who owns each particle. Its density becomes the brightness."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import hsv_to_rgb

from ..yt_bridge.plots import Image

if TYPE_CHECKING:
    from yt.visualization.base_plot_types import CallbackWrapper

    from .subjects import PicturedHalo

CHANNELS = [("members", name) for name in ("red", "green", "blue")]  # fields of a portrait
# The pictured halo's own particles are white, and particles of no halo are a greyish blue.
OWN, UNOWNED = (1.0, 1.0, 1.0), (0.45, 0.5, 0.7)
# The weight of other halos' colours. Without it, the host's matter in front of a subhalo and
# behind it would wash the subhalo's colour out.
EMPHASIS = 6.0
GOLDEN = (5**0.5 - 1) / 2  # hues that step by this share of the colour wheel stay far apart
# How bright red, green and blue look. Colours are divided by this brightness, so that a coloured
# halo does not show as a dark spot.
LUMA = (0.35, 0.45, 0.2)


def colours_of(halo: "PicturedHalo", owner: np.ndarray) -> np.ndarray:
    """The red, green and blue that each particle adds to a picture, for each unit of its mass.

    A halo's hue follows its track if the catalog is tracked, and else its identifier.

    Parameters
    ----------
    halo
        The halo that the picture is of. Its own particles are white.
    owner
        Shape (n,). The row of the halo that owns each particle, or -1 for none.

    Returns
    -------
    colours
        Shape (n, 3). Values may exceed 1.
    """
    store = halo.ds._store
    number = store.column("particle_identifier")
    if store.header.tracks is not None:
        number = store.column("track_identifier")
    hue = number * GOLDEN % 1
    table = hsv_to_rgb(np.column_stack([hue, np.full((len(hue), 2), [0.78, 1.0])]))
    table = np.vstack([EMPHASIS * table, UNOWNED])
    table[halo.particle_identifier] = OWN
    return table[owner]


def paint(plot: "CallbackWrapper") -> None:
    """Cover a plot's grey image of the density with a coloured image. This is a callback of yt.

    The hue comes from the projections of the `CHANNELS`, and the brightness from the grey image.
    """
    mixed = np.stack([plot.frb[field].d for field in CHANNELS], axis=-1)
    hue = mixed / np.maximum(mixed @ LUMA, 1e-300)[..., None]
    image = Image.of(plot)
    grey = image.axes.images[0]
    brightness = np.ma.filled(grey.norm(grey.get_array()), 0.0).clip(0, 1)
    if image.is_swapped:
        hue = hue.swapaxes(0, 1)
    pixels = np.nan_to_num(hue * brightness[..., None])
    pixels /= np.maximum(pixels.max(axis=-1, keepdims=True), 1)
    image.axes.imshow(
        pixels, origin="lower", extent=grey.get_extent(), aspect=image.axes.get_aspect()
    )
