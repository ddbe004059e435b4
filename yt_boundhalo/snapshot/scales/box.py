"""Decide a snapshot's box, and whether it is periodic."""

import numpy as np

from ...base.errors import InputError, box_setting, setting
from ...base.log import tell
from ...base.particles import Particles
from ...base.periodic import wrap
from ...base.universe import Box
from ...kernels.tree import bound
from ...parallel.world import World
from ...yt_bridge.datasets import has_given_box
from ..frontends.base import Frontend
from ..reading.column_builder import keep_only

# Particles that span more than this many periods show that the box is wrong. Particles that a code
# has merely not wrapped stray by a few tenths of a period at most.
STRETCHED = 1.45


def _extent(particles: Particles, world: World) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper corner of the box around the particles of all ranks."""
    box = np.empty((1, 6))
    bound(particles.pos, 0, len(particles), box[0])
    boxes = world.joined(box)
    return boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)


def settle_box(frontend: Frontend, particles: Particles, world: World) -> Box:
    """Decide the box, and wrap the particles into it or widen it to hold them.

    Every rank must take part.

    Parameters
    ----------
    particles
        Changed in place. They are wrapped along periodic axes. If the user gave an open bounding
        box, the particles outside it are dropped.
    """
    edges = frontend.edges()
    asked = frontend.parameters.periodic
    if asked and edges is None:
        raise InputError(
            f"{setting('periodic', True)} needs a box, and {frontend.ds} has none. Give "
            f"{box_setting()}."
        )
    periodic = np.array(frontend.periodic() if asked is None else (asked,) * 3) & (
        edges is not None
    )
    low, high = _extent(particles, world)
    if edges is None:
        margin = 0.025 * (high - low).max() or 1.0
        return Box(low - margin, high + margin, np.zeros(3))
    left, right = edges
    if (low >= left).all() and (high < right).all():
        return Box(left, right, (right - left) * periodic)
    stray = np.maximum(left - low, high - right) / (right - left)
    if has_given_box(frontend.ds) and not periodic.any():
        kept = np.all((particles.pos >= left) & (particles.pos <= right), axis=1)
        if dropped := world.total(np.count_nonzero(~kept)):
            tell(f"Leaving out {dropped:,} particles that lie outside the bounding box.")
        keep_only(particles, kept)
        low = np.maximum(low, left)
        high = np.minimum(high, right)
    elif (
        asked is None
        and frontend.universe.cosmology is None
        and stray.max() > 0.01
        and periodic.any()
    ):
        tell(
            "Particles lie well outside the box, so it is taken as open. Pass "
            f"{setting('periodic', True)} to wrap them."
        )
        periodic[:] = False
    elif asked is None and (periodic & (high - low > STRETCHED * (right - left))).any():
        raise InputError(
            f"The particles of {frontend.ds} span {' x '.join(f'{x:.4g}' for x in high - low)} "
            "code lengths, far more than its periodic box, which is then probably not a cube. Give "
            f"{box_setting()} with the true edges, and {setting('periodic', True)}."
        )
    period = (right - left) * periodic
    wrap(particles.pos, left, period)
    above = np.maximum(right, high + 1e-6 * (right - left))
    return Box(
        np.where(periodic, left, np.minimum(left, low)), np.where(periodic, right, above), period
    )
