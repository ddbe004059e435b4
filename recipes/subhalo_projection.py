"""Project the heaviest host with its subhalos marked, and then the whole box.

python subhalo_projection.py [SNAPSHOT]
"""

import sys

import yt

import yt_boundhalo

if sys.argv[1:]:
    ds = yt.load(sys.argv[1])
else:  # yt would take the demo's lengths for kpc/h
    ds = yt.load(yt_boundhalo.demo_snapshot(), unit_base={"length": (1, "Mpccm/h")})
cat = ds.run_halo_finder("boundhalo", save_particles=True)

cat.halo(0).plot("z").save("host.png")

density = ("members", "density")
box = yt.ProjectionPlot(cat, "z", density)
box.set_unit(density, "Msun/kpc**2").set_cmap(density, "magma")
box.set_log(density, True).set_zlim(density, 1e6, "max").set_background_color(density, "black")
box.annotate_boundhalos(cat, min_mass=0.01 * cat.halo(0).mass)
box.save("box.png")
