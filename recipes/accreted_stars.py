"""The share of each galaxy's stars that formed in another galaxy: accreted_stars.py SNAPSHOT..."""

import sys

import matplotlib.pyplot as plt
import yt

import yt_boundhalo  # noqa: F401  (it adds run_halo_finder)

# %% Accreted
born_in, shares = {}, []  # for each star, the branch of the first galaxy that had it
for cat in yt.DatasetSeries(sys.argv[1:] or sys.exit(__doc__)).run_halo_finder(track=True):
    for halo in (galaxies := cat[cat["own_stellar_number"] > 0]):
        stars = halo.member_ids[halo.member_species == "stars"]
        born_in |= {star: halo.branch_identifier for star in stars if star not in born_in}
for halo in galaxies:
    ids, mass = (halo.data(subhalos=False)["stars", n].d for n in ("particle_index", "mass"))
    shares.append(mass[[born_in[i] != halo.branch_identifier for i in ids]].sum() / mass.sum())
galaxies["accreted"] = shares
plt.semilogx(galaxies["own_stellar_mass"], galaxies["accreted"], "o")
plt.gca().set(xlabel="stellar mass (Msun)", ylabel="share of its stars that was accreted")
plt.savefig("accreted_stars.png")
