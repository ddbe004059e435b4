"""The sample from which the particles' spacing is measured."""

import numpy as np
import pytest

from yt_boundhalo.base.particles import Particles
from yt_boundhalo.parallel.world import World
from yt_boundhalo.snapshot.scales.spacing import draw


def drawn_positions(pos, ids):
    """Draw about 500 of the particles that lie below y = 0.5. Their x in order, and the share."""
    unused = np.zeros(len(ids))
    particles = Particles(pos, *[unused] * 4, ids, *[unused] * 3)
    rows, share = draw(particles, pos[:, 1] < 0.5, 500, World())
    assert (pos[rows, 1] < 0.5).all()
    return np.sort(pos[rows, 0]), share


@pytest.mark.parametrize("ids", [np.arange(10_000), np.ones(10_000, int)], ids=["unique", "equal"])
def test_the_sample_does_not_depend_on_the_order_of_the_file(ids):
    random = np.random.default_rng(0)
    pos, order = random.random((10_000, 3)), random.permutation(10_000)
    x, share = drawn_positions(pos, ids)
    assert len(x) == pytest.approx(500, rel=0.2)
    assert share == len(x) / (pos[:, 1] < 0.5).sum()
    np.testing.assert_array_equal(x, drawn_positions(pos[order], ids[order])[0])
