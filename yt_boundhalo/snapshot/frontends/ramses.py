"""RAMSES."""

import re
from pathlib import Path

import numpy as np

from ...base.errors import InputError
from ...base.log import warn_of_damage
from ...base.particles import Role
from ..reading.column_builder import SKIP
from ..reading.raw_particles import Rows
from .base import Frontend

# Without a descriptor file, yt has no name for the birth time: it is the first extra field.
_BIRTH_TIMES = ("conformal_birth_time", "particle_birth_time", "particle_extra_field_1")


def roles_by_family(family: np.ndarray) -> np.ndarray:
    """The role for each value of RAMSES's `particle_family`: 2 is a star, and by default dark.

    Families below 1 are tracers, and are left out. So is family 3, the cloud about a sink, whose
    mass the sink already has.
    """
    return np.select([family == 2, (family < 1) | (family == 3)], [Role.STAR, SKIP], Role.DARK)


class Ramses(Frontend):
    """One type holds all particles, told apart by family, or in old outputs by birth time."""

    sorting_fields = ("particle_family", *_BIRTH_TIMES)

    @property
    def omega_baryon(self) -> float:
        """The Omega of baryons that the info file records, or 0."""
        return self.ds.parameters.get("omega_b", 0.0)

    def periodic(self) -> tuple[bool, ...]:
        """Whether each axis wraps: not if the namelist sets boundaries, which yt ignores."""
        namelist = Path(self.ds.root_folder, "namelist.txt")
        text = namelist.read_text("latin-1") if namelist.exists() else ""
        return (not re.search(r"^[^!\n]*\bnboundary\s*=\s*[1-9]", text, re.I | re.M),) * 3

    def paths(self) -> list[str]:
        """The info file, each domain's files, and the table of sinks."""
        folder = Path(self.ds.root_folder)
        patterns = ("amr_*.out*", "part_*.out*", "hydro_*.out*", "sink_*")
        found = (str(path) for pattern in patterns for path in folder.rglob(pattern))
        return [self.ds.parameter_filename, *sorted(found)]

    def check_whole(self) -> None:
        """Refuse a domain that lacks a kind of file which other domains have. yt would skip it."""
        folder = Path(self.ds.root_folder)
        domains = int(self.ds.parameters["ncpu"])
        for kind in ("amr", "part", "hydro"):
            found = {path.suffix: path for path in folder.rglob(f"{kind}_?????.out?????")}
            for suffix in (f".out{k:05d}" for k in range(1, domains + 1) if found):
                if suffix not in found:
                    path = next(iter(found.values())).with_suffix(suffix)
                    raise InputError(
                        f"Cannot find {path}, one of the snapshot's files. Restore it."
                    )
            if kind == "hydro" and not found and (folder / "hydro_file_descriptor.txt").exists():
                warn_of_damage(
                    f"{self.ds} had gas, but its hydro files are missing. The halos lack its mass "
                    "and its gravity. Restore them."
                )

    def least_cells(self) -> int:
        """A lower bound on the number of gas cells, from the number of octs.

        Each oct has eight cells. Unless it is of the coarsest level, it hides one coarser cell.
        """
        octs = sum(np.sum(domain.level_count) for domain in self.ds.index.domains)
        return int(7 * octs + np.prod(self.ds.domain_dimensions, dtype=np.int64) // 8)

    def roles(self, rows: Rows, field: str) -> np.ndarray | None:
        """Each particle's role, by its family. Without families, a star has a birth time."""
        if field == "particle_family":
            return roles_by_family(rows.get(field))
        on_disk = (name for name in _BIRTH_TIMES if (rows.kind, name) in self.ds.field_list)
        birth = next(on_disk, None)
        if birth is None or self.species(rows.kind) != Role.DARK:
            return None
        ids = rows.ids()
        is_cloud = False if ids is None else ids < 0  # a cloud has minus the ID of its sink
        return np.select([rows.get(birth) != 0, is_cloud], [Role.STAR, SKIP], Role.DARK)
