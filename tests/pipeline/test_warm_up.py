"""The second process of a first run."""

from yt_boundhalo.kernels.cache import awaits_caching
from yt_boundhalo.method.bind import removal
from yt_boundhalo.method.measure import passes
from yt_boundhalo.pipeline.warm_up import warm_up


def test_it_compiles_for_the_types_of_a_real_run(lean):
    warm_up()
    for kernel in (removal._remove_from_each, passes.measure_small):
        assert len(kernel.signatures) == 1
        assert not awaits_caching(kernel)
