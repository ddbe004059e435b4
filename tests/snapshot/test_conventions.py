"""Build options of the codes that change what a file means, and what a user says over a file."""

import shutil
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import universes
import yt
from support import assert_identical, edited, find, read_groups, replace, unpack, write_groups

from yt_boundhalo import InputError


@pytest.fixture
def plain():
    return universes.gadget4("plain")


def test_gadget4s_48_bit_ids(plain):
    def shorten(file):
        ids = file["PartType1/ParticleIDs"][()]
        del file["PartType1/ParticleIDs"]
        kind = h5py.h5t.NATIVE_UINT32.copy()
        kind.set_precision(48)
        space = h5py.h5s.create_simple(ids.shape)
        made = h5py.h5d.create(file["PartType1"].id, b"ParticleIDs", kind, space)
        made.write(h5py.h5s.ALL, h5py.h5s.ALL, ids)

    assert_identical(find(edited(plain, "six.hdf5", shorten)).filename, find(plain).filename)


def test_gadget4s_integer_coordinates(plain):
    def as_integers(file):
        for name in ("PartType0", "PartType1"):
            share = file[name]["Coordinates"][()] / file["Header"].attrs["BoxSize"]
            file[name]["IntCoordinates"] = (share * 2**32).astype(np.uint32)
            del file[name]["Coordinates"]

    got, right = find(edited(plain, "integers.hdf5", as_integers)), find(plain)
    assert got["particle_mass"].d == pytest.approx(right["particle_mass"].d, rel=0.01)
    assert got[0].position.d == pytest.approx(right[0].position.d, abs=1e-5)


def test_gadget4s_adaptive_softening_follows_the_smoothing_length(plain):
    def adapt(file):
        file["Parameters"].attrs.update(GasSoftFactor=3.0, MinimumComovingHydroSoftening=1e-4)

    def record(file):
        file["PartType0/Softening_KernelRadius"] = 3 * file["PartType0/SmoothingLength"][()]

    got, right = find(edited(plain, "a.hdf5", adapt)), find(edited(plain, "b.hdf5", record))
    assert got["potential_energy"].d == pytest.approx(right["potential_energy"].d, rel=1e-5)
    assert got[0].potential_energy != find(plain)[0].potential_energy


def test_a_distance_to_a_black_hole_does_not_make_one(data):
    def add(file):
        file["PartType4/BH_Dist"] = np.ones(len(file["PartType4/Coordinates"]))

    cat = find(edited(data("codes/gizmo/snapshot_000.hdf5"), "distances.hdf5", add))
    assert cat[0].stellar_mass > 0 == cat[0].black_hole_mass


def test_the_users_fields_overrule_the_file(plain):
    ds = yt.load(plain)
    ds.index  # noqa: B018
    for name, value, unit in (
        (("PartType0", "specific_thermal_energy"), lambda ids: 0 * ids + 1e8, "km**2/s**2"),
        (("PartType1", "particle_index"), lambda ids: ids + 10**6, ""),
    ):

        def function(field, data, value=value, unit=unit):
            return data.ds.arr(value(data[field.name[0], "ParticleIDs"].d), unit)

        ds.add_field(name, function, sampling_type="particle", units=unit, force_override=True)
    halo = find(ds)[0]
    assert halo.gas_mass == 0 < find(plain)[0].gas_mass
    assert halo.member_ids.min() >= 10**6


def test_positions_that_were_never_written_are_noticed(plain, warnings):
    find(plain)
    assert not any("share one position" in text for text in warnings)

    def zero(file):
        replace(file, "PartType1/Coordinates", file["PartType1/Coordinates"][()])
        file["PartType1/Coordinates"][-1000:] = 0

    find(edited(plain, "zeroed.hdf5", zero))
    assert any("share one position" in text for text in warnings)


def test_a_cutout_with_its_own_totals_is_suspected(plain, warnings):
    halo = find(plain)[0]
    assert not any("cut-out" in text for text in warnings)
    groups = read_groups(plain)
    side = groups["Header"]["BoxSize"]
    for name in ("PartType0", "PartType1"):
        offset = (groups[name]["Coordinates"] - halo.position.d + side / 2) % side - side / 2
        is_kept = np.linalg.norm(offset, axis=1) < 0.5 * halo.r200m.to_value("code_length")
        groups[name] = {key: values[is_kept] for key, values in groups[name].items()}
    find(write_groups("cutout.hdf5", groups))
    assert any("If this is a cut-out" in text for text in warnings)


def test_gadgets_labelled_blocks_are_found_by_their_labels(warnings):
    u = universes.universe()
    order = np.argsort(~u.kinds[0], kind="stable")
    counts = (int(u.kinds[0].sum()), int(u.kinds[1].sum()), 0, 0, 0, 0)
    masses = (0.06, 0.06, 0, 0, 0, 0)
    values = (*counts, *masses, 0.5, 1, 0, 0, *counts, 0, 1, u.box * 1.2, 0.3, 0.7, 0.6)
    blocks = {
        "HEAD": struct.pack("<6I6d2d2i6I2i4d", *values).ljust(256, b"\0"),
        "POS ": (u.pos[order] * 1.2).astype("f4").tobytes(),
        "VEL ": (u.vel[order] * 2**0.5).astype("f4").tobytes(),
        "ID  ": u.ids[order].astype("u4").tobytes(),
        "RHO ": np.full(counts[0], 1e9, "f4").tobytes(),
        "U   ": np.full(counts[0], 100, "f4").tobytes(),
    }
    with open("snap", "wb") as file:
        for name, block in blocks.items():
            size = struct.pack("<i", len(block))
            file.write(struct.pack("<i4sii", 8, name.encode(), len(block) + 8, 8))
            file.write(size + block + size)
    halo = find("snap")[0]
    assert halo.thermal_energy.d == pytest.approx(100 * halo.gas_mass.d, rel=1e-4)
    assert any("takes RHO for the thermal energy" in text for text in warnings)


@pytest.mark.slow
def test_ramses_sinks_count_once(data):
    unpack(Path(data("codes/ramses-stars")) / "zoom.tar.xz")
    cat = find("sinks/output_00004")
    assert cat["own_black_hole_mass"].sum().d == pytest.approx(6e8, rel=0.01)
    halo = cat[int(cat["own_black_hole_mass"].argmax())]
    held = halo.data()["black_holes", "particle_mass"].sum().to_value("Msun")
    assert held == pytest.approx(halo.black_hole_mass.d, rel=1e-5)


TIPSY = {
    "unit_base": {"length": (50, "Mpccm/h")},
    "cosmology_parameters": {"omega_matter": 1.0, "omega_lambda": 0.0, "hubble_constant": 0.5},
}


def tipsy_with(data, folder, **settings):
    Path(folder).mkdir()
    settings |= {"bPeriodic": 1, "bComove": 1, "dPeriod": 1, "dHubble0": 2.894405, "dOmega0": 1}
    Path(folder, "dark.param").write_text("".join(f"{k} = {v}\n" for k, v in settings.items()))
    return str(shutil.copy(data("public/skid-dark/dark.std"), folder))


def test_a_tipsy_run_in_code_units_takes_the_users_h(data):
    right = find(str(shutil.copy(data("public/skid-dark/dark.std"), ".")), TIPSY)[0]
    path = tipsy_with(data, "code")
    halo = find(path, TIPSY)[0]
    assert halo.mass.d == pytest.approx(right.mass.d, rel=0.01)
    assert halo.vmax.d == pytest.approx(right.vmax.d, rel=0.01)
    held = halo.data()["all", "particle_mass"].sum().to_value("Msun")
    assert held == pytest.approx(halo.mass.d, rel=1e-4)
    with pytest.raises(InputError, match="does not tell h"):
        find(path, {"unit_base": TIPSY["unit_base"]})


@pytest.mark.parametrize("settings, factor", [({"dSoftMax": 10}, 2), ({"dSoftMax": 1.5}, 1.5)])
def test_tipsys_physical_softening(data, settings, factor):
    softenings = []
    for folder, more in (("comoving", {}), ("physical", settings | {"bPhysicalSoft": 1})):
        path = tipsy_with(data, folder, **more)
        with open(path, "r+b") as file:
            file.write(struct.pack(">d", 0.5))
        softenings.append(find(path, TIPSY).finder_parameters["softening"][0])
    assert softenings[1] == pytest.approx(factor * softenings[0])


def test_gadget4_without_factors_of_h(plain):
    """HubbleParam is then 1, and the parameter Hubble holds H0 in the file's units."""
    snap, h = read_groups(plain), universes.H
    snap["Header"]["HubbleParam"], snap["Parameters"]["Hubble"] = 1.0, 100.0
    for name in ("UnitLength_in_cm", "UnitMass_in_g"):  # so that the file's numbers still hold
        snap["Parameters"][name] /= h
    cat, usual = find(write_groups("no_h.hdf5", snap)), find(plain)
    assert cat.hubble_constant == pytest.approx(h)
    for name in ("mass", "m200c", "r200c", "vmax"):
        assert getattr(cat[0], name).d == pytest.approx(getattr(usual[0], name).d, rel=1e-3), name
