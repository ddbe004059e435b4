"""Time the finder in this process, and print the figures as JSON.

one_run.py serve                         a run for each line of input: [paths, parameters]
one_run.py warm SNAPSHOT REPEATS JSON    the median run with these parameters, and the peak memory
one_run.py first SNAPSHOT                a process's first run, and its second
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import psutil
import yt

yt.config.ytcfg["yt", "suppress_stream_logging"] = True
yt.set_log_level(50)


def timed(paths, folder, parameters):
    source = yt.load(paths[0]) if len(paths) == 1 else yt.DatasetSeries(paths)
    start = time.perf_counter()
    import yt_boundhalo

    run = yt_boundhalo.BoundHaloFinder(source, output_dir=folder, **parameters)
    catalog = run.run()
    figures = {"seconds": time.perf_counter() - start, "stages": run._seconds}
    if len(paths) == 1:
        figures["halos"] = int(catalog.parameters["num_halos"])
        figures["particles"] = int(sum(source.parameters["NumPart_Total"]))
    return figures


def serve():
    warmed = set()
    for line in sys.stdin:
        paths, parameters = json.loads(line)
        for some in [paths] if paths[0] in warmed else [paths[:2], paths]:
            with tempfile.TemporaryDirectory() as folder:
                figures = timed(some, folder, parameters)
        warmed.add(paths[0])
        print(json.dumps(figures), flush=True)


def first(path):
    with tempfile.TemporaryDirectory() as folder:
        return {name: timed([path], folder, {})["seconds"] for name in ("first", "again")}


def peak_bytes():
    """`resource` would give the parent's peak, if that is higher."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def warm(path, repeats, parameters):
    from yt_boundhalo import demo_snapshot
    from yt_boundhalo.parallel.launch import start_mpi
    from yt_boundhalo.parallel.world import World

    start_mpi()
    world, parameters = World.current(), json.loads(parameters)
    if parameters.pop("processes", False):
        from yt_boundhalo.pipeline import planning

        planning.LEAST_PROCESSES = 2
    with tempfile.TemporaryDirectory() as mine:
        folder = world.everyone(mine)[0]
        timed([demo_snapshot()], folder, parameters)
        idle = psutil.Process().memory_info().rss
        runs = [timed([path], folder, parameters) for _ in range(int(repeats))]
        median = sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]
        figures = median | {"peak": max(world.everyone(peak_bytes() - idle))}
    return figures if world.is_root else None


if figures := {"serve": serve, "warm": warm, "first": first}[sys.argv[1]](*sys.argv[2:]):
    print("\nFIGURES", json.dumps(figures))
