"""Print the scores of both series, found alone and tracked. The cluster's is also scored in parts.

It also prints how much of the hosts' mass tracking loses, on six series.

python tests/benchmarks/tracks.py SHARED_FOLDER [F_SUB ...]

SHARED_FOLDER holds the test data in data/, and the scorers in tools/.
"""

import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import yt

import yt_boundhalo

shared = Path(sys.argv[1]).absolute()
sys.path.insert(0, str(shared / "tools"))
from score_galaxies import score_galaxies  # noqa: E402
from score_growth import score_growth  # noqa: E402
from score_tracks import score_tracks  # noqa: E402

PARTS = {"all": slice(None), "from snap_020": slice(20, None), "every fourth": slice(None, None, 4)}
yt.set_log_level("error")
snapshots = sorted((shared / "data" / "cluster_series").glob("snap_*.hdf5"))
reference = dict(np.load(shared / "data" / "cluster_series_tracks.npz"))


def find(part, **parameters):
    series = yt.DatasetSeries(list(map(str, snapshots[PARTS[part]])))
    finder = yt_boundhalo.BoundHaloFinder(
        series, output_dir=tempfile.mkdtemp(dir=scratch), **parameters
    )
    return finder.run().outputs


def report(label, part, catalogs):
    folder = Path(tempfile.mkdtemp(dir=scratch))
    for path in map(Path, catalogs):
        (folder / path.name).symlink_to(path)
    tables = {k: v[PARTS[part]] if v.ndim == 2 else v for k, v in reference.items()}
    np.savez(folder / "reference", **tables)
    print(f"{part}, {label}:", score_tracks(folder, folder / "reference.npz"), flush=True)


def report_galaxies(track):
    paths = sorted(map(str, (shared / "data" / "hydro_series").glob("snap_*.hdf5")))
    folder = tempfile.mkdtemp(dir=scratch)
    yt.DatasetSeries(paths).run_halo_finder(output_dir=folder, track=track)
    scores = score_galaxies(folder, shared / "data" / "hydro_series_tracks.npz")
    print("galaxies,", "tracked:" if track else "alone:", scores, flush=True)


def report_growth():
    with tarfile.open(shared / "data" / "codes" / "ramses-stars" / "zoom.tar.xz") as archive:
        archive.extractall(scratch, filter="data")
    hydro = sorted((shared / "data" / "hydro_series").glob("snap_*.hdf5"))
    for label, paths in {
        "the RAMSES zoom": sorted(Path(scratch).glob("output_*")),
        "cluster_series, the first 12": snapshots[:12],
        "cluster_series, every fourth": snapshots[3::4],
        "cluster_series, every eighth": snapshots[7::8],
        "hydro_series": hydro,
        "hydro_series, every fifth": hydro[::5],
    }.items():
        folders = [tempfile.mkdtemp(dir=scratch) for _ in range(2)]
        for folder, track in zip(folders, (True, False)):
            yt.DatasetSeries(list(map(str, paths))).run_halo_finder(output_dir=folder, track=track)
        print(f"growth, {label}:", score_growth(*folders), flush=True)


with tempfile.TemporaryDirectory() as scratch:
    for f_sub in sys.argv[2:]:
        report(f"alone with f_sub = {f_sub}", "all", find("all", f_sub=float(f_sub)))
    if not sys.argv[2:]:
        alone = find("all")
        for part, rows in PARTS.items():
            report("alone", part, alone[rows])
            report("tracked", part, find(part, track=True))
        report_galaxies(track=False)
        report_galaxies(track=True)
        report_growth()
