"""Which host encloses which, and whose overdensity radii are borrowed, in cases drawn by hand."""

import numpy as np
import pytest

from yt_boundhalo.kernels.team import Team
from yt_boundhalo.parallel.world import World
from yt_boundhalo.pipeline.enclosure import Hosts, enclose


@pytest.mark.parametrize(
    ("apart", "light_radii", "encloser", "borrowed"),
    [
        (30, (2, 1), -1, [False, False]),
        (8, (2, 1), 0, [True, True]),  # within the heavy host's virial radius, and not its second
        (12, (13, 1), -1, [True, False]),  # its own virial radius reaches the heavy host's centre
    ],
)
def test_a_light_host_beside_a_heavy_one(apart, light_radii, encloser, borrowed):
    centre = np.array([[0.0, 0, 0], [apart, 0, 0]])
    hosts = Hosts(centre, np.arange(2), np.array([5.0, 1.0]), np.array([(10.0, 6.0), light_radii]))
    bounds = np.array([[-99.0] * 3 + [99.0] * 3])
    found = enclose(hosts, bounds, np.zeros(3), World(), Team())
    assert found[0].tolist() == [-1, encloser]
    assert found[1].tolist() == [[False, False], borrowed]
