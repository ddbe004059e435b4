"""Trees and lists in other programs' formats, read by their own readers."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import yt
import ytree
from support import ROOT, as_format_2, read_groups, replace, write_groups

from yt_boundhalo import load_catalog, load_catalogs
from yt_boundhalo.catalog.fields import FIELDS
from yt_boundhalo.cli import main

pytestmark = pytest.mark.slow


def lose_subhalo(path):
    """Edit a catalog of `orbits`, so that the host has the particles of its subhalo."""
    with h5py.File(as_format_2(path), "r+") as file:  # which has no checksums
        count = file["particle_number"][()]
        for name in FIELDS.keys() & file.keys():
            replace(file, name, file[name][()][[0, 2]])
        file["particle_number"][0], file["host_identifier"][1] = count[:2].sum(), 1
        file["particle_identifier"][1], file.attrs["num_halos"] = 1, 2


@pytest.mark.parametrize("entry", ["tree_0_0_0.dat", "locations.dat"])
def test_ytree_reads_the_export_with_phantoms_in_the_gaps(orbit, entry):
    Path("out").mkdir()
    paths = [shutil.copy(path, "out") for path in orbit.outputs]
    for path in paths[2:4]:
        lose_subhalo(path)
    assert main(["export", "out", "-o", "text/tree_0_0_0.dat", "-q"]) == 0
    arbor = ytree.load(f"text/{entry}")
    last = orbit[-1]
    assert (arbor.size, arbor.omega_matter, arbor.hubble_constant) == (3, 0.3, 0.7)
    assert arbor.box_size.to_value("Mpc/h") == pytest.approx(
        last.domain_width[0].to_value("Mpccm/h")
    )
    trees = sorted(arbor[:], key=lambda tree: -tree["mass"])
    for tree, halo in zip(trees, last):
        assert tree["prog", "Snap_idx"].tolist() == [6, 5, 4, 3, 2, 1, 0]
        first = halo.at(orbit[0])
        node = list(tree["prog"])[-1]
        for name, value, unit, its_unit in (
            ("mass", first.mass, "Msun", "Msun"),
            ("virial_radius", first.radius, "kpccm/h", "kpc/h"),
            ("scale_radius", first.scale_radius, "kpccm/h", "kpc/h"),
            ("position", first.position, "Mpccm/h", "Mpc/h"),
            ("velocity", first.velocity, "km/s", "km/s"),
            ("angular_momentum", first.angular_momentum, "Msun*kpc*km/s", "Msun*kpc*km/s"),
        ):
            assert node[name].to_value(its_unit) == pytest.approx(value.to_value(unit), rel=1e-5)

    host, subhalo, _ = trees
    assert subhalo["prog", "phantom"].tolist() == [0, 0, 0, 1, 1, 0, 0]
    assert subhalo["prog", "pid"].tolist() == [-1, *host["prog", "id"][1:-1], -1]
    assert (np.diff(subhalo["prog", "x"].d) > 0).all()
    forest = dict(np.loadtxt("text/forests.list", int))
    assert forest[host.uid] == forest[subhalo.uid] != forest[trees[2].uid]


def test_the_numbering_of_real_trees_follows_the_format(data):
    paths = [data(f"cluster_series/snap_{k:03d}.hdf5") for k in (0, 1, 2, 3, 5)]
    yt.DatasetSeries(paths).run_halo_finder(output_dir="out")
    assert main(["export", "out", "-o", "tree_0_0_0.dat", "-q"]) == 0
    arbor = ytree.load("locations.dat")
    forest = dict(np.loadtxt("forests.list", int))
    of_node = {uid: forest[tree.uid] for tree in arbor for uid in tree["tree", "id"]}
    real = sum(int((tree["tree", "phantom"] == 0).sum()) for tree in arbor)
    assert real == sum(map(len, load_catalogs("out"))) < len(of_node)

    def walk(node, number):
        """Check the depth-first numbers below a node, and return the next one."""
        assert node["Depth_first_ID"] == number
        assert node["upid"] < 0 or of_node[node["upid"]] == of_node[node.uid]
        earlier = sorted(node.ancestors, key=lambda each: each["Depth_first_ID"])
        assert [each["mmp?"] for each in earlier] == [1, *[0] * len(earlier)][
            : int(node["num_prog"])
        ]
        leaf = earlier[0]["Last_mainleaf_depthfirst_ID"] if earlier else number
        assert node["Last_mainleaf_depthfirst_ID"] == leaf
        number += 1
        for each in earlier:
            assert (each["Snap_idx"], each["desc_scale"]) == (node["Snap_idx"] - 1, node["scale"])
            number = walk(each, number)
            assert each["Next_coprogenitor_depthfirst_ID"] == (
                -1 if each is earlier[-1] else number
            )
        assert node["Last_progenitor_depthfirst_ID"] == number - 1
        return number

    number = 0
    for tree in arbor:
        number = walk(tree, number)


@pytest.mark.parametrize("words", [["-o", "trees.csv"], ["-o", "t.dat", "--units", "proper"]])
def test_a_wrong_export_of_trees_is_refused(words, capsys):
    shutil.copytree(ROOT / "tests/catalogs/series2", "series")
    assert main(["export", "series", *words]) == 1
    assert re.search("tree_0_0_0.dat|Leave out --units", capsys.readouterr().err)


def test_halotools_takes_a_list_of_a_box_that_is_centred_on_zero(demo_path):
    pytest.importorskip("halotools", reason="it takes minutes to build; .ci/release has it")
    from halotools.sim_manager import TabularAsciiReader, UserSuppliedHaloCatalog

    groups = read_groups(demo_path)
    groups["PartType1"]["Coordinates"] = groups["PartType1"]["Coordinates"] % 12 - 6
    ds = yt.load(write_groups("centred.hdf5", groups), bounding_box=[[-6, 6]] * 3)
    cat = ds.run_halo_finder()
    assert cat["particle_position_x"].min() < 0
    cat.export("out_0.list")
    text = Path("out_0.list").read_text()
    names = text.splitlines()[0][1:].split()
    wanted = {
        "id": "ID",
        "pid": "PID",
        "upid": "UPID",
        "mvir": "Mvir",
        "x": "X",
        "y": "Y",
        "z": "Z",
    }
    columns = {
        f"halo_{key}": (names.index(name), "i8" if "id" in key else "f8")
        for key, name in wanted.items()
    }
    table = TabularAsciiReader("out_0.list", columns).read_ascii()
    side, mass = (
        float(re.search(rf"#{key}: (\S+)", text)[1]) for key in ("Box size", "Particle mass")
    )
    assert (side, mass) == pytest.approx((12, groups["Header"]["MassTable"][1] * 1e10), rel=1e-3)
    halos = UserSuppliedHaloCatalog(
        Lbox=side, particle_mass=mass, redshift=0.0, **{name: table[name] for name in columns}
    ).halo_table
    assert halos["halo_x"] == pytest.approx(cat["particle_position_x"].to_value("code_length") + 6)
    for row, pid in enumerate(halos["halo_pid"]):
        while pid >= 0 and halos["halo_pid"][pid] >= 0:
            pid = halos["halo_pid"][pid]
        assert halos["halo_upid"][row] == pid
    assert (halos["halo_upid"] >= 0).sum() >= len(cat.subhalos) > 0


def test_a_list_of_a_released_catalog_has_its_particle_mass():
    load_catalog(ROOT / "tests/catalogs/series2/snap_0.0.h5").export("out_0.list")
    assert "#Particle mass: 7.00000e+08 Msun/h" in Path("out_0.list").read_text()


@pytest.fixture(scope="module")
def exported(data, tmp_path_factory):
    """A real series' catalogs, the path of its tree file, and that file's columns by name."""
    folder = tmp_path_factory.mktemp("exported")
    paths = [data(f"box12_z{z}.hdf5") for z in ("0.25", "0.11", "0")]
    for made in yt.DatasetSeries(paths).run_halo_finder(output_dir=folder / "made").outputs:
        with h5py.File(as_format_2(shutil.copy(made, folder)), "r+") as file:
            file["enclosing_identifier"][np.flatnonzero(file["depth"][()] == 0)[2]] = 0
    catalogs = load_catalogs(folder)
    path = folder / "text" / "tree_0_0_0.dat"
    assert main(["export", str(folder), "-o", str(path), "-q"]) == 0
    lines = path.read_text().splitlines()
    names = [re.sub(r"\(\d+\)$", "", word) for word in lines[0][1:].split()]
    rows = [line.split() for line in lines if line[0] != "#"][1:]
    return catalogs, path, dict(zip(names, np.array(rows, float).T))


def expected_columns(cat):
    """What Rockstar's columns mean, worked out with yt's units."""

    def vector(stem, unit):
        return np.array([cat[f"{stem}_{x}"].to_value(unit) for x in "xyz"])

    plain = {
        "Msun/h": "Mvir particle_mass Mvir_all mvir M200b m200m M200c m200c M500c m500c",
        "kpccm/h": "Rvir virial_radius Rs scale_radius Xoff centre_offset "
        "Halfmass_Radius half_mass_radius",
        "km/s": "Vmax vmax",
        "": "Spin spin_peebles spin_bullock spin_bullock b_to_a b_to_a c_to_a c_to_a",
    }
    columns = {
        name: cat[field].to_value(unit)
        for unit, text in plain.items()
        for name, field in zip(text.split()[::2], text.split()[1::2])
    }
    slip = vector("core_velocity", "km/s") - vector("particle_velocity", "km/s")
    axis = columns["Halfmass_Radius"] * (columns["b_to_a"] * columns["c_to_a"]) ** (-1 / 3)
    columns |= dict(zip("XYZ", vector("particle_position", "Mpccm/h")))
    columns |= dict(zip(("JX", "JY", "JZ"), vector("angular_momentum", "Msun*Mpc*km/s/h**2")))
    columns |= dict(zip(("A[x]", "A[y]", "A[z]"), vector("major_axis", "") * axis))
    columns["Vrms"] = 3**0.5 * cat["velocity_dispersion"].to_value("km/s")
    columns["Voff"] = np.sqrt((slip**2).sum(axis=0))
    columns["T/|U|"] = (cat["kinetic_energy"] / abs(cat["potential_energy"])).d
    return columns, vector("core_velocity", "km/s"), vector("particle_velocity", "km/s")


def read_list(cat):
    cat.export("out.list")
    names = Path("out.list").read_text().splitlines()[0][1:].split()
    return dict(zip(names, np.loadtxt("out.list").T))


def test_every_column_of_a_list_has_its_value(exported):
    cat = exported[0][0]
    listed = read_list(cat)
    columns, core, _ = expected_columns(cat)
    columns |= dict(zip(("VX", "VY", "VZ"), core))
    columns |= {"ID": np.arange(len(cat)), "Np": cat["particle_number"]}
    for name in listed.keys() - {"DescID", "PID", "UPID"}:
        wanted = columns.get(name, np.full(len(cat), np.nan))
        np.testing.assert_allclose(listed[name], wanted, rtol=1e-4, err_msg=name)


@pytest.mark.parametrize("snapshot", [0, 2])
def test_every_measure_in_the_tree_file_has_its_value_and_the_lists_parent(exported, snapshot):
    catalogs, _, table = exported
    cat = catalogs[snapshot]
    rows = np.flatnonzero((table["Snap_idx"] == snapshot) & (table["phantom"] == 0))
    rows = rows[np.argsort(table["Orig_halo_ID"][rows])]
    columns, _, bulk = expected_columns(cat)
    columns |= dict(zip(("vx", "vy", "vz"), bulk)) | {"sam_Mvir": columns["Mvir"]}
    columns["scale"] = np.full(len(cat), 1 / (1 + cat.current_redshift))
    lower = {name.lower(): values for name, values in table.items()}
    for name, wanted in columns.items():
        got = lower[name.lower()][rows]
        np.testing.assert_allclose(got, np.nan_to_num(wanted), rtol=1e-4, atol=1e-6, err_msg=name)
    listed = read_list(cat)
    assert (listed["PID"] != cat["parent_identifier"]).any(), "some hosts lie within others"
    for name in ("PID", "UPID"):
        ids = np.append(table["id"][rows], -1)
        assert (table[name.lower()][rows] == ids[listed[name].astype(int)]).all()


def test_the_tree_file_has_the_columns_and_ids_of_consistent_trees(exported):
    _, _, table = exported
    assert len(table) == 60
    assert list(table)[37:42] == ["Rs_Klypin", "Mvir_all", "M200b", "M200c", "M500c"]
    assert (np.diff(table["scale"][np.argsort(table["id"])]) >= 0).all()


def test_uchuutools_converts_the_tree_file(exported, monkeypatch):
    """With mends for three faults that are the converter's own."""
    for name, kind in (("string_", np.bytes_), ("float", float)):  # it was written for NumPy 1.19
        monkeypatch.setitem(vars(np), name, kind)
    from uchuutools import convert_ctrees_to_h5
    from uchuutools.converters import convert_ascii_ctrees_to_h5 as converter

    def walk_any_forest(forest, rank, walk=converter.add_tree_walk_indices):
        try:
            walk(forest, rank)
        except ValueError:  # it ends by chaining the progenitors, and a forest may have none
            assert (forest["desc_id"] < 0).all()

    monkeypatch.setattr(converter, "add_tree_walk_indices", walk_any_forest)
    monkeypatch.setattr(converter, "update_container_h5_file", lambda *args: None)  # miscalled

    _, path, table = exported
    lists = [str(path.with_name(name)) for name in ("forests.list", "locations.dat")]
    convert_ctrees_to_h5(lists, standard_consistent_trees=True, outputdir=".")
    with h5py.File("forest_0.h5") as file:
        order = np.argsort(file["Forests/id"][()])
        mass = file["Forests/Mvir"][()][order]
    np.testing.assert_allclose(mass, table["Mvir"][np.argsort(table["id"])], rtol=1e-6)
