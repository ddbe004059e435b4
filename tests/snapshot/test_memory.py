"""The check that a run fits in memory."""

from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import yt
from simulated import on_ranks

from yt_boundhalo import InputError, Parameters
from yt_boundhalo.parallel import cores
from yt_boundhalo.snapshot.frontends import frontend_of
from yt_boundhalo.snapshot.reading import memory


def test_the_check_can_be_overridden(demo_ds, lean, monkeypatch):
    monkeypatch.setattr(cores, "available_bytes", lambda *args: 1000)
    with pytest.raises(InputError, match="check_memory=False"):
        demo_ds.run_halo_finder()
    assert len(demo_ds.run_halo_finder(check_memory=False)) == len(lean)


def test_ranks_share_their_machine_but_not_their_own_limits(monkeypatch):
    def check(world):
        memory.check_snapshot_fits(10**7, world)  # 0.32 GB for each of two ranks

    monkeypatch.setattr(cores, "_group_limit", lambda: psutil.Process().memory_info().rss + 4e8)
    on_ranks(2, check)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=4e8))
    with pytest.raises(InputError, match=r"0\.2 GB is free"):
        on_ranks(2, check)


@pytest.mark.slow
def test_gas_cells_are_counted(data):
    ds = yt.load(data("public/enzo-tiny/DD0018/DD0018"))
    cells = np.size(ds.all_data()["index", "ones"])
    assert frontend_of(ds, Parameters()).least_cells() == cells
