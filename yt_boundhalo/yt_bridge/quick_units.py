"""Set up the units of our own datasets quickly. Other people's datasets are left alone.

While yt loads a dataset it changes a dozen units. After each change unyt makes a new digest of its
registry, for which sympy prints every unit again. Our registry remembers the printed units.
"""

import contextlib
import contextvars
import functools
import types
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from unyt import UnitRegistry

from .mends import Method, wrap_method

if TYPE_CHECKING:
    from yt.data_objects.static_output import Dataset
    from yt.utilities.cosmology import Cosmology

_is_ours = contextvars.ContextVar("is_ours", default=False)


class _Printed(str):
    """A text that is its own repr, and so can stand in for the object that it was printed from."""

    def __repr__(self) -> str:
        return self


@functools.lru_cache(maxsize=4096)
def _printed(entry: object) -> _Printed:
    return _Printed(repr(entry))


class QuickRegistry(UnitRegistry):
    """A unit registry that remembers how each unit prints."""

    @property
    def unit_system_id(self) -> str:
        """The digest that unyt would give."""
        with contextlib.suppress(AttributeError, TypeError):  # then unyt's own way is taken
            if self._unit_system_id is None:  # type: ignore[has-type]
                table = {name: _printed(entry) for name, entry in self.lut.items()}
                stand_in = types.SimpleNamespace(lut=table, _unit_system_id=None)
                self._unit_system_id = UnitRegistry.unit_system_id.fget(stand_in)
        return super().unit_system_id


def _then_quicken(method: Method, owner: "Dataset | Cosmology", *args: Any, **keywords: Any) -> Any:
    """Call a method that gives its owner a unit registry, and make that a `QuickRegistry`."""
    result = method(owner, *args, **keywords)
    if _is_ours.get() and type(getattr(owner, "unit_registry", None)) is UnitRegistry:
        owner.unit_registry.__class__ = QuickRegistry
    return result


@contextlib.contextmanager
def quick_units() -> Iterator[None]:
    """Give a `QuickRegistry` to each dataset that this thread loads within the block."""
    wrap_method("yt.data_objects.static_output", "Dataset", "_create_unit_registry", _then_quicken)
    wrap_method("yt.utilities.cosmology", "Cosmology", "__init__", _then_quicken)
    token = _is_ours.set(True)
    try:
        yield
    finally:
        _is_ours.reset(token)
