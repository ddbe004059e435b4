"""Small helpers that many tests share."""

import importlib
import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import h5py
import numpy as np
import yt
from matplotlib.collections import EllipseCollection
from matplotlib.patches import Circle

from yt_boundhalo.mocks import write_mock

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
MPC = {"length": (1.0, "Mpccm/h")}
G = 4.30092e-6  # kpc (km/s)^2 / Msun


def chromium():
    """The path of the quickest Chromium on the PATH, or None."""
    names = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
    return next(filter(None, map(shutil.which, names)), None)


def column(cat, name):
    with h5py.File(cat.filename) as file:
        return file[name][()]


def columns(cat, names):
    return [column(cat, name) for name in names.split()]


def owners(cat, count, first_id=0):
    """The halo of the particle with each ID."""
    owner = np.full(count, -1)
    ids = column(cat, "particles/ids").astype(np.int64) - first_id
    owner[ids] = column(cat, "particle_identifier").repeat(column(cat, "particle_number"))
    return owner


def score(cat, reference):
    command = [sys.executable, SHARED / "tools" / "score.py", cat.filename, reference]
    return json.loads(subprocess.check_output(command))


def tool(name):
    """A scorer that comes with the test data, as a module."""
    if str(SHARED / "tools") not in sys.path:
        sys.path.append(str(SHARED / "tools"))
    return importlib.import_module(name)


def unpack(archive_path, folder="."):
    with tarfile.open(archive_path) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path = Path(folder, member.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())


def score_series(catalogs, reference):
    return tool("score_tracks").score_tracks(Path(catalogs.outputs[0]).parent, reference)


def python(code, *args, check=True, launcher=(), **options):
    code = f"import gc; gc.set_threshold(100_000)\n{code}"  # a sixth of a short process's time
    command = [*launcher, sys.executable, "-c", code, *map(str, args)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=600, check=False, **options
    )
    assert not (check and done.returncode), done.stderr
    return done


def find_in_mock(halos, mock=None, **parameters):
    """The catalog of some mock halos, and the true label of each ID."""
    path = f"mock{len(list(Path().glob('mock*.hdf5')))}.hdf5"
    truth = write_mock(path, halos, **(mock or {}))
    return yt.load(path).run_halo_finder("boundhalo", **parameters), truth


def counterparts(cat, truth):
    """For each planted halo, the row that holds most of it and the share of it that this holds."""
    owner, rows, shares = owners(cat, len(truth)), [], []
    for planted in range(truth.max() + 1):
        held = np.bincount(owner[truth == planted] + 1, minlength=2)[1:]
        rows.append(int(held.argmax()))
        shares.append(held.max() / (truth == planted).sum())
    return rows, np.array(shares)


def edited(source, target, edit):
    """A copy of an HDF5 file, after ``edit(file)``."""
    shutil.copyfile(source, target)
    with h5py.File(target, "r+") as file:
        edit(file)
    return str(target)


def as_format_2(path):
    """Take from a catalog what format 3 added."""
    with h5py.File(path, "r+") as file:
        for name in ("integrity", "cells", "particles/addresses"):
            file.pop(name, None)
        origin = json.loads(file.attrs["boundhalo_source"])
        del origin["types_on_disk"]
        file.attrs.update(boundhalo_format=2, boundhalo_source=json.dumps(origin))
    return path


def replace(file, name, values):
    del file[name]
    file[name] = values


def drop_ids(file):
    del file["PartType1/ParticleIDs"]  # not pop: HDF5 1.14.2 can crash on a dataset that is open


def read_groups(path):
    """A Gadget HDF5 file as nested dictionaries."""
    with h5py.File(path) as file:
        return {
            name: {k: v[()] for k, v in group.items()} if "Part" in name else dict(group.attrs)
            for name, group in file.items()
        }


def count_types(groups):
    return np.array([len(groups.get(f"PartType{k}", {}).get("ParticleIDs", ())) for k in range(6)])


def write_groups(path, groups, totals=None):
    """The reverse of `read_groups`, with true counts in the header. Empty `totals` omit them."""
    header = groups["Header"] | {"NumPart_ThisFile": count_types(groups)}
    header["NumPart_Total"] = count_types(groups) if totals is None else totals
    with h5py.File(path, "w") as file:
        for name, content in (groups | {"Header": header}).items():
            group = file.create_group(name)
            (group if "Part" in name else group.attrs).update(content)
        if len(header["NumPart_Total"]) == 0:
            del file["Header"].attrs["NumPart_Total"]
    return str(path)


def find(source, load=None, **parameters):
    """The catalog of a path or a yt object, under a name of its own."""
    source = yt.load(source, **(load or {})) if isinstance(source, str) else source
    name = f"catalog{len(list(Path().glob('*/*.0.h5')))}"
    return source.run_halo_finder("boundhalo", **{"name": name} | parameters)


def circles(plot):
    """The x, y and radius of each circle that a plot shows, and the colour of each."""
    plot.render()
    rows, colours = [], []
    for artist in next(iter(plot.plots.values())).axes.get_children():
        if isinstance(artist, Circle):
            rows.append([*artist.center, artist.radius])
            colours.append(artist.get_edgecolor())
        elif isinstance(artist, EllipseCollection) and artist.get_edgecolor()[0, 3] != 0.5:
            rows += np.column_stack([artist.get_offsets(), artist.get_widths() / 2]).tolist()
            colours += map(tuple, artist.get_edgecolor())
    return np.array(rows).reshape(-1, 3), colours


def contents(path):
    """The bytes of every dataset in a file."""
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: (
                found.update({name: (item.dtype, item[()].tobytes())})
                if isinstance(item, h5py.Dataset)
                else None
            )
        )
    return found


def assert_identical(a, b, but_addresses=False):
    a, b = contents(a), contents(b)
    assert a.keys() == b.keys()
    spared = ("particles/addresses", "integrity/checksums") if but_addresses else ()
    assert [name for name in a if a[name] != b[name] and name not in spared] == []


def assert_same_halos(a, b, count, first_id=0, differing=0.002):
    """The same halos, but for particles on the margin that rounding may move."""
    mine, theirs = owners(a, count, first_id), owners(b, count, first_id)
    size = column(a, "particle_number")
    assert abs(len(size) - len(column(b, "particle_number"))) <= 0.02 * len(size)
    partner = np.array(
        [np.bincount(theirs[mine == row] + 1).argmax() - 1 for row in range(len(size))] + [-1]
    )
    assert (partner[mine] != theirs).mean() <= differing
    large = np.flatnonzero(size >= 100)
    assert len(large) > 0
    for name in ("particle_mass", "vmax", "virial_radius", "velocity_dispersion", "m200c"):
        np.testing.assert_allclose(
            column(b, name)[partner[large]], column(a, name)[large], rtol=0.04, err_msg=name
        )
    depth = column(a, "depth")[large]
    assert (column(b, "depth")[partner[large]] == depth).all()
