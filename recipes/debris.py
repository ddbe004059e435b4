"""Follow a satellite: its orbit, the mass that it has lost, and where that debris is now.

python debris.py [SNAPSHOT ...]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import yt

import yt_boundhalo

if sys.argv[1:]:
    series = yt.DatasetSeries(sys.argv[1:])
else:  # yt would take the demo's lengths for kpc/h
    series = yt.DatasetSeries(yt_boundhalo.demo_series(), unit_base={"length": (1, "Mpccm/h")})
catalogs = series.run_halo_finder("boundhalo", track=True)

# %% Trace
cat = catalogs[-1]
# Of the heaviest host's subhalos, take the one that has lost the most mass.
satellite = max(cat[0].children, key=lambda halo: halo.peak_mass - halo.mass)
past = satellite.history()
heaviest = satellite.at(catalogs[int(past["snapshot"][past["mass"].argmax()])])

# The particles that it had then, as they are now, about the host's centre.
data = heaviest.data(at=cat)
data.set_field_parameter("center", cat.source.arr(cat[0].position.d, "code_length"))
cat.attach(cat.source)
x, y, _ = data["all", "relative_particle_position"].to_value("Mpc").T
is_kept = data["all", "halo_identifier"].d == satellite.particle_identifier
print(f"Halo {satellite.particle_identifier} keeps {is_kept.mean():.0%} of what it had.")

# %% Draw
figure, (stripping, debris) = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
stripping.semilogy(past["time"], past["mass"], "o-", color="C3")
stripping.set(title="Stripping", xlabel="time (Gyr)", ylabel="bound mass (Msun)")
debris.plot(x[~is_kept], y[~is_kept], ".", markersize=1.5, alpha=0.5, label="stripped")
debris.plot(x[is_kept], y[is_kept], ".", markersize=1.5, color="C3", label="still bound")
debris.plot(*satellite.orbit()["position"].to_value("Mpc").T[:2], "k.-", label="orbit")
angle = np.linspace(0, 2 * np.pi, 200)
radius = cat[0].radius.to_value("Mpc")
debris.plot(radius * np.cos(angle), radius * np.sin(angle), ":", color="gray", label="the host")
debris.set(title="Debris", xlabel="x (proper Mpc)", ylabel="y (proper Mpc)", aspect="equal")
debris.legend(markerscale=2)
figure.savefig("debris.png")
