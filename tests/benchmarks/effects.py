"""Print the tables of scores in docs/: by snapshot, by departure, and by parameter.

python tests/benchmarks/effects.py SHARED_FOLDER

SHARED_FOLDER holds the test data in data/, and the scorer as tools/score.py.
"""

import sys
import tempfile
from pathlib import Path

import yt

shared = Path(sys.argv[1]).absolute()
sys.path.insert(0, str(shared / "tools"))
from score import score  # noqa: E402

yt.set_log_level("error")
PEERS = (
    "hosts_100_found",
    "subhalos_100_found",
    "subhalos_40_found",
    "subhalos_confirmed",
    "subhalos_100_mass_ratio",
)
MOCK = (
    "inner_found",
    "outer_found",
    "inner_mass_ratio",
    "outer_mass_ratio",
    "parent_right",
    "spurious",
)
DEPARTURES = [
    {},
    {"nesting": "boxes"},
    {"frame": "centre_of_mass"},
    {"tidal_recapture": False},
    {"velocity_seeds": False},
    {"min_significance": 0},
    {"unbind_all_below": 0},
    {"preset": "paper"},
]
PARAMETERS = [
    {},
    {"linking_length": 0.15},
    {"linking_length": 0.28},
    {"f_sub": 2.5},
    {"f_sub": 10},
    {"min_particles": 20},
    {"min_particles": 100},
    {"overdensity": "200c"},
    {"overdensity": "200m"},
    {"overdensity": None},
    {"hyper_rounds": 0},
    {"unbind_fraction": 1},
]


def run(name, **parameters):
    with tempfile.TemporaryDirectory() as folder:
        cat = yt.load(shared / "data" / f"{name}.hdf5").run_halo_finder(
            output_dir=folder, **parameters
        )
        reference = shared / "data" / f"{name}_{'truth' if 'mock' in name else 'peers'}.npz"
        data = cat.all_data()
        counts = {kind: data[kind, "vmax"].size for kind in ("hosts", "subhalos")}
        share = data["subhalos", "own_mass"].sum() / data["halos", "own_mass"].sum()
        return score(cat.filename, reference) | counts | {"share": f"{float(share):.1%}"}


def row(label, *cells):
    if isinstance(label, dict):
        label = ", ".join(f"`{k}={v!r}`" for k, v in label.items()) or "default"
    print("|", " | ".join(map(str, (label, *cells))), "|", flush=True)


def out_of(share, count):
    return f"all {count}" if share == 1 else f"{round(share * count)} of {count}"


for name in ("box30_z0.05", "box30_z1", "box12_z0", "cluster_z0"):
    found = run(name)
    counted = [out_of(found[key], found[key.replace("found", "count")]) for key in PEERS[:3]]
    row(name, *counted, out_of(found[PEERS[3]], found["subhalos_claimed"]), found[PEERS[4]])
print("\n", run("mock_cluster"), "\n")
for change in DEPARTURES:
    late, early, mock = (
        run(name, **change) for name in ("box30_z0.05", "box30_z1", "mock_cluster")
    )
    row(change, *(f"{late[key]}, {early[key]}" for key in PEERS[2:]), *(mock[key] for key in MOCK))
print()
for change in PARAMETERS:
    found = run("box30_z0.05", **change)
    row(change, *(found[key] for key in ("hosts", "subhalos", "share", *PEERS[2:4])))
