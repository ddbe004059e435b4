"""Some particles of one type, as a frontend sees them whether h5py or yt reads them."""

import abc
from collections.abc import Iterable

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from ...yt_bridge.yt_fields import in_code_units, is_defined_by_user, read_ids, vector


class Rows(abc.ABC):
    """The fields of some particles. Lengths, masses and velocities are in code units."""

    kind: str  # their type on disk

    @abc.abstractmethod
    def __contains__(self, field: str) -> bool:
        """Whether the type has a field."""

    @abc.abstractmethod
    def get(self, field: str, unit: str = "") -> np.ndarray:
        """Read a field as plain numbers.

        Parameters
        ----------
        field
            The field's name, without its type.
        unit
            The unit to convert to, or "" for the unit on disk. If the field's own unit is not
            known, its numbers are taken to be in this unit already.
        """

    @abc.abstractmethod
    def position(self) -> np.ndarray:
        """The positions, as (n, 3) numbers."""

    @abc.abstractmethod
    def velocity(self) -> np.ndarray | None:
        """The velocities, as (n, 3) numbers, if they are under their usual name."""

    @abc.abstractmethod
    def mass(self) -> np.ndarray | float | None:
        """Each particle's mass, or one mass for all, or None if neither is in its usual place."""

    @abc.abstractmethod
    def ids(self) -> np.ndarray | None:
        """The IDs, as int64, if the type has any."""

    def is_users(self, field: str) -> bool:
        """Whether the user has defined a field, which then overrules whatever the file says."""
        return False

    def first(self, fields: Iterable[str]) -> str | None:
        """The first of these fields that the type has."""
        return next((field for field in fields if field in self), None)


class ChunkRows(Rows):
    """The particles of a type or filter in a yt data container, or the container's cells.

    Parameters
    ----------
    name
        The type whose fields are read. It may be a filter, or for cells a type such as "gas".
    kind
        The type on disk behind `name`.
    """

    def __init__(self, data: YTDataContainer, name: str, kind: str) -> None:
        self.data = data
        self.name = name
        self.kind = kind

    def __contains__(self, field: str) -> bool:
        return (self.name, field) in self.data.ds.derived_field_list

    def get(self, field: str, unit: str = "") -> np.ndarray:
        """Read a field as plain numbers in a unit. See `Rows.get`."""
        return in_code_units(self.data, (self.name, field), unit)

    def position(self) -> np.ndarray:
        """The (n, 3) positions in code units."""
        return vector(self.data, self.name, "particle_position", "code_length")

    def velocity(self) -> np.ndarray | None:
        """The (n, 3) velocities in code units, or None if yt has no "particle_velocity_x"."""
        if "particle_velocity_x" not in self:
            return None
        return vector(self.data, self.name, "particle_velocity", "code_velocity")

    def mass(self) -> np.ndarray | None:
        """The (n,) masses in code units, or None if yt has no "particle_mass"."""
        return self.get("particle_mass", "code_mass") if "particle_mass" in self else None

    def ids(self) -> np.ndarray | None:
        """The (n,) IDs as int64, or None if the type has none."""
        return read_ids(self.data, self.name)

    def is_users(self, field: str) -> bool:
        """Whether the user has defined a field, for this type or for the type on disk behind it."""
        return any(is_defined_by_user(self.data.ds, kind, field) for kind in (self.name, self.kind))
