"""Write a small catalog, and a small series with its trees, in the current format.

python tests/format_fixtures.py

They go to tests/catalogs/, so that later releases can prove that they still open them. Never write
those of a released format again. They record no path of the machine that wrote them.
"""

import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import yt
from support import ROOT, read_groups, write_groups

from yt_boundhalo.catalog.fields import FORMAT_VERSION
from yt_boundhalo.mocks import MockHalo, write_mock
from yt_boundhalo.snapshot.opening.origin import describe_source


def _snapshot(path, a):
    """A host with one subhalo. A tenth of their particles are gas, and a tenth are stars."""
    write_mock(path, [MockHalo(900, 10, 40), MockHalo(150, 1, 3, (30, 0, 0), (0, 150, 0))])
    groups = read_groups(path)
    groups["Header"] |= {"Time": a, "Redshift": 1 / a - 1}
    dark = groups["PartType1"]
    dark["Masses"] = np.full(len(dark["ParticleIDs"]), groups["Header"]["MassTable"][1])
    slot = np.minimum(np.arange(len(dark["Masses"])) % 10, 2)
    for k, name in enumerate(("PartType0", "PartType4", "PartType1")):
        groups[name] = {field: values[slot == k] for field, values in dark.items()}
    for field in ("InternalEnergy", "SmoothingLength", "Density", "StarFormationRate"):
        groups["PartType0"][field] = np.ones(np.count_nonzero(slot == 0))
    return write_groups(path, groups)


def write_fixtures(folder):
    """The snapshots go to the working folder."""
    paths = [_snapshot(f"snap_{k}.hdf5", a) for k, a in enumerate((0.98, 0.99, 1.0))]
    name = f"format{FORMAT_VERSION}"
    yt.load(paths[-1]).run_halo_finder(output_dir=folder, name=name, save_particles=True)
    series = Path(folder, f"series{FORMAT_VERSION}")
    yt.DatasetSeries(paths).run_halo_finder(output_dir=series, track=True).trees()


def _without_path(source):
    return describe_source(source) | {"path": None}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        with mock.patch("yt_boundhalo.pipeline.header.describe_source", _without_path):
            write_fixtures("made")
        shutil.copytree("made", ROOT / "tests" / "catalogs", dirs_exist_ok=True)
