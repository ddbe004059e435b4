"""The kernels and circles that pictures are made of."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from yt_boundhalo.analysis.clouds import Cloud
from yt_boundhalo.catalog.fields import CELL_KERNEL
from yt_boundhalo.plotting.callback import _draw_circles
from yt_boundhalo.plotting.smoothing import kernels_of


def test_a_wide_cell_is_drawn_as_its_eighths_and_a_narrow_cell_whole():
    pos, side = np.array([[0.0, 0, 0], [5, 0, 0]]), np.array([0.8, 0.2])
    cells = Cloud(pos, 0 * pos, np.array([16.0, 3]), np.full(2, 4), side, np.zeros(2, int))
    centres, masses, radii = kernels_of(cells, np.empty((2, 0)), pixel=0.1)
    eighths = [[x, y, z] for x in (-0.2, 0.2) for y in (-0.2, 0.2) for z in (-0.2, 0.2)]
    assert sorted(centres.tolist()) == [*eighths, [5, 0, 0]]
    order = np.argsort(centres[:, 0])
    assert masses[order, 0].tolist() == [2] * 8 + [3]
    assert radii[order] == pytest.approx(CELL_KERNEL * np.array([0.4] * 8 + [0.2]))


def test_a_mark_is_as_high_as_it_is_wide():
    axes = Figure().subplots()
    _draw_circles(axes, np.zeros((1, 2)), np.array([3.0]), np.ones((1, 4)), {})
    circles = axes.collections[-1]
    assert (2 * circles._widths[0], 2 * circles._heights[0]) == (6, 6)
