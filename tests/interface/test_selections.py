"""Selections, neighbours and derived fields."""

import numpy as np
import pandas as pd
import pytest
import yt
from astropy.table import Table
from support import ROOT, column, columns
from yt.fields.local_fields import local_fields

from yt_boundhalo import InputError, load_catalog

pytestmark = pytest.mark.slow


def test_a_selection_is_a_small_catalog(lean):
    depth, enclosing, m200c, vmax = columns(lean, "depth enclosing_identifier m200c vmax")
    hosts = lean.distinct_hosts
    big = hosts[hosts["m200c"] > lean.quan(1e12, "Msun")]
    rows = np.flatnonzero((depth == 0) & (enclosing < 0) & (m200c > 1e12))
    assert big["particle_identifier"].tolist() == rows.tolist()
    assert big["vmax"].to_value("km/s").tolist() == vmax[rows].tolist()
    assert big.to_pandas()["vmax"].tolist() == big.to_astropy()["vmax"].value.tolist()
    assert big.to_pandas("comoving")["m200c"].tolist() == pytest.approx(0.7 * m200c[rows])
    assert (big[1] in big, lean.subhalos[0] in big, len(big[[]]["vmax"])) == (True, False, 0)
    assert lean[5:1:-2]["particle_identifier"].tolist() == [5, 3]
    big["vmax"][0] *= 2
    assert lean["vmax"].d.tolist() == vmax.tolist(), "a selection gives copies"
    with pytest.raises(IndexError, match="a field of these same halos"):
        hosts[lean["depth"] == 0]
    with pytest.raises(InputError, match="Run the finder again"):
        assert load_catalog(ROOT / "tests/catalogs/format1.0.h5").distinct_hosts


@pytest.mark.parametrize("radius", [0.5, 3.0, 9.0])
def test_neighbours_equal_brute_force(lean, radius):
    pos = np.column_stack(columns(lean, " ".join(f"particle_position_{x}" for x in "xyz")))
    for row, halo in enumerate(lean):
        distance = np.linalg.norm((pos - pos[row] + 6) % 12 - 6, axis=1)
        right = np.argsort(distance)[1 : np.count_nonzero(distance <= radius)]
        found = halo.neighbours((radius, "Mpccm/h"))
        assert found["particle_identifier"].tolist() == right.tolist()
    assert len(lean[0].neighbours(lean[0].radius).subhalos) == lean[0].subhalo_count


def test_a_derived_field_is_a_field_everywhere(lean):
    cat = load_catalog(lean.filename)
    right = column(cat, "particle_mass") / column(cat, "virial_radius") ** 3

    def define(factor):
        def density(field, data):
            return factor * data["halos", "particle_mass"] / data["halos", "virial_radius"] ** 3

        cat.add_field(("halos", "rho"), density, "particle", units="g/cm**3", force_override=True)

    define(2)
    assert cat[3].rho.to_value("Msun/kpc**3") == pytest.approx(2 * right[3])
    cat.add_field(
        ("halos", "half"), lambda field, data: data["halos", "rho"] / 2, "particle", units="g/cm**3"
    )
    assert cat["half"].to_value("Msun/kpc**3") == pytest.approx(right)
    define(1)
    assert cat["half"].to_value("Msun/kpc**3") == pytest.approx(right / 2)
    cat.export("halos.csv")
    cat.export("halos.fits")
    is_host, data = column(cat, "depth") == 0, cat.all_data()
    for values in (cat.hosts["rho"], data["hosts", "rho"], data["all", "rho"][is_host]):
        assert values.to_value("Msun/kpc**3") == pytest.approx(right[is_host])
    for table in (cat.to_pandas(), pd.read_csv("halos.csv", comment="#"), Table.read("halos.fits")):
        assert np.array(table["rho"]) == pytest.approx(right)
    assert cat.subhalos.to_astropy()["rho"].to_value("solMass/kpc3") == pytest.approx(
        right[~is_host]
    )
    assert "rho" in dir(cat[0])


def test_so_is_one_that_is_added_to_all_of_yt(lean):
    yt.add_field(
        ("halos", "twice"), lambda field, data: 2 * data["halos", "vmax"], "particle", units="m/s"
    )
    try:
        cat = load_catalog(lean.filename)
        assert cat.hosts.to_pandas()["twice"][0] == pytest.approx(2 * float(cat[0].vmax))
    finally:
        del local_fields["halos", "twice"]


def test_an_unknown_fields_error_gives_the_nearest_names(lean):
    with pytest.raises(KeyError, match="stellar_mass") as caught:
        lean.hosts["stellar"]
    assert len(str(caught.value)) < 200
