"""Arrays in memory."""

import re

import numpy as np

from ...base.errors import InputError
from ...base.log import warn
from ...base.universe import Cosmology
from ...yt_bridge.yt_fields import ignores_velocity_unit
from .base import Frontend


class Stream(Frontend):
    """Arrays given to `yt.load_particles` and its kin."""

    def units(self, cosmology: Cosmology | None) -> tuple[float, float, float]:
        """The code units in cgs. It warns if the user gave none, or if yt does not follow them."""
        ds = self.ds
        units = super().units(cosmology)
        length, _, velocity = units
        stated = {name: str(unit) for (_, name), unit in ds.stream_handler.field_units.items()}
        written = [*stated.values(), *map(str, ds.stream_handler.code_units)]
        if (
            cosmology
            and not ds.cosmological_simulation
            and any(re.search(r"\bh\b", u) for u in written)
        ):
            raise InputError(
                f"yt takes h = 1 in the units of {ds}. Divide the arrays by h, and leave it out "
                "of their units."
            )
        own = {
            name
            for name, unit in stated.items()
            if unit not in ("", "dimensionless") and "code" not in unit
        }
        if np.allclose(units, 1) and not own:
            warn(
                f"{ds} has no units, so yt takes them as cm, g and cm/s. Give it length_unit, "
                "mass_unit and velocity_unit: what is bound depends on them."
            )
        bare = ignores_velocity_unit(ds) and not any("velocity" in name for name in own)
        if bare and not np.isclose(length / velocity, float(ds.time_unit.to("s")), 1e-3, 0):
            warn(
                "yt reads these velocities as length_unit over time_unit. The finder takes them in "
                f'velocity_unit. For yt to agree, give time_unit=({length / velocity:.7g}, "s").'
            )
        return units
