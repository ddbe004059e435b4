"""The mass functions of hosts and of subhalos, with Schechter fits.

python mass_functions.py [SNAPSHOT]
"""

import sys

import matplotlib.pyplot as plt
import yt

import yt_boundhalo
from yt_boundhalo.mass_functions import fit_schechter, mass_function

MPC = {"length": (1, "Mpccm/h")}  # the demo's unit, which yt would take for kpc/h
ds = yt.load(sys.argv[1]) if sys.argv[1:] else yt.load(yt_boundhalo.demo_snapshot(), unit_base=MPC)
cat = ds.run_halo_finder("boundhalo")
volume = cat.domain_width.to("Mpccm/h").prod()

figure, panel = plt.subplots(layout="constrained")
least = 2 * cat["own_mass"].min()  # near the limit of the catalog, some halos are missed
samples = {
    "subhalos, bound mass": cat.subhalos["particle_mass"],
    "distinct hosts, M200c": cat.distinct_hosts["m200c"],
}
for kind, values in samples.items():
    masses = values[values > least].to("Msun/h")
    if len(set(masses.d)) >= 5:
        binned = mass_function(masses, bins=8 if len(masses) > 50 else 3, volume=volume)
        panel.errorbar(
            binned["mass"].d, binned["dn_dlnm"].d, binned["error"].d, fmt="o", label=kind
        )
        fit = fit_schechter(masses, volume=volume)
        print(f"{kind}: alpha = {fit.alpha:.2f} +- {fit.alpha_error:.2f}, M* = {fit.mass:.2g}")
        panel.loglog(binned["mass"].d, fit(binned["mass"]).d, "k:")
    else:
        print(f"{len(masses)} {kind} are too few to fit")
panel.set(xlabel="mass (Msun/h)", ylabel="dn/dlnM (h$^3$/Mpc$^3$, comoving)")
if panel.containers:
    panel.legend()
figure.savefig("mass_functions.png")
