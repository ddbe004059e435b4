"""The catalog file: nothing is lost, and it always opens whole or explains why not."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import yt
from format_fixtures import write_fixtures
from support import MPC, ROOT, column, contents, edited, find_in_mock, python

import yt_boundhalo
from yt_boundhalo import InputError, load_catalog
from yt_boundhalo.analysis.joining import read_members
from yt_boundhalo.catalog.fields import FIELDS, FORMAT_VERSION, MEMBER_FIELDS, STAGES, Field
from yt_boundhalo.catalog.writer import Planned, Slab, write_catalog
from yt_boundhalo.mocks import MockHalo
from yt_boundhalo.parallel.world import World

pytestmark = pytest.mark.slow

RUN = (
    "import sys, yt\nds = yt.load(sys.argv[1])\n{}\nds.run_halo_finder('boundhalo', "
    "output_dir='out', name='cat', save_particles=True)"
)


@pytest.fixture
def earlier(lean):
    os.mkdir("out")
    shutil.copy(lean.filename, "out/cat.0.h5")
    yield
    assert Path("out/cat.0.h5").read_bytes() == Path(lean.filename).read_bytes()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_format_opens_whole(version):
    assert_opens_whole(ROOT / "tests" / "catalogs", version)


def test_the_script_writes_the_fixtures_that_a_new_format_needs():
    write_fixtures("new")
    assert_opens_whole(Path("new"), FORMAT_VERSION)
    assert {name for name in FIELDS if "<" not in name} <= set(
        contents(f"new/format{FORMAT_VERSION}.0.h5")
    )


def assert_opens_whole(folder, version):
    if version > 1:  # the first had no trees
        last = load_catalog(shutil.copytree(folder / f"series{version}", "series") + "/snap_2.0.h5")
        assert last[0].history()["snapshot"].tolist() == [0, 1, 2]
    path = folder / f"format{version}.0.h5"
    cat = yt.load(path)
    with h5py.File(path) as file:
        assert file.attrs["boundhalo_format"] == version
        for kind, group in (("halos", file), ("members", file["members"])):
            for name, stored in group.items():
                if isinstance(stored, h5py.Dataset):
                    np.testing.assert_allclose(
                        cat.all_data()[kind, name].to(stored.attrs["units"]).d,
                        stored[()],
                        rtol=1e-6,
                    )
    assert [halo.particle_identifier for halo in cat.halo(0).children] == [1]
    assert len(cat.halo(1).member_ids) == cat.halo(1).particle_number
    assert all(len(cat.subhalos_after(stage)["mass"]) for stage in STAGES)


def test_a_field_is_required_only_of_the_formats_that_have_it(monkeypatch):
    for version in range(1, FORMAT_VERSION + 1):
        stored = set(contents(ROOT / "tests" / "catalogs" / f"format{version}.0.h5")) & set(FIELDS)
        assert stored == {
            name for name, field in FIELDS.items() if 0 < field.since <= version and "<" not in name
        }
    monkeypatch.setitem(FIELDS, "novelty", Field("", "", since=FORMAT_VERSION + 1))
    cat = load_catalog(ROOT / "tests" / "catalogs" / "format1.0.h5")
    assert ("halos", "novelty") not in cat.field_list
    assert "novelty" not in cat.to_pandas()
    assert all(field.since for field in FIELDS.values())


def test_the_table_of_fields_is_what_is_written(demo):
    names = contents(demo.filename)
    assert {name for name in names if "/" not in name} == {
        name for name, field in FIELDS.items() if not field.needs
    }
    with h5py.File(demo.filename) as file:
        assert set(file["members"]) == set(MEMBER_FIELDS) - {"cell_size"}


@pytest.mark.parametrize(
    "halos", [[MockHalo(500, 5, 20, heat=9)], [MockHalo(500, 5, 20)]], ids=["empty", "one"]
)
@pytest.mark.parametrize("cosmological", [True, False])
def test_small_catalogs_reopen(halos, cosmological):
    cat = yt.load(
        find_in_mock(halos, {"cosmological": cosmological}, save_particles=True)[
            0
        ].parameter_filename
    )
    count = int(halos[0].heat == 1)
    assert bool(cat.cosmological_simulation) == cosmological == all(cat.periodicity)
    for kind in ("halos", "hosts", "all"):
        assert cat.all_data()[kind, "particle_mass"].size == count
        assert cat.all_data()[kind, "particle_position"].shape == (count, 3)
    assert cat.all_data()["subhalos", "vmax"].size == 0
    assert len(cat.to_pandas()) == len(cat.to_astropy()) == count
    assert f"{count} host" in repr(cat) in repr(load_catalog(cat.filename))
    assert "MB" in repr(cat.explore())


@pytest.mark.parametrize("folder", ["with space", "v1.2.3", "run [2]", "caf\u00e9", "100%s"])
def test_awkward_paths(demo_ds, lean, folder):
    cat = demo_ds.run_halo_finder("boundhalo", output_dir=folder, name=folder)
    again = load_catalog(cat.filename) if "[" in folder else yt.load(cat.parameter_filename)
    assert again.all_data()["halos", "vmax"].size == lean.parameters["num_halos"]
    assert os.listdir(folder) == [f"{folder}.0.h5"]


def test_siblings_and_replacements_do_not_mix(demo_ds):
    def find(name, least):
        return demo_ds.run_halo_finder("boundhalo", name=name, min_particles=least)

    first, sibling = find("run1", 100), find("run10", 1000)
    assert (
        yt.load(first.filename).all_data()["halos", "vmax"].size
        == first.parameters["num_halos"]
        > sibling.parameters["num_halos"]
    )
    second = find("run1", 300)
    assert yt.load(first.filename).parameters["num_halos"] == second.parameters["num_halos"]
    assert first.all_data()["halos", "particle_number"].min() < 300
    assert len(first.halo(first.parameters["num_halos"] - 1).member_ids) < 300


def test_damaged_foreign_and_newer_files(lean, demo_path):
    Path("cut.0.h5").write_bytes(Path(lean.filename).read_bytes()[:50_000])
    for load in (load_catalog, yt.load):
        with pytest.raises((InputError, OSError), match="truncated"):
            load("cut.0.h5")
    with pytest.raises(InputError, match="not a boundhalo catalog"):
        load_catalog(demo_path)
    with pytest.raises(InputError, match="no vmax"):
        yt.load(edited(lean.filename, "less.0.h5", lambda f: f.pop("vmax")))
    with pytest.raises(InputError, match="Upgrade"):
        yt.load(
            edited(
                lean.filename,
                "new.0.h5",
                lambda f: f.attrs.modify("boundhalo_format", FORMAT_VERSION + 1),
            )
        )
    assert not yt_boundhalo.BoundHaloDataset._is_valid("cut.0.h5")


@pytest.mark.usefixtures("earlier")
def test_a_full_disk_keeps_the_earlier_catalog(demo_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))"
    done = python(RUN.format(limit), demo_path, check=False)
    assert done.returncode == 1
    assert "Any earlier catalog there is untouched" in done.stderr
    assert os.listdir("out") == ["cat.0.h5"]


@pytest.mark.usefixtures("earlier")
def test_a_kill_while_writing_keeps_the_earlier_catalog(demo_path):
    kill = (
        "import os; from yt_boundhalo.pipeline import assembly; assembly._member_columns = "
        "lambda *a: os.kill(os.getpid(), 9)"
    )
    assert python(RUN.format(kill), demo_path, check=False).returncode == -9
    assert [path.name for path in Path("out").glob("*.h5")] == ["cat.0.h5"]
    yt.load(demo_path, unit_base=MPC).run_halo_finder("boundhalo", output_dir="out", name="next")
    assert sorted(os.listdir("out")) == ["cat.0.h5", "next.0.h5"]


@pytest.mark.usefixtures("earlier")
def test_ctrl_c_stops_every_thread(demo_path):
    endless = (
        "import os; os.environ['OMP_NUM_THREADS'] = '2'\n"
        "from yt_boundhalo.method import stages\n"
        "def endless(batch, groups):\n"
        "    print('working', flush=True)\n"
        "    batch.team.map(lambda _: stages.denmax(batch), range(10**6))\n"
        "stages.hyper_structures = endless"
    )
    command = [sys.executable, "-c", RUN.format(endless), demo_path]
    default = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **default
    ) as process:
        try:
            assert process.stdout.readline() == "working\n"
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert os.listdir("out") == ["cat.0.h5"]


def test_yt_alone_reads_the_halos(demo):
    code = (
        "import importlib.metadata as m, sys; m.entry_points = lambda **k: []\n"
        "import yt; cat = yt.load(sys.argv[1]); assert 'yt_boundhalo' not in sys.modules\n"
        "data = cat.all_data()\n"
        "print(float(data['halos', 'particle_mass'].to('Msun').sum()), float(data['halos', "
        "'virial_radius'][0].to('kpccm/h')),"
        " float(data['halos', 'particle_position_x'][0].to('Mpccm/h')), cat.halo('halos', "
        "1)['halos', 'member_ids'].d.sum())"
    )
    found = [float(word) for word in python(code, shutil.copy(demo.filename, ".")).stdout.split()]
    expected = [
        column(demo, "particle_mass").sum(),
        0.7 * float(demo.halo(0).radius),
        demo.halo(0).position.d[0],
        demo.halo(1).member_ids.sum(),
    ]
    assert found == pytest.approx(expected)


def test_members_may_lie_beyond_two_to_the_31(lean):
    """The file is sparse: only its last members take room on the disk."""
    held = contents(lean.filename)
    del held["integrity/checksums"]
    columns = {name: np.frombuffer(data, dtype) for name, (dtype, data) in held.items()}
    shift = 2**31 + 5
    columns["particle_index_start"] = columns["particle_index_start"] + shift
    first = {name: shift * name.startswith("particles/") for name in columns}
    plan = {name: Planned(first[name] + len(v), v.dtype, len(v) > 0) for name, v in columns.items()}
    slabs = [Slab(name, first[name], values) for name, values in columns.items()]
    write_catalog(Path("far.0.h5").absolute(), lean._store.attributes, plan, slabs, World())
    cat = load_catalog("far.0.h5")
    assert cat[-1].member_ids.tolist() == lean[-1].member_ids.tolist()
    assert (
        cat[3].profile()["particle_number"].tolist()
        == lean[3].profile()["particle_number"].tolist()
    )
    members = read_members(cat._store, [], slice(3, 4))
    assert members.rank.tolist() == list(range(lean[3].particle_number))
    os.remove("far.0.h5")
