"""Reading on threads, against h5py."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from yt_boundhalo.kernels.team import Team
from yt_boundhalo.snapshot.reading import inflate


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "<u8"])
@pytest.mark.parametrize("chunks", [(16,), (7, 1), (32, 3), (10, 2)])
@given(
    start=st.integers(0, 99), count=st.integers(1, 120), shuffle=st.booleans(), whole=st.booleans()
)
def test_any_rows_of_any_layout(dtype, chunks, start, count, shuffle, whole):
    values = 1e4 * np.random.default_rng(0).random((100, 3)[: len(chunks)])
    with h5py.File("x", "w", driver="core", backing_store=False) as file, Team(2) as team:
        options = {"chunks": chunks, "compression": "gzip", "shuffle": shuffle}
        dataset = file.create_dataset("x", values.shape, dtype, **options)
        written = slice(None if whole else 50)  # or some chunks are missing
        dataset[written] = values[written]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(inflate, "LEAST_CHUNK", 0)
            if whole:
                patch.setattr(h5py.Dataset, "__getitem__", lambda *args: pytest.fail("h5py read"))
            found = inflate.read_rows(dataset, start, start + count, team)
        np.testing.assert_array_equal(found, dataset[start : start + count], strict=True)
