"""Containers, filters, unions, series, arrays, grids, species and IDs."""

import os
import shutil

import numpy as np
import pytest
import universes
import yt
from support import MPC, G, assert_identical, column, edited, owners, replace
from yt.data_objects.particle_filters import ParticleFilter
from yt.data_objects.unions import ParticleUnion

from yt_boundhalo import BoundHaloFinder, InputError
from yt_boundhalo.mocks import MockHalo

pytestmark = pytest.mark.slow

UNITS = {
    "length_unit": "kpc",
    "mass_unit": "Msun",
    "velocity_unit": "km/s",
    "bbox": np.array([[-400.0, 400]] * 3),
}


def ball(name, n=2000, mass=1e8, seed=0, **more):
    pos, vel = MockHalo(n, 10, 40)._draw(mass, np.random.default_rng(seed))
    fields = {f"particle_position_{x}": pos[:, k] for k, x in enumerate("xyz")}
    fields |= {f"particle_velocity_{x}": vel[:, k] for k, x in enumerate("xyz")}
    return {
        (name, key): values
        for key, values in (fields | {"particle_mass": np.full(n, mass)} | more).items()
    }


def test_a_sphere_across_a_periodic_corner():
    ds = yt.load(universes.gadget4("corner", gas=False), unit_base=MPC)
    whole, part = (
        ds.run_halo_finder("boundhalo"),
        BoundHaloFinder(ds.sphere([0.01, 0.01, 0.01], (900, "kpc"))).run(),
    )
    assert part.basename == "corner_sphere.0.h5"
    assert column(part, "parent_identifier").tolist() == [-1, 0]
    for row in (0, 1):
        assert (
            len(np.setxor1d(part.halo(row).member_ids, whole.halo(row).member_ids))
            < 0.01 * whole.halo(row).particle_number
        )
    assert column(part, "m200c")[0] == column(whole, "m200c")[0]


def test_types_lists_unions_and_filters_agree():
    ds = yt.load(universes.gadget4("types"), unit_base=MPC)

    def find(particle_type):
        return ds.run_halo_finder("boundhalo", particle_type=particle_type, name=str(particle_type))

    both, dark = find(None), find("PartType1")
    assert column(dark, "gas_mass").sum() == 0 < column(both, "gas_mass").sum()
    assert dark.finder_parameters["linking_length"] == both.finder_parameters["linking_length"]
    ds.index  # noqa: B018
    ds.add_particle_union(ParticleUnion("matter", ["PartType0", "PartType1"]))
    for same in (["PartType0", "PartType1"], "matter", ["all", "PartType1"]):
        assert (owners(find(same), universes.COUNT) == owners(both, universes.COUNT)).all()
    ds.add_particle_filter(
        ParticleFilter(
            "early",
            lambda _, data: data["PartType1", "particle_index"] < 7400,
            ["particle_index"],
            "PartType1",
        )
    )
    assert column(find("early"), "parent_identifier").tolist() == [-1, 0]
    with pytest.raises(InputError, match="share particles"):
        find(["early", "PartType1"])


def test_a_filter_keeps_the_species_of_its_particles(warnings):
    ds = yt.load(universes.gadget4("types"), unit_base=MPC)
    for name, base in (("no_gas", "PartType1"), ("mixed", "all")):
        ds.add_particle_filter(
            ParticleFilter(
                name,
                lambda rule, data: data[rule.filtered_type, "particle_mass"] > 0,
                ["particle_mass"],
                base,
            )
        )
    whole, mixed = (
        ds.run_halo_finder("boundhalo", particle_type=t, name=str(t)) for t in (None, "mixed")
    )
    for name in ("particle_mass", "gas_mass", "thermal_energy"):
        assert column(mixed, name).tolist() == column(whole, name).tolist()
    assert warnings == []
    dark = ds.run_halo_finder("boundhalo", particle_type="no_gas")
    assert column(dark, "dark_mass").tolist() == column(dark, "particle_mass").tolist()
    assert "leaves out" in warnings[0]


def universe_arrays(stars=0, heavier=1.0, **keywords):
    u = universes.universe(False)
    rows = np.r_[: universes.COUNT, :stars]
    fields = {"particle_position": u.pos[rows], "particle_velocity": (u.vel[rows], "km/s")}
    fields["particle_mass"] = (
        heavier * universes.MASS * np.where(np.arange(len(rows)) < universes.COUNT, 1, 0.01)
    )
    ds = yt.load_particles(
        fields, **{"length_unit": "kpc", "mass_unit": "Msun", "bbox": [[0, u.box]] * 3} | keywords
    )
    cosmology = {"omega_matter": 0.3, "omega_lambda": 0.7, "hubble_constant": 0.6, "redshift": 1}
    return ds.run_halo_finder("boundhalo", cosmology=cosmology, name=f"with_{stars}_{heavier}")


def test_doubtful_arrays_are_flagged_or_refused(warnings):
    universe_arrays()
    assert warnings == []
    universe_arrays(stars=500)
    assert "If they are stars" in warnings.pop()
    universe_arrays(heavier=8, periodicity=(False,) * 3)
    assert "8 times" in warnings.pop()
    with pytest.raises(InputError, match="h = 1"):
        universe_arrays(mass_unit=(1, "Msun/h"))
    with pytest.raises(InputError, match="outside the box"):
        universe_arrays(bbox=None)


def test_a_field_that_the_user_redefined_is_honoured(demo_path):
    ds = yt.load(shutil.copy(demo_path, "own.hdf5"), unit_base=MPC)
    ds.add_field(
        ("PartType1", "particle_mass"),
        lambda field, data: 1e3 * data["PartType1", "Masses"],
        sampling_type="particle",
        units="g",
        force_override=True,
    )
    with pytest.raises(InputError, match=r"1e\+03 times"):
        ds.run_halo_finder("boundhalo")


def test_a_series_skips_what_is_finished(demo_path):
    for name in ("z0.1", "z0.2"):
        shutil.copy(demo_path, f"{name}.hdf5")
    series = yt.load("z0.?.hdf5", unit_base=MPC)

    def stamps(**parameters):
        return [
            os.stat(path).st_ino
            for path in series.run_halo_finder("boundhalo", **parameters).outputs
        ]

    catalogs = list(series.run_halo_finder("boundhalo"))
    assert [cat.basename for cat in catalogs] == ["z0.1.0.h5", "z0.2.0.h5"]
    assert_identical(catalogs[0].filename, catalogs[1].filename)
    first = stamps()
    assert stamps(threads=1) == first
    os.utime("z0.2.hdf5", (1, 1))
    assert (np.array(stamps()) == first).tolist() == [True, False]
    assert stamps(min_particles=50)[0] != first[0]


def test_snapshots_of_one_name_get_catalogs_of_their_own(demo_path):
    for folder in "ab":
        os.mkdir(folder)
        shutil.copy(demo_path, f"{folder}/snap.hdf5")
    assert len(set(yt.load("?/snap.hdf5", unit_base=MPC).run_halo_finder("boundhalo").outputs)) == 2


def test_absent_ids_are_row_numbers_in_a_container_too():
    ds = yt.load_particles(ball("io"), **UNITS)
    cat = ds.sphere([0, 0, 0], (60, "kpc")).run_halo_finder("boundhalo")
    ids = cat.halo(0).member_ids
    radius = np.linalg.norm(ds.all_data()["io", "particle_position"].d, axis=1)
    assert len(np.unique(ids)) == len(ids) > 1500
    assert radius[ids].max() < 60
    assert np.flatnonzero(cat.labels("io") == 0).tolist() == sorted(ids)


def test_ids_may_repeat_between_types():
    ids = np.arange(2000)
    ds = yt.load_particles(
        ball("dark", particle_index=ids) | ball("stars", 500, 1e6, 1, particle_index=ids[:500]),
        **UNITS,
    )
    cat = ds.run_halo_finder("boundhalo")
    halo = cat.halo(0)
    assert len(set(zip(halo.member_ids, halo.member_types))) == halo.particle_number > 2400
    assert column(cat, "stellar_mass")[0] == pytest.approx(
        1e6 * (halo.member_types == "stars").sum()
    )
    assert (cat.labels("stars") == 0).sum() == (halo.member_types == "stars").sum()


@pytest.mark.parametrize("base", [2**53 + 1, 2**63 + 1])
@pytest.mark.parametrize("route", ["file", "container", "arrays"])
def test_huge_ids_stay_exact(base, route):
    if route == "arrays":
        source = yt.load_particles(
            ball("io", particle_index=np.arange(2000, dtype=np.uint64) + np.uint64(base)), **UNITS
        )
    else:
        plain = universes.gadget4("plain", gas=False)
        path = edited(
            plain,
            "huge.hdf5",
            lambda f: replace(
                f, "PartType1/ParticleIDs", f["PartType1/ParticleIDs"][()] + np.uint64(base)
            ),
        )
        ds = yt.load(path, unit_base=MPC)
        source = ds.sphere([0, 0, 0], (900, "kpc")) if route == "container" else ds
    halo = source.run_halo_finder("boundhalo").halo(0)
    ids = [int(value) - base for value in halo["halos", "member_ids"].d]
    assert len(set(ids)) == len(ids) > 1900
    assert 0 <= min(ids) < max(ids) < universes.COUNT
    assert int(column(halo.ds, "most_bound_id")[0]) == ids[0] + base
    assert halo.data(subhalos=False)["all", "particle_mass"].size == len(ids)


def test_each_particle_has_its_own_softening():
    def depth(soft):
        cat = yt.load_particles(
            ball("io", particle_softening=(soft, "kpc")), **UNITS
        ).run_halo_finder("boundhalo")
        return -column(cat, "potential_energy")[0]

    sharp, soft = np.full(2000, 0.1), np.full(2000, 5.0)
    assert (
        depth(sharp) > 1.01 * depth(np.where(np.arange(2000) % 2, sharp, soft)) > 1.02 * depth(soft)
    )


def test_gas_on_a_grid_binds_particles_that_would_otherwise_escape():
    fields = ball("io", 1000, 1e6)
    for x in "xyz":
        fields["io", f"particle_velocity_{x}"] *= 6
    radius = np.linalg.norm(np.indices((32,) * 3) - 15.5, axis=0) * 25
    grid = {("gas", "density"): (np.where(radius < 60, 1e6, 1e-3), "Msun/kpc**3")}
    ds = yt.load_uniform_grid(fields | grid, (32,) * 3, periodicity=(False,) * 3, **UNITS)
    assert ds.run_halo_finder("boundhalo", particle_type="io").parameters["num_halos"] == 0
    cat = ds.run_halo_finder("boundhalo")
    gas = 1e6 * 25**3 * (radius < 60).sum()
    assert column(cat, "gas_mass")[0] == pytest.approx(gas, rel=1e-3)
    assert column(cat, "vmax")[0] == pytest.approx(np.sqrt(G * gas / 60), rel=0.15)
    assert (
        950
        < column(cat, "particle_number").sum()
        == len(np.unique(column(cat, "particles/ids")))
        <= 1000
    )


def test_a_dataset_without_particles_is_refused():
    with pytest.raises(InputError, match="no particles"):
        yt.load_uniform_grid({("gas", "density"): np.ones((4, 4, 4))}, (4, 4, 4)).run_halo_finder(
            "boundhalo"
        )


@pytest.mark.parametrize("time_unit", [None, "Gyr", (3.0856776e16, "s")])
def test_velocities_of_arrays_are_read_as_meant(time_unit, warnings):
    fields = ball("io")
    fields["io", "particle_velocity_x"] += 250
    ds = yt.load_particles(fields, time_unit=time_unit, **UNITS)
    cat = ds.run_halo_finder("boundhalo", softening="1 kpc")
    speed = cat.halo(0).data()["io", "particle_velocity_x"].mean()
    assert speed.to_value("km/s") == pytest.approx(250, abs=2)
    assert cat.halo(0).velocity.d == pytest.approx([250, 0, 0], abs=2)
    assert 50 < np.nanmax(cat.halo(0).profile()["velocity_dispersion"].d) < 200
    assert len(warnings) == (not isinstance(time_unit, tuple))


def test_a_covering_grid_is_refused():
    ds = yt.load_uniform_grid({("gas", "density"): np.ones((4, 4, 4))}, (4, 4, 4))
    with pytest.raises(TypeError, match="YTCoveringGrid"):
        ds.covering_grid(0, [0, 0, 0], [4, 4, 4]).run_halo_finder("boundhalo")


def test_arrays_without_units_are_flagged(warnings):
    yt.load_particles(ball("io"), bbox=UNITS["bbox"]).run_halo_finder("boundhalo")
    assert any("no units" in warning for warning in warnings)


@pytest.mark.parametrize("count", [1, 2, 29, 5000])
def test_few_or_coincident_particles(count):
    fields = {key: np.full(count, 1e8 * ("mass" in key[1])) for key in ball("io")}
    cat = yt.load_particles(fields, **UNITS).run_halo_finder("boundhalo", save_particles=True)
    assert column(cat, "particle_number").tolist() == ([count] if count >= 30 else [])
    assert np.isfinite(column(cat, "members/density")).all()
