"""A tracked series and its trees, as release 1.1.0 wrote them in format 2.

It has a host of 900 particles, a halo of 150 that falls in and is destroyed, and a field halo.
The last test is of a series from release 1.2.0, which added ancestors and forests to that format.
"""

import shutil
from pathlib import Path

import pytest
import ytree
from support import ROOT, contents

from yt_boundhalo import load_catalog


@pytest.fixture
def folder():
    return Path(shutil.copytree(ROOT / "tests" / "catalogs" / "series2", "series"))


def test_its_histories_come_from_its_own_trees(folder):
    written = (folder / "trees" / "trees.h5").read_bytes()
    host, field = load_catalog(folder / "snap_2.0.h5")
    assert host.history()["particle_number"].tolist() == [877, 871, 885]
    assert field.history()["track_identifier"].tolist() == [2, 2, 2]
    satellite = load_catalog(folder / "snap_1.0.h5")[1]
    assert (satellite.parent.particle_identifier, satellite.progenitors[0].particle_number) == (
        0,
        150,
    )
    assert (folder / "trees" / "trees.h5").read_bytes() == written


def test_ytree_reads_its_trees(folder):
    arbor = ytree.load(str(folder / "trees" / "trees.h5"))
    assert arbor[0]["prog", "mass"].to_value("Msun") == pytest.approx([8.85e11, 1.027e12, 8.77e11])


def test_linking_it_again_gives_all_that_its_trees_hold(folder):
    released = contents(Path(shutil.move(folder / "trees", "released"), "trees.h5"))
    load_catalog(folder / "snap_2.0.h5")[0].history()
    now = contents(folder / "trees" / "trees.h5")
    assert len(released) > 100
    assert [name for name in released if now.get(name) != released[name]] == []


def test_a_series_with_ancestors_and_forests_is_read_and_linked_alike(warnings):
    folder = Path(shutil.copytree(ROOT / "tests" / "catalogs" / "series2_with_forests", "series"))
    written = (folder / "trees" / "trees.h5").read_bytes()
    host, subhalo = load_catalog(folder / "snap_2.0.h5")
    assert subhalo.history()["track_identifier"].tolist() == [1, 1, 1]
    assert host.forest_identifier == subhalo.forest_identifier
    assert (folder / "trees" / "trees.h5").read_bytes() == written
    test_linking_it_again_gives_all_that_its_trees_hold(folder)
    assert warnings == []
