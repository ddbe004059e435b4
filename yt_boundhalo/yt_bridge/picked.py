"""A yt data container of the particles and cells at some addresses.

The container reads the fields on disk at those addresses alone, and yt derives all other fields
from them. It can hold one halo. It can also hold a block of the particles of many halos, with each
particle seen from the centre of its own halo.
"""

import functools
import itertools
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, SupportsIndex, TypeVar

import numpy as np
from unyt import unyt_array
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D
from yt.data_objects.selection_objects.spheroids import YTSphere
from yt.data_objects.static_output import Dataset
from yt.fields.field_exceptions import NeedsGridType
from yt.funcs import iter_fields
from yt.geometry.geometry_handler import YTDataChunk
from yt.geometry.selection_routines import AlwaysSelector, CutRegionSelector

from ..base.errors import InputError
from ..base.periodic import nearest_image
from ..kernels.lookup_table import mixed
from .datasets import sph_types
from .narrowing import narrow_cuts_of, refuse_combining
from .pieces import CELLS, Field, Pieces
from .yt_fields import is_users, parameters_of, raw_types, vector

if TYPE_CHECKING:
    from yt.geometry.selection_routines import SelectorObject

NONE = np.empty(0, np.int64)  # no addresses
# The names of the fields of position and velocity. The last group that matches is the axis, if the
# field is one component.
_POSITION = re.compile(r"Coordinates|particle_position(?:_([xyz]))?|([xyz])")
_VELOCITY = re.compile(r"Velocities|Velocity|(?:particle_)?velocity(?:_([xyz]))?")
_Fields = Field | str | list[Field | str]  # one field or several, as yt names them
_OF_A_FRAME = frozenset({"center", "bulk_velocity"})  # field parameters that differ between halos
T = TypeVar("T")
_serials = itertools.count()  # gives each selector of cells a name of its own


class Frame(NamedTuple):
    """The place and velocity from which particles or cells are seen. Lengths are in code units."""

    period: np.ndarray  # (3,): the sides of the box, or 0 along an open axis
    hubble: float = 0.0  # the Hubble flow to add about the centre, in km/s for each code length
    centre: np.ndarray | None = None  # (n, 3), for each particle. None: the container's "center"
    velocity: np.ndarray | None = None  # (n, 3), in km/s. None: the container's "bulk_velocity"


class _NeedsCentre(BaseException):
    """A function asked a container of many halos for its one centre or bulk velocity.

    It is no `Exception`, so that an `except` in a user's function lets it pass.
    """


class Picked(YTSphere):
    """A yt data container of the particles and cells at the addresses that `picks` gives.

    Parameters
    ----------
    pieces
        The dataset, as it is read by address.
    picks
        Given a particle type on disk, or `CELLS`, it returns the addresses in ascending order. It
        is called only for the types that are asked for.
    frame
        Where the fields about a centre are measured from, and any Hubble flow to add.
    """

    _skip_add = True  # it must not take the place of `ds.sphere`
    _current_particle_type: str
    _current_fluid_type: str
    _selector: "SelectorObject | None"

    def __init__(self, pieces: Pieces, picks: Callable[[str], np.ndarray], frame: Frame) -> None:
        YTSelectionContainer3D.__init__(self, None, pieces.ds)
        self.pieces = pieces
        self.picks = functools.cache(picks)
        self._frame = frame
        self._grids = ()  # so that yt's index keeps to `_chunk_info`
        # If this container shifts positions or velocities: the same particles without that shift.
        self._plain: Picked | None = None
        self._is_centred = False  # whether `_centred` made this container
        self._masks: dict[str, np.ndarray] = {}  # by the name of a filter; see `_mask`
        self.center = self.ds.arr(np.zeros(3), "code_length")
        if frame.hubble:
            self._plain = Picked(pieces, self.picks, frame._replace(hubble=0.0))

    def of_kind(self, kind: str, addresses: np.ndarray) -> "Picked":
        """Another container of this dataset, with some particles of one type or some cells.

        Parameters
        ----------
        kind
            A particle type on disk, or `CELLS`.
        addresses
            In ascending order. They need not be among this container's.
        """
        return only(self.pieces, kind, addresses, Frame(self._frame.period))

    def place(self, centre: np.ndarray, radius: float, velocity: np.ndarray) -> None:
        """Give the container the field parameters that a yt sphere has.

        Parameters
        ----------
        centre
            (3,), in code units.
        radius
            In code units.
        velocity
            (3,): the bulk velocity, in km/s.
        """
        self.center = self.ds.arr(centre, "code_length")
        self.radius = self.ds.quan(radius, "code_length")
        self.field_parameters |= {
            "center": self.center,
            "radius": self.radius,
            "bulk_velocity": self.ds.arr(velocity, "km/s"),
        }

    def __reduce_ex__(self, protocol: SupportsIndex) -> NoReturn:
        raise InputError(
            "A halo's container cannot be pickled. Send the halo, and call its data()."
        )

    # Fields

    def kinds_of(self, name: str) -> list[str]:
        """The particle types on disk, or `CELLS`, behind a field's type such as "all" or "gas"."""
        if name in self.ds.particle_types:
            return [k for raw in raw_types(self.ds, name) for k in self._kinds_of_raw(raw)]
        return self._kinds_of_raw(name)

    def _kinds_of_raw(self, name: str) -> list[str]:
        if name in self.ds.particle_types_raw:
            return [name]
        return [CELLS] if self.pieces.has_mesh else list(sph_types(self.ds)[:1] or ("grid",))

    def passing(self, name: str) -> np.ndarray | slice:
        """The rows that a filter keeps, among the picked particles of its types on disk.

        For a type that is no filter, this is a slice of all rows.
        """
        if name not in self.ds.filtered_particle_types:
            return slice(None)
        parent = self.ds.known_filters[name].filtered_type
        count = sum(len(self.picks(kind)) for kind in self.kinds_of(name))
        return np.arange(count)[self.passing(parent)][self._mask(name)]

    def _mask(self, name: str) -> np.ndarray:
        """A mask of the particles that a filter keeps, among those of its parent type."""
        if self._is_centred and self._plain is not None:
            return self._plain._mask(name)
        if name not in self._masks:
            rule = self.ds.known_filters[name]

            def apply(data: Picked) -> np.ndarray:
                data._current_particle_type = rule.filtered_type
                return np.asarray(rule.function(rule, data), bool)

            self._masks[name] = self._centred_if_asked(apply)
        return self._masks[name]

    def is_other(self, field: Field) -> bool:
        """Whether a field is unknown to yt, and is given by a subclass's `make_other`."""
        return False

    def make_other(self, field: Field) -> unyt_array:
        """The values of a field for which `is_other` holds."""
        raise NotImplementedError

    def _determine_fields(self, fields: "_Fields") -> list[Field]:
        known = super()._determine_fields
        return [
            each if isinstance(each, tuple) and self.is_other(each) else known([each])[0]
            for each in iter_fields(fields)
        ]

    def get_data(self, fields: "_Fields | None" = None) -> None:
        """Read or derive some fields into `field_data`, as yt asks of any container."""
        for field in self._determine_fields(list(iter_fields(fields or []))):
            if field not in self.field_data:
                self.field_data[field] = self._make(field)

    def _make(self, field: Field) -> unyt_array:
        """The values of one field, whether it is filtered, shifted, stored or derived."""
        if self.is_other(field):
            return self.make_other(field)
        kind, name = field
        info = self.ds._get_field_info(field)
        if kind in self.ds.filtered_particle_types and info._inherited_particle_filter:
            return self[self.ds.known_filters[kind].filtered_type, name][self._mask(kind)]
        is_filter = kind in self.ds.filtered_particle_types
        motion = None if is_filter else _POSITION.fullmatch(name) or _VELOCITY.fullmatch(name)
        if self._plain is not None and motion:
            return self._moved(self._plain[field], kind, motion)
        if field in self.ds.field_list:
            return self._stored(field) if self._plain is None else self._plain[field]
        try:
            info.check_available(self)
        except NeedsGridType:
            return self._in_place(field)
        if not self._is_centred and not is_users(info) and self._is_relative(field):
            return self._centred()[field]

        def derive(data: Picked) -> unyt_array:
            data._generate_fields([field])
            return data.field_data[field]

        return self._centred_if_asked(derive)

    def _generate_field(self, field: Field) -> unyt_array:
        """Derive a field. A vector's component is copied, since yt changes its unit in place."""
        values = super()._generate_field(field)
        return values.copy() if field[1].endswith(("x", "y", "z")) else values

    def _stored(self, field: Field) -> unyt_array:
        """A field on disk at the picked addresses, as float64 in the unit that yt would give it."""
        info = self.ds.field_info[field]
        parts = [
            self.pieces.stored(kind, field if kind == CELLS else (kind, field[1]), self.picks(kind))
            for kind in self.kinds_of(field[0])
            if len(self.picks(kind))
        ]
        width = self.ds.index.io._vector_fields.get(field[1])
        none = np.empty((0, width) if width else 0)
        values = self.ds.arr(np.concatenate(parts, dtype=float) if parts else none, info.units)
        values.convert_to_units(info.output_units)
        return values

    def exactly(self, field: Field) -> np.ndarray:
        """A field of integers on disk, without the rounding of a float, where yt allows that."""
        parts = [
            self.pieces.stored(kind, (kind, field[1]), self.picks(kind), is_exact=True)
            for kind in self.kinds_of(field[0])
            if len(self.picks(kind))
        ]
        return np.concatenate(parts)[self.passing(field[0])]

    def _in_place(self, field: Field) -> unyt_array:
        """A field that needs each cell's neighbours, such as a gradient. See `Pieces.in_place`."""
        (kind,) = self.kinds_of(field[0])
        if self._frame.centre is not None and "center" in parameters_of(self.ds, field):
            raise InputError(
                f"{field} needs both its neighbours and a centre, so it cannot be made for many "
                "halos at once. Ask each halo's data() for it."
            )
        unit = self.ds.field_info[field].units
        parameters = (self._plain or self).field_parameters
        return self.ds.arr(self.pieces.in_place(kind, field, self.picks(kind), parameters), unit)

    # Frames

    def _is_relative(self, field: Field) -> bool:
        """Whether a field is measured from a centre or from a bulk velocity."""
        return not _OF_A_FRAME.isdisjoint(parameters_of(self.ds, field))

    def get_field_parameter(self, name: str, default: Any = None) -> Any:
        """As in yt. Many halos have no one centre, so see `_centred_if_asked` for that."""
        if name in _OF_A_FRAME and self._frame.centre is not None and not self._is_centred:
            raise _NeedsCentre
        return super().get_field_parameter(name, default)

    def _centred_if_asked(self, function: Callable[["Picked"], T]) -> T:
        """Apply a field's or a filter's function to this container, or if need be to `_centred`.

        A user's function should see the true positions and velocities. Only if it asks a container
        of many halos for the centre or the bulk velocity is it run again, with both of them at 0.
        """
        types = self._current_particle_type, self._current_fluid_type
        try:
            return function(self)
        except _NeedsCentre:
            return function(self._centred())
        finally:
            self._current_particle_type, self._current_fluid_type = types

    def _centred(self) -> "Picked":
        """A container of the same particles, moved so that their centre is at rest at the origin.

        yt's fields about a centre are made in that container. They are then right across the faces
        of a periodic box, and right for the particles of many halos at once.
        """
        twin = Picked(self.pieces, self.picks, self._frame._replace(hubble=0.0))
        twin.field_parameters |= self.field_parameters
        twin.place(np.zeros(3), 0.0, np.zeros(3))
        twin.field_parameters["radius"] = self.get_field_parameter("radius")
        twin._plain, twin._is_centred = self, True
        return twin

    def _origin(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre in code units, and the velocity that counts as rest in km/s."""
        if self._frame.centre is not None and self._frame.velocity is not None:
            return self._frame.centre, self._frame.velocity
        centre, bulk = map(self.get_field_parameter, ("center", "bulk_velocity"))
        centre = centre if hasattr(centre, "units") else self.ds.arr(centre, "code_length")
        return self.ds.arr(centre).to_value("code_length"), self.ds.arr(bulk).to_value("km/s")

    def _moved(self, values: unyt_array, kind: str, motion: re.Match[str]) -> unyt_array:
        """Shift the `values` of a position or a velocity into this container's frame.

        A centred container subtracts the centre or the bulk velocity. Any other adds the Hubble
        flow to velocities. `motion` is the match of the field's name, which tells the axis.
        """
        assert self._plain is not None
        axis = "xyz".index(motion[motion.lastindex]) if motion.lastindex else slice(None)
        centre, velocity = (self._plain if self._is_centred else self)._origin()
        period = self._frame.period
        if values.size == 0 or (motion.re is _POSITION and not self._is_centred):
            return values
        if motion.re is _POSITION:
            offset = nearest_image(values.to_value("code_length") - centre[..., axis], period[axis])
            return self.ds.arr(offset, "code_length").to(values.units)
        if self._is_centred:
            return values - self.ds.arr(velocity[..., axis], "km/s")
        flow = self._frame.hubble * nearest_image(self._plain.positions(kind) - centre, period)
        return values + self.ds.arr(flow[:, axis], "km/s")

    def positions(self, name: str) -> np.ndarray:
        """Where the particles of a type, or the cells, are: (n, 3) numbers in code units."""
        kinds = self.kinds_of(name)
        if kinds == [CELLS]:
            return self.fcoords.d
        name = name if name in self.ds.particle_types_raw or len(kinds) > 1 else kinds[0]
        return vector(self, name, "particle_position", "code_length")

    def has_anything_at(self, pos: np.ndarray) -> np.ndarray:
        """For each of some (n, 3) positions in code units, whether a particle or cell is there.

        The match must be exact.
        """
        kinds = [*self.ds.particle_types_raw, *[CELLS] * self.pieces.has_mesh]
        held = [mixed(self.positions(kind)) for kind in kinds if len(self.picks(kind))]
        return np.isin(mixed(pos), np.concatenate([NONE, *held]))

    def clear_data(self, fields: "_Fields | None" = None) -> None:
        """Forget some or all fields, as any container does."""
        super().clear_data(fields)
        if fields is None:
            self._masks.clear()

    # What yt's plots and quantities ask of a container

    def _cells(self, name: str) -> np.ndarray:
        """The "fcoords", "fwidth", "icoords" or "ires" of the picked cells."""
        if len(self.picks(CELLS)) == 0:
            return np.empty(0 if name == "ires" else (0, 3), int if name[0] == "i" else float)
        return self.pieces.geometry(name, self.picks(CELLS))

    fcoords = property(lambda self: self.ds.arr(self._cells("fcoords"), "code_length"))
    fwidth = property(lambda self: self.ds.arr(self._cells("fwidth"), "code_length"))
    icoords = property(lambda self: self._cells("icoords"))
    ires = property(lambda self: self._cells("ires"))

    @functools.cached_property
    def _chunk_info(self) -> list[YTDataContainer]:
        """A list of one part, so that yt's cut regions take this container as one chunk."""
        return [self.pieces.any_part()]

    def chunks(
        self, fields: "_Fields | None", chunking_style: str, **keywords: Any
    ) -> Iterator["Picked"]:
        """Yield the container itself with its `fields` read, since it is a single chunk."""
        if 0 in np.atleast_1d(keywords.get("chunk_ind", 0)):
            with self._chunked_read(YTDataChunk(self, "io", self._chunk_info)):
                self.get_data(fields)
                yield self

    def _around(self) -> "SelectorObject":
        """A selector of the container's sphere, or of everything if that leaves the box."""
        left, right = self.ds.domain_left_edge.d, self.ds.domain_right_edge.d
        radius = 1.001 * float(self.radius) + 1e-6 * (right - left).max()
        if (self.center.d - radius < left).any() or (self.center.d + radius > right).any():
            return AlwaysSelector(self)
        return self.ds.sphere(self.center, self.ds.quan(radius, "code_length")).selector

    def _refuse_combining(self, *others: object) -> NoReturn:
        raise refuse_combining()

    __and__ = __or__ = __xor__ = __sub__ = __add__ = __invert__ = _refuse_combining

    @property
    def selector(self) -> "SelectorObject":
        """The selector that yt uses when it cuts another container from this one, or slices it.

        It selects exactly the picked cells, but more particles than were picked. `narrowing.py`
        drops the extra particles as they are read.
        """
        narrow_cuts_of(self)
        if self._selector is None:
            if not self.pieces.has_mesh:
                self._selector = self._around()
            else:
                cells = _Cells({(CELLS, x): column for x, column in zip("xyz", self.fcoords.d.T)})
                cells.ds = self.ds
                cells.conditionals = [f"halo {next(_serials)}"]  # yt caches masks by this text
                self._selector = CutRegionSelector(cells)
        return self._selector

    @property
    def blocks(self) -> Iterator[tuple[YTDataContainer, np.ndarray]]:
        """The grids with their masks, which yt's renderings and off-axis projections take."""
        whole = self.ds.all_data(field_parameters=self.field_parameters)
        whole._selector = self.selector
        return whole.blocks


def only(pieces: Pieces, kind: str, addresses: np.ndarray, frame: Frame) -> Picked:
    """A container of some particles of a single type, or of some cells.

    Parameters
    ----------
    kind
        A particle type on disk, or `CELLS`.
    addresses
        (n,) int64, in ascending order.
    frame
        Any centres and velocities in it have a row for each address.
    """
    return Picked(pieces, lambda asked: addresses if asked == kind else NONE, frame)


class _Cells(dict[Field, np.ndarray]):
    """The centres of some cells, with what `CutRegionSelector` asks of a container."""

    ds: Dataset
    conditionals: list[str]
