"""A halo's particles in other snapshots, and membership as a field, against the raw files."""

import shutil
import struct
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import universes
import yt
from support import edited, owners, replace, unpack, write_groups

from yt_boundhalo import InputError

pytestmark = pytest.mark.slow


def raw(path, field="Coordinates"):
    """Each type's IDs, and another of its fields."""
    with h5py.File(path) as file:
        kinds = [name for name in file if name.startswith("PartType")]
        return {name: (file[name]["ParticleIDs"][()], file[name][field][()]) for name in kinds}


def ids_in(data, kind):
    return sorted(data[kind, "particle_index"].d.astype(int))


def test_members_and_a_lagrangian_region_in_an_earlier_snapshot(lean, demo_path, data):
    path = data("box12_z0.25.hdf5")
    earlier = yt.load(path)
    ((ids, pos),) = raw(demo_path).values()
    ((old_ids, old_pos),) = raw(path).values()
    halo = min(
        lean.hosts[:20], key=lambda halo: np.minimum(halo.position.d, 12 - halo.position.d).min()
    )
    assert ids_in(halo.data(at=earlier), "PartType1") == sorted(halo.all_member_ids)

    is_near = np.linalg.norm((pos - halo.position.d + 6) % 12 - 6, axis=1) <= 1.0
    assert ids_in(halo.data(radius=(1, "Mpccm/h")), "PartType1") == sorted(ids[is_near])
    region = halo.data(at=earlier, radius=(1, "Mpccm/h"))
    assert ids_in(region, "PartType1") == sorted(ids[is_near])
    then = old_pos[np.isin(old_ids, ids[is_near])]
    assert np.ptp(then, axis=0).max() > 11, "it crosses a face"
    offset = (then - then[0] + 6) % 12 - 6
    found = region["PartType1", "relative_particle_position"].to_value("Mpccm/h")
    assert np.sort(found, axis=0) == pytest.approx(
        np.sort(offset - offset.mean(0), axis=0), abs=1e-4
    )


def test_a_place_in_another_snapshot_is_in_its_code_units(lean, data):
    path = data("box12_z0.25.hdf5")
    ((ids, pos),) = raw(path).values()
    place = lean[:1].data(at=yt.load(path)).argmax(("PartType1", "particle_index"))
    assert [str(x.units) for x in place] == ["code_length"] * 3
    apart = np.ravel(place) - pos[ids == lean[0].all_member_ids.max()][0]
    assert (apart + 6) % 12 - 6 == pytest.approx([0, 0, 0], abs=1e-4)


def test_a_halo_on_a_face_is_in_one_piece(lean, demo_path):
    halo = next(
        h for h in lean.hosts if np.ptp(h.data()["PartType1", "particle_position"].d, 0).max() > 11
    )
    ((ids, pos),), ((_, vel),) = raw(demo_path).values(), raw(demo_path, "Velocities").values()
    is_member = np.isin(ids, halo.all_member_ids)
    offset = (pos[is_member] - halo.position.d + 6) % 12 - 6
    motion = vel[is_member] - halo.velocity.to_value("km/s")
    outwards = (offset * motion).sum(axis=1) / np.linalg.norm(offset, axis=1).clip(1e-9)
    data = halo.data()
    (
        data["PartType1", "relative_particle_velocity"],
        data["PartType1", "relative_particle_velocity_x"],
    )
    spin = data["all", "particle_specific_angular_momentum_z"].to_value("Mpccm/h*km/s")
    assert np.sort(spin) == pytest.approx(np.sort(np.cross(offset, motion)[:, 2]), abs=1e-2)
    radial = data["PartType1", "particle_radial_velocity"].to_value("km/s")
    assert np.nanstd(radial) == pytest.approx(outwards.std(), rel=0.02)
    assert np.abs(data["all", "particle_position_relative_x"].to_value("Mpccm/h")).max() < 1


def test_initial_conditions_in_another_format(lean):
    """A lattice in order of ID, as Gadget binary in kpc/h."""
    count = 48**3
    counts, masses = [0, count, 0, 0, 0, 0], [0, 0.13, 0, 0, 0, 0]
    values = (*counts, *masses, 0.02, 49.0, 0, 0, *counts, 0, 1, 12000.0, 0.3, 0.7, 0.7)
    pos = np.float32(250 * (np.indices((48,) * 3).reshape(3, -1).T + 0.5))
    header = struct.pack("<6i6d2d2i6i2i4d", *values).ljust(256, b"\0")
    universes.write_records("ics", [header, pos, 0 * pos, np.arange(1, count + 1, dtype="i4")])
    assert ids_in(lean[2].data(at=yt.load("ics")), "Halo") == sorted(lean[2].all_member_ids)


def test_gas_is_followed_into_stars_and_back(data):
    paths = [data(f"hydro_series/snap_0{k}.hdf5") for k in (10, 16)]
    early, late = yt.DatasetSeries(paths).run_halo_finder()
    for cat, other, path in ((early, late, paths[1]), (late, early, paths[0])):
        members = cat[0].all_member_ids
        found = cat[0].data(at=other)
        for kind, (ids, _) in raw(path).items():
            assert ids_in(found, kind) == sorted(ids[np.isin(ids, members)])
        assert len(ids_in(found, "PartType4")) != cat[0].data()["PartType4", "particle_mass"].size


def test_another_simulation_is_refused(lean, demo_path, data):
    def shuffle(file):
        ids = np.random.default_rng(0).permutation(file["PartType1/ParticleIDs"][()])
        replace(file, "PartType1/ParticleIDs", ids)

    def renumber(file):
        replace(file, "PartType1/ParticleIDs", file["PartType1/ParticleIDs"][()] + 10**6)

    earlier = data("box12_z0.25.hdf5")
    for path, message in (
        (data("box30_z1.hdf5"), "box differs"),
        (edited(earlier, "shuffled.hdf5", shuffle), "different simulations"),
        (edited(earlier, "renumbered.hdf5", renumber), "only 0 of these"),
    ):
        with pytest.raises(InputError, match=message):
            lean[0].data(at=yt.load(path))
    with pytest.raises(TypeError, match="yt has loaded"):
        lean[0].data(at=demo_path)


def test_membership_is_a_field_of_every_type_and_filter(real, data):
    cat, ds = real("hydro_z1"), yt.load(shutil.copy(data("hydro_z1.hdf5"), "."))
    heavy = lambda rule, d: d["PartType0", "Density"] > 0  # noqa: E731
    yt.add_particle_filter("dense", heavy, ["Density"], "PartType0")
    ds.add_particle_filter("dense")
    cat.attach(ds)
    owner = owners(cat, 128_001)
    ball = ds.sphere(cat[0].position.d, 900)
    for kind in ("PartType0", "PartType1", "PartType4", "all", "dense"):
        right = owner[ball[kind, "particle_index"].d.astype(int)]
        assert ball[kind, "halo_identifier"].d.tolist() == right.tolist()
    assert (
        ball["gas", "halo_identifier"].d.tolist() == ball["PartType0", "halo_identifier"].d.tolist()
    )

    inside = lambda rule, d: d["all", "halo_identifier"] == 1  # noqa: E731
    yt.add_particle_filter("in_first", inside, ["halo_identifier"], "all")
    ds.add_particle_filter("in_first")
    plot = yt.ParticleProjectionPlot(ds, "z", field := ("in_first", "particle_mass"))
    assert np.nansum(plot.frb[field].to_value("Msun")) == pytest.approx(
        float(cat[1].own_mass), rel=1e-4
    )


@pytest.mark.parametrize("used", [None, "dm"])
def test_a_repeated_id_spoils_no_other_particles_halo(data, used):
    def repeat(file):
        file["PartType4/ParticleIDs"][0] = file["PartType4/ParticleIDs"][1]

    early, late = (data(f"hydro_series/snap_00{k}.hdf5") for k in (5, 6))
    cat = yt.load(early).run_halo_finder(save_particles=True, particle_type=used)
    cat.attach(ds := yt.load(edited(late, "repeats.hdf5", repeat)))
    stars = ds.all_data()["PartType4", "particle_index"].d
    members = [halo.member_ids[halo.member_types == "PartType4"] for halo in cat]
    is_owned = ds.all_data()["PartType4", "halo_identifier"].d >= 0
    assert is_owned.tolist() == np.isin(stars, np.concatenate(members)).tolist()


@pytest.mark.parametrize(
    "path",
    [
        "codes/ramses/output_00003.tar.xz",
        "codes/arepo/snap_000.hdf5",
        "codes/swift/snap_0000.hdf5",
        "public/skid-dark/dark.std",
    ],
)
def test_membership_in_each_codes_files(data, path):
    source = data(path)
    if "ramses" in path:
        with tarfile.open(source) as archive:
            archive.extractall(filter="data")
        source = "output_00003"
    else:
        source = Path(shutil.copytree(Path(source).parent, "copy"), Path(source).name)
    cat = (ds := yt.load(source)).run_halo_finder()
    cat.attach(ds)
    owner = ds.all_data()["all", "halo_identifier"].d.astype(int)
    assert np.bincount(owner[owner >= 0]).tolist() == cat["particle_number"].tolist()


def test_a_second_catalog_replaces_the_field_in_a_corrected_source_too(demo_path):
    ds = yt.load(demo_path)  # whose units yt misreads
    few, cat = (ds.run_halo_finder(min_particles=n, name=str(n)) for n in (2000, 30))
    few.attach(ds)
    assert set(cat[-1].data()["all", "halo_identifier"].d) == {-1}
    cat.attach(ds)
    assert set(cat[-1].data()["all", "halo_identifier"].d) == {len(cat) - 1}


def test_on_a_grid(data):
    ds = yt.load(data("public/enzo-tiny/DD0018/DD0018"))
    cat = ds.run_halo_finder()
    assert ("io", "halo_identifier") not in ds.derived_field_list
    cat.attach(ds)
    everything = ds.all_data()
    for kind in ("io", "all"):
        is_first = everything[kind, "halo_identifier"].d == 0
        assert sorted(everything[kind, "particle_index"].d[is_first]) == sorted(cat[0].member_ids)
    assert ids_in(cat[0].data(at=ds), "io") == sorted(cat[0].all_member_ids)
    plot = cat[0].plot(bound=False, color_by="halo", species="gas")
    assert plot.frb["members", "density"].min() > 0, "cells fill the picture"


@pytest.mark.parametrize("overdensity", ["paper", "500c"])
def test_initial_conditions_need_only_positions_and_ids(data, overdensity):
    """They have no cosmology, no velocities and other units, and the gas starts on the dark."""
    halo = yt.load(data("hydro_z1.hdf5")).run_halo_finder(overdensity=overdensity)[0]
    ids = np.arange(1, 64_001)
    start = np.column_stack(np.unravel_index(ids - 1, (40,) * 3)) / 40 + 0.01
    header = {"BoxSize": 1.0, "Time": 0.0, "MassTable": [1.0, 5, 0, 0, 0, 0]}
    groups = {
        "Header": header | {"NumFilesPerSnapshot": 1},
        "PartType0": {"Coordinates": start, "ParticleIDs": ids + 64_000},
        "PartType1": {"Coordinates": start, "ParticleIDs": ids},
    }
    found = halo.data(at=yt.load(write_groups("ics.hdf5", groups)))
    assert ids_in(found, "PartType1") + ids_in(found, "PartType0") == sorted(halo.all_member_ids)


def test_stars_that_a_ramses_catalog_never_saw_do_not_come_along(data):
    unpack(data("codes/ramses-stars/zoom.tar.xz"))
    later = yt.load("output_00003")
    for chosen in ("dm", "DM"):  # the species, and yt's filter
        early = yt.load("output_00002")
        early.index  # noqa: B018
        halo = early.run_halo_finder(particle_type=chosen, name=chosen)[0]
        found = halo.data(at=later)
        assert ids_in(found, "io") == ids_in(found, "dm") == sorted(halo.all_member_ids)


def test_a_sphere_can_leave_out_the_subhalos(lean):
    host = lean[0]
    reach = 2 * host.radius
    theirs = set(host.all_member_ids) - set(host.member_ids)
    right = sorted(set(ids_in(host.data(radius=reach), "PartType1")) - theirs)
    assert ids_in(host.data(radius=reach, subhalos=False), "PartType1") == right
    profile = host.profile(([1e-6, float(reach)], "kpc"), bound=False, subhalos=False)
    assert profile["particle_number"].sum() == len(right) - 1  # one is at the centre
