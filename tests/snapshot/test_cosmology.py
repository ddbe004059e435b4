"""One cosmology gives every time, H(z) and density. Astropy has the independent answers."""

import astropy.cosmology as astro
import numpy as np
import pytest
import universes
import yt
from hypothesis import given
from hypothesis import strategies as st
from support import edited, find

from yt_boundhalo.base.universe import Cosmology, Universe

MODELS = {
    "flat": astro.w0waCDM(70, 0.3, 0.7),
    "open": astro.w0waCDM(60, 0.3, 0.0),
    "closed": astro.w0waCDM(70, 0.4, 0.75),
    "w0-wa": astro.w0waCDM(68, 0.31, 0.69, w0=-0.7, wa=0.3),
    "radiation": astro.w0waCDM(68, 0.31, 0.68, Tcmb0=2.7255),
}


@pytest.mark.parametrize("name", MODELS)
@given(z=st.floats(0, 200))
def test_against_astropy(name, z):
    model = MODELS[name]
    radiation = model.Ogamma0 + model.Onu0
    ours = Cosmology(model.Om0, model.Ode0, model.h, z, model.w0, model.wa, 0.0, radiation)
    universe = Universe(1.0, 1.0, 1.0, 0.0, ours)
    critical = model.critical_density(z).to_value("g/cm3")
    assert ours.age == pytest.approx(model.age(z).to_value("s"), rel=2e-5)
    assert ours.hubble / model.H(z).to_value("1/s") == pytest.approx(1, rel=1e-6)
    assert universe.density("200c") / critical == pytest.approx(200, rel=3e-4)
    assert universe.density("200m") / critical == pytest.approx(200 * model.Om(z), rel=3e-4)


def test_the_virial_overdensities_have_their_published_values():
    """Bryan & Norman (1998), equation 6, and Eke, Navarro & Frenk (1998), worked out by hand."""
    flat, curved = Cosmology(0.3, 0.7, 0.7, 0.0), Cosmology(0.3, 0.0, 0.7, 0.0)
    assert flat.overdensity("bn98") == pytest.approx(101.143, abs=1e-3)
    assert curved.overdensity("bn98") == pytest.approx(119.973, abs=1e-3)
    assert flat.overdensity("paper") == pytest.approx(103.544, abs=1e-2)
    assert curved.overdensity("paper") == pytest.approx(124.038, abs=1e-2)


def test_a_catalog_keeps_the_whole_cosmology_that_its_file_records():
    recorded = {"DarkEnergyConstantW": -0.8, "Omega_Radiation": 0.01}
    path = edited(universes.gizmo("g"), "w.hdf5", lambda f: f["Header"].attrs.update(recorded))
    cat = yt.load(find(path).filename)
    a = np.linspace(0, 0.5, 100_001)[1:] - 0.25e-5
    rate = np.sqrt(0.3 / a**3 + 0.01 / a**4 - 0.01 / a**2 + 0.7 / a**0.6)
    assert cat.current_time.to_value("Gyr") == pytest.approx(
        977.792 / 60 * 0.5 * np.mean(1 / (a * rate)), rel=1e-4
    )
    assert cat.cosmology.hubble_parameter(1).to_value("km/s/Mpc") == pytest.approx(
        60 * rate[-1], rel=1e-4
    )
    density = cat[0].m200c.d / (4 / 3 * np.pi * cat[0].r200c.d ** 3)
    assert density == pytest.approx(200 * universes.CRITICAL * rate[-1] ** 2, rel=1e-3)


def test_the_users_cosmology_overrules_the_files(warnings):
    mine = {"omega_matter": 0.3, "omega_lambda": 0.6, "hubble_constant": 0.6, "redshift": None}
    cat = find(universes.gadget4("g"), cosmology=mine | {"w_0": -0.9})
    age = astro.wCDM(60, 0.3, 0.6, w0=-0.9).age(1).to_value("Gyr")
    assert cat.current_time.to_value("Gyr") == pytest.approx(age, rel=1e-4)
    assert any("omega_lambda = 0.7, and you gave 0.6" in text for text in warnings)
