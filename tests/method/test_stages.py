"""Each stage has a constructed case that comes out right with the stage, and wrong without it."""

from types import SimpleNamespace

import numpy as np
import pytest
from blobs import HOST, Case, blob, needs, needs_source

from yt_boundhalo import Parameters
from yt_boundhalo.base.universe import Box
from yt_boundhalo.kernels.team import Team
from yt_boundhalo.kernels.tree import build
from yt_boundhalo.method.bind import admit, hyper_structures, nesting, velocity_cuts
from yt_boundhalo.method.bind.removal import Rule, unbind
from yt_boundhalo.method.families import boxes
from yt_boundhalo.method.families.territories import density_peaks
from yt_boundhalo.method.propose.seeds import find_seeds, patches
from yt_boundhalo.method.spherical.profiles import is_bound
from yt_boundhalo.parallel.world import World
from yt_boundhalo.pipeline.families import find_families
from yt_boundhalo.pipeline.first_pass import FirstPass


def test_denmax_parts_two_peaks_and_gives_strays_to_the_stronger():
    strays = np.array([[-25.0, 0, 0], [55, 12, 0], [35, -15, 0]]), np.zeros((3, 3))
    case = Case(blob(800, 1), blob(100, 0.7, (50, 0, 0)), strays)
    groups = case.after("denmax")
    heavy, light = case.group_of(groups, 0, 1), case.group_of(groups, 1, 1)
    assert groups.parent[[heavy, light]].tolist() == [-1, heavy]
    x = case.batch.pos[case.blob == 2, 0]
    assert groups.owner[case.blob == 2][np.argsort(x)].tolist() == [heavy, heavy, light]


def test_the_mother_is_neither_the_largest_nor_the_densest_group():
    case = Case(blob(30_000, 40), blob(900, 0.3, (70, 0, 0), (0, 15, 0)))
    groups = case.after("denmax")
    dense = case.group_of(groups, 1)
    assert groups.parent[dense] == groups.hosts()[0]
    middle = case.batch.pos[case.blob == 0].mean(axis=0)
    assert np.linalg.norm(groups.centre[groups.hosts()[0]] - middle) < 25


def ring(n, radius, centre):
    """A core and a few far particles that stretch its box, too few to be a group."""
    pos, vel = blob(n, 0.7, centre)
    pos[:6] = centre + radius * np.concatenate([np.eye(3), -np.eye(3)])
    return pos, vel


@needs("family_tree")
def test_the_family_tree_has_any_depth_and_dissolves_small_groups():
    blobs = [
        blob(4000, 1),
        ring(2000, 30, (100, 0, 0)),
        ring(300, 4, (120, 20, 20)),
        blob(60, 0.3, (123.5, 23.5, 23.5)),
    ]
    case = Case(*blobs, blob(20, 0.3, (80, 20, 20)), preset="paper")
    groups = case.after("family_tree")
    line = [case.group_of(groups, k) for k in range(5)]
    assert groups.parent[line[:4]].tolist() == [-1, *line[:3]]
    assert line[4] == line[1]


@needs("velocity_cuts")
def test_velocity_cuts_hand_outliers_to_the_mother():
    case = Case(*HOST, blob(300, 0.7, (40, 0, 0)), blob(15, 0.7, (40, 0, 0), (0, 40, 0)))
    groups = case.after("velocity_cuts")
    assert groups.parent[case.group_of(groups, 2)] == case.group_of(groups, 3, 1)


def test_a_fast_daughter_moves_up():
    case = Case(
        blob(3000, 3),
        blob(500, 1, (40, 0, 0)),
        blob(50, 0.3, (43, 0, 0), (0, 60, 0)),
        blob(51, 0.3, (37, 0, 0)),
    )
    groups = case.given([-1, 0, 1, 1])
    velocity_cuts.velocity_cuts(case.batch, groups)
    assert groups.parent.tolist() == [-1, 0, 0, 1]


@pytest.mark.parametrize(("gap", "kept"), [(0.001, True), (1.5, False)])
def test_a_bound_pair_counts_as_one_slow_particle(gap, kept):
    pair = np.array([[44.0, 0, 0], [44, gap, 0]]), np.array([[0, 0, 2.0], [0, 0, -2.0]])
    case = Case(blob(3000, 3), blob(60, 0.8, (40, 0, 0), heat=0.1), pair)
    groups = case.given([-1, 0])
    groups.owner[case.blob == 2] = 1
    velocity_cuts.velocity_cuts(case.batch, groups)
    assert (groups.owner[case.blob == 2] == (1 if kept else 0)).all()


@needs("unbind", admit)
def test_unbinding_removes_a_hot_clump_and_keeps_a_cold_one():
    case = Case(
        *HOST, blob(200, 0.7, (40, 0, 0)), blob(201, 0.7, (-40, 0, 0), heat=8), preset="paper"
    )
    groups = case.after("unbinding")
    assert (
        groups.parent[case.group_of(groups, 2)] == case.group_of(groups, 3, 1) == groups.hosts()[0]
    )


def test_unbinding_by_thirds_keeps_what_removing_all_at_once_loses():
    def kept(fraction):
        case = Case(
            blob(3000, 3),
            blob(100, 1, (40, 0, 0)),
            blob(60, 1, (40, 0, 0), (0, 80, 0)),
            preset="paper",
            unbind_fraction=fraction,
        )
        groups = case.given([-1, 0])
        groups.owner[case.blob == 2] = 1
        unbind(case.batch, groups, groups.subhalos(), Rule.of(case.batch, 30))
        return np.bincount(case.blob[groups.owner == 1], minlength=3).tolist()

    assert kept(1 / 3) == [0, 100, 0]
    assert kept(1) == [0, 0, 0]


def test_a_daughter_unbound_from_its_mother_moves_up():
    case = Case(
        blob(3000, 3),
        blob(500, 1, (40, 0, 0)),
        blob(50, 0.3, (50, 0, 0), (0, 14, 0)),
        blob(51, 0.3, (30, 0, 0), (0, 6, 0)),
    )
    groups = case.given([-1, 0, 1, 1])
    nesting.raise_unbound_daughters(case.batch, groups, groups.subhalos())
    assert groups.parent.tolist() == [-1, 0, 0, 1]


def test_nesting_needs_both_containment_and_binding():
    inside, fast, far = (
        blob(50, 0.3, (46, 0, 0)),
        blob(51, 0.3, (34, 0, 0), (0, 30, 0)),
        blob(52, 0.3, (40, 40, 0)),
    )
    case = Case(blob(3000, 3), blob(500, 1, (40, 0, 0)), inside, fast, far)
    groups = case.given([-1, 0, 0, 0, 0])
    nesting.nest_subhalos(case.batch, groups)
    assert groups.parent.tolist() == [-1, 0, 1, 0, 0]


@needs("recapture", admit)
def test_recapture_gathers_a_shattered_subhalo():
    case = Case(
        blob(30_000, 25),
        blob(1000, 1, (200, 0, 0)),
        blob(8000, 7, (200, 0, 0), heat=1.3),
        velocity_seeds=False,
    )
    groups = case.after("unbinding")
    assert case.group_of(groups, 2, 0.9) == case.group_of(groups, 1)


@needs_source("velocity_seeds")
def test_velocity_seeds_find_a_subhalo_without_a_peak():
    case = Case(blob(4000, 1.0, heat=2), blob(120, 0.12, (1.0, 0, 0), (0, 45, 0)))
    groups = case.after("unbinding")
    assert groups.parent[case.group_of(groups, 1)] == case.group_of(groups, 0)


@pytest.mark.parametrize("size", [0, 0.002])
def test_a_crowd_within_a_softening_is_searched_a_few_times_and_still_shows_its_seed(size):
    crowd = np.random.default_rng(0).normal(0, [[[size]], [[100]]], (2, 30_000, 3))
    case = Case(crowd, blob(120, 0.03, (0.6, 0, 0), (0, 300, 0)))
    assert len(patches(case.batch)) <= 12  # of 128
    assert (case.blob[find_seeds(case.batch).rows] == 1).all(axis=1).any()


@needs("dissolve_intruded")
def test_a_clump_that_only_heavy_particles_bind_is_no_subhalo():
    light, heavy = blob(100, 0.7, (40, 0, 0), heat=3.5), blob(10, 0.4, (40, 0, 0))
    case = Case(*HOST, light, blob(101, 0.7, (-40, 0, 0)), heavy, blob(3, 0.4, (-40, 0, 0)))
    case.weigh(case.blob > 3, 40)
    groups = case.after("unbinding")
    assert case.group_of(groups, 2, 1) == groups.parent[case.group_of(groups, 3)]


@needs("hyper_structures")
def test_a_bound_pair_of_daughters_becomes_a_hyper_structure():
    pair = blob(300, 0.5, (60, 0, 0), (0, 5, 0)), blob(200, 0.5, (60, 0, 10), (0, 1, 0))
    case = Case(*HOST, *pair, blob(201, 0.5, (60, 0, -12), (0, -13, 0)), preset="paper")
    groups = case.after("hyper_structures")
    first, second, passing = (case.group_of(groups, k) for k in (2, 3, 4))
    assert groups.parent[second] == first
    assert groups.parent[passing] == groups.hosts()[0]


def test_a_hyper_structure_recaptures_only_what_is_bound_to_it():
    slow, fast = (blob(n, 0.2, (60, 0, 5), (0, speed, 0)) for n, speed in ((8, 0), (9, 40)))
    case = Case(blob(3000, 3), blob(300, 0.5, (60, 0, 0)), blob(200, 0.5, (60, 0, 10)), slow, fast)
    groups = case.given([-1, 0, 0])
    groups.owner[case.blob > 2] = 0
    hyper_structures.hyper_structures(case.batch, groups)
    assert (case.group_of(groups, 3, 1), case.group_of(groups, 4, 1)) == (1, 0)


@needs("family_unbinding")
def test_what_is_unbound_from_the_family_leaves_it():
    case = Case(*HOST, blob(200, 0.7, (30, 0, 0), (0, 90, 0)), blob(9, 10, velocity=(0, 0, 90)))
    groups = case.after("family_unbinding")
    assert case.group_of(groups, 3, 1) == -1
    assert sorted([case.group_of(groups, 1), case.group_of(groups, 2)]) == groups.hosts().tolist()


@needs_source("freed_clumps")
def test_a_halo_that_is_freed_whole_becomes_a_host():
    case = Case(blob(3000, 1), blob(300, 0.8, (0.5, 0, 0), (0, 150, 0)), preset="paper")
    assert len(case.after("hyper_structures")) == 1
    groups = case.after("virial_cut")
    assert (
        sorted([case.group_of(groups, 0), case.group_of(groups, 1, 0.95)])
        == groups.hosts().tolist()
    )


def test_a_daughter_at_rest_on_the_centre_of_mass_is_bound():
    case = Case(
        blob(3000, 5, (-20, 0, 0)), blob(2500, 5), blob(2999, 5, (20, 0, 0)), preset="paper"
    )
    groups, mother = case.given([-1, 0, 0]), np.zeros(2, int)
    assert is_bound(case.batch, groups, groups.members(), np.array([1, 2]), mother).all()


@needs("virial_cut")
def test_the_virial_cut_frees_far_particles_and_makes_companions():
    inner, outer = blob(200, 0.7, (25, 0, 0)), blob(201, 0.7, (0, 70, 0))
    case = Case(*HOST, inner, outer, blob(9, 3, (0, 0, -70)), density=0.025)
    groups = case.after("virial_cut")
    host, daughter, companion = (case.group_of(groups, k) for k in (1, 2, 3))
    assert groups.parent[[daughter, companion]].tolist() == [host, -1]
    assert groups.cut_from[companion] == host
    assert case.group_of(groups, 4, 1) == -1
    held = np.isin(groups.owner, [host, daughter]).sum()
    assert groups.cut_radius[host] == pytest.approx(
        np.cbrt(held / (4 / 3 * np.pi * 0.025)), rel=0.01
    )


def test_families_join_by_peak_then_by_overlap_and_across_faces():
    box = np.array(
        [
            [0, 0, 0, 10, 10, 10],
            [9, 0, 0, 15, 6, 6],
            [8, 1, 1, 9.5, 2, 2],
            [14, 5, 5, 17, 8, 8],
            [97, 0, 0, 101, 1, 1],
            [50, 50, 50, 51, 51, 51.0],
        ]
    )
    peak, rank, period = 0.5 * (box[:, :3] + box[:, 3:]), np.arange(6), np.full(3, 100.0)
    pairs = boxes.overlaps(box, 0 * rank, rank, period, Team())
    mother = boxes.choose_mothers(box, peak, rank, pairs, period)
    assert mother.tolist() == [-1, 0, 0, 1, 0, -1]

    tree, order = build(
        np.array([[16, 1, 9], [98, 9, 9], [50.5, 50.5, 50.5], [30, 30, 30.0]]), None, Team()
    )
    particles = SimpleNamespace(pos=tree.pos, mass=np.ones(4), role=np.zeros(4, np.uint8))
    snapshot = SimpleNamespace(
        particles=particles,
        box=Box(np.zeros(3), period, period),
        parameters=Parameters(),
        scales=SimpleNamespace(virial_density=0),
    )
    groups = FirstPass(np.full(4, -1, np.int32), np.empty(0, np.int64), rank, box)
    found = find_families(snapshot, tree, groups, World(), Team())
    assert np.append(found.names, -1)[found.label[np.argsort(order)] // 2].tolist() == [0, 0, 1, -1]


def test_a_density_peak_is_found_off_centre_and_across_a_face():
    pos = np.concatenate([blob(900, 5, (8, 50, 50))[0], blob(60, 0.2, (99, 50, 50))[0]]) % 100
    _, peak = density_peaks(pos, np.ones(960), np.full(960, 7), np.full(3, 100.0), 16, Team())
    assert np.linalg.norm(peak[0] - [99, 50, 50]) < 0.4
