"""Find the halos of a tiled box under a cap on memory, and time what users then do with them.

python tests/benchmarks/huge.py DATA_FOLDER SCRATCH_FOLDER [TIMES [CAP]]

The box is repeated 7 times along each axis, and the cap is 4GB. That is 303 million particles, and
needs 40 GB of disk.
"""

import contextlib
import shutil
import sys
import threading
import time
from pathlib import Path

import numpy as np
import yt
from scipy.spatial import cKDTree
from snapshots import make

import yt_boundhalo

data, scratch = map(Path, sys.argv[1:3])
times, cap = int((sys.argv[3:] or [7])[0]), (sys.argv[4:] or ["4GB"])[0]
yt.set_log_level("error")
cpu = {}


@contextlib.contextmanager
def timed(label):
    """Print the time, and the peak of the process's memory and of the disk that is in use."""
    Path("/proc/self/clear_refs").write_text("5")
    start, clock, free = time.perf_counter(), time.process_time(), shutil.disk_usage(scratch).free
    taken, done = [0], threading.Event()

    def watch():
        while not done.wait(0.5):
            taken.append(free - shutil.disk_usage(scratch).free)

    threading.Thread(target=watch, daemon=True).start()
    yield
    done.set()
    cpu[label] = time.process_time() - clock
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    print(
        f"{label:<28}{time.perf_counter() - start:7.1f} s, CPU {cpu[label]:7.1f} s, memory "
        f"{peak / 1e9:5.2f} GB, disk {max(taken) / 1e9:5.1f} GB",
        flush=True,
    )


def centres(cat):
    return np.column_stack([cat[f"particle_position_{x}"].d for x in "xyz"])


catalogs = {}
for name, memory in (("box30_z0.05", None), ("tiled_3", None), (f"tiled_{times}", cap)):
    ds = yt.load(make(name, data, scratch))
    with timed(name):
        catalogs[name] = ds.run_halo_finder(output_dir=scratch, memory=memory, threads=2)
ratio = cpu[name] / times**3 / (cpu["tiled_3"] / 27)
print(f"CPU for each particle, over that of the 3 x 3 x 3 tiling in memory: {ratio:.2f}")

one, many = catalogs["box30_z0.05"], catalogs[name]
side = one.domain_width.d[0]
apart, row = cKDTree(centres(one) % side, boxsize=side).query(centres(many) % side)
change = np.abs(many["particle_mass"].d / one["particle_mass"].d[row] - 1)
is_large = one["particle_number"] >= 100
copies = np.bincount(row[apart < 0.05], minlength=len(one))
print(f"{len(many):,} halos, for {times**3} x {len(one):,} = {times**3 * len(one):,}")
print(
    "share of those of 100+ particles with all their copies:", np.mean(copies[is_large] == times**3)
)
print("their masses' change, median and 99%:", np.percentile(change[is_large[row]], [50, 99]))

with timed("open"):
    cat = yt_boundhalo.load_catalog(many.filename)
    assert cat.all_data()["subhalos", "vmax"].size
with timed("plot a halo"):
    cat[0].plot().save(str(scratch / "halo.png"))
with timed("a field for every halo"):
    mass = cat.data().sum(("dm", "mass")).to_value("Msun")
    assert np.allclose(mass, cat["particle_mass"].d, rtol=1e-5)
with timed("a field within r200c"):
    cat.hosts.data(radius="r200c").mean(("dm", "particle_radial_velocity"))
with timed("plot the catalog"):
    plot = yt.ParticleProjectionPlot(cat, "z", ("halos", "particle_mass"))
    plot.annotate_boundhalos(cat).save(str(scratch / "box.png"))
with timed("profiles of 1,000 hosts"):
    cat.profiles(cat.hosts[:1000], scale="virial_radius")
with timed("export"):
    cat.export(scratch / "halos.csv")
with timed("explore"):
    cat.explore(scratch / "explorer.html")
