"""SWIFT."""

import glob
import re
from fractions import Fraction
from functools import cached_property

import h5py
import numpy as np

from ...base.errors import InputError
from ...base.log import warn_of_damage
from ...base.particles import Role
from ...base.universe import GRAVITY, MSUN, YEAR, Cosmology
from ..opening.origin import scalar
from ..reading import file_checks
from ..reading.files import MASSES, VELOCITIES, FileLayout, SnapshotFiles, layouts_of, slot_of
from ..reading.raw_particles import Rows
from .base import Frontend

# Any slot that is not listed is dark: 2 is the coarse dark matter of a zoom. Slot 3 holds sinks,
# and slot 6 neutrinos.
ROLES_BY_SLOT = {0: Role.GAS, 3: Role.GAS, 4: Role.STAR, 5: Role.BLACK_HOLE, 6: None}
_MASSES = (*MASSES, "DynamicalMasses", "SubgridMasses")
_ENERGIES = ("InternalEnergies", "InternalEnergy")
_DENSITIES = ("Densities", "Density")
_PRESSURES = ("Pressures", "Pressure")
_ENTROPIES = ("Entropies", "Entropy")
# The datasets whose units are left to yt.
_KNOWN_TO_YT = (
    "Coordinates",
    "SmoothingLengths",
    "SmoothingLength",
    *VELOCITIES,
    *MASSES,
)
# The attributes of a dataset that give its unit. Some are spelt in two ways, by SWIFT's version.
_IS_PROPER = "Value stored as physical"
_COMOVING_CGS = ("Conversion factor to CGS (not including cosmological corrections)",)
_PROPER_CGS = (
    "Conversion factor to physical CGS (including cosmological corrections)",
    "Conversion factor to phyical CGS (including cosmological corrections)",
)
_CGS = {"M": "g", "L": "cm", "t": "s", "T": "K", "I": "A"}  # by SWIFT's letters for dimensions
# The datasets that the finder may read, and that must therefore be whole.
_USED = (
    *("Coordinates", "ParticleIDs", "Softenings", "Temperatures", "StarFormationRates"),
    *(*VELOCITIES, *_MASSES, *_ENERGIES, *_DENSITIES, *_PRESSURES, *_ENTROPIES),
)


class Swift(Frontend):
    """SWIFT's units have no h. Velocities are peculiar, and each dataset records its power of a."""

    softening_fields = (("Softenings", 1.0),)
    can_skip_map = True
    more_particle_fields = (("MetalMassFractions", ("", ["metallicity"], None)),)

    def number(self, *keys: str, default: float = 0.0) -> float:
        """One number from the run's parameter file, as the snapshot repeats it.

        Parameters
        ----------
        keys
            The names that it may have, such as "Cosmology:Omega_b". The first that is set is used.
        default
            The result if none of them is set.
        """
        recorded = self.ds.parameters["parameters"]
        return next((float(recorded[key]) for key in keys if key in recorded), default)

    def _attribute(self, group: str, name: str, default: float) -> float:
        with h5py.File(self.ds.parameter_filename, "r") as file:
            return scalar(file[group].attrs.get(name, default)) if group in file else default

    @property
    def omega_baryon(self) -> float:
        """The Omega of baryons that the run's parameters record, or 0."""
        return self.number("Cosmology:Omega_b")

    def beyond_lcdm(self) -> dict[str, float]:
        """The equation of state, the neutrinos and the radiation, which yt leaves out."""
        return {
            "w_0": self.number("Cosmology:w_0", default=-1.0),
            "w_a": self.number("Cosmology:w_a"),
            "omega_neutrino": self._attribute("Cosmology", "Omega_nu_0", 0.0),
            "omega_radiation": self._attribute("Cosmology", "Omega_r", 0.0),
        }

    def units(self, cosmology: Cosmology | None) -> tuple[float, float, float]:
        """The code units in proper cgs.

        yt divides a comoving length by a time, so its unit of velocity has a factor of a too many.
        """
        length, mass, velocity = super().units(cosmology)
        return length, mass, velocity * (1 + self.ds.current_redshift)

    def gravity(
        self, length: float, mass: float, velocity: float, cosmology: Cosmology | None
    ) -> float:
        """The simulation's G in cgs. A run may have its own G, such as 1 in code units."""
        own = self._attribute("PhysicalConstants/CGS", "newton_G", GRAVITY)
        return own if abs(own / GRAVITY - 1) > 0.01 else GRAVITY

    def paths(self) -> list[str]:
        """The paths of the file and, if it is virtual, of the files that it joins."""
        path = self.ds.parameter_filename
        return [path, *sorted(glob.glob(glob.escape(path.removesuffix(".hdf5")) + ".[0-9]*.hdf5"))]

    def find_files(self) -> SnapshotFiles:
        """Read the layout of the one file that was loaded, which may be virtual and join many."""
        return SnapshotFiles(
            layouts_of([self.ds.parameter_filename], FileLayout.of, self.world), np.empty(0)
        )

    @property
    def _lacking(self) -> dict[str, int]:
        """How many particles of each type the run has and the snapshot leaves out."""
        header = self.files.pieces[0].header
        totals = header.get("TotalNumberOfParticles", file_checks.promised(header))
        lacking = file_checks.shortfall(self.files, totals)
        return {name: count for name, count in lacking.items() if self.species(name) is not None}

    def check_whole(self) -> None:
        """Check the pieces behind a virtual file, and what an output selection left out."""
        ((path, header, *_),) = self.files.pieces
        count = int(scalar(header.get("NumFilesPerSnapshot", 1)))
        if count > 1 and file_checks.shortfall(self.files, file_checks.promised(header)):
            joined = re.sub(r"\.\d+(\.hdf5)$", r"\1", path)
            raise InputError(
                f"{path} is one of {count} files, and yt loads it alone. Load the virtual file "
                f"that joins them, {joined}, which SWIFT's create_virtual_snapshot.py can make."
            )
        file_checks.check_sources(self.files, _USED, self.world)
        file_checks.check_datasets(self.files, _USED)
        if self._lacking:
            listed = ", ".join(f"{count:,} of {name}" for name, count in self._lacking.items())
            warn_of_damage(
                f"{self.ds} leaves out particles that the run has: {listed}. Its halos lack their "
                "mass and their gravity. Use a full snapshot if you have one."
            )

    def has_baryons(self) -> bool:
        """Whether the run has gas or stars, even if its output selection left the gas out."""
        return "PartType0" in self._lacking or super().has_baryons()

    def role(self, name: str) -> Role | None:
        """The role, by the type's number, which SWIFT fixes."""
        slot = slot_of(name)
        return super().role(name) if slot is None else ROLES_BY_SLOT.get(slot, Role.DARK)

    def may_be_tracers(self, name: str) -> bool:
        """False: SWIFT writes no tracer particles."""
        return False

    def _initial_mass(self, name: str) -> float:
        """A type's mean particle mass at the start of the run, from the header, or else 0.

        It is 0 for a zoom's coarse types and for black holes, whose masses the mean does not tell.
        """
        table = np.ravel(self.files.pieces[0].header.get("InitialMassTable", ()))
        slot = slot_of(name)
        return float(table[slot]) if slot in (0, 1, 4) and len(table) > 4 else 0.0

    def has_mass(self, name: str) -> bool:
        """Whether a type has masses, in a dataset or in the header's table of initial masses."""
        return not self.fields_of(name).isdisjoint(_MASSES) or self._initial_mass(name) > 0

    def mass(self, rows: Rows) -> np.ndarray | float | None:
        """Each particle's mass in code units, or one mass for all, or None if there is none.

        Black holes have DynamicalMasses. A snipshot, which is a reduced output, may have no masses.
        Then SubgridMasses or the type's initial mean mass stands in.
        """
        if (mass := rows.mass()) is not None:
            return mass
        if "DynamicalMasses" in rows:
            return rows.get("DynamicalMasses")
        if self.species(rows.kind) != Role.DARK:
            self.note(
                f"{rows.kind} of {self.ds} has no masses, so its "
                f"{'SubgridMasses' if 'SubgridMasses' in rows else 'initial mean mass'} will "
                "serve. What it has gained or lost since is not counted."
            )
        if "SubgridMasses" in rows:
            return rows.get("SubgridMasses")
        return self._initial_mass(rows.kind) or None

    def type_softening(self, rows: Rows) -> float:
        """A type's softening in code units, from the run's parameters, or 0 if they lack it.

        The parameters are in the run's internal unit of length, which may not be the snapshot's.
        """
        if slot_of(rows.kind) == 2:
            return 0.0  # SWIFT scales it as the cube root of the mass, as `fill_softening` does
        kind = "DM" if self.role(rows.kind) == Role.DARK else "baryon"
        comoving, proper = (
            self.number(f"Gravity:{x}_{kind}_softening", f"Gravity:{x}_softening", default=np.inf)
            for x in ("comoving", "max_physical")
        )
        a = 1 / (1 + self.ds.current_redshift)
        unit = self.number("InternalUnitSystem:UnitLength_in_cgs") * a / self.universe.length or 1.0
        softening = min(comoving, proper / a) * unit
        return softening if np.isfinite(softening) else 0.0

    @cached_property
    def _gamma(self) -> float:
        return self._attribute("HydroScheme", "Adiabatic index", 5 / 3)

    @property
    def heat_unit(self) -> float:
        """The file's unit of thermal energy per mass in code units: a^(-3 (gamma - 1))."""
        return (1 + self.ds.current_redshift) ** round(3 * (self._gamma - 1), 5)

    def _proper(self, rows: Rows, field: str, comoving_factor: float) -> np.ndarray:
        """A field's proper values: those on disk times `comoving_factor`, unless proper already.

        The power of a in the file is not used, since some hydro schemes have recorded it wrongly.
        """
        stored = self.files.attributes(rows.kind, field).get(_IS_PROPER, 0)
        return rows.get(field).astype(float) * (1.0 if scalar(stored) else comoving_factor)

    def heat(self, rows: Rows) -> np.ndarray | float | None:
        """The thermal energy per mass, from the energies or whatever else the output kept."""
        if slot_of(rows.kind) == 3:
            return 0.0  # sinks
        if field := rows.first(_ENERGIES):
            return self._proper(rows, field, self.heat_unit)
        if dense := rows.first(_DENSITIES):
            squeeze = (1 + self.ds.current_redshift) ** 3
            gamma = self._gamma
            density = self._proper(rows, dense, squeeze)
            if field := rows.first(_PRESSURES):
                return self._proper(rows, field, squeeze**gamma) / density / (gamma - 1)
            if field := rows.first(_ENTROPIES):
                return rows.get(field) * density ** (gamma - 1) / (gamma - 1)
        return self.heat_of_temperature(rows)

    def star_formation(self, rows: Rows) -> np.ndarray | float:
        """Each gas particle's star formation rate in Msun/yr, or -1 if it is not recorded.

        On disk the rate is in code units. A negative value there tells when the particle last
        formed stars, and counts as 0.
        """
        if slot_of(rows.kind) == 3:
            return 0.0  # sinks
        if "StarFormationRates" not in rows:
            return -1.0
        universe = self.universe
        second = (
            universe.length
            / (universe.cosmology.a if universe.cosmology else 1)
            / universe.velocity
        )
        return np.maximum(rows.get("StarFormationRates"), 0) * (
            universe.mass / MSUN * YEAR / second
        )

    def _unit_of(self, name: str, attributes: h5py.AttributeManager) -> tuple[float, str] | None:
        """The size and name of a dataset's unit in proper cgs, from its HDF5 `attributes`.

        It is None if they do not tell, if the dataset has no dimensions, or if yt knows the unit.
        """
        comoving, proper = (
            next((scalar(attributes[key]) for key in keys if key in attributes), None)
            for keys in (_COMOVING_CGS, _PROPER_CGS)
        )
        is_proper = bool(scalar(attributes.get(_IS_PROPER, 0)))
        is_known = name in _KNOWN_TO_YT or (name in (*_ENERGIES, *_DENSITIES) and not is_proper)
        if comoving is None or proper is None or is_known:
            return None
        if name in _PRESSURES and not is_proper:  # as in `_proper`
            proper = comoving * (1 + self.ds.current_redshift) ** (3 * self._gamma)
        powers = {unit: scalar(attributes.get(f"U_{x} exponent", 0)) for x, unit in _CGS.items()}
        parts = [f"{u}**({Fraction(p).limit_denominator(100)})" for u, p in powers.items() if p]
        return (proper, "*".join(parts)) if parts else None

    def recorded_units(self) -> dict[tuple[str, str], tuple[float, str]]:
        """The size and name of each unit that yt does not know, from its dataset's attributes."""
        with h5py.File(self.ds.parameter_filename, "r") as file:
            units = {
                (kind, name): self._unit_of(name, file[kind][name].attrs)
                for kind, names in self.files.datasets.items()
                for name in names
            }
        return {field: unit for field, unit in units.items() if unit}

    def lacks_fields(self) -> bool:
        """Whether some type lacks Masses, or the gas lacks energies. yt knows no stand-ins."""
        datasets = self.files.datasets
        unheated = "PartType0" in datasets and datasets["PartType0"].isdisjoint(_ENERGIES)
        return unheated or any("Masses" not in names for names in datasets.values())
