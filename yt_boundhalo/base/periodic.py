"""Positions in a box that may be periodic along some axes."""

import itertools

import numpy as np


def periodic_shifts(period: np.ndarray) -> np.ndarray:
    """The offsets from a box to itself and to the periodic images that touch it.

    Parameters
    ----------
    period
        (3,): the box's side along each periodic axis, and 0 along an open axis.

    Returns
    -------
    shifts
        (images, 3), with up to 27 images. The first row is zero, for the box itself.
    """
    return np.array(list(itertools.product(*([0.0, -p, p] if p else [0.0] for p in period))))


def wrap(pos: np.ndarray, left: np.ndarray, period: np.ndarray) -> None:
    """Move points by whole periods into ``[left, left + period)``.

    Parameters
    ----------
    pos
        (n, 3): changed in place.
    left
        (3,): the box's lower corner.
    period
        (3,): the box's sides. Nothing moves along an axis whose period is 0.
    """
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
    """The shortest of each offset's periodic images, as a new array.

    Parameters
    ----------
    offset
        (..., 3): differences between positions.
    period
        (3,): the box's sides, with 0 along an open axis.
    """
    half = np.where(period > 0, period / 2, np.inf)
    if np.size(offset) > 1000 and max(offset.max(), -offset.min()) <= half.min():  # none wraps
        return offset.astype(float)
    return offset - period * np.round(offset / (2 * half))
