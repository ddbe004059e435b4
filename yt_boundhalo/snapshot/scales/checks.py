"""Refuse values and units that would give a wrong catalog."""

import functools

import numpy as np

from ...base.errors import InputError, setting
from ...base.log import warn_of_damage
from ...base.particles import Particles, is_constant
from ...kernels.team import Team
from ...parallel.world import World
from ..frontends.base import Frontend

# Positions are compared only at rows this far apart, which keeps the check cheap. A run of equal
# positions that is under twice this long may pass unseen.
STRIDE = 256
# The columns that must be finite, with their names in messages.
_FIELDS = {
    "pos": "particle_position",
    "vel": "particle_velocity",
    "mass": "particle_mass",
    "soft": "softening",
    "heat": "specific_thermal_energy",
}


def _is_sound(column: np.ndarray, first: int, stop: int) -> bool:
    """Whether some rows are finite, by one quick sum that any bad value spoils."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isfinite(column[first:stop].sum()))


def check_values(particles: Particles, names: list[str], world: World, team: Team) -> None:
    """Refuse any number that is not finite, and any mass that is not positive.

    Parameters
    ----------
    names
        The name of each value of `particles.type`, for the message.
    """
    bad = np.zeros((len(_FIELDS) + 1, len(names)), np.int64)
    for k, attribute in enumerate(_FIELDS):
        column = getattr(particles, attribute)
        probe = column[:1] if is_constant(column) else column
        if not all(team.spans(functools.partial(_is_sound, probe), len(probe), 1 << 18)):
            rows = ~np.isfinite(column.reshape(len(column), -1)).all(axis=1)
            bad[k] = np.bincount(particles.type[rows], minlength=len(names))
    if (particles.mass[:1] if is_constant(particles.mass) else particles.mass).min(initial=1) <= 0:
        bad[-1] = np.bincount(particles.type[particles.mass <= 0], minlength=len(names))
    bad = world.total(bad)
    for k, t in np.argwhere(bad):
        field, fault = (
            (list(_FIELDS.values())[k], "NaN or infinite")
            if k < len(_FIELDS)
            else ("particle_mass", "zero or negative")
        )
        raise InputError(
            f"({names[t]!r}, {field!r}) is {fault} for {bad[k, t]:,} "
            f"particle{'s' * int(bad[k, t] > 1)}. "
            f"Mend the snapshot, or leave their type out of {setting('particle_type')}."
        )


def check_positions(particles: Particles, name: str, world: World) -> None:
    """Warn of a run of particles at one place, as where part of a file was never written.

    Parameters
    ----------
    name
        The dataset's name, for the message.
    """
    some = particles.pos[::STRIDE]
    if repeats := world.total(int((some[1:] == some[:-1]).all(axis=1).sum())):
        warn_of_damage(
            f"About {(repeats + 1) * STRIDE:,} particles in a row of {name} share one position, "
            "and may make a false halo. Part of it was probably never written: restore it."
        )


def check_density(frontend: Frontend, ratio: float, complete: bool, periodic: bool) -> None:
    """Refuse, or warn of, a mean density that does not fit the cosmology.

    Too much mass in a periodic box is always wrong. An open box may be a cut-out, whose density can
    be far from the mean.

    Parameters
    ----------
    ratio
        The mean density in the box, over the cosmology's mean density of matter.
    complete
        Whether all types were read, and fill the whole box. Only then is too little mass a fault:
        it is normal for a zoom, a region or one species.
    periodic
        Whether any axis wraps.
    """
    finding = f"The mean density of {frontend.ds} is {ratio:.3g} times what its cosmology requires"
    remedy = frontend.unit_remedy(np.cbrt(ratio))
    if ratio > (1.5 if periodic else 1e4) or (complete and ratio < 1e-7):
        raise InputError(
            f"{finding}, so its units are wrong. {remedy} If it is a cut-out of a larger box, pass "
            f"{setting('periodic', False)}; if the density is meant, "
            f"{setting('check_units', False)}."
        )
    if (periodic and ratio > 1.1) or complete:
        warn_of_damage(
            f"{finding}. Unless it is a cut-out, or was thinned, check its units. {remedy}"
        )
