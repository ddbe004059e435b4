"""Gadget-2 to 4, and what Arepo, GIZMO, OWLS and EAGLE inherit from it.

A *slot* is the number of a particle type: 0 is gas, 1 is dark matter, and the others vary. Gadget's
softening kernel has a radius of 2.8 Plummer softenings.
"""

import math
import os
import re
from functools import cached_property

import h5py
import numpy as np

from ...base.errors import InputError
from ...base.log import warn, warn_of_damage
from ...base.particles import Role
from ...yt_bridge.datasets import has_own_layout
from ...yt_bridge.yt_fields import require_index
from ..reading import file_checks
from ..reading.binary import gadget_layout, misread_block
from ..reading.files import (
    MASSES,
    SLOTS,
    VELOCITIES,
    FileLayout,
    SnapshotFiles,
    layouts_of,
    slot_of,
)
from ..reading.raw_particles import Rows
from .gadget_header import GadgetHeader

# Fields that only one species has, the most trusted first. None stands for tracers.
_EVIDENCE = (
    (r"TracerID|ParentID|FluidQuantities", None),
    (r"BH_?(?!Dist)[A-Z].*|Sink_?Mass", Role.BLACK_HOLE),  # GIZMO gives every type a BH_Dist
    (r"(GFM_)?StellarFormationTime|(GFM_)?InitialMass|StellarAge", Role.STAR),
)
# In a run without gas, type 4 is dark if its particles are over this many times as heavy as type
# 1's. The next level of a zoom is 8 times heavier, and stars are hardly heavier than dark matter.
COARSER = 4
# Type 5 is black holes if it has less than this share of type 1's total mass. That is 20 times what
# black holes reach, and far below the mass of a zoom's coarse boundary.
BLACK_HOLE_SHARE = 0.02
# The datasets that the finder may read, and that must therefore be whole.
_USED = (
    *("Coordinates", "IntCoordinates", "ParticleIDs", *MASSES, *VELOCITIES, "BH_Mass"),
    *("InternalEnergy", "Temperature", "Density", "SmoothingLength", "KernelMaxRadius"),
    "StarFormationRate",
)


class Gadget(GadgetHeader):
    """The files, species and particles of a snapshot in Gadget's layout."""

    softening_fields: tuple[tuple[str, float], ...] = (
        ("AGS-Softening", 1 / 2.8),
        ("Softening_KernelRadius", 1 / 2.8),
    )
    sorting_fields = ("GFM_StellarFormationTime",)
    can_skip_map = True

    # What the snapshot holds

    @cached_property
    def _paths(self) -> list[str]:
        ds = self.ds
        if ds.file_count <= 1:
            return [ds.parameter_filename]
        return [ds.filename_template % {"num": k} for k in range(int(ds.file_count))]

    def paths(self) -> list[str]:
        """The paths of the files that the snapshot is split into."""
        return self._paths

    def find_files(self) -> SnapshotFiles | None:
        """The snapshot's files, or None if they are binary and laid out in an unusual way."""
        if h5py.is_hdf5(self.ds.parameter_filename):
            pieces = layouts_of(self._paths, FileLayout.of, self.world)
            return SnapshotFiles(pieces, np.ravel(self.header.get("MassTable", ())))
        if has_own_layout(self.ds) or not all(map(os.path.exists, self._paths)):
            return None
        found = [each for each in layouts_of(self._paths, gadget_layout, self.world) if each]
        if len(found) < len(self._paths) or not any(each.segments for each in found):
            return None
        return SnapshotFiles(found, np.ravel(self.header["Massarr"]))

    @property
    def is_cutout(self) -> bool | None:
        """Our own files say so in their headers. Another is if it holds less than its totals."""
        if not (self.files and self.files.is_hdf5):
            return None
        if file_checks.shortfall(self.files, file_checks.promised(self.header)):
            return True
        return bool(self.number("IsCutout")) if "IsCutout" in self.header else None

    def check_whole(self) -> None:
        """Refuse files that are missing, short or at odds with each other.

        A lone file that lacks particles gets only a warning: it may be a cut-out that kept its
        parent's header.
        """
        if self.files is None or not self.files.is_hdf5:
            return self._check_binary()
        used = {*_USED, *self.sorting_fields, *dict(self.softening_fields)}
        if len(self._paths) > 1:
            file_checks.check_totals(self.files)
        elif lacking := file_checks.shortfall(self.files, file_checks.promised(self.header)):
            listed = ", ".join(f"{count:,} of {name}" for name, count in lacking.items())
            warn_of_damage(
                f"{self.ds} lacks particles that its header counts: {listed}. Unless it is a "
                "cut-out, its halos will be too light; restore the whole snapshot."
            )
        file_checks.check_datasets(self.files, used)
        return file_checks.check_sources(self.files, used, self.world)

    def _check_binary(self) -> None:
        for path in self._paths:  # yt only warns, and reads the others
            if not os.path.exists(path):
                raise InputError(f"Cannot find {path}, one of the snapshot's files. Restore it.")
        block = None if has_own_layout(self.ds) else misread_block(self._paths[0])
        if block and "Gas" in self.raw_types():
            warn(
                f"yt ignores the labels of the blocks in {self.ds}, and takes {block} for the "
                "thermal energy. Its fields of gas are wrong unless you give yt.load a field_spec."
            )
        if self.files:
            headers = {piece.path: piece.header for piece in self.files.pieces}
        else:
            require_index(self.ds)
            headers = {file.filename: file.header for file in self.ds.index.data_files}
        if len(self._paths) > 1:
            file_checks.check_same_snapshot(headers)
            for name, total in zip(SLOTS, file_checks.promised(self.header)):
                if total and ((held := self.count(name) or 0) - total) % 2**32:
                    raise file_checks.refuse_count(name, held, total, self._paths)

    def has_baryons(self) -> bool:
        """Whether the run has gas or stars, by its types or by the header's count of gas.

        The header still counts the gas in some files that leave it out.
        """
        return bool(file_checks.promised(self.header)[:1].any()) or super().has_baryons()

    # Species

    def _in_slot(self, slot: int) -> tuple[int, float]:
        """The number of particles in a slot, and their typical mass in code units."""
        name = next((name for name in self.raw_types() if slot_of(name) == slot), None)
        return (0, 0.0) if name is None else (self.count(name) or 0, self.typical_mass(name))

    def role(self, name: str) -> Role | None:
        """A type's role: by its slot, its fields, and failing those its particles' masses.

        Types 2 to 5 are coarse dark matter in one run, and baryons in another.
        """
        slot = slot_of(name)
        if slot is None:
            return super().role(name)
        if slot < 2:
            return (Role.GAS, Role.DARK)[slot]
        fields = self.fields_of(name)
        slots = {slot_of(other) for other in self.raw_types()}
        for pattern, role in _EVIDENCE:
            if any(re.fullmatch(pattern, field) for field in fields):
                return role
        if slot < 5 and not self.comoving:
            return Role.STAR
        if slot == 4:
            coarse = 0 not in slots and self._in_slot(4)[1] > COARSER * self._in_slot(1)[1] > 0
            return Role.DARK if coarse else Role.STAR
        if slot == 5 and any(self.species(n) in (Role.GAS, Role.STAR) for n in self._below(5)):
            mass = math.prod(self._in_slot(5))
            dark = math.prod(self._in_slot(1))
            return Role.BLACK_HOLE if mass < BLACK_HOLE_SHARE * dark or dark == 0 else Role.DARK
        return Role.DARK

    def _below(self, slot: int) -> list[str]:
        """The types on disk whose slots are lower than this slot."""
        return [name for name in self.raw_types() if slot_of(name) in range(slot)]

    def roles(self, rows: Rows, field: str) -> np.ndarray | None:
        """Tell stars from wind, which is gas, in the type that has GFM_StellarFormationTime.

        In the Illustris and Auriga models, a star with no positive birth time is wind.
        """
        return np.where(rows.get(field) > 0, Role.STAR, Role.GAS)

    def may_be_tracers(self, name: str) -> bool:
        """Whether a type may be tracers: it is taken for dark, and is not type 0, 1 or 4."""
        slot = slot_of(name)
        if slot is None:
            return super().may_be_tracers(name)
        return slot not in (0, 1, 4) and self.species(name) == Role.DARK

    # Particles

    def type_softening(self, rows: Rows) -> np.ndarray | float:
        """A type's softening in code units, from the run's parameters, or 0 if they lack it.

        It is the comoving softening, but no more than the limit on the proper length. Adaptive gas
        softening follows each particle's smoothing length.
        """
        slot = slot_of(rows.kind)
        if slot is None:
            return 0.0
        least = self.number("MinimumComovingHydroSoftening")  # of ADAPTIVE_HYDRO_SOFTENING
        if slot == 0 and least and (field := rows.first(("SmoothingLength", "smoothing_length"))):
            kernel = self.number("GasSoftFactor") * rows.get(field, "code_length")
            return np.maximum(kernel / 2.8, least)
        classes = f"SofteningClassOfPartType{slot}", f"SofteningTypeOfPartType{slot}"
        kind = int(self.number(*classes, default=slot))
        old = f"Softening{SLOTS[slot]}" if slot < len(SLOTS) else ""
        comoving = self.number(f"SofteningComovingClass{kind}", f"SofteningComovingType{kind}", old)
        proper = self.number(
            f"SofteningMaxPhysClass{kind}", f"SofteningMaxPhysType{kind}", f"{old}MaxPhys"
        )
        cosmology = self.universe.cosmology
        return min(comoving, proper / cosmology.a) if cosmology and proper > 0 else comoving

    def splits(self, rows: Rows) -> np.ndarray | int:
        """The `Frontend.splits` of particles, from GIZMO's child IDs, or 0 if there are none.

        This is here and not in `Gizmo`, since older files do not say that GIZMO wrote them.
        """
        if "ParticleChildIDsNumber" not in rows:
            return 0
        splits = rows.get("ParticleChildIDsNumber").astype(np.int64)
        if "ParticleIDGenerationNumber" in rows:
            splits |= rows.get("ParticleIDGenerationNumber").astype(np.int64) << 32
        return splits

    @property
    def heat_unit(self) -> float:
        """The file's unit of thermal energy per mass, in code velocities squared.

        In a comoving run it is 1/a, since energies lack the sqrt(a) of the code velocity.
        """
        cosmology = self.universe.cosmology
        return 1 / cosmology.a if cosmology and self.comoving else 1.0

    def heat(self, rows: Rows) -> np.ndarray | float | None:
        """The thermal energy per mass in code velocities squared, from the file's own numbers.

        yt would take those numbers as (km/s)^2, whatever the velocity unit.
        """
        if field := rows.first(("InternalEnergy", "specific_thermal_energy")):
            return rows.get(field, "code_specific_energy") * self.heat_unit
        return super().heat(rows)
