"""The paper's finer rules. Each test also shows that it fails when its rule is broken."""

import dataclasses

import numpy as np
import pytest
import yt
from blobs import Case, blob, fails_with, needs
from support import G, column

from yt_boundhalo.method.bind import admit, hyper_structures, nesting, velocity_cuts
from yt_boundhalo.method.propose import denmax
from yt_boundhalo.method.state.groups import Groups
from yt_boundhalo.pipeline import families
from yt_boundhalo.snapshot import resolve

MOTHER = blob(3000, 3, (-500, 0, 0))


def directions(count):
    vectors = np.random.default_rng(count).normal(size=(count // 2, 3))
    vectors /= np.linalg.norm(vectors, axis=1)[:, None]
    return np.concatenate([vectors, -vectors])


def arrays(pos, mass, size, **more):
    fields = {"particle_position": (pos, "kpc"), "particle_velocity": (0 * pos, "km/s")}
    fields["particle_mass"] = (np.full(len(pos), mass), "Msun")
    ds = yt.load_particles(fields, "kpc", [[-size, size]] * 3, periodicity=(False,) * 3)
    return ds.run_halo_finder("boundhalo", preset="paper", **more)


@fails_with(velocity_cuts, "_Rule", lambda rule: lambda a, b, *rest: rule(a, 1e30, *rest))
def test_the_second_velocity_cut_takes_what_the_first_leaves():
    body, edge = (blob(2000, 3)[0], 100 * directions(2000)), 15 * directions(6)
    slow, fast = (edge, 100 * 5**0.5 * directions(6)), (1.1 * edge, 100 * 7**0.5 * directions(6))
    case = Case(MOTHER, body, slow, fast, preset="paper")
    groups = case.given([-1, 0])
    groups.owner[case.blob > 1] = 1
    velocity_cuts.velocity_cuts(case.batch, groups)
    assert [case.group_of(groups, k, 1) for k in (1, 2, 3)] == [1, 1, 0]


def with_rounds(count):
    def change(stage):
        def run(batch, groups):
            fewer = dataclasses.replace(batch.parameters, hyper_rounds=count)
            stage(dataclasses.replace(batch, parameters=fewer), groups)

        return run

    return change


def three_rounds_join_a_chain():
    """Each newcomer is bound only to all those before it together."""
    pair = blob(300, 0.5, (0, 0, 2), heat=0), blob(200, 0.5, (0, 0, -3), heat=0)
    third, fourth = (
        blob(250, 0.5, (30, 0, 0), (0, 6.6, 0), 0),
        blob(60, 0.5, (-80, 0, 0), (0, 4.5, 0), 0),
    )
    case = Case(MOTHER, *pair, third, fourth, preset="paper")
    groups = case.given([-1, 0, 0, 0, 0])
    hyper_structures.hyper_structures(case.batch, groups)
    assert groups.parent.tolist() == [-1, 0, 1, 1, 1]


test_one_round_is_too_few = fails_with(hyper_structures, "hyper_structures", with_rounds(1))(
    three_rounds_join_a_chain
)
test_two_rounds_are_too_few = fails_with(hyper_structures, "hyper_structures", with_rounds(2))(
    three_rounds_join_a_chain
)


@fails_with(
    hyper_structures,
    "strongest",
    lambda find: lambda tree, mass, _, *rest: find(tree, mass, 1, *rest),
)
def test_a_partner_is_the_sister_with_the_strongest_tide():
    near = blob(100, 0.5, (0, 0, 0), (0, 30, 0)), blob(50, 0.5, (5, 0, 0), (0, 30, 0))
    case = Case(MOTHER, blob(2000, 1, (0, 0, 30)), *near, preset="paper")
    groups = case.given([-1, 0, 0, 0])
    hyper_structures.hyper_structures(case.batch, groups)
    assert groups.parent.tolist() == [-1, 0, 0, 2]


def wire_box(left, right):
    """Three edges from one corner, which span a box and leave it empty."""
    step = np.arange(0, 1, 0.002)[:, None]
    return np.concatenate([[left, 0, 0] + step * side for side in np.diag([right - left, 10, 10])])


@fails_with(
    families, "density_peaks", lambda find: lambda *args: (np.empty(0, int), np.empty((0, 3)))
)
def test_a_group_joins_the_family_that_holds_its_peak_not_its_middle():
    tail = np.arange(8, 30, 0.1)[:, None] * [1, 0, 0] + [0, 5, 5]
    small = np.concatenate([blob(80, 0.03, (8, 5, 5))[0], tail])
    pos = np.concatenate([wire_box(0, 10), wire_box(12, 40), wire_box(12, 40)[:100] + 0.01, small])
    found = arrays(pos, 1e8, 100, linking_length="0.3 kpc", softening="0.01 kpc").families()
    assert found["particle_number"].tolist() == [1600, 1500 + len(small)]


@fails_with(denmax, "densities", lambda find: lambda tree, mass, rows, *rest: (0.0 * rows, None))
def test_a_groups_peak_is_its_densest_particle_not_its_most_central():
    shell, knot = 0.6 * directions(300), blob(20, 0.002, (0.15, 0, 0))[0]
    case = Case(*((pos, 0 * pos) for pos in (shell, np.zeros((1, 3)), knot)), preset="paper")
    (peak,) = denmax.denmax(case.batch).centre
    assert np.linalg.norm(case.batch.pos[case.blob == 2] - peak, axis=1).min() == 0


def with_a_passing_daughter():
    passing, staying = blob(50, 0.3, (50, 0, 0), (0, 14, 0)), blob(51, 0.3, (30, 0, 0), (0, 6, 0))
    return Case(blob(3000, 3), blob(500, 1, (40, 0, 0)), passing, staying, preset="paper")


@needs("raise_unbound_daughters", admit)
def test_an_unbound_daughter_moves_up_as_it_is_admitted():
    case = with_a_passing_daughter()
    groups = Groups.none(case.batch)
    admit.admit(case.batch, groups, case.proposed([-1, 0, 1, 1]))
    assert groups.parent.tolist() == [-1, 0, 0, 1]


@needs("raise_unbound_daughters", nesting)
def test_an_unbound_daughter_moves_up_once_the_tree_is_settled():
    case = with_a_passing_daughter()
    groups = case.given([-1, 0, 1, 1])
    nesting.nest_subhalos(case.batch, groups)
    assert groups.parent.tolist() == [-1, 0, 0, 1]


@fails_with(
    resolve, "_scales", lambda make: lambda *args: dataclasses.replace(make(*args), hubble=0.0)
)
def test_the_hubble_flow_unbinds_a_thin_ball_and_is_the_motion_of_a_dense_one():
    pos = np.random.default_rng(0).uniform(-1000, 1000, (4000, 3))
    pos, hubble = pos[np.linalg.norm(pos, axis=1) < 1000], 0.07
    cosmology = {"omega_matter": 0.3, "omega_lambda": 0.7, "hubble_constant": 0.7, "redshift": 0}

    def ball(overdensity):
        mass = overdensity * hubble**2 * 1000**3 / (2 * G) / len(pos)
        lengths = {"linking_length": "300 kpc", "smoothing_length": "600 kpc"}
        return mass, arrays(pos, mass, 5000, cosmology=cosmology, overdensity=None, **lengths)

    assert ball(0.2)[1].parameters["num_halos"] == 0
    mass, cat = ball(4)
    kinetic = 0.5 * mass * hubble**2 * ((pos - pos.mean(axis=0)) ** 2).sum()
    assert column(cat, "kinetic_energy") == pytest.approx([kinetic], rel=1e-3)
