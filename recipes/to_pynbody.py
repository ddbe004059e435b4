"""Hand all the halos to pynbody, on its own copy of the snapshot, and make a profile there.

python to_pynbody.py [SNAPSHOT]

The snapshot is in Gadget's HDF5 layout. For a format that pynbody cannot read, write one halo with
``halo.save("cutout.hdf5")``, and load that.
"""

import sys

import numpy as np
import pynbody
import yt

import yt_boundhalo

MPC = {"length": (1, "Mpccm/h")}  # the demo's unit, which yt would take for kpc/h
ds = yt.load(sys.argv[1]) if sys.argv[1:] else yt.load(yt_boundhalo.demo_snapshot(), unit_base=MPC)
cat = ds.run_halo_finder("boundhalo")

# pynbody orders particles in its own way, so find each by its ID. It then makes halos of "grp".
sim = pynbody.load(ds.parameter_filename)
ids = np.concatenate([halo.member_ids for halo in cat])
species = np.concatenate([halo.member_species for halo in cat])
rows = np.repeat(np.arange(len(cat)), cat["particle_number"])
sim["grp"] = np.full(len(sim), -1)
for ours, theirs in {"dm": "dm", "gas": "gas", "stars": "star", "black_holes": "bh"}.items():
    if (is_kind := species == ours).any():  # one species at a time, since two may share IDs
        family = sim[pynbody.family.get_family(theirs)]
        known = np.asarray(family["iord"], np.int64)
        order = np.argsort(known)
        family["grp"][order[np.searchsorted(known, ids[is_kind], sorter=order)]] = rows[is_kind]
halos = pynbody.halo.number_array.HaloNumberCatalogue(sim, array="grp", ignore=-1)

sim.physical_units()
heaviest = halos[0]  # its own particles, without those of its subhalos
mass = heaviest["mass"].sum().in_units("Msol")
here = cat[0].own_mass.d
print(f"{len(halos)} halos. Halo 0 here: {here:.3g} Msun, and in pynbody: {mass:.3g} Msun")
with sim.translate(-cat[0].position.to_value("kpc")):
    sim.wrap(boxsize=float(cat.domain_width[0].to("kpc")))
    profile = pynbody.analysis.profile.Profile(heaviest, ndim=3, nbins=8, type="equaln")
    for radius, density in zip(profile["rbins"], profile["density"]):
        print(f"{radius:8.1f} kpc {density:10.3g} Msun/kpc^3")
