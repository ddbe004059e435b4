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
