"""What a header in Gadget's layout says of the universe: cosmology, units and box."""

import math
import re
import weakref
from functools import cached_property
from typing import Any

import h5py
import numpy as np
from yt.data_objects.static_output import Dataset

from ...base.errors import either
from ...base.log import tell, warn
from ...base.spellings import COMOVING
from ...base.universe import BEYOND_LCDM, GRAVITY, HUBBLE_100, KPC, MSUN, Cosmology
from ...yt_bridge.datasets import given_units, has_given_box, is_forced_periodic
from .base import KNOWN_ISOLATED, Edges, Frontend

UNIT_KEYS = {
    "length": "UnitLength_in_cm",
    "mass": "UnitMass_in_g",
    "velocity": "UnitVelocity_in_cm_per_s",
}
_POWERS = {"length": (1, -1), "mass": (0, -1), "velocity": (0.5, 0)}  # of a and h in each unit
_YT_DEFAULTS = ((1.0, "kpccm/h"), (1.0, "kpc"))  # yt's length unit if the user gives none
# The attributes of the HDF5 groups that `read_header` has read, by dataset and then by group.
_GROUPS_READ: weakref.WeakKeyDictionary[Dataset, dict[str, dict[str, Any]]] = (
    weakref.WeakKeyDictionary()
)


def read_header(ds: Dataset) -> dict[str, Any]:
    """A file's header, units and parameters, together. Compile-time options are under "config"."""
    if ds not in _GROUPS_READ:
        groups: dict[str, dict[str, Any]] = {"RuntimePars": {}, "Units": {}, "Config": {}}
        if h5py.is_hdf5(ds.parameter_filename):
            with h5py.File(ds.parameter_filename, "r") as file:
                groups |= {name: dict(file[name].attrs) for name in groups if name in file}
        _GROUPS_READ[ds] = groups
    groups = _GROUPS_READ[ds]
    return groups["RuntimePars"] | groups["Units"] | ds.parameters | {"config": groups["Config"]}


class GadgetHeader(Frontend):
    """The cosmology, units and box of a snapshot in Gadget's layout.

    In a comoving run, lengths and masses carry 1/h, and velocities on disk are the peculiar
    velocities over sqrt(a).
    """

    @cached_property
    def header(self) -> dict[str, Any]:
        """The file's header, units and parameters. See `read_header`."""
        return read_header(self.ds)

    def number(self, *keys: str, default: float = 0.0) -> float:
        """One number from the header or from the compile-time options.

        Parameters
        ----------
        keys
            The names that it may have. The first that the file records as one number is used.
        default
            The result if the file records none of them.
        """
        for key in keys:
            value = np.ravel(self.header.get(key, self.header["config"].get(key, ())))
            if value.size == 1 and value.dtype.kind in "iufb":
                return float(value[0])
        return default

    @property
    def omega_baryon(self) -> float:
        """The Omega of baryons that the header records, or 0."""
        return self.number("OmegaBaryon", "Omega_Baryon")

    def _expands(self, matter: float) -> bool:
        """Whether the run was comoving. `matter` is the header's Omega of matter.

        yt goes by Omega_Lambda, but an isolated run may keep that in its header.
        """
        if (flag := self.number("ComovingIntegrationOn", default=-1)) >= 0:
            return bool(flag)
        if self.ds in KNOWN_ISOLATED:
            return False
        redshift = self.number("Redshift")
        boxed = self.number("BoxSize") > 0
        time_is_a = abs(self.number("Time", default=1.0) * (1 + redshift) - 1) < 1e-4
        if not self.ds.cosmological_simulation:
            return (matter > 0 or self.parameters.cosmology is not None) and boxed and time_is_a
        if redshift == 0 and time_is_a and not boxed:
            warn(
                f"{self.ds} has Omegas, no box and Time = 1, and is taken as cosmological at "
                "z = 0. If it is an isolated run, set OmegaLambda and Omega0 to 0 in its header."
            )
        return redshift != 0 or time_is_a or (boxed and self._has_cosmic_density(matter))

    def redshift(self) -> float:
        """The header's redshift. yt's own is 0 for a file that yt takes for isolated."""
        return self.number("Redshift")

    @property
    def may_be_isolated(self) -> bool:
        """Whether a file that is read as cosmological at z = 0 may be an isolated run at Time = 1.

        Gadget-2 writes no flag to tell them apart, and an isolated run's header may keep its
        Omegas.
        """
        has_flag = self.number("ComovingIntegrationOn", default=-1) >= 0
        if has_flag or not self.comoving or self.number("Redshift") != 0:
            return False
        matter = self.number("Omega0", "Omega_Matter")
        return not (self.number("BoxSize") > 0 and self._has_cosmic_density(matter))

    def _has_cosmic_density(self, matter: float) -> bool:
        """Whether the box's density fits the Omega `matter`, in 1e10 Msun/h and kpc/h or Mpc/h."""
        mass = sum((self.count(name) or 0) * self.typical_mass(name) for name in self.raw_types())
        critical = 3 * HUBBLE_100**2 / (8 * math.pi * GRAVITY) * KPC**3 / (1e10 * MSUN)
        density = mass / self.number("BoxSize") ** 3
        return any(abs(density - matter * critical * s) < 0.2 * density for s in (1, 1e9))

    def _hubble_in_units(self) -> float:
        """The part of h that is built into the file's units, which is usually 1.

        Gadget-4 can do without factors of 1/h. HubbleParam is then 1, and Hubble states H0.
        """
        if self.number("Hubble") <= 0 or self.number(UNIT_KEYS["length"]) <= 0:
            return 1.0
        rate = self.number(UNIT_KEYS["velocity"]) / self.number(UNIT_KEYS["length"])
        ratio = self.number("Hubble") * rate / HUBBLE_100
        return ratio if abs(ratio - 1) > 1e-3 else 1.0

    def cosmology(self) -> Cosmology | None:
        """The cosmology that the file records, or None if the run was not comoving."""
        matter = self.number("Omega0", "Omega_Matter")
        if not self._expands(matter):
            return None
        h = self.number("HubbleParam", default=1.0) * self._hubble_in_units()
        vacuum = self.number("OmegaLambda", "Omega_Lambda")
        return Cosmology(matter, vacuum, h, self.number("Redshift"), **self.beyond_lcdm())

    def beyond_lcdm(self) -> dict[str, float]:
        """The values that the header records for any of the parameters in `BEYOND_LCDM`.

        GIZMO's header may record radiation and a constant w. Our cut-outs record them all.
        """
        names = {"Omega_Radiation": "omega_radiation", "DarkEnergyConstantW": "w_0"}
        names |= {name: name for name in BEYOND_LCDM}
        recorded = {name: self.number(key) for key, name in names.items() if key in self.header}
        return super().beyond_lcdm() | recorded

    def _given(self, name: str) -> bool:
        """Whether the user gave `yt.load` the unit of "length", "mass" or "velocity"."""
        base = given_units(self.ds)
        if name == "length" and len(base) == 1 and tuple(base.get(name, ())) in _YT_DEFAULTS:
            return False  # yt fills this in when the user gives nothing
        return name in base or UNIT_KEYS[name] in base

    def recorded_unit(self, name: str) -> float:
        """The file's unit of "length", "mass" or "velocity" in cgs without a and h, or else 0."""
        return self.number(UNIT_KEYS[name])

    def _rescaling(self, name: str, a: float, h: float) -> float:
        """The factor from yt's value of a code unit to its value at the true `a` and `h`."""
        ds = self.ds
        powers = _POWERS[name]
        if ds.cosmological_simulation:
            a = a * (1 + ds.current_redshift)
            h = h / ds.hubble_constant
            if name in given_units(self.ds):  # it has only the factors that the user wrote
                written = str(given_units(self.ds)[name])
                has_a = re.search(rf"{COMOVING}|\ba\b", written)
                has_h = re.search(r"\bh\b", written)
                powers = (powers[0] * bool(has_a), powers[1] * bool(has_h))
        return a ** powers[0] * h ** powers[1]

    def units(self, cosmology: Cosmology | None) -> tuple[float, float, float]:
        """The code units in proper cgs: the user's if given, else the file's, else yt's."""
        ds = self.ds
        a = 1.0
        h = 1.0
        if cosmology and self.comoving:
            a = cosmology.a
            h = cosmology.hubble_constant / self._hubble_in_units()
        if self.comoving and not ds.cosmological_simulation:
            warn(
                f"yt reads {ds} as not cosmological, but its header says that it is. Taking its "
                "lengths as comoving, and its units as those of 1/h."
            )
        elif ds.cosmological_simulation and not self.comoving:
            warn(
                f"yt reads {ds} as cosmological because its header has Omegas, but the rest of it "
                "says that the run was not comoving. Taking it as isolated, with h = 1."
            )
        units = dict(zip(UNIT_KEYS, super().units(cosmology)))
        misread = []
        for name, (of_a, of_h) in _POWERS.items():
            if abs((factor := self._rescaling(name, a, h)) - 1) > 1e-9:
                units[name] *= factor
            recorded = self.recorded_unit(name) * (a**of_a / h**-of_h)
            if recorded > 0 and abs(units[name] / recorded - 1) > 1e-3:
                if self._given(name):
                    warn(
                        f"The {name} unit that you gave is {units[name] / recorded:.4g} times the "
                        f"one that {ds} records. Using yours."
                    )
                else:
                    units[name] = recorded
                    misread.append(name)
        self._warn_of_units(misread, a)
        return units["length"], units["mass"], units["velocity"]

    def _warn_of_units(self, misread: list[str], a: float) -> None:
        ds = self.ds
        if misread:
            base = {UNIT_KEYS[n]: unit for n in UNIT_KEYS if (unit := self.recorded_unit(n)) > 0}
            advice = (
                f" For yt's own fields and plots to be right too, pass unit_base={base} to yt.load."
            )
            warn(
                f"yt misreads the {' and '.join(misread)} unit of {ds}. The catalog uses the units "
                f"that the file records.{either(advice, '') if self.can_correct else ''}"
            )
        if (
            "velocity" in given_units(self.ds)
            and abs(a - 1) > 1e-3
            and ds.cosmological_simulation
            and "sqrt(a)" not in str(ds.velocity_unit.units)
        ):
            warn(
                "The velocity unit given to yt.load lacks Gadget's factor of sqrt(a). Unless the "
                "file holds peculiar velocities, give UnitVelocity_in_cm_per_s instead."
            )

    def time(self, code_time: float, cosmology: Cosmology | None) -> float:
        """The snapshot's time in seconds. An isolated run's is the header's Time, in code units."""
        return super().time(code_time, cosmology) if cosmology else self.number("Time") * code_time

    def gravity(
        self, length: float, mass: float, velocity: float, cosmology: Cosmology | None
    ) -> float:
        """The simulation's G in cgs. A run may have its own G, such as 1 in code units."""
        internal = self.number("GravityConstantInternal", "Gravitational_Constant_In_Code_Inits")
        # The factors of a in the length and the velocity do not cancel: together they are a^2.
        a = cosmology.a if cosmology and self.comoving else 1.0
        own = internal * length * velocity**2 / mass / a**2
        return own if own > 0 and abs(own / GRAVITY - 1) > 0.01 else GRAVITY

    def _sides(self) -> np.ndarray:
        """The box's three sides. LONG_X stretches a side, and each of LONG_X_BITS halves it."""
        factors = [
            self.number(f"LONG_{x}", f"BOX_LONG_{x}", default=1)
            / 2 ** self.number(f"LONG_{x}_BITS")
            for x in "XYZ"
        ]
        return self.number("BoxSize") * np.array(factors)

    def edges(self) -> Edges | None:
        """The box's corners, or None where the header has no box and the user gave none."""
        if has_given_box(self.ds):
            return super().edges()
        return (np.zeros(3), self._sides()) if self.number("BoxSize") > 0 else None

    def open_axes(self) -> np.ndarray:
        """(3,) bool: whether the run's compile-time options keep each axis from wrapping."""
        config = self.header["config"]
        if "NTYPES" in config and "PERIODIC" not in config:  # Gadget-4
            return np.ones(3, bool)
        return np.arange(3) == self.number("GRAVITY_TALLBOX", default=-1)

    def periodic(self) -> tuple[bool, ...]:
        """Whether each axis wraps, by the file's header and options.

        A user's bounding box makes the axes open, unless it is the size of the whole box.
        """
        edges = self.edges()
        if edges is None or not np.allclose(edges[1] - edges[0], self._sides(), 1e-6, 0):
            return super().periodic() if is_forced_periodic(self.ds) else (False,) * 3
        switched_off = self.number("PeriodicBoundariesOn", default=1) == 0
        if switched_off or "GRAVITY_NOT_PERIODIC" in self.header["config"]:
            return (False,) * 3
        wraps = ~self.open_axes()
        if wraps.any() and not any(self.ds.periodicity):
            tell("The bounding box is the simulation's whole box, so it is taken as periodic.")
        return tuple(wraps.tolist())

    def unit_remedy(self, length_factor: float) -> str:
        """Advice, for a message, that names the length unit which is longer by this factor."""
        cosmology = self.universe.cosmology
        assert cosmology is not None
        h, a = (cosmology.hubble_constant, cosmology.a) if self.comoving else (1.0, 1.0)
        kpc = self.universe.length * length_factor * h / a / KPC
        value, unit = (kpc / 1e3, "Mpc") if kpc > 30 else (kpc, "kpc")
        rounded = 10.0 ** round(math.log10(value))
        value = rounded if abs(value / rounded - 1) < 0.1 else float(f"{value:.3g}")
        unit += "cm/h" if self.ds.cosmological_simulation else ""
        return f"If its mass unit is {self.universe.mass * h / MSUN:.3g} Msun/h, pass " + either(
            f'unit_base={{"length": ({value}, "{unit}")}} to yt.load.',
            f'--length-unit "{value:g} {unit}".',
        )
