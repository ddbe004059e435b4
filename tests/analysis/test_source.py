"""A catalog reads its snapshot as the finder did, in any process."""

import json
import shutil

import numpy as np
import pytest
import universes
import yt
from support import column, edited, find, python
from yt.data_objects.particle_filters import ParticleFilter

from yt_boundhalo import InputError, load_catalog

pytestmark = pytest.mark.slow

FARTHEST = (
    "import sys, yt; cat = yt.load(sys.argv[1]); data = cat.halo(0).data()\n"
    "print(data[cat.member_types[0], 'particle_radius'].max().to_value('kpc'))"
)


def test_a_new_process_has_the_right_units(lean):
    farthest = float(python(FARTHEST, lean.filename).stdout)
    assert farthest == pytest.approx(column(lean, "outer_radius")[0], rel=1e-4)


def test_every_argument_of_the_first_load_is_kept():
    u = universes.universe(False)
    with open(universes.gadget2("plain"), "rb") as file:
        header = file.read(264)[4:-4]
    speeds, places = np.float32(u.vel / np.sqrt(universes.A)), np.float32(u.pos * 1.2)
    universes.write_records("odd", [header, places, np.uint64(u.ids), speeds])
    load = {
        "long_ids": True,
        "field_spec": ("Coordinates", "ParticleIDs", "Velocities", "Mass"),
        "unit_base": {"length": (1.001, "kpccm/h")},
        "unit_system": "galactic",
    }
    cat = find("odd", load)
    farthest = float(python(FARTHEST, cat.filename).stdout)
    assert farthest == pytest.approx(column(cat, "outer_radius")[0], rel=1e-4)
    source = load_catalog(cat.filename).source
    assert (source.long_ids, str(source.unit_system)) == (True, "galactic")


def test_recorded_arguments_are_never_run(lean):
    def plant(file):
        origin = json.loads(file.attrs["boundhalo_source"])
        file.attrs["boundhalo_source"] = json.dumps(origin | {"arguments": "open('ran', 'w')"})

    with pytest.raises(InputError, match=r"cat\.source"):
        load_catalog(edited(lean.filename, "planted.0.h5", plant)).halo(0).data()


def test_a_misread_dataset_is_left_alone_and_still_takes_the_container(demo_path):
    ds, mass = yt.load(shutil.copy(demo_path, "own.hdf5")), ("PartType1", "particle_mass")
    ds.add_field(
        ("PartType1", "twice"),
        lambda field, data: 2 * data[mass],
        sampling_type="particle",
        units="g",
    )
    even = ParticleFilter(
        "even", lambda _, data: data["PartType1", "particle_index"].d % 2 == 0, [], "PartType1"
    )
    ds.add_particle_filter(even)
    halo = find(ds).halo(0)
    data = halo.data(subhalos=False)
    assert data["PartType1", "particle_radius"].max().to("kpc") > 0.9 * halo.radius
    assert data["PartType1", "twice"].sum().to("g").d == pytest.approx(
        2 * data[mass].sum().to("g").d
    )
    assert data["even", "particle_mass"].size == (halo.member_ids % 2 == 0).sum()
    assert ds.domain_width[0].to_value("kpccm/h") == pytest.approx(12)
    assert (
        ds.region([6] * 3, [0] * 3, [12] * 3, data_source=data)[mass].size == halo.particle_number
    )


def test_a_fresh_catalogs_source_is_corrected_as_a_reopened_ones_is(lean, demo, demo_ds):
    for cat in (lean, yt.load(lean.filename)):
        assert cat.source.domain_width.to_value("Mpccm/h") == pytest.approx([12] * 3)
    assert demo.source is demo_ds, "yt reads this one rightly"
