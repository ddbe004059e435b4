"""yt reads a long file in chunks. Each particle must still get its own ID, mass and velocity."""

import shutil
import struct
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pynbody
import pytest
import universes
import yt
from yt.geometry.grid_geometry_handler import GridIndex
from yt.geometry.particle_geometry_handler import ParticleIndex

from yt_boundhalo import Parameters
from yt_boundhalo.kernels.team import Team
from yt_boundhalo.parallel.world import World
from yt_boundhalo.snapshot.reading.reader import Reading, read_particles
from yt_boundhalo.yt_bridge.pieces import _Everything

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning"),
]
LONG = 64**3 + 5000


@pytest.fixture
def short_chunks(monkeypatch):
    """So that the small files that real codes wrote cross many."""
    monkeypatch.setattr(ParticleIndex, "chunksize", 1000)
    monkeypatch.setattr(GridIndex, "_grid_chunksize", 3)


def everything(ds):
    data = ds.all_data()
    data._selector = _Everything(data)
    return data


def through_yt(path, particle_type=None, **load):
    """The IDs, positions, velocities and masses that the finder reads, in code units."""
    ds = yt.load(path, **load)
    data = everything(ds)
    found, _ = read_particles(
        Reading.of(data, Parameters(particle_type=particle_type), World()), World(), Team()
    )
    assert sum(1 for _ in data.chunks([], "io")) > 1
    return found.ids, found.pos, found.vel, found.mass


def assert_same(mine, theirs):
    """Particles are paired by ID and then by position, since IDs may repeat between types."""
    orders = [np.lexsort((np.float32(side[1][:, 0]), side[0])) for side in (mine, theirs)]
    np.testing.assert_array_equal(mine[0][orders[0]], theirs[0][orders[1]])
    for a, b in zip(mine[1:], theirs[1:]):
        np.testing.assert_allclose(a[orders[0]], b[orders[1]], rtol=1e-5)


def by_pynbody(path):
    snapshot = pynbody.load(path)
    return [np.asarray(snapshot[name]) for name in ("iord", "pos", "vel", "mass")]


def copy_of(path):
    """In a folder of its own, since yt's index files depend on its chunks."""
    return str(Path(shutil.copytree(Path(path).parent, "copy", ignore=_INDEXES), Path(path).name))


_INDEXES = shutil.ignore_patterns("*.ewah", "*.kdtree", "*hsml*")


@pytest.mark.parametrize(
    ("counts", "iord"),
    [((3000, LONG, 2000), ">i4"), ((LONG, 3000, 0), ">i8"), ((0, 3000, LONG), "text")],
)
def test_a_long_tipsy_file_and_its_side_file(counts, iord):
    """The box is open, and each type's last particles lie furthest out."""
    random, total = np.random.default_rng(0), sum(counts)
    tables = [random.random((n, width)).astype(">f4") for n, width in zip(counts, (12, 9, 11))]
    for table in tables:
        table[-100:, 1:4] *= 3
    header = struct.pack(">d6i", 0.5, total, 3, *counts, 0)
    Path("run.00100").write_bytes(header + b"".join(table.tobytes() for table in tables))
    ids = random.permutation(total) + (2**33 if iord == ">i8" else 0)
    if iord == "text":
        np.savetxt("run.00100.iord", np.append(total, ids), "%d")
    else:
        Path("run.00100.iord").write_bytes(struct.pack(">i", total) + ids.astype(iord).tobytes())
    theirs = np.concatenate([table[:, :7] for table in tables]).astype(float)
    mine = through_yt("run.00100")
    assert_same(mine, (ids, theirs[:, 1:4], theirs[:, 4:], theirs[:, 0]))
    if iord != ">i8":  # which pynbody does not read
        assert_same(mine, by_pynbody("run.00100"))


@pytest.mark.parametrize(
    ("stored", "value"), [(">f8", 2.5), (">f8", -0.0), (">i8", 7), (">i8", -1)]
)
def test_a_side_file_that_only_stars_fill_keeps_its_values(stored, value):
    counts = (0, 3000, 50)
    random, total = np.random.default_rng(0), sum(counts)
    tables = [random.random((n, width)).astype(">f4") for n, width in zip(counts, (12, 9, 11))]
    header = struct.pack(">d6i", 0.5, total, 3, *counts, 0)
    Path("run.00100").write_bytes(header + b"".join(table.tobytes() for table in tables))
    values = np.repeat([0, 0, value], counts).astype(stored)
    Path("run.00100.imass").write_bytes(struct.pack(">i", total) + values.tobytes())
    assert yt.load("run.00100").all_data()["Stars", "imass"].d.tolist() == [value] * 50


def test_a_long_gadget_binary_file():
    random = np.random.default_rng(0)
    counts, table = [2000, LONG, 0, 0, LONG, 0], [0, 0.5, 0, 0, 0, 0]
    values = (*counts, *table, 0.5, 1.0, 0, 0, *counts, 0, 1, 100.0, 0.3, 0.7, 0.7)
    total, gas = sum(counts), np.ones(counts[0], np.float32)
    records = [struct.pack("<6i6d2d2i6i2i4d", *values).ljust(256, b"\0")]
    records += [100 * random.random((total, 3), np.float32) for _ in range(2)]
    records += [np.int32(random.permutation(total)), random.random(total - LONG, np.float32)]
    universes.write_records("snap", [*records, gas, gas, gas])
    mass = np.insert(records[-1], counts[0], np.full(LONG, table[1]))  # which pynbody does not read
    snapshot = pynbody.load("snap")
    theirs = [np.asarray(snapshot[name]) for name in ("iord", "pos", "vel")]
    assert_same(through_yt("snap"), (*theirs, mass))


@pytest.mark.usefixtures("short_chunks")
@pytest.mark.parametrize("name", ["tangos-tiny/tiny.000832", "gadget2-multifile/test_g2_snap.0"])
def test_real_binary_files(data, name):
    path = copy_of(data(f"public/{name}"))
    assert_same(through_yt(path), by_pynbody(path.removesuffix(".0")))


@pytest.mark.usefixtures("short_chunks")
@pytest.mark.parametrize(
    "name", ["swift/snap_0000.hdf5", "arepo/snap_000.hdf5", "gizmo/snapshot_000.hdf5", "gadget4"]
)
def test_real_hdf5_files(data, name, monkeypatch):
    monkeypatch.setattr(ParticleIndex, "chunksize", 9000)
    path = (
        shutil.copy(data("hydro_z1.hdf5"), ".")
        if name == "gadget4"
        else copy_of(data(f"codes/{name}"))
    )
    types = ["PartType0", "PartType1", "PartType4"]
    with h5py.File(path) as file:
        groups = [file[kind] for kind in types]
        theirs = [
            np.concatenate([group[field][()] for group in groups])
            for field in ("ParticleIDs", "Coordinates", "Velocities")
        ]
    assert_same(through_yt(path, types)[:3], theirs)


@pytest.mark.usefixtures("short_chunks")
def test_a_real_enzo_output(data):
    path = data("public/enzo-tiny/DD0018/DD0018")
    names = ["index", *(f"{stem}_{x}" for stem in ("position", "velocity") for x in "xyz"), "type"]
    columns = []
    for piece in Path(path).parent.glob("*.cpu*"):
        with h5py.File(piece) as file:
            grids = [grid for grid in file.values() if "particle_index" in grid]
            columns += [[grid[f"particle_{name}"][()] for name in names] for grid in grids]
    table = np.concatenate(columns, axis=1).T
    table = table[table[:, -1] != 3]
    assert_same(through_yt(path, "io")[:3], (table[:, 0], table[:, 1:4], table[:, 4:7]))


def test_a_real_ramses_output(data, monkeypatch):
    monkeypatch.setattr(pynbody.snapshot.ramses, "multiprocess_num", 1)
    with tarfile.open(data("codes/ramses/output_00003.tar.xz")) as archive:
        archive.extractall(filter="data")
    ds = yt.load("output_00003")
    reading = Reading.of(ds, Parameters(particle_type="dm"), World())
    mine, _ = read_particles(reading, World(), Team())
    dark = pynbody.load("output_00003").dm
    theirs = [np.asarray(dark[name]) for name in ("iord", "pos", "vel", "mass")]
    assert_same((mine.ids, mine.pos, mine.vel, mine.mass), theirs)
    assert reading.frontend.least_cells() == ds.all_data()["index", "ones"].size


@pytest.mark.usefixtures("short_chunks")
def test_gamer_patches():
    with h5py.File(universes.gamer("Data_000000")) as file:
        is_matter = file["Particle/ParType"][()] != 0
        theirs = [
            np.column_stack([file[f"Particle/Par{stem}{x}"][()][is_matter] for x in "XYZ"])
            for stem in ("Pos", "Vel")
        ]
    _, pos, vel, _ = through_yt("Data_000000", "io")
    assert_same((np.zeros(len(pos)), pos, vel), (np.zeros(len(pos)), *theirs))


@pytest.mark.usefixtures("short_chunks")
def test_a_saved_region(demo_path):
    ds = yt.load(shutil.copy(demo_path, "."))
    fields = ["particle_index", "particle_mass", *(f"particle_velocity_{x}" for x in "xyz")]
    path = everything(ds).save_as_dataset(fields=[("PartType1", name) for name in fields])
    with h5py.File(demo_path) as file:
        theirs = [
            file["PartType1"][name][()] for name in ("ParticleIDs", "Coordinates", "Velocities")
        ]
    assert_same(through_yt(path)[:3], theirs)
