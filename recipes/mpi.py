"""Share one snapshot among MPI ranks.

mpiexec -n 4 python mpi.py [SNAPSHOT]
"""

import sys

import yt

import yt_boundhalo

yt.enable_parallelism()
ds = yt.load(sys.argv[1] if len(sys.argv) > 1 else yt_boundhalo.demo_snapshot())
cat = ds.run_halo_finder("boundhalo")  # every rank calls this, and every rank gets the catalog
if yt.is_root():
    print(repr(cat))
