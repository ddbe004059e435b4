"""Scaling relations of the hot gas in hosts, and its stacked profiles of temperature and entropy.

python hot_gas.py SNAPSHOT

The snapshot must have gas, as particles or on a grid.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import yt

import yt_boundhalo  # noqa: F401  (it adds run_halo_finder)

if len(sys.argv) != 2:
    sys.exit(__doc__)
ds = yt.load(sys.argv[1])


# %% Fields
def hot_mass(field, data):
    return data["gas", "mass"] * (data["gas", "temperature"] > data.ds.quan(1e5, "K"))


def adiabat(field, data):
    electrons = data["gas", "density"] / (1.14 * data.ds.units.mp)  # if it is fully ionised
    return data.ds.units.kb * data["gas", "temperature"] / electrons.to("cm**-3") ** (2 / 3)


ds.add_field(("gas", "hot_mass"), hot_mass, sampling_type="local", units="Msun")
ds.add_field(("gas", "adiabat"), adiabat, sampling_type="local", units="keV*cm**2")

# %% Measure
cat = ds.run_halo_finder("boundhalo")
hosts = cat.distinct_hosts
hosts = hosts[(hosts["contamination"].d < 0.05) & (hosts["m500c"].d > 0)]
inside = hosts.data(radius="r500c")
hosts["hot500"] = inside.sum(("gas", "hot_mass"))
hosts["t500"] = inside.mean(("gas", "temperature"), weight=("gas", "hot_mass"))
cat.save_fields("hot500", "t500")
print(f"The heaviest host has {hosts[0].hot500:.2g} of hot gas, at {hosts[0].t500:.2g}")

# %% Relations
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
mass = hosts["m500c"]
left.loglog(mass, hosts["t500"].to("K"), "o")
span = np.array([mass.min(), mass.max()])
left.loglog(span, hosts[0].t500.to_value("K") * (span / hosts[0].m500c.d) ** (2 / 3), "k:")
left.legend(["hosts", "slope 2/3"])
left.set(xlabel="M500c (Msun)", ylabel="temperature of the hot gas (K)")
right.semilogx(mass, hosts["hot500"] / mass, "o")
right.set(xlabel="M500c (Msun)", ylabel="share of M500c in hot gas")
figure.savefig("hot_gas.png")

# %% Stack
heavy = hosts[hosts["t500"].d > 0][:10]
fields = [("gas", "temperature"), ("gas", "adiabat")]
edges = np.geomspace(0.15, 3, 9)
stack = cat.profiles(heavy, edges, scale="r500c", bound=False, fields=fields, weight="hot_mass")
figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
scaled = stack[fields[0]] / heavy["t500"][:, None]
for panel, each, label in zip(
    panels, (scaled, stack[fields[1]]), ("T / T500", "entropy (keV cm²)")
):
    panel.loglog(stack["stacked_radius"], each.d.T, color="0.8")
    panel.loglog(stack["stacked_radius"], np.ma.median(np.ma.masked_invalid(each.d), 0), "k")
    panel.set(xlabel="r / r500c", ylabel=label)
    panel.set_xticks([0.2, 0.5, 1, 2], ["0.2", "0.5", "1", "2"])
    panel.set_xticks([], minor=True)
figure.suptitle(f"The hot gas of the {len(heavy)} heaviest hosts, and their median")
figure.savefig("hot_profiles.png")
