"""Mass functions, and fits to them.

Masses are arrays with units, such as ``cat.distinct_hosts["m200c"]``. Results are in the same
unit. A few NaNs, which mark undefined masses, are left out with a warning.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import unyt
from unyt import unyt_array, unyt_quantity

from .base.errors import InputError
from .base.log import warn
from .base.spellings import array_of

__all__ = [
    "SchechterFit",
    "cumulative_mass_function",
    "fit_power_law",
    "fit_schechter",
    "mass_function",
]
# A mass or a volume: a quantity, a text such as "1e12 Msun", a pair of a number and its unit, or a
# bare number. A bare mass is in the unit of the masses.
_Amount: TypeAlias = unyt_quantity | str | tuple[float, str] | float


def _positive(
    masses: unyt_array, least: int = 0, minimum: _Amount | None = None
) -> tuple[np.ndarray, float]:
    """Check some masses, and return those from `minimum` up, and that minimum, as bare numbers.

    Without a `minimum`, the lightest mass serves. Fewer than `least` distinct masses are refused.
    """
    if _unit(masses) is None:
        raise TypeError("masses must be an array with units, such as a field of a catalog.")
    values = np.asarray(masses, float).ravel()
    if undefined := np.count_nonzero(np.isnan(values)):
        share = f"{undefined:,} of the {len(values):,} masses are NaN"
        if 2 * undefined >= len(values):
            raise InputError(f"{share}. Only hosts have overdensity masses: use distinct_hosts.")
        warn(f"{share}, and are left out.")
        values = values[~np.isnan(values)]
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError("masses must be positive and finite. Leave out the others.")
    low = values.min(initial=np.inf) if minimum is None else float(_numbers(minimum, masses))
    values = values[values >= low]
    if len(np.unique(values)) < least:
        raise InputError(
            f"This needs {least} or more different masses, and has {len(np.unique(values))}. Use "
            "a larger sample."
        )
    return values, low


def _unit(masses: object) -> "unyt.Unit | None":
    """The unit of a unyt or astropy array, or None for anything else."""
    return getattr(masses, "units", getattr(masses, "unit", None))


def _numbers(value: Any, masses: unyt_array) -> np.ndarray:
    """A `value` of one mass or several, in any spelling, as numbers in the unit of `masses`."""
    if hasattr(masses, "unit") and (_unit(value) is not None or array_of(value)):
        if not hasattr(value, "unit"):
            raise TypeError(f"The masses are astropy's, so give {value!r} in its units too.")
        return np.asarray(value.to_value(masses.unit), float)
    if spelt := array_of(value):
        value = unyt.unyt_array(*spelt, registry=masses.units.registry)
    return np.asarray(value.to(masses.units) if hasattr(value, "units") else value, float)


def _volume(volume: _Amount, masses: unyt_array) -> unyt_quantity:
    """Make a quantity of a volume in any spelling, if `masses` are unyt's. Else leave it."""
    spelt = array_of(volume) if hasattr(masses, "units") else None
    return (
        unyt.unyt_quantity(float(spelt[0]), spelt[1], registry=masses.units.registry)
        if spelt
        else volume
    )


def mass_function(
    masses: unyt_array,
    bins: int | Sequence[float] | tuple[Sequence[float], str] | np.ndarray = 12,
    *,
    volume: _Amount = 1.0,
) -> dict[str, Any]:
    """Count halos per unit of ln M.

    Parameters
    ----------
    masses : unyt_array
        The mass of each halo.
    bins : int or array
        The number of logarithmic bins over the whole range, or their edges.
    volume : quantity, optional
        The volume that holds the halos. With it, counts become number densities.

    Returns
    -------
    dict
        ``mass`` at the middle of each bin, ``count``, ``dn_dlnm`` and its Poisson ``error``.

    Examples
    --------
    >>> from yt_boundhalo.mass_functions import mass_function
    >>> binned = mass_function(hosts["particle_mass"], 8, volume=cat.domain_width.prod())
    >>> mass, density = binned["mass"], binned["dn_dlnm"].to("Mpc**-3")
    """
    if isinstance(bins, int | np.integer):
        values, low = _positive(masses, 2)
        edges = np.geomspace(low, values.max(), bins + 1)
    else:
        values = _positive(masses)[0]
        edges = _numbers(bins, masses)
    count = np.histogram(values, edges)[0]
    width = np.diff(np.log(edges))
    return {
        "mass": np.sqrt(edges[1:] * edges[:-1]) * _unit(masses),
        "count": count,
        "dn_dlnm": count / width / _volume(volume, masses),
        "error": np.sqrt(count) / width / _volume(volume, masses),
    }


def cumulative_mass_function(masses: unyt_array, *, volume: _Amount = 1.0) -> dict[str, Any]:
    """Count the halos of at least each mass.

    Parameters
    ----------
    masses : unyt_array
        The mass of each halo.
    volume : quantity, optional
        The volume that holds the halos. With it, counts become number densities.

    Returns
    -------
    dict
        Each distinct ``mass``, rising, and the ``number`` of halos that are at least as heavy,
        divided by `volume`.

    Examples
    --------
    >>> from yt_boundhalo.mass_functions import cumulative_mass_function
    >>> above = cumulative_mass_function(cat.subhalos["particle_mass"])
    >>> mass, number = above["mass"], above["number"]
    """
    distinct, count = np.unique(_positive(masses)[0], return_counts=True)
    return {
        "mass": distinct * _unit(masses),
        "number": np.cumsum(count[::-1])[::-1] / _volume(volume, masses),
    }


def fit_power_law(masses: unyt_array, *, minimum: _Amount | None = None) -> tuple[float, float]:
    """Fit ``N(>M) ~ M^-alpha`` by maximum likelihood. dN/dlnM has the same slope.

    Parameters
    ----------
    masses : unyt_array
        The mass of each halo.
    minimum : quantity, optional
        Only masses from this value up count. By default, all.

    Returns
    -------
    tuple
        The slope alpha, and its standard error.

    Examples
    --------
    >>> from yt_boundhalo.mass_functions import fit_power_law
    >>> alpha, error = fit_power_law(hosts["particle_mass"], minimum=(2e11, "Msun"))
    """
    values, low = _positive(masses, 2, minimum)
    alpha = (len(values) - 1) / np.log(values / low).sum()
    return float(alpha), float(alpha / np.sqrt(len(values)))


@dataclass(frozen=True)
class SchechterFit:
    """``dn/dlnM = normalisation (M / mass)^-alpha exp(-M / mass)``. Call it with masses.

    Attributes
    ----------
    normalisation : quantity or float
        A number of halos, divided by the fit's `volume`.
    alpha, alpha_error : float
        The slope at low masses, and its standard error.
    mass : quantity
        The mass above which the counts fall off exponentially.

    Examples
    --------
    >>> from yt_boundhalo.mass_functions import fit_schechter
    >>> fit = fit_schechter(hosts["particle_mass"])
    >>> dn_dlnm = fit(cat.arr([1e11, 1e12, 1e13], "Msun"))
    """

    normalisation: unyt_quantity | float
    alpha: float
    mass: unyt_quantity
    alpha_error: float

    def __call__(self, masses: unyt_array) -> unyt_array:
        """The fitted dn/dlnM."""
        ratio = _numbers(masses, self.mass) / float(np.asarray(self.mass))
        return self.normalisation * ratio**-self.alpha * np.exp(-ratio)


def fit_schechter(
    masses: unyt_array, *, minimum: _Amount | None = None, volume: _Amount = 1.0
) -> SchechterFit:
    """Fit a Schechter function by maximum likelihood, without binning.

    Where the sample shows no cut-off, the fit's ``mass`` stops at 1000 times the heaviest halo's.

    Parameters
    ----------
    masses : unyt_array
        The mass of each halo.
    minimum : quantity, optional
        Only masses from this value up count. By default, all.
    volume : quantity, optional
        The volume that holds the halos. With it, counts become number densities.

    Examples
    --------
    >>> from yt_boundhalo.mass_functions import fit_schechter
    >>> fit = fit_schechter(hosts["particle_mass"], minimum=(2e11, "Msun"))
    >>> print(fit.alpha, fit.alpha_error, fit.mass)
    """
    values, low = _positive(masses, 5, minimum)
    top = values.max()
    # The model is integrated in ln(M / top), out to 100 times the largest cut-off that is allowed.
    step = np.log(1e5 * top / low) / 8000
    log_mass = np.log(low / top) + step * (np.arange(8000) + 0.5)
    terms = np.stack([log_mass, np.exp(log_mass)])
    wanted = np.array([np.log(values / top).mean(), (values / top).mean()])

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray, float]:
        """Minus the mean log likelihood, the model's weights, and the log of its integral."""
        exponent = -point @ terms
        weight = np.exp(exponent - exponent.max())
        log_integral = exponent.max() + np.log(weight.sum() * step)
        return point @ wanted + log_integral, weight / weight.sum(), log_integral

    # The likelihood is concave in alpha and 1 / M*, so damped Newton steps find its one maximum.
    point = np.array([1.0, 1.0])  # alpha, and top / M*
    floor = 1e-3  # of top / M*, which would otherwise run to 0 or below if there is no cut-off
    for _ in range(200):
        cost, weight, log_integral = evaluate(point)
        gradient = wanted - terms @ weight
        curvature = np.cov(terms, aweights=weight, ddof=0)
        move = -np.linalg.solve(curvature, gradient)
        if point[1] <= floor and move[1] < 0:
            move = np.array([-gradient[0] / curvature[0, 0], 0.0])
        if abs(gradient @ move) < 1e-14:
            break
        for damping in 0.5 ** np.arange(40):
            trial = np.maximum(point + damping * move, [-np.inf, floor])
            if evaluate(trial)[0] <= cost:
                break
        point = trial
    alpha, cutoff = point
    return SchechterFit(
        len(values) * np.exp(-log_integral) * cutoff**alpha / _volume(volume, masses),
        float(alpha),
        top / cutoff * _unit(masses),
        float(np.sqrt(np.linalg.inv(curvature)[0, 0] / len(values))),
    )
