"""Merger trees, read by the real ytree."""

import contextlib
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import yt
import ytree
from orbits import HOST, SUBHALO, row_of
from support import ROOT, as_format_2, column, drop_ids, edited, replace

from yt_boundhalo import InputError, load_catalog
from yt_boundhalo.catalog.fields import FIELDS
from yt_boundhalo.cli import main
from yt_boundhalo.history import linking, nodes
from yt_boundhalo.interface.series import Catalogs

pytestmark = pytest.mark.slow


@pytest.fixture
def copies(orbit):
    os.mkdir("out")
    return [str(shutil.copy(path, "out")) for path in orbit.outputs]


def as_format_1(file):
    for name in [name for name, field in FIELDS.items() if field.since > 1]:
        file.pop(name, None)
    for name in ("boundhalo_earlier", "boundhalo_ancestors", "boundhalo_tracks"):
        del file.attrs[name]
    file.attrs["boundhalo_format"] = 1


def test_a_plain_ytree_load_gives_every_halo_with_its_units(orbit):
    arbor = ytree.load(orbit.trees().filename)
    assert (arbor.size, sum(tree.tree_size for tree in arbor)) == (3, 21)
    last = orbit[-1]
    assert float(arbor.box_size.to("Mpc/h")) == pytest.approx(
        float(last.domain_width[0].to("Mpccm/h"))
    )
    for row, tree in enumerate(arbor):
        assert len(set(tree["prog", "track_identifier"])) == 1
        assert tree["prog", "redshift"] == pytest.approx(
            [cat.current_redshift for cat in orbit][::-1]
        )
        assert float(tree["mass"].to("Msun/h")) == pytest.approx(
            float(last.halo(row).mass.to("Msun/h"))
        )
        assert float(tree["virial_radius"].to("kpc")) == pytest.approx(float(last.halo(row).radius))
    first = list(arbor[0]["prog"])[-1]
    assert first["position"].to("Mpc/h").d == pytest.approx(
        orbit[0].halo(0).position.to("Mpccm/h").d
    )
    assert float(first["comoving_virial_radius"].to("unitary")) == pytest.approx(
        float(orbit[0].halo(0).radius.to("code_length") / orbit[0].domain_width[0])
    )
    assert first["velocity"].to("km/s").d == pytest.approx(orbit[0].halo(0).velocity.d)
    assert float(first["time"].to("Gyr")) == pytest.approx(float(orbit[0].current_time.to("Gyr")))
    assert len(list(arbor.select_halos('tree["forest", "depth"] > 0'))) == 5

    data = arbor.ytds.all_data()
    masses = np.concatenate([column(cat, "particle_mass") for cat in orbit])
    assert np.sort(data["halos", "mass"].to("Msun/h").d) == pytest.approx(np.sort(masses) * 0.7)
    ball = arbor.ytds.sphere(
        arbor.ytds.arr(first["position"].to("Mpc/h").d, "Mpc/h"), (0.1, "Mpc/h")
    )
    assert len(list(arbor.get_nodes_from_selection(ball))) == 7 + 3


def test_a_halo_knows_its_history(orbit):
    halo = load_catalog(orbit.outputs[-1]).halo(row_of(orbit[-1], HOST, SUBHALO))
    history, rows = halo.history(), [row_of(cat, HOST, SUBHALO) for cat in orbit]
    mass = [float(cat.halo(row).mass) for cat, row in zip(orbit, rows)]
    assert history["particle_mass"].to("Msun").d.tolist() == mass
    assert history["peak_mass"].d.tolist() == np.maximum.accumulate(mass).tolist()
    assert history["is_backsplash"].tolist() == [0] * 6 + [1]
    assert history["last_infall_mass"].d[1:].tolist() == [mass[0]] * 6
    assert history["first_infall_time"][-1] == history["time"][0]
    assert history["fate"].tolist() == [0] * 7
    (earlier,) = halo.progenitors
    assert (earlier.ds.filename, earlier.particle_identifier) == (orbit.outputs[-2], rows[-2])
    assert (earlier.descendant, halo.descendant) == (halo, None)
    assert orbit[0].halo(0).progenitors == []


@pytest.mark.parametrize(("lost", "trees"), [([], 3), ([3], 3), ([2, 3], 3), ([2, 3, 4], 4)])
def test_old_catalogs_are_linked_by_ids_across_a_gap(orbit, copies, lost, trees):
    def lose_subhalo(file):
        assert file["parent_identifier"][()].tolist() == [-1, 0, -1]
        count = file["particle_number"][()]
        for name in FIELDS.keys() & file.keys():
            replace(file, name, file[name][()][[0, 2]])
        file["particle_number"][0], file["host_identifier"][1] = count[:2].sum(), 1
        file.attrs["num_halos"] = 2

    for k, path in enumerate(copies):
        with h5py.File(path, "r+") as file:
            as_format_1(file)
            if k in lost:
                lose_subhalo(file)
    assert main(["trees", "out", "-q"]) == 0
    arbor = ytree.load("out/trees/trees.h5")
    assert len({int(name) for tree in arbor for name in tree["tree", "branch_identifier"]}) == trees
    history = load_catalog(copies[-1]).halo(row_of(orbit[-1], HOST, SUBHALO)).history()
    assert history["snapshot"].tolist() == (
        [k for k in range(7) if k not in lost] if trees == 3 else [5, 6]
    )


def test_the_released_format_makes_trees():
    for k in range(2):
        with h5py.File(
            shutil.copy(ROOT / "tests/catalogs/format1.0.h5", f"{k}.0.h5"), "r+"
        ) as file:
            file.attrs["length_unit"] *= (1 + file.attrs["current_redshift"]) / (2 - k)
            file.attrs["current_redshift"] = 1.0 - k
    assert load_catalog("1.0.h5").halo(1).history()["redshift"].tolist() == [1, 0]


def test_trees_are_replaced_whole_or_not_at_all(copies, monkeypatch):
    os.rename(copies[-1], "later")
    assert main(["trees", "out", "-q"]) == 0
    before = Path("out/trees/trees.h5").read_bytes()
    Path("out/trees/trees-analysis.h5").write_text("mine")
    os.rename("later", copies[-1])
    with monkeypatch.context() as patch:
        patch.setattr(nodes, "branch_columns", lambda *args: 1 / 0)
        assert main(["trees", "out", "-q"]) == 1
    assert Path("out/trees/trees.h5").read_bytes() == before
    assert main(["trees", "out", "-q"]) == 0
    assert sorted(os.listdir("out/trees")) == [
        "trees-analysis.h5.1.old",
        "trees.h5",
        "trees_0000.h5",
    ]
    arbor = ytree.load("out/trees/trees.h5")
    assert arbor[0].tree_size == 7


def test_what_is_no_series_is_refused(copies, lean, capsys):
    def error():
        assert main(["trees", "out", "-q"]) == 1
        assert not os.path.exists("out/trees/trees.h5")
        return capsys.readouterr().err

    shutil.copy(copies[0], "out/twin.0.h5")
    assert "same time" in error()
    shutil.copy(lean.filename, "out/twin.0.h5")
    assert "different simulations" in error()
    os.remove("out/twin.0.h5")
    with h5py.File(copies[2], "r+") as file:
        as_format_1(file)
        file["particles/ids"][:] = np.random.default_rng(0).permutation(file["particles/ids"][()])
    assert "IDs do not last" in error()
    assert main(["trees", "nowhere"]) == 1


def test_catalogs_without_halos_or_cosmology_make_trees(orbit_paths):
    def isolate(file):
        file["Parameters"].attrs.update(ComovingIntegrationOn=0, Omega0=0.0, OmegaLambda=0.0)
        file["Header"].attrs["Redshift"] = 0.0

    series = yt.DatasetSeries([edited(p, Path(p).name, isolate) for p in orbit_paths[:2]])
    catalogs = series.run_halo_finder("boundhalo", track=True)
    arbor = catalogs.trees()
    assert arbor[0].tree_size == 2
    assert str(catalogs[1].halo(0).history()["position_x"].units) == "kpc"
    assert series.run_halo_finder("boundhalo", track=True, min_particles=10**5).trees().size == 0


def test_match_pairs_epochs_and_a_hydro_run_with_its_dark_twin(orbit, real, data):
    assert orbit[0].match(orbit[3])[row_of(orbit[0], HOST, SUBHALO)] == row_of(
        orbit[3], HOST, SUBHALO
    )
    with pytest.raises(TypeError, match="another boundhalo catalog"):
        orbit[0].match(orbit.outputs[0])

    def darken(file):
        for name in ("PartType0", "PartType4"):
            del file[name]
        header, dark = file["Header"].attrs, np.arange(6) == 1
        for name in ("NumPart_ThisFile", "NumPart_Total"):
            header[name] = header[name] * dark[: len(header[name])]
        parameters = file["Parameters"].attrs
        share = 1 - parameters["OmegaBaryon"] / parameters["Omega0"]
        header["MassTable"] = header["MassTable"] / share

    hydro = real("hydro_z1")
    twin = yt.load(edited(data("hydro_z1.hdf5"), "twin.hdf5", darken)).run_halo_finder("boundhalo")
    rows, large = hydro.match(twin), np.flatnonzero(column(hydro, "particle_number") >= 200)
    assert len(large) > 20
    assert (rows[large] >= 0).mean() > 0.9
    large = large[rows[large] >= 0]
    for x in "xyz":
        apart = (
            column(hydro, f"particle_position_{x}")[large]
            - column(twin, f"particle_position_{x}")[rows[large]]
        )
        assert np.abs((apart + 4000) % 8000 - 4000).max() < 50
    assert twin.match(hydro)[rows[large]].tolist() == large.tolist()
    with pytest.raises(InputError, match="no IDs"):
        bare = edited("twin.hdf5", "bare.hdf5", drop_ids)
        hydro.match(yt.load(bare).run_halo_finder("boundhalo"))


def test_histories_follow_the_catalogs_that_are_there_now(copies, warnings):
    def length():
        return len(load_catalog(copies[2]).halo(0).history()["time"])

    os.rename(copies[0], "aside")
    assert length() == 2
    os.rename("aside", copies[0])  # which keeps its old time
    assert (length(), warnings) == (3, [])
    Catalogs(copies[::2]).trees()
    assert length() == 2
    assert "4 of its 7 catalogs" in warnings.pop()

    assert main(["trees", "out", "-q"]) == 0
    first, halo = load_catalog(copies[0]), load_catalog(copies[2]).halo(0)
    halo.history()
    edited(copies[1], "other.h5", lambda file: replace(file, "mvir", file["mvir"][()] * 2))
    os.replace(as_format_2("other.h5"), copies[1])
    with pytest.raises(InputError, match="replaced since it was linked"):
        assert halo.progenitors
    first.export("first.list")
    assert set(np.loadtxt("first.list")[:, 1]) == {-1}
    assert "has changed" in warnings.pop()
    shutil.rmtree("out/trees")
    with pytest.raises(InputError, match="replaced since it was linked"):
        halo.history()


def listing(*halos):
    """Stands in for an untracked catalog, given each halo's mass and its IDs, most bound first."""
    size = np.array([len(ids) for _, ids in halos])
    ids = np.concatenate([ids for _, ids in halos])
    columns = {"particle_mass": np.array([mass for mass, _ in halos], float)}
    columns |= {"particle_number": size, "particle_index_start": size.cumsum() - size}
    columns |= {"depth": 0 * size, "parent_identifier": 0 * size - 1}
    columns |= {"particles/ids": ids, "particles/types": np.zeros(len(ids), np.uint8)}
    return SimpleNamespace(
        path="catalog",
        header=SimpleNamespace(origin={"types": ["PartType1"]}, ancestors=[], halos=len(halos)),
        member_count=len(ids),
        identity=str,
        opened=contextlib.nullcontext,
        column=columns.get,
        read=lambda name, rows=slice(None): columns[name][rows],
        roles=lambda rows: columns["particles/types"][rows],
        splits=lambda rows: 0 * ids[rows],
    )


@pytest.mark.parametrize(("lost_mass", "progenitor"), [(15, 4), (25, 1)])
def test_a_halo_from_before_a_gap_counts_with_half_its_mass(monkeypatch, lost_mass, progenitor):
    monkeypatch.setattr(linking, "Store", lambda store: store)
    steady, lost, seen = (100, np.arange(50)), np.arange(100, 130), np.arange(200, 230)
    merged = listing(steady, (40, np.append(lost, seen)))
    series = [listing(steady, (lost_mass, lost), (10, seen)), listing(steady, (10, seen)), merged]
    assert linking.link(series).progenitor[6] == progenitor


def test_ids_are_refused_if_a_hosts_tracers_end_up_beyond_its_inner_quarter(monkeypatch):
    monkeypatch.setattr(linking, "Store", lambda store: store)
    ids = np.arange(2000)
    links = linking.link([listing((1, ids)), listing((1, np.roll(ids, 400)))])
    assert links.descendant[0] == 1
    with pytest.raises(InputError, match="scattered or missing"):
        linking.link([listing((1, ids)), listing((1, np.roll(ids, 600)))])
