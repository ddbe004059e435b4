"""Every public name has an example in its docstring, and every example runs.

An example may use the modules `np`, `yt` and `yt_boundhalo`, and the fixtures in `GIVEN`. Each
example gets copies of its own, so it may change them and write files. Only `cat.source` is shared.
"""

import ast
import re
import runpy
import shutil
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pytest
import yt
from support import MPC, ROOT

import yt_boundhalo

pytestmark = pytest.mark.slow

GIVEN = {"ds", "cat", "halo", "hosts", "catalogs"}


def examples():
    """The code that the API page shows under each name. It is empty where there is none."""
    generate = runpy.run_path(str(ROOT / "docs" / "generate.py"))
    _, *parts = re.split(r"^#{3,} `(.+)`\n", generate["_api"](), flags=re.M)
    entries = dict(zip(parts[::2], parts[1::2]))
    return {
        name: "".join(re.findall(r"^```py\n(.*?)^```", text, re.M | re.S))
        for name, text in entries.items()
    }


EXAMPLES = examples()


@pytest.fixture
def ds(demo_path):
    return yt.load(shutil.copy(demo_path, "snapshot.hdf5"), unit_base=MPC)


@pytest.fixture(scope="module")
def indexed_snapshot(demo_path):
    """Setting up yt's fields is slow, so the catalogs of this file all read one dataset."""
    snapshot = yt.load(demo_path, unit_base=MPC)
    snapshot.index  # noqa: B018
    return snapshot


@pytest.fixture
def cat(demo, indexed_snapshot):
    Path("boundhalo_catalogs").mkdir()
    catalog = yt.load(shutil.copy(demo.filename, "boundhalo_catalogs/snapshot.0.h5"))
    catalog.source = indexed_snapshot
    return catalog


@pytest.fixture
def halo(cat):
    return cat[0]


@pytest.fixture
def hosts(cat):
    return cat.hosts


@pytest.fixture(scope="module")
def linked_folder(orbit, tmp_path_factory):
    """A series with its trees. The last catalog is left out, since its subhalo has escaped."""
    folder = tmp_path_factory.mktemp("linked")
    for path in orbit.outputs[:-1]:
        shutil.copy(path, folder)
    yt_boundhalo.load_catalogs(folder).trees()
    return folder


@pytest.fixture
def catalogs(linked_folder):
    return yt_boundhalo.load_catalogs(shutil.copytree(linked_folder, "catalogs"))


def test_each_public_name_has_an_example():
    assert {"ds.run_halo_finder", "Halo.mass", "data.sum", "write_mock"} <= EXAMPLES.keys()
    assert [name for name, code in EXAMPLES.items() if not code] == []


@pytest.mark.parametrize("name", [name for name, code in EXAMPLES.items() if code])
def test_the_example_runs(name, request):
    tree = ast.parse(EXAMPLES[name], name)
    used = GIVEN & {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    scope = {"np": np, "yt": yt, "yt_boundhalo": yt_boundhalo}
    scope |= {each: request.getfixturevalue(each) for each in used}  # only these are worth making
    exec(compile(tree, name, "exec"), scope)
    matplotlib.pyplot.close("all")
