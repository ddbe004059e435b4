"""Fields that the user assigns and saves, and the histories of many halos."""

import csv
import gc
import pickle
import shutil
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import yt

from yt_boundhalo import InputError, load_catalog, load_catalogs
from yt_boundhalo.catalog import saved_fields

pytestmark = pytest.mark.slow

ODD = 'a/b, "<i>"\n#é'


@pytest.fixture
def cat(lean):
    return load_catalog(shutil.copy(lean.filename, "."))


@pytest.fixture
def series(orbit):
    return load_catalogs(shutil.copytree(Path(orbit[0].filename).parent, "series"))


def test_an_assigned_field_is_a_field_everywhere(cat):
    hosts = cat.hosts
    hosts["twice"] = 2 * hosts["vmax"]
    right = np.where(cat["depth"] == 0, 2 * cat["vmax"].d, np.nan)
    cat.export("halos.csv")
    rows = csv.DictReader(
        line for line in Path("halos.csv").read_text().splitlines() if line[0] != "#"
    )
    for found in (
        cat["twice"].d,
        cat.all_data()["halos", "twice"].to_value("km/s"),
        [halo.twice.d for halo in cat],
        cat.to_pandas()["twice"],
        cat.to_astropy()["twice"].to_value("km/s"),
        [float(row["twice"]) for row in rows],
        pickle.loads(pickle.dumps(cat))["twice"].d,
    ):
        np.testing.assert_allclose(found, right)

    @yt.particle_filter(requires=["twice"], filtered_type="halos")
    def quick(rule, data):
        return data["halos", "twice"].to_value("km/s") > 300

    assert cat.add_particle_filter("quick")
    assert len(cat.all_data()["quick", "vmax"]) == (right > 300).sum()
    cat.subhalos["twice"] = 5000 * u.m / u.s
    np.testing.assert_allclose(cat["twice"].d, np.nan_to_num(right, nan=5))
    cat["twice"] = cat["particle_mass"]
    assert cat.all_data()["hosts", "twice"].to_value("Msun") == pytest.approx(
        hosts["particle_mass"].d
    )
    with pytest.raises(InputError, match="other halos have"):
        hosts["twice"] = hosts["vmax"]
    cat["is_big"] = cat["vmax"].d > 200
    assert len(cat[cat["is_big"]]) == (cat["vmax"].d > 200).sum()
    assert cat[0].is_big is True


@pytest.mark.parametrize(
    "name", ["vmax", "peak_mass", "own_gas_mass", "mass", "data", "particle_position", "num_halos"]
)
def test_our_names_cannot_be_hidden(cat, name):
    with pytest.raises(InputError, match="have already"):
        cat[name] = 1.0


def test_wrong_values_are_refused(cat):
    with pytest.raises(InputError, match="for each of these"):
        cat.hosts["mine"] = cat["vmax"]
    with pytest.raises(TypeError, match="numbers"):
        cat["mine"] = ["disc"] * len(cat)
    assert "mine" not in cat


def test_saved_fields_come_back_and_names_stay_text(cat):
    before = Path(cat.filename).read_bytes()
    cat[ODD] = cat["vmax"]
    cat["spin"], cat["unsaved"] = cat["angular_momentum"], 1
    cat.save_fields(ODD)
    other = load_catalog(cat.filename)
    cat.save_fields("spin")
    other["count"] = np.arange(len(cat))
    other.save_fields("count")
    again = yt.load(cat.filename)
    assert Path(cat.filename).read_bytes() == before
    assert "unsaved" not in again
    assert (again.all_data()["halos", ODD] == cat["vmax"]).all()
    assert (again[2].spin == cat[2].angular_momentum).all()
    assert again["count"].tolist() == list(range(len(cat)))
    assert "<i>" not in again.hosts._repr_html_() + again[0]._repr_html_()
    again.export("halos.csv")
    with open("halos.csv", encoding="utf-8", newline="") as file:
        header = next(row for row in csv.reader(file) if row[0] == "particle_identifier")
    assert ODD in header


def test_saved_fields_are_not_shown_with_another_catalog(demo_ds, warnings):
    first = demo_ds.run_halo_finder()
    first["mine"] = 1.0
    first.save_fields()
    second = demo_ds.run_halo_finder(min_particles=40)
    assert "mine" not in second
    assert "has replaced" in warnings[-1]
    with pytest.raises(InputError, match="has been replaced"):
        first.save_fields()
    second["other"] = 2.0
    second.save_fields()
    assert Path(f"{second.filename}.fields.1.old").exists()


def test_a_failed_save_loses_nothing_and_damage_is_told(cat, monkeypatch, warnings):
    cat["one"], cat["two"] = np.arange(len(cat)) + 0.5, 2.0
    cat.save_fields("one")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(
            saved_fields.os, "fsync", lambda _: (_ for _ in ()).throw(OSError(28, "No space"))
        )
        cat.save_fields("one", "two")
    assert [name in load_catalog(cat.filename) for name in ("one", "two")] == [True, False]
    path = Path(f"{cat.filename}.fields")
    path.write_bytes(path.read_bytes().replace(cat["one"].d[3:9].tobytes(), bytes(48)))
    assert "one" not in load_catalog(cat.filename)
    assert "damaged" in warnings[-1]


def test_rows_of_minus_one_get_a_warning(cat, warnings):
    assert len(cat[np.where(cat["vmax"].d > 100)]) == (cat["vmax"].d > 100).sum()
    assert cat[-1] == cat[len(cat) - 1]
    assert warnings == []
    cat[np.array([0, -1])]
    assert "-1" in warnings[0]


def test_the_histories_of_many_are_those_of_each(series):
    def compactness(field, data):
        return data["halos", "half_mass_radius"] / data["halos", "virial_radius"]

    for k, cat in enumerate(series):
        cat.add_field(("halos", "compactness"), compactness, sampling_type="particle", units="")
        if k:
            cat["speed"] = cat["vmax"].to("m/s" if k % 2 else "km/s")
    del cat
    gc.collect()  # the series lets its catalogs go
    last = series[-1]
    past = last.history()
    assert past["time"].d == pytest.approx([cat.current_time.to_value("Gyr") for cat in series])
    for halo in last:
        one = halo.history()
        for name in one.keys() - {"time", "redshift", "scale_factor", "snapshot"}:
            row = np.asarray(past[name][halo.particle_identifier])
            np.testing.assert_array_equal(row[one["snapshot"]], np.asarray(one[name]), name)
            assert np.isnan(np.delete(row, one["snapshot"])).all()
    ratio = past["half_mass_radius"].d / past["virial_radius"].d
    np.testing.assert_allclose(past["compactness"].d, ratio)
    np.testing.assert_allclose(past["speed"].to_value("km/s")[:, 1:], past["vmax"].d[:, 1:])
    assert np.isnan(past["speed"][:, 0]).all()
    assert series[1].history()["mass"].shape == (len(series[1]), 2)


def test_the_trees_fields_are_in_tables_and_filters(series):
    cat = series[-1]
    assert "peak_mass" in cat
    assert cat.subhalos.to_pandas()["peak_mass"].tolist() == cat.subhalos["peak_mass"].d.tolist()

    @yt.particle_filter(requires=["peak_vmax"], filtered_type="halos")
    def slowed(rule, data):
        return data["halos", "peak_vmax"] > data["halos", "vmax"]

    cat = load_catalog(cat.filename)
    assert cat.add_particle_filter("slowed")
    assert len(cat.all_data()["slowed", "vmax"]) == (cat["peak_vmax"].d > cat["vmax"].d).sum()


def test_what_jupyter_shows(series, demo_ds):
    assert repr(series).startswith(f"<{len(series)} boundhalo catalogs, tracked")
    assert series._repr_html_().count("<tr>") == 1 + len(series)
    assert f"{series[0][0].vmax.d:.4g}" in series[0].hosts._repr_html_()
    assert "peak_mass" in series[0].hosts._ipython_key_completions_()
    assert "peak_mass" in dir(series[0][0])
    assert "min_particles : int" in demo_ds.run_halo_finder.__doc__


def test_a_comoving_field_is_proper_in_a_history(series):
    for cat in series:
        cat["size"] = cat["virial_radius"].to("kpccm/h")
    past = series[-1][0].history()
    assert past["size"].to_value("kpc") == pytest.approx(past["virial_radius"].to_value("kpc"))
    with pytest.raises(Exception, match="kpccm"):
        past["size"].to("kpccm/h")


def test_units_and_whole_numbers_survive_any_way_of_assigning(cat):
    speed, is_slow = cat["vmax"], cat["vmax"].d < 100
    cat["listed"] = [np.nan if slow else each.to("m/s") for each, slow in zip(speed, is_slow)]
    cat["masked"] = np.ma.masked_where(is_slow, speed)
    for name in ("listed", "masked"):
        np.testing.assert_allclose(cat[name].to_value("km/s"), np.where(is_slow, np.nan, speed.d))
    cat["paired"] = (cat["b_to_a"], "kpc")
    np.testing.assert_array_equal(cat["paired"].to_value("kpc"), cat["b_to_a"].d)
    with pytest.raises(InputError, match="has no unit"):
        cat["mixed"] = [1.0, *speed[1:]]
    cat["id"] = np.full(len(cat), 2**60 + 1)
    cat[:1]["id"] = 5
    assert cat["id"][:2].tolist() == [5, 2**60 + 1]
    cat[:1]["id"] = np.uint64(2**63 + 1)
    cat[1:2]["id"] = 7
    assert cat["id"][:3].tolist() == [2**63 + 1, 7, 2**60 + 1]
    with pytest.raises(InputError, match="both negative"):
        cat[1:2]["id"] = -1


@pytest.mark.parametrize("dtype", [int, float])
def test_numbers_and_vectors_do_not_mix_in_one_field(cat, dtype):
    cat["number"], cat["vector"] = np.zeros(len(cat), dtype), np.zeros((len(cat), 3), dtype)
    for name, shape in (("number", (3, 3)), ("vector", 3)):
        with pytest.raises(InputError, match="other halos have"):
            cat[:3][name] = np.ones(shape, dtype)


def test_a_list_may_mix_plain_numbers_with_those_of_no_dimension(cat):
    cat[:2]["share"] = [cat.quan(0.25, ""), 0.5]
    assert cat["share"].d[:2].tolist() == [0.25, 0.5]
    with pytest.raises(InputError, match="None is not a number"):
        cat[:2]["size"] = [cat.quan(1, "kpc"), None]


def test_a_unit_in_fourth_place_is_not_dropped(cat):
    with pytest.raises(TypeError, match="positional"):
        cat.add_field(("halos", "mine"), lambda field, data: 0, "particle", "Msun")


def test_saving_leaves_alone_what_another_process_has_saved(cat):
    cat["t"] = 2.0
    cat.save_fields()
    mine, theirs = load_catalog(cat.filename), load_catalog(shutil.copy(cat.filename, "b.0.h5"))
    assert mine["t"][0] == 2
    theirs["t"] = 3.0
    theirs.save_fields()
    shutil.copy("b.0.h5.fields", f"{cat.filename}.fields")
    mine["other"] = 1.0
    mine.save_fields()
    assert saved_fields.read_fields(mine._store)["t"].values[0] == 3
