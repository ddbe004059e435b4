"""An overdensity sphere that reaches beyond the particles that were read has no mass."""

import numpy as np
import pytest
import yt
from support import MPC, count_types, find, read_groups, write_groups

from yt_boundhalo.base.universe import Box
from yt_boundhalo.snapshot.scales.coverage import Coverage

pytestmark = pytest.mark.slow


def cut_out(kind, ds, centre, radius):
    """All within a radius of a centre, in code units, or a cube about that sphere."""
    if kind == "sphere":
        return ds.sphere(centre, radius)
    if kind == "region":
        return ds.region(centre, centre - radius, centre + radius)
    if kind == "bounding box":
        box = np.column_stack([centre - radius, centre + radius])
        return yt.load(ds.parameter_filename, unit_base=MPC, bounding_box=box)
    if kind == "saved":
        names = ["particle_index", "particle_mass", *(f"particle_velocity_{x}" for x in "xyz")]
        fields = [("PartType1", name) for name in names]
        return yt.load(ds.sphere(centre, radius).save_as_dataset(f"{radius}.h5", fields))
    groups = read_groups(ds.parameter_filename)
    totals = count_types(groups)
    is_near = np.linalg.norm(groups["PartType1"]["Coordinates"] - centre, axis=1) < radius
    groups["PartType1"] = {name: values[is_near] for name, values in groups["PartType1"].items()}
    return yt.load(write_groups(f"{radius}.hdf5", groups, totals), unit_base=MPC)


@pytest.mark.parametrize("kind", ["sphere", "region", "bounding box", "saved", "lone file"])
def test_a_mass_is_right_or_nan(demo_ds, demo, kind):
    whole = next(h for h in demo.hosts if (abs(h.position.d - 6) < 5).all())
    inner, outer = (float(r.to("code_length")) for r in (whole.r500c, whole.r200m))
    small = find(cut_out(kind, demo_ds, whole.position.d, 0.6 * inner))[0]
    assert np.isnan([float(small.m500c), float(small.m200m), float(small.c200c)]).all()
    middling = find(cut_out(kind, demo_ds, whole.position.d, 0.85 * outer))[0]
    assert float(middling.m500c) == pytest.approx(float(whole.m500c), rel=0.03)
    assert np.isnan(middling.m200m)


def test_a_sphere_holds_the_spheres_that_geometry_says(demo_ds):
    random, middle = np.random.default_rng(0), np.array([0.5, 6, 11.5])
    offset = random.uniform(-1, 1, (100, 3))
    room = 2 - np.linalg.norm(offset, axis=1)
    box = Box(np.zeros(3), np.full(3, 12.0), np.full(3, 12.0))
    coverage = Coverage(box, demo_ds.sphere(middle, 2))
    assert coverage.holds((middle + offset) % 12, 0.999 * room).all()
    assert not coverage.holds((middle + offset) % 12, 1.02 * room).any()
