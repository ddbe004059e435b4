"""A halo's past: as fields, as an orbit and as mergers."""

import shutil

import numpy as np
import orbits
import pytest
import yt
from hypothesis import given
from hypothesis import strategies as st
from orbits import HOST, SUBHALO, row_of
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from support import ROOT, edited

from yt_boundhalo import InputError, load_catalogs
from yt_boundhalo.analysis import joining
from yt_boundhalo.history import linking
from yt_boundhalo.history.branches import forest_identifiers
from yt_boundhalo.history.tree_fields import TREE_FIELDS


@pytest.fixture
def released():
    """A halo of 150 particles falls into one of 877, and is lost in the third snapshot."""
    return load_catalogs(shutil.copytree(ROOT / "tests/catalogs/series2", "series"))


@pytest.mark.slow
def test_the_trees_fields_are_fields_everywhere(orbit):
    cat = orbit[3]
    halo = cat.subhalos[0]
    history = halo.history()
    for name in TREE_FIELDS:
        values = [cat[name][1], cat.subhalos[name][0], getattr(halo, name), halo["halos", name][0]]
        values += [cat.all_data()["subhalos", name][0]]
        np.testing.assert_allclose([float(value) for value in values], float(history[name][-1]))
    assert str(halo.peak_mass.units) == "Msun"
    assert halo.comoving_virial_radius.to_value("kpc") == pytest.approx(float(halo.radius))
    assert (type(halo.fate), cat["fate"].dtype.kind) == (int, "i")
    ball = cat.sphere(cat[2].position, (100, "kpc"))
    assert ball["hosts", "peak_mass"].to_value("Msun") == pytest.approx([float(cat[2].peak_mass)])
    with pytest.raises(AttributeError, match="Did you mean 'peak_mass'"):
        assert halo.peek_mass


@pytest.mark.slow
def test_a_lone_catalog_says_that_it_has_no_past(lean, warnings):
    cat = yt.load(shutil.copy(lean.filename, "."))
    assert cat["peak_mass"].d.tolist() == cat["particle_mass"].d.tolist()
    assert "knows of no past" in warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0.0, 0.5], ids=["inside", "across a face"])
def test_an_orbit_is_the_planted_one(orbit_paths, shift):
    def move(file):
        side = file["Header"].attrs["BoxSize"]
        file["PartType1/Coordinates"][:] = (file["PartType1/Coordinates"][()] + shift * side) % side

    paths = [edited(path, f"{k}.hdf5", move) for k, path in enumerate(orbit_paths[:6])]
    catalogs = yt.DatasetSeries(paths).run_halo_finder(track=True)
    halo = catalogs[-1][row_of(catalogs[-1], HOST, SUBHALO)]
    found = halo.orbit()
    _, x, v = (values[:6] for values in orbits.orbit())
    assert found["time"].to_value("Gyr") == pytest.approx(
        [cat.current_time.to_value("Gyr") for cat in catalogs]
    )
    assert found["position"].to_value("kpc") == pytest.approx(np.outer(x, [1, 0, 0]), abs=20)
    # Its host's bulk velocity includes its own, which is a thirtieth of the mass.
    assert found["velocity"].to_value("km/s") == pytest.approx(np.outer(v, [1, 0, 0]), 0.07, 25)
    with pytest.raises(InputError, match="orbits no parent"):
        halo.parent.orbit()


def test_the_same_object_at_another_time(released):
    host, satellite, field = released[1]
    assert satellite.at(released[0]).particle_number == 150
    assert satellite.at(released[2]) is None
    assert (field.at(released[2]), field.at(released[1])) == (released[2][1], field)
    assert host.at(released[2]).at(released[0]) == released[0][0]
    with pytest.raises(InputError, match="not of the series"):
        host.at(yt.load(ROOT / "tests/catalogs/format2.0.h5"))
    with pytest.raises(TypeError, match="a catalog"):
        host.at(0)


@pytest.fixture(scope="module")
def merging(tmp_path_factory):
    """A host, then a subhalo, then gone. A third of it is stars, and a tenth of the main halo."""

    def with_stars(groups, k):
        orbits.sink(groups, k)
        dark = groups["PartType1"]
        is_star = np.isin(dark["ParticleIDs"], np.r_[:HOST:10, HOST : HOST + SUBHALO : 3])
        groups["PartType1"] = {name: values[~is_star] for name, values in dark.items()}
        groups["PartType4"] = {name: values[is_star] for name, values in dark.items()}
        groups["PartType4"]["Masses"] = np.full(is_star.sum(), groups["Header"]["MassTable"][1])

    folder = tmp_path_factory.mktemp("merging")
    paths = orbits.write_series(folder, "abc", with_stars)
    return yt.DatasetSeries(paths).run_halo_finder(track=True, output_dir=folder)


@pytest.mark.slow
def test_a_mergers_ratios_are_those_at_infall(merging):
    host, field = merging[2]
    mergers = host.mergers()
    (found,) = zip(*list(mergers.values())[:4])
    first, _, last = (cat.current_time.to_value("Gyr") for cat in merging)
    main, other, _ = merging[0]
    ratios = other.mass / main.mass, other.own_stellar_mass / main.own_stellar_mass
    assert list(map(float, found)) == pytest.approx([first, last, *map(float, ratios)])
    assert [str(value.units) for value in found[:2]] == ["Gyr", "Gyr"]
    (gone,) = map(merging[int(mergers["snapshot"][0])].halo, mergers["particle_identifier"])
    assert (gone.descendant, gone.track_identifier) == (host, other.track_identifier)
    assert mergers["track_identifier"].tolist() == [other.track_identifier]
    assert found[2:] == pytest.approx((SUBHALO / HOST, 100 / 800), rel=0.2)
    assert [len(values) for values in field.mergers().values()] == [0] * len(mergers)
    assert len(merging[1][0].mergers()["time"]) == 0, "a subhalo that survives has not merged"


@pytest.mark.slow
def test_the_tree_is_drawn_with_a_column_for_each_branch(merging):
    hosts, subhalos = merging[2][0].plot_tree().axes[0].collections
    times = [cat.current_time.to_value("Gyr") for cat in merging]
    expected = [(0, times[0]), (0, times[1]), (0, times[2]), (1, times[0])]
    assert np.asarray(hosts.get_offsets()) == pytest.approx(np.array(expected))
    assert np.asarray(subhalos.get_offsets()) == pytest.approx(np.array([(1, times[1])]))


def test_released_trees_have_forests_too(released):
    assert released[1]["forest_identifier"].tolist() == [0, 0, 2]
    assert released.trees()[1]["prog", "forest_identifier"].tolist() == [2, 2, 2]


@given(st.lists(st.tuples(st.integers(-30, 29), st.integers(-60, 29)), min_size=30, max_size=30))
def test_forests_are_what_descendants_and_hosts_connect(pairs):
    later, host = np.array(pairs).T
    nodes = np.arange(30)
    later, host = np.where(later > nodes, later, -1), np.where(host < 0, nodes, host)
    ends = np.append(nodes, nodes), np.append(np.where(later < 0, nodes, later), host)
    _, label = connected_components(coo_matrix((np.ones(60), ends), (30, 30)), directed=False)
    found = forest_identifiers(linking.Links(None, later, None, None), host)
    assert found.tolist() == [np.flatnonzero(label == each)[0] for each in label]


@pytest.mark.slow
@pytest.mark.parametrize("block", [37, 1000])
def test_links_do_not_depend_on_how_members_are_streamed(orbit, block, monkeypatch):
    monkeypatch.setattr(linking, "_same_tracks", lambda *stores: None)  # so that votes decide
    whole = linking.link(orbit.outputs)
    for module in (joining, linking):
        monkeypatch.setattr(module, "BLOCK", block)
    assert np.count_nonzero(whole.descendant >= 0) == 18
    for mine, right in zip(linking.link(orbit.outputs), whole):
        assert mine.tolist() == right.tolist()
