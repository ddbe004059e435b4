"""Share one snapshot among MPI ranks.

mpiexec -n 4 python mpi.py [SNAPSHOT]
"""

import sys

import yt

import yt_boundhalo

yt.enable_parallelism()
MPC = {"length": (1, "Mpccm/h")}  # the demo's unit, which yt would take for kpc/h
ds = yt.load(sys.argv[1]) if sys.argv[1:] else yt.load(yt_boundhalo.demo_snapshot(), unit_base=MPC)
cat = ds.run_halo_finder("boundhalo")  # every rank calls this, and every rank gets the catalog
if yt.is_root():
    print(repr(cat))
