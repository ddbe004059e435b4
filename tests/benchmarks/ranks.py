"""Print the CPU seconds of each step on many simulated ranks: the mean, and the busiest rank's.

ranks.py SNAPSHOT [RANKS ...]

The ranks are threads that take turns, so this counts work and not the network. A step that scales
has a total that stays the same. What is left at many ranks is the cost of each exchange's tables.
"""

import collections
import sys
import tempfile
import threading
import time
from pathlib import Path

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


def timed(name, step):
    def call(*args):
        start = time.thread_time()
        result = step(*args)
        spent[name][threading.get_ident()] += time.thread_time() - start
        return result

    return call


yt.set_log_level(50)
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
