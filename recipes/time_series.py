"""Follow the last snapshot's heaviest host back through the others, by its most bound particles.

python time_series.py [SNAPSHOT ...]

Run it again, and finished catalogs are reused.
"""

import sys

import numpy as np
import yt

import yt_boundhalo

series = yt.DatasetSeries(sys.argv[1:] or [yt_boundhalo.demo_snapshot()])
catalogs = sorted(
    series.run_halo_finder("boundhalo"), key=lambda cat: -float(cat.current_time.to("Gyr"))
)

core = catalogs[0].halo(0).member_ids[:100]
for cat in catalogs:
    halos = [cat.halo(row) for row in range(min(cat.parameters["num_halos"], 100))]
    progenitor = max(halos, key=lambda halo: np.isin(core, halo.member_ids).sum())
    core = progenitor.member_ids[:100]
    print(f"t = {cat.current_time.to('Gyr'):.2f}: {progenitor}")
