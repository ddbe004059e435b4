"""Tracking must leave a growing host all the mass that a fresh search gives it."""

from pathlib import Path

import numpy as np
import pytest
import yt
from support import column, tool, unpack

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def zoom(data, tmp_path_factory):
    """The folders of a RAMSES zoom with stars, in which several halos grow fast."""
    folder = tmp_path_factory.mktemp("zoom")
    unpack(data("codes/ramses-stars/zoom.tar.xz"), folder)
    return sorted(map(str, folder.glob("output_*")))


@pytest.fixture(scope="module")
def tracked(zoom, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tracked")
    return yt.DatasetSeries(zoom).run_halo_finder(track=True, output_dir=folder)


def assert_nothing_is_lost(snapshots, tracked):
    yt.DatasetSeries(snapshots).run_halo_finder(output_dir="alone")
    found = tool("score_growth").score_growth(Path(tracked.outputs[0]).parent, "alone")
    print(found)
    assert found["losing_a_fifth"] == 0
    assert found["mean_loss"] <= 0.01


def test_hosts_on_a_grid_keep_their_mass(zoom, tracked):
    assert_nothing_is_lost(zoom, tracked)


def test_hosts_keep_their_mass_between_distant_snapshots(data):
    snapshots = sorted(map(str, Path(data("cluster_series")).glob("snap_*.hdf5")))[7::8]
    assert_nothing_is_lost(snapshots, yt.DatasetSeries(snapshots).run_halo_finder(track=True))


def test_the_large_galaxies_hosts_weigh_what_the_raw_files_do(zoom, tracked):
    raw = tool("raw_grids")
    for folder, cat in zip(zoom, tracked):
        matter = raw.load(folder)
        centres = np.column_stack(
            [cat[f"particle_position_{x}"].to_value("code_length") for x in "xyz"]
        )
        centres *= matter.L
        galaxies = raw.galaxies(matter, link=matter.L / 1024)
        for _, place in galaxies[:2]:
            host = column(cat, "host_identifier")[np.linalg.norm(centres - place, axis=1).argmin()]
            right = raw.so(matter, centres[host])[0]
            print(Path(folder).name, column(cat, "m200c")[host] / right)
            assert column(cat, "m200c")[host] == pytest.approx(right, rel=0.03)


def test_no_galaxy_keeps_its_core_as_a_satellite(tracked):
    cat = tracked[-1]
    is_within_a_cell = (column(cat, "depth") > 0) & (column(cat, "host_distance") < 3)
    assert column(cat, "own_stellar_number")[is_within_a_cell].max(initial=0) < 100
