"""The frontends with little to correct, and the choice among all of them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..log import warn
from ..parameters import Parameters
from ..particles import Role
from .fields import ignores_velocity_unit
from .frontend import SKIP, Frontend
from .gadget import Gadget
from .swift import Swift
from .universe import Cosmology


class Tipsy(Frontend):
    """Tipsy files record neither a box nor a cosmology; a parameter file beside them may."""

    softening_fields = (("Epsilon", 1 / 1.4),)  # a spline that is Newtonian beyond 2 epsilon

    def _period(self) -> float:
        return self.ds.parameters.get("dPeriod", 1.0 if self.ds.cosmological_simulation else 0.0)

    def edges(self) -> tuple[np.ndarray, np.ndarray] | None:
        """None where yt fitted a box around the particles."""
        recorded = self._period() > 0 and self.ds.parameters.get("bPeriodic", True)
        return super().edges() if recorded or self.ds.bounding_box is not None else None

    def periodic(self) -> tuple[bool, ...]:
        """Only with a known period. A bounding box of that width does not turn this off."""
        edges = self.edges()
        whole = edges is not None and np.allclose(edges[1] - edges[0], self._period(), rtol=1e-6)
        return (
            bool(
                self.ds._force_periodicity or (whole and self.ds.parameters.get("bPeriodic", True))
            ),
        ) * 3

    def note_cosmic_volume(self) -> None:
        """Name Tipsy's own remedy."""
        warn(
            f"{self.ds} fills its box as a cosmological run does, but was loaded without a "
            "cosmology, so its units, period and velocities are probably wrong. Give yt.load the "
            "run's parameter_file, or cosmology_parameters=dict(omega_matter=..., "
            "omega_lambda=..., "
            'hubble_constant=...) and unit_base={"length": (box size, "Mpccm/h")}.'
        )

    def units(self, cosmology: Cosmology | None) -> tuple[float, float, float]:
        """As yt reads them, with a warning where it had to guess the box size."""
        ds = self.ds
        if (
            ds.cosmological_simulation
            and "dKpcUnit" not in ds.parameters
            and "length" not in ds._unit_base
        ):
            warn(
                f"{ds} records no box size, so yt assumes 1 Mpc and all masses and lengths scale "
                f'with that. Pass unit_base={{"length": (box size, "Mpccm/h")}} to yt.load.'
            )
        return super().units(cosmology)

    def roles(self, chunk: Any, name: str) -> np.ndarray | None:
        """A star with a negative formation time is a black hole."""
        if (name, "FormationTime") not in self.ds.derived_field_list:
            return None
        old = chunk[name, "FormationTime"].d < 0
        return (
            np.where(old, Role.BLACK_HOLE, Role.STAR) if self.ds.cosmological_simulation else None
        )


class Enzo(Frontend):
    """One type holds all particles, told apart by `particle_type`."""

    def roles(self, chunk: Any, name: str) -> np.ndarray | None:
        """1 and 4 are dark, 3 are tracers, 6 and 8 black holes, and the rest stars."""
        if (name, "particle_type") not in self.ds.derived_field_list:
            return None
        kind = chunk[name, "particle_type"].d
        tests = [np.isin(kind, (1, 4)), kind == 3, kind == 0, np.isin(kind, (6, 8))]
        return np.select(tests, [Role.DARK, SKIP, Role.GAS, Role.BLACK_HOLE], Role.STAR)


class Ramses(Frontend):
    """One type holds all particles, told apart by family, or in old outputs by birth time."""

    @property
    def omega_baryon(self) -> float:  # type: ignore[override]
        """As recorded."""
        return self.ds.parameters.get("omega_b", 0.0)

    def periodic(self) -> tuple[bool, ...]:
        """Not if the namelist sets boundaries, though yt always says so."""
        namelist = Path(self.ds.root_folder, "namelist.txt")
        text = namelist.read_text("latin-1") if namelist.exists() else ""
        return (not re.search(r"^[^!\n]*\bnboundary\s*=\s*[1-9]", text, re.I | re.M),) * 3

    def roles(self, chunk: Any, name: str) -> np.ndarray | None:
        """Families below 1 are tracers. Family 3 is a sink's cloud, whose mass the sink has."""
        known = self.ds.derived_field_list
        if (name, "particle_family") in known:
            family = chunk[name, "particle_family"].d
            return np.select(
                [family == 2, (family < 1) | (family == 3)], [Role.STAR, SKIP], Role.DARK
            )
        # Without a descriptor file, yt has no name for the birth time: it is the first extra field.
        for field in ("conformal_birth_time", "particle_birth_time", "particle_extra_field_1"):
            if (name, field) in self.ds.field_list and self.role(name) == Role.DARK:
                return np.where(chunk[name, field].d != 0, Role.STAR, Role.DARK)
        return None


class Stream(Frontend):
    """Arrays given to `yt.load_particles` and its kin."""

    def units(self, cosmology: Cosmology | None) -> tuple[float, float, float]:
        """As given, with a warning where none were, or where yt does not follow them."""
        ds, units = self.ds, super().units(cosmology)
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


_BY_CLASS_NAME = {
    "GadgetDataset": Gadget,
    "SwiftDataset": Swift,
    "TipsyDataset": Tipsy,
    "EnzoDataset": Enzo,
    "RAMSESDataset": Ramses,
    "StreamDataset": Stream,
}


def frontend_of(ds: Any, parameters: Parameters) -> Frontend:
    """The `Frontend` that knows this dataset's format."""
    known = (_BY_CLASS_NAME[c.__name__] for c in type(ds).__mro__ if c.__name__ in _BY_CLASS_NAME)
    return next(known, Frontend)(ds, parameters)
