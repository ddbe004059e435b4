"""Colour a portrait by who owns each particle. Its density becomes the brightness."""

from typing import Any

import numpy as np
from matplotlib.colors import hsv_to_rgb

from ..yt_bridge.plots import Image

CHANNELS = [("members", name) for name in ("red", "green", "blue")]
OWN, UNOWNED = (1.0, 1.0, 1.0), (0.45, 0.5, 0.7)  # the pictured halo is white
EMPHASIS = 6.0  # or the host in front of a subhalo, and behind it, would wash its colour out
GOLDEN = (5**0.5 - 1) / 2  # steps of this share of the colour wheel stay far apart
LUMA = (0.35, 0.45, 0.2)  # how bright red, green and blue look, so that a colour is no dark spot


def colours_of(halo: Any, owner: np.ndarray) -> np.ndarray:
    """The red, green and blue that each particle adds to a picture, for each unit of its mass."""
    store = halo.ds._store
    number = store.column("particle_identifier")
    if store.header.tracks is not None:
        number = store.column("track_identifier")
    hue = number * GOLDEN % 1
    table = hsv_to_rgb(np.column_stack([hue, np.full((len(hue), 2), [0.78, 1.0])]))
    table = np.vstack([EMPHASIS * table, UNOWNED])
    table[halo.particle_identifier] = OWN
    return table[owner]


def paint(plot: Any) -> None:
    """A callback of yt that covers the grey image with the coloured one."""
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
