"""Radial profiles of a halo's particles."""

import numbers
from typing import Any

import numpy as np

from ..errors import InputError
from ..snapshot.universe import KPC, MSUN
from .members import Cloud

UNITS = {
    "inner_radius": "kpc",
    "outer_radius": "kpc",
    "radius": "kpc",
    "density": "Msun/kpc**3",
    "enclosed_mass": "Msun",
    "circular_velocity": "km/s",
    "velocity_dispersion": "km/s",
}


def _edges(cat: Any, radius: np.ndarray, bins: Any) -> np.ndarray:
    if isinstance(bins, numbers.Integral) and int(bins) > 0:
        apart = np.sort(radius[radius > 0]) if radius.any() else np.ones(1)
        outer = apart[-1] * (1 + 1e-9)
        return np.geomspace(min(apart[min(9, len(apart) - 1)], outer / 2), outer, int(bins) + 1)
    if isinstance(bins, tuple) and isinstance(bins[-1], str):
        bins = cat.arr(*bins)
    if (
        not hasattr(bins, "units")
        or np.ndim(bins) != 1
        or len(bins) < 2
        or (np.diff(bins.d) <= 0).any()
    ):
        raise InputError(
            "bins must be a number of shells, or rising edges with a unit, as in ([1, 10, 100], "
            '"kpc").'
        )
    return bins.to_value("kpc")


def radial_profile(cat: Any, cloud: Cloud, bins: Any) -> dict[str, Any]:
    """See `Halo.profile`."""
    radius = np.linalg.norm(cloud.pos, axis=1)
    edges = _edges(cat, radius, bins)
    shell = np.searchsorted(edges, radius, "right")

    def total(weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(shell, weights, len(edges) + 1)[:-1]

    count, mass = total(None)[1:], total(cloud.mass)
    vel = cloud.vel - cloud.vel.mean(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = sum(
            total(cloud.mass * v * v) / mass - (total(cloud.mass * v) / mass) ** 2 for v in vel.T
        )[1:]
        dispersion = np.where(
            count > 1, np.sqrt(np.maximum(variance, 0) * count / (count - 1) / 3), np.nan
        )
    enclosed, gravity = (
        np.cumsum(mass)[1:],
        cat.parameters["gravitational_constant"] * MSUN / KPC / 1e10,
    )
    values = {
        "inner_radius": edges[:-1],
        "outer_radius": edges[1:],
        "radius": np.sqrt(edges[:-1] * edges[1:]),
        "density": mass[1:] / (4 / 3 * np.pi * np.diff(edges**3)),
        "enclosed_mass": enclosed,
        "circular_velocity": np.sqrt(gravity * enclosed / edges[1:]),
        "velocity_dispersion": dispersion,
    }
    return {name: cat.arr(values[name], unit) for name, unit in UNITS.items()} | {
        "particle_number": count
    }
