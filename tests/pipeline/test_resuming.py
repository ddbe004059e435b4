"""A series as people really run one: in pieces, thinned, moved, and beside another."""

import json
import os
import shutil
import struct
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import yt
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_identical, edited, read_groups, replace, write_groups

from yt_boundhalo import InputError, load_catalog, load_catalogs
from yt_boundhalo.cli import main
from yt_boundhalo.history.guesses import are_siblings
from yt_boundhalo.mocks import MockHalo, write_mock

pytestmark = pytest.mark.slow
COUNT = 5
COSMOLOGY = {"omega_matter": 0.3, "omega_lambda": 0.7, "hubble_constant": 0.7}


def write_run(pattern, seed=0, lag=0.0):
    """A new halo appears in each snapshot and is the heaviest, so tracks are not rows."""
    paths = []
    for k in range(COUNT):
        path = Path(pattern.format(k))
        path.parent.mkdir(parents=True, exist_ok=True)
        halos = [
            MockHalo(100 + 30 * j, 3, 10, (400 * j, 0, 0), heat=1 if j <= k else 30)
            for j in range(COUNT)
        ]
        write_mock(path, halos)
        groups, a = read_groups(path), 0.99 + 0.002 * k + lag
        groups["Header"] |= {"Time": a, "Redshift": 1 / a - 1}
        groups["PartType1"]["Coordinates"] += 0.01 * seed
        paths.append(write_groups(path, groups))
    return paths


def track(paths, **parameters):
    parameters = {"track": True, "output_dir": "out", "threads": 1} | parameters
    return yt.DatasetSeries(list(paths)).run_halo_finder(**parameters)


def names(folder="out"):
    return sorted(path.name.removesuffix(".0.h5") for path in Path(folder).glob("*.0.h5"))


def stamps(folder="out"):
    return {name: os.stat(f"{folder}/{name}.0.h5").st_ino for name in names(folder)}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    catalogs = track(write_run(f"{folder}/snap_{{}}.hdf5"), output_dir=folder)
    assert catalogs[-1]["track_identifier"].tolist() == [4, 3, 2, 1, 0]
    return catalogs.outputs


@pytest.fixture
def paths():
    return write_run("run/snap_{}.hdf5")


def as_release_1_1(path):
    with h5py.File(path, "r+") as file:
        request = json.loads(file.attrs["boundhalo_request"])
        old = ["1.1.0", {}, *(request[key] for key in ("size", "modified", "units", "asked"))]
        file.attrs.update(boundhalo_request=json.dumps(old), boundhalo_version="1.1.0")
        del file.attrs["boundhalo_ancestors"]


@settings(max_examples=8)
@given(st.data())
def test_any_way_of_going_on_gives_the_bits_of_an_unbroken_run(unbroken, data):
    """Each run lists some new snapshots and some old ones. Old catalogs may have been deleted."""
    snapshots = [path.replace(".0.h5", ".hdf5") for path in unbroken]
    with tempfile.TemporaryDirectory() as folder:
        done = 0
        while done < COUNT:
            old = [k for k in range(done) if os.path.exists(f"{folder}/snap_{k}.0.h5")]
            listed = [k for k in old if data.draw(st.booleans())]
            listed += range(done, done := data.draw(st.integers(done + 1, COUNT)))
            before = stamps(folder)
            catalogs = track([snapshots[k] for k in listed], output_dir=folder)
            assert before.items() <= stamps(folder).items()
            for k, path in zip(listed, catalogs.outputs, strict=True):
                assert_identical(path, unbroken[k])
            for name in names(folder)[:-1]:
                if data.draw(st.booleans()):
                    os.remove(f"{folder}/{name}.0.h5")


def test_histories_reach_through_catalogs_whose_snapshots_are_gone(paths, warnings):
    track(paths[:3])
    for path in paths[:3]:
        os.remove(path)
    catalogs = track(paths[3:])
    assert len(catalogs) == 2
    assert catalogs[-1][-1].history()["track_identifier"].tolist() == [0] * COUNT
    assert catalogs[1:].trees()[-1].tree_size == COUNT
    assert warnings == []


def test_trees_that_know_of_deleted_catalogs_are_kept(paths, warnings):
    track(paths[:3]).trees()
    before = Path("out/trees/trees.h5").read_bytes()
    os.remove("out/snap_0.0.h5")
    track(paths[3:]).trees()
    assert Path("out/trees/earlier_1/trees.h5").read_bytes() == before
    assert "earlier trees are kept" in warnings.pop()


@pytest.mark.parametrize("older", [False, True], ids=["this release", "1.1.0"])
@pytest.mark.parametrize("how", ["move both", "copy both", "move snapshots", "copy snapshots"])
def test_a_new_place_or_release_costs_no_tracks(paths, unbroken, how, older, warnings):
    track(paths[:4])
    for name in names() if older else ():
        as_release_1_1(f"out/{name}.0.h5")
    for gone in (*paths[:1], paths[2], "out/snap_2.0.h5"):
        os.remove(gone)
    for folder in ("run", "out") if "both" in how else ("run",):
        shutil.copytree(folder, f"new/{folder}", copy_function=shutil.copyfile)
        if "move" in how:
            shutil.rmtree(folder)
    folder = "new/out" if "both" in how else "out"
    before = stamps(folder)
    catalogs = track(sorted(map(str, Path("new/run").glob("*.hdf5"))), output_dir=folder)
    assert before.items() < stamps(folder).items()
    assert_identical(catalogs.outputs[-1], unbroken[-1])
    assert len(catalogs[0][0].data()["PartType1", "particle_mass"]) > 100
    assert ["release 1.1.0" in text for text in warnings] == [True] * older


def test_a_catalog_finds_the_snapshot_that_moved_with_it(paths):
    track(paths[:1])
    os.mkdir("new")
    for folder in ("run", "out"):
        shutil.move(folder, "new")
    assert load_catalog("new/out/snap_0.0.h5").source.parameter_filename.endswith("new/" + paths[0])


def test_a_moved_run_goes_on_from_its_last_catalog_alone(paths, unbroken, warnings):
    track(paths[:4])
    shutil.move("run", "elsewhere")
    assert_identical(track(["elsewhere/snap_4.hdf5"]).outputs[0], unbroken[4])
    assert "to have moved" in warnings.pop()


def faster(file):
    replace(file, "PartType1/Velocities", file["PartType1/Velocities"][()] * 1.05)


@pytest.mark.parametrize("listed", [[2, 3], [0, 2, 3]], ids=["late", "thinned"])
@pytest.mark.parametrize("change", ["parameter", "snapshot"])
def test_no_catalog_is_replaced_by_one_that_knows_less(paths, change, listed):
    track(paths[:4])
    os.remove("out/snap_1.0.h5")
    before = stamps()
    if change == "snapshot":
        os.replace(edited(paths[listed[0]], "edited", faster), paths[listed[0]])
    with pytest.raises(InputError, match="would lose part of its history"):
        track([paths[k] for k in listed], min_particles=30 + (change == "parameter"))
    assert stamps() == before


def test_an_earlier_snapshot_lengthens_the_tracks_and_says_so(paths, unbroken, warnings):
    track(paths[1:3])
    assert_identical(track(paths[:3]).outputs[2], unbroken[2])
    assert "new numbers" in warnings[0]


def test_saving_particles_redoes_only_what_lacks_them(paths):
    track(paths[:3])
    before = stamps()
    track(paths[1:2], save_particles=True)
    saved = stamps()
    assert [name for name in saved if saved[name] != before[name]] == ["snap_1"]
    track(paths[:3])
    assert stamps() == saved


def test_an_untracked_run_leaves_tracked_catalogs_alone(paths, warnings):
    track(paths[:2])
    before = stamps()
    alone = yt.load(paths[1]).run_halo_finder(output_dir="out")
    assert alone["track_identifier"].tolist() == [-1, -1]
    assert track(paths[:2], track=False).outputs[1] == alone.filename
    assert (stamps(), names("out/untracked")) == (before, ["snap_0", "snap_1"])
    assert "That catalog is kept" in warnings[0]


def test_a_snapshot_that_is_being_written_holds_up_no_other(paths, unbroken):
    os.truncate(paths[2], 3000)
    with pytest.raises(InputError, match="truncated"):
        track(paths[:3])
    assert names() == ["snap_0", "snap_1"]


@pytest.mark.parametrize(
    ("pattern", "name", "expected"),
    [
        ("snap_{}0.hdf5", None, ["snap_10", "snap_20"]),
        ("snap_{}0.hdf5", "wide", ["wide_0010", "wide_0020"]),
        ("z0.{}.hdf5", "wide", ["wide_z0.1", "wide_z0.2"]),
        ("output_{}/snap.hdf5", None, ["snap_0001", "snap_0002"]),
        ("output_{}/snap.hdf5", "wide", ["wide_0001", "wide_0002"]),
        ("{}th/snap.hdf5", None, ["1th_snap", "2th_snap"]),
    ],
)
def test_a_name_follows_its_snapshot(pattern, name, expected):
    paths = write_run(pattern)
    track(paths[1:3], name=name, track=False)
    before = stamps()
    assert list(before) == expected
    track(paths[:4], name=name, track=False)
    assert before.items() < stamps().items()
    assert len(names()) == 4


@pytest.mark.parametrize("lag", [0, 1e-4])
def test_twin_runs_in_one_folder_stay_apart(paths, unbroken, lag, warnings):
    twin = write_run("twin/snap_{}.hdf5", seed=1, lag=lag)
    track(paths[:2]).trees()
    before = stamps()
    track(twin[:3]).trees()
    track(twin[3:4])
    assert before.items() < stamps().items()
    assert "longer names" in " ".join(warnings)
    assert_identical(track(paths[2:4]).outputs[1], unbroken[3])
    assert names() == [f"{run}snap_{k}" for run in ("", "twin_") for k in range(4)]
    assert len(load_catalogs("out/twin_*")[-1][-1].history()["time"]) == 4

    warnings.clear()
    assert len(load_catalog("out/snap_3.0.h5")[-1].history()["time"]) == 4
    assert "several series" in warnings[0]
    with pytest.raises(InputError, match="choose one by a pattern"):
        load_catalogs("out")


def test_unlike_catalogs_are_not_linked_in_silence(paths, warnings):
    def said(first, second, **parameters):
        shutil.rmtree("out", ignore_errors=True)
        for path, own in ((first, {}), (second, parameters)):
            yt.load(path).run_halo_finder(output_dir="out", **own)
        warnings.clear()
        load_catalogs("out")[-1][0].history()
        return " ".join(warnings)

    assert said(*paths[:2], save_particles=True) == ""
    assert "another overdensity" in said(*paths[:2], overdensity="200m")
    assert "twin/snap_1" in said(paths[0], write_run("twin/snap_{}.hdf5")[1])
    assert "other_1" in said(paths[0], write_run("run/other_{}.hdf5")[1])


@pytest.mark.parametrize(
    ("first", "second", "answer"),
    [
        ("/a/snap_009.hdf5", "/a/snap_010.hdf5", True),
        ("/a/box_z0.25.hdf5", "/a/box_z0.hdf5", True),
        ("/a/snapdir_009/snap_009.0.hdf5", "/a/snapdir_010/snap_010.0.hdf5", True),
        ("/a/output_00009/info_00009.txt", "/a/output_00010/info_00010.txt", True),
        ("/a/DD0009/DD0009", "/a/DD0010/DD0010", True),
        ("/a/run1/snap_009.hdf5", "/a/run2/snap_010.hdf5", False),
        ("/a/cdm_009.hdf5", "/a/wdm_010.hdf5", False),
        ("/a/DD0009/DD0009", "/b/DD0010/DD0010", False),
    ],
)
def test_the_usual_layouts_of_a_run(first, second, answer):
    assert are_siblings(first, second) == answer


def test_open_trees_keep_their_data_and_their_arbor(paths):
    arbor = track(paths[:2]).trees()
    tree = load_catalogs("out").trees()[0]
    mass = load_catalog("out/snap_1.0.h5")["particle_mass"].d
    track(paths).trees()
    assert arbor["mass"].to_value("Msun") == pytest.approx(mass)
    assert tree["prog", "mass"].to_value("Msun") == pytest.approx(mass[:1])


@pytest.mark.parametrize("tracked", [True, False])
def test_an_isolated_series_stays_isolated_at_time_one(tracked):
    write_mock("mock.hdf5", [MockHalo(500, 10, 50)], cosmological=False)
    groups = {key: part for key, part in read_groups("mock.hdf5").items() if key != "Parameters"}
    paths = []
    for k, time in enumerate((0.5, 1.0, 1.5)):
        groups["Header"] |= {"Time": time, "Omega0": 0.3, "OmegaLambda": 0.7, "HubbleParam": 0.7}
        paths.append(write_groups(f"snap_{k}.hdf5", groups))
    for folder, lists in (("whole", [paths]), ("in_turn", [[path] for path in paths])):
        for some in lists:
            track(some, track=tracked, output_dir=folder, softening="1 kpc")
        first, second, _ = load_catalogs(folder)
        assert not second.cosmological_simulation
        assert float(second[0].mass) == pytest.approx(float(first[0].mass), rel=0.01)
        mass = second[0].data()["PartType1", "particle_mass"].sum().to_value("Msun")
        assert mass == pytest.approx(float(second[0].mass), rel=1e-4)


def as_arrays(path):
    groups = read_groups(path)
    a, dark = groups["Header"]["Time"], groups["PartType1"]
    mass = np.full(len(dark["ParticleIDs"]), groups["Header"]["MassTable"][1] * 1e10 / 0.7)
    arrays = {
        "particle_position": (dark["Coordinates"].astype(float) * a / 0.7, "kpc"),
        "particle_velocity": (dark["Velocities"] * np.sqrt(a), "km/s"),
        "particle_mass": (mass, "Msun"),
        "particle_index": dark["ParticleIDs"],
    }
    box = [[0, groups["Header"]["BoxSize"] * a / 0.7]] * 3
    return yt.load_particles(arrays, length_unit="kpc", bbox=box), 1 / a - 1


def test_arrays_take_a_redshift_each_and_go_on_too(paths):
    def run(rows, redshift=None):
        datasets, redshifts = zip(*(as_arrays(paths[k]) for k in rows))
        cosmology = COSMOLOGY | {"redshift": redshifts if redshift is None else redshift}
        return track(datasets, cosmology=cosmology, check_units=False), redshifts

    catalogs, redshifts = run([1, 0])
    assert [cat.current_redshift for cat in catalogs] == pytest.approx(redshifts[::-1])
    before = stamps()
    catalogs, _ = run([1, 2])
    assert before.items() < stamps().items()
    assert catalogs[-1]["track_identifier"].tolist() == [2, 1, 0]
    assert len(catalogs[-1][0].data()["io", "particle_mass"]) == catalogs[-1][0].particle_number
    with pytest.raises(InputError, match="Give each snapshot its redshift"):
        run([0, 1], 0.0)
    with pytest.raises(InputError, match="3 redshifts for 2 snapshots"):
        run([0, 1], [2, 1, 0])
    with pytest.raises(InputError, match="one redshift"):
        as_arrays(paths[0])[0].run_halo_finder(cosmology=COSMOLOGY | {"redshift": [1, 0]})


def test_tipsy_files_are_tracked_by_their_order_unless_particles_are_lost(paths, capsys):
    def as_tipsy(k, lost=0):
        dark = read_groups(paths[k])["PartType1"]
        table = np.zeros((len(dark["Coordinates"]) - lost, 9), ">f4")
        table[:, 0], table[:, 7] = 1e9, 1.0
        table[:, 1:4] = dark["Coordinates"][lost:] / 0.7
        table[:, 4:7] = dark["Velocities"][lost:] / 2.0738e-3  # G = 1 with kpc and Msun
        header = struct.pack(">d6i", 1e-4 * (k + 1), len(table), 3, 0, len(table), 0, 0)
        Path(f"tipsy.{k:05d}").write_bytes(header + table.tobytes())
        return f"tipsy.{k:05d}"

    words = ["-o", "out", "--track", "--length-unit", "1 kpc", "--mass-unit", "1 Msun", "-q"]
    assert main(["run", *map(as_tipsy, range(3)), *words]) == 0
    catalogs = load_catalogs("out")
    assert catalogs[2]["track_identifier"].tolist() == [2, 1, 0]
    assert catalogs[2][-1].at(catalogs[0]).member_ids.max() < 100
    assert catalogs[0].match(catalogs[2]).tolist() == [2]
    for listed in ([as_tipsy(3, lost=1)], ["tipsy.00002", "tipsy.00003"]):
        assert main(["run", *listed, *words]) == 1
        assert "other numbers of particles" in capsys.readouterr().err


def test_two_runs_that_both_begin_without_halos_stay_apart():
    runs = {}
    for name, seed, kept in (("cold", 0, (0, 1, 2)), ("warm", 1, (0, 3))):
        paths = write_run(name + "/" + name + "_{}.hdf5", seed)
        groups = read_groups(paths[0])
        groups["PartType1"]["Velocities"] *= 30
        write_groups(paths[0], groups)
        runs[name] = track([paths[k] for k in kept])
    assert len(runs["warm"][0]) == 0
    assert runs["warm"][-1][-1].history()["snapshot"].tolist() == [1]
    assert load_catalog("out/warm_3.0.h5")[-1].history()["snapshot"].tolist() == [1]


def test_adding_particles_to_an_older_releases_thinned_series_replaces_nothing(paths):
    track(paths)
    for name in names():
        as_release_1_1(f"out/{name}.0.h5")
    before = stamps()
    with pytest.raises(InputError, match="lose part of its history"):
        track(paths[::2], save_particles=True)
    assert stamps() == before
