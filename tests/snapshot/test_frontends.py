"""The same universe in each code's layout must give the same halos."""

import os

import numpy as np
import pytest
import universes
import yt
from support import assert_identical, assert_same_halos, column, edited, owners
from universes import COUNT, A, H
from yt.frontends.gadget.api import GadgetHDF5Dataset

from yt_boundhalo import InputError

pytestmark = pytest.mark.slow

COSMOLOGY = {"omega_matter": 0.3, "omega_lambda": 0.7, "hubble_constant": H, "redshift": 1 / A - 1}


def find(path, load=None, **parameters):
    return yt.load(path, **(load or {})).run_halo_finder("boundhalo", **parameters)


def from_arrays(gas):
    """The reference: proper units, stated outright."""
    u, data = universes.universe(gas), {}
    for name, rows in zip(("gas_particles", "dark"), u.kinds):
        if rows.any():
            data |= {
                (name, f"particle_position_{x}"): (u.pos[rows, k], "kpc")
                for k, x in enumerate("xyz")
            }
            data |= {
                (name, f"particle_velocity_{x}"): (u.vel[rows, k], "km/s")
                for k, x in enumerate("xyz")
            }
            data[name, "particle_mass"] = (np.full(rows.sum(), universes.MASS), "Msun")
            data[name, "particle_index"] = u.ids[rows]
    if gas:
        data["gas_particles", "specific_thermal_energy"] = (u.heat[u.kinds[0]], "km**2/s**2")
    ds = yt.load_particles(data, length_unit="kpc", bbox=[[0, u.box]] * 3)
    return ds.run_halo_finder(
        "boundhalo", cosmology=COSMOLOGY, softening=(universes.SOFT, "kpc"), name="reference"
    )


def assert_same(cat, reference):
    assert_same_halos(reference, cat, COUNT)
    assert (cat.current_redshift, cat.hubble_constant) == pytest.approx((1, H))
    assert cat.finder_parameters["softening"][0] == pytest.approx(universes.SOFT * H / A, rel=1e-4)
    for unit, ours, theirs in (
        ("kpc", cat.halo(0).position, reference.halo(0).position),
        ("km/s", cat.halo(1).velocity, reference.halo(1).velocity),
    ):
        np.testing.assert_allclose(ours.to(unit).d, theirs.to(unit).d, atol=2)
    for name in ("gas_mass", "thermal_energy"):
        assert column(cat, name)[0] == pytest.approx(column(reference, name)[0], rel=0.01)


def test_the_reference_finds_what_was_planted_and_unbinds_hot_gas():
    cat = from_arrays(gas=True)
    assert column(cat, "parent_identifier").tolist() == [-1, 0, -1, -1]
    assert cat.halo(1).velocity.d == pytest.approx([100, 350, 0], abs=25)
    small = owners(cat, COUNT)[9400:10_000]
    ids = np.arange(9400, 10_000)
    assert (small[ids % 12 == 0] < 0).all()
    assert (small[ids % 12 == 6] == 3).mean() > 0.7


@pytest.mark.parametrize(
    ("layout", "kind"),
    [("gadget4", "GadgetHDF5"), ("arepo", "ArepoHDF5"), ("gizmo", "Gizmo"), ("swift", "Swift")],
)
@pytest.mark.parametrize("through_yt", [False, True])
def test_hdf5_layouts(layout, kind, through_yt):
    ds = yt.load(getattr(universes, layout)(layout))
    assert type(ds).__name__ == f"{kind}Dataset"
    source = ds.sphere(ds.domain_center, ds.domain_width[0]) if through_yt else ds
    cat = source.run_halo_finder("boundhalo")
    assert_same(cat, from_arrays(gas=True))


def test_a_saved_region_of_swift_keeps_its_heat():
    ds = yt.load(universes.swift("swift"))
    names = ["mass", "index", *(f"velocity_{x}" for x in "xyz")]
    fields = [(f"PartType{kind}", f"particle_{name}") for kind in (0, 1) for name in names]
    path = ds.all_data().save_as_dataset("saved.h5", [*fields, ("PartType0", "InternalEnergies")])
    saved, reference = find(path, softening=(universes.SOFT, "kpc")), from_arrays(gas=True)
    for name in ("gas_mass", "thermal_energy"):
        assert column(saved, name)[0] == pytest.approx(column(reference, name)[0], rel=0.01)


def test_ramses_and_its_tracers():
    cat = find(universes.ramses("ramses"), softening=(universes.SOFT, "kpc"))
    assert_same(cat, from_arrays(gas=False))


@pytest.mark.parametrize(
    "write", [universes.nyx, lambda path: universes.nyx(path, old=True), universes.gamer]
)
def test_grid_codes_with_gas(write, warnings):
    cat = find(write("output"), softening=(universes.SOFT, "kpc"))
    reference = from_arrays(gas=False)
    assert (cat.periodicity, warnings) == ((True,) * 3, [])
    assert cat.current_time.to_value("s") == pytest.approx(
        reference.current_time.to_value("s"), 1e-3
    )
    for name in ("dark_mass", "m200c", "vmax", "velocity_dispersion", "particle_velocity_x"):
        np.testing.assert_allclose(
            column(cat, name), column(reference, name), 0.02, 1, err_msg=name
        )
    assert column(cat, "gas_mass")[2] == pytest.approx(universes.GRID_GAS, rel=1e-3)
    heat = column(cat, "thermal_energy")[2] / universes.GRID_GAS
    assert heat == pytest.approx(universes.GRID_HEAT, rel=1e-3)
    members, (kind,) = cat.halo(3).data(), cat.member_types
    assert members[kind, "particle_mass"].sum().to("Msun").d == pytest.approx(cat.halo(3).mass.d)
    assert members[kind, "particle_velocity_z"].mean().to("km/s").d == pytest.approx(300, abs=5)


def test_a_truncated_nyx_file_is_refused():
    os.truncate(universes.nyx("output") + "/DM/Level_0/DATA_00000", 56_000)
    with pytest.raises(InputError, match="DATA_00000 is missing or truncated"):
        find("output")


def test_an_unverified_frontend_says_what_to_check(warnings):
    class NovelDataset(GadgetHDF5Dataset):
        _is_valid = classmethod(lambda *args, **keywords: False)

    NovelDataset(universes.gadget4("novel", length=1.0)).run_halo_finder("boundhalo")
    assert "unverified on yt's NovelDataset" in warnings[0]
    assert "velocities are peculiar" in warnings[0]


def test_binary_gadget():
    assert_same(
        find(universes.gadget2("snap"), softening=(universes.SOFT, "kpc")), from_arrays(gas=False)
    )


def test_other_code_units():
    assert_same(find(universes.gadget4("odd", length=7.0, speed=100.0)), from_arrays(gas=True))


def test_many_files_equal_one_and_a_missing_one_is_refused():
    path = universes.gadget4("split", pieces=3)
    cat = find(path)
    assert cat.basename == "split.0.h5"
    assert_identical(cat.filename, find(universes.gadget4("whole")).filename)
    os.remove("split.2.hdf5")
    with pytest.raises(InputError, match=r"split\.2\.hdf5"):
        find(path)


def test_one_piece_of_a_swift_snapshot_is_refused():
    def split(file):
        file["Header"].attrs.update(
            NumFilesPerSnapshot=4, NumPart_Total=4 * file["Header"].attrs["NumPart_Total"]
        )

    with pytest.raises(InputError, match="virtual file"):
        find(edited(universes.swift("swift"), "piece.hdf5", split))


@pytest.mark.parametrize("binary", [False, True])
def test_omega_lambda_of_zero_is_still_a_cosmology(binary, warnings):
    path = (
        universes.gadget2("open", vacuum=0.0)
        if binary
        else universes.gadget4("open", gas=False, vacuum=0.0)
    )
    cat = find(path, softening=(universes.SOFT, "kpc"))
    assert any("not cosmological" in warning for warning in warnings)
    assert (cat.cosmological_simulation, cat.omega_lambda, cat.current_redshift) == (1, 0, 1)
    assert float(cat.domain_width[0].to("kpc")) == pytest.approx(universes.universe().box, rel=1e-4)
    critical = universes.CRITICAL * (0.3 / A**3 + 0.7 / A**2)
    assert column(cat, "m200c")[0] == pytest.approx(
        200 * critical * 4 / 3 * np.pi * column(cat, "r200c")[0] ** 3, rel=1e-3
    )
    assert cat.halo(1).velocity.d == pytest.approx([100, 350, 0], abs=25)


def test_a_bounding_box_is_periodic_only_if_it_is_the_whole_box():
    path, box = universes.gadget4("boxed", gas=False), universes.universe().box * H / A / 1e3
    assert_identical(
        find(path, {"bounding_box": [[0, box]] * 3}, name="a").filename, find(path).filename
    )
    part = find(path, {"bounding_box": [[1.5, 3], [1.2, 2.5], [0.5, 2]]}, name="b")
    most = find(path, {"bounding_box": [[0, 0.99 * box]] * 3}, name="c")
    assert part.periodicity == most.periodicity == (False,) * 3
    assert column(part, "particle_number").tolist() == [pytest.approx(1800, rel=0.1)]


def test_units_given_against_the_file_are_used_with_a_warning(warnings):
    cat = find(universes.gadget4("given", gas=False), {"unit_base": {"length": (1.05, "Mpccm/h")}})
    assert float(cat.length_unit.to("Mpccm/h")) == pytest.approx(1.05)
    assert any("1.05 times" in warning for warning in warnings)


def test_a_velocity_unit_without_the_root_of_a_is_flagged(warnings):
    find(
        universes.gadget2("snap"),
        {"unit_base": {"length": (1, "kpccm/h"), "velocity": (1, "km/s")}},
    )
    assert any("sqrt(a)" in warning for warning in warnings)
