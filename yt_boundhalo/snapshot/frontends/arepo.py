"""Arepo."""

from typing import Any

import numpy as np

from ..reading.files import slot_of
from ..reading.raw_particles import Rows
from .gadget import Gadget


class Arepo(Gadget):
    """Gadget's layout, with gas softenings that may follow the size of each cell."""

    softening_fields = (("Softenings", 1 / 2.8),)  # a kernel's radius is 2.8 Plummer softenings

    @staticmethod
    def wrote(header: dict[str, Any]) -> bool:
        """Whether Arepo wrote a header. yt takes the files of its public release for Gadget's."""
        marks = {"VORONOI", "GasSoftFactor", "SofteningTypeOfPartType0"}
        is_gadget4 = "SofteningClassOfPartType0" in header  # which has a GasSoftFactor too
        return not is_gadget4 and not marks.isdisjoint({*header, *header["config"]})

    def open_axes(self) -> np.ndarray:
        """(3,) bool: whether each axis ends in reflecting walls, and so does not wrap."""
        return np.array([f"REFLECTIVE_{x}" in self.header["config"] for x in "XYZ"])

    def type_softening(self, rows: Rows) -> np.ndarray | float:
        """The softening of particles that have no field of it, as in Gadget except for gas.

        With ADAPTIVE_HYDRO_SOFTENING, a cell's kernel is GasSoftFactor times the cell's radius.
        """
        least = self.number("MinimumComovingHydroSoftening")
        if slot_of(rows.kind) != 0 or least == 0:
            return super().type_softening(rows)
        field = rows.first(("Density", "density"))
        if field is None:
            self.note(
                f"The gas of {self.ds} has adaptive softening, but no Density to work it out from. "
                "It gets that of the dark matter, so its potential is less exact."
            )
            return 0.0
        mass = np.asarray(self.mass(rows), float)
        radius = np.cbrt(mass / rows.get(field, "code_mass/code_length**3") / (4 / 3 * np.pi))
        return np.maximum(self.number("GasSoftFactor") * radius / 2.8, least)
