"""Mass functions, and fits to them.

Masses are arrays with units, such as ``cat.distinct_hosts["m200c"]``. Results are in the same
unit. A few NaNs, which mark undefined masses, are left out with a warning.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import unyt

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


def _positive(masses: Any, least: int = 0, minimum: Any = None) -> tuple[np.ndarray, float]:
    """The masses from `minimum` up, and that minimum, as numbers."""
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


def _unit(masses: Any) -> Any:
    """The unit of an array of unyt's or of astropy's, or None."""
    return getattr(masses, "units", getattr(masses, "unit", None))


def _numbers(value: Any, masses: Any) -> np.ndarray:
    """Masses in any spelling, as numbers in the unit of other `masses`."""
    if hasattr(masses, "unit") and (_unit(value) is not None or array_of(value)):
        if not hasattr(value, "unit"):
            raise TypeError(f"The masses are astropy's, so give {value!r} in its units too.")
        return np.asarray(value.to_value(masses.unit), float)
    if spelt := array_of(value):
        value = unyt.unyt_array(*spelt, registry=masses.units.registry)
    return np.asarray(value.to(masses.units) if hasattr(value, "units") else value, float)


def _volume(volume: Any, masses: Any) -> Any:
    """A volume in any spelling, as a quantity of the same package as the `masses`."""
    spelt = array_of(volume) if hasattr(masses, "units") else None
    return (
        unyt.unyt_quantity(float(spelt[0]), spelt[1], registry=masses.units.registry)
        if spelt
        else volume
    )


def mass_function(masses: Any, bins: Any = 12, *, volume: Any = 1.0) -> dict[str, Any]:
    """Count halos per unit of ln M.

    Parameters
    ----------
    masses : unyt_array
    bins : int or array
        The number of logarithmic bins over the whole range, or their edges.
    volume : quantity, optional
        Divides the counts.

    Returns
    -------
    dict
        ``mass`` at the middle of each bin, ``count``, ``dn_dlnm`` and its Poisson ``error``.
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


def cumulative_mass_function(masses: Any, *, volume: Any = 1.0) -> dict[str, Any]:
    """Count the halos of at least each mass.

    Returns
    -------
    dict
        Each distinct ``mass``, rising, and the ``number`` that are as heavy, over `volume`.
    """
    distinct, count = np.unique(_positive(masses)[0], return_counts=True)
    return {
        "mass": distinct * _unit(masses),
        "number": np.cumsum(count[::-1])[::-1] / _volume(volume, masses),
    }


def fit_power_law(masses: Any, *, minimum: Any = None) -> tuple[float, float]:
    """The likeliest alpha in ``N(>M) ~ M^-alpha``, and its standard error.

    dN/dlnM has the same slope. Only masses from `minimum` up count; by default, all.
    """
    values, low = _positive(masses, 2, minimum)
    alpha = (len(values) - 1) / np.log(values / low).sum()
    return float(alpha), float(alpha / np.sqrt(len(values)))


@dataclass(frozen=True)
class SchechterFit:
    """``dn/dlnM = normalisation (M / mass)^-alpha exp(-M / mass)``. Call it with masses."""

    normalisation: Any
    alpha: float
    mass: Any
    alpha_error: float

    def __call__(self, masses: Any) -> Any:
        """The fitted dn/dlnM."""
        ratio = _numbers(masses, self.mass) / float(np.asarray(self.mass))
        return self.normalisation * ratio**-self.alpha * np.exp(-ratio)


def fit_schechter(masses: Any, *, minimum: Any = None, volume: Any = 1.0) -> SchechterFit:
    """Fit a Schechter function by maximum likelihood, without binning.

    Only masses from `minimum` up count; by default, all. Where the sample shows no cut-off, the
    fit's ``mass`` stops at 1000 times the heaviest.
    """
    values, low = _positive(masses, 5, minimum)
    top = values.max()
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
    point = np.array([1.0, 1.0])
    floor = 1e-3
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
