"""How far apart a host's tracers may lie, before the IDs of an earlier snapshot are refused."""

import dataclasses

import numpy as np
import pytest
from support import find_in_mock

from yt_boundhalo.analysis.vouching import EVER, REGION_IF_ISOLATED, stay_together
from yt_boundhalo.mocks import MockHalo

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("cosmological", [True, False])
def test_long_before_the_limit_is_set_by_the_region_that_the_host_came_from(cosmological):
    cat, _ = find_in_mock([MockHalo(2000, 20, 100)], {"cosmological": cosmological})
    header, halo = cat._store.header, cat[0]
    if cosmological:
        density = 0.3 * 277.5 * 0.7**2  # of matter today, in Msun / kpc^3
        region = np.cbrt(3 * halo.mass.to_value("Msun") / (4 * np.pi * density))
        early = dataclasses.replace(header.universe.cosmology, redshift=20.0)
        earlier = dataclasses.replace(header.universe, cosmology=early)
    else:
        region = REGION_IF_ISOLATED * halo.radius.to_value("kpc")
        now, earlier = (dataclasses.replace(header.universe, time=time) for time in (1.0, 0.1))
        cat._store.header = dataclasses.replace(header, universe=now)
    verdicts = []
    for share in (0.97, 1.03):
        # Four points at the corners of a tetrahedron, five times over.
        corners = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / np.sqrt(2)
        pos = np.tile(corners, (5, 1)) * share * EVER * region / header.kpc
        verdicts += [*stay_together(cat._store, np.zeros(20), pos, earlier, header.box.period)]
    assert verdicts == [1, 0]
