"""Real snapshots, against SUBFIND, Rockstar, Gadget-4's groups and a planted mock."""

import h5py
import numpy as np
import oracles
import pytest
import yt
from scipy.spatial.transform import Rotation
from support import column, columns, edited, owners, replace, score, tool

from yt_boundhalo.base.periodic import periodic_shifts
from yt_boundhalo.kernels import linking, tree
from yt_boundhalo.kernels.team import Team
from yt_boundhalo.method.propose.denmax import basins

pytestmark = pytest.mark.slow

BOXES = ["box30_z0.05", "box30_z1", "box12_z0"]


def in_order_of(peers, cat):
    """Our halo for each of the peers' particles."""
    first = peers["particle_id"].min()
    return owners(cat, len(peers["subfind"]), first)[peers["particle_id"] - first]


@pytest.mark.parametrize("name", BOXES)
def test_scores_against_the_peers(real, data, name):
    found = score(real(name), data(f"{name}_peers.npz"))
    for kind, least in (("hosts_100", 0.99), ("subhalos_100", 0.97), ("subhalos_40", 0.92)):
        count = found[f"{kind}_count"]
        assert found[f"{kind}_found"] >= (least if count >= 30 else (count - 1) / count - 1e-3), (
            kind
        )


@pytest.mark.parametrize(("name", "least"), [*zip(BOXES, (0.95, 0.92, 0.95))])
def test_the_peers_confirm_our_subhalos(real, data, name, least):
    """Both peers merge a core at pericentre, so the series' history is the better judge."""
    assert score(real(name), data(f"{name}_peers.npz"))["subhalos_confirmed"] >= least


def test_what_the_peers_do_not_confirm_is_mostly_fast_and_central(real, data):
    """Such a subhalo is no density peak, and moves too fast to be part of its parent's core."""
    cat, peers = real("box30_z1"), dict(np.load(data("box30_z1_peers.npz")))
    label, size, parent = (
        in_order_of(peers, cat),
        *columns(cat, "particle_number parent_identifier"),
    )
    match = tool("score").match
    known = [match(label, peers[name], len(size)) >= 0 for name in ("subfind", "rockstar")]
    claimed = (parent >= 0) & (size >= 50)
    velocity = np.column_stack([column(cat, f"particle_velocity_{x}") for x in "xyz"])
    speed = np.linalg.norm(velocity - velocity[parent], axis=1)
    distance, dispersion, radius = columns(cat, "host_distance velocity_dispersion virial_radius")
    passing = (speed > 3 * dispersion) & (distance < 0.3 * radius[parent])
    assert (known[0] | known[1] | passing)[claimed].mean() >= 0.98


@pytest.mark.parametrize("name", BOXES[:2])
def test_subhalo_masses_against_subfind(real, data, name):
    assert 0.95 <= score(real(name), data(f"{name}_peers.npz"))["subhalos_100_mass_ratio"] <= 1.45


def test_companions_are_lighter_than_subfinds_by_their_virial_cut_alone(real, data):
    cat, peers = real("box12_z0"), dict(np.load(data("box12_z0_peers.npz")))
    uncut = yt.load(data("box12_z0.hdf5")).run_halo_finder("boundhalo", overdensity=None)
    size = np.bincount(peers["subfind"] + 1)[1:]
    theirs = np.flatnonzero((peers["subfind_rank"] > 0) & (size >= 100))
    rows, whole = (
        tool("score").match(peers["subfind"], in_order_of(peers, c))[theirs] for c in (cat, uncut)
    )
    companion = column(cat, "cut_from_identifier")[rows] >= 0
    assert companion.sum() > len(rows) / 2
    cut, kept = column(cat, "particle_number")[rows], column(uncut, "particle_number")[whole]
    assert np.median(cut[companion] / size[theirs][companion]) < 0.95
    assert 0.95 <= np.median(kept / size[theirs]) <= 1.45


def test_scores_on_the_cluster(real, data):
    found = score(real("cluster_z0"), data("cluster_z0_peers.npz"))
    for name in (
        "hosts_100_found",
        "subhalos_100_found",
        "subhalos_40_found",
        "subhalos_confirmed",
    ):
        assert found[name] >= 0.99, name


def test_turning_and_shifting_the_cluster_shows_no_grid(real, data):
    cat, turn = real("cluster_z0"), Rotation.random(random_state=3).as_matrix()

    def move(file):
        for kind in ("PartType1", "PartType2"):
            offset = (file[kind]["Coordinates"][()] - cat[0].position.d + 24) % 48 - 24
            replace(file, f"{kind}/Coordinates", (offset @ turn.T + 20.1234) % 48)
            replace(file, f"{kind}/Velocities", file[kind]["Velocities"][()] @ turn.T)

    moved = yt.load(edited(data("cluster_z0.hdf5"), "moved.hdf5", move)).run_halo_finder()
    large = np.flatnonzero((column(cat, "depth") > 0) & (column(cat, "particle_number") >= 300))
    rows = tool("score").match(*(owners(c, 1_771_349, 1) for c in (cat, moved)))[large]
    assert len(large) > 25 and rows.min() >= 0
    for name in ("particle_mass", "own_mass"):
        assert column(moved, name)[rows] == pytest.approx(column(cat, name)[large], rel=0.05)


def test_the_mass_in_subhalos_does_not_hang_on_the_smoothing(real, data):
    def percent(cat):
        mass, own = columns(cat, "particle_mass own_mass")
        hosts = np.flatnonzero(column(cat, "depth") == 0)[
            :30
        ]  # so many that a swap of two is small
        return 100 * (1 - own[hosts].sum() / mass[hosts].sum())

    for name in BOXES[:2]:
        ds = yt.load(data(f"{name}.hdf5"))
        others = [percent(ds.run_halo_finder("boundhalo", f_sub=f)) for f in (2.5, 10)]
        assert np.ptp([percent(real(name)), *others]) < 1.5


def test_a_large_subhalo_does_not_end_at_a_box(data):
    """Cut by a box, its extreme members along an axis would crowd against one plane."""
    cat = yt.load(data("cluster_series/snap_023.hdf5")).run_halo_finder(save_particles=True)
    size = column(cat, "particle_number") * (column(cat, "depth") > 0)
    assert size.max() > 10_000
    mine = column(cat, "members/halo_identifier") == size.argmax()
    for x in "xyz":
        offset = column(cat, f"members/particle_position_{x}")[mine]
        offset = (offset - column(cat, f"particle_position_{x}")[size.argmax()] + 24) % 48 - 24
        for side in (offset, -offset):
            assert (side > 0.95 * side.max()).mean() < 0.003


def test_every_satellite_galaxy_is_found_and_no_central_is_split(real, data):
    cat = real("hydro_z1")
    with h5py.File(data("hydro_z1_subfind.hdf5")) as file:
        theirs = {name: values[()] for name, values in file["Subhalo"].items()}
    ours = np.column_stack([column(cat, f"particle_position_{x}") for x in "xyz"])
    apart, row = oracles.cKDTree(ours, boxsize=8000).query(theirs["SubhaloPos"])
    satellite = (theirs["SubhaloRankInGr"] > 0) & (theirs["SubhaloLen"] >= 50)
    assert satellite.sum() == len(set(row[satellite])) == 16
    assert apart[satellite].max() < 15
    ratio = column(cat, "particle_number")[row[satellite]] / theirs["SubhaloLen"][satellite]
    print(np.percentile(ratio, [0, 50, 100]))
    assert 0.9 < np.median(ratio) < 1.3
    assert ratio.min() > 0.5 and ratio.max() < 3
    softening = float(cat.quan(*cat.finder_parameters["softening"]).to("kpc"))
    assert np.nanmin(column(cat, "host_distance")) > 2 * softening


@pytest.mark.parametrize("name", BOXES[:2])
def test_no_host_takes_its_neighbours_overdensity_mass(real, data, name):
    cat, peers = real(name), np.load(data(f"{name}_peers.npz"))
    mass, depth, encloser = columns(cat, "particle_mass depth enclosing_identifier")
    for kind in ("vir", "200c", "200m", "500c"):
        assert np.nanmax(column(cat, f"m{kind}") / mass) < 10
        assert np.isnan(column(cat, f"m{kind}")[encloser >= 0]).all()

    hosts, expected = np.flatnonzero(depth == 0), np.full(len(mass), -1)
    pos = np.column_stack([column(cat, f"particle_position_{x}") for x in "xyz"])[hosts]
    reach = np.fmax(*columns(cat, "rvir virial_radius"))[hosts] / float(cat.length_unit.to("kpc"))
    for k in range(len(hosts) - 1, -1, -1):
        apart = np.linalg.norm((pos[k + 1 :] - pos[k] + 15) % 30 - 15, axis=1)
        expected[hosts[k + 1 :][apart < reach[k]]] = hosts[k]
    assert (expected >= 0).any()
    assert encloser.tolist() == expected.tolist()

    data = cat.all_data()
    ours = data["distinct_hosts", "m200c"].to_value("Msun") * 0.7 / 1e10
    assert len(ours) == ((depth == 0) & (encloser < 0)).sum()
    leading = np.unique(data["distinct_hosts", "fof_group"].d, return_index=True)[1]
    for least in (25, 100, 400):  # 100 particles and more. SUBFIND weighs one halo in each group
        theirs = (peers["group_m200c"] > least).sum()
        print(least, (ours > least).sum(), (ours[leading] > least).sum(), theirs)
        assert (ours[leading] > least).sum() == pytest.approx(theirs, rel=0.02, abs=1)
        assert (ours > least).sum() == pytest.approx(theirs, rel=0.15)


def test_scores_on_the_planted_cluster(real, data):
    found = score(real("mock_cluster"), data("mock_cluster_truth.npz"))
    assert found["host_is_root"]
    assert found["inner_found"] >= 0.96
    assert found["outer_found"] >= 0.98
    assert [found["inner_mass_ratio"], found["outer_mass_ratio"]] == pytest.approx([1, 1], abs=0.05)
    assert found["parent_right"] >= 0.97
    assert found["spurious"] <= 1


@pytest.mark.parametrize("name", BOXES)
def test_m200c_and_vmax_against_subfind(real, data, name):
    cat, peers = real(name), dict(np.load(data(f"{name}_peers.npz")))
    first = peers["particle_id"].min()
    owner, size = (
        owners(cat, len(peers["subfind"]), first)[peers["particle_id"] - first],
        np.bincount(peers["subfind"] + 1)[1:],
    )
    centrals = np.flatnonzero((peers["subfind_rank"] == 0) & (size >= 100))
    rows = np.array([np.bincount(owner[peers["subfind"] == k] + 1)[1:].argmax() for k in centrals])
    assert (column(cat, "fof_group")[rows] >= 0).all()
    mass = (
        column(cat, "m200c")[rows]
        * 0.7
        / 1e10
        / peers["group_m200c"][peers["subfind_group"][centrals]]
    )
    assert np.nanmedian(mass) == pytest.approx(1, abs=0.01)
    assert np.median(column(cat, "vmax")[rows] / peers["subfind_vmax"][centrals]) == pytest.approx(
        1, abs=0.03
    )


def positions(path):
    with h5py.File(path) as file:
        return (
            file["PartType1/Coordinates"][()].astype(float),
            file["Header"].attrs["BoxSize"],
            file["Header"].attrs["MassTable"][1],
        )


@pytest.mark.parametrize("name", BOXES)
def test_friends_of_friends_reproduces_gadget4(data, name):
    pos, box, mass = positions(data(f"{name}.hdf5"))
    length = 0.2 * np.cbrt(
        mass / (0.3 * 3 * 100**2 / (8 * np.pi * 43.0187))
    )  # with Gadget-4's own G
    built, order = tree.build(pos, None, Team())
    theirs = np.load(data(f"{name}_peers.npz"))["fof"][order]

    def ours(length):
        label, _ = linking.friends_of_friends(
            built, length, periodic_shifts(np.full(3, box)), Team()
        )
        return np.where(np.bincount(label)[label] >= 32, label, -1)

    def lies_within(inner, outer):
        pairs = np.unique(np.c_[inner, outer][inner >= 0], axis=0)
        return len(pairs) == len(np.unique(pairs[:, 0])) and (pairs >= 0).all()

    # Gadget linked its integer coordinates, and then rounded them to the float32 that we read.
    rounding = np.sqrt(3) * np.spacing(np.float32(box))
    assert lies_within(ours(length - rounding), theirs)
    assert lies_within(theirs, ours(length + rounding))
    assert len(np.unique(ours(length))) == len(np.unique(theirs))
    assert ((ours(length) < 0) != (theirs < 0)).sum() <= 10


def test_denmax_agrees_with_the_exact_flow_in_real_subhalos(data):
    pos, box, _ = positions(data("box30_z0.05.hdf5"))
    peers, agree = np.load(data("box30_z0.05_peers.npz")), []
    fof, subfind = peers["fof"], peers["subfind"]
    in_subhalo = (subfind >= 0) & (peers["subfind_rank"][subfind] > 0)
    for group in range(1, 12):
        local = pos[fof == group] - pos[fof == group][0]
        built, order = tree.build((local - box * np.round(local / box)) / 0.035, None, Team())
        label, top = basins(built, np.ones(len(order)), 1.0, Team())
        rows = np.flatnonzero(in_subhalo[fof == group][order])[::4]
        agree += list(
            np.linalg.norm(top[label[rows]] - oracles.summits(built.pos, built.pos[rows]), axis=1)
            < 1
        )
    print(f"{np.mean(agree):.4f} of {len(agree)}")
    assert len(agree) > 2000
    assert np.mean(agree) >= 0.99


def test_bound_and_stellar_masses_against_subfind(real, data):
    cat = real("hydro_z1")
    with h5py.File(data("hydro_z1_subfind.hdf5")) as file:
        theirs = {name: values[()] for name, values in file["Subhalo"].items()}
    ours = np.column_stack([column(cat, f"particle_position_{x}") for x in "xyz"])
    chosen = np.flatnonzero((theirs["SubhaloRankInGr"] == 0) & (theirs["SubhaloLen"] >= 300))
    rows = oracles.cKDTree(ours, boxsize=8000).query(theirs["SubhaloPos"][chosen])[1]
    for name, values in (
        ("particle_mass", theirs["SubhaloMass"]),
        ("stellar_mass", theirs["SubhaloMassType"][:, 4]),
    ):
        ratio = column(cat, name)[rows] * 0.7 / 1e10 / values[chosen]
        print(name, len(rows), np.median(ratio), np.median(np.abs(ratio - 1)))
        assert np.median(np.abs(ratio - 1)) < 0.1
    parts = sum(
        column(cat, name) for name in ("dark_mass", "gas_mass", "stellar_mass", "black_hole_mass")
    )
    np.testing.assert_allclose(parts, column(cat, "particle_mass"))


def test_a_plain_load_gives_the_recorded_units_and_one_warning(data, warnings):
    cat = yt.load(data("box30_z0.05.hdf5")).run_halo_finder("boundhalo")
    assert float(cat.domain_width[0].to("Mpccm/h")) == pytest.approx(30)
    assert cat.finder_parameters["softening"] == [pytest.approx(7), "kpccm/h"]
    (warning,) = warnings
    unit_base = eval(warning.partition("unit_base=")[2].partition(" to yt.load")[0])
    again = yt.load(data("box30_z0.05.hdf5"), unit_base=unit_base)
    assert float(again.domain_width[0].to("Mpccm/h")) == pytest.approx(30)
    again.run_halo_finder("boundhalo")
    assert len(warnings) == 1
