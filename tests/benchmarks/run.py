"""Measure speed and memory against their targets. Run it with nothing else running.

    python tests/benchmarks/run.py DATA_FOLDER [PART ...] [--against COMMIT] [--rockstar BINARY]

DATA_FOLDER holds the test data. Times are compared with an earlier commit's, and with Rockstar's,
in turns. The targets are ratios to release 1.2.0. The parts are:

    speed, series, command         snapshots, tracked series and the command, beside the earlier
                                   commit
    peer                           beside MPI-Rockstar, as one rank
    memory, cores, start           the figures of docs/performance.md
    fields                         any field for every halo, beside finding them
    pictures                       halo.plot(), and the explorer's size and redraws
    large, mpi                     a box of 24 million particles, on threads and on ranks, and a
                                   host of 15 million
    awkward                        shuffled particles, a third of them at one point, lattices, and
                                   a linking length that percolates

Beside this script, ranks.py times each step on up to 512 simulated ranks, which counts work and
not the network, and long_message.py checks MPI messages over 2 GiB.
"""

import argparse
import functools
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import rockstar
from snapshots import make
from turns import Version, in_turns

BOX = "box30_z0.05"
SINGLE = (BOX, "cluster_z0", "mock_cluster")
RELEASE = "686ff7b"  # 1.2.0
AS_FAST = 0.97  # the least ratio of speeds at which nothing has been lost
HERE = Path(__file__).parent


def snapshot(name):
    return make(name, args.data, args.scratch)


def figures_in(output):
    return json.loads(output.rpartition("FIGURES")[2].splitlines()[0])


def script(name, *words, version=None, **environment):
    return figures_in((version or ours).python(HERE / name, *words, **environment))


def measure(name, repeats=5, ranks=1, version=None, **parameters):
    """The median run and the peak memory, from a new process."""
    words = ["warm", snapshot(name), str(repeats), json.dumps(parameters)]
    if ranks == 1:
        return script("one_run.py", *words, version=version)
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), sys.executable]
    return figures_in(subprocess.check_output([*launcher, HERE / "one_run.py", *words], text=True))


def report(label, value, unit, most=None, least=None):
    verdict = ""
    if most or least:
        met = value <= most if most else value >= least
        verdict = f"{'<=' if most else '>='} {most or least:<6} {'met' if met else 'MISSED'}"
    print(f"{label:<58}{value:9.3f} {unit:<8}{verdict}", flush=True)


def stages(label, run):
    report(label, run["seconds"], "s")
    print("   ", ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in run["stages"].items()))
    if "peak" in run:
        print(f"    {run['halos']} halos, peak {run['peak'] / 1e6:.0f} MB above idle")


def compare(label, job, least, turns):
    """Run ``job(version)`` on this checkout and on the earlier commit."""
    now, before = in_turns([lambda: job(ours), lambda: job(earlier)], args.turns or turns)
    for version, run in ((ours, now), (earlier, before)):
        if "halos" in run:
            stages(f"{label}: {version.name}", run)
        else:
            report(f"{label}: {version.name}", run["seconds"], "s")
    report("    times as fast", before["ratio"], "x", least=least)


def per_particle(run):
    return run["seconds"] / run["particles"]


def speed():
    for count in (1, 2):
        for name in SINGLE:
            job = functools.partial(Version.run, paths=[snapshot(name)], threads=count)
            compare(f"{name}, {count} thread(s)", job, AS_FAST, 7 if name == BOX else 3)


def command():
    def job(version):
        return version.command_seconds("run", snapshot(BOX))

    job(ours), job(earlier)  # so that both are compiled
    compare(f"boundhalo run {BOX}", job, AS_FAST, 7)


def peer():
    if not args.rockstar:
        print("Give --rockstar to time it.")
        return
    for name in SINGLE:
        path = snapshot(f"{name}_uncompressed")
        for count in (1, 2):
            theirs, call, whole = in_turns(
                [
                    rockstar.rival(args.rockstar.absolute(), path, count),
                    functools.partial(ours.run, [path], threads=count),
                    functools.partial(ours.command_seconds, "run", path, "--threads", count),
                ],
                args.turns or 5,
            )
            report(f"{name}, uncompressed, {count} thread(s): MPI-Rockstar", theirs["seconds"], "s")
            for label, run in (("the call", call), ("the whole command", whole)):
                report(f"    {label}: {run['seconds']:.2f} s, times as fast", 1 / run["ratio"], "x")


def memory():
    for label, repeats in (("one run", 1), ("five runs in one process", 5)):
        now, before = (
            measure("cluster_z0", repeats, version=v, threads=2) for v in (ours, earlier)
        )
        most = round(before["peak"] / before["particles"])
        report(
            f"cluster_z0, peak for each particle, {label}",
            now["peak"] / now["particles"],
            "bytes",
            most,
        )


def predictions(name, least):
    path = snapshot(name)
    is_box = name == "tiled_3"  # a box goes to processes, and a single halo to threads
    predict = functools.partial(script, "slowest.py" if is_box else "lock.py", path)
    on_two = functools.partial(measure, name, repeats=3, threads=2, processes=is_box)
    turns = args.turns or 3
    many, before = in_turns([lambda: predict(16), lambda: earlier.run([path], threads=1)], turns)
    label = f"{name}: predicted on 16 cores, {many['seconds']:.2f} s"
    report(label, before["ratio"], "x", least=least)
    real, two = in_turns([on_two, lambda: predict(2)], turns)
    label = f"    for two {two['seconds']:.2f} s, and measured {real['seconds']:.2f} s: the error"
    report(label, abs(two["ratio"] - 1), "", 0.15)


def cores():
    """Predictions for 16 cores, over the earlier commit's time on one thread."""
    for name, least in (("tiled_3", 9), ("host_11", 6), ("cluster_z0", None)):
        predictions(name, least)
    job = functools.partial(Version.run, paths=[snapshot("tiled_2")], threads=2)
    compare("tiled_2, 2 cores", job, 1.25, 5)


def copy_of_series(name):
    folder = args.scratch / name
    if not folder.exists():
        shutil.copytree(args.data / name, folder, copy_function=shutil.copyfile)
    return sorted(folder.glob("snap_*.hdf5"))


def series():
    for name in ("cluster_series", "hydro_series"):
        job = functools.partial(Version.run, paths=copy_of_series(name), threads=1, track=True)
        compare(f"{name}, tracked, 1 thread", job, AS_FAST, 3)


def fields():
    small, large = (
        script("analysis.py", "fields", snapshot(f"hydro_{n}"), OMP_NUM_THREADS="1") for n in (3, 7)
    )
    for name in ("members", "r500c", "profiles"):
        report(
            f"fields, {name}: {small[name]:.2f} s of CPU, over finding",
            small[name] / small["finding"],
            "x",
            1,
        )
        growth = large[name] / large["particles"] / (small[name] / small["particles"])
        report("    for each particle, at 13 times the size", growth, "x", 1.2)
    past = script("analysis.py", "histories", *copy_of_series("hydro_series"))
    report("the histories of all halos, over that of one", past["all"] / past["one"], "x", 5)


def pictures():
    figures = script("pictures.py", snapshot("cluster_z0"))
    report("cluster_z0, halo.plot()", figures["portrait"], "s", 5)
    report("    the explorer's page", figures["bytes"] / 1e6, "MB", 15)
    for change in ("turning", "turning in colour"):
        report(f"    frames a second while {change}", 1 / figures[change], "", least=15)
    for change in ("zoom", "selection"):
        report(f"    its redraw after a {change}", figures[change], "s", 0.3)


def large():
    for big, small in (("tiled_3", BOX), ("large_host", "small_host")):
        run = measure(big, repeats=1, threads=2)
        stages(f"{big}, {run['particles']:,} particles, 2 threads", run)
        ratio = per_particle(run) / per_particle(measure(small, threads=2))
        report(f"    time per particle over {small}'s", ratio, "x", 1.4)
        report(
            "    peak memory per particle",
            run["peak"] / run["particles"],
            "bytes",
            72 if big == "tiled_3" else None,
        )
    ratio = per_particle(run) / per_particle(measure("mock_cluster", threads=2))
    report("    time per particle over mock_cluster's", ratio, "x", 1.4)


def mpi():
    runs = {ranks: measure("tiled_3", repeats=1, ranks=ranks, threads=1) for ranks in (1, 2, 4)}
    for ranks, run in runs.items():
        stages(f"tiled, {ranks} rank(s) of 1 thread", run)
    report("speed-up on 2 ranks", runs[1]["seconds"] / runs[2]["seconds"], "x", least=1.6)
    report(
        "largest peak of 4 ranks over the serial one", runs[4]["peak"] / runs[1]["peak"], "x", 0.4
    )


def awkward():
    jobs = [functools.partial(ours.run, [snapshot(name)], threads=2) for name in (BOX, "shuffled")]
    report("box30 shuffled over sorted", in_turns(jobs, 5)[1]["ratio"], "x", 1.15)
    for label, name, parameters in (
        ("a third of box30 at one point", "coincident", {}),
        ("a perfect lattice", "lattice", {}),
        ("a perfect lattice that percolates", "lattice", {"linking_length": 1.1}),
        ("box30 with a linking length that percolates", BOX, {"linking_length": 1.0}),
    ):
        stages(label, measure(name, repeats=1, threads=2, **parameters))


def start():
    def cold(version):
        with tempfile.TemporaryDirectory() as cache:
            run = script(
                "one_run.py", "first", snapshot(BOX), version=version, NUMBA_CACHE_DIR=cache
            )
        return {"seconds": run["first"]}

    compare("first run, compiling included", cold, 1 / 0.7, 2)
    run = [script("one_run.py", "first", snapshot(BOX)) for _ in range(2)][1]
    report(
        "a new process with a warm cache, over the run itself",
        run["first"] - run["again"],
        "s",
        1.5,
    )
    probe = (
        "import time, yt, h5py; from yt.frontends import _all; from importlib.metadata import "
        "entry_points;"
        "found = list(entry_points(group='yt.frontends')); start = time.perf_counter();"
        "[point.load().BoundHaloDataset._is_valid('other.h5') for point in found];"
        "print(time.perf_counter() - start)"
    )
    added = sorted(float(subprocess.check_output([sys.executable, "-c", probe])) for _ in range(5))[
        2
    ]
    report("added to yt.load of an unrelated file", 1e3 * added, "ms", 30)


PARTS = (speed, series, command, peer, memory, cores, start, pictures, large, mpi, awkward)
PARTS += (fields,)
NAMED = {part.__name__: part for part in PARTS}
parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("data", type=Path)
parser.add_argument("parts", nargs="*", help=f"of {', '.join(NAMED)}; by default, all")
parser.add_argument("--against", default=RELEASE, metavar="COMMIT", help="default: release 1.2.0")
parser.add_argument("--rockstar", type=Path, metavar="BINARY", help="of MPI-Rockstar")
parser.add_argument("--turns", type=int, help="default: 3 to 7, by the length of a run")
parser.add_argument(
    "--scratch", type=Path, default=Path(tempfile.gettempdir(), "boundhalo-benchmarks")
)
args = parser.parse_args()
args.scratch = args.scratch.absolute()
args.scratch.mkdir(exist_ok=True)
ours, earlier = Version(None, args.scratch), Version(args.against, args.scratch)
for chosen in args.parts or NAMED:
    NAMED[chosen]()
