"""Find the halos of a snapshot that is larger than the memory, and measure a field for each.

python large_run.py [SNAPSHOT MEMORY]

MEMORY is a cap such as 12GB. The demo snapshot is tiny, so it gets a tiny cap.
"""

import sys

import yt

import yt_boundhalo

if sys.argv[1:]:
    ds, memory = yt.load(sys.argv[1]), sys.argv[2]
else:  # yt would take the demo's lengths for kpc/h
    ds = yt.load(yt_boundhalo.demo_snapshot(), unit_base={"length": (1, "Mpccm/h")})
    memory = "8MB"

# %% Find
cat = ds.run_halo_finder("boundhalo", memory=memory, scratch_dir="scratch")
print(repr(cat))

# %% Measure
hosts = cat.distinct_hosts
inside = hosts.data(radius="r200c")
hosts["radial_dispersion"] = inside.std(("dm", "particle_radial_velocity"), weight="mass")
cat.save_fields("radial_dispersion")

# %% Reopen
cat = yt_boundhalo.load_catalog(cat.filename)
for halo in cat.distinct_hosts[:3]:
    print(f"M200c {halo.m200c:.2g}, radial dispersion {halo.radial_dispersion.to('km/s'):.0f}")
cat[0].plot().save("heaviest.png")
