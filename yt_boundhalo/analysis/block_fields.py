"""Any field of yt for a block of many halos' particles, each seen from its own halo."""

import contextlib
import functools
from typing import Any, NamedTuple

import numpy as np
from yt.utilities.exceptions import YTFieldNotFound

from ..base.errors import InputError, unknown
from ..base.particles import Role, is_among
from ..yt_bridge.picked import NONE, Frame, Picked
from ..yt_bridge.pieces import CELLS, Field, FieldName
from ..yt_bridge.yt_fields import full_name, parameters_of
from .reductions import Grouping
from .source import OpenSnapshot
from .species import OWN_FIELDS, parts_of, roles_named
from .walks import Pairs, Walk

_OF_ONE_HALO = {"radius", "virial_radius"}  # field parameters that a block cannot give
# A field as a user names it: "mass", ("gas", "mass") or `ds.fields.gas.mass`.


class Motion(NamedTuple):
    """The frame in which velocities are measured, for each halo of a walk."""

    velocity: np.ndarray  # (halos, 3): the velocity that is taken to be at rest, in km/s
    hubble: float  # the Hubble flow that is added about each centre, in km/s for each code length


class Wanted:
    """A field that a user has named, and how each type on disk gives it.

    Parameters
    ----------
    name
        The user's name for the field. Its type may be a species, as in ("stars", "mass").
    is_of_many
        Whether the field is to be made for many halos at once. If so, a field that needs one halo's
        radius is refused.

    Attributes
    ----------
    name : tuple
        The field's type and name.
    parts : dict
        For each type on disk, or the cells, the field of yt that gives the values.
    roles : list of Role, or None
        For a species' field, the roles to keep, since a type on disk may hold several species. None
        for a field that yt has itself.
    unit : unyt.Unit
        The unit to which the values of all parts are converted.
    shape : tuple
        The shape of one particle's value: (3,) for a vector. It is known only if `is_of_many`.
    """

    def __init__(self, snapshot: OpenSnapshot, name: FieldName, is_of_many: bool = True) -> None:
        pieces = snapshot.reader.pieces
        empty = Picked(pieces, lambda kind: NONE, Frame(snapshot.box.period))
        self.name = name = _known_name(snapshot, name)
        species = parts_of(snapshot, name)
        self.roles: list[Role] | None = None if species is None else roles_named(name[0])
        self.parts = dict(species or [(kind, name) for kind in empty.kinds_of(name[0])])
        if name[0] == "deposit" and not pieces.has_mesh:
            raise InputError(f"{name} lies on no cells here. Ask for a field of the particles.")
        first = next(iter(self.parts.values()))
        self.unit = pieces.ds.quan(1, pieces.ds.field_info[first].output_units or "").units
        self.shape: tuple[int, ...] = ()
        for field in self.parts.values() if is_of_many else ():
            if lacking := _OF_ONE_HALO.intersection(parameters_of(pieces.ds, field)):
                raise InputError(
                    f"{name} needs the field parameter {min(lacking)!r}, so it cannot be made for "
                    "many halos at once. Ask each halo's data() for it."
                )
        if is_of_many:
            with contextlib.suppress(ValueError, IndexError):  # a user's field may need a particle
                self.unit, self.shape = empty[first].units, empty[first].shape[1:]


def _known_name(snapshot: OpenSnapshot, name: Any) -> Field:
    """A field's type and name. An unknown field raises an error that suggests known fields."""
    ds = snapshot.reader.pieces.ds
    name = getattr(name, "name", name)  # as from `ds.fields`
    is_pair = isinstance(name, tuple) and len(name) == 2 and all(isinstance(x, str) for x in name)
    if not is_pair and not isinstance(name, str):
        raise TypeError(f'A field is a type and a name, as ("gas", "mass"), and not {name!r}.')
    if is_pair and parts_of(snapshot, name) is not None:
        return name
    if is_pair and name not in ds.field_info and name[1] == "mass":
        name = (name[0], "particle_mass") if (name[0], "particle_mass") in ds.field_info else name
    try:
        return full_name(ds, name)
    except YTFieldNotFound:
        types = {kind for kind, _ in ds.derived_field_list}
        if is_pair and name[0] not in types:
            species = {"dm", "gas", "stars", "black_holes"}
            raise InputError(unknown("type of field", name[0], types | species)) from None
        known = {n for kind, n in ds.derived_field_list if not is_pair or kind == name[0]}
        what = f"{name[0]} field" if is_pair else "field"
        raise InputError(unknown(what, name[1] if is_pair else name, known) + OWN_FIELDS) from None


def beside(
    snapshot: OpenSnapshot, field: Wanted, name: FieldName, is_of_many: bool = True
) -> Wanted:
    """A second field of the same particles as a first field, such as its weight.

    Parameters
    ----------
    field
        The first field.
    name
        The second field. A plain name, such as "mass", takes the type of the first field.
    is_of_many
        Whether the field is to be made for many halos at once; see `Wanted`.
    """
    name = (field.name[0], name) if isinstance(name, str) else name
    other = Wanted(snapshot, name, is_of_many)
    if not field.parts.keys() <= other.parts.keys():
        raise mismatch(field, other)
    return other


def mismatch(field: Wanted, other: Wanted) -> InputError:
    """The error for two fields that must be of the same particles, and are not."""
    return InputError(
        f"{other.name} has no value for some of what {field.name} is of. Give a field of the type "
        f"{field.name[0]!r}."
    )


class Column(NamedTuple):
    """A field's values for some rows of a block."""

    rows: np.ndarray | slice  # the rows that have the field, rising; a slice if all do
    values: np.ndarray  # (n,) or (n, m) floats, in the field's `unit`


class BlockFields:
    """The fields of one block of pairs, with each particle seen from the halo of its pair."""

    def __init__(self, walk: Walk, motion: Motion, pairs: Pairs) -> None:
        self.pairs = pairs
        self._walk = walk
        self._motion = motion

    @functools.cached_property
    def _data(self) -> Picked:
        block, place = self.pairs
        centre, velocity = (v.take(place, 0) for v in (self._walk.centre, self._motion.velocity))
        return block.container(Frame(self._walk.period, self._motion.hubble, centre, velocity))

    @functools.cached_property
    def _by_halo(self) -> Grouping:
        return Grouping.of(self.pairs.place)

    def by_halo(self, rows: np.ndarray | slice) -> Grouping:
        """Group some rows of the block by their halos. A slice stands for all rows."""
        return self._by_halo if isinstance(rows, slice) else Grouping.of(self.pairs.place[rows])

    def column(self, wanted: Wanted) -> Column | None:
        """A field's values, or None if no particle or cell of the block has the field."""
        block = self.pairs.block
        if (field := wanted.parts.get(block.kind)) is None:
            return None
        rows = self._data.passing(field[0])
        if wanted.roles is not None and isinstance(rows, slice):
            is_wanted = is_among(block.role, wanted.roles)
            count, rows = len(block), rows if is_wanted.all() else np.flatnonzero(is_wanted)
        else:
            count = len(block) if isinstance(rows, slice) else len(rows)
        if not isinstance(rows, slice) and len(rows) == 0:
            return None
        values = self._data[field]
        if values.shape[:1] != (count,) or values.ndim > 2:
            raise InputError(
                f"{wanted.name} does not have one value for each "
                f"{'cell' if block.kind == CELLS else 'particle'}, so it cannot be measured."
            )
        plain = values.d if values.units == wanted.unit else values.to_value(wanted.unit)
        return Column(rows, np.asarray(plain[rows] if count == len(block) else plain, float))

    def beside(self, column: Column, field: Wanted, other: Wanted) -> np.ndarray:
        """A second field's values for the rows that have a first field.

        Parameters
        ----------
        column
            The first field's result from `column`.
        field
            The first field, which is named in an error.
        other
            The second field. It must have a value for each of those rows.
        """
        theirs = self.column(other)
        if theirs is None:
            raise mismatch(field, other)
        if isinstance(theirs.rows, slice):
            return theirs.values[column.rows]
        rows = np.arange(len(self.pairs.place))[column.rows]
        place = np.searchsorted(theirs.rows, rows).clip(0, len(theirs.rows) - 1)
        if (theirs.rows[place] != rows).any():
            raise mismatch(field, other)
        return theirs.values[place]
