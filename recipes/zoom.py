"""Find the main halo of a zoom: the heaviest host with almost no heavy particles.

python zoom.py [SNAPSHOT]

A Tipsy file without a parameter file also needs cosmology_parameters and unit_base in yt.load.
"""

import sys

import yt

import yt_boundhalo

if sys.argv[1:]:
    ds = yt.load(sys.argv[1])
else:  # yt would take the demo's lengths for kpc/h
    ds = yt.load(yt_boundhalo.demo_series()[-1], unit_base={"length": (1, "Mpccm/h")})
cat = ds.run_halo_finder("boundhalo")

# %% Check
clean = cat.hosts[cat.hosts["contamination"] < 0.01]
print(f"{len(clean)} of {len(cat.hosts)} hosts have under 1% of their mass in heavy particles")
target = clean[0]
print(f"the heaviest has {float(target.contamination):.2%}: {target}")
target.plot(color_by="halo").save("zoom.png")
