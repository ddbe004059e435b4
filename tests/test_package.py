"""The package's shape: its public names, its imports, and its kernel cache."""

import ast
import graphlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yt
from support import ROOT, assert_same_halos, column, find, python

import yt_boundhalo
from yt_boundhalo import mass_functions, mocks

PACKAGE = Path(yt_boundhalo.__file__).parent
# A part may import only from those before it.
LAYERS = (
    "version base parameters kernels method parallel "
    "catalog yt_bridge snapshot analysis history export pipeline plotting interface plugin finder "
    "mocks mass_functions __init__ cli __main__"
)


def test_the_public_names():
    assert " ".join(yt_boundhalo.__all__) == (
        "BoundHaloDataset BoundHaloFinder Halo InputError Parameters __version__ "
        "demo_series demo_snapshot load_catalog load_catalogs"
    )
    for module in (yt_boundhalo, mass_functions, mocks):
        assert all(getattr(module, name).__doc__ for name in module.__all__)
    assert (PACKAGE / "py.typed").exists()
    assert f"version: {yt_boundhalo.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def sources(folder=PACKAGE):
    return {path: ast.parse(path.read_text("utf-8")) for path in folder.rglob("*.py")}


def test_imports_go_one_way():
    rank = {name: k for k, name in enumerate(LAYERS.split())}
    for path, tree in sources().items():
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(tree) if len(parts) > 1 else tree.body:
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                imported = (node.module or "__init__").partition(".")[0]
                assert rank[imported] < rank[parts[0]], (path.name, node.module)
            if isinstance(node, ast.Import | ast.ImportFrom) and parts[0] in ("kernels", "method"):
                assert not ast.unparse(node).split()[1].startswith(("yt", "unyt", "mpi4py")), path


def test_no_modules_import_each_other():
    """Imports within functions count. Those for type checking alone do not."""
    graph = {}
    for path, tree in sources().items():
        typed = [n for n in tree.body if isinstance(n, ast.If) and "TYPE_" in ast.unparse(n.test)]
        graph[path] = [
            path.parents[node.level - 1].joinpath(*node.module.split(".")).with_suffix(".py")
            for statement in tree.body
            if statement not in typed
            for node in ast.walk(statement)
            if isinstance(node, ast.ImportFrom) and node.level and node.module
        ]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 100


def test_no_two_public_classes_share_a_name():
    names = [
        node.name
        for tree in sources().values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    ]
    assert [name for name in set(names) if names.count(name) > 1] == []


def test_a_kernels_docstring_names_each_of_its_arrays():
    kinds = {"kernel", "bare_kernel", "allocating_helper"}
    functions = [n for t in sources().values() for n in t.body if isinstance(n, ast.FunctionDef)]
    kernels = [f for f in functions if kinds & set(map(ast.unparse, f.decorator_list))]
    assert len(kernels) > 50
    unnamed = [
        (kernel.name, argument.arg)
        for kernel in kernels
        for argument in kernel.args.args
        if ast.unparse(argument.annotation) == "np.ndarray"
        and f"`{argument.arg}`" not in (ast.get_docstring(kernel) or "")
    ]
    assert unnamed == []


def test_only_the_list_of_stages_imports_a_stage():
    def imported(tree, folders=""):
        nodes = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        ours = [node for node in nodes if node.level and (node.module or "").startswith(folders)]
        return {alias.name for node in ours for alias in node.names}

    trees = sources(PACKAGE / "method")
    stages = imported(trees.pop(PACKAGE / "method" / "stages.py"), ("bind.", "propose."))
    assert len(stages) > 12
    for path, tree in trees.items():
        assert not stages & imported(tree), path


@pytest.mark.slow
def test_a_small_snapshot_runs_without_the_compiler():
    halos = [mocks.MockHalo(450, 10, 40), mocks.MockHalo(60, 1, 3, (40, 0, 0), (0, 100, 0))]
    mocks.write_mock("small.hdf5", halos)
    code = "import yt; yt.load('small.hdf5').run_halo_finder('boundhalo', name='plain')"
    python(code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    plain, compiled = yt.load("boundhalo_catalogs/plain.0.h5"), find("small.hdf5")
    assert column(plain, "parent_identifier").tolist() == [-1, 0]
    assert_same_halos(plain, compiled, 510)


@pytest.mark.slow
def test_loading_a_file_adds_the_method_but_not_numba(demo_path, lean):
    code = (
        "import sys, yt; ds = yt.load(sys.argv[1]); ds.run_halo_finder\n"
        "yt.load(sys.argv[2]).halo(0).member_ids\n"
        "assert not {'numba', 'plotly', 'mpi4py', 'yt_astro_analysis'} & set(sys.modules)"
    )
    assert python(code, demo_path, lean.filename).returncode == 0


@pytest.mark.usefixtures("demo")
def test_each_kernel_is_compiled_once():
    """A second signature costs compile time, and lets racing processes mix up cache entries."""
    from numba.core.dispatcher import Dispatcher

    modules = [module for name, module in sys.modules.items() if name.startswith("yt_boundhalo.")]
    kernels = {
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, Dispatcher)
    }
    cached = [kernel for kernel in kernels if kernel.stats.cache_path]
    assert len(cached) > 30
    assert {
        kernel.__name__: kernel.signatures for kernel in cached if len(kernel.signatures) > 1
    } == {}


SORT = (
    "import numpy as np; from yt_boundhalo.kernels import labels, tree\n"
    "assert labels.count_labels(np.int32([1, 1, 0]), 2).tolist() == [1, 2]\n"
    "hits = len(labels._count_labels.stats.cache_hits)\n"
    "print(labels.__file__, tree.cut.stats.cache_path, hits)"
)


@pytest.mark.slow
def test_the_cache_serves_racing_processes_and_leaves_the_install_alone(tmp_path):
    install = shutil.copytree(
        PACKAGE,
        tmp_path / "site" / "yt_boundhalo",
        ignore=shutil.ignore_patterns("data"),
    )
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {
        "PYTHONPATH": str(install.parent),
        "PYTHONDONTWRITEBYTECODE": "1",
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
    }
    before = sorted(install.rglob("*"))
    racers = [
        subprocess.Popen(
            [sys.executable, "-c", SORT], env=environment, stderr=subprocess.PIPE, text=True
        )
        for _ in range(3)
    ]
    assert any("compiling kernels" in said for said in [racer.communicate()[1] for racer in racers])
    assert [racer.returncode for racer in racers] == [0] * 3
    warm = python(SORT, env=environment)
    source, folder, hits = warm.stdout.split()
    assert (Path(source).is_relative_to(install), hits, warm.stderr) == (True, "1", "")
    assert sorted(install.rglob("*")) == before

    upgrade = "import sys, yt_boundhalo\nwith open(sys.argv[1], 'a') as file: file.write('#\\n')\n"
    during = python(upgrade + SORT, install / "kernels" / "sorting.py", env=environment)
    after = python(SORT, env=environment)  # a caller's cache goes stale too
    checked = python(SORT, env=environment | {"NUMBA_BOUNDSCHECK": "1"})
    assert len({folder, *(done.stdout.split()[1] for done in (during, after, checked))}) == 4
    (tmp_path / "blocked").touch()
    spare = python(
        SORT,
        env=environment | {"XDG_CACHE_HOME": str(tmp_path / "blocked"), "TMPDIR": str(tmp_path)},
    )
    assert spare.stdout.split()[1].startswith(str(tmp_path / "yt_boundhalo-"))


@pytest.mark.slow
def test_a_full_disk_or_a_damaged_cache_does_not_stop_a_kernel(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    quota = (
        "import resource; from yt_boundhalo.kernels.cache import cache_folder; cache_folder()\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))\n"
    )
    assert "may be full" in python(quota + SORT, env=environment).stderr
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert [python(SORT, env=environment).stdout.split()[2] for _ in range(2)] == ["0", "1"]


@pytest.mark.slow
def test_a_kernel_from_the_cache_is_copied_into_a_new_caller(tmp_path):
    """A caller that only named it would crash in a process that had not loaded the kernel."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    code = SORT + (
        "\nimport numba, re\ncount = np.zeros(4, np.int64)\n"
        "caller = numba.njit(lambda *args: labels._count_labels(*args))\n"
        "caller(np.int32([2, 2, 0]), count)\n"
        "(llvm,) = caller.inspect_llvm().values()\n"
        "print(len(re.findall('declare .*_count_labels', llvm)), *count)"
    )
    python(SORT, env=environment)
    _, _, hits, only_named, *count = python(code, env=environment).stdout.split()
    assert (hits, only_named, count) == ("1", "0", ["0", "1", "0", "2"])
