"""The stability tests in section 3 of the paper: the mass in subhalos as each choice is changed.

python paper_stability.py [SNAPSHOT]

The hosts are those with at least a fifth of the heaviest one's mass, followed by their centres.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import yt

import yt_boundhalo

CHANGES = {
    "as published": {},
    "b = 0.167": {"linking_length": 0.167},
    "Denmax first pass": {"first_pass": "denmax"},
    "f_sub = 10": {"f_sub": 10},
    "velocity cuts 10, 8": {"velocity_cuts": (10, 8)},
    "velocity cuts 6, 4": {"velocity_cuts": (6, 4)},
    "overdensity 200c": {"overdensity": "200c"},
}

MPC = {"length": (1, "Mpccm/h")}  # the demo's unit, which yt would take for kpc/h
ds = yt.load(sys.argv[1]) if sys.argv[1:] else yt.load(yt_boundhalo.demo_snapshot(), unit_base=MPC)
figure, panel = plt.subplots(figsize=(7, 4), layout="constrained")
centres = None
for label, change in CHANGES.items():
    cat = ds.run_halo_finder("boundhalo", preset="paper", **change)
    data = cat.all_data()
    mass, pos = data["hosts", "particle_mass"].d, data["hosts", "particle_position"].d
    if centres is None:
        centres = pos[mass >= 0.2 * mass[0]]
        print(f"{len(centres)} hosts; % of their mass in subhalos: stacked, median, each")
    rows = [np.linalg.norm(pos - centre, axis=1).argmin() for centre in centres]
    each = 100 * data["hosts", "subhalo_mass_fraction"].d[rows]
    stacked = np.average(each, weights=mass[rows])
    print(
        f"{label:<20}{stacked:6.1f}{np.median(each):6.1f}   ", *(f"{value:5.1f}" for value in each)
    )
    panel.plot(each, [label] * len(each), ".", color="gray")
    panel.plot(stacked, label, "o", color="C0")
panel.set(xlabel="% of mass in subhalos: each host (grey), and stacked")
panel.invert_yaxis()
figure.savefig("paper_stability.png")
