"""How many threads a run takes."""

import os

from yt_boundhalo.parallel import cores
from yt_boundhalo.parallel.world import World
from yt_boundhalo.snapshot.reading import memory


def test_a_small_container_on_a_large_node_takes_the_threads_that_fit(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(128)), raising=False)
    monkeypatch.setattr(cores, "available_bytes", lambda *args: 2 * 10**9)
    threads = cores.default_threads(World())
    assert 8 < threads < 32
    memory.check_family_fits(5000)


def test_a_large_node_takes_the_threads_that_pay_unless_more_are_asked_for(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(128)), raising=False)
    monkeypatch.setattr(cores, "available_bytes", lambda *args: 10**12)
    assert cores.default_threads(World()) == 32
    monkeypatch.setenv("OMP_NUM_THREADS", "128")
    assert cores.default_threads(World()) == 128
