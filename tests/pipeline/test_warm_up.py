"""The kernels get ready on a spare core."""

import os
import sys
import threading

import psutil
import pytest

from yt_boundhalo.method.bind import removal
from yt_boundhalo.method.measure import overdensity, passes
from yt_boundhalo.parallel.world import World
from yt_boundhalo.pipeline import warm_up


def test_it_compiles_for_the_types_of_a_real_run(lean):
    warm_up.warm_up()
    for kernel in (removal._remove_from_each, passes.measure_small, overdensity._weigh):
        assert len(kernel.signatures) == 1


@pytest.fixture
def in_a_new_process(monkeypatch):
    """As if no kernel had been loaded yet."""
    monkeypatch.setattr(warm_up, "measure_small", type("Kernel", (), {"signatures": []}))


@pytest.mark.parametrize("has_spare_core", [True, False])
def test_cached_kernels_load_on_another_thread(in_a_new_process, monkeypatch, has_spare_core):
    threads = []
    monkeypatch.setattr(warm_up, "awaits_caching", lambda kernel: False)
    monkeypatch.setattr(warm_up, "warm_up", lambda team: threads.append(threading.get_ident()))
    with warm_up.warming_up(1 + has_spare_core, World()):
        pass
    assert len(set(threads) - {threading.get_ident()}) == has_spare_core


def test_a_first_run_compiles_in_a_process_that_ends_with_it(in_a_new_process, monkeypatch):
    monkeypatch.setattr(warm_up, "awaits_caching", lambda kernel: True)
    before = set(psutil.Process(os.getpid()).children())
    with warm_up.warming_up(2, World()):
        (child,) = set(psutil.Process().children()) - before
        assert child.cmdline()[0] == sys.executable
    assert not child.is_running()
