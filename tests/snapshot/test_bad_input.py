"""Bad input is refused before the long work, with its cause and a remedy."""

import numpy as np
import pytest
import unyt
import yt
from support import MPC, edited, replace

from yt_boundhalo import BoundHaloFinder, InputError, Parameters
from yt_boundhalo.parallel import cores
from yt_boundhalo.pipeline import steps


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(steps, "sort_particles", lambda *args: pytest.fail("the long work began"))


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("parameters", "error", "message"),
    [
        ({"linking_lenght": 0.2}, TypeError, "Did you mean 'linking_length'"),
        ({"particle_type": "PartTyp1"}, ValueError, "Did you mean 'PartType1'"),
        ({"particle_type": []}, TypeError, "list of names"),
        ({"preset": "papper"}, ValueError, "Did you mean 'paper'"),
        ({"softening": 7}, TypeError, "needs a unit"),
        ({"softening": (7, "km/s")}, ValueError, "softening must be a length"),
        ({"smoothing_length": unyt.unyt_quantity(1, "Msun")}, ValueError, "must be a length"),
        ({"softening": (7, "kiloparsnips")}, ValueError, "unknown unit"),
        ({"softening": (-7, "kpc")}, ValueError, "positive"),
        ({"linking_length": float("nan")}, ValueError, "finite"),
        ({"linking_length": (20, "Mpccm/h")}, ValueError, "half the box"),
        ({"smoothing_length": (20, "Mpccm/h")}, ValueError, "half the box"),
        ({"min_particles": 2}, ValueError, "5 or more"),
        ({"min_particles": None}, TypeError, "whole number"),
        ({"threads": 1.5}, TypeError, "whole number"),
        ({"overdensity": 200}, ValueError, "200c"),
        ({"velocity_cuts": 8}, TypeError, "two numbers"),
        ({"unbind_fraction": 0}, ValueError, "between 0 and 1"),
        ({"save_particles": "no"}, TypeError, "True or False"),
        ({"name": "a/b"}, ValueError, "output_dir"),
        ({"cosmology": {"omega_matter": 0.3}}, ValueError, "also needs omega_lambda"),
    ],
)
def test_bad_parameters(demo_ds, parameters, error, message):
    with pytest.raises(error, match=message):
        demo_ds.run_halo_finder("boundhalo", **parameters)


def test_parameters_are_frozen_and_take_quantities(demo_ds):
    parameters = Parameters(softening=demo_ds.quan(7, "kpccm/h"), preset="paper", frame="core")
    assert (parameters.softening, parameters.frame, parameters.nesting) == (
        (7, "kpccm/h"),
        "core",
        "boxes",
    )
    with pytest.raises(AttributeError):
        parameters.f_sub = 3


def test_an_unknown_finder_lists_the_known_ones(demo_ds):
    with pytest.raises(ValueError, match="Choose from: boundhalo"):
        demo_ds.run_halo_finder("rockstar")


def test_a_path_or_a_slice_is_no_source(demo_ds, demo_path):
    for source in (demo_path, demo_ds.slice("z", 1.0)):
        with pytest.raises(TypeError, match="three-dimensional data container"):
            BoundHaloFinder(source)


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize("particle_type", [None, "all"])
@pytest.mark.parametrize(
    ("name", "field", "value"),
    [("Coordinates", "particle_position", np.nan), ("Velocities", "particle_velocity", np.inf)],
)
def test_values_that_are_not_finite(demo_path, name, field, value, particle_type):
    def spoil(file):
        file["PartType1"][name][5:8, 1] = value

    with pytest.raises(InputError, match=f"'PartType1', '{field}'.* for 3 particles"):
        yt.load(edited(demo_path, "bad.hdf5", spoil)).run_halo_finder(
            "boundhalo", particle_type=particle_type
        )


@pytest.mark.usefixtures("no_work")
def test_masses_that_are_not_positive(demo_path):
    def spoil(file):
        file["PartType1/Masses"] = np.r_[
            0, -1, np.full(48**3 - 2, file["Header"].attrs["MassTable"][1])
        ]
        file["Header"].attrs["MassTable"] = np.zeros(6)

    with pytest.raises(InputError, match="zero or negative for 2 particles"):
        yt.load(edited(demo_path, "bad.hdf5", spoil)).run_halo_finder("boundhalo")


def test_too_little_mass_in_a_full_box(demo_path, warnings):
    def load(factor):
        return yt.load(
            edited(
                demo_path,
                f"{factor}.hdf5",
                lambda f: f["Header"].attrs.modify(
                    "MassTable", f["Header"].attrs["MassTable"] * factor
                ),
            ),
            unit_base=MPC,
        )

    with pytest.raises(InputError, match="units are wrong"):
        load(1e-10).run_halo_finder("boundhalo")
    load(0.49).run_halo_finder("boundhalo")
    assert any("0.49 times" in warning for warning in warnings)
    assert load(2).run_halo_finder("boundhalo", check_units=False).parameters["num_halos"] > 0


def test_missing_velocities(demo_path):
    with pytest.raises(InputError, match="no velocities"):
        yt.load(
            edited(demo_path, "bad.hdf5", lambda f: f["PartType1"].pop("Velocities"))
        ).run_halo_finder("boundhalo")


def test_a_short_column(demo_path):
    path = edited(
        demo_path,
        "bad.hdf5",
        lambda f: replace(f, "PartType1/Velocities", f["PartType1/Velocities"][:100]),
    )
    with pytest.raises(InputError, match="Velocities has 100 rows"):
        yt.load(path).run_halo_finder("boundhalo")


def test_an_empty_region(demo_ds):
    with pytest.raises(InputError, match="holds no particles"):
        demo_ds.sphere([1, 1, 1], (1, "pc")).run_halo_finder("boundhalo")


@pytest.mark.usefixtures("no_work")
def test_an_unwritable_folder(demo_ds, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Choose another output_dir"):
        demo_ds.run_halo_finder("boundhalo", output_dir="file/folder")


@pytest.mark.usefixtures("no_work")
def test_a_run_that_cannot_fit(demo_ds, monkeypatch):
    assert cores.available_bytes() > 1e8
    monkeypatch.setattr(cores, "available_bytes", lambda *args: 1e5)
    with pytest.raises(InputError, match=r"110,592 particles needs at least .* even with scratch"):
        demo_ds.run_halo_finder("boundhalo")


def test_percolation_is_flagged(demo_ds, warnings):
    demo_ds.run_halo_finder("boundhalo", linking_length=0.25)
    assert warnings == []
    demo_ds.run_halo_finder("boundhalo", linking_length=1.0)
    assert any("percolates" in warning for warning in warnings)
