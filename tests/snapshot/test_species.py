"""What each type holds comes from evidence, or from the user."""

import numpy as np
import pytest
import yt
from support import MPC, assert_identical, column, find, read_groups, write_groups

from yt_boundhalo import InputError
from yt_boundhalo.snapshot.frontends.base import role_by_name

pytestmark = pytest.mark.slow

MASSES = ("particle_mass", "dark_mass", "gas_mass", "stellar_mass", "black_hole_mass")


@pytest.fixture
def hydro(data):
    return read_groups(data("hydro_z1.hdf5"))


def linking_length(cat):
    return cat.finder_parameters["linking_length"][0]


def with_minor_species(path, slot, count, share, speed, clustered=False):
    """The shipped snapshot, with a share of its mass in one more kind of particle."""
    snap, random = read_groups(path), np.random.default_rng(1)
    dark, mass = snap["PartType1"], snap["Header"]["MassTable"][1]
    dark["Masses"], snap["Header"]["MassTable"][1] = np.full(48**3, (1 - share) * mass), 0
    minor = {
        "Coordinates": np.float32(12 * random.random((count, 3))),
        "Velocities": np.float32(random.normal(0, speed, (count, 3))),
        "ParticleIDs": np.arange(count, dtype="u4") + 10**6,
        "Masses": np.full(count, share * mass * 48**3 / count),
    }
    if clustered:
        rows = random.choice(48**3, count, replace=False)
        minor |= {name: dark[name][rows] + 1e-3 for name in ("Coordinates", "Velocities")}
    if slot == 1:
        minor = {name: np.concatenate([dark[name], minor[name]]) for name in dark}
    return write_groups("minor.hdf5", snap | {f"PartType{slot}": minor})


@pytest.mark.parametrize(
    ("slot", "count", "share", "speed"),
    [
        (2, 110_000, 0.0075, 2500),
        (3, 30_000, 0.05, 100),
        (2, 1000, 0.02, 2500),
        (1, 50_000, 0.01, 900),
    ],
    ids=["light", "slow", "heavy", "in type 1"],
)
def test_neutrinos_are_left_out(demo_path, demo, warnings, slot, count, share, speed):
    ds = yt.load(with_minor_species(demo_path, slot, count, share, speed), unit_base=MPC)
    cat = find(ds)
    assert ["neutrinos" in warning for warning in warnings] == [True]
    assert cat.member_types == ["PartType1"]
    assert linking_length(cat) == pytest.approx(linking_length(demo), rel=1e-3)
    assert column(cat, "particle_mass")[0] == pytest.approx(
        (1 - share) * column(demo, "particle_mass")[0], rel=0.02
    )
    assert column(cat, "contamination").max() == 0
    if count > 1000:
        part = find(ds.sphere(cat.halo(0).position.d, (3, "code_length")))
        assert linking_length(part) == pytest.approx(linking_length(demo), rel=0.02)
        assert column(part, "particle_number")[0] == pytest.approx(
            cat.halo(0).particle_number, 0.01
        )


def test_the_user_has_the_last_word(demo_path, warnings):
    path = with_minor_species(demo_path, 2, 30_000, 0.01, 2500)
    assert find(path, {"unit_base": MPC}, species="PartType2=neutrinos").member_types == [
        "PartType1"
    ]
    assert warnings == []
    assert "PartType2" in find(path, species={"PartType2": "dm"}).member_types
    with pytest.raises(InputError, match="Did you mean 'PartType2'"):
        find(path, species={"Parttype2": "dm"})
    with pytest.raises(InputError, match="Did you mean 'stars'"):
        find(path, species={"PartType2": "starz"})


def test_a_light_clustered_species_does_not_set_the_linking_length(demo_path, demo, warnings):
    path = with_minor_species(demo_path, 2, 20_000, 0.01, 0, clustered=True)
    cat = find(path, {"unit_base": MPC})
    assert linking_length(cat) == pytest.approx(linking_length(demo), rel=0.01)
    assert column(cat, "contamination").max() == 0
    assert 'species={"PartType2": "stars"}' in warnings.pop()
    cat = find(path, {"unit_base": MPC}, species={"PartType2": "stars"})
    assert column(cat, "stellar_mass")[0] == pytest.approx(0.01 * cat.halo(0).mass.d, rel=0.1)
    assert warnings == []


def test_the_finest_particles_of_a_zoom_are_no_minor_species(data, warnings):
    cat = find(data("cluster_series/snap_031.hdf5"), {"unit_base": MPC})
    assert linking_length(cat) == pytest.approx(0.2 * 48_000 / 192, rel=1e-3)
    assert (cat.member_types, warnings) == (["PartType1", "PartType2"], [])


@pytest.mark.parametrize("slot", [3, 4, 5])
def test_coarse_dark_matter_is_dark_in_any_type(data, slot):
    path = data("cluster_series/snap_010.hdf5")
    snap = read_groups(path)
    snap[f"PartType{slot}"] = snap.pop("PartType2")
    snap["Parameters"][f"SofteningClassOfPartType{slot}"] = 1
    assert_identical(find(write_groups("moved.hdf5", snap)).filename, find(path).filename)


@pytest.mark.parametrize("fields", [["BH_Mass"], []])
def test_black_holes_in_a_file_without_totals(hydro, fields):
    holes = {k: v[::200] for k, v in hydro["PartType4"].items() if k != "StellarFormationTime"}
    holes |= {"Coordinates": holes["Coordinates"] + 0.1} | dict.fromkeys(fields, holes["Masses"])
    cat = find(write_groups("cut.hdf5", hydro | {"PartType5": holes}, totals=()))
    halo = cat.halo(0)
    count = sum((h.member_types == "PartType5").sum() for h in (halo, *halo.descendants))
    mean = holes["Masses"].mean() * 1e10 / 0.7
    assert column(cat, "black_hole_mass")[0] == pytest.approx(count * mean, rel=0.01)
    assert count > 3


def test_wind_cells_are_gas(hydro, real):
    stars = hydro["PartType4"]
    wind = stars["ParticleIDs"] % 10 == 0
    stars["GFM_StellarFormationTime"] = np.where(wind, -1, 1) * stars.pop("StellarFormationTime")
    path = write_groups("wind.hdf5", hydro)
    cat, calm = find(path), real("hydro_z1")
    moved = column(cat, "gas_mass")[0] - column(calm, "gas_mass")[0]
    assert moved == pytest.approx(0.1 * column(calm, "stellar_mass")[0], rel=0.2)
    assert column(cat, "stellar_mass")[0] + moved == pytest.approx(column(calm, "stellar_mass")[0])
    assert column(find(path, particle_type="dm, stars"), "gas_mass").sum() == 0


def test_species_are_types_too(data):
    path = data("hydro_z1.hdf5")
    named = find(path, particle_type=["PartType1", "PartType4"])
    assert_identical(find(path, particle_type="Dark matter,stars").filename, named.filename)
    with pytest.raises(InputError, match="has no bh"):
        find(path, particle_type="dm,bh")
    enzo = find(data("public/enzo-tiny/DD0018/DD0018"), particle_type="dm")
    assert column(enzo, "dark_mass") == pytest.approx(column(enzo, "particle_mass"))


@pytest.mark.parametrize(
    ("path", "fields"),
    [
        ("hydro_z1.hdf5", [("PartType0", "specific_thermal_energy")]),
        (
            "codes/gizmo/snapshot_000.hdf5",
            [("PartType0", f) for f in ("InternalEnergy", "SmoothingLength")],
        ),
        ("codes/swift/snap_0000.hdf5", [("PartType0", "Temperatures")]),
        (
            "public/enzo-tiny/DD0018/DD0018",
            [("io", "particle_type")]
            + [
                ("gas", f)
                for f in [
                    "density",
                    "specific_thermal_energy",
                    "velocity_x",
                    "velocity_y",
                    "velocity_z",
                ]
            ],
        ),
    ],
)
def test_a_saved_region_keeps_its_species(data, path, fields):
    ds = yt.load(data(path))
    cat = find(ds, particle_type="dm,gas,stars")
    sphere, soft = ds.sphere(cat.halo(0).position.d, 3 * cat.halo(0).radius), "5 ckpc/h"
    names = ["mass", "index"] + [f"{stem}_{x}" for stem in ("position", "velocity") for x in "xyz"]
    fields = [*fields, *((kind, f"particle_{n}") for kind in cat.member_types for n in names)]
    saved = find(sphere.save_as_dataset("saved.h5", fields), softening=soft)
    plain = find(sphere, particle_type="dm,gas,stars", softening=soft)
    for name in (*MASSES, "velocity_dispersion", "thermal_energy"):
        assert column(saved, name)[0] == pytest.approx(column(plain, name)[0], rel=0.05), name


def test_a_species_in_a_name_outranks_the_word_halo():
    names = ("Halo", "stellar_halo", "halo_gas", "dark_halo")
    assert [role_by_name(name).name for name in names] == ["DARK", "STAR", "GAS", "DARK"]
