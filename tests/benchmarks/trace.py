"""Print a run's work and its critical path as JSON, from the thread CPU time of the Team's tasks.

trace.py SNAPSHOT [HOW_MANY_OF_THE_LONGEST]

The run is on one thread, but is cut as for 128. The critical path is what would be left with a
thread for every task: at each loop, its longest task. Time that holds the GIL is not counted.
"""

import collections
import json
import sys
import tempfile
import time

import yt

from yt_boundhalo.kernels.team import Team

try:
    from yt_boundhalo.pipeline import steps
except ImportError:  # release 1.1.0 makes its team here
    from yt_boundhalo.pipeline import run as steps


class Tracer(Team):
    """Keeps the seconds on the running task's critical path, by the function that spent them."""

    def __init__(self, threads):
        super().__init__(1)
        self.threads = 128

    @staticmethod
    def map(function, items):
        global path, clock
        caller = sys._getframe(1)
        while caller.f_code.co_filename.endswith(("team.py", "trace.py")):
            caller = caller.f_back
        name = f"{caller.f_code.co_name} in {caller.f_back.f_code.co_name}"
        outer, longest, results = path, collections.Counter(), []
        outer[f"before {name}"] += time.thread_time() - clock
        for item in items:
            path, clock = collections.Counter(), time.thread_time()
            results.append(function(item))
            path[name] += time.thread_time() - clock
            longest = max(longest, path, key=collections.Counter.total)
        outer.update(longest)
        path, clock = outer, time.thread_time()
        return results


yt.set_log_level(50)
with tempfile.TemporaryDirectory() as folder:
    yt.load(sys.argv[1]).run_halo_finder(output_dir=folder, name="warm")  # loads every kernel
    ds, steps.Team, path = yt.load(sys.argv[1]), Tracer, collections.Counter()
    start = clock = time.thread_time()
    ds.run_halo_finder(output_dir=folder)
    path["the end"] += time.thread_time() - clock
    work = time.thread_time() - start
print(
    "FIGURES",
    json.dumps(
        {
            "work": work,
            "path": path.total(),
            "longest": path.most_common(int(sys.argv[2]) if sys.argv[2:] else 10),
        }
    ),
)
