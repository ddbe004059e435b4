"""GAMER."""

import numpy as np

from ...base.errors import either
from ...base.log import warn
from ...base.particles import Role
from ...base.universe import Cosmology
from ..reading.column_builder import SKIP
from ..reading.raw_particles import Rows
from .base import Frontend


class Gamer(Frontend):
    """A comoving run is in supercomoving units.

    Its lengths are comoving, and its velocities are a times the peculiar velocities. yt takes both
    as proper. Its pressure over density is then a^2 times the proper value, as the square of its
    code velocity is. So the thermal energy is right in code units.
    """

    sorting_fields = ("ParType", "ParCreTime")

    def units(self, cosmology: Cosmology | None) -> tuple[float, float, float]:
        """The code units in proper cgs, with the factors of a that yt leaves out."""
        length, mass, velocity = super().units(cosmology)
        if not self.ds.opt_unit and not self.ds.units_override:
            remedy = either("Give yt.load a units_override", "Pass --length-unit and its kin")
            warn(f"{self.ds} records no units, so yt takes them as cm, g and s. {remedy}.")
        a = cosmology.a if cosmology and self.comoving else 1.0
        return length * a, mass, velocity / a

    def heat(self, rows: Rows) -> np.ndarray | float | None:
        """The thermal energy per mass, in code units, which yt has right."""
        if "specific_thermal_energy" not in rows:
            return None
        return rows.get("specific_thermal_energy", "code_velocity**2")

    def roles(self, rows: Rows, field: str) -> np.ndarray | None:
        """Each particle's role. ParType 0 marks tracers, 3 stars, and any other dark matter.

        Older outputs have no ParType, and there a star has a positive creation time.
        """
        values = rows.get(field)
        if field == "ParType":
            return np.select([values == 0, values == 3], [SKIP, Role.STAR], Role.DARK)
        return np.where(values > 0, Role.STAR, Role.DARK)
