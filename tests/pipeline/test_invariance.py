"""Changes to a snapshot that must not change its halos."""

import numpy as np
import pytest
import yt
from support import MPC, assert_identical, assert_same_halos, edited, find_in_mock, replace

from yt_boundhalo.mocks import MockHalo
from yt_boundhalo.pipeline import halos

pytestmark = pytest.mark.slow

POS, VEL, IDS = (f"PartType1/{name}" for name in ("Coordinates", "Velocities", "ParticleIDs"))


@pytest.fixture
def changed(demo_path):
    return lambda edit: yt.load(edited(demo_path, "changed.hdf5", edit)).run_halo_finder(
        "boundhalo"
    )


def same(a, b):
    assert_same_halos(a, b, 48**3, 1)


def test_shuffling_changes_no_bit(lean, changed):
    def shuffle(file):
        order = np.random.default_rng(0).permutation(48**3)
        for name in (POS, VEL, IDS):
            replace(file, name, file[name][()][order])

    assert_identical(lean.filename, changed(shuffle).filename, but_addresses=True)


def test_float64_changes_no_bit(lean, changed):
    cat = changed(
        lambda file: [replace(file, name, file[name][()].astype(float)) for name in (POS, VEL)]
    )
    assert_identical(lean.filename, cat.filename)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_shift_that_puts_the_largest_halo_on_the_corner(lean, changed, kind):
    centre = lean.halo(0).position.d
    cat = changed(lambda file: replace(file, POS, ((file[POS][()] - centre) % 12).astype(kind)))
    same(lean, cat)
    assert cat.halo(0).position.d.tolist() == [0, 0, 0]


def test_a_boost(lean, changed):
    cat = changed(lambda file: replace(file, VEL, file[VEL][()] + np.array([3000.0, 0, -500])))
    same(lean, cat)
    assert (cat.halo(0).velocity - lean.halo(0).velocity).d == pytest.approx(
        [3000, 0, -500], abs=0.5
    )


def test_a_change_of_units(lean, changed):
    def to_parsecs_and_metres(file):
        replace(file, POS, file[POS][()].astype(float) * 1e6)
        replace(file, VEL, file[VEL][()].astype(float) * 1e3)
        file["Header"].attrs["BoxSize"] *= 1e6
        file["Header"].attrs["MassTable"] *= 1e10
        factors = {
            "BoxSize": 1e6,
            "SofteningComovingClass0": 1e6,
            "SofteningMaxPhysClass0": 1e6,
            "Hubble": 1e-3,
        }
        for name, factor in (
            factors
            | {"UnitLength_in_cm": 1e-6, "UnitMass_in_g": 1e-10, "UnitVelocity_in_cm_per_s": 1e-3}
        ).items():
            file["Parameters"].attrs[name] *= factor

    same(lean, changed(to_parsecs_and_metres))


@pytest.mark.parametrize("particle_type", [None, "all"])
def test_a_particle_at_exactly_the_box_length(lean, demo_path, particle_type):
    def on_the_face(file):
        pos = (file[POS][()] - lean.halo(0).position.d) % 12
        replace(file, POS, np.where(pos == 0, 12.0, pos))

    cat = yt.load(edited(demo_path, "face.hdf5", on_the_face), unit_base=MPC).run_halo_finder(
        "boundhalo", particle_type=particle_type
    )
    same(lean, cat)
    assert cat.halo(0).position.d.tolist() == [0, 0, 0]
    assert (
        cat.halo(0).data(subhalos=False)["PartType1", "particle_mass"].size
        == cat.halo(0).particle_number
    )


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_threads_and_batches_change_no_bit(demo_ds, monkeypatch, preset):
    def find(threads):
        return demo_ds.run_halo_finder(
            "boundhalo", threads=threads, preset=preset, save_particles=True, name=str(threads)
        ).filename

    one = find(1)
    assert_identical(one, find(2))
    monkeypatch.setattr(halos, "BATCH", 700)
    assert_identical(one, find(5))


def test_threads_change_no_bit_of_a_giant_family():
    planted = [MockHalo(150_000, 200, 1200), MockHalo(50_000, 90, 400, (700, 0, 0), (0, 500, 0))]
    one, two = (
        find_in_mock(planted, {"particle_mass": 1e9}, threads=threads)[0] for threads in (1, 2)
    )
    assert_identical(one.filename, two.filename)
