"""Predict a run's time on so many cores, if it uses a process for each. Prints JSON.

slowest.py SNAPSHOT CORES

The processes really run, on whatever cores there are. Each notes the CPU time that it spends from
one meeting to the next, with its exchanges, and the forking in the first. The prediction is the sum
of the slowest rank's times. Memory bandwidth is shared only as it is here, so this is a ceiling.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yt

import yt_boundhalo
from yt_boundhalo.base.log import Stopwatch
from yt_boundhalo.parallel.processes import Processes
from yt_boundhalo.pipeline import planning, steps

WAKING = 50e-6  # seconds, until a process that waits at a meeting runs again
marks, laps = [], {}
wait, write, lap = Processes._wait_for_all, steps.write, Stopwatch.lap


def noting_wait(world):
    if world.rank and not marks:
        marks.append(0.0)  # a forked process's clock starts afresh
    marks.append(time.process_time())
    wait(world)


def noting_start(world, *args, start=Processes.__init__):
    if args[0]:
        marks.clear()
    start(world, *args)


def noting_write(*args):
    write(*args)
    np.save(Path(folder, f"{args[-1].world.rank}.npy"), np.diff(marks))


def noting_lap(watch, step, parts=None):
    laps[step] = len(marks) - 1
    lap(watch, step, parts)


yt.set_log_level(50)
cores = int(sys.argv[2])
planning.LEAST_PROCESSES = 2
with tempfile.TemporaryDirectory() as folder:
    yt.load(yt_boundhalo.demo_snapshot()).run_halo_finder(output_dir=folder, threads=1)
    Processes._wait_for_all, Processes.__init__ = noting_wait, noting_start
    steps.write, Stopwatch.lap = noting_write, noting_lap
    tables, ends = [], []
    for _ in range(3):
        ds = yt.load(sys.argv[1])
        marks[:] = [time.process_time()]
        ds.run_halo_finder(output_dir=folder, threads=cores)
        ends.append(time.process_time() - marks[-1])
        tables.append([np.load(Path(folder, f"{rank}.npy")) for rank in range(cores)])
table = np.min(tables, axis=0)  # the least of three runs, which removes the machine's noise
table[1:, 0] += table[0, 0] / 2  # a worker starts only when it has been forked
slowest = table.max(axis=0) + WAKING
stages = {
    step: [round(x, 3) for x in (table[:, first:stop].sum(), slowest[first:stop].sum())]
    for (step, stop), first in zip(laps.items(), [0, *laps.values()])
}
figures = {"seconds": slowest.sum() + min(ends), "work": table.sum(), "meetings": len(slowest)}
print("\nFIGURES", json.dumps(figures | {"stages": stages}))
