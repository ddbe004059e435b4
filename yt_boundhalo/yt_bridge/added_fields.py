"""Give a dataset a field or a filter that comes from addresses, and not from other fields."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from unyt import unyt_array
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.particle_filters import ParticleFilter
from yt.data_objects.static_output import Dataset
from yt.fields.field_detector import FieldDetector

from .pieces import CELLS, Field
from .yt_fields import pass_to_filters

if TYPE_CHECKING:
    from yt.fields.derived_field import DerivedField


@contextlib.contextmanager
def _unlocked(data: YTDataContainer) -> Iterator[None]:
    """Let a field's function read the fields that it needs, one at a time.

    yt would read them all at once, and that fails on a union together with one of the union's
    types.
    """
    was_locked = getattr(data, "_locked", False)
    data._locked = False
    try:
        yield
    finally:
        data._locked = was_locked


def add_reading_field(
    ds: Dataset, field: Field, values_in: Callable[[YTDataContainer], np.ndarray], like: str = ""
) -> None:
    """Add a field without a unit to a dataset, or replace the field of that name.

    Parameters
    ----------
    field
        The new field's type and name. If the type is a particle type, the field has a value for
        each particle. Otherwise it has a value for each cell, unless `like` is given.
    values_in
        Given a data container, it returns the field's values there. It may read other fields.
    like
        The particle type that the field's own type stands for, as "gas" does for SPH particles.
    """
    kind = like or field[0]
    is_particle = kind in ds.particle_types

    def function(field: "DerivedField", data: YTDataContainer) -> unyt_array:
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


def add_filter(
    ds: Dataset, name: str, parent: str, is_kept: Callable[[YTDataContainer], np.ndarray]
) -> None:
    """Add a particle filter to a dataset, with "mass" as a second name for "particle_mass".

    Parameters
    ----------
    name
        The new particle type.
    parent
        The particle type that is filtered.
    is_kept
        Given a data container, it returns a bool for each of the parent's particles there.
    """

    def function(rule: ParticleFilter, data: YTDataContainer) -> np.ndarray:
        with _unlocked(data):
            return is_kept(data)

    ds.add_particle_filter(ParticleFilter(name, function, [], parent))
    if (name, "mass") not in ds.field_info and (name, "particle_mass") in ds.field_info:
        ds.field_info.alias((name, "mass"), (name, "particle_mass"))
        ds.field_info.find_dependencies([(name, "mass")])
