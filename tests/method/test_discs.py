"""Discs stay whole, and what is really in them is found."""

import discs
import numpy as np
import pytest
from discs import DARK, DISC_MASS, GAS, STARS
from hypothesis import given, settings
from hypothesis import strategies as st
from support import column, counterparts, find


def find_in(*parts, **parameters):
    truth = discs.write_galaxies("galaxies.hdf5", parts)
    return find("galaxies.hdf5", **parameters), truth


def stolen(cat):
    """The share of the stars and gas that subhalos have."""
    baryons = column(cat, "own_mass") - column(cat, "own_dark_mass")
    return baryons[column(cat, "depth") > 0].sum() / baryons.sum()


@settings(max_examples=12)
@given(
    st.sampled_from([3000, 10_000, 30_000]),
    st.floats(1.05, 2.5),
    st.sampled_from([{}, {"arms": 0.85}, {"bar": 3.0}]),
    st.integers(0, 1000),
)
def test_a_disc_of_stars_stays_whole(count, toomre, shape, seed):
    halo = discs.dark_halo(10_000, seed)
    cat, _ = find_in(halo, discs.disc(STARS, count, toomre, seed + 1, **shape))
    assert column(cat, "depth").tolist() == [0]


def test_patches_of_that_disc_are_bound():
    cat, _ = find_in(discs.dark_halo(10_000), discs.disc(STARS, 10_000, 1.05), min_significance=0)
    assert stolen(cat) > 0.05


@pytest.mark.slow
def test_a_well_resolved_disc_with_arms_stays_whole():
    cat, _ = find_in(discs.dark_halo(100_000), discs.disc(STARS, 300_000, 1.1, arms=0.85))
    assert column(cat, "depth").tolist() == [0]


@pytest.mark.parametrize("kind", [STARS, GAS])
def test_a_tidal_tail_stays_with_its_galaxy(kind):
    galaxy = discs.dark_halo(20_000), discs.disc(kind, 30_000, 1.2)
    tail = discs.tail(kind, 3000, DISC_MASS / 10)
    assert stolen(find_in(*galaxy, tail, min_significance=0)[0]) > 0.005
    assert column(find_in(*galaxy, tail)[0], "depth").tolist() == [0]


@pytest.mark.parametrize("kind", [STARS, GAS])
def test_a_clump_in_a_disc_and_a_satellite_that_crosses_it_are_found(kind):
    halo = discs.dark_halo(60_000)
    clump = discs.ball(STARS, 600, DISC_MASS / 50, 0.15, 0.4)
    clump = clump.moved((6, 0, 0), (0, discs.circular_speed(6.0), 0))
    satellite = discs.ball(DARK, 570, 570 * halo.mass, 0.7, 2).moved((-7, 0, 0), (0, -60, 200))
    cat, truth = find_in(halo, discs.disc(kind, 30_000, 1.2), clump, satellite)
    rows, share = counterparts(cat, truth)
    assert (len(cat), rows[:2], sorted(rows[2:])) == (3, [0, 0], [1, 2])
    assert share[2] > 0.5 and share[3] > 0.9
    assert column(cat, "particle_number")[rows[2]] < 1.6 * 600, "the clump takes little disc"


@pytest.mark.parametrize("seed", range(3))
def test_each_of_two_galaxies_keeps_its_own_satellite(seed):
    """Whichever of the two is taken for the mother at first, and whichever ends as the host."""
    parts = []
    for side in (1, -1):
        place, motion = side * np.array([90.0, 30, 0]), side * np.array([-50.0, 0, 0])
        halo = discs.dark_halo(10_000, seed + side + 1)
        disc = discs.disc(STARS, 4000, 1.2, seed + side + 5)
        satellite = discs.ball(DARK, 150, 150 * halo.mass, 0.7, 2).moved((0, 0, 25), (110, 0, 0))
        parts += [part.moved(place, motion) for part in (halo, disc, satellite)]
    cat, truth = find_in(*parts)
    rows, _ = counterparts(cat, truth)
    assert len(cat) == 4
    assert column(cat, "parent_identifier")[[rows[2], rows[5]]].tolist() == [rows[1], rows[4]]


@pytest.mark.slow
def test_gadgets_two_galaxies_are_two_until_they_merge(data):
    """They are smooth at first, then have arms, and then pass through each other."""
    for k in range(3):
        cat = find(data(f"public/gadget4-merger/snapshot_00{k}.hdf5"))
        assert len(cat) == 2
        stars = [halo.member_ids[halo.member_types == "PartType2"] for halo in cat]
        assert sorted(np.median(ids) > 50_000 for ids in stars) == [False, True]
