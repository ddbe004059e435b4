"""Time one case in this process, and print the figures as JSON.

one_run.py FINDER SNAPSHOT REPEATS PARAMETERS_AS_JSON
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
finder, path, repeats, parameters = (
    sys.argv[1],
    sys.argv[2],
    int(sys.argv[3]),
    json.loads(sys.argv[4]),
)


def peer():
    from yt_astro_analysis.halo_analysis.halo_finding import halo_objects

    ds = yt.load(path, unit_base={"length": (1.0, "Mpccm/h")})
    ds.index  # noqa: B018  (built beforehand, which favours the peer)
    start = time.perf_counter()
    getattr(halo_objects, finder)(ds, ptype="PartType1")
    return {"seconds": time.perf_counter() - start}


def ours(snapshot, folder):
    ds = yt.load(snapshot)
    start = time.perf_counter()
    import yt_boundhalo

    run = yt_boundhalo.BoundHaloFinder(ds, output_dir=folder, **parameters)
    catalog = run.run()
    return {
        "seconds": time.perf_counter() - start,
        "stages": run._seconds,
        "halos": int(catalog.parameters["num_halos"]),
        "particles": int(sum(ds.parameters["NumPart_Total"])),
    }


def first_call():
    start = time.perf_counter()
    yt.load(path)
    loaded = time.perf_counter() - start
    with tempfile.TemporaryDirectory() as folder:
        first = ours(path, folder)["seconds"]
        return {"load": loaded, "first": first, "again": ours(path, folder)["seconds"]}


def peak_bytes():
    """`resource` would give the parent's peak, if that is higher."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def warm():
    from yt_boundhalo import demo_snapshot
    from yt_boundhalo.parallel.launch import start_mpi
    from yt_boundhalo.parallel.world import World

    start_mpi()
    world = World.current()
    with tempfile.TemporaryDirectory() as mine:
        folder = world.everyone(mine)[0]
        ours(demo_snapshot(), folder)
        idle = psutil.Process().memory_info().rss
        runs = sorted((ours(path, folder) for _ in range(repeats)), key=lambda run: run["seconds"])
        peak = peak_bytes() - idle
        figures = runs[len(runs) // 2] | {"peak": max(world.everyone(peak))}
    return figures if world.is_root else None


if figures := {"boundhalo": warm, "first_call": first_call}.get(finder, peer)():
    print("\nFIGURES", json.dumps(figures))
