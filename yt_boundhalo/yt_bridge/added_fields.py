"""Give a dataset a field or a filter that comes from addresses, and not from other fields."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from yt.data_objects.particle_filters import ParticleFilter
from yt.fields.field_detector import FieldDetector

from .pieces import CELLS, Field
from .yt_fields import pass_to_filters


@contextlib.contextmanager
def _unlocked(data: Any) -> Iterator[None]:
    """Let a field's function read what it needs, a field at a time.

    yt would read all of those at once, and it fails on a union together with one of its types.
    """
    was_locked = getattr(data, "_locked", False)
    data._locked = False
    try:
        yield
    finally:
        data._locked = was_locked


def add_reading_field(
    ds: Any, field: Field, values_in: Callable[[Any], np.ndarray], like: str = ""
) -> None:
    """Add a field without a unit, or replace it. `values_in` is given each data container.

    The field is of particles if its own type is a particle type, or else if `like` names one.
    """
    kind = like or field[0]
    is_particle = kind in ds.particle_types

    def function(field: Any, data: Any) -> Any:
        if isinstance(data, FieldDetector):  # yt is finding out which fields this one reads
            shape = (
                data[kind, "particle_position"].shape[:1] if is_particle else data[CELLS, "x"].shape
            )
            return data.ds.arr(np.ones(shape), "")
        with _unlocked(data):
            return data.ds.arr(values_in(data), "", dtype=float)

    sampling = "particle" if is_particle else "cell"
    ds.add_field(field, function, sampling_type=sampling, units="", force_override=True)
    pass_to_filters(ds, field)


def add_filter(ds: Any, name: str, parent: str, is_kept: Callable[[Any], np.ndarray]) -> None:
    """Add a filter on a particle type, with the field "mass". `is_kept` is given each container."""

    def function(rule: Any, data: Any) -> np.ndarray:
        with _unlocked(data):
            return is_kept(data)

    ds.add_particle_filter(ParticleFilter(name, function, [], parent))
    if (name, "mass") not in ds.field_info and (name, "particle_mass") in ds.field_info:
        ds.field_info.alias((name, "mass"), (name, "particle_mass"))
        ds.field_info.find_dependencies([(name, "mass")])
