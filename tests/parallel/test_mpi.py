"""Real ranks on this machine."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import universes
import yt
from support import assert_identical, drop_ids, edited, python, replace

from yt_boundhalo.mocks import MockHalo, write_mock

MPIEXEC = shutil.which(
    os.getenv("MPIEXEC", "mpiexec"),
    path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(MPIEXEC is None and not os.getenv("CI"), reason="needs mpiexec"),
]
START = (
    "import sys, yt\nyt.enable_parallelism()\nfrom mpi4py import MPI\nrank = MPI.COMM_WORLD.rank\n"
)
CLI = "from yt_boundhalo.cli import main; raise SystemExit(main())"

CASES = """
from support import MPC
demo = yt.load(f"{sys.argv[1]}/demo.hdf5", unit_base=MPC)
load = lambda name: yt.load(f"{sys.argv[1]}/{name}")
cases = {
    "percolated": lambda: (demo, {"linking_length": 0.9}),
    "sphere": lambda: (demo.sphere([0, 0, 0], (5, "Mpccm/h")), {"preset": "paper", "threads": 2}),
    "pieces": lambda: (load("split.0.hdf5"), {"save_particles": True}),
    "union": lambda: (load("split.0.hdf5"), {"particle_type": "all"}),
    "nameless": lambda: (load("nameless.hdf5"), {}),
    "alone": lambda: (load("alone.hdf5"), {}),
    "nothing": lambda: (load("nothing.hdf5"), {}),
    "ramses": lambda: (load("ramses/output_00001/info_00001.txt"), {}),
}
for k, name in enumerate(sys.argv[2:]):
    source, parameters = cases[name]() if name in cases else (yt.load(name), {})
    cat = source.run_halo_finder("boundhalo", output_dir=".", name=str(k), **parameters)
assert cat.all_data()["halos", "vmax"].size == cat.parameters["num_halos"]
"""


def ranks(count, code, *args, **options):
    environment = os.environ | {
        "PYTHONPATH": str(Path(__file__).parents[1]),
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
        # The rest is for Open MPI.
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_oob_tcp_if_include": "lo",
    }
    return python(code, *args, launcher=[MPIEXEC, "-n", str(count)], env=environment, **options)


def compare(count, folder, *cases):
    ranks(count, START + CASES, folder, *cases)
    written = os.listdir()
    assert len(written) == len(cases)
    os.mkdir("serial")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir("serial")
        patch.setattr(sys, "argv", ["", str(folder), *cases])
        exec(CASES, {"yt": yt, "sys": sys})
    for name in written:
        assert_identical(name, Path("serial", name))


@pytest.fixture(scope="module")
def snapshots(tmp_path_factory, demo_path):
    folder = tmp_path_factory.mktemp("mpi")
    shutil.copy(demo_path, folder / "demo.hdf5")
    edited(demo_path, folder / "nameless.hdf5", drop_ids)
    universes.gadget4(folder / "split", pieces=3)
    universes.ramses(folder / "ramses")
    write_mock(
        folder / "alone.hdf5",
        [MockHalo(4000, 10, 40), MockHalo(200, 1, 3, (40, 0, 0), (0, 150, 0))],
        cosmological=False,
    )
    write_mock(folder / "nothing.hdf5", [MockHalo(3, 10, 40)])
    return folder


@pytest.mark.parametrize(
    ("count", "cases"),
    [
        (2, "percolated sphere ramses nameless"),
        (3, "pieces union alone nothing"),
    ],
)
def test_catalogs_are_identical_on_any_number_of_ranks(snapshots, count, cases):
    compare(count, snapshots, *cases.split())


def test_real_snapshots_are_identical_too(snapshots, data):
    compare(
        2,
        snapshots,
        data("hydro_z1.hdf5"),
        data("public/enzo-tiny/DD0018/DD0018"),
        data("public/gadget2-multifile/test_g2_snap.0"),
    )


def test_each_of_four_ranks_reads_and_holds_only_a_share(demo_path, lean):
    code = START + (
        "from yt_boundhalo.pipeline import steps\n"
        "sizes = []\n"
        "for name in ('decompose', 'sort_particles', 'run_families'):\n"
        "    def spy(first, *rest, real=getattr(steps, name)):\n"
        "        sizes.append(len(getattr(first, 'particles', first)))\n"
        "        return real(first, *rest)\n"
        "    setattr(steps, name, spy)\n"
        "yt.load(sys.argv[1]).run_halo_finder('boundhalo')\n"
        "assert len(sizes) == 3 and sizes[0] == 48**3 // 4 and sizes[1] < 0.26 * 48**3 > "
        "sizes[2] / 1.2, sizes"
    )
    ranks(4, code, demo_path)
    assert os.listdir("boundhalo_catalogs") == ["box12_z0.0.h5"]
    assert_identical("boundhalo_catalogs/box12_z0.0.h5", lean.filename)


def test_the_verbs_give_the_same_bits_on_ranks(real):
    code = (
        "import numpy as np\n"
        "from yt_boundhalo.snapshot.reading import files\n"
        "files.BLOCK = 9000\n"
        "hosts = yt.load(sys.argv[1]).distinct_hosts\n"
        "inside, heat = hosts.data(radius='r200c'), ('gas', 'InternalEnergy')\n"
        "found = [inside.std(heat, weight='mass'), inside.quantile(heat, 0.3)]\n"
        "found.append(hosts.data().sum(heat))\n"
        "np.save(f'{sys.argv[2]}{rank}', [each.d for each in found])"
    )
    path = real("hydro_z1").filename
    ranks(2, START + code, path, "shared")
    python(f"import sys, yt\nrank = 0\n{code}", path, "alone")
    alone = np.load("alone0.npy")
    assert (alone[:, :10] > 0).all()
    assert np.load("shared0.npy").tobytes() == np.load("shared1.npy").tobytes() == alone.tobytes()


def test_long_messages_go_in_pieces():
    code = START + (
        "import numpy as np\nfrom yt_boundhalo.parallel import world\n"
        "world.LONGEST_MESSAGE = 100\n"
        "got = world.World.current().exchange(np.arange(300.0).reshape(100, 3) + 1000 * rank, "
        "np.array([30, 70]))\n"
        "mine = np.arange(300.0)[:90] if rank == 0 else np.arange(300.0)[90:]\n"
        "assert got.ravel().tolist() == [*mine, *(mine + 1000)]\n"
        "print('checked')"
    )
    assert ranks(2, code).stdout.count("checked") == 2


def test_an_error_on_one_rank_is_raised_on_all(snapshots):
    code = START + (
        "from yt_boundhalo.pipeline import steps, assembly\n"
        "def fail(*args): raise RuntimeError('cosmic ray')\n"
        "writing = assembly, '_member_columns'\n"
        "places = writing, (steps, 'run_families'), writing\n"
        "for failing, (module, name) in enumerate(places):\n"
        "    real = getattr(module, name)\n"
        "    setattr(module, name, fail if rank == failing else real)\n"
        "    try: yt.load(sys.argv[1]).run_halo_finder('boundhalo')\n"
        "    except RuntimeError as error: print(error)\n"
        "    setattr(module, name, real)"
    )
    assert ranks(3, code, snapshots / "alone.hdf5").stdout.count("cosmic ray") == 9
    assert os.listdir("boundhalo_catalogs") == []


def test_a_rank_that_cannot_see_the_catalog_stops_a_series(snapshots):
    code = START + (
        "import os, yt_boundhalo\nos.mkdir(str(rank))\nos.chdir(str(rank))\n"
        "try: yt.DatasetSeries([sys.argv[1]], parallel=False).run_halo_finder('boundhalo')\n"
        "except FileNotFoundError: print('stopped')"
    )
    assert ranks(2, code, snapshots / "alone.hdf5").stdout.count("stopped") == 2


def test_the_command_line(demo_path, lean):
    assert ranks(2, CLI, "run", demo_path, "-o", "out").stdout.count("heaviest hosts") == 1
    assert_identical("out/box12_z0.0.h5", lean.filename)

    def spoil(file):
        replace(
            file, "PartType1/Velocities", np.r_[file["PartType1/Velocities"][:-1], [[np.nan] * 3]]
        )

    done = ranks(2, CLI, "run", edited(demo_path, "bad.hdf5", spoil), check=False)
    assert done.returncode != 0
    assert done.stderr.count("NaN or infinite for 1 particle.") == 1


@pytest.mark.parametrize(
    "code",
    [
        "sys.argv[1:1] = ['run']\n" + CLI,
        "import yt; yt.enable_parallelism(); yt.load(sys.argv[1]).run_halo_finder()",
    ],
    ids=["command", "script"],
)
def test_ranks_without_mpi4py_write_nothing(demo_path, code):
    as_launched = os.environ | {"PMI_SIZE": "2", "PMI_RANK": "0"}
    code = f"import sys; sys.modules['mpi4py'] = None\n{code}"
    done = python(code, demo_path, check=False, env=as_launched)
    assert done.returncode != 0
    assert "mpi4py cannot be imported" in done.stderr
    assert os.listdir() == []


def test_ranks_that_yt_does_not_know_of_write_nothing(demo_path):
    done = ranks(
        2, "import sys, yt; yt.load(sys.argv[1]).run_halo_finder()", demo_path, check=False
    )
    assert done.returncode != 0
    assert "yt.enable_parallelism()" in done.stderr
    assert os.listdir() == []


def test_tasks_of_srun_that_cannot_see_each_other_are_refused(demo_path):
    task = os.environ | {"SLURM_STEP_NUM_TASKS": "32", "SLURM_PROCID": "5"}
    done = python(CLI, "run", demo_path, check=False, env=task)
    assert (done.returncode, os.listdir()) == (1, [])
    assert "one of 32 MPI ranks" in done.stderr
    assert "srun --mpi=pmi2" in done.stderr


def test_a_task_that_says_it_is_alone_runs(snapshots, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "32")
    monkeypatch.setenv("BOUNDHALO_ALONE", "1")
    assert len(yt.load(snapshots / "alone.hdf5").run_halo_finder()) == 2


def test_ranks_may_take_a_snapshot_each_but_not_the_same(snapshots):
    code = (
        "import sys, yt\nfrom mpi4py import MPI\nworld = MPI.COMM_WORLD\n"
        "ds = yt.load(sys.argv[1])\nds.run_halo_finder(name=str(world.rank))\n"
        "from yt_boundhalo.pipeline import steps\nread = steps.read\n"
        "steps.read = lambda *args: world.Barrier() or read(*args)\n"
        "try: ds.run_halo_finder(name='both')\n"
        "except ValueError as error: print(error); world.Barrier()"
    )
    assert ranks(2, code, snapshots / "alone.hdf5").stdout.count("Another MPI rank") == 1
    assert sorted(os.listdir("boundhalo_catalogs")) == ["0.0.h5", "1.0.h5", "both.0.h5"]


def test_the_command_prints_any_ranks_error_once_and_ends(snapshots):
    code = START + (
        "from yt_boundhalo import cli\nfrom yt_boundhalo.parallel import world\n"
        "def fail(*args): raise RuntimeError('cosmic ray')\n"
        "def status(*words):\n"
        "    try: return cli.main(['run', *words, '-q'])\n"
        "    except SystemExit as stop: return stop.code\n"
        "path = sys.argv[1]\n"
        "assert status(path, *['--bogus'][:rank]) == 2\n"
        "assert status([path, 'unmounted.hdf5'][rank]) == 1\n"
        "cli.summary_text = [cli.summary_text, fail][rank]\n"
        "assert status(path) == 1\n"
        "world.PATIENCE = 0.5\n"
        "def stuck(*args): MPI.COMM_WORLD.recv(source=1)\n"
        "cli.summary_text = [stuck, fail][rank]\n"
        "status(path)"
    )
    done = ranks(2, code, snapshots / "alone.hdf5", check=False)
    said = [line for line in done.stderr.splitlines() if line.startswith("boundhalo: error")]
    assert done.returncode != 0
    for line, cause in zip(said, ["--bogus", "unmounted", "cosmic ray", "rank 1"], strict=True):
        assert cause in line


def test_a_series_is_spread_over_ranks_and_restarts(snapshots):
    for name in "abc":
        shutil.copy(snapshots / "alone.hdf5", f"{name}.hdf5")
    ds, teams = yt.load("b.hdf5"), ("True", "2", "False")
    finished = [ds.run_halo_finder("boundhalo", output_dir=name).filename for name in teams]
    code = START + (
        "import yt_boundhalo\nfor teams in (True, 2, False):\n"
        "    series = yt.load('?.hdf5', parallel=teams)\n"
        "    assert len(series.run_halo_finder('boundhalo', output_dir=str(teams))) == 3"
    )
    before = [os.stat(path).st_ino for path in finished]
    ranks(3, code)
    assert [os.stat(path).st_ino for path in finished] == before
    for folder in teams:
        for name in "ac":
            assert_identical(f"{folder}/{name}.0.h5", finished[0])


def test_tracked_catalogs_and_trees_are_identical_on_two_ranks(orbit_paths, orbit):
    code = START + (
        "import yt_boundhalo\n"
        "catalogs = yt.DatasetSeries(sys.argv[1:]).run_halo_finder(track=True, output_dir='.')\n"
        "assert catalogs.trees().size == 3"
    )
    ranks(2, code, *orbit_paths)
    for path in orbit.outputs:
        assert_identical(Path(path).name, path)
    assert_identical("trees/trees.h5", orbit.trees().filename)
