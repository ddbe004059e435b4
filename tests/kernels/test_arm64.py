"""The vector kernels compile for Apple's processors, on which we cannot run them."""

import os

import pytest
from support import python

# For a generic processor, numba makes code with nothing of x86's in it. LLVM then assembles that.
CODE = """
import re, numba, numpy as np
from llvmlite import binding
from yt_boundhalo.kernels import lanes as L, linking, tree
from yt_boundhalo.kernels.team import Team

@numba.njit(_nrt=False)
def every_operation(values, rows):
    x = L.load(values, 0)
    y = L.inverse_root(x) + L.rough_inverse_root(L.length2(x, x, L.splat(1.0))) * x - 1.0
    mask = L.below(L.smaller(x, y), L.larger(x, 2.0)) & L.leading(5) | L.equal_to(rows, 0, rows[1])
    L.store(values, 8, L.masked(mask, L.if_below(x, y, y)))
    count = L.append_lanes(mask, 3, rows, L.count_lanes(mask) + L.first_lane(mask))
    return count + L.total(y) + L.greatest(y) + L.least(y)

every_operation(np.ones(16, np.float32), np.zeros(32, np.int32))
built, _ = tree.build(np.random.default_rng(0).random((200, 3)), None, Team())
linking.friends_of_friends(built, 0.1, tree.NO_SHIFT, Team())

binding.initialize_all_targets()
binding.initialize_all_asmprinters()
try:
    machine = binding.Target.from_triple("arm64-apple-darwin").create_target_machine("apple-m1")
except RuntimeError:
    raise SystemExit("no arm64")
for kernel in (every_operation, linking._link_nodes):
    code = kernel.inspect_llvm(kernel.signatures[0])
    assert "llvm.x86" not in code, re.findall("llvm.x86[\\w.]*", code)
    module = binding.parse_assembly(re.sub(r'"(target|tune)-(cpu|features)"="[^"]*"', "", code))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    print(len(re.findall(r"\\.4s", machine.emit_assembly(module))))
"""


@pytest.mark.slow
def test_lanes_become_vector_instructions_of_arm64(tmp_path):
    generic = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    done = python(CODE, check=False, env=os.environ | generic)
    if done.stderr.endswith("no arm64\n"):
        pytest.skip("this llvmlite was built without that target")
    assert done.returncode == 0, done.stderr
    assert [int(count) > 10 for count in done.stdout.split()] == [True, True]
