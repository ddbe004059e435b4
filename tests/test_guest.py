"""Installing the package changes every `yt.load` on a machine. It must break nobody's code."""

import contextvars
import shutil

import numba
import pytest
import unyt
import yt
from numba.experimental import jitclass
from support import python

from yt_boundhalo import load_catalog
from yt_boundhalo.yt_bridge import quick_units
from yt_boundhalo.yt_bridge.quick_units import QuickRegistry


def test_other_peoples_numba_code_still_compiles_after_a_run(lean):
    @jitclass([("value", numba.float64)])
    class Holder:
        def __init__(self, value):
            self.value = value

    assert Holder(5.0).value == 5
    assert numba.njit(eval("lambda x: x * x + 1"))(2.0) == 5


def test_only_our_own_datasets_get_a_quick_registry(lean, demo_path):
    theirs = contextvars.Context().run(yt.load, shutil.copy(demo_path, "."))
    assert type(theirs.unit_registry) is unyt.UnitRegistry
    ours = contextvars.Context().run(load_catalog, lean.filename)
    assert type(ours.unit_registry) is QuickRegistry


def test_a_quick_registry_has_unyts_digest_and_prints_only_what_changed():
    quick, plain = QuickRegistry(), unyt.UnitRegistry()
    for length in (0.123, 0.456):
        for registry in (quick, plain):
            registry.add("stride", length, unyt.dimensions.length)
        before = quick_units._printed.cache_info()
        assert quick.unit_system_id == plain.unit_system_id
    after = quick_units._printed.cache_info()
    assert (after.misses - before.misses, after.hits > before.hits + 100) == (1, True)


@pytest.mark.slow
def test_a_file_loads_under_a_yt_that_lacks_what_we_wrap(demo_path):
    code = (
        "import sys, yt\n"
        "from yt.frontends.swift.data_structures import SwiftDataset\n"
        "from yt.visualization import plot_container\n"
        "del SwiftDataset._get_info_attributes, plot_container.PlotContainer\n"
        "print(yt.load(sys.argv[1]).run_halo_finder.__module__)"
    )
    assert python(code, demo_path).stdout.split() == ["yt_boundhalo.plugin"]


@pytest.mark.slow
def test_a_file_loads_under_a_yt_that_lacks_what_we_import(demo_path):
    code = (
        "import sys, yt\n"
        "from yt.utilities.lib import pixelization_routines\n"
        "del pixelization_routines.get_rotation_matrix\n"
        "print(yt.load(sys.argv[1]), yt.load(sys.argv[1]))"
    )
    done = python(code, demo_path)
    assert done.stdout.split() == ["box12_z0"] * 2
    assert done.stderr.count("does not fit the installed yt: cannot import name") == 1
