"""Find the halos of a box tiled 5 x 5 x 5, check them, and time what users then do with them.

python tests/benchmarks/huge.py DATA_FOLDER SCRATCH_FOLDER

It has 110 million particles, and needs 10 GB of memory and 5 GB of disk.
"""

import contextlib
import sys
import time
from pathlib import Path

import numpy as np
import yt
from scipy.spatial import cKDTree
from snapshots import make

import yt_boundhalo

data, scratch = map(Path, sys.argv[1:])
yt.set_log_level("error")
seconds = {}


@contextlib.contextmanager
def timed(label):
    start = time.perf_counter()
    yield
    seconds[label] = time.perf_counter() - start
    print(f"{label:<28}{seconds[label]:7.1f} s", flush=True)


def centres(cat):
    return np.column_stack([cat[f"particle_position_{x}"].d for x in "xyz"])


catalogs = {}
for name in ("box30_z0.05", "tiled_3", "tiled_5"):
    ds = yt.load(make(name, data, scratch))
    with timed(name):
        catalogs[name] = ds.run_halo_finder(output_dir=scratch)
ratio = seconds["tiled_5"] / 125 / (seconds["tiled_3"] / 27)
print(f"time for each particle, over that of the 3 x 3 x 3 tiling: {ratio:.2f}")

one, many = catalogs["box30_z0.05"], catalogs["tiled_5"]
side = one.domain_width.d[0]
apart, row = cKDTree(centres(one) % side, boxsize=side).query(centres(many) % side)
change = np.abs(many["particle_mass"].d / one["particle_mass"].d[row] - 1)
is_large = one["particle_number"] >= 100
copies = np.bincount(row[apart < 0.05], minlength=len(one))
print(f"{len(many):,} halos, for 125 x {len(one):,} = {125 * len(one):,}")
print(
    f"share of those of 100+ particles with just 125 copies: {(copies[is_large] == 125).mean():.3f}"
)
print("their masses' change, median and 99%:", np.percentile(change[is_large[row]], [50, 99]))

with timed("open"):
    cat = yt_boundhalo.load_catalog(many.filename)
    assert cat.all_data()["subhalos", "vmax"].size
with timed("plot a halo"):
    cat[0].plot().save(str(scratch / "halo.png"))
with timed("plot the catalog"):
    plot = yt.ParticleProjectionPlot(cat, "z", ("halos", "particle_mass"))
    plot.annotate_boundhalos(cat).save(str(scratch / "box.png"))
with timed("profiles of 1,000 hosts"):
    cat.profiles(cat.hosts[:1000], scale="virial_radius")
with timed("export"):
    cat.export(scratch / "halos.csv")
with timed("explore"):
    cat.explore(scratch / "explorer.html")
