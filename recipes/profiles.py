"""Density, circular velocity and dispersion of the heaviest hosts.

python profiles.py [SNAPSHOT]
"""

import sys

import matplotlib.pyplot as plt
import yt

import yt_boundhalo

if sys.argv[1:]:
    ds = yt.load(sys.argv[1])
else:  # yt would take the demo's lengths for kpc/h
    ds = yt.load(yt_boundhalo.demo_snapshot(), unit_base={"length": (1, "Mpccm/h")})
cat = ds.run_halo_finder("boundhalo")

# %% Draw
units = {"density": "Msun/kpc**3", "circular_velocity": "km/s", "velocity_dispersion": "km/s"}
figure, panels = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
for halo in cat.hosts[:4]:
    profile = halo.profile(bins=12)
    for panel, (name, unit) in zip(panels, units.items()):
        radius = profile["outer_radius" if name == "circular_velocity" else "radius"]
        panel.semilogx(radius.to("kpc"), profile[name].to(unit), label=f"{halo.mass:.2g}")
        panel.set(xlabel="radius (kpc)", ylabel=f"{name.replace('_', ' ')} ({unit})")
panels[0].set_yscale("log")
panels[0].legend()
figure.savefig("profiles.png")
