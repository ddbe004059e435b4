"""The tools of the stages, each against an analytic answer or brute force. G is 1."""

import dataclasses

import numba
import numpy as np
import pytest
from blobs import Case, blob

from yt_boundhalo.kernels.table import HEAT
from yt_boundhalo.method.bind import accretion
from yt_boundhalo.method.bind.gathering import gather
from yt_boundhalo.method.bind.removal import Rule, unbind
from yt_boundhalo.method.bind.virial_cut import _cut_hosts
from yt_boundhalo.method.measure import structure
from yt_boundhalo.method.phase_space import contrast, twins
from yt_boundhalo.method.phase_space.cores import Cores
from yt_boundhalo.method.propose import noise
from yt_boundhalo.method.propose.earlier_members import earlier_members
from yt_boundhalo.method.propose.seeds import WINDOW, _count_company
from yt_boundhalo.method.spherical.profiles import Profiles
from yt_boundhalo.method.spherical.tides import withstands
from yt_boundhalo.method.state.bodies import kinetic_energies, velocities
from yt_boundhalo.method.state.past import Memory, Past


def sphere(radii, velocity=(0, 0, 0)):
    """Particles at some distances from the origin, in opposite pairs, that all move alike."""
    direction = np.random.default_rng(len(radii)).normal(size=(len(radii), 3))
    pos = direction * (radii / np.linalg.norm(direction, axis=1))[:, None]
    return np.vstack([pos, -pos]), np.tile(np.array(velocity, float), (2 * len(radii), 1))


def core_at(centre, velocity=(0, 0, 0)):
    return Cores.at(np.array([centre], float), np.array([velocity], float), np.zeros(1, np.int64))


@pytest.mark.parametrize("slope", [0.5, 1.0])
def test_the_tide_of_a_power_law(slope):
    """The mass within r is 1000 (r / 100)^slope."""
    batch = Case(sphere(100 * np.linspace(0.001, 1, 500) ** (1 / slope))).batch
    rows, span = np.arange(1000, dtype=np.int32), np.array([[0], [1000]])
    profile = Profiles.of(batch, rows, *span, np.zeros((1, 3)))
    expected = (2 - slope) * 1000 * 0.5**slope / 50**3
    assert profile.tidal_factor(np.zeros(1, int), np.array([50.0])) == pytest.approx(expected, 0.03)


@pytest.mark.parametrize("radius", [3.0, 300.0])
def test_a_cold_shell_withstands_a_tide_until_its_tidal_radius_is_its_own(radius):
    case = Case(sphere(np.full(100, radius)))
    groups, which = case.given([-1]), np.zeros(2, np.int64)
    tides = 200 / (radius * np.array([1.3, 0.8])) ** 3
    assert withstands(case.batch, groups, which, tides).tolist() == [True, False]


def test_a_host_gathers_out_to_the_edge_that_its_new_mass_gives():
    """It doubles its mass, so its edge moves from 10 to 12.6. All moves at a high speed."""
    speed = (40, -40, 40)
    parts = [sphere(np.full(n, r), speed) for n, r in ((200, 3), (200, 8), (5, 12), (5, 13.5))]
    case = Case(*parts, density=400 / (4 / 3 * np.pi * 10**3))
    groups = case.given([-1] * 4)
    groups.dissolve(np.arange(4) > 0)
    gather(case.batch, groups, groups.hosts())
    np.testing.assert_array_equal(groups.owner, np.where(case.blob < 3, 0, -1))


def test_only_a_stunted_daughter_of_a_host_takes_newcomers(monkeypatch):
    case, asked = Case(*(blob(50 + k, 1) for k in range(4))), []
    groups = case.given([-1, 0, 0, 1])
    groups.is_stunted[[1, 3]] = True
    monkeypatch.setattr(accretion, "recapture", lambda *args: asked.append(args[2].tolist()))
    accretion.accrete(case.batch, groups)
    assert asked == [[1], []]


def test_heat_adds_to_the_kinetic_energy():
    cold = Case(blob(30, 1)).batch.bodies
    bodies, rows = np.vstack([cold[:HEAT], np.full_like(cold[0], 7)]), np.arange(30)
    expected = 0.5 * ((velocities(bodies, rows) - [1, 2, 3]) ** 2).sum(axis=1) + 7
    assert kinetic_energies(bodies, rows, np.array([1, 2, 3])) == pytest.approx(expected)


def test_gas_is_unbound_once_its_heat_exceeds_the_well():
    """A few particles lie 20 from a compact mass of 1,000, so their well is 50 deep."""
    case = Case(blob(1000, 0.5), sphere(np.full(3, 20.0)), sphere(np.full(4, 20.0)))
    bodies = np.vstack([case.batch.bodies, np.zeros_like(case.batch.bodies[:1])])
    bodies[HEAT, : len(case.blob)] = np.array([0, 45, 55])[case.blob]
    case.batch = dataclasses.replace(case.batch, bodies=bodies)
    groups = case.given([-1])
    groups.owner[:] = 0
    unbind(case.batch, groups, groups.hosts(), Rule.of(case.batch, 30))
    np.testing.assert_array_equal(groups.owner, np.where(case.blob < 2, 0, -1))


@pytest.mark.parametrize("is_tracked", [False, True])
def test_the_virial_cut_leaves_a_small_tracked_halo_its_least_number(is_tracked):
    """The density of the cut is reached at 10 particles, and a halo needs 20."""
    radii = np.r_[np.linspace(0.5, 1, 5), np.linspace(3, 6, 15)]
    case = Case(sphere(radii), density=10 / (4 / 3 * np.pi * 2**3), min_particles=20)
    groups = case.given([-1])
    groups.forebear[0] = 0 if is_tracked else -1
    _cut_hosts(case.batch, groups, groups.hosts())
    assert groups.cut_radius[0] == pytest.approx(radii[9] if is_tracked else 2)
    assert (groups.owner == 0).sum() == (20 if is_tracked else 10)


@pytest.mark.parametrize("count", [7, 64, 101])
def test_company_is_the_number_of_bodies_at_a_like_velocity(count):
    bodies = Case(blob(count, 1, velocity=(30, -20, 10))).batch.bodies
    window2, company = np.zeros((2, count + 16), np.float32)
    numba.njit(lambda *args: _count_company(*args))(
        bodies, count, 30.0**2, window2, company, np.empty(count, np.int32)
    )
    assert window2[:count] == pytest.approx(WINDOW / 30, rel=1e-3)
    vel = velocities(bodies, np.arange(count))
    apart2 = ((vel[:, None] - vel) ** 2).sum(axis=2)
    assert company[:count].tolist() == (apart2 < window2[0]).sum(axis=1).tolist()


def test_twins_lie_on_the_cores_orbit_in_its_mothers_frame():
    drift = np.array([50, 0, 20])
    case = Case(sphere(np.linspace(1, 20, 100), drift))
    core = core_at((10, 0, 0), drift + np.array([0, 3, 0]))
    found = twins._twins_of(case.batch, case.given([-1]), np.zeros(1, int), core)
    cos, sin = np.cos(twins.ANGLES), np.sin(twins.ANGLES)
    assert found.centre[0] == pytest.approx(10 * np.column_stack([cos, sin, 0 * cos]), abs=1e-4)
    motion = 3 * np.column_stack([-sin, cos, 0 * cos])
    assert found.velocity[0] == pytest.approx(drift + motion, abs=1e-4)


def test_a_lone_cores_surroundings_fill_the_largest_ball():
    case = Case(sphere(3.5 * np.linspace(0.001, 1, 300) ** (1 / 3)))
    rows, _ = contrast.surroundings(case.batch, core_at((0, 0, 0)), core_at((100, 0, 0)))
    inside = np.linalg.norm(case.batch.pos, axis=1) < contrast.BALLS[-1]
    assert rows.tolist() == np.flatnonzero(inside).tolist()


def test_surroundings_stop_short_of_a_near_rival():
    """The second ball, of radius 1.5, would reach over 0.6 of the way to the rival."""
    case = Case(sphere(1.45 * np.linspace(0.001, 1, 300) ** (1 / 3)))
    rows, _ = contrast.surroundings(case.batch, core_at((0, 0, 0)), core_at((2.2, 0, 0)))
    inside = np.linalg.norm(case.batch.pos, axis=1) < contrast.BALLS[0]
    assert rows.tolist() == np.flatnonzero(inside).tolist()


@pytest.mark.parametrize("count", [9, 10])
def test_a_shape_needs_ten_particles(count):
    bodies = Case(blob(count, 1)).batch.bodies
    found = structure.Shapes(np.full(1, np.nan), np.full(1, np.nan), np.empty((1, 3, 3)))
    structure.shape(bodies, np.arange(count, dtype=np.int32), 0, 100.0, found, 0)
    sizes = np.linalg.svd(bodies[:3, :count].T - bodies[:3, 0], compute_uv=False)
    expected = sizes[1:] / sizes[0] if count == 10 else [np.nan] * 2
    assert [*found.b_to_a, *found.c_to_a] == pytest.approx(expected, rel=1e-3, nan_ok=True)


def test_a_subhalos_newcomers_go_to_the_heaviest_earlier_halo_in_it():
    """The subhalo holds the earlier halos 1 and 2, and the last blob was in no halo."""
    case = Case(blob(300, 5), *(blob(n, 1, (20, 0, 0)) for n in (40, 60, 30)))
    groups = case.given([-1, 0, 1, 1])
    groups.dissolve(np.arange(4) > 1)
    earlier = np.where(case.blob < 3, case.blob, -1)
    number = np.array([300, 40, 60])
    memory = Memory(earlier, np.zeros_like(earlier), 1.0 * number, number)
    past = Past.of(memory, case.batch.role, case.batch.offsets)
    found, _ = earlier_members(case.batch, groups, past)
    claimant = past.halo[found.forebear[found.label]]
    assert claimant.tolist() == np.minimum(case.blob[found.rows], 2).tolist()
    assert len(found.rows) == 130


def test_a_crowd_does_not_reach_across_two_families():
    """The first family ends in three close particles, and the second starts with three more."""
    batch = Case(blob(60, 1)).batch
    batch.bodies[:3] = 0
    batch.bodies[0, :60] = 100 * np.r_[np.zeros(6), 1:22, np.full(6, 22), 23:50]
    marked = noise.in_crowds(dataclasses.replace(batch, offsets=np.array([0, 30, 60])))
    assert marked[:6].all()
    assert not marked[20:30].any()
    assert marked[30:].all()  # as in any family without a crowd
