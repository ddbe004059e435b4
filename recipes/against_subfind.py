"""Compare each halo with its counterpart in SUBFIND's catalog of the same snapshot.

python against_subfind.py SNAPSHOT SUBFIND_TABLE

Both are single files of Gadget-4 or Arepo, which sort a snapshot's particles by subhalo.
"""

import sys

import h5py
import matplotlib.pyplot as plt
import numpy as np
import yt

cat = yt.load(sys.argv[1]).run_halo_finder("boundhalo")
with h5py.File(sys.argv[2]) as file:
    theirs = {name.removeprefix("Subhalo"): values[()] for name, values in file["Subhalo"].items()}

labels = {}
for kind in cat.member_types:
    slot = int(kind.removeprefix("PartType"))
    labels[kind] = np.full(len(cat.labels(kind)), -1)
    for row, (first, count) in enumerate(zip(theirs["OffsetType"], theirs["LenType"])):
        labels[kind][first[slot] : first[slot] + count[slot]] = row
counterpart = cat.match(labels)

rows = np.flatnonzero(counterpart >= 0)
mass = theirs["Mass"][counterpart[rows]] * 1e10  # SUBFIND's masses leave out subhalos, as own_mass
ratio = cat["own_mass"][rows].to_value("Msun/h") / mass
found = np.isin(np.flatnonzero(theirs["Len"] >= 50), counterpart).mean()
print(f"{found:.0%} of SUBFIND's with 50+ particles; median mass ratio {np.median(ratio):.3f}")

for label, is_kind in (("hosts", cat["depth"][rows] == 0), ("subhalos", cat["depth"][rows] > 0)):
    plt.loglog(mass[is_kind], ratio[is_kind], ".", label=label)
plt.axhline(1, color="grey", linewidth=0.5)
plt.xlabel(r"SUBFIND's mass ($M_\odot/h$)")
plt.ylabel("own_mass / SUBFIND's mass")
plt.legend()
plt.savefig("against_subfind.png", dpi=110, bbox_inches="tight")
