"""The mass function of a box's halos, with a Schechter fit.

python mass_functions.py [SNAPSHOT]
"""

# %% Find
import sys

import matplotlib.pyplot as plt
import yt

import yt_boundhalo
from yt_boundhalo.mass_functions import fit_schechter, mass_function

if sys.argv[1:]:
    ds = yt.load(sys.argv[1])
else:  # yt would take the demo's lengths for kpc/h
    ds = yt.load(yt_boundhalo.demo_snapshot(), unit_base={"length": (1, "Mpccm/h")})
cat = ds.run_halo_finder("boundhalo")
print(repr(cat))

# %% Choose
hosts = cat.distinct_hosts
least = 2 * cat["own_mass"].min()  # near the limit of the catalog, some halos are missed
masses = hosts[hosts["m200c"] > least]["m200c"].to("Msun/h")
print(f"{len(masses)} of {len(hosts)} distinct hosts are above {least.to('Msun/h'):.2g}")

# %% Count
volume = cat.domain_width.to("Mpccm/h").prod()
binned = mass_function(masses, bins=8, volume=volume)
fit = fit_schechter(masses, volume=volume)
print(f"alpha = {fit.alpha:.2f} +- {fit.alpha_error:.2f}")

figure, panel = plt.subplots(figsize=(6, 4), layout="constrained")
panel.errorbar(binned["mass"].d, binned["dn_dlnm"].d, binned["error"].d, fmt="o", label="halos")
panel.loglog(binned["mass"].d, fit(binned["mass"]).d, "k:", label="Schechter fit")
panel.set(xlabel="M200c (Msun/h)", ylabel="dn/dlnM (h$^3$/Mpc$^3$, comoving)")
panel.legend()
figure.savefig("mass_functions.png")
