"""Print the CPU seconds of each step on many simulated ranks: the mean, and the busiest rank's.

ranks.py SNAPSHOT [RANKS ...]

The ranks take turns in one thread, so this counts work and not the network. A step that scales has
a total that stays the same. What is left at many ranks is the cost of each exchange's tables.
"""

import collections
import sys
import tempfile
import time
from pathlib import Path

import greenlet
import numpy as np
import yt

sys.path.insert(0, str(Path(__file__).parents[1]))
from simulated import on_ranks

import yt_boundhalo
from yt_boundhalo.pipeline import run, steps

STEPS = [
    *("read_snapshot", "decompose", "sort_particles", "find_groups", "find_families"),
    *("deal_families", "run_families", "add_sphere_masses", "add_places", "contents"),
    "write_catalog",
]
spent = collections.defaultdict(collections.Counter)
waited = collections.Counter()  # for each rank, the CPU seconds that passed in others' turns


def on_switch(event, ranks):
    leaving, entering = ranks
    waited[leaving] -= time.thread_time()
    waited[entering] += time.thread_time()


def own_time():
    """A clock that runs only during the turns of the rank that reads it."""
    return time.thread_time() - waited[greenlet.getcurrent()]


def timed(name, step):
    def call(*args):
        start = own_time()
        result = step(*args)
        spent[name][greenlet.getcurrent()] += own_time() - start
        return result

    return call


yt.set_log_level(50)
greenlet.settrace(on_switch)
with tempfile.TemporaryDirectory() as folder:
    yt.load(yt_boundhalo.demo_snapshot()).run_halo_finder(output_dir=folder)
    for name in STEPS:
        setattr(steps, name, timed(name, getattr(steps, name)))
    ds, parameters, rows = yt.load(sys.argv[1]), yt_boundhalo.Parameters(threads=1), {}
    for size in map(int, sys.argv[2:] or (8, 64, 512)):
        spent.clear()
        on_ranks(size, lambda world: run.run(ds, parameters, Path(folder, "many.0.h5"), world))
        rows[size] = {name: list(spent[name].values()) or [0] for name in STEPS}
print("| step |", " | ".join(f"{size} ranks" for size in rows), "|")
for name in STEPS:
    cells = (f"{np.mean(row[name]):.3f}, {max(row[name]):.3f}" for row in rows.values())
    print(f"| `{name}` |", " | ".join(cells), "|")
