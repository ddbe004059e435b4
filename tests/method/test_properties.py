"""The catalog's fields, against analytic halos and direct sums."""

import re

import h5py
import numpy as np
import oracles
import pytest
import yt
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.spatial.transform import Rotation
from support import ROOT, G, column, edited, find_in_mock, read_groups, write_groups

from yt_boundhalo.method.measure.halos import BatchHalos
from yt_boundhalo.mocks import MockHalo, write_mock

MASS, SCALE, TAPER, N = 1e9, 100.0, 10_000.0, 200_000
CRITICAL = 3 * 0.07**2 / (8 * np.pi * G)


def enclosed(radius, scale=SCALE, taper=TAPER, total=N * MASS):
    def integral(top):
        return quad(lambda r: r / (r + scale) ** 2 / (1 + (r / taper) ** 2) ** 2, 0, top)[0]

    return total * integral(radius) / integral(5 * taper)


def radius_at(overdensity):
    return brentq(lambda r: enclosed(r) / (4 / 3 * np.pi * r**3) - overdensity * CRITICAL, 10, 5000)


@pytest.fixture(scope="module")
def nfw(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nfw")
    write_mock(
        folder / "nfw.hdf5",
        [MockHalo(N, SCALE, TAPER, velocity=(100, -50, 20))],
        particle_mass=MASS,
    )
    return yt.load(folder / "nfw.hdf5").run_halo_finder("boundhalo", output_dir=folder)


@pytest.mark.parametrize(
    ("name", "overdensity"), [("200c", 200), ("500c", 500), ("200m", 60), ("vir", 178 * 0.3**0.45)]
)
def test_overdensity_masses(nfw, name, overdensity):
    radius = radius_at(overdensity)
    assert column(nfw, f"r{name}")[0] == pytest.approx(radius, rel=0.005)
    assert column(nfw, f"m{name}")[0] == pytest.approx(enclosed(radius), rel=0.012)


def test_structure_of_an_nfw_halo(nfw):
    value = nfw.to_pandas().iloc[0]
    radius = radius_at(178 * 0.3**0.45)
    peak = minimize_scalar(lambda r: -enclosed(r) / r, bounds=(50, 1000))
    assert value["virial_radius"] == pytest.approx(radius, rel=0.015)
    assert value["vmax"] == pytest.approx(np.sqrt(-G * peak.fun), rel=0.01)
    assert value["vmax_radius"] == pytest.approx(peak.x, rel=0.25)
    assert value["half_mass_radius"] == pytest.approx(
        brentq(lambda r: enclosed(r) - value["particle_mass"] / 2, 10, 2000), rel=0.02
    )
    assert value["concentration"] == pytest.approx(radius / SCALE, rel=0.07)
    assert value["scale_radius"] == pytest.approx(SCALE, rel=0.07)
    assert value["c200c"] == pytest.approx(radius_at(200) / SCALE, rel=0.07)
    assert nfw.halo(0).core_velocity.d == pytest.approx([100, -50, 20], abs=10)
    assert min(value["b_to_a"], value["c_to_a"]) > 0.94
    assert value["centre_offset"] < 0.01 * radius
    assert value["spin_bullock"] < 0.005
    assert nfw.halo(0).velocity.d == pytest.approx([100, -50, 20], abs=4)
    assert np.isnan([value["tidal_radius"], value["host_distance"]]).all()


def test_profiles_of_an_nfw_halo(nfw):
    edges = np.geomspace(30, 600, 7)
    profile = nfw.halo(0).profile((edges, "kpc"))
    mass = np.array([enclosed(r) for r in edges])
    np.testing.assert_allclose(
        profile["density"].to("Msun/kpc**3").d,
        np.diff(mass) / (4 / 3 * np.pi * np.diff(edges**3)),
        rtol=0.05,
    )
    np.testing.assert_allclose(profile["enclosed_mass"].to("Msun").d, mass[1:], rtol=0.04)
    np.testing.assert_allclose(
        profile["circular_velocity"].to("km/s").d, np.sqrt(G * mass[1:] / edges[1:]), rtol=0.02
    )

    def density(r):
        return 1 / (r * (r + SCALE) ** 2 * (1 + (r / TAPER) ** 2) ** 2)

    jeans = [
        quad(lambda s: density(s) * G * enclosed(s) / s**2, r, 5 * TAPER)[0] / density(r)
        for r in profile["radius"].d
    ]
    np.testing.assert_allclose(
        profile["velocity_dispersion"].to("km/s").d, np.sqrt(jeans), rtol=0.04
    )


def test_profiles_of_all_matter_reach_beyond_the_halo(nfw):
    edges = np.geomspace(100, 5000, 5)
    assert edges[-1] > 2 * nfw[0].radius.d
    profile = nfw[0].profile((edges, "kpc"), bound=False)
    np.testing.assert_allclose(
        profile["enclosed_mass"].d, [enclosed(r) for r in edges[1:]], rtol=0.02
    )
    assert (
        nfw[0].profile(4, bound=False, radius="5 Mpc")["enclosed_mass"][-1]
        == profile["enclosed_mass"][-1]
    )


def test_c200c_is_the_dark_matters():
    write_mock(
        "halo.hdf5", [MockHalo(40_000, 100, TAPER), MockHalo(4000, 5, 15)], particle_mass=MASS
    )
    groups = read_groups("halo.hdf5")
    dark = groups["PartType1"]
    groups["PartType4"] = {name: values[40_000:] for name, values in dark.items()} | {
        "Masses": np.full(4000, 0.07)
    }
    groups["PartType1"] = {name: values[:40_000] for name, values in dark.items()}
    halo = yt.load(write_groups("both.hdf5", groups)).run_halo_finder("boundhalo")[0]
    assert halo.scale_radius.d < 70
    assert (halo.r200c / halo.c200c).d == pytest.approx(100, rel=0.12)


def test_energies_and_spins_equal_direct_sums():
    write_mock("ball.hdf5", [MockHalo(5000, 10, 40)], cosmological=False, softening=0.2)

    def spin_up(file):
        pos = file["PartType1/Coordinates"][()]
        file["PartType1/Velocities"][:] += (
            30 * np.cross([0, 0, 1], pos) / np.linalg.norm(pos, axis=1)[:, None]
        )

    cat = yt.load(edited("ball.hdf5", "spun.hdf5", spin_up)).run_halo_finder("boundhalo")
    value, ids = cat.to_pandas().iloc[0], cat.halo(0).member_ids
    with h5py.File("spun.hdf5") as file:
        pos, vel = (
            file["PartType1"][name][()][ids].astype(float) for name in ("Coordinates", "Velocities")
        )
    well, vel, mass = G * oracles.potential(pos, 1e8, 0.2), vel - vel.mean(axis=0), 1e8 * len(ids)
    kinetic, potential, spin = (
        0.5e8 * (vel**2).sum(),
        0.5e8 * well.sum(),
        1e8 * np.cross(pos, vel).sum(axis=0),
    )
    assert value["kinetic_energy"] == pytest.approx(kinetic, rel=1e-5)
    assert value["potential_energy"] == pytest.approx(potential, rel=2e-3)
    assert -2 * kinetic / potential == pytest.approx(1.03, abs=0.06), "the mock is in equilibrium"
    assert value["virial_ratio"] == pytest.approx(-2 * kinetic / potential, rel=3e-3)
    core = cat.halo(0).core_velocity - cat.halo(0).velocity
    assert core.d == pytest.approx(vel[: len(ids) // 10].mean(axis=0), abs=1e-3)
    assert value["velocity_dispersion"] == pytest.approx(np.sqrt(vel.var(axis=0).mean()), rel=1e-5)
    assert [value[f"angular_momentum_{x}"] for x in "xyz"] == pytest.approx(spin, rel=1e-4)
    size = np.linalg.norm(spin)
    assert value["spin_bullock"] == pytest.approx(
        size / mass / np.sqrt(2 * G * mass * value["virial_radius"]), rel=1e-3
    )
    assert value["spin_peebles"] == pytest.approx(
        size * np.sqrt(-kinetic - potential) / (G * mass**2.5), rel=3e-3
    )
    assert cat.halo(0).position.d == pytest.approx(pos[well.argmin()], abs=0.5)
    assert value["centre_offset"] == pytest.approx(
        np.linalg.norm(pos.mean(axis=0) - cat.halo(0).position.d)
    )
    assert value["most_bound_id"] == ids[0]
    assert np.isnan([value["m200c"], value["rvir"]]).all()


def test_shape_of_a_tilted_ellipsoid():
    write_mock("ball.hdf5", [MockHalo(40_000, 10, 40, heat=0.5)], cosmological=False)
    turn = Rotation.random(random_state=1).as_matrix()

    def squash(file):
        file["PartType1/Coordinates"][:] = file["PartType1/Coordinates"][()] * [1, 0.7, 0.45] @ turn

    cat = yt.load(edited("ball.hdf5", "flat.hdf5", squash)).run_halo_finder("boundhalo")
    assert [column(cat, "b_to_a")[0], column(cat, "c_to_a")[0]] == pytest.approx(
        [0.7, 0.45], abs=0.025
    )
    for name, axis in zip(("major", "intermediate", "minor"), turn):
        assert abs(axis @ [column(cat, f"{name}_axis_{x}")[0] for x in "xyz"]) > 0.995


def test_a_subhalo_and_a_companion():
    halos = [
        MockHalo(60_000, 100, 700),
        MockHalo(600, 5, 12, (0, 400, 0), (450, 0, 0)),
        MockHalo(1500, 20, 100, (1250, 0, 0)),
    ]
    cat, _ = find_in_mock(halos, {"particle_mass": MASS}, linking_length=0.4)
    value = {name: values.to_numpy() for name, values in cat.to_pandas().items()}
    assert value["parent_identifier"].tolist() == [-1, 0, -1]
    assert value["cut_from_identifier"].tolist() == [-1, -1, 0]
    assert value["subhalo_count"].tolist() == [1, 0, 0]
    assert value["fof_group"].tolist() == [0, 0, 0]
    assert value["subhalo_mass_fraction"][0] == pytest.approx(
        600 * MASS / value["particle_mass"][0], rel=0.05
    )
    assert value["host_distance"][1] == pytest.approx(400, abs=8)
    inner, outer = (enclosed(r, 100, 700, 60_000 * MASS) for r in (200, 400))
    assert value["tidal_radius"][1] == pytest.approx(
        400 * np.cbrt(600 * MASS / outer / (2 - np.log2(outer / inner))), rel=0.04
    )
    assert np.isnan(value["m200c"]).tolist() == [False, True, False]
    assert np.isfinite(value["virial_radius"]).all()


@pytest.mark.slow
def test_the_contributing_pages_example_of_a_property(monkeypatch):
    (example,) = re.findall(r"```py\n(.*?)```", (ROOT / "docs/contributing.md").read_text(), re.S)
    scope = {"np": np, "field": lambda *args, **keywords: lambda function: function}
    exec(example, scope)
    measure = BatchHalos.fields
    monkeypatch.setattr(  # it borrows the place of another length
        BatchHalos, "fields", lambda h: measure(h) | {"vmax_radius": scope["mean_radius"](h)}
    )
    halos = [MockHalo(2000, 10, 40), MockHalo(200, 1, 3, (30, 0, 0), (0, 150, 0))]
    cat, _ = find_in_mock(halos)
    assert len(cat) == 2
    for halo in cat:
        radius = halo.data()["PartType1", "particle_radius"].to("kpc").mean()
        assert float(halo.vmax_radius) == pytest.approx(float(radius), rel=1e-4)
