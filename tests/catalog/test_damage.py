"""A catalog that is damaged, or overwritten while it is open, never gives other numbers."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

from yt_boundhalo import InputError, load_catalog
from yt_boundhalo.catalog.checksums import STRETCH, checksums
from yt_boundhalo.catalog.store import Store


def everything(path):
    store = Store(str(path))
    with store.opened():
        return repr(store.attributes), {name: store.read(name).tobytes() for name in store.names}


@pytest.mark.parametrize(("size", "fill"), [(512, 0), (1, 255)])
def test_no_damage_goes_unnoticed(size, fill):
    path = ROOT / "tests" / "catalogs" / "format3.0.h5"
    right, whole = everything(path), path.read_bytes()
    refused = 0
    for at in np.random.default_rng(0).integers(0, len(whole) - size, 40):
        Path("bad.0.h5").write_bytes(whole[:at] + bytes([fill]) * size + whole[at + size :])
        try:
            assert everything("bad.0.h5") == right, at
        except InputError as error:
            refused += "Copy it again" in str(error)
    assert refused > 10


@pytest.mark.parametrize("version", [2, 3])
def test_a_catalog_that_is_copied_over_is_refused(version):
    folder = ROOT / "tests" / "catalogs"
    halo = load_catalog(shutil.copy(folder / f"format{version}.0.h5", "open.0.h5"))[1]
    shutil.copyfile(folder / "format1.0.h5", "open.0.h5")
    with pytest.raises(InputError, match="replaced"):
        halo.member_ids  # noqa: B018
    os.remove("open.0.h5")


@given(st.integers(1, 3 * STRETCH), st.floats(0, 1), st.sampled_from(["u1", "u4", "f4", "f8"]))
def test_the_checksums_of_parts_add_up(length, share, dtype):
    values = np.random.default_rng(length).integers(0, 200, length).astype(dtype)
    cut = int(share * length)
    total = np.zeros(-(-length // STRETCH) + 1, np.uint64)
    for first, part in ((0, values[:cut]), (cut, values[cut:])):
        added = checksums(part, first)
        total[first // STRETCH : first // STRETCH + len(added)] += added
    assert total[:-1].tolist() == checksums(values, 0).tolist()
    values[cut - 1] += 1
    assert total[:-1].tolist() != checksums(values, 0).tolist()
