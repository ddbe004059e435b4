"""A member is named by its address, whatever its ID and its position."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import universes
import yt
from hypothesis import given
from hypothesis import strategies as st
from support import MPC, as_format_2, column, edited, find, read_groups, replace, write_groups
from yt.data_objects.particle_filters import ParticleFilter

from yt_boundhalo import InputError, load_catalog
from yt_boundhalo.analysis import members, pairs, walks
from yt_boundhalo.analysis.joining import Keys, join
from yt_boundhalo.base.particles import Role
from yt_boundhalo.mocks import MockHalo
from yt_boundhalo.yt_bridge.addresses import places_among

pytestmark = pytest.mark.slow
ID = ("PartType1", "particle_index")


def test_an_address_is_a_row_of_the_file(lean, demo_path):
    ids = read_groups(demo_path)["PartType1"]["ParticleIDs"]
    assert (
        ids[column(lean, "particles/addresses")].tolist() == column(lean, "particles/ids").tolist()
    )


def test_twins_in_position_and_id_keep_their_own_halos():
    """Each fast particle lies exactly on a bound one, and has its ID."""
    pos, vel = MockHalo(1000, 5, 20)._draw(1e8, np.random.default_rng(0))
    twins = np.arange(0, 1000, 10)
    speed = np.vstack([vel, 3000 * vel[twins] / np.linalg.norm(vel[twins], axis=1)[:, None]])
    order = np.random.default_rng(1).permutation(1100)
    rows = np.r_[:1000, twins][order]
    fields = {
        "particle_position": (pos[rows], "kpc"),
        "particle_velocity": (speed[order], "km/s"),
        "particle_mass": (np.full(1100, 1e8), "Msun"),
        "particle_index": rows,
    }
    ds = yt.load_particles(fields, "kpc", [[-500, 500]] * 3, periodicity=[False] * 3)
    is_fast = order >= 1000
    ball = ds.sphere([0, 0, 0], (400, "kpc"))
    for source in (ds, ball):
        cat = find(source, softening="0.5 kpc")
        labels = cat.labels("io")
        assert (labels[is_fast] == -1).all()
        assert (labels == 0).sum() == cat[0].particle_number > 950
        data = cat[0].data()
        cut = ds.sphere([0, 0, 0], (300, "kpc"), data_source=data)
        for each in (data, cut):
            speeds = each["io", "particle_velocity_magnitude"].to_value("km/s")
            assert (len(speeds), speeds.max() < 1000) == (cat[0].particle_number, True)
    cat.attach(ds)
    inner = ds.sphere([0, 0, 0], (8, "kpc"))
    is_fast = inner["all", "particle_velocity_magnitude"].to_value("km/s") > 2000
    assert (inner["all", "halo_identifier"].d < 0).tolist() == is_fast.tolist()


def test_pieces_that_yt_takes_in_order_of_name(demo_path, lean):
    """With twelve files, the eleventh comes before the third. Some are compressed."""
    groups = read_groups(demo_path)
    groups["Header"]["NumFilesPerSnapshot"] = 12
    totals = np.array([0, 48**3, 0, 0, 0, 0])
    for k in range(12):
        part = {name: np.array_split(v, 12)[k] for name, v in groups["PartType1"].items()}
        with h5py.File(
            write_groups(f"snap.{k}.hdf5", groups | {"PartType1": part}, totals), "r+"
        ) as file:
            for name, values in part.items() if k % 2 else ():
                del file["PartType1"][name]
                file["PartType1"].create_dataset(name, data=values, compression="gzip")
    cat = find("snap.0.hdf5", {"unit_base": MPC})
    owner = np.full(48**3 + 1, -1)
    owner[column(cat, "particles/ids")] = np.arange(len(cat)).repeat(cat["particle_number"])
    everything = cat.source.all_data()
    right = owner[everything[ID].d.astype(int)].tolist()
    assert cat.labels("PartType1").tolist() == cat.labels("dm", everything).tolist() == right
    assert sorted(cat[0].data()[ID].d) == sorted(lean[0].all_member_ids)


def test_nothing_builds_an_index_that_it_does_not_need(demo_path):
    ds = yt.load(shutil.copy(demo_path, "own.hdf5"), unit_base=MPC)
    cat = ds.run_halo_finder()
    halo = cat[3]
    halo.profile(), halo.profile(bound=False), cat.profiles([0, 5]), cat.labels("PartType1")
    halo.plot(bound=False, color_by="halo"), cat.explore()
    assert cat._source.snapshot._view is None
    data = halo.data()
    assert data["PartType1", "particle_radius"].size == len(halo.all_member_ids)
    assert ds._instantiated_index is None
    assert "regions" not in vars(data.ds.index)
    assert ds.sphere(halo.position.d, 2, data_source=data)[ID].size == len(halo.all_member_ids)


def test_a_filter_on_a_union_needs_not_be_added_again(data):
    ds = yt.load(shutil.copy(data("hydro_z1.hdf5"), "."))
    odd = ParticleFilter("odd", lambda _, d: d["all", "particle_index"].d % 4 > 0, [], "all")
    ds.add_particle_filter(odd)
    cat = ds.run_halo_finder(particle_type="odd", check_units=False)
    halo = load_catalog(cat.filename)[0]
    assert sorted(halo.data()["all", "particle_index"].d) == sorted(halo.all_member_ids)
    assert halo.profile(species="gas")["enclosed_mass"][-1].d == pytest.approx(halo.gas_mass.d)
    ids = ds.all_data()["odd", "particle_index"].d
    assert sorted(ids[cat.labels("odd") == 0]) == sorted(halo.member_ids)


@pytest.mark.parametrize("which", ["an older catalog", "a snapshot in another order"])
def test_addresses_come_from_ids_where_they_must(lean, demo_path, which):
    def shuffle(file):
        order = np.random.default_rng(0).permutation(48**3)
        for name in list(file["PartType1"]):
            replace(file, f"PartType1/{name}", file["PartType1"][name][()][order])

    path = shutil.copy(lean.filename, "copy.0.h5")
    cat = load_catalog(as_format_2(path) if "older" in which else path)
    if "order" in which:
        cat.source = yt.load(edited(demo_path, "shuffled.hdf5", shuffle))
    for row in (0, 1, len(cat) - 1):
        assert sorted(cat[row].data()[ID].d) == sorted(lean[row].all_member_ids)
    ids = cat.source.all_data()[ID].d
    assert sorted(ids[cat.labels("PartType1") == 2]) == sorted(lean[2].member_ids)


@pytest.mark.parametrize("save_particles", [False, True])
def test_ids_that_repeat(save_particles):
    def halve(file):
        replace(file, "PartType1/ParticleIDs", file["PartType1/ParticleIDs"][()] // 2)

    path = edited(universes.gadget4("plain", gas=False), "split.hdf5", halve)
    cat = find(path, save_particles=save_particles)
    labels = cat.labels("PartType1")
    assert np.bincount(labels + 1)[1:].tolist() == cat["particle_number"].tolist()
    old = load_catalog(as_format_2(shutil.copy(cat.filename, "old.0.h5")))
    if save_particles:  # their positions tell them apart
        assert old.labels("PartType1").tolist() == labels.tolist()
    else:
        with pytest.raises(InputError, match=r"IDs repeat.*Run the finder"):
            old[2].data()["PartType1", "particle_mass"]


def test_every_call_refuses_another_snapshot(lean, data):
    cat = load_catalog(lean.filename)
    cat.source = yt.load(data("box12_z0.11.hdf5"))
    halo = cat[0]
    for ask in (
        halo.data,
        halo.profile,
        halo.plot,
        cat.explore,
        lambda: halo.data(radius=halo.radius),
        lambda: halo.plot(bound=False),
        lambda: cat.profiles([0], bound=False),
        lambda: cat.labels("PartType1"),
        lambda: lean[0].data(at=cat),
    ):
        with pytest.raises(InputError, match=r"are not where .* Set cat\.source"):
            ask()


def test_a_snapshot_that_changes_while_it_is_open_is_refused(demo_path):
    cat = find(shutil.copy(demo_path, "own.hdf5"))
    cat[0].profile()
    Path("own.hdf5").write_bytes(Path(demo_path).read_bytes()[:5000])
    with pytest.raises(InputError, match="has changed"):
        cat[1].profile()


def test_batches_and_rounds_change_nothing(lean, monkeypatch):
    def profiles():
        rows = [7, 0, 1, 3, 7, 90, len(lean) - 1]
        found = [lean.profiles(rows, bound=bound) for bound in (True, False)]
        return [each["particle_number"].tolist() for each in found]

    before = profiles()
    monkeypatch.setattr("yt_boundhalo.snapshot.reading.files.BLOCK", 9000)
    monkeypatch.setattr(lean._source.reader, "_corners", {})
    monkeypatch.setattr(members, "BATCH", 500)
    monkeypatch.setattr(pairs, "ROUND", 5000)
    monkeypatch.setattr(pairs, "PAIRS", 700)
    monkeypatch.setattr(walks, "PAIRS", 700)
    assert profiles() == before
    edges = lean.profiles([0])["outer_radius"][0]
    assert before[0][1][1:] == lean[0].profile(edges)["particle_number"].tolist()


@given(st.lists(st.integers(0, 5), max_size=30), st.data())
def test_repeated_keys_take_their_rows_in_order(held, data):
    kept = data.draw(st.sets(st.integers(0, 5)))
    rows = [row for row, key in enumerate(held) if key in kept]
    held = np.array(held, np.int64)
    assert places_among(held[rows], held).tolist() == rows


@given(st.lists(st.integers(0, 10**6), max_size=25), st.integers(0, 25))
def test_particles_that_split_find_their_ancestors(choices, when):
    """They split as GIZMO's do. Each remembers which particle of the earlier time it is from."""
    particles = [[ident, 0, 0] for ident in range(3)]  # ID, child number, generation
    earlier = origin = None
    for step, choice in enumerate([*choices, None]):
        if step == min(when, len(choices)):
            earlier, origin = [p.copy() for p in particles], list(range(len(particles)))
        if choice is not None:
            parent = particles[k := choice % len(particles)]
            particles.append([parent[0], parent[1] + (1 << parent[2]), parent[2] + 1])
            parent[2] += 1
            origin = origin and [*origin, origin[k]]

    def keys(rows):
        ids, child, generation = np.array(rows).T
        gas = np.full(len(ids), Role.GAS, np.uint8)
        return Keys(ids, 0 * gas, gas, generation << 32 | child)

    assert join(keys(particles), keys(earlier), held_is_later=False).tolist() == origin
    later = join(keys(earlier), keys(particles), held_is_later=True)
    assert np.array(origin)[later].tolist() == list(range(len(earlier)))


def test_child_ids_tell_twins_apart_in_another_snapshot(data):
    groups = read_groups(data("codes/gizmo/snapshot_000.hdf5"))
    gas = groups["PartType0"]
    child, parent = np.random.default_rng(0).permutation(len(gas["Masses"]))[:20_000].reshape(2, -1)
    gas["Original"] = gas["ParticleIDs"].astype(float)
    gas["ParticleIDs"][child] = gas["ParticleIDs"][parent]
    gas["ParticleChildIDsNumber"][child] = 1
    gas["ParticleIDGenerationNumber"][np.append(child, parent)] = 1
    halo = find(write_groups("now.hdf5", groups))[0]
    groups["PartType0"] = {name: values[::-1] for name, values in gas.items()}
    found = halo.data(at=yt.load(write_groups("then.hdf5", groups)))["PartType0", "Original"]
    assert sorted(found.d) == sorted(halo.data()["PartType0", "Original"].d)


@given(*[st.lists(st.integers(0, 3), max_size=8)] * 2)
def test_no_row_is_found_twice_for_keys_that_repeat(keys, held):
    free = {key: [row for row, each in enumerate(held) if each == key] for key in keys}
    expected = [free[key].pop(0) if free[key] else -1 for key in keys]
    assert places_among(np.array(keys, int), np.array(held, int)).tolist() == expected


@pytest.mark.slow
def test_a_copy_with_one_rare_type_reordered_is_noticed(real, data):
    def reverse_stars(file):
        for values in file["PartType4"].values():
            values[:] = values[()][::-1]

    cat = load_catalog(real("hydro_z1").filename)
    right = cat.data().max(("stars", "particle_radius"))
    cat.source = Path(edited(data("hydro_z1.hdf5"), "reversed.hdf5", reverse_stars))
    np.testing.assert_array_equal(cat.data().max(("stars", "particle_radius")), right)
