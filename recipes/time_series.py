"""Track halos through a series, and draw mass histories, orbits and a merger tree.

python time_series.py [SNAPSHOT ...]

Run it again, and finished catalogs are reused.
"""

# %% Track
import sys

import matplotlib.pyplot as plt
import yt

import yt_boundhalo

if sys.argv[1:]:
    series = yt.DatasetSeries(sys.argv[1:])
else:  # yt would take the demo's lengths for kpc/h
    series = yt.DatasetSeries(yt_boundhalo.demo_series(), unit_base={"length": (1, "Mpccm/h")})
catalogs = series.run_halo_finder("boundhalo", track=True)
host = catalogs[-1][0]
print(host)

# %% List
satellites = sorted(host.children, key=lambda halo: -halo.peak_mass)[:4]
for halo in satellites:
    print(
        f"subhalo {halo.particle_identifier} last fell in at t = {halo.last_infall_time:.1f},",
        f"and keeps {float(halo.mass / halo.peak_mass):.0%} of its peak mass",
    )

# %% Draw
figure, (growth, orbit) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
past = host.history()
growth.semilogy(past["time"], past["particle_mass"], "k", label="the host")
orbit.plot(0, 0, "k+")
for halo in satellites:
    past = halo.history()
    label = f"subhalo {halo.particle_identifier}"
    growth.semilogy(past["time"], past["particle_mass"], label=label)
    x, y, _ = halo.orbit()["position"].to_value("Mpc").T
    orbit.plot(x, y, "o-", markevery=[-1])
growth.set(title="Mass history", xlabel="time (Gyr)", ylabel="bound mass (Msun)")
orbit.set(title="Orbits about the host", xlabel="x (proper Mpc)", ylabel="y (proper Mpc)")
orbit.set_aspect("equal", "datalim")
figure.legend(loc="outside lower center", ncols=5, frameon=False)
figure.savefig("time_series.png")

# %% Mergers
mergers = host.mergers()
for time, ratio in zip(mergers["infall_time"], mergers["mass_ratio"]):
    if ratio > 0.1:
        print(f"a halo of {ratio:.2f} times its mass fell in at t = {time:.1f}")
host.plot_tree().savefig("merger_tree.png")
