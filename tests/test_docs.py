"""Every recipe runs, and so does every example in the README and the docs."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import matplotlib.pyplot
import pytest
import universes
import yt
from support import ROOT, unpack

from yt_boundhalo.cli import main

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OF_BARYONS = ("hot_gas", "star_formation", "accreted_stars")
APART = (
    "against_subfind",
    "recovery",
    "paper_stability",
    *OF_BARYONS,
)  # these have tests of their own
SCRIPTS = [path for path in sorted((ROOT / "recipes").glob("*.py")) if path.stem not in APART]
# What the recipes that draw nothing must print.
PRINTS = {
    "mpi": r"box12_z0 at z = 0: [1-9]\d+ hosts and [1-9]\d* subhalos",
    "to_pynbody": r"here: (\S+) Msun, and in pynbody: \1 Msun\n +[\d.]+ kpc +[1-9]",
}
PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def recipe(monkeypatch, script, *words):
    monkeypatch.setattr(sys, "argv", [str(script), *map(str, words)])
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or blocks(p, "bash")], ids=lambda p: p.name
)
def test_examples(page, demo_path, orbit_paths, monkeypatch):
    """In examples, snapshot.hdf5 is the shipped snapshot, and snap_*.hdf5 a small series."""
    monkeypatch.setattr(yt.mylog, "filters", [])  # each command adds one
    shutil.copy(demo_path, "snapshot.hdf5")
    for k, path in enumerate(orbit_paths[:2]):
        shutil.copy(path, f"snap_00{k}.hdf5")
    scope = {}
    for block in blocks(page, "python") * (page.name != "index.md"):  # the next test runs those
        exec(compile(block, page.name, "exec"), scope)
    for block in blocks(page, "bash"):
        for line in block.splitlines():
            words = shlex.split(line, comments=True)
            if words[:1] == ["boundhalo"]:
                assert main(words[1:]) == 0, line
            elif words[:1] == ["mpiexec"] and shutil.which("mpiexec", path=PATH["PATH"]):
                subprocess.run(line, shell=True, check=True, env=os.environ | PATH, timeout=600)


def test_the_quick_start_shows_what_it_prints(monkeypatch):
    """But for the digits, which can differ between kinds of processor."""
    monkeypatch.syspath_prepend(ROOT / "docs")
    text = (ROOT / "docs" / "index.md").read_text("utf-8")
    fresh = runpy.run_path(str(ROOT / "docs" / "illustrate.py"))["with_output"](text)
    assert re.sub(r"[\d. ]+", "", fresh) == re.sub(r"[\d. ]+", "", text)


def test_ci_runs_the_readmes_test_command():
    (command,) = [
        line
        for block in blocks(PAGES[0], "bash")
        for line in block.splitlines()
        if "pytest" in line
    ]
    assert command in (ROOT / ".ci" / "run").read_text().splitlines()


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_recipes(script, monkeypatch, capsys, orbit_paths, warnings):
    """Each runs on the data that it takes by default, or on those that suit it."""
    given, last = [], "box12_z0"
    if script.stem == "subhalo_projection":
        given, last = [universes.gadget4("own")], "own"
    elif script.stem in ("time_series", "debris", "film"):
        given = orbit_paths[: 2 if script.stem == "film" else 3]
        last = max(Path(path).stem for path in given)
    elif script.stem in ("galaxy", "lagrangian_region", "zoom"):
        last = "ParticleData" if script.stem == "galaxy" else "snap_5"
    recipe(monkeypatch, script, *given)
    said = capsys.readouterr().out
    assert given or not any("misreads" in text for text in warnings)
    pictures = [matplotlib.image.imread(path) for path in Path().glob("*.png")]
    assert all(picture[..., :3].std() > 0.02 for picture in pictures), "none is blank"
    assert pictures or re.search(PRINTS[script.stem], said)
    assert max(path.name for path in Path().glob("*/*.0.h5")) == f"{last}.0.h5"


@pytest.mark.parametrize("code", ["sph", "grid"])
def test_the_recipes_of_gas_and_stars(monkeypatch, data, code):
    if code == "sph":
        one, series = data("hydro_z1.hdf5"), sorted(Path(data("hydro_series")).glob("*.hdf5"))[8:11]
    else:
        unpack(Path(data("codes/ramses-stars")) / "zoom.tar.xz")
        one, series = "output_00003", ["output_00002", "output_00003"]
    for name, given in zip(("galaxy", *OF_BARYONS), ([one], [one], series, series)):
        recipe(monkeypatch, ROOT / "recipes" / f"{name}.py", *given)
        assert matplotlib.image.imread(f"{name}.png")[..., :3].std() > 0.02
        matplotlib.pyplot.close("all")


def test_the_comparison_with_subfind(monkeypatch, capsys, data):
    files = data("hydro_z1.hdf5"), data("hydro_z1_subfind.hdf5")
    recipe(monkeypatch, ROOT / "recipes" / "against_subfind.py", *files)
    share, ratio = re.search(r"(\d+)% of SUBFIND's.*ratio (\S+)", capsys.readouterr().out).groups()
    assert int(share) >= 90
    assert float(ratio) == pytest.approx(1, abs=0.1)


def test_the_page_on_measuring(data):
    shutil.copy(data("hydro_z1.hdf5"), "hydro.hdf5")
    scope = {}
    for block in blocks(ROOT / "docs" / "measuring.md", "py"):
        exec(block, scope)
    assert 1e6 < scope["hosts"][0].t500.to_value("K") < 3e6
    assert scope["cat"][0].cold == scope["hosts"][0].cold > 0


def test_the_recovery_recipe(monkeypatch, capsys):
    recipe(monkeypatch, ROOT / "recipes" / "recovery.py", "--host-particles", 30_000, "--trials", 1)
    assert float(capsys.readouterr().out.splitlines()[4].split()[-1]) == pytest.approx(1, abs=0.1)


def test_the_papers_stability_tests(monkeypatch, capsys, data):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # the other test worker has the other core
    recipe(monkeypatch, ROOT / "recipes" / "paper_stability.py", data("box30_z0.05.hdf5"))
    published, *changed = (float(line[20:26]) for line in capsys.readouterr().out.splitlines()[1:])
    assert len(changed) == 6
    assert 2 < published < 10
    assert max(abs(value - published) for value in changed) < 1.5


def test_the_notebook():
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "recipes" / "tour.ipynb", as_version=4)
    nbclient.execute(notebook, timeout=600)
    assert "<iframe" in notebook.cells[-1].outputs[-1].data["text/html"]


def test_generated_pages_are_current():
    for path, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert path.read_text("utf-8") == text, "run python docs/generate.py"
