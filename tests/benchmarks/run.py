"""Measure speed and memory against their targets. Run it with nothing else running.

    python tests/benchmarks/run.py DATA_FOLDER [speed] [threads] [series] [pictures] [large] ...

DATA_FOLDER holds the test data. Each figure comes from a new process,
and is the median of several runs where a run is short.
"""

import argparse
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from snapshots import make

BOX = "box30_z0.05"


@functools.cache
def measure(name, finder="boundhalo", repeats=5, ranks=1, cache=None, **parameters):
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    script, snapshot = Path(__file__).with_name("one_run.py"), make(name, args.data, args.scratch)
    command = [
        *launcher,
        sys.executable,
        script,
        finder,
        snapshot,
        str(repeats),
        json.dumps(parameters),
    ]
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    output = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if output.returncode:
        raise SystemExit(output.stderr)
    return json.loads(output.stdout.rpartition("FIGURES")[2].splitlines()[0])


def report(label, value, unit, most=None, least=None):
    verdict = ""
    if most or least:
        met = value <= most if most else value >= least
        verdict = f"{'<=' if most else '>='} {most or least:<6} {'met' if met else 'MISSED'}"
    print(f"{label:<58}{value:9.3f} {unit:<8}{verdict}", flush=True)


def stages(label, run):
    report(label, run["seconds"], "s")
    print("   ", ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in run["stages"].items()))
    print(f"    {run['halos']} halos, peak {run['peak'] / 1e6:.0f} MB above idle")


def per_particle(run):
    return run["seconds"] / run["particles"]


def speed():
    yardstick = measure(BOX, "HOPHaloFinder")["seconds"]
    report("T: yt's HOP on box30", yardstick, "s")
    report("yt's FOF on box30", measure(BOX, "FOFHaloFinder")["seconds"], "s")
    for name, threads, most in (
        (BOX, 2, 0.08),
        (BOX, 1, None),
        ("cluster_z0", 2, 0.27),
        ("cluster_z0", 1, None),
        ("mock_cluster", 2, 0.5),
        ("mock_cluster", 1, None),
    ):
        run = measure(name, threads=threads)
        stages(f"{name}, {threads} thread(s)", run)
        report("    in T", run["seconds"] / yardstick, "T", most)
    for label, run in (
        ("cluster_z0, peak memory per particle", measure("cluster_z0", repeats=1, threads=2)),
        ("    over five runs in one process", measure("cluster_z0", threads=2)),
    ):
        report(label, run["peak"] / run["particles"], "bytes", 170)
    for name, least in ((BOX, None), ("cluster_z0", None), ("mock_cluster", 1.7)):
        ratio = measure(name, threads=1)["seconds"] / measure(name, threads=2)["seconds"]
        report(f"{name}, speed-up on 2 threads", ratio, "x", least=least)
    ratio = measure("shuffled", threads=2)["seconds"] / measure(BOX, threads=2)["seconds"]
    report("box30 shuffled over sorted", ratio, "x", 1.15)


def script(name, snapshot):
    command = [
        sys.executable,
        Path(__file__).with_name(name),
        make(snapshot, args.data, args.scratch),
    ]
    return json.loads(subprocess.check_output(command, text=True).rpartition("FIGURES")[2])


def threads():
    for name, most in (("mock_cluster", 7), ("cluster_z0", 7), ("tiled", 3)):
        traced = script("trace.py", name)
        share = traced["path"] / traced["work"]
        report(f"{name}, critical path", 100 * share, "%", most)
        print("   ", ", ".join(f"{step} {seconds:.2f}" for step, seconds in traced["longest"]))
        for count in (2, 16, 64):
            report(
                f"    predicted speed-up on {count} threads", 1 / (share + (1 - share) / count), "x"
            )
        one, two = (measure(name, repeats=1 if name == "tiled" else 5, threads=n) for n in (1, 2))
        report("    measured on 2", one["seconds"] / two["seconds"], "x")


def series():
    folder, spent = args.scratch / "cluster_series", {}
    if not folder.exists():
        shutil.copytree(args.data / "cluster_series", folder, copy_function=shutil.copyfile)
    for flag in ("--no-track", "--track"):
        with tempfile.TemporaryDirectory() as output:
            words = ["run", str(folder / "snap_*.hdf5"), "-o", output, "-q", flag, "--threads", "1"]
            before = os.times()
            subprocess.run(
                [sys.executable, "-m", "yt_boundhalo", *words], check=True, capture_output=True
            )
            spent[flag] = sum(os.times()[2:4]) - sum(before[2:4])
        report(f"cluster_series {flag}, CPU time", spent[flag], "s")
    report("tracked over untracked", spent["--track"] / spent["--no-track"], "x", 1.3)


def pictures():
    figures = script("pictures.py", "cluster_z0")
    report("cluster_z0, halo.plot()", figures["portrait"], "s", 5)
    report("    the explorer's page", figures["bytes"] / 1e6, "MB", 15)
    for change in ("zoom", "selection"):
        report(f"    its redraw after a {change}", figures[change], "s", 0.3)


def large():
    for big, small in (("tiled", BOX), ("large_host", "small_host")):
        run = measure(big, repeats=1, threads=2)
        stages(f"{big}, {run['particles']:,} particles, 2 threads", run)
        ratio = per_particle(run) / per_particle(measure(small, threads=2))
        report(f"    time per particle over {small}'s", ratio, "x", 1.4)
        report(
            "    peak memory per particle",
            run["peak"] / run["particles"],
            "bytes",
            100 if big == "tiled" else None,
        )
    ratio = per_particle(run) / per_particle(measure("mock_cluster", threads=2))
    report("    time per particle over mock_cluster's", ratio, "x", 1.4)


def mpi():
    runs = {ranks: measure("tiled", repeats=1, ranks=ranks, threads=1) for ranks in (1, 2, 4)}
    for ranks, run in runs.items():
        stages(f"tiled, {ranks} rank(s) of 1 thread", run)
    report("speed-up on 2 ranks", runs[1]["seconds"] / runs[2]["seconds"], "x", least=1.6)
    report(
        "largest peak of 4 ranks over the serial one", runs[4]["peak"] / runs[1]["peak"], "x", 0.4
    )


def awkward():
    for label, name, parameters in (
        ("a third of box30 at one point", "coincident", {}),
        ("a perfect lattice", "lattice", {}),
        ("a perfect lattice that percolates", "lattice", {"linking_length": 1.1}),
        ("box30 with a linking length that percolates", BOX, {"linking_length": 1.0}),
    ):
        stages(label, measure(name, repeats=1, threads=2, **parameters))


def start():
    with tempfile.TemporaryDirectory() as cache:
        report(
            "first run, compiling included",
            measure(BOX, "first_call", 0, cache=cache)["first"],
            "s",
            40,
        )
        run = measure(BOX, "first_call", 1, cache=cache)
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
        "[point.load()._is_valid('other.h5') for point in found]; print(time.perf_counter() - "
        "start)"
    )
    added = sorted(float(subprocess.check_output([sys.executable, "-c", probe])) for _ in range(5))[
        2
    ]
    report("added to yt.load of an unrelated file", 1e3 * added, "ms", 30)


PARTS = {
    part.__name__: part for part in (speed, threads, series, pictures, large, mpi, awkward, start)
}
parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("data", type=Path)
parser.add_argument("parts", nargs="*", help="by default, all")
parser.add_argument(
    "--scratch", type=Path, default=Path(tempfile.gettempdir(), "boundhalo-benchmarks")
)
args = parser.parse_args()
args.scratch.mkdir(exist_ok=True)
for chosen in args.parts or PARTS:
    PARTS[chosen]()
