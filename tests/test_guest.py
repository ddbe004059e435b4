"""Installing the package changes every `yt.load` on a machine. It must break nobody's code."""

import numba
import pytest
import unyt
from numba.experimental import jitclass
from support import python


def test_other_peoples_numba_code_still_compiles_after_a_run(lean):
    @jitclass([("value", numba.float64)])
    class Holder:
        def __init__(self, value):
            self.value = value

    assert Holder(5.0).value == 5
    assert numba.njit(eval("lambda x: x * x + 1"))(2.0) == 5


def test_unyt_is_left_alone(lean):
    assert "repr" not in vars(unyt.unit_registry)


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
