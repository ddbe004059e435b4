"""Untouched outputs of SWIFT, Arepo, GIZMO and RAMSES, against the values that come with them."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import yt
from support import assert_identical, column, find, python, unpack
from yt.frontends.swift.data_structures import SwiftDataset

from yt_boundhalo import InputError, load_catalog

pytestmark = pytest.mark.slow

PATHS = {
    "swift": "codes/swift/snap_0000.hdf5",
    "arepo": "codes/arepo/snap_000.hdf5",
    "gizmo": "codes/gizmo/snapshot_000.hdf5",
}
HALO_0 = {
    "particle_mass": 2.230e12,
    "m200c": 2.048e12,
    "gas_mass": 1.459e11,
    "vmax": 372.8,
    "thermal_energy": 4.427e15,
}


@pytest.fixture
def swift(data):
    """Gives a copy of the SWIFT snapshot without some datasets."""

    def without(*names):
        path = Path(shutil.copytree(Path(data(PATHS["swift"])).parent, "swift"), "snap_0000.hdf5")
        with h5py.File(path, "r+") as file:
            for name in names:
                del file[name]
        return str(path)

    return without


@pytest.mark.parametrize("code", PATHS)
def test_one_state_gives_one_catalog(data, code, warnings):
    cat, gadget = find(data(PATHS[code])), find(data("hydro_z1.hdf5"))
    assert warnings == []
    for name, value in HALO_0.items():
        allowed = 0.05 if (code, name) == ("gizmo", "vmax") else 0.01
        assert column(cat, name)[0] == pytest.approx(value, rel=allowed), name
    stars = column(cat, "stellar_mass")[0] + column(cat, "black_hole_mass")[0]
    assert stars == pytest.approx(1.466e11, rel=0.01)
    assert column(cat, "black_hole_mass")[0] == pytest.approx(1.269e8 * (code == "swift"), 1e-3)
    halo = cat.halo(0)
    assert halo.position.to("kpccm/h").d == pytest.approx([3089.7, 7739.0, 1592.8], abs=5)
    assert halo.velocity.d == pytest.approx([-5.4, 75.0, -4.3], abs=1)
    for test in (np.equal, np.greater):
        ours, theirs = (test(column(c, "depth"), 0).sum() for c in (cat, gadget))
        assert abs(ours - theirs) <= 2
    assert float(cat.current_time.to("Gyr")) == pytest.approx(5.75, abs=0.02)


@pytest.mark.parametrize("code", PATHS)
def test_every_route_sees_the_same_particles(data, code):
    ds = yt.load(data(PATHS[code]))
    cat = find(ds)
    halo = cat.halo(0)
    part = find(ds.sphere(halo.position.d, (1, "Mpccm")))
    for name in ("particle_mass", "black_hole_mass", "gas_mass", "thermal_energy", "vmax"):
        assert column(part, name)[0] == pytest.approx(column(cat, name)[0], rel=2e-3), name
    for opened in (cat, load_catalog(cat.filename)):
        members = opened.halo(0).data()
        mass = members["all", "particle_mass"].to_value("Msun")
        assert mass.sum() == pytest.approx(float(halo.mass), rel=1e-6)
        velocity = np.average(members["all", "particle_velocity"].to("km/s").d, 0, mass)
        assert velocity == pytest.approx(halo.velocity.d, abs=0.01)
        gas = (
            members["PartType0", "particle_mass"] * members["PartType0", "specific_thermal_energy"]
        )
        heat = gas.sum().to_value("Msun*km**2/s**2")
        assert heat == pytest.approx(column(cat, "thermal_energy")[0], rel=1e-4)
        assert opened.halo(0).profile()["enclosed_mass"][-1] == pytest.approx(halo.mass)
        labelled = sum((opened.labels(name) == 0).sum() for name in cat.member_types)
        assert labelled == halo.particle_number


def test_ramses_with_gas(data, warnings):
    unpack(data("codes/ramses/output_00003.tar.xz"))
    cat = find("output_00003")
    assert warnings == []
    assert len(cat.hosts) == 29
    assert len(cat.subhalos) <= 4  # those of the list are lumps of shot noise, or within two cells
    m200c = column(cat, "m200c")
    for mass, gas, heat in (
        (1.105e13, 1.33e12, 1.416e5),
        (7.341e12, 6.14e11, 1.101e5),
        (5.775e12, 5.68e11, 9.751e4),
        (4.322e12, 4.35e11, 8.873e4),
    ):
        row = np.nanargmin(np.abs(m200c - mass))
        assert m200c[row] == pytest.approx(mass, rel=0.005)
        bound = column(cat, "gas_mass")[row]  # some of the gas within the radius is not
        assert 0.6 * gas < bound < 1.02 * gas
        assert column(cat, "thermal_energy")[row] / bound == pytest.approx(heat, rel=0.15)
    Path("output_00003/hydro_00003.out00001").unlink()
    find(shutil.copytree("output_00003", "copy/output_00003"))
    assert "hydro files are missing" in warnings[0]


def test_a_plain_load_of_swift_works_in_a_new_process(data):
    code = "import sys, yt; print(yt.load(sys.argv[1]).current_redshift)"
    assert python(code, data(PATHS["swift"])).stdout == "1.0\n"


def test_yt_still_needs_its_swift_reader_mended(swift, monkeypatch):
    """When this fails on the oldest yt that we support, delete `mend_swift`."""
    plain = getattr(SwiftDataset._get_info_attributes, "__wrapped__", None)
    if plain is None:
        pytest.skip("this NumPy converts an array of one value")
    monkeypatch.setattr(SwiftDataset, "_get_info_attributes", plain)
    with pytest.raises(TypeError):
        yt.load(swift())


def test_a_snipshot_takes_dark_masses_from_the_header(swift, data):
    cat = find(swift("PartType1/Masses"))
    assert column(cat, "m200c")[0] == pytest.approx(2.048e12, rel=0.01)
    mass = cat.halo(0).data()["PartType1", "particle_mass"].sum().to_value("Msun")
    assert mass == pytest.approx(column(cat, "dark_mass")[0])


def test_heat_is_the_same_from_entropies_as_from_pressures(swift):
    """SWIFT's entropy is P / rho^gamma, which is the same in comoving and in proper units."""
    path = swift("PartType0/Temperatures")
    with h5py.File(path, "r+") as file:
        gas = file["PartType0"]
        gas["Entropies"] = gas["Pressures"][:].astype(float) / gas["Densities"][:] ** (5 / 3)
        del gas["Pressures"]
    heat = column(find(path), "thermal_energy")[0]
    assert heat == pytest.approx(HALO_0["thermal_energy"], rel=0.01)


def test_heat_falls_back_on_temperatures(swift):
    heat = column(find(swift("PartType0/Pressures")), "thermal_energy")[0]
    assert heat == pytest.approx(4.43e15, rel=0.05)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["PartType0/Pressures", "PartType0/Temperatures"], "no thermal energy"),
        (["PartType4/Masses"], "initial mean mass"),
        (["PartType5/DynamicalMasses"], "SubgridMasses"),
        (["PartType4"], "10,535 of PartType4"),
    ],
)
def test_what_an_output_selection_left_out_is_flagged(swift, warnings, names, message):
    find(swift(*names))
    assert [message in warning for warning in warnings] == [True]


def test_black_holes_without_any_mass_are_refused_until_ignored(swift):
    path = swift("PartType5/DynamicalMasses", "PartType5/SubgridMasses")
    with pytest.raises(InputError, match=r'species={"PartType5": "ignore"}'):
        find(path)
    assert "PartType5" not in find(path, species={"PartType5": "ignore"}).member_types


def test_the_pieces_behind_a_virtual_file_are_checked(swift):
    path = swift()
    with pytest.raises(InputError, match=r"virtual file that joins them, .*snap_0000\.hdf5"):
        find(path.replace("0.hdf5", "0.1.hdf5"))
    with h5py.File("swift/snap_0000.1.hdf5", "r+") as file:
        del file["PartType0/Pressures"]
    with pytest.raises(InputError, match=r"snap_0000\.1\.hdf5 lacks .* PartType0/Pressures"):
        find(path)
    Path("swift/snap_0000.1.hdf5").unlink()
    with pytest.raises(InputError, match=r"Cannot read .*snap_0000\.1\.hdf5"):
        find(path)


def test_a_pattern_that_catches_the_pieces_gives_one_catalog(swift):
    path = swift()
    (only,) = yt.load("swift/snap_*.hdf5").run_halo_finder("boundhalo").outputs
    assert_identical(only, find(path).filename)


@pytest.mark.parametrize("code", ["gizmo", "arepo"])
def test_adaptive_gas_softening(data, code):
    path = shutil.copy(data(PATHS[code]), "stated.hdf5")
    with h5py.File(path, "r+") as file:
        gas = file["PartType0"]
        if code == "gizmo":
            gas["Softening_KernelRadius"] = np.maximum(gas["SmoothingLength"], 0.7)
        else:
            radius = np.cbrt(3 / (4 * np.pi) * gas["Masses"][()] / gas["Density"])
            gas["Softenings"] = np.maximum(2.5 * radius, 2.8 * 1.25)
    derived, stated, fixed = (
        column(cat, "potential_energy")[0]
        for cat in (find(data(PATHS[code])), find(path), find(path, softening="5 ckpc/h"))
    )
    assert derived == pytest.approx(stated, rel=1e-5)
    assert derived != pytest.approx(fixed, rel=2e-5)
