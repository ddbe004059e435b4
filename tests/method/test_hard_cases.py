"""Cases with a known answer, from the package's own generator."""

import numpy as np
import pytest
from support import column, counterparts, find_in_mock

from yt_boundhalo.mocks import MockHalo, write_mock

N = 100_000
HOST = MockHalo(N, 200, 1200)
MOCK = {"particle_mass": 1e9, "softening": 3.0}


def find(*others, mock=None, **parameters):
    cat, truth = find_in_mock([HOST, *others], MOCK | (mock or {}), **parameters)
    return (column(cat, "parent_identifier").tolist(), *counterparts(cat, truth))


@pytest.mark.parametrize("cosmological", [True, False])
def test_a_smooth_host_has_no_subhalo(cosmological):
    parent, _, share = find(mock={"cosmological": cosmological})
    assert parent == [-1]
    assert share[0] > 0.85


@pytest.mark.parametrize("smoothing", [None, (3, "kpc")])
def test_a_dense_unbound_clump_is_no_subhalo(smoothing):
    parent, _, _ = find(
        MockHalo(2000, 10, 30, (400, 0, 0), (0, 500, 0), heat=4), smoothing_length=smoothing
    )
    assert parent == [-1]


@pytest.mark.parametrize(
    ("distance", "parents"), [(300, [-1, 0]), (800, [-1, 0]), (2500, [-1, -1])]
)
def test_an_equal_mass_merger_gives_two_objects(distance, parents):
    cat, _ = find_in_mock([HOST, MockHalo(N, 200, 1200, (distance, 0, 0), (-400, 300, 0))], MOCK)
    assert column(cat, "parent_identifier").tolist() == parents
    x = sorted(float((cat.halo(row).position - cat.domain_center)[0].to("kpc")) for row in (0, 1))
    assert x == pytest.approx([0, distance], abs=25)
    assert column(cat, "particle_number").min() > 0.25 * N


@pytest.mark.parametrize(
    "other",
    [
        MockHalo(N, 200, 1200, (800, 0, 0), (0, 4000, 0)),
        MockHalo(5000, 30, 100, (500, 0, 0), (0, 4000, 0)),
    ],
)
def test_an_unbound_fly_by_gives_two_hosts(other):
    parent, rows, share = find(other)
    assert parent == [-1, -1]
    assert sorted(rows) == [0, 1]
    assert share.min() > 0.85


@pytest.mark.parametrize("seed", range(3))
def test_a_halo_that_flies_through_another_keeps_its_particles(seed):
    halos = [MockHalo(3000, 30, 60), MockHalo(3000, 30, 60, (20, 0, 0), (0, 2200, 0))]
    cat, truth = find_in_mock(halos, MOCK | {"seed": seed})
    assert column(cat, "parent_identifier").tolist() == [-1, -1]
    assert counterparts(cat, truth)[1].min() > 0.97


@pytest.mark.parametrize("size", [1e-3, 0.1, 10])
def test_a_subhalo_far_smaller_than_the_smoothing_length_is_kept(size):
    cluster = MockHalo(300, size, 3 * size, (600, 0, 0), (0, 600, 0))
    cat, truth = find_in_mock([HOST, cluster], MOCK | {"softening": 0.1 * size})
    assert column(cat, "parent_identifier").tolist() == [-1, 0]
    assert counterparts(cat, truth)[1][1] > 0.9
    assert np.linalg.norm((cat.halo(0).position - cat.domain_center).to_value("kpc")) < 30


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_bound_pair_of_subhalos_is_one_hyper_structure(preset):
    pair = (
        MockHalo(2000, 12, 30, (700, 0, 0), (0, 600, 50)),
        MockHalo(1400, 10, 25, (700, 0, 130), (0, 600, -80)),
    )
    parent, rows, share = find(*pair, preset=preset)
    assert (parent, rows) == ([-1, 0, 1], [0, 1, 2])
    assert share.min() > 0.85


@pytest.mark.parametrize("smoothing", [None, (4, "kpc")])
def test_three_levels_of_subhalos_come_out_nested(smoothing):
    levels = (
        MockHalo(25_000, 70, 220, (800, 0, 0), (0, 500, 0)),
        MockHalo(2500, 14, 35, (800, 220, 0), (300, 500, 0)),
        MockHalo(150, 2, 4, (800, 220, 50), (300, 600, 0)),
    )
    parent, rows, share = find(*levels, mock={"softening": 1.0}, smoothing_length=smoothing)
    assert (parent, rows) == ([-1, 0, 1, 2], [0, 1, 2, 3])
    assert share.min() > 0.8


def test_velocities_find_a_subhalo_at_two_hundredths_of_the_virial_radius():
    halos = [MockHalo(400_000, 200, 1200), MockHalo(100, 1.3, 3.2, (23, 0, 0), (0, 340, 0))]
    mock = {"particle_mass": 2.5e8, "softening": 1.4}
    assert column(find_in_mock(halos, mock, velocity_seeds=False)[0], "depth").tolist() == [0]
    cat, truth = find_in_mock(halos, mock)
    assert column(cat, "depth").tolist() == [0, 1]
    rows, share = counterparts(cat, truth)
    assert rows == [0, 1]
    assert share[1] > 0.7


def test_shot_noise_in_a_cold_halo_is_bound_but_no_subhalo():
    cold = [MockHalo(5000, 25, 150, heat=0.05)]
    assert column(find_in_mock(cold)[0], "depth").tolist() == [0]
    assert column(find_in_mock(cold, min_significance=0)[0], "depth").max() > 0


@pytest.mark.parametrize("f_sub", [2.5, 10])
def test_two_cores_within_a_smoothing_length_are_parted_by_their_velocities(f_sub):
    pair = MockHalo(1000, 10, 60), MockHalo(500, 8, 45, (12, 0, 0), (0, 330, 0))
    cat, truth = find_in_mock(pair, MOCK, f_sub=f_sub)
    assert column(cat, "parent_identifier").tolist() == [-1, 0]
    members = truth[cat.halo(1).member_ids]
    assert (members == 1).mean() > 0.75
    assert (members == 1).sum() > 150


def test_velocities_find_a_subhalo_near_the_centre_of_a_subhalo():
    middle = MockHalo(20_000, 60, 200, (700, 0, 0), (0, 500, 0))
    inner = MockHalo(120, 2, 5, (712, 0, 0), (0, 500, 700))
    assert find(middle, inner, velocity_seeds=False)[0] == [-1, 0]
    cat, truth = find_in_mock([HOST, middle, inner], MOCK)
    assert column(cat, "parent_identifier").tolist() == [-1, 0, 1]
    assert (truth[cat.halo(2).member_ids] == 2).mean() > 0.9


def test_a_compact_halos_radius_is_no_more_than_its_extent():
    compact = [MockHalo(200, 0.1, 0.3, heat=0.01)]
    cat, _ = find_in_mock(
        compact, {"cosmological": False}, softening="2 kpc", linking_length="9 kpc"
    )
    assert 0 < column(cat, "virial_radius")[0] <= column(cat, "outer_radius")[0] < 1.5


def test_mocks_are_seeded():
    from support import contents

    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert np.bincount(
            write_mock(name, [MockHalo(50, 1, 5), MockHalo(20, 1, 5)], seed=seed)
        ).tolist() == [50, 20]
    assert contents("a") == contents("b") != contents("c")
