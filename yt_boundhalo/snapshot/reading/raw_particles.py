"""Some particles of one type, as a frontend sees them whether h5py or yt reads them."""

import abc
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...yt_bridge.yt_fields import in_code_units, is_defined_by_user, read_ids, vector


class Rows(abc.ABC):
    """The fields of some particles. Lengths, masses and velocities are in code units."""

    kind: str  # their type on disk

    @abc.abstractmethod
    def __contains__(self, field: str) -> bool:
        """Whether the type has a field."""

    @abc.abstractmethod
    def get(self, field: str, unit: str = "") -> np.ndarray:
        """A field in a unit. One whose own unit is not known is taken to be in it already."""

    @abc.abstractmethod
    def position(self) -> np.ndarray:
        """The positions, as (n, 3) numbers."""

    @abc.abstractmethod
    def velocity(self) -> np.ndarray | None:
        """The velocities, as (n, 3) numbers, if they are under their usual name."""

    @abc.abstractmethod
    def mass(self) -> np.ndarray | float | None:
        """Each one's or everyone's, if it is in its usual place."""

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
    """A type, or a filter on one, in a yt data container."""

    def __init__(self, data: Any, name: str, kind: str) -> None:
        self.data = data
        self.name = name
        self.kind = kind

    def __contains__(self, field: str) -> bool:
        return (self.name, field) in self.data.ds.derived_field_list

    def get(self, field: str, unit: str = "") -> np.ndarray:
        """See `Rows`."""
        return in_code_units(self.data, (self.name, field), unit)

    def position(self) -> np.ndarray:
        """See `Rows`."""
        return vector(self.data, self.name, "particle_position", "code_length")

    def velocity(self) -> np.ndarray | None:
        """See `Rows`."""
        if "particle_velocity_x" not in self:
            return None
        return vector(self.data, self.name, "particle_velocity", "code_velocity")

    def mass(self) -> np.ndarray | None:
        """See `Rows`."""
        return self.get("particle_mass", "code_mass") if "particle_mass" in self else None

    def ids(self) -> np.ndarray | None:
        """See `Rows`."""
        return read_ids(self.data, self.name)

    def is_users(self, field: str) -> bool:
        """See `Rows`."""
        return any(is_defined_by_user(self.data.ds, kind, field) for kind in (self.name, self.kind))
