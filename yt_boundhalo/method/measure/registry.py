"""The table of halo properties. Decorating a function adds a field to catalogs and to the docs."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

if TYPE_CHECKING:
    import numpy as np

    from .halos import BatchHalos

F = TypeVar("F", bound=Callable[..., Any])


class Property(NamedTuple):
    """A function of `BatchHalos` that gives a value for each halo, in the units of a batch."""

    function: "Callable[[BatchHalos], np.ndarray]"
    unit: str  # in the catalog; "" for none
    since: int  # the catalog format that added it
    is_vector: bool
    needs: str  # what a run must have for the field to exist: "baryons", "star formation" or ""

    @property
    def description(self) -> str:
        """The function's docstring, on one line."""
        return " ".join((inspect.getdoc(self.function) or "").split())

    @property
    def names(self) -> list[str]:
        """The names of its fields: three for a vector, and otherwise one."""
        name = self.function.__name__.replace("_within", "_<aperture>")
        return [f"{name}_{axis}" for axis in "xyz"] if self.is_vector else [name]


PROPERTIES: list[Property] = []


def field(unit: str, *, since: int, vector: bool = False, needs: str = "") -> Callable[[F], F]:
    """Make a function a field of the same name. Its docstring is the field's definition.

    A function whose name ends in "_within" returns a column for each aperture, and gives a field
    for each.

    Parameters
    ----------
    unit
        The field's unit in the catalog, or "" for none. The pipeline converts the values to it.
    since
        The first catalog format that has the field.
    vector
        Whether the function returns the shape (halos, 3), for fields that end in _x, _y and _z.
    needs
        What a run must have for the field to exist: "baryons" or "star formation". With "", every
        run has the field.
    """

    def register(function: F) -> F:
        PROPERTIES.append(Property(function, unit, since, vector, needs))
        return function

    return register
