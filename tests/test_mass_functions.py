import numpy as np
import pytest
import unyt

from yt_boundhalo import InputError
from yt_boundhalo.mass_functions import (
    cumulative_mass_function,
    fit_power_law,
    fit_schechter,
    mass_function,
)


def sample(alpha, cutoff, n=200_000):
    random = np.random.default_rng(0)
    masses = 1e10 * random.random(n) ** (-1 / alpha)
    return unyt.unyt_array(masses[random.random(n) < np.exp(-masses / cutoff)], "Msun")


@pytest.mark.parametrize(("alpha", "cutoff"), [(0.9, 1e13), (0.3, 1e12), (1.4, 3e11)])
def test_a_schechter_fit_recovers_its_parameters(alpha, cutoff):
    masses = sample(alpha, cutoff)
    fit = fit_schechter(masses, minimum=(2e10, "Msun"), volume=10.0)
    assert fit.alpha == pytest.approx(alpha, abs=3.5 * fit.alpha_error)
    assert fit.alpha_error < 0.02
    assert float(fit.mass.to("Msun")) == pytest.approx(cutoff, rel=0.25)
    binned = mass_function(masses, (np.geomspace(2e10, 2e11, 12), "Msun"), volume=10.0)
    assert (np.abs(binned["dn_dlnm"] - fit(binned["mass"].to("kg"))) < 4 * binned["error"]).all()


def test_a_power_law():
    masses = sample(1.1, np.inf, 20_000)
    alpha, error = fit_power_law(masses, minimum=unyt.unyt_quantity(2e10, "Msun").to("g"))
    assert alpha == pytest.approx(1.1, abs=3 * error)
    assert fit_schechter(masses).alpha == pytest.approx(1.1, abs=0.03)
    assert mass_function(masses)["count"].sum() == 20_000


def test_cumulative_counts():
    found = cumulative_mass_function(unyt.unyt_array([3.0, 1, 3, 2], "Msun"), volume=2)
    assert (found["mass"].d.tolist(), found["number"].tolist()) == ([1, 2, 3], [2, 1.5, 1])


def test_bad_samples():
    with pytest.raises(TypeError, match="with units"):
        mass_function([1.0, 2.0])
    with pytest.raises(InputError, match="NaN"):
        mass_function(unyt.unyt_array([1, np.nan], "Msun"))
    with pytest.raises(InputError, match="larger sample"):
        fit_schechter(unyt.unyt_array([1.0, 2, 3, 5], "Msun"))
    assert np.isfinite(fit_schechter(unyt.unyt_array([1.0, 2, 3, 5, 9], "Msun")).alpha)


def test_a_few_undefined_masses_are_left_out_with_a_warning(warnings):
    masses = unyt.unyt_array([1, 2, np.nan, 4], "Msun")
    assert mass_function(masses, 2)["count"].tolist() == [1, 2]
    assert "1 of the 4 masses are NaN" in warnings[0]


def test_the_counts_and_errors_of_a_known_sample_in_a_volume():
    masses = unyt.unyt_array([2.0] * 9 + [20.0] * 4, "Msun")
    binned = mass_function(masses, ([1, 10, 100], "Msun"), volume=unyt.unyt_quantity(5, "Mpc**3"))
    assert binned["mass"].to_value("Msun") == pytest.approx([10**0.5, 10**1.5])
    assert binned["dn_dlnm"].to_value("Mpc**-3") * 5 * np.log(10) == pytest.approx([9, 4])
    assert binned["error"].to_value("Mpc**-3") * 5 * np.log(10) == pytest.approx([3, 2])
