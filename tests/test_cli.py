"""The `boundhalo` command."""

import os
import re
import shutil
from pathlib import Path

import pytest
import universes
import yt
from support import assert_identical, column, edited, python

import yt_boundhalo
from yt_boundhalo import load_catalog
from yt_boundhalo.cli import _parser, main
from yt_boundhalo.mocks import MockHalo, write_mock

pytestmark = pytest.mark.slow


@pytest.fixture
def boundhalo(capsys, monkeypatch):
    monkeypatch.setattr(yt.mylog, "filters", [])

    def call(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


def test_the_demo_tracks_a_cluster_and_says_where_its_files_are():
    done = python("from yt_boundhalo.cli import _parser, main; raise SystemExit(main())", "demo")
    paths = [line.split(maxsplit=1)[1] for line in done.stdout.splitlines()[-4:]]
    assert [Path(path).suffix for path in paths if Path(path).exists()] == [
        ".h5",
        ".png",
        ".h5",
        ".html",
    ]
    assert "WARNING" not in done.stderr.replace("WARNING  ] ", "", "compiling" in done.stderr)
    cluster = yt.load(paths[0])[0]
    assert (cluster.subhalo_count > 20, len(cluster.history()["mass"])) == (True, 6)
    data = Path(yt_boundhalo.demo_snapshot()).parent
    assert sum(path.stat().st_size for path in data.rglob("*.hdf5")) < 10e6


def test_run_info_and_explore(boundhalo, demo_path, lean):
    os.mkdir("odd [1]")
    snapshot = shutil.copy(demo_path, "odd [1]")
    status, ran, _ = boundhalo("run", snapshot, "-o", "odd [1]", "--threads", 1)
    assert status == 0
    assert_identical("odd [1]/box12_z0.0.h5", lean.filename)
    assert boundhalo("info", "odd [1]/box12_z0.0.h5")[:2] == (0, ran)
    assert boundhalo("explore", "odd [1]/box12_z0.0.h5", "-o", "page.html")[0] == 0
    os.remove(snapshot)
    assert "--snapshot" in boundhalo("explore", "odd [1]/box12_z0.0.h5")[2]
    assert boundhalo("explore", "odd [1]/box12_z0.0.h5", "--snapshot", demo_path)[0] == 0
    assert Path("odd [1]/box12_z0.html").read_bytes() == Path("page.html").read_bytes()


def test_finder_options(boundhalo, demo_path):
    words = [
        "--softening",
        "5 kpccm/h",
        "--linking-length",
        0.15,
        "--preset",
        "paper",
        "--tidal-recapture",
        "--save-particles",
    ]
    boundhalo(
        "run",
        demo_path,
        *words,
        "--velocity-cuts",
        9,
        7,
        "--overdensity",
        "none",
        "--particle-type",
        "PartType1",
    )
    used = load_catalog("boundhalo_catalogs/box12_z0.0.h5").finder_parameters
    assert [used[name][0] for name in ("softening", "linking_length")] == pytest.approx(
        [5, 37.5], rel=1e-3
    )
    assert [
        used[name] for name in ("nesting", "tidal_recapture", "velocity_cuts", "overdensity")
    ] == ["boxes", True, [9, 7], None]


def test_units_cosmology_and_box(boundhalo):
    units = [
        "--length-unit",
        "1 kpccm/h",
        "--mass-unit",
        "1e10 Msun/h",
        "--velocity-unit",
        "1 km/s",
    ]
    assert (
        boundhalo(
            "run",
            universes.gadget2("snap"),
            *units,
            "--bounding-box",
            1500,
            3000,
            1200,
            2500,
            500,
            2000,
        )[0]
        == 0
    )
    cat = load_catalog("boundhalo_catalogs/snap.0.h5")
    assert cat.parameters["num_halos"] == 1
    assert cat.halo(0).velocity.d == pytest.approx([-200, 50, 0], abs=10)
    write_mock("open.hdf5", [MockHalo(2000, 10, 40)], cosmological=False)
    assert boundhalo("run", "open.hdf5", "--cosmology", 0.3, 0.7, 0.7, "--redshift", 2)[0] == 0
    cat = load_catalog("boundhalo_catalogs/open.0.h5")
    assert cat.current_redshift == 2
    assert column(cat, "m200c")[0] > 1e11


def test_tipsy_takes_its_cosmology(boundhalo, data):
    assert (
        boundhalo(
            "run",
            data("public/skid-dark/dark.std"),
            "--cosmology",
            1,
            0,
            0.5,
            "--length-unit",
            "50 Mpccm/h",
        )[0]
        == 0
    )
    assert float(
        load_catalog("boundhalo_catalogs/dark.0.h5").domain_width[0].to("Mpccm/h")
    ) == pytest.approx(50)


def test_ordinary_spellings(boundhalo):
    universes.gadget4("snap_1", length=1.0)
    words = (
        "snap_?.hdf5 --softening 5kpc --length-unit ckpc/h --overdensity vir --velocity_cuts 9,7 "
        "--particle-type dm,stars --species PartType0=stars --density-neighbors 12 "
        "--bounding-box=-1e3,1e4,-1e3,1e4,-1e3,1e4"
    )
    assert boundhalo("run", *words.split())[0] == 0
    cat = load_catalog("boundhalo_catalogs/snap_1.0.h5")
    used = cat.finder_parameters
    assert cat.quan(*used["softening"]).to_value("kpc") == pytest.approx(5)
    assert [used[name] for name in ("overdensity", "velocity_cuts", "density_neighbours")] == [
        "bn98",
        [9, 7],
        12,
    ]
    assert column(cat, "stellar_mass")[0] > column(cat, "gas_mass")[0] == 0


def test_a_remedy_names_a_flag_that_works(boundhalo, data):
    path = data("public/gadget-z10/gadget.0")
    flag, unit = re.search(r'pass (--\S+) "(.+?)"', boundhalo("run", path)[2]).groups()
    assert boundhalo("run", path, flag, unit)[0] == 0


def test_a_series(boundhalo, demo_path):
    status, out, _ = boundhalo(
        "run", shutil.copy(demo_path, "a.hdf5"), shutil.copy(demo_path, "b.hdf5")
    )
    assert (status, [Path(line).name for line in out.splitlines()]) == (0, ["a.0.h5", "b.0.h5"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "absent.hdf5"], "no file absent.hdf5"),
        (["run", "text.txt"], "does not recognise"),
        (["run", "DEMO", "--softening", "7"], "needs a unit"),
        (["run", "DEMO", "--softening", "seven"], '--softening "7 kpccm/h"'),
        (["run", "DEMO", "--min-particles", "2"], "--min-particles must be 5"),
        (["run", "DEMO", "--redshift", "2"], "needs --cosmology"),
        (["run", "absent*.hdf5"], "No file matches"),
        (["run", "short.hdf5"], "short.hdf5 as a snapshot of one format. It is truncated"),
        (["run", "headless.hdf5"], "cannot load headless.hdf5 (KeyError"),
        (["run", "CATALOG"], "is a catalog of halos"),
        (["run", "DEMO", "--softening", "7 km/s"], "must be a length"),
        (["run", "DEMO", "--length-unit", "1 km/s"], "not a unit of length"),
        (["run", "DEMO", "--preset", "papr"], "Did you mean 'paper'"),
        (["run", "DEMO", "-o", "text.txt"], "Cannot write"),
        (["run", "DEMO", "--bounding-box", "0", "0", "0", "1", "1", "1"], "lower edge"),
        (["info", "text.txt"], "not a catalog"),
        (["info", "absent.0.h5"], "absent.0.h5"),
        (["frobnicate"], "invalid choice"),
    ],
)
def test_an_error_is_one_line(boundhalo, demo_path, words, lean, message):
    Path("text.txt").write_text("not a snapshot\n" * 100)
    Path("short.hdf5").write_bytes(Path(demo_path).read_bytes()[:50_000])
    edited(demo_path, "headless.hdf5", lambda file: file["Header"].attrs.pop("MassTable"))
    paths = {"DEMO": demo_path, "CATALOG": lean.filename}
    status, out, error = boundhalo(*(paths.get(word, word) for word in words))
    assert status != 0
    assert out == ""
    (line,) = [line for line in error.splitlines() if "misreads" not in line]
    assert message in line


def test_options_take_the_types_of_their_parameters():
    words = ["run", "x", "--f-sub", "2.5", "--min-particles", "40", "--name", "1.50"]
    given = _parser().parse_args(words)
    assert (given.f_sub, given.min_particles, given.name) == (2.5, 40, "1.50")
