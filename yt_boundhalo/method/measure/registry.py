"""The table of halo properties. Decorating a function adds a field to catalogs and to the docs."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


class Property(NamedTuple):
    """A function of `BatchHalos` that gives a value for each, in the units of a batch."""

    function: Callable[..., Any]
    unit: str  # in the catalog; "" for none
    since: int  # the catalog format that added it
    is_vector: bool
    needs: str  # what a run must have for the field to exist: "baryons" or "star formation"

    @property
    def description(self) -> str:
        """The function's docstring, on one line."""
        return " ".join((inspect.getdoc(self.function) or "").split())

    @property
    def names(self) -> list[str]:
        """The names of its fields."""
        name = self.function.__name__.replace("_within", "_<aperture>")
        return [f"{name}_{axis}" for axis in "xyz"] if self.is_vector else [name]


PROPERTIES: list[Property] = []


def field(unit: str, *, since: int, vector: bool = False, needs: str = "") -> Callable[[F], F]:
    """Make a function a field of the same name. Its docstring is the field's definition.

    One whose name ends in "_within" gives a column for each aperture.
    """

    def register(function: F) -> F:
        PROPERTIES.append(Property(function, unit, since, vector, needs))
        return function

    return register
