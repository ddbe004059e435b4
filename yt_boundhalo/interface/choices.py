"""The arguments of `data`, which are the same for a halo and for a selection."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from yt.data_objects.static_output import Dataset

from ..analysis.block_fields import Motion
from ..analysis.pairs import Pairing, Scope
from ..analysis.traced import Traced
from ..analysis.walks import Walk
from ..base.errors import InputError, unknown
from .arguments import Radii, axis_of, other_snapshot, radii_of

if TYPE_CHECKING:
    from .dataset import BoundHaloDataset

BULK = "particle_velocity"  # the default of the argument `velocity`


def motion_of(
    cat: "BoundHaloDataset", rows: np.ndarray, velocity: str, hubble_flow: bool
) -> Motion:
    """The rest frame in which each halo's particles are given their velocities.

    Parameters
    ----------
    rows
        The halos' rows in the catalog.
    velocity
        The name of a vector field of the halos, such as "core_velocity", that is taken as at rest.
    hubble_flow
        Whether the Hubble flow about each halo's centre is added to the peculiar velocities.
    """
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
    """The arguments of `Halo.data`, as the user gave them and not yet checked."""

    radius: Radii | None  # None for all the members, however far out
    bound: bool | None  # whether only members count. None means yes, except within a sphere
    subhalos: bool  # whether the members of a halo's subhalos count
    axis: str | None  # the line of sight, if the radius is projected
    velocity: str  # the field of the halos that is at rest
    hubble_flow: bool
    at: Dataset | None  # another snapshot or its catalog, in which to find the same particles


class Subject:
    """The particles and cells that a call of `data` asks for, checked but not yet read.

    Parameters
    ----------
    rows
        The halos' rows in the catalog, in any order. A row may be repeated.

    Attributes
    ----------
    scope : Scope
        The halos, each once and in the catalog's order, with their radii.
    order : ndarray
        For each entry of `rows`, its place in the scope. So ``result[order]`` puts a result for
        the scope back in the user's order.
    """

    def __init__(self, cat: "BoundHaloDataset", rows: np.ndarray, choice: DataArguments) -> None:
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
        """The pass over the snapshot that reads these particles, and each halo's rest frame.

        With `at`, the first call finds the particles in the other snapshot. Each halo's centre and
        rest frame are then those of its particles' centre of mass.
        """
        if self._other is None or len(self.order) == 0:
            return Pairing(self._cat._source, self.scope), self._motion
        self._traced = self._traced or Traced(self._cat._source, self.scope, self._other)
        return self._traced, Motion(self._traced.velocity, self._other.hubble_flow * self._has_flow)

    def radius(self) -> np.ndarray:
        """For each halo of the scope, the radius in code units of a sphere that holds its matter.

        With `at`, call `walk` first: the radius then depends on where the particles are found.
        """
        if self._traced is not None:
            return self._traced.radius
        if self.scope.reach is not None and self.scope.axis is None:
            return self.scope.reach
        store = self._cat._store
        return store.column("outer_radius")[self.scope.rows] / store.header.kpc
