"""Find the main halo of a zoom: the heaviest host without coarse particles.

python zoom.py [SNAPSHOT]

A Tipsy file without a parameter file also needs cosmology_parameters and unit_base in yt.load.
"""

import sys

import yt

import yt_boundhalo

MPC = {"length": (1, "Mpccm/h")}  # the demo's unit, which yt would take for kpc/h
ds = yt.load(sys.argv[1]) if sys.argv[1:] else yt.load(yt_boundhalo.demo_snapshot(), unit_base=MPC)
cat = ds.run_halo_finder("boundhalo")
clean = cat.hosts[cat.hosts["contamination"] == 0]
print(f"{len(clean)} of {len(cat.hosts)} hosts have no coarse particles")
main = clean[0]
print(main)
for subhalo in main.children[:10]:
    print("   ", subhalo, "at", subhalo.host_distance.round())
main.plot().save("zoom.png")
