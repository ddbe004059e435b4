"""The figures of Weller, Ostriker, Bode & Shaw (2005), by the paper's own rules.

python paper_figures.py [SNAPSHOT]

The paper shows single clusters of a million particles. Smaller hosts have few subhalos each, so
this stacks the families that have at least a fifth of the heaviest one's mass.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import yt

import yt_boundhalo
from yt_boundhalo import mass_functions as mf

STAGES = (
    "denmax",
    "family_tree",
    "velocity_cuts",
    "unbinding",
    "hyper_structures",
    "family_unbinding",
    "virial_cut",
)

MPC = {"length": (1, "Mpccm/h")}  # the demo's unit, which yt would take for kpc/h
ds = yt.load(sys.argv[1]) if sys.argv[1:] else yt.load(yt_boundhalo.demo_snapshot(), unit_base=MPC)
cat = ds.run_halo_finder("boundhalo", preset="paper")
families = cat.families()
figure, ((first, staged), (shares, cumulative)) = plt.subplots(
    2, 2, figsize=(11, 8), layout="constrained"
)

masses = families["mass"].to("Msun/h")
if len(masses) >= 5:
    binned, fit = mf.mass_function(masses), mf.fit_schechter(masses)
    print(
        f"{len(masses)} families: alpha = {fit.alpha:.2f} +- {fit.alpha_error:.2f}, M* = "
        f"{fit.mass:.2g}"
    )
    first.errorbar(binned["mass"].d, binned["dn_dlnm"], binned["error"], fmt="o")
    first.loglog(
        binned["mass"].d, fit(binned["mass"]), "k:", label=f"Schechter, alpha = {fit.alpha:.2f}"
    )
    first.legend()
first.set(title="Families", xlabel="mass (Msun/h)", ylabel="dN/dlnM")

large, fractions = masses >= 0.2 * masses.max(), []
print(f"{large.sum()} families stacked\nafter             subhalos  mass fraction  median host's")
for stage in STAGES:
    table, hosts = cat.subhalos_after(stage), families[f"host_mass_{stage}"][large].d
    each = np.array(
        [table["mass"][table["family"] == f].d.sum() for f in families["family"][large]]
    )
    subhalos = table["mass"][np.isin(table["family"], families["family"][large])].to("Msun/h")
    fractions.append(100 * each.sum() / hosts.sum())
    print(
        f"{stage:<18}{len(subhalos):8d}{fractions[-1]:14.1f}%{100 * np.median(each / hosts):13.1f}%"
    )
    if len(np.unique(subhalos)) >= 2:
        binned = mf.mass_function(subhalos, bins=8)
        staged.loglog(
            binned["mass"].d,
            np.where(binned["count"], binned["dn_dlnm"], np.nan),
            "o-",
            label=stage,
        )
staged.set(title="Subhalos after each stage", xlabel="own mass (Msun/h)", ylabel="dN/dlnM")
staged.legend()
shares.barh(STAGES[::-1], fractions[::-1])
shares.set(title="Mass in subhalos", xlabel="% of the hosts' mass")

if len(np.unique(subhalos)) >= 2:
    # Counts flatten towards the particle limit, so the fit leaves out the lighter half.
    least = np.sort(subhalos)[len(subhalos) // 2 - 1]
    counts = mf.cumulative_mass_function(subhalos)
    slope, error = mf.fit_power_law(subhalos, minimum=least)
    print(f"N(>M) ~ M^-{slope:.2f} +- {error:.2f} above {least:.2g}")
    cumulative.loglog(counts["mass"].d, counts["number"], drawstyle="steps-pre")
    fitted = counts["mass"] >= least
    line = counts["number"][fitted][0] * (counts["mass"][fitted] / least).d ** -slope
    cumulative.loglog(counts["mass"][fitted].d, line, "k:", label=f"slope -{slope:.2f}")
    cumulative.legend()
cumulative.set(title="Final subhalos", xlabel="own mass (Msun/h)", ylabel="N(>M)")
figure.savefig("paper_figures.png")
cat.halo(0).plot().save("paper_host.png")
