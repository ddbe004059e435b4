"""Density, circular velocity and dispersion of the heaviest hosts.

python profiles.py [SNAPSHOT]
"""

import sys

import matplotlib.pyplot as plt
import yt

import yt_boundhalo

ds = yt.load(sys.argv[1] if len(sys.argv) > 1 else yt_boundhalo.demo_snapshot())
cat = ds.run_halo_finder("boundhalo", save_particles=True)

units = {"density": "Msun/kpc**3", "circular_velocity": "km/s", "velocity_dispersion": "km/s"}
figure, panels = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
for row in cat.all_data()["hosts", "particle_identifier"][:4]:
    halo = cat.halo(row)
    profile = halo.profile(bins=12)
    for panel, (name, unit) in zip(panels, units.items()):
        radius = profile["outer_radius" if name == "circular_velocity" else "radius"]
        panel.semilogx(radius.to("kpc"), profile[name].to(unit), label=f"{halo.mass:.2g}")
        panel.set(xlabel="radius (kpc)", ylabel=f"{name.replace('_', ' ')} ({unit})")
panels[0].set_yscale("log")
panels[0].legend()
figure.savefig("profiles.png")
