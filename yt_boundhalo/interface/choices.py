"""The arguments of `data`, which are the same for a halo and for a selection."""

from typing import Any, NamedTuple

import numpy as np

from ..analysis.block_fields import Motion
from ..analysis.pairs import Pairing, Scope
from ..analysis.traced import Traced
from ..analysis.walks import Walk
from ..base.errors import InputError, unknown
from .arguments import axis_of, other_snapshot, radii_of

BULK = "particle_velocity"


def motion_of(cat: Any, rows: np.ndarray, velocity: str, hubble_flow: bool) -> Motion:
    """What is at rest for some halos, by the arguments `velocity` and `hubble_flow`."""
    store = cat._store
    if not isinstance(velocity, str):
        raise TypeError(f'velocity is the name of a field, as "core_velocity", not {velocity!r}.')
    if store.fields.get(f"{velocity}_x", ("",))[0] == "km/s":
        at_rest = store.vector(velocity, rows)
    else:
        values: Any = cat._column(velocity) if cat._has_field(velocity) else None
        if np.ndim(values) != 2 or not values.units.same_dimensions_as(cat.quan(1, "km/s").units):
            known = [n[:-2] for n, f in store.fields.items() if f.unit == "km/s" and n[-2:] == "_x"]
            raise InputError(store.why_missing(velocity) or unknown("velocity", velocity, known))
        at_rest = values.to_value("km/s")[rows]
    return Motion(at_rest, store.header.hubble_rate * store.header.kpc * bool(hubble_flow))


class DataArguments(NamedTuple):
    """What a user has asked `data` for. See `Halo.data`."""

    radius: Any
    bound: bool | None
    subhalos: bool
    axis: Any
    velocity: str
    hubble_flow: bool
    at: Any


class Subject:
    """What counts for each of some halos of a catalog, checked but not yet read.

    Attributes
    ----------
    scope : Scope
        Of the distinct halos, in the catalog's order.
    order : array
        For each halo as it was given, its place in the scope.
    """

    def __init__(self, cat: Any, rows: np.ndarray, choice: DataArguments) -> None:
        is_bound = choice.radius is None or choice.axis is not None
        is_bound = is_bound if choice.bound is None else bool(choice.bound)
        if choice.radius is None and (not is_bound or choice.axis is not None):
            what = "An axis" if is_bound else "bound=False"
            raise InputError(f'{what} needs a radius, such as radius="r200c" or (30, "kpc").')
        if choice.at is not None and choice.velocity != BULK:
            raise InputError(
                "In another snapshot the particles' own centre of mass is at rest. Give either at "
                "or velocity."
            )
        distinct, first, self.order = np.unique(rows, return_index=True, return_inverse=True)
        reach = None
        if choice.radius is not None:
            given = radii_of(cat, rows, choice.radius) / cat._store.header.kpc
            reach = given[first]
            if not np.array_equal(reach[self.order], given, equal_nan=True):
                raise InputError("A halo is here twice, with two radii. Measure those apart.")
        axis = axis_of(choice.axis, is_bound)
        self.scope = Scope(distinct, reach, is_bound, bool(choice.subhalos), axis)
        self._cat = cat
        self._motion = motion_of(cat, distinct, choice.velocity, choice.hubble_flow)
        self._has_flow = bool(choice.hubble_flow)
        self._other = None if choice.at is None else other_snapshot(cat, choice.at)
        self._traced: Traced | None = None

    def walk(self) -> tuple[Walk, Motion]:
        """The pass over the snapshot, and what is at rest in it."""
        if self._other is None or len(self.order) == 0:
            return Pairing(self._cat._source, self.scope), self._motion
        self._traced = self._traced or Traced(self._cat._source, self.scope, self._other)
        return self._traced, Motion(self._traced.velocity, self._other.hubble_flow * self._has_flow)

    def radius(self) -> np.ndarray:
        """The radius, in code units, of a sphere that holds what counts for each halo."""
        if self._traced is not None:
            return self._traced.radius
        if self.scope.reach is not None and self.scope.axis is None:
            return self.scope.reach
        store = self._cat._store
        return store.column("outer_radius")[self.scope.rows] / store.header.kpc
