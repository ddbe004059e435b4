import fcntl
import functools
import gc
import logging
import os
import shutil
import tempfile
from pathlib import Path

import hypothesis
import matplotlib
import orbits
import pytest
import yt
from support import MPC, SHARED, python

import yt_boundhalo
from yt_boundhalo.yt_bridge.quick_units import quick_units

matplotlib.use("Agg")
gc.set_threshold(20_000, 20, 10)
yt.config.ytcfg["yt", "suppress_stream_logging"] = True
yt.set_log_level("warning")
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Compile the kernels once, before several workers each would."""
    if session.config.getoption("numprocesses") and "PYTEST_XDIST_WORKER" not in os.environ:
        from yt_boundhalo.kernels.cache import awaits_caching
        from yt_boundhalo.method.measure.passes import measure_small

        if awaits_caching(measure_small):
            with tempfile.TemporaryDirectory() as folder:
                code = "import sys, yt; yt.load(sys.argv[1]).run_halo_finder(save_particles=True)"
                python(code, shutil.copy(yt_boundhalo.demo_snapshot(), folder), cwd=folder)


@pytest.fixture(autouse=True, scope="session")
def quick_loading():
    """The tests load a thousand datasets."""
    with quick_units():
        yield


@pytest.fixture(autouse=True, scope="module")
def short_collections():
    """yt and numba leave millions of lasting objects, which each full collection would visit."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    yt.set_log_level("warning")  # a recipe may have changed it
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """Gives a scratch copy of a file or folder of the test data: yt writes beside what it loads."""
    scratch = tmp_path_factory.mktemp("data")

    def copy(name):
        if not SHARED.exists():
            pytest.skip("the test data are not beside the checkout")
        parts = Path(name).parts
        top = Path(*parts[:2]) if parts[0] in ("public", "codes") else Path(name)
        for file in [SHARED / "data" / top, *(SHARED / "data" / top).rglob("*")]:
            target = scratch / file.relative_to(SHARED / "data")
            if file.is_file() and not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)
        return str(scratch / name)

    return copy


@pytest.fixture(scope="session")
def demo_path(tmp_path_factory):
    return str(shutil.copy(yt_boundhalo.demo_snapshot(), tmp_path_factory.mktemp("demo")))


@pytest.fixture(scope="session")
def demo_ds(demo_path):
    return yt.load(demo_path, unit_base=MPC)


@pytest.fixture(scope="session")
def demo(demo_ds, tmp_path_factory):
    """The catalog of the shipped snapshot, with its particles."""
    return demo_ds.run_halo_finder(
        "boundhalo", output_dir=tmp_path_factory.mktemp("saved"), save_particles=True
    )


@pytest.fixture(scope="session")
def lean(demo_path, tmp_path_factory):
    """The same without particles, from a snapshot whose units yt misreads."""
    return yt.load(demo_path).run_halo_finder(
        "boundhalo", output_dir=tmp_path_factory.mktemp("lean")
    )


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Gives a folder that ``make(folder)`` has filled, on this worker or on another."""
    top = tmp_path_factory.getbasetemp()
    top = (top.parent if "PYTEST_XDIST_WORKER" in os.environ else top) / "made_once"

    def folder_of(name, make):
        folder, done = top / name, top / f"{name}.done"
        folder.mkdir(parents=True, exist_ok=True)
        with open(top / f"{name}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not done.exists():
                make(folder)
                done.touch()
        return folder

    return folder_of


@pytest.fixture(scope="session")
def real(data, made_once):
    """Gives the default catalog of a simulation in the test data."""

    @functools.cache
    def catalog(name):
        snapshot = data(f"{name}.hdf5")
        folder = made_once(name, lambda out: yt.load(snapshot).run_halo_finder(output_dir=out))
        return yt.load(folder / f"{name}.0.h5")

    return catalog


@pytest.fixture(scope="session")
def orbit_paths(tmp_path_factory):
    return orbits.write_series(tmp_path_factory.mktemp("orbit"))


@pytest.fixture(scope="session")
def orbit(orbit_paths, tmp_path_factory):
    """The tracked catalogs of `orbits`."""
    return yt.DatasetSeries(sorted(orbit_paths)).run_halo_finder(
        "boundhalo", track=True, output_dir=tmp_path_factory.mktemp("orbit_catalogs")
    )


@pytest.fixture
def warnings():
    """The finder's warnings, as they arrive."""
    heard = []

    class Listener(logging.Handler):
        def emit(self, record):
            text = record.getMessage()
            if text.startswith("boundhalo") and "compiling" not in text:
                heard.append(text)

    yt.mylog.warning("listening")  # yt drops a message that repeats the last one
    listener = Listener(logging.WARNING)
    yt.mylog.addHandler(listener)
    yield heard
    yt.mylog.removeHandler(listener)
