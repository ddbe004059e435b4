"""Find the main halo of a zoom: the heaviest host without coarse particles.

python zoom.py [SNAPSHOT]

A Tipsy file without a parameter file also needs cosmology_parameters and unit_base in yt.load.
"""

import sys

import yt

import yt_boundhalo

ds = yt.load(sys.argv[1] if len(sys.argv) > 1 else yt_boundhalo.demo_snapshot())
cat = ds.run_halo_finder("boundhalo")
data = cat.all_data()

clean = data["hosts", "contamination"].d == 0
print(f"{clean.sum()} of {len(clean)} hosts have no coarse particles")
main = cat.halo(data["hosts", "particle_identifier"][clean][0])
print(main)
for subhalo in main.children[:10]:
    print("   ", subhalo, "at", subhalo["host_distance"][0].to("kpc").round())
main.plot().save("zoom.png")
