"""Tipsy: Gasoline, ChaNGa and PKDGRAV."""

import math

import numpy as np

from ...base.errors import InputError, either
from ...base.log import warn
from ...base.particles import Role
from ...base.universe import GRAVITY, HUBBLE_100, Cosmology, Universe
from ...yt_bridge.arguments import arguments_of
from ...yt_bridge.datasets import given_units, is_forced_periodic
from ..opening.origin import scalar
from ..reading.binary import tipsy_layout
from ..reading.files import SnapshotFiles
from ..reading.raw_particles import Rows
from .base import Edges, Frontend

# How to give the size of the box, in Python and on the command line.
_BOX_SIZE = 'unit_base={"length": (box size, "Mpccm/h")}', '--length-unit "BOX_SIZE Mpccm/h"'


class Tipsy(Frontend):
    """Tipsy files record neither a box nor a cosmology; a parameter file beside them may."""

    softening_fields = (("Epsilon", 1 / 1.4),)  # a spline that is Newtonian beyond 2 epsilon
    sorting_fields = ("FormationTime",)
    can_skip_map = True

    def _period(self) -> float:
        """The side of the periodic box in code units, or 0 if it is not known."""
        return self.ds.parameters.get("dPeriod", 1.0 if self.ds.cosmological_simulation else 0.0)

    def edges(self) -> Edges | None:
        """The box's corners, or None where yt fitted a box around the particles."""
        recorded = self._period() > 0 and self.ds.parameters.get("bPeriodic", True)
        return super().edges() if recorded or self.ds.bounding_box is not None else None

    def periodic(self) -> tuple[bool, ...]:
        """Whether each axis wraps: all do if the period is known, or if the user forces it.

        A user's bounding box makes the axes open, unless it is as wide as the period.
        """
        edges = self.edges()
        whole = edges is not None and np.allclose(edges[1] - edges[0], self._period(), rtol=1e-6)
        return (
            bool(
                is_forced_periodic(self.ds) or (whole and self.ds.parameters.get("bPeriodic", True))
            ),
        ) * 3

    def note_cosmic_volume(self) -> None:
        """Warn that a file without a cosmology fills its box, and give the remedy for Tipsy."""
        remedy = either(
            "Give yt.load the run's parameter_file, or cosmology_parameters=dict(omega_matter=..., "
            f"omega_lambda=..., hubble_constant=...) and {_BOX_SIZE[0]}.",
            "Put the run's .param file beside it, or pass --cosmology OMEGA_M OMEGA_LAMBDA H and "
            f"{_BOX_SIZE[1]}.",
        )
        warn(
            f"{self.ds} fills its box as a cosmological run does, but was loaded without a "
            f"cosmology, so its units, period and velocities are probably wrong. {remedy}"
        )

    def _knows(self, name: str) -> bool:
        """Whether the unit of length or of mass was recorded or given."""
        key = {"length": "dKpcUnit", "mass": "dMsolUnit"}[name]
        return key in self.ds.parameters or name in given_units(self.ds)

    def cosmology(self) -> Cosmology | None:
        """The parameter file's cosmology, or None if the run was not comoving.

        Any values that the user gave as `cosmology_parameters` take the place of the file's.
        """
        ds = self.ds
        if not ds.cosmological_simulation:
            return None
        given = arguments_of(ds)[1].get("cosmology_parameters") or {}
        has_h = "dHubble0" not in ds.parameters or {"dKpcUnit", "dMsolUnit"} <= set(ds.parameters)
        if not has_h and "hubble_constant" not in given:
            remedy = either(
                "Give yt.load cosmology_parameters=dict(hubble_constant=...)",
                "Pass --cosmology OMEGA_M OMEGA_LAMBDA H",
            )
            raise InputError(
                f"The parameter file of {ds} lacks dKpcUnit or dMsolUnit, so its dHubble0 does not "
                f"tell h. {remedy}, or add those two to the file."
            )
        names = ("omega_matter", "omega_lambda", "hubble_constant")
        matter, vacuum, h = (scalar(given.get(name, getattr(ds, name))) for name in names)
        return Cosmology(matter, vacuum, h, self.redshift(), **self.beyond_lcdm())

    def beyond_lcdm(self) -> dict[str, float]:
        """Any radiation that the parameter file sets, and for PKDGRAV any equation of state."""
        keys = {"omega_radiation": "dOmegaRad", "w_0": "w0", "w_a": "wa"}
        parameters = self.ds.parameters
        return {name: float(parameters[key]) for name, key in keys.items() if key in parameters}

    def units(self, cosmology: Cosmology | None) -> tuple[float, float, float]:
        """The code units in proper cgs.

        In a comoving run, mass and velocity follow from the code length, G = 1 and dHubble0.
        """
        if self.ds.cosmological_simulation and not self._knows("length"):
            warn(
                f"{self.ds} records no box size, so yt assumes 1 Mpc and all masses and lengths "
                f"scale with that. Pass {either(f'{_BOX_SIZE[0]} to yt.load', _BOX_SIZE[1])}."
            )
        as_read = super().units(cosmology)
        if cosmology is None or not self.comoving:
            return as_read
        length = as_read[0]
        if isinstance(given := given_units(self.ds).get("length"), tuple):  # yt may have another h
            length = Universe(1.0, 1.0, 1.0, 0.0, cosmology).code_length(given)
        in_code = self.ds.parameters.get("dHubble0", math.sqrt(8 * math.pi / 3))
        time = in_code / (HUBBLE_100 * cosmology.hubble_constant)
        units = length, (length / cosmology.a) ** 3 / (GRAVITY * time**2), length / time
        return as_read if np.allclose(units, as_read, 1e-3, 0) else units

    def softening(self, rows: Rows) -> np.ndarray | float:
        """The Plummer-equivalent softening in code units, from the field Epsilon.

        With bPhysicalSoft, Epsilon is a proper length, and dSoftMax limits the comoving length.
        """
        recorded = super().softening(rows)
        parameters = self.ds.parameters
        if not (self.comoving and parameters.get("bPhysicalSoft")):
            return recorded
        most = parameters.get("dSoftMax") or np.inf
        most = most * recorded if parameters.get("bSoftMaxMul", True) else most / 1.4
        return np.minimum(recorded * (1 + self.redshift()), most)

    def paths(self) -> list[str]:
        """The file, and the side file of its IDs."""
        return [self.ds.parameter_filename, f"{self.ds.parameter_filename}.iord"]

    def find_files(self) -> SnapshotFiles | None:
        """Read the file's layout, or return None if it is laid out in an unusual way."""
        ds = self.ds
        layout = tipsy_layout(ds.parameter_filename, ds.parameters, ds.endian)
        return SnapshotFiles([layout], np.empty(0)) if layout and layout.segments else None

    def ordered_counts(self) -> dict[str, int] | None:
        """The header's counts of particles. These codes sort particles by ID before they write."""
        return {name: int(self.ds.parameters[name]) for name in ("nsph", "ndark", "nstar")}

    def roles(self, rows: Rows, field: str) -> np.ndarray | None:
        """Tell black holes from stars: in a comoving run, they have negative formation times.

        In an isolated galaxy such a particle is just an old star, and the result is None.
        """
        return np.where(rows.get(field) < 0, Role.BLACK_HOLE, Role.STAR) if self.comoving else None

    def heat(self, rows: Rows) -> np.ndarray | float | None:
        """The thermal energy per mass in code velocities squared, from the temperatures.

        Kelvins cannot be compared with speeds unless the file's units are known. Without them the
        gas is taken as cold.
        """
        if self._knows("length") and (self.comoving or self._knows("mass")):
            return super().heat(rows)
        remedy = either(
            "Give yt.load the run's parameter_file, or a unit_base with its length and mass",
            "Put the run's .param file beside it, or pass --length-unit and --mass-unit",
        )
        self.note(
            f"{self.ds} records no units, so its temperatures cannot be compared with its speeds. "
            f"The gas is taken as cold, and hot gas may count as bound. {remedy}."
        )
        return 0.0
