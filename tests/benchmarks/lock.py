"""Predict a run's time on many threads, with Python's lock counted. It needs a C compiler.

lock.py SNAPSHOT [THREADS=16] [--runs N] [--sites N] [--keep FILE.npz]

The run is cut as for THREADS, and done on one. Every stretch of CPU time is recorded with whether
it held the lock, and so is every loop of the Team. The record is then replayed by the rules of the
Team and of the lock. Memory bandwidth and the system's own locks are left out, so the result is a
ceiling.

It exits 1 if over 3% of the process's CPU time, with its children's, was spent outside the record.
It needs a Python with a shared libpython, as pyenv's is.
"""

import argparse
import ctypes
import functools
import itertools
import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

import numpy as np

HELD, FREE, FORK, BEGIN, END, JOIN, STAGE = range(7)
LIBRARY = Path(tempfile.gettempdir(), f"lock-{os.getuid()}.so")


class Rules(ctypes.Structure):
    """Seconds: until a sleeping thread runs, to signal it, to give a task, and to seek one."""

    _fields_ = [(name, ctypes.c_double) for name in ("wake", "signal", "task", "look")] + [
        (name, ctypes.c_int64) for name in ("threads", "has_lock", "polite")
    ]


def compile_library():
    source = Path(__file__).with_suffix(".c")
    if not LIBRARY.exists() or LIBRARY.stat().st_mtime < source.stat().st_mtime:
        include = "-I" + sysconfig.get_paths()["include"]
        subprocess.run(
            ["cc", "-O2", "-shared", "-fPIC", include, source, "-o", LIBRARY], check=True
        )


def records(snapshot, threads):
    """The record of a run, again and again."""
    import yt

    from yt_boundhalo.base.log import Stopwatch
    from yt_boundhalo.kernels.team import Team
    from yt_boundhalo.pipeline import planning

    yt.set_log_level(50)
    planning.LEAST_PROCESSES = 10**6
    c = ctypes.PyDLL(str(LIBRARY))
    c.mark.argtypes = ctypes.c_int64, ctypes.c_int64
    mark, stages, plain_init, plain_lap = c.mark, [], Team.__init__, Stopwatch.lap

    def init(self, threads=1):
        plain_init(self, 1)
        self.threads = threads

    def each(self, function, items):
        items, results = list(items), []
        if len(items) < 2 or self.threads == 1:
            return [function(item) for item in items]
        mark(FORK, len(items))
        for item in items:
            mark(BEGIN, 0)
            results.append(function(item))
            mark(END, 0)
        mark(JOIN, 0)
        return results

    def lap(self, step, parts=None):
        mark(STAGE, 0)
        stages.append(step)
        plain_lap(self, step, parts)

    Team.__init__, Team.map, Stopwatch.lap = init, each, lap
    while True:
        with tempfile.TemporaryDirectory() as folder:
            ds = yt.load(snapshot)
            stages.clear()
            before, own = os.times(), time.thread_time()
            c.start()
            ds.run_halo_finder(output_dir=folder, threads=threads)
            mark(STAGE, 0)
            address = ctypes.c_void_p()
            count = c.stop(ctypes.byref(address))
            own, after = time.thread_time() - own, os.times()
        kind, value, site = np.ctypeslib.as_array(
            ctypes.cast(address, ctypes.POINTER(ctypes.c_int64)), (count, 3)
        ).T
        pointers, site = np.unique(site, return_inverse=True)
        codes = [ctypes.cast(int(p), ctypes.py_object).value for p in pointers]
        yield {
            "kind": kind.copy(),
            "tasks": np.where(kind == FORK, value, 0),
            "seconds": np.where(kind <= FREE, np.maximum(value - c.clock_cost(), 0) * 1e-9, 0),
            "site": site,
            "sites": np.array(
                [f"{Path(k.co_filename).stem}.{k.co_qualname}" if k else "" for k in codes]
            ),
            "stages": np.array([*stages, "opening"]),
            "system": (after[1] - before[1]) / own,
            "unseen": (sum(after[:4]) - sum(before[:4])) / own - 1,
        }


def quietest(first, second):
    """Each stretch's shorter time in two records, which removes the machine's noise."""
    marks = [np.flatnonzero(trace["kind"] > FREE) for trace in (first, second)]
    if len(marks[0]) == len(marks[1]):
        starts = [np.append(0, rows[:-1]) for rows in marks]
        for a, b, c, d in zip(starts[0], marks[0], starts[1], marks[1]):
            if b - a == d - c:
                np.minimum(
                    first["seconds"][a:b], second["seconds"][c:d], out=second["seconds"][c:d]
                )
    return second


def partners(kind):
    """For each FORK its JOIN, and for each BEGIN its END."""
    out, stack = np.zeros(len(kind), np.int64), []
    rows = np.flatnonzero((kind >= FORK) & (kind <= JOIN))
    for row, k in zip(rows.tolist(), kind[rows].tolist()):
        if k in (FORK, BEGIN):
            stack.append(row)
        else:
            out[stack.pop()] = row
    return out


def tidy(trace):
    """Drop the recorder's own stretches, which lie in a loop but in none of its tasks."""
    kind = trace["kind"]
    kept = ~np.isin(np.append(kind[1:], 0), (BEGIN, JOIN))
    return trace | {name: trace[name][kept] for name in ("kind", "tasks", "seconds", "site")}


def replay(trace, threads, wake=20e-6, has_lock=True, polite=True):
    """The seconds on so many cores, and each stretch's share. A STAGE gets the time of its end."""
    c = ctypes.CDLL(str(LIBRARY))
    c.replay.restype = ctypes.c_double
    rules = Rules(wake, wake / 10, 3e-6, wake / 4, threads, has_lock, polite)
    wall = np.zeros(len(trace["kind"]))
    arrays = trace["kind"], trace["seconds"], partners(trace["kind"]), trace["tasks"]
    pointers = [ctypes.c_void_p(a.ctypes.data) for a in (*arrays, wall)]
    return c.replay(
        ctypes.c_int64(len(wall)), *pointers[:4], ctypes.byref(rules), pointers[4]
    ), wall


def report(trace, threads, sites):
    kind, seconds = trace["kind"], trace["seconds"]
    held, work = seconds * (kind == HELD), seconds.sum()
    total, wall = replay(trace, threads)
    unlocked, ideal = replay(trace, threads, has_lock=False)
    stage = np.cumsum(kind == STAGE) - (kind == STAGE)
    print(
        f"{'stage':<14}{'work':>7}{'locked':>8}{'releases':>9}{'loops':>7}"
        f"{threads:>5} cores  without lock"
    )
    ends = [np.diff(w[kind == STAGE], prepend=0) for w in (wall, ideal)]
    for k, name in enumerate(trace["stages"]):
        mine = stage == k
        counts = [(kind[mine] == each).sum() for each in (FREE, FORK)]
        print(
            f"{name:<14}{seconds[mine].sum():7.3f}{held[mine].sum():8.3f}{counts[0]:9}{counts[1]:7}{ends[0][k]:11.3f}{ends[1][k]:14.3f}"
        )
    print(f"{'function':<60}{'work':>7}{'locked':>8}{'releases':>9}{'wall':>7}")
    columns = [
        np.bincount(trace["site"], w) for w in (seconds, held, kind == FREE, wall * (kind <= FREE))
    ]
    for k in np.argsort(-columns[3])[:sites]:
        print(
            f"{trace['sites'][k][:59]:<60}{columns[0][k]:7.3f}{columns[1][k]:8.3f}{columns[2][k]:9.0f}{columns[3][k]:7.3f}"
        )
    figures = {
        "work": work,
        "locked_share": held.sum() / work,
        "system_share": trace["system"],
        "seconds": total,
        "speed_up": work / total,
        "with_free_handover": work / replay(trace, threads, 0)[0],
        "with_slow_handover": work / replay(trace, threads, 50e-6)[0],
        "without_lock": work / unlocked,
        "unseen": trace["unseen"],
    }
    print("FIGURES", json.dumps({name: round(float(x), 3) for name, x in figures.items()}))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("snapshot")
    parser.add_argument("threads", type=int, nargs="?", default=16)
    parser.add_argument("--sites", type=int, default=15)
    parser.add_argument(
        "--runs", type=int, default=3, help="2 or more, since the first loads kernels"
    )
    parser.add_argument("--keep")
    given = parser.parse_args()
    compile_library()
    if os.getenv("LD_PRELOAD") != str(LIBRARY):
        os.execve(
            sys.executable, [sys.executable, *sys.argv], os.environ | {"LD_PRELOAD": str(LIBRARY)}
        )
    del os.environ["LD_PRELOAD"]
    trace = tidy(
        functools.reduce(
            quietest, itertools.islice(records(given.snapshot, given.threads), given.runs)
        )
    )
    if given.keep:
        np.savez(given.keep, **trace)
    if not (trace["kind"] == FREE).any():
        sys.exit("No release of the lock was seen: this Python has no shared libpython.")
    report(trace, given.threads, given.sites)
    sys.exit(int(trace["unseen"] > 0.03))
