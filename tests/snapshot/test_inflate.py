"""Reading compressed datasets in blocks and on threads, against h5py."""

import collections
import contextvars
import itertools
import zlib
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import universes
import yt
from hypothesis import given
from hypothesis import strategies as st
from simulated import on_ranks

from yt_boundhalo import Parameters
from yt_boundhalo.base.cache import ArrayCache
from yt_boundhalo.kernels.team import Team
from yt_boundhalo.snapshot.reading import inflate
from yt_boundhalo.snapshot.reading.picking import segments_in
from yt_boundhalo.snapshot.reading.reader import Reading, read_particles
from yt_boundhalo.snapshot.reading.sweep import Sweep

FILTERS = ["deflate", "shuffle deflate", "shuffle deflate fletcher32", "fletcher32 shuffle deflate"]


def counting_inflations(patch):
    counts, real = collections.Counter(), inflate._inflate

    def counted(dataset, corner, filters):
        counts[dataset.file.filename, dataset.name, corner] += 1
        return real(dataset, corner, filters)

    patch.setattr(inflate, "_inflate", counted)
    patch.setattr(inflate, "LEAST_CHUNK", 0)
    return counts


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "<u8"])
@pytest.mark.parametrize("chunks", [(16,), (7, 1), (32, 3), (10, 2), (100, 3)])
@given(
    cuts=st.sets(st.integers(0, 100), min_size=2),
    filters=st.sampled_from(FILTERS),
    whole=st.booleans(),
)
def test_any_blocks_of_any_layout_inflate_each_chunk_once(dtype, chunks, cuts, filters, whole):
    values = 1e4 * np.random.default_rng(0).random((100, 3)[: len(chunks)])
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_chunk(chunks)
    for name in filters.split():
        getattr(layout, f"set_{name}")()
    blocks = list(itertools.pairwise(sorted(cuts)))
    with h5py.File("x", "w", driver="core", backing_store=False) as file, Team(2) as team:
        dataset = file.create_dataset("x", values.shape, dtype, dcpl=layout)
        written = slice(None if whole else 50)  # or some chunks are missing
        dataset[written] = values[written]
        with pytest.MonkeyPatch.context() as patch:
            counts = counting_inflations(patch)
            patch.setattr(inflate, "SLAB", 50)
            if whole:
                patch.setattr(h5py.Dataset, "__getitem__", lambda *args: pytest.fail("h5py read"))
            sweep = Sweep(team)
            found = team.map(lambda block: sweep.read(dataset, *block), blocks)
        assert set(counts.values()) == {1}
        for block, rows in zip(blocks, found):
            np.testing.assert_array_equal(rows, dataset[slice(*block)], strict=True)


def test_a_chunk_is_read_under_the_lock_that_older_h5py_does_not_take():
    values, was_locked = np.arange(4, dtype="u1"), []

    def read_direct_chunk(corner):
        was_locked.append(h5py._objects.phil._is_owned())
        return 0, zlib.compress(values.tobytes())

    low_level = SimpleNamespace(read_direct_chunk=read_direct_chunk)
    dataset = SimpleNamespace(chunks=values.shape, dtype=values.dtype, id=low_level)
    np.testing.assert_array_equal(inflate._inflate(dataset, (0,), [inflate.DEFLATE]), values)
    assert was_locked == [True]


@pytest.mark.parametrize("name", ["swift/snap_0000.hdf5", "arepo/snap_000.hdf5"])
def test_real_files_take_the_fast_path(data, name, monkeypatch):
    counts, sweep = counting_inflations(monkeypatch), Sweep()
    with h5py.File(data(f"codes/{name}")) as file:
        for field in ("ParticleIDs", "Coordinates"):
            dataset = file["PartType1"][field]
            found = [sweep.read(dataset, k, k + 5000) for k in range(0, len(dataset), 5000)]
            np.testing.assert_array_equal(np.concatenate(found), dataset[()], strict=True)
    assert set(counts.values()) == {1}


def test_a_rank_opens_only_its_own_pieces(monkeypatch):
    ds = yt.load(universes.gadget4("split", gas=False, pieces=12))
    opened, plain, running = (
        collections.defaultdict(set),
        h5py.File.__init__,
        contextvars.ContextVar("rank"),
    )

    def counted(self, name, *args, **keywords):
        opened[running.get()].update([name[-7:]] if isinstance(name, str) else [])
        plain(self, name, *args, **keywords)

    def read(world):
        running.set(world.rank)
        return len(read_particles(Reading.of(ds, Parameters(), world), world, Team())[0])

    monkeypatch.setattr(h5py.File, "__init__", counted)
    assert on_ranks(3, read) == [8000] * 3
    assert [len(opened[rank] - {".0.hdf5"}) for rank in range(3)] == [3, 4, 4]


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "i8"])
def test_ordinary_integers_keep_their_type(dtype):
    with h5py.File("x", "w", driver="core", backing_store=False) as file:
        dataset = file.create_dataset("x", data=np.arange(-3, 3).astype(dtype))
        assert inflate.dtype_of(dataset) == dtype
        assert inflate.read_rows(dataset, 1, 4).tolist() == dataset[1:4].tolist()


@given(st.sets(st.integers(0, 99), min_size=1))
def test_scattered_rows_are_picked_from_their_bands(rows):
    values, rows = np.arange(100) ** 2, np.array(sorted(rows))
    with h5py.File("bands.h5", "w") as file:
        file.create_dataset("x", data=values, chunks=(10,), compression="gzip")
    segment = segments_in("bands.h5", "x")[0]._replace(band=10)
    assert segment.take(rows, ArrayCache(1 << 20)).tolist() == values[rows].tolist()
