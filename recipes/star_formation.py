"""Star formation rates from young stars, and how they fall after a galaxy becomes a satellite.

python star_formation.py SNAPSHOT SNAPSHOT...

The snapshots must have stars. Here a star is young if it was not yet a star one snapshot before,
which works in every code. The manual shows how to go by a recorded age instead.
"""

import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np
import yt

import yt_boundhalo  # noqa: F401  (it adds run_halo_finder)

if len(sys.argv) < 3:
    sys.exit(__doc__)

# %% Rates
catalogs = yt.DatasetSeries(sys.argv[1:]).run_halo_finder("boundhalo", track=True)
for before, cat in itertools.pairwise(catalogs):
    galaxies = cat[cat["own_stellar_number"] > 0]
    count = ("stars", "particle_ones")
    old = galaxies.data(subhalos=False, at=before).sum(count) / galaxies["own_stellar_number"]
    span = (cat.current_time - before.current_time).to("yr")
    galaxies["sfr"] = (1 - old) * galaxies["own_stellar_mass"] / span

# %% Quenching
galaxies = cat[cat["own_stellar_number"] >= 20]
past = galaxies.history()
specific = (past["sfr"] / past["own_stellar_mass"]).to_value("1/Gyr")
since_infall = (past["time"] - galaxies["first_infall_time"][:, None]).to_value("Gyr")
fell_in = np.isfinite(since_infall[:, 0])
print(f"{fell_in.sum()} of {len(galaxies)} galaxies have fallen into another halo")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for chosen, label in ((galaxies.hosts, "centrals"), (galaxies.subhalos, "satellites")):
    left.semilogx(chosen["own_stellar_mass"], chosen["sfr"], "o", label=label)
left.set(xlabel="stellar mass (Msun)", ylabel="star formation rate (Msun/yr)")
left.set_yscale("symlog", linthresh=0.01)
left.legend()
right.plot(since_infall[fell_in].T, specific[fell_in].T, ".", color="C1", alpha=0.4)
is_known = np.isfinite(since_infall * specific)
count, edges = np.histogram(since_infall[is_known], 10)
total, _ = np.histogram(since_infall[is_known], edges, weights=specific[is_known])
right.stairs(total / np.where(count, count, np.nan), edges, baseline=None, color="k", label="mean")
right.legend()
right.axvline(0, color="k", linestyle=":")
right.set(xlabel="time since first infall (Gyr)", ylabel="rate / stellar mass (1/Gyr)")
right.set_yscale("symlog", linthresh=0.01)
right.set_ylim(bottom=-0.001)
figure.savefig("star_formation.png")
