"""Runs that spill to a disk, and runs on processes, against plain runs."""

import errno
import os
import shutil
import signal
import tempfile
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import yt
from support import assert_identical

from yt_boundhalo import InputError, Parameters
from yt_boundhalo.parallel import cores, processes, scratch
from yt_boundhalo.pipeline import planning, steps

forks = pytest.mark.skipif(os.uname().sysname != "Linux", reason="only Linux forks")
SMALL = "9MB"  # in which the shipped snapshot does not fit


@pytest.fixture
def plans(monkeypatch):
    """The plan of each run. Small snapshots get processes too, if they have three threads."""
    from yt_boundhalo.pipeline import run

    made = []
    monkeypatch.setattr(planning, "LEAST_PROCESSES", 3)
    monkeypatch.setattr(planning, "LEAST_SHARE", 100)
    monkeypatch.setattr(processes, "has_started_mpi", lambda: False)
    monkeypatch.setattr(run, "plan_for", lambda *a: made.append(planning.plan_for(*a)) or made[-1])
    return made


def leftovers():
    """The scratch files that this process holds, and its children."""
    links = [os.path.realpath(path) for path in Path("/proc/self/fd").glob("*")]
    held = [link for link in links if "memfd:boundhalo" in link or "/spill/" in link]
    return held + [child for child in psutil.Process().children() if child.name().startswith("py")]


@pytest.mark.parametrize("how", [{"memory": SMALL}, pytest.param({"threads": 3}, marks=forks)])
def test_the_catalog_is_that_of_a_plain_run(demo_ds, demo, plans, how):
    before = leftovers()
    cat = demo_ds.run_halo_finder(save_particles=True, scratch_dir="spill", **how)
    assert plans[0].ranks > 2 and (plans[0].scratch is None) == ("threads" in how)
    assert_identical(cat.filename, demo.filename)
    assert leftovers() == before and not list(Path("spill").glob("*"))


@pytest.mark.slow
@pytest.mark.parametrize("how", [{"memory": "14MB"}, pytest.param({"threads": 3}, marks=forks)])
def test_with_gas_and_tracking(data, plans, how):
    paths = list(map(str, sorted(Path(data("hydro_series")).glob("*.hdf5"))[9:11]))
    plain = yt.DatasetSeries(paths).run_halo_finder(track=True, threads=1, output_dir="plain")
    split = yt.DatasetSeries(paths).run_halo_finder(track=True, output_dir="split", **how)
    assert [plan.ranks > 1 for plan in plans] == [False, False, True, True]
    assert_identical(plain[1].filename, split[1].filename)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "codes/swift/snap_0000.hdf5",
        "public/gadget2-multifile/test_g2_snap.0",
        "public/enzo-tiny/DD0018/DD0018",
    ],
)
def test_other_formats_spill(data, plans, monkeypatch, name):
    plain = yt.load(data(name)).run_halo_finder(threads=1, output_dir="plain")
    monkeypatch.setattr(planning, "IN_MEMORY", (10**9, 10**9))
    spilt = yt.load(data(name)).run_halo_finder(output_dir="spilt")
    assert plans[1].scratch == Path("spilt").absolute()
    assert_identical(plain.filename, spilt.filename)


def test_a_run_that_does_not_fit_spills_by_itself(demo_ds, plans, monkeypatch, caplog):
    monkeypatch.setattr(cores, "available_bytes", lambda *args: 7e6)
    said = []
    monkeypatch.setattr(planning, "tell", said.append)
    demo_ds.run_halo_finder()
    assert plans[0].scratch and "do not fit" in said[0]


@pytest.mark.parametrize(
    ("given", "size"), [("12GB", 12e9), ("1.5 GiB", 1.5 * 2**30), ("500m", 5e8), (2e9, 2e9)]
)
def test_sizes(given, size):
    assert Parameters(memory=given).memory == size


@pytest.mark.parametrize("given", ["12 kpc", "much", 12, "-1GB"])
def test_what_is_no_size_is_refused(given):
    with pytest.raises(InputError, match="memory"):
        Parameters(memory=given)


def test_the_disk_and_the_cap_are_checked_first(demo_ds, monkeypatch):
    with pytest.raises(InputError, match="even with scratch"):
        demo_ds.run_halo_finder(memory="100kB")
    with pytest.raises(InputError, match="family cannot be split"):
        demo_ds.run_halo_finder(memory="1MB")
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=1e6))
    with pytest.raises(InputError, match=r"GB of disk.*scratch_dir"):
        demo_ds.run_halo_finder(memory=SMALL)
    monkeypatch.setattr(scratch, "_file_system", lambda folder: "tmpfs")
    with pytest.raises(InputError, match="itself in memory"):
        demo_ds.run_halo_finder(memory=SMALL)


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_leaves_no_scratch_and_the_earlier_catalog(
    demo_ds, monkeypatch, fault
):
    earlier = Path(demo_ds.run_halo_finder().filename)
    whole, before, made, make = earlier.read_bytes(), leftovers(), [], tempfile.TemporaryFile

    def failing(**keywords):
        made.append(None)
        if len(made) > 40:
            raise fault
        return make(**keywords)

    monkeypatch.setattr(tempfile, "TemporaryFile", failing)
    with pytest.raises(InputError if isinstance(fault, OSError) else KeyboardInterrupt):
        demo_ds.run_halo_finder(memory=SMALL, scratch_dir="spill")
    assert leftovers() == before
    assert os.listdir(earlier.parent) == [earlier.name] and earlier.read_bytes() == whole


@forks
@pytest.mark.parametrize("how", ["killed", "raises"])
def test_a_worker_that_fails_ends_the_run(demo_ds, plans, monkeypatch, how):
    find, before = steps.find_halos, leftovers()

    def failing(*args):
        if args[-1].world.rank == 2 and how == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        if args[-1].world.rank == 2:
            raise InputError("its own words")
        return find(*args)

    monkeypatch.setattr(steps, "find_halos", failing)
    with pytest.raises(Exception, match="SIGKILL.*memory=" if how == "killed" else "its own words"):
        demo_ds.run_halo_finder(threads=3)
    assert leftovers() == before and os.listdir("boundhalo_catalogs") == []


def test_other_systems_use_threads(demo_ds, plans, monkeypatch):
    monkeypatch.setattr(processes.sys, "platform", "darwin")
    demo_ds.run_halo_finder(threads=3)
    assert plans == [planning.Plan()]


@forks
@pytest.mark.slow
def test_processes_in_a_notebook(demo_path, lean):
    import nbclient
    import nbformat

    code = f"""
import os, yt
from yt_boundhalo.pipeline import planning
planning.LEAST_SHARE, forks = 100, []
os.register_at_fork(after_in_parent=lambda: forks.append(1))
cat = yt.load({demo_path!r}).run_halo_finder(threads=4)
len(forks), len(cat)"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    nbclient.execute(notebook, timeout=300)
    assert notebook.cells[0].outputs[-1].data["text/plain"] == f"(3, {len(lean)})"
