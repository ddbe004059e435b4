"""Choose an isolated halo for a zoom, and write its Lagrangian region for MUSIC.

python lagrangian_region.py [INITIAL_CONDITIONS SNAPSHOT]

In MUSIC's [setup], set region = convex_hull and region_point_file = region.txt. In the demo, the
earliest snapshot stands for the initial conditions.
"""

# %% Find
import sys

import matplotlib.pyplot as plt
import numpy as np
import yt

import yt_boundhalo

if sys.argv[1:]:
    series = yt.DatasetSeries(sys.argv[1:])
else:  # yt would take the demo's lengths for kpc/h
    series = yt.DatasetSeries(yt_boundhalo.demo_series(), unit_base={"length": (1, "Mpccm/h")})
initial = series[0]
cat = series[-1].run_halo_finder("boundhalo")
print(repr(cat))


# %% Choose
def is_isolated(halo):
    """No other host within five radii has over a third of its mass."""
    return not (halo.neighbours(5 * halo.radius).hosts["particle_mass"] > halo.mass / 3).any()


target = next(filter(is_isolated, cat.distinct_hosts))
print(target)

# %% Trace
data = target.data(at=initial, radius=3 * target.radius)

# MUSIC wants positions from 0 to 1, and itself joins a region that crosses a face of the box.
box = data.ds
points = ((data["all", "particle_position"] - box.domain_left_edge) / box.domain_width).d % 1
np.savetxt("region.txt", points, fmt="%.6f")
print(f"Wrote {len(points):,} points to region.txt")

# %% Draw
figure, panels = plt.subplots(
    1, 2, figsize=(10, 5.4), layout="constrained", sharex=True, sharey=True
)
now = target.data(radius=3 * target.radius)
for panel, (title, particles) in zip(panels, {"At the start": data, "Now": now}.items()):
    x, y, _ = particles["all", "relative_particle_position"].to_value("Mpccm/h").T
    panel.plot(x, y, ".", markersize=1, alpha=0.3)
    panel.set(title=title, xlabel="x (comoving Mpc/h)", aspect="equal")
panels[0].set(ylabel="y (comoving Mpc/h)")
figure.savefig("lagrangian_region.png")
