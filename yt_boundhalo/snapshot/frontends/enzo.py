"""Enzo."""

import glob

import numpy as np

from ...base.particles import Role
from ..reading.column_builder import SKIP
from ..reading.raw_particles import Rows
from .base import Frontend


def roles_by_type(kind: np.ndarray) -> np.ndarray:
    """The role for each value of Enzo's `particle_type`.

    0 is gas, 1 and 4 are dark matter, 3 are tracers, 6 and 8 are black holes, and the rest stars.
    """
    tests = [np.isin(kind, (1, 4)), kind == 3, kind == 0, np.isin(kind, (6, 8))]
    return np.select(tests, [Role.DARK, SKIP, Role.GAS, Role.BLACK_HOLE], Role.STAR)


class Enzo(Frontend):
    """One type holds all particles, told apart by `particle_type`."""

    sorting_fields = ("particle_type",)

    def paths(self) -> list[str]:
        """The parameter file, the hierarchy, and each processor's file."""
        path = self.ds.parameter_filename
        return [path, f"{path}.hierarchy", *sorted(glob.glob(f"{glob.escape(path)}.cpu*"))]

    def roles(self, rows: Rows, field: str) -> np.ndarray | None:
        """Each particle's role, by its `particle_type`. See `roles_by_type`."""
        return roles_by_type(rows.get(field))
