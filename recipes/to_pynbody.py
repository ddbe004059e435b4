"""Hand a halo's particles to pynbody, centred and at rest, and make a profile there.

python to_pynbody.py [SNAPSHOT]

If pynbody can read your snapshot itself, index that with the IDs instead:
``sim[np.isin(sim["iord"], halo.all_member_ids)]``.
"""

import sys

import numpy as np
import pynbody
import yt

import yt_boundhalo

MPC = {"length": (1, "Mpccm/h")}  # the demo's unit, which yt would take for kpc/h
ds = yt.load(sys.argv[1]) if sys.argv[1:] else yt.load(yt_boundhalo.demo_snapshot(), unit_base=MPC)
cat = ds.run_halo_finder("boundhalo")
halo = cat[0]
data = halo.data()

families = {"dm": [], "gas": [], "star": []}
for kind in cat.member_types:
    families[{"PartType0": "gas", "PartType4": "star"}.get(kind, "dm")].append(kind)
counts = {
    name: sum(data[kind, "particle_mass"].size for kind in kinds)
    for name, kinds in families.items()
}
sim = pynbody.new(**{name: count for name, count in counts.items() if count})
for name, field, unit in (
    ("pos", "relative_particle_position", "kpc"),
    ("vel", "relative_particle_velocity", "km/s"),
    ("mass", "particle_mass", "Msun"),
):
    for family in sim.families():
        sim[family][name] = np.concatenate(
            [data[kind, field].to_value(unit) for kind in families[family.name]]
        )
    sim[name].units = unit.replace("/s", " s^-1").replace("Msun", "Msol")

profile = pynbody.analysis.profile.Profile(sim, ndim=3, nbins=8, type="equaln")
print(f"{halo}, in pynbody: {sim['mass'].sum():.3g} Msun")
for radius, density in zip(profile["rbins"], profile["density"]):
    print(f"{radius:8.1f} kpc {density:10.3g} Msun/kpc^3")
