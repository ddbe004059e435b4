"""Print the peak memory of linking a series, as it is and when it is made ten times as large.

python tests/benchmarks/linking.py CATALOG_FOLDER

One larger series has ten copies of each halo, and the other ten times the members in each halo.
"""

import shutil
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import yt

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import as_format_2

from yt_boundhalo.history.linking import link

TIMES = 10
STRIDE = 1 << 32  # between the IDs of one copy and the next


def more_halos(file):
    count = file.attrs["num_halos"]
    columns = {
        name: np.tile(data[()], TIMES) for name, data in file.items() if hasattr(data, "shape")
    }
    parent = columns["parent_identifier"]
    parent += (parent >= 0) * count * np.arange(TIMES).repeat(count)
    file.attrs["num_halos"] = TIMES * count
    return columns | {
        "particles/ids": (file["particles/ids"][()] + STRIDE * np.arange(TIMES)[:, None]).ravel(),
        "particles/types": np.tile(file["particles/types"][()], TIMES),
    }


def more_members(file):
    return {
        "particle_number": TIMES * file["particle_number"][()],
        "particles/ids": (file["particles/ids"][()][:, None] + STRIDE * np.arange(TIMES)).ravel(),
        "particles/types": file["particles/types"][()].repeat(TIMES),
    }


def enlarge(path, change):
    with h5py.File(as_format_2(path), "r+") as file:  # format 3's checksums would refuse an edit
        columns = change(file)
        number = columns["particle_number"]
        for name, values in (columns | {"particle_index_start": number.cumsum() - number}).items():
            del file[name]
            file[name] = values


yt.set_log_level("error")
for change in (None, more_halos, more_members):
    with tempfile.TemporaryDirectory() as folder:
        paths = [shutil.copy(path, folder) for path in sorted(Path(sys.argv[1]).glob("*.0.h5"))]
        for path in paths if change else ():
            enlarge(path, change)
        with h5py.File(paths[-1]) as last:
            members = len(last["particles/ids"])
        tracemalloc.start()
        start = time.perf_counter()
        nodes = len(link(paths).descendant)
        print(
            f"{change.__name__ if change else 'as it is':<13}{nodes:>8,} halos in all,"
            f"{members:>10,} members in the last catalog:"
            f"{tracemalloc.get_traced_memory()[1] / 1e6:6.1f} MB, "
            f"{time.perf_counter() - start:.1f} s"
        )
        tracemalloc.stop()
