"""GIZMO."""

from typing import Any

import numpy as np

from ..reading.files import slot_of
from ..reading.raw_particles import Rows
from .gadget import Gadget

_EXTENTS = "Fixed_ForceSoftening_Keplerian_Kernel_Extent"  # each slot's kernel radius


class Gizmo(Gadget):
    """Gadget's layout, with a header of its own. Softenings are recorded as kernel radii."""

    @staticmethod
    def wrote(header: dict[str, Any]) -> bool:
        """Whether a header is GIZMO's."""
        return "GIZMO_version" in header or _EXTENTS in header

    def recorded_unit(self, name: str) -> float:
        """The file's unit of "length", "mass" or "velocity" in cgs without a and h, or else 0.

        GIZMO records its units of length and mass divided by h, which is undone here.
        """
        h = self.number("HubbleParam", default=1.0) if self.comoving and name != "velocity" else 1
        return super().recorded_unit(name) or self.number(f"Unit{name.title()}_In_CGS") * h

    def type_softening(self, rows: Rows) -> np.ndarray | float:
        """A type's softening in code units, from the header or for gas its smoothing lengths.

        No flag records that the gas has adaptive softening. It is assumed where the gas's recorded
        softening is under half that of the dark matter and the stars, and so is only a floor.
        """
        extents = np.ravel(self.header.get(_EXTENTS, ()))
        slot = slot_of(rows.kind)
        if slot is None or slot >= len(extents):
            fixed = super().type_softening(rows)
            adaptive = True
        else:
            others = extents[1:5:3][extents[1:5:3] > 0]  # of dark matter and stars
            fixed = extents[slot] / 2.8
            adaptive = extents[0] < 0.5 * others.min(initial=np.inf)
        if slot != 0 or not adaptive:
            return fixed
        if field := rows.first(("SmoothingLength", "KernelMaxRadius", "smoothing_length")):
            return np.maximum(rows.get(field, "code_length") / 2.8, fixed)
        self.note(
            f"The gas of {self.ds} has adaptive softening, but no SmoothingLength to work it out "
            "from. It gets that of the dark matter, so its potential is less exact."
        )
        return 0.0
