"""The cluster's series, against HBT-HERONS's tracks."""

from pathlib import Path

import pytest
import yt
from support import score_series

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def snapshots(data):
    return sorted(map(str, Path(data("cluster_series")).glob("snap_*.hdf5")))


def test_scores_and_trees_of_the_tracked_series(snapshots, data):
    catalogs = yt.DatasetSeries(snapshots).run_halo_finder("boundhalo", track=True)
    found = score_series(catalogs, data("cluster_series_tracks.npz"))
    print(found)
    least = {"satellites_100_found": 0.98, "satellites_40_found": 0.95, "inner_found": 0.9}
    for name, bound in (least | {"subhalos_confirmed": 0.95, "links_kept": 0.985}).items():
        assert found[name] >= bound, name
    for name, bound in {"born_large": 0.02, "with_gaps": 0.05, "mass_jumps": 0.012}.items():
        assert found[name] <= bound, name
    # Most of these are two cases in which HBT-HERONS is wrong: see the validation.
    assert found["large_halved"] <= 0.047
    assert found["large_links_lost"] <= 4
    assert found["satellite_mass_kept"] >= 0.91
    before = catalogs[26][0].children[0]
    assert before.descendant.track_identifier == before.track_identifier
    assert len(before.descendant.all_member_ids) > 5000, "the heaviest satellite, at pericentre"
    arbor = catalogs.trees()
    assert len(set(arbor[0]["prog", "track_identifier"])) == 1
    assert len(arbor[0]["prog", "mass"]) == 32


def test_scores_of_the_series_found_alone(snapshots, data):
    reference = data("cluster_series_tracks.npz")
    alone = yt.DatasetSeries(snapshots).run_halo_finder("boundhalo", threads=1)
    found = score_series(alone, reference)
    print(found)
    least = {"satellites_100_found": 0.97, "satellites_40_found": 0.88, "inner_found": 0.65}
    for name, bound in (least | {"subhalos_confirmed": 0.95}).items():
        assert found[name] >= bound, name
