"""The gas and stars that each host binds. The demo snapshot has none, so it shows zeros.

python gas_and_stars.py [SNAPSHOT]
"""

import sys

import matplotlib.pyplot as plt
import yt

import yt_boundhalo

ds = yt.load(sys.argv[1] if len(sys.argv) > 1 else yt_boundhalo.demo_snapshot())
cat = ds.run_halo_finder("boundhalo")
data = cat.all_data()
mass = data["hosts", "particle_mass"].to("Msun")

figure, panel = plt.subplots(layout="constrained")
for name in ("gas_mass", "stellar_mass"):
    share = (data["hosts", name] / mass).to("").d
    print(f"{name}: {share[0]:.1%} of the heaviest host")
    panel.semilogx(mass.d, share, ".", label=name)
panel.set(xlabel="bound mass (Msun)", ylabel="share of the bound mass")
panel.legend()
figure.savefig("gas_and_stars.png")

# Any of the snapshot's own fields can be read for one halo's particles.
members = cat.halo(0).data(subhalos=False)
for kind in cat.member_types:
    print(f"{kind}: {members[kind, 'particle_mass'].size} particles of its own")
