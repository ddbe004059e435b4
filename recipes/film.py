"""Make a film of a cluster's growth. Each halo keeps its colour from frame to frame.

python film.py [SNAPSHOT ...]
"""

import sys

import yt
from PIL import Image

import yt_boundhalo

if sys.argv[1:]:
    series = yt.DatasetSeries(sys.argv[1:])
else:  # yt would take the demo's lengths for kpc/h
    series = yt.DatasetSeries(yt_boundhalo.demo_series(), unit_base={"length": (1, "Mpccm/h")})
catalogs = series.run_halo_finder("boundhalo", track=True)
cluster = catalogs[-1][0]

# The frames share a comoving width and a scale of density, so that only the cluster changes.
width = (5 * cluster.radius.to_value("Mpccm/h"), "Mpccm/h")
density = ("members", "density")
frames = []
for k, cat in enumerate(catalogs):
    if (halo := cluster.at(cat)) is not None:
        plot = halo.plot(width=width, bound=False, color_by="halo", marks=0)
        plot.set_zlim(density, 1e6, 3e9).set_axes_unit("Mpccm/h").annotate_timestamp(redshift=True)
        frames += plot.save(f"frame_{k:03d}.png")

first, *rest = (Image.open(name).convert("RGB") for name in frames)
first.save("film.gif", save_all=True, append_images=rest, duration=400, loop=0)
