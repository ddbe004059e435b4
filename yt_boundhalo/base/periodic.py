"""Positions in a box that may be periodic along some axes."""

import itertools

import numpy as np


def periodic_shifts(period: np.ndarray) -> np.ndarray:
    """The offsets of a box's images, the box itself first. A period of 0 means an open axis."""
    return np.array(list(itertools.product(*([0.0, -p, p] if p else [0.0] for p in period))))


def wrap(pos: np.ndarray, left: np.ndarray, period: np.ndarray) -> None:
    """Move points into ``[left, left + period)``, in place."""
    if pos.size == 0 or (pos.min() >= left.max() and pos.max() < (left + period).min()):
        return
    for axis in np.flatnonzero(period):
        x = pos[:, axis]
        low = left[axis]
        high = left[axis] + period[axis]
        outside = np.flatnonzero((x < low) | (x >= high))
        moved = low + (x[outside] - low) % period[axis]
        x[outside] = np.where(moved < high, moved, low)


def nearest_image(offset: np.ndarray, period: np.ndarray) -> np.ndarray:
    """The shortest of each offset's periodic images."""
    half = np.where(period > 0, period / 2, np.inf)
    if np.size(offset) > 1000 and max(offset.max(), -offset.min()) <= half.min():  # most often so
        return offset.astype(float)
    return offset - period * np.round(offset / (2 * half))
