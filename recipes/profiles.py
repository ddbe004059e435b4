"""Density, circular velocity and dispersion of the heaviest hosts.

python profiles.py [SNAPSHOT]
"""

import sys

import matplotlib.pyplot as plt
import yt

import yt_boundhalo

MPC = {"length": (1, "Mpccm/h")}  # the demo's unit, which yt would take for kpc/h
ds = yt.load(sys.argv[1]) if sys.argv[1:] else yt.load(yt_boundhalo.demo_snapshot(), unit_base=MPC)
cat = ds.run_halo_finder("boundhalo", save_particles=True)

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
