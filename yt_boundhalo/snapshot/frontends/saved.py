"""What yt's `save_as_dataset` writes."""

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from ...base.particles import Role
from ...base.universe import Cosmology
from ..reading.column_builder import Part
from ..reading.files import slot_of
from ..reading.raw_particles import ChunkRows, Rows
from .base import Frontend
from .enzo import roles_by_type
from .ramses import roles_by_family
from .swift import ROLES_BY_SLOT


class Saved(Frontend):
    """A region that was saved from another dataset, with that dataset's types and units.

    For Gadget and its heirs, this class is mixed into the code's own frontend, which finds its
    header among the saved parameters.
    """

    can_correct = False  # its fields were converted with yt's units, right or wrong
    can_skip_map = False
    cell_kind = "grid"

    def find_files(self) -> None:
        """None: a saved dataset has a layout of its own, which only yt reads."""
        return None

    @property
    def is_cutout(self) -> bool:
        """True: a saved dataset may be any part of its parent."""
        return True

    def check_whole(self) -> None:
        """Check nothing: a saved dataset is one file."""

    def periodic(self) -> tuple[bool, ...]:
        """Whether each axis of the original dataset wrapped. Without a box, no axis does."""
        return tuple(map(bool, self.ds.periodicity)) if self.edges() else (False,) * 3

    def raw_types(self) -> list[str]:
        """The types on disk that have particles, except "grid", under which cells are saved."""
        return [name for name in super().raw_types() if name != "grid"]

    def has_cells(self) -> bool:
        """Whether cells were saved with their mass or density."""
        return not self.fields_of("grid").isdisjoint(("density", "cell_mass", "mass"))

    def cells(self, chunk: YTDataContainer) -> Part:
        """The gas cells, from the fields that were saved."""
        gas = ChunkRows(chunk, "grid", "grid")
        if field := gas.first(("cell_mass", "mass")):
            mass = gas.get(field, "code_mass")
        else:
            mass = (chunk["grid", "density"] * chunk["grid", "cell_volume"]).to_value("code_mass")
        vel = None
        if "velocity_x" in gas:
            vel = np.column_stack([gas.get(f"velocity_{x}", "code_velocity") for x in "xyz"])
        pos = np.column_stack([gas.get(x, "code_length") for x in "xyz"])
        side = gas.get("dx", "code_length")
        return {"pos": pos, "side": side, "mass": mass, "vel": vel, "heat": self.heat(gas)}


class SavedOther(Saved):
    """A saved dataset of a code that is not of Gadget's family.

    Its parameters tell the code: SWIFT has "policy", GAMER "Opt__BC_Flu", and Enzo "TopGridRank".
    Nyx is told by yt's absurd unit of velocity.
    """

    sorting_fields = ("particle_family", "particle_type")

    def _has(self, parameter: str) -> bool:
        return parameter in self.ds.parameters

    def units(self, cosmology: Cosmology | None) -> tuple[float, float, float]:
        """The code units in proper cgs, with the corrections for SWIFT, GAMER and Nyx."""
        length, mass, velocity = super().units(cosmology)
        a = cosmology.a if cosmology and self.comoving else 1.0
        if self._has("policy"):
            return length, mass, velocity / a
        if self._has("Opt__BC_Flu"):
            return length * a, mass, velocity / a
        return length, mass, 1e5 if velocity > 1e40 else velocity

    def role(self, name: str) -> Role | None:
        """A type's role: by its slot for SWIFT's types, and by its name for any other."""
        slot = slot_of(name)
        return super().role(name) if slot is None else ROLES_BY_SLOT.get(slot, Role.DARK)

    def roles(self, rows: Rows, field: str) -> np.ndarray | None:
        """The roles, as in RAMSES or Enzo, if their field was saved."""
        if field == "particle_family":
            return roles_by_family(rows.get(field))
        return roles_by_type(rows.get(field)) if self._has("TopGridRank") else None

    def heat(self, rows: Rows) -> np.ndarray | float | None:
        """The thermal energy per mass in code velocities squared, or None if unknown.

        The energies of SWIFT and GAMER were saved as yt misread them, which is undone here.
        """
        if self._has("policy") and (
            f := rows.first(("specific_thermal_energy", "InternalEnergies"))
        ):
            return rows.get(f, "code_specific_energy") * (1 + self.ds.current_redshift) ** 2
        if self._has("Opt__BC_Flu") and "specific_thermal_energy" in rows:
            return rows.get("specific_thermal_energy", "code_velocity**2")
        return super().heat(rows)
