"""Tracking, on an orbit with a known answer."""

import os
import shutil
from pathlib import Path

import numpy as np
import orbits
import pytest
import universes
import yt
from orbits import FIELD, HOST, SUBHALO, row_of
from support import assert_identical, column, drop_ids, edited, replace

from yt_boundhalo import InputError
from yt_boundhalo.pipeline import steps

pytestmark = pytest.mark.slow


def track(paths, **parameters):
    return yt.DatasetSeries(list(paths)).run_halo_finder("boundhalo", track=True, **parameters)


def life(catalogs, name, first_id=HOST, count=SUBHALO):
    return [column(cat, name)[row_of(cat, first_id, count)] for cat in catalogs]


def test_a_subhalo_keeps_its_track_and_mass_through_the_centre(orbit):
    assert [Path(path).name[0] for path in orbit.outputs] == list("gcafbde")
    assert [cat.parameters["num_halos"] for cat in orbit] == [3] * 7
    for planted in ((0, HOST), (HOST, SUBHALO), (HOST + SUBHALO, FIELD)):
        assert len(set(life(orbit, "track_identifier", *planted))) == 1
    assert life(orbit, "depth") == [0, 1, 1, 1, 1, 1, 0]
    assert life(orbit, "particle_number") == pytest.approx([SUBHALO] * 7, rel=0.1)


def test_a_catalog_made_alone_has_no_track_and_less_of_that_subhalo(orbit_paths):
    cat = yt.load(orbit_paths[3]).run_halo_finder("boundhalo")
    assert set(column(cat, "track_identifier")) == {-1}
    row = row_of(cat, HOST, SUBHALO)
    assert row is None or cat.halo(row).particle_number < 0.9 * SUBHALO
    with pytest.raises(InputError, match="Load them all"):
        yt.load(orbit_paths[3]).run_halo_finder("boundhalo", track=True)


def test_a_track_ends_when_the_cores_coincide():
    catalogs = track(orbits.write_series(".", "abc", orbits.sink))
    assert [cat.parameters["num_halos"] for cat in catalogs] == [3, 3, 2]
    subhalo = catalogs[1].halo(row_of(catalogs[1], HOST, SUBHALO))
    assert subhalo.descendant == catalogs[2].halo(0)
    assert catalogs[2].halo(0).progenitors == [catalogs[1].halo(0), subhalo]
    assert subhalo.history()["fate"][-1] in (1, 2)


def test_gas_that_turns_into_stars_splits_or_vanishes_breaks_nothing():
    def with_baryons(groups, k):
        dark, mass = groups["PartType1"], groups["Header"]["MassTable"][1]
        moved = np.arange(HOST, HOST + 280)  # nearly all of the subhalo
        baryons = {name: values[moved] for name, values in dark.items()}
        baryons["Masses"] = np.full(len(moved), mass)
        groups["PartType1"] = {
            name: np.delete(values, moved, axis=0) for name, values in dark.items()
        }
        stars = min(100 * k, 250)
        gas = {name: values[stars:] for name, values in baryons.items()}
        if k >= 2:  # ten vanish, and ten split and keep their IDs
            gas = {name: np.concatenate([v[10:], v[-10:]]) for name, v in gas.items()}
            gas["Coordinates"][-10:] += 0.1
        ones = np.ones(len(gas["Masses"]))
        groups["PartType0"] = gas | {
            "InternalEnergy": ones,
            "SmoothingLength": ones,
            "Density": ones,
        }
        if stars:
            groups["PartType4"] = {name: values[:stars] for name, values in baryons.items()}

    catalogs = track(orbits.write_series(".", "abcde", with_baryons))
    assert len(set(life(catalogs, "track_identifier"))) == 1
    assert min(life(catalogs, "particle_number")[1:]) > 0.8 * SUBHALO


def test_a_series_resumes_extends_and_redoes_what_follows_a_change(orbit_paths, orbit, monkeypatch):
    paths = [str(shutil.copy(path, ".")) for path in orbit_paths[:4]]
    real, done = steps.read_snapshot, []

    def spy(reading, *rest):
        done.append(str(reading.frontend.ds))
        if done == list("gca"):
            raise KeyboardInterrupt
        return real(reading, *rest)

    monkeypatch.setattr(steps, "read_snapshot", spy)
    with pytest.raises(KeyboardInterrupt):
        track(paths[:3])
    track(paths[:3])
    catalogs = track(paths)
    assert done == list("gcaaf")
    for mine, whole in zip(catalogs.outputs, orbit.outputs):
        assert_identical(mine, whole)

    def speed_up(file):
        replace(file, "PartType1/Velocities", file["PartType1/Velocities"][()] * 1.2)

    edited(orbit_paths[1], paths[1], speed_up)
    track(paths)
    assert done[5:] == list("caf")


def shuffled(file):
    ids = file["PartType1/ParticleIDs"][()]
    replace(file, "PartType1/ParticleIDs", np.random.default_rng(0).permutation(ids))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (drop_ids, "have no IDs"),
        (lambda file: file["Header"].attrs.update(Time=0.994, Redshift=1 / 0.994 - 1), "same time"),
        (lambda file: file["Parameters"].attrs.update(HubbleParam=0.68), "cosmology differs"),
        (lambda file: file["Header"].attrs.update(BoxSize=99999.0), "box differs"),
        (shuffled, "IDs do not last"),
        (lambda file: replace(file, "PartType1/ParticleIDs", np.zeros(8500, "u4")), "do not last"),
    ],
)
def test_what_cannot_be_tracked_is_refused_and_nothing_is_overwritten(orbit_paths, edit, message):
    paths = [str(shutil.copy(path, ".")) for path in orbit_paths[:2]]
    before = {path: os.stat(path).st_ino for path in track(paths).outputs}
    edited(orbit_paths[1], paths[1], edit)
    with pytest.raises(InputError, match=message):
        track(paths)
    assert {path: os.stat(path).st_ino for path in before} == before


def test_stars_with_the_ids_of_dark_particles_are_told_apart():
    stars = slice(9000, 10_000, 3)
    paths = [universes.ramses(name, stars, a * universes.A) for name, a in (("a", 1), ("b", 1.001))]
    first, second = track(paths, softening=(universes.SOFT, "kpc"))
    assert first["track_identifier"].tolist() == second["track_identifier"].tolist()
    assert second["particle_number"] == pytest.approx(first["particle_number"], rel=0.02)
    assert first.match(second).tolist() == list(range(len(first)))
    halo = second[int(second["own_stellar_mass"].argmax())]
    assert halo.progenitors == [first[halo.particle_identifier]]
    family = halo.data(subhalos=False)["io", "particle_family"]
    assert (len(family), (family == 2).sum()) == (halo.particle_number, halo.own_stellar_number)
    assert (second.labels("io") == halo.particle_identifier).sum() == halo.particle_number


def test_dark_particles_that_share_ids_are_refused(orbit_paths):
    def renumber(file):
        file["PartType1/ParticleIDs"][HOST:] = np.arange(SUBHALO + FIELD)

    paths = [edited(path, Path(path).name, renumber) for path in orbit_paths[:2]]
    with pytest.raises(InputError, match="the ID of another"):
        track(paths)
    with pytest.raises(InputError, match="the ID of another"):
        yt.DatasetSeries(paths).run_halo_finder("boundhalo").trees()
