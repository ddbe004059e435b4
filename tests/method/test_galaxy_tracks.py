"""A series with star formation, against SUBFIND's branches and HBT-HERONS's tracks."""

from pathlib import Path

import numpy as np
import pytest
import yt
from support import column, owners, tool

pytestmark = pytest.mark.slow
PARTICLES = 2 * 44**3


@pytest.fixture(scope="module")
def run(data, tmp_path_factory):
    """Gives the catalogs of some snapshots, by their numbers."""

    def catalogs(numbers, **parameters):
        paths = [f"{data('hydro_series')}/snap_{k:03d}.hdf5" for k in numbers]
        folder = tmp_path_factory.mktemp("galaxies")
        found = yt.DatasetSeries(paths).run_halo_finder(output_dir=folder, **parameters)
        return dict(zip(numbers, found.outputs))

    return catalogs


@pytest.fixture(scope="module")
def peers(data):
    return dict(np.load(data("hydro_series_tracks.npz")))


def score(paths, data):
    folder = Path(paths[0]).parent
    found = tool("score_galaxies").score_galaxies(folder, data("hydro_series_tracks.npz"))
    print(found)
    return found


def agreed(peers, k, branch):
    """Masks of the particles, and of the stars, that HBT-HERONS too gives to a SUBFIND branch."""
    inside = peers["subfind"][k] == branch
    is_star = peers["star_from"] <= k
    track = np.bincount(peers["herons"][k][inside & is_star] + 1).argmax() - 1
    inside &= peers["herons"][k] == track
    return inside, inside & is_star


def holder(cat, mask):
    """The halo that has most of some particles, and the share of them that it has."""
    count = np.bincount(owners(cat, PARTICLES, 1)[mask] + 1)[1:]
    return count.argmax(), count.max() / mask.sum()


def test_tracked_galaxies(run, peers, data):
    paths = run(range(21), track=True)
    found = score(paths, data)
    assert min(found["satellites_found"], found["links_kept"]) >= 0.99
    assert found["wrong_halo_mass"] <= 3
    assert found["born_with_stars"] <= 2
    # The six of each are pairs of galaxies that both peers count as one: see the validation.
    assert max(found["extra_galaxies"], found["wrong_stellar_mass"]) <= 6

    for k, branch in ((7, 68), (8, 39), (17, 98), (17, 24)):
        assert holder(yt.load(paths[k]), agreed(peers, k, branch)[1])[1] > 0.85, "merged is one"
    cat = yt.load(paths[16])
    neighbour, _ = holder(cat, agreed(peers, 16, 32)[1])
    remnant, _ = agreed(peers, 16, 24)
    assert (owners(cat, PARTICLES, 1)[remnant] == neighbour).mean() < 0.1


def test_galaxies_found_alone(run, peers, data):
    paths = run(range(21))
    found = score(paths, data)
    assert found["satellites_found"] >= found["subfind"]["satellites_found"]
    assert found["links_kept"] >= found["subfind"]["links_kept"]
    assert max(found["extra_galaxies"], found["wrong_halo_mass"]) <= 5
    assert found["wrong_stellar_mass"] <= 4

    assert holder(yt.load(paths[11]), agreed(peers, 11, 6)[1])[1] > 0.9, "a rotating galaxy"
    for k, branch in ((11, 98), (16, 71)):
        members = (peers["subfind"][k] == branch) & (peers["herons"][k] >= 0)
        owner = owners(yt.load(paths[k]), PARTICLES, 1)
        assert (owner[members] >= 0).mean() > 0.9, "a merger keeps its envelope"
    cat = yt.load(paths[15])
    row, _ = holder(cat, agreed(peers, 15, 103)[1])
    assert column(cat, "stellar_half_mass_radius")[row] < 9, "centred on its galaxy"


def test_a_stretched_satellite_keeps_its_track(run, peers):
    paths = run(range(12, 16), track=True)
    before, after = yt.load(paths[14]), yt.load(paths[15])
    track = column(before, "track_identifier")[holder(before, agreed(peers, 14, 6)[1])[0]]
    (stars,) = column(after, "own_stellar_number")[column(after, "track_identifier") == track]
    assert stars == pytest.approx(529, rel=0.2)  # HBT-HERONS's
