import signal

import numba
import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st

from yt_boundhalo.base.periodic import periodic_shifts, wrap
from yt_boundhalo.kernels import (
    buckets,
    density_grid,
    gravity,
    hilbert,
    linking,
    neighbours,
    pairs,
    sorting,
    sources,
    table,
    tree,
)
from yt_boundhalo.kernels.team import Team, cut_by_cost
from yt_boundhalo.method.propose.denmax import basins
from yt_boundhalo.method.spherical.overdense import overdense_masses

ONE = Team()


@st.composite
def clouds(draw, most=500):
    """Points in the unit box: even, clumped, on a lattice, on a line, or with many coincident."""
    random, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(1, most))
    even = random.random((n, 3))
    return {
        "even": even,
        "clumped": (
            random.random((4, 3))[random.integers(4, size=n)] + 0.03 * random.normal(size=(n, 3))
        )
        % 1,
        "lattice": np.floor(even * 8) / 8,
        "line": even * [1, 0, 0],
        "coincident": even[random.integers(min(n, 5), size=n)],
    }[draw(st.sampled_from(["even", "clumped", "lattice", "line", "coincident"]))]


@given(st.lists(st.floats(width=32, allow_nan=False) | st.sampled_from([-0.0, 1.0]), max_size=300))
def test_argsort_is_the_stable_order(values):
    values = np.array(values, np.float32)
    assert (sorting.argsort(values) == np.argsort(values, kind="stable")).all()


def test_the_hilbert_curve_visits_each_cell_once_and_never_jumps():
    for corner, step in ((0, 64), (512, 1)):  # the coarsest levels, and the finest
        cells = corner + step * np.indices((16, 16, 16)).reshape(3, -1).T.astype(float, order="C")
        keys = np.empty(len(cells), np.int64)
        hilbert.fill_hilbert_keys(cells + 0.25, np.repeat([0, 1023.5], 3), 0, keys)
        assert len(set(keys >> 32)) == len(cells)
        assert (np.abs(np.diff(cells[np.argsort(keys)], axis=0)).sum(axis=1) == step).all()


@given(clouds())
def test_a_tree_does_not_depend_on_the_order_of_its_points(pos):
    built, order = tree.build(pos.copy(), None, ONE)
    assert (built.pos == pos[order]).all()
    for (first, stop, _), box in zip(built.node, built.box):
        assert (
            box == [*built.pos[first:stop].min(axis=0), *built.pos[first:stop].max(axis=0)]
        ).all()
    assert (tree.build(pos[::-1].copy(), None, ONE)[0].pos == built.pos).all()


@given(clouds(), st.floats(0, 1))
def test_the_boxes_of_a_tree_with_segments_fit_their_points(pos, share):
    built, _ = tree.build(pos, np.array([0, share * len(pos), len(pos)], int), ONE)
    for (first, stop, _), box in zip(built.node, built.box):
        if stop > first:
            held = built.pos[first:stop]
            assert box.tolist() == [*held.min(axis=0), *held.max(axis=0)]


@given(
    clouds(),
    st.sampled_from([0.01, 0.05, 0.125, 0.2, 0.45]),
    st.tuples(*[st.sampled_from([0.0, 1.0])] * 3),
)
def test_friends_of_friends_equals_brute_force(pos, length, period):
    built, _ = tree.build(pos, None, ONE)
    label, count = linking.friends_of_friends(built, length, periodic_shifts(np.array(period)), ONE)
    assert count == label.max() + 1
    assert oracles.same_partition(label, oracles.friends(built.pos, length, np.array(period)))


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize(("excess", "groups"), [(-1e-12, 1), (1e-12, 2)])
def test_a_link_across_a_face_is_decided_in_full_precision(axis, excess, groups):
    pos = np.full((2, 3), 0.5)
    pos[:, axis] = 0.04 + excess, 0.94
    built, _ = tree.build(pos, None, ONE)
    assert linking.friends_of_friends(built, 0.1, periodic_shifts(np.ones(3)), ONE)[1] == groups


def test_friends_of_friends_joins_the_work_of_threads():
    from scipy.sparse import coo_matrix
    from scipy.spatial import cKDTree

    with Team(2) as team:
        built, _ = tree.build(np.random.default_rng(0).random((150_000, 3)), None, team)
        label, _ = linking.friends_of_friends(built, 0.016, periodic_shifts(np.ones(3)), team)
    pairs = cKDTree(built.pos, boxsize=1).query_pairs(0.016, output_type="ndarray")
    graph = coo_matrix((np.ones(len(pairs)), pairs.T), (150_000, 150_000))
    assert oracles.same_partition(label, oracles.connected_components(graph)[1])


def test_segments_are_never_linked():
    built, _ = tree.build(np.zeros((60, 3)), np.array([0, 20, 20, 60]), ONE)
    assert (
        linking.friends_of_friends(built, 1.0, tree.NO_SHIFT, ONE)[0].tolist()
        == [0] * 20 + [1] * 40
    )


def test_densities_equal_brute_force():
    random = np.random.default_rng(1)
    built, _ = tree.build(random.normal(size=(3000, 3)), None, ONE)
    mass = random.uniform(1, 2, 3000)
    density, _ = neighbours.densities(built, mass, np.arange(3000), 16, ONE)
    np.testing.assert_allclose(density, oracles.spline_density(built.pos, mass, 16), rtol=1e-10)


def test_the_grids_mean_shift_is_that_of_exact_gaussians():
    """To a twentieth of sigma: a gradient is less exact than the density itself."""

    @numba.njit
    def shifts(grid, pos, mass):
        for row in range(len(pos)):
            density_grid.add_cloud(grid, pos[row, 0], pos[row, 1], pos[row, 2], mass[row])
        density_grid.smooth(grid)
        return [density_grid.mean_shift(grid, p[0], p[1], p[2]) for p in pos]

    random = np.random.default_rng(3)
    pos, mass = np.float32(random.uniform(5, 11, (60, 3))), np.float32(random.uniform(1, 2, 60))
    grid = density_grid.Grid(density_grid.empty_cells(24), (24, 24, 24), (0.0, 0.0, 0.0), 1.0)
    weight = mass * np.exp(-0.5 * (oracles.cdist(pos, pos) * density_grid.SPACING) ** 2)
    exact = weight @ pos / weight.sum(axis=1, keepdims=True) - pos
    np.testing.assert_allclose(shifts(grid, pos, mass), exact, atol=0.05 / density_grid.SPACING)


def test_a_buckets_box_fits_its_own_bodies_and_no_others():
    fill = numba.njit(lambda *args: buckets.fill_bucket(*args))
    bodies = np.random.default_rng(4).random((table.GRAVITATING, 40), np.float32)
    for count in (1, 5, 8, 11, 16):
        bucket = fill(bodies, 3, count, np.empty((pairs.TARGET_COLUMNS, 16), np.float32))
        low, high = (end(bodies[:, 3 : 3 + count], axis=1) for end in (np.min, np.max))
        assert np.subtract(bucket.centre, bucket.half) == pytest.approx(low[:3], abs=1e-6)
        assert np.add(bucket.centre, bucket.half) == pytest.approx(high[:3], abs=1e-6)
        softenings = bucket.least_soft, bucket.most_soft
        assert softenings == pytest.approx((low[table.SOFT], high[table.SOFT]), abs=1e-6)


@pytest.mark.parametrize("power", [2, 3])
def test_strongest_equals_brute_force(power):
    random = np.random.default_rng(2)
    built, _ = tree.build(random.random((400, 3)), None, ONE)
    mass, points, zeros = random.lognormal(0, 3, 400), random.random((900, 3)), np.zeros(900, int)
    found = neighbours.strongest(built, mass, power, zeros, points, ONE)
    assert (found == (mass / oracles.cdist(points, built.pos) ** power).argmax(axis=1)).all()


def test_a_shared_sort_is_the_stable_order_too():
    values = np.random.default_rng(0).normal(size=200_000).round(2).astype(np.float32)
    assert (sorting.shared_argsort(values, ONE) == np.argsort(values, kind="stable")).all()


def cusp(random, n):
    direction = random.normal(size=(n, 3))
    root = np.sqrt(random.uniform(0, 0.95, n))
    return direction * (root / (1 - root) / np.linalg.norm(direction, axis=1))[:, None]


def table_of(pos, mass, soft):
    """The table of some bodies, and the body at each of its places."""
    built, order = tree.build(np.array(pos, float), None, ONE)
    more = [np.broadcast_to(column, len(pos))[order] for column in (mass, soft)]
    bodies = np.pad(np.vstack([built.pos.T, *more]), ((0, 0), (0, 16)), constant_values=1)
    return np.ascontiguousarray(bodies, np.float32), order


def copy_of(bodies, rows):
    return table.copy_of(bodies, np.asarray(rows, np.int32), table.GRAVITATING, ONE)


def potentials(pos, mass, soft):
    bodies, order = table_of(pos, mass, soft)
    found = gravity.self_potential(copy_of(bodies, range(len(pos))), gravity.EXACT, ONE)
    return order, found[: len(pos)]


def potential_error(pos, mass, soft, every=1):
    rows, found = potentials(pos, mass, soft)
    return np.abs(found[::every] / oracles.potential(pos, mass, soft, rows[::every]) - 1)


@pytest.mark.parametrize(
    "case", ["cusp", "merger", "filament", "mixed", "soft", "galaxy", "decades"]
)
def test_tree_potentials_are_within_two_parts_in_a_thousand(case):
    random = np.random.default_rng(3)
    pos, mass, soft = cusp(random, 20_000), 1.0, 0.02
    if case == "merger":
        pos[::3] = 0.3 * pos[::3] + [6, 2, 0]
    elif case == "filament":
        pos *= [8, 1, 1]
    elif case == "mixed":
        mass, soft = random.choice([0.1, 1.0, 8.0], len(pos)), random.choice([0.01, 0.05], len(pos))
    elif case == "soft":
        soft = 1.0
    elif case == "decades":  # neighbours are unlike, and the largest softenings span the core
        soft = 10 ** random.uniform(-1.7, 0.3, len(pos))
    elif case == "galaxy":  # sharp stars, well inside the dark matter's softening
        pos[::2] *= 0.05
        mass, soft = np.tile([0.2, 1.0], 10_000), np.tile([0.05, 0.5], 10_000)
    error = potential_error(pos, mass, soft, every=20)
    assert np.sqrt(np.mean(error**2)) < 0.002
    assert error.max() < 0.015


@given(clouds(most=gravity.DIRECT).filter(lambda pos: len(pos) > 1))
def test_small_groups_are_summed_directly(pos):
    assert potential_error(pos, 1.0, 0.05).max() < 1e-5


def test_coincident_bodies_are_one_source():
    pos = np.tile([0.1, 0.7, 1 / 3], (5000, 1))
    assert (
        not sources.sources_of(table_of(pos, 1.0, 0.2)[0], 0, 5000, ONE).nodes[sources.RADIUS].any()
    )
    np.testing.assert_allclose(potentials(pos, 1.0, 0.2)[1], -4999 / 0.2, rtol=1e-5)


@pytest.mark.parametrize("count", [300, 2000, 15_000])
def test_the_potential_of_a_few_bodies_among_many(count):
    random = np.random.default_rng(count)
    bodies, _ = table_of(cusp(random, 20_000), 1.0, 0.02)
    rows = np.sort(random.permutation(20_000)[:count])
    found = gravity.self_potential(copy_of(bodies, rows), gravity.EXACT, ONE)
    exact = oracles.potential(bodies[:3, rows].T, 1.0, 0.02, np.arange(0, count, 10))
    assert np.abs(found[:count:10] / exact - 1).max() < 0.015


@pytest.mark.parametrize("count", [300, 20_000])
@pytest.mark.parametrize("share", [0.003, 0.3])
def test_taking_bodies_off_a_potential_leaves_that_of_the_rest(count, share):
    random = np.random.default_rng(count)
    bodies, _ = table_of(cusp(random, count), 1.0, 0.02)
    copy, order = copy_of(bodies, range(count)), random.permutation(count).astype(np.int32)
    leaving, staying = map(np.sort, np.split(order, [int(share * count) + 1]))
    found = gravity.self_potential(copy, gravity.EXACT, ONE)
    gravity.subtract_potential(bodies, leaving, copy, found, gravity.EXACT, ONE)
    exact = oracles.potential(bodies[:3, staying].T, 1.0, 0.02, np.arange(0, len(staying), 20))
    assert np.sqrt(np.mean((found[staying[::20]] / exact - 1) ** 2)) < 0.002


def test_no_potential_keeps_its_self_term():
    """Dense clumps and a tiny softening: a body's pull on itself would dwarf the true potential."""
    random = np.random.default_rng(0)

    def hernquist(n):
        direction, root = random.normal(size=(n, 3)), np.sqrt(random.uniform(0, 0.95, n))
        return direction * (root / (1 - root) / np.linalg.norm(direction, axis=1))[:, None]

    clumps = [0.005 * hernquist(100) + centre for centre in 3 * hernquist(30)]
    assert potential_error(np.concatenate([hernquist(9000), *clumps]), 1.0, 1e-5).max() < 0.05


def test_potential_matches_the_published_direct_sum(data):
    rows = np.fromfile(data("public/lambs-30k/lambs.00200_subsamp_30K"), ">f4", offset=32).reshape(
        -1, 9
    )
    exact = np.loadtxt(data("public/lambs-30k/direct.pot"))[1:]
    order, found = potentials(rows[:, 1:4], rows[:, 0], 1e-6)
    error = np.abs(found / exact[order] - 1)
    print(f"rms error {np.sqrt(np.mean(error**2)):.5f}, worst {error.max():.5f}")
    assert np.sqrt(np.mean(error**2)) < 0.002
    assert error.max() < 0.015


def test_denmax_follows_the_exact_gradient():
    random = np.random.default_rng(4)
    pos = np.concatenate(
        [random.normal(c, s, (n, 3)) for c, s, n in [(0, 2, 700), (5, 0.8, 150), (300, 1, 100)]]
    )
    built, _ = tree.build(pos, None, ONE)
    label, top = basins(built, np.ones(len(pos)), 1.0, ONE)
    assert (np.linalg.norm(top[label] - oracles.summits(pos, built.pos), axis=1) < 1).mean() > 0.97


def test_denmax_crosses_tiles_and_periodic_faces():
    x = 40 * np.log(np.arange(1, 60_000) / 20)  # denser all the way up, for 160 sigmas
    x = x[x > 0] + 80
    pos = np.column_stack([(x + 300) % 500, 0 * x + 0.2, 0 * x + 499.9])
    built, _ = tree.build(pos, None, ONE)
    label, top = basins(built, np.ones(len(pos)), 2.0, ONE, (np.zeros(3), np.full(3, 500.0)))
    commonest = np.bincount(label).argmax()
    assert (label == commonest).all()
    assert 190 < top[commonest, 0] < 200


@given(st.integers(0, 2**32), st.integers(50, 2000))
def test_overdense_masses_equal_a_walk_outwards(seed, n):
    random = np.random.default_rng(seed)
    radius, mass = np.linalg.norm(cusp(random, n), axis=1), random.choice([1.0, 3.0], n)
    densities, found = n * np.array([0.02, 0.002, 0.0002]), np.empty(3)
    overdense_masses(radius**2, mass.copy(), densities, np.inf, found)
    assert found.tolist() == [
        oracles.overdense_mass(radius, mass, density) for density in densities
    ]


@pytest.mark.parametrize("seed", range(5))
def test_a_sphere_is_weighed_only_if_its_four_innermost_are_dense_enough(seed):
    """Four unit masses within a radius of 4 have a mean density of 0.0149."""
    radius, found = np.random.default_rng(seed).permutation([1.0, 2, 3, 4, 50, 60, 70]), np.empty(2)
    overdense_masses(radius**2, np.ones(7), np.array([0.0150, 0.0148]), np.inf, found)
    np.testing.assert_array_equal(found, [np.nan, 4])


def test_ctrl_c_waits_while_numba_calls_back():
    """Raising in the Python that numba runs to wrap a result crashes the interpreter."""
    inside_numba = {"__name__": "numba.core.serialize", "signal": signal, "done": []}
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), Team(2) as team:
            exec("signal.raise_signal(signal.SIGINT); done.append(True)", inside_numba)
            team.map(lambda _: pytest.fail("work went on"), range(3))
        assert inside_numba["done"] == [True]
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_team_runs_nested_loops_in_order_and_passes_errors_on():
    with Team(3) as team:
        assert team.map(lambda i: sum(team.map(lambda j: i * j, range(10))), range(20)) == [
            45 * i for i in range(20)
        ]
    with pytest.raises(ZeroDivisionError), Team(3) as team:
        team.map(lambda i: team.map(lambda j: 1 / (i - j), range(5)), range(3, 40))


@pytest.mark.parametrize("digits", [9, 1])
def test_a_tree_that_the_team_splits_is_the_one_that_a_thread_grows(monkeypatch, digits):
    pos = cusp(np.random.default_rng(0), 5000).round(digits)
    alone, _ = tree.build(pos.copy(), None, ONE)
    monkeypatch.setattr(tree, "TASK_POINTS", 40)
    shared, order = tree.build(pos.copy(), None, ONE)
    assert (shared.pos == pos[order]).all()
    assert all(np.array_equal(*pair) for pair in zip(alone, shared))


def test_pairs_at_the_linking_length_are_decided_in_full_precision():
    """In a box this large, float32 cannot tell the two gaps apart."""
    x = np.array([0, 1e5, 1e5 + 1 - 1e-9, 1e5 + 2])
    built, _ = tree.build(np.column_stack([x, 0 * x, 0 * x]), None, ONE)
    label, _ = linking.friends_of_friends(built, 1.0, tree.NO_SHIFT, ONE)
    assert oracles.same_partition(label[np.argsort(built.pos[:, 0])], np.array([0, 1, 1, 2]))


@given(st.integers(0, 2**32))
def test_points_in_one_cell_of_the_curve_are_ordered_by_x_then_y_then_z(seed):
    random = np.random.default_rng(seed)
    close = 1e-9 * random.integers(3, size=(20, 3))
    built, order = tree.build(np.vstack([close, 1 + random.random((20, 3))]), None, ONE)
    assert built.pos[order < 20].tolist() == sorted(close.tolist())


@given(clouds(), st.permutations([1, 1, 30]))
def test_a_cut_gives_nodes_that_are_narrow_along_every_axis(pos, stretch):
    built, _ = tree.build(pos * stretch - 5, None, ONE)
    chosen = tree.cut(built, len(pos), 4.0, -1.0)
    width = (built.box[:, 3:] - built.box[:, :3]).max(axis=1)
    assert ((width <= 4) | (built.node[:, tree.SIZE] == 1))[chosen].all()
    assert np.diff(built.node[chosen, :2]).sum() == len(pos)


@given(st.lists(st.integers(0, 30), max_size=6))
def test_an_item_that_costs_more_than_a_span_has_its_own(cost):
    spans = cut_by_cost(np.array(cost, int), 10)
    assert [k for first, stop in spans for k in range(first, stop)] == list(range(len(cost)))
    assert all((k, k + 1) in spans for k, each in enumerate(cost) if each > 10)


@given(st.integers(0, 2**32))
def test_points_are_wrapped_into_a_box_that_starts_anywhere(seed):
    random = np.random.default_rng(seed)
    left, period = random.uniform(-5, 5, 3), np.array([2.0, 0.0, 3.0])
    inside = left + random.uniform(0.1, 1.9, (20, 3))
    pos = inside + period * random.integers(-3, 4, (20, 3))
    wrap(pos, left, period)
    assert pos == pytest.approx(inside)
