"""The catalog as a Python collection, its profiles, and its tables."""

import itertools
import shutil
import subprocess
import sys
from pathlib import Path

import astropy.table
import astropy.units
import numpy as np
import pandas
import pytest
import universes
import yt
import ytree
from astropy.cosmology import units as cosmic
from support import ROOT, column, edited

from yt_boundhalo import InputError, load_catalog
from yt_boundhalo.base import log
from yt_boundhalo.cli import main
from yt_boundhalo.mocks import MockHalo, write_mock

pytestmark = pytest.mark.slow


def test_a_catalog_is_a_collection_of_halos(lean):
    depth = column(lean, "depth")
    assert len(lean) == len(list(lean)) == len(depth) == len(lean.hosts) + len(lean.subhalos)
    assert [host.particle_identifier for host in lean.hosts] == np.flatnonzero(depth == 0).tolist()
    assert (lean[-1], list(lean[1:3])) == (lean.halo(len(depth) - 1), [lean.halo(1), lean.halo(2)])
    assert list(lean[lean["depth"] > 0]) == list(lean.subhalos)
    assert lean["vmax"].to("km/s").d.tolist() == column(lean, "vmax").tolist()
    assert (lean["num_halos"], lean[0] in lean, "vmax" in lean) == (len(depth), True, True)
    with pytest.raises(IndexError):
        lean[len(depth)]
    with pytest.raises(KeyError, match="Did you mean 'vmax'"):
        lean["v_max"]


def test_every_field_is_an_attribute_of_a_halo(lean):
    halo = lean[1]
    for _, name in lean.halos_field_list[:-1]:
        assert name in dir(halo) and name in halo._ipython_key_completions_()
        np.testing.assert_equal(np.asarray(getattr(halo, name)), column(lean, name)[1])
    assert (str(halo.vmax.units), halo.center_offset) == ("km/s", halo.centre_offset)
    assert halo.angular_momentum[2] == halo.angular_momentum_z
    assert "vmax" in halo._repr_html_()
    host = halo.host
    parts = [member.member_ids for member in (host, *host.descendants)]
    assert host.all_member_ids.tolist() == np.concatenate(parts).tolist()


def test_an_old_catalog_says_why_it_lacks_a_field():
    cat = load_catalog(ROOT / "tests" / "catalogs" / "format1.0.h5")
    for ask in (
        lambda: cat[0].core_velocity,
        lambda: cat["own_stellar_mass"],
        lambda: cat[0]["halos", "track_identifier"],
        lambda: cat.all_data()["halos", "c200c"],
        lambda: cat.all_data()["distinct_hosts", "vmax"],
    ):
        with pytest.raises(Exception, match=r"newer than the yt_boundhalo 1\.0\.0.*Run the finder"):
            ask()
    cat.export("out_0.list")
    assert np.loadtxt("out_0.list").shape == (2, 43)


def test_a_halos_container_moves_with_it(lean):
    halo, field = lean.subhalos[0], ("PartType1", "particle_radial_velocity")
    assert np.linalg.norm(halo.velocity) > halo.velocity_dispersion
    spread = halo.data()[field].to("km/s").std()
    assert float(spread) == pytest.approx(float(halo.velocity_dispersion), rel=0.25)


@pytest.mark.parametrize("save_particles", [False, True])
def test_profiles_and_portraits_by_species(save_particles):
    halo = yt.load(universes.gadget4("run")).run_halo_finder(save_particles=save_particles)[0]
    for species, mass in (("gas", halo.gas_mass), ("dm", halo.dark_mass), (None, halo.mass)):
        assert halo.profile(species=species)["enclosed_mass"][-1].d == pytest.approx(mass.d)
    assert halo.profile(species="gas", bound=False)["enclosed_mass"][-1] >= 0.999 * halo.gas_mass
    plot = halo.plot(species="gas")
    total = plot.frb[plot.fields[0]].mean() * plot.width[0] * plot.width[1]
    assert float(total.to("Msun")) == pytest.approx(float(halo.gas_mass), rel=0.05)
    with pytest.raises(InputError, match="no particle of species"):
        halo.plot(species="black holes")


@pytest.mark.parametrize("bound", [True, False])
def test_a_stack_is_the_mean_of_single_profiles(lean, bound):
    hosts, edges = lean.hosts[:6], np.array([0.1, 0.4, 1, 2])
    stack = lean.profiles(hosts, edges, scale="r200c", bound=bound)
    each = [halo.profile(edges * halo.r200c, bound=bound) for halo in hosts]
    for name in each[0]:
        np.testing.assert_allclose(
            np.array(stack[name]), [np.array(one[name]) for one in each], 1e-6
        )
    np.testing.assert_allclose(
        stack["stacked_density"].d, np.mean([one["density"].d for one in each], axis=0)
    )
    if not bound:
        np.testing.assert_allclose(stack["enclosed_mass"][:, 1].d, [h.m200c.d for h in hosts], 1e-6)
    with pytest.raises(InputError, match="has no r200c"):
        lean.profiles(lean.subhalos, scale="r200c")


def test_a_stack_takes_a_mask_and_only_its_own_halos(lean, early):
    mask = [halo.particle_identifier in (2, 5) for halo in lean]
    assert (lean.profiles(mask)["density"] == lean.profiles([2, 5])["density"]).all()
    with pytest.raises(InputError, match="another catalog's"):
        lean.profiles([early[0]])


def test_all_matter_includes_what_the_run_left_out(early):
    dark, edges = early.source.run_halo_finder(particle_type="dm")[0], ([1, 200], "kpc")
    gas = [h.profile(edges, species="gas", bound=False)["enclosed_mass"] for h in (dark, early[0])]
    assert gas[0].d == pytest.approx(gas[1].d, rel=0.05)
    assert gas[0] > 0


@pytest.fixture(scope="module")
def early(tmp_path_factory):
    folder = tmp_path_factory.mktemp("early")
    cat = yt.load(universes.gadget4(folder / "run")).run_halo_finder(output_dir=folder)
    assert cat.current_redshift > 0.2
    return cat


@pytest.mark.parametrize("units", ["proper", "comoving"])
@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "list"])
@pytest.mark.filterwarnings("ignore:.*littleh")
def test_exports_open_in_their_usual_readers(early, suffix, units):
    path = f"out_0.{suffix}"
    assert main(["export", early.filename, "-o", path, "--units", units]) == 0
    length, mass = ("kpccm/h", "Msun/h") if units == "comoving" else ("kpc", "Msun")
    names = ("virial_radius", "particle_position_x", "particle_mass")
    expected = [early[name].to_value(unit) for name, unit in zip(names, (length, length, mass))]
    if suffix == "list":
        arbor = ytree.load(path)
        per_h = "/h" * (units == "comoving")
        table = {
            name: arbor[theirs].to_value(unit)
            for name, theirs, unit in zip(
                names, ("Rvir", "X", "Mvir"), (f"kpc{per_h}", f"kpc{per_h}", mass)
            )
        }
        assert (arbor.hubble_constant, arbor["PID"].tolist()) == (
            early.hubble_constant,
            early["parent_identifier"].tolist(),
        )
    elif suffix == "csv":
        table = pandas.read_csv(path, comment="#")
        assert f"# unit of virial_radius: {length}\n" in Path(path).read_text()
        assert table["most_bound_id"].tolist() == column(early, "most_bound_id").tolist()
    else:
        with astropy.units.add_enabled_units(cosmic):
            table = astropy.table.Table.read(path)
        assert ("littleh" in str(table["particle_mass"].unit)) == (units == "comoving")
    for other in (table, early.to_pandas(units), early.to_astropy(units)):
        np.testing.assert_allclose([np.array(other[name]) for name in names], expected, rtol=1e-6)


def test_exports_keep_names_as_text_and_refuse_what_they_cannot_write(early, orbit):
    def rename(file):
        file.attrs["boundhalo_source"] = file.attrs["boundhalo_source"].replace(
            '"run"', '"a\\n1,2"'
        )

    load_catalog(edited(early.filename, "odd.0.h5", rename)).export("odd.csv")
    assert len(pandas.read_csv("odd.csv", comment="#")) == len(early)
    with pytest.raises(InputError, match=r"End it in \.csv"):
        early.export("table.txt")
    with pytest.raises(InputError, match="Choose from: comoving, proper"):
        early.to_pandas("physical")
    orbit.trees()
    orbit[0].export("out_0.list")
    assert np.loadtxt("out_0.list")[:, 1].tolist() == [
        h.descendant.particle_identifier for h in orbit[0]
    ]


def test_replacing_another_catalog_is_a_warning(warnings):
    write_mock("a.hdf5", [MockHalo(500, 5, 20)])
    Path("other").mkdir()

    def said(path, **parameters):
        warnings.clear()
        yt.load(path).run_halo_finder("boundhalo", **parameters)
        return " ".join(text for text in warnings if "Replacing" in text)

    assert said("a.hdf5") == said("a.hdf5", threads=1) == ""
    assert "another min_particles" in said("a.hdf5", min_particles=40)
    assert "another snapshot" in said(shutil.copy("a.hdf5", "other"), min_particles=40)


def test_progress_shows_within_one_family(monkeypatch):
    told = []
    monkeypatch.setattr(log, "QUIET_SECONDS", 0)
    monkeypatch.setattr(log, "tell", told.append)
    write_mock("one.hdf5", [MockHalo(3000, 5, 20)])
    yt.load("one.hdf5").run_halo_finder("boundhalo")
    shares = {int(text.split()[1][:-1]) for text in told if text.endswith("% done")}
    assert len([share for share in shares if share < 90]) >= 4


def test_the_help_gives_defaults_and_choices_with_common_options_first():
    text = " ".join(
        subprocess.check_output(
            [sys.executable, "-m", "yt_boundhalo", "run", "--help"], text=True
        ).split()
    )
    assert text.index("--track") < text.index("--length-unit") < text.index("--unbind-fraction")
    for words in (
        "Default: 30.",
        "--frame {core,centre_of_mass}",
        "Default: core; centre_of_mass with",
    ):
        assert words in text


def test_yts_plots_still_mistake_a_dataset_with_a_length_for_a_series(lean):
    """Once this fails, `mend_plots` can go."""
    mended = yt.visualization.plot_container.PlotContainer._initialize_dataset
    assert mended(None, lean)[0] is lean
    assert len(mended.__wrapped__(None, lean)) == len(lean)


def test_a_shells_velocity_dispersion_is_the_unbiased_one_of_its_particles(lean):
    halo, edges = lean.subhalos[0], np.array([0.0, 15.0, 1e4])
    data = halo.data()
    radius = data["dm", "particle_radius"].to_value("kpc")
    velocity = data["dm", "particle_velocity"].to_value("km/s")
    edges[1] = np.sort(radius)[4:6].mean()  # so that the first shell has five particles
    expected = [
        np.sqrt(velocity[(low <= radius) & (radius < high)].var(axis=0, ddof=1).mean())
        for low, high in itertools.pairwise(edges)
    ]
    found = halo.profile((edges, "kpc"))["velocity_dispersion"].to_value("km/s")
    assert found == pytest.approx(expected, rel=1e-4)


def test_an_unknown_field_is_told_from_an_unknown_type(lean):
    with pytest.raises(InputError, match=r"PartType1 field.*particle_mass.*derived_field_list"):
        lean.data().sum(("PartType1", "particle_mas"))
    with pytest.raises(InputError, match="type of field"):
        lean.data().sum(("PartTyp1", "particle_mass"))
