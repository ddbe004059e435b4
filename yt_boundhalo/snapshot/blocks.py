"""Read a snapshot in blocks of one type each. All reading after a run goes through here.

A block is some particles of one type on disk, or some cells, named by their addresses. It reads a
column only when the column is asked for: from the files directly where it can, and through yt where
it must. `yt_bridge/pieces.py` says what an address is.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..base.cache import ArrayCache
from ..base.particles import Role
from ..base.periodic import nearest_image, wrap
from ..base.universe import Box
from ..yt_bridge.picked import Frame, Picked, only
from ..yt_bridge.pieces import CELLS, Field, Pieces
from ..yt_bridge.yt_fields import is_defined_by_user, raw_types
from .frontends import is_verified
from .frontends.base import Frontend
from .reading.column_builder import SKIP, Part
from .reading.conversion import USERS_FIELDS, roles_in, species_part
from .reading.files import MASSES, PickedRows, SnapshotFiles
from .reading.raw_particles import ChunkRows, Rows

# The low bits of an address, which give the place within a type on disk. For a filter on a union,
# the bits above them say which of the union's types is meant.
RAW_BITS = 56


class Ball(NamedTuple):
    """A sphere in code units, in a box whose `period` is 0 along an open axis."""

    centre: np.ndarray
    radius: float
    period: np.ndarray

    def reaches(self, middle: np.ndarray, half: np.ndarray | float = 0.0) -> np.ndarray:
        """Whether the sphere touches each of some points or boxes.

        Parameters
        ----------
        middle
            (n, 3) or (3,): the points, or the centres of the boxes.
        half
            Half of the boxes' sides along each axis, or 0 for points.
        """
        offset = nearest_image(middle - self.centre, self.period)
        return (np.maximum(np.abs(offset) - half, 0) ** 2).sum(axis=-1) <= self.radius**2

    def container(self, ds: Dataset) -> YTDataContainer | None:
        """A yt sphere that holds this sphere, or None if it would cross a face of the box."""
        left = ds.domain_left_edge.d
        right = ds.domain_right_edge.d
        radius = max(self.radius, 2 * float(ds.index.get_smallest_dx()), 1e-6 * max(right - left))
        if (self.centre - radius < left).any() or (self.centre + radius > right).any():
            return None  # yt's periodicity may not be ours, and it drops the upper faces
        return ds.sphere(ds.arr(self.centre, "code_length"), ds.quan(radius, "code_length"))


def direct_files(frontend: Frontend, names: list[str]) -> SnapshotFiles | None:
    """The snapshot's files if some types can be read from them without yt, or else None.

    Parameters
    ----------
    names
        The particle types to read. yt is needed for a filter or a union, and for a type of which
        the user has defined any of the `USERS_FIELDS`.
    """
    ds = frontend.ds
    files = frontend.files
    if files is None or not set(names) <= set(files.counts):
        return None
    is_overruled = any(is_defined_by_user(ds, n, field) for n in names for field in USERS_FIELDS)
    return None if is_overruled else files


class Block:
    """Some particles of one type on disk, or some cells. Columns are in code units.

    Parameters
    ----------
    kind
        The type on disk, or the frontend's `cell_kind`.
    addresses
        (n,) int64, in ascending order. They may repeat.
    """

    def __init__(self, reader: "Reader", kind: str, addresses: np.ndarray) -> None:
        self.kind = kind
        self.addresses = addresses
        self.is_cells = kind == reader.frontend.cell_kind
        self._reader = reader
        self._frontend = reader.frontend

    def __len__(self) -> int:
        return len(self.addresses)

    def take(self, rows: np.ndarray) -> "Block":
        """A block of some ascending rows. It keeps any positions, roles and IDs that were read."""
        block = Block(self._reader, self.kind, self.addresses[rows])
        for name in ("position", "role", "ids"):
            if name in vars(self):
                vars(block)[name] = vars(self)[name][rows]
        return block

    def container(self, frame: Frame | None = None) -> Picked:
        """A yt container of the block, which gives any field.

        Parameters
        ----------
        frame
            The centre and velocity from which each particle is seen. By default that is the origin
            at rest, with no Hubble flow.
        """
        frame = frame or Frame(self._reader.box.period)
        return only(self._reader.pieces, self.kind, self.addresses, frame)

    @functools.cached_property
    def _rows(self) -> Rows:
        if files := direct_files(self._frontend, [self.kind]):
            return PickedRows(files, self.kind, self.addresses, self._reader.cache)
        return ChunkRows(self.container(), self.kind, self.kind)

    @functools.cached_property
    def _cells(self) -> Part:
        return self._frontend.cells(self.container())

    @functools.cached_property
    def _species(self) -> Part:
        return species_part(self._frontend, self._rows, self.kind)

    def _each(self, values: ArrayLike | None, dtype: type, *shape: int) -> np.ndarray:
        """Make a column from an array, from one value for all rows, or from None for zeros."""
        values = np.asarray(0 if values is None else values, dtype)
        return np.broadcast_to(values, (len(self), *shape))

    @functools.cached_property
    def position(self) -> np.ndarray:
        """(n, 3) float64, within the box along its periodic axes."""
        if self.kind == CELLS:
            return self.container().fcoords.d
        pos = np.array(self._cells["pos"] if self.is_cells else self._rows.position(), float)
        wrap(pos, self._reader.box.left, self._reader.box.period)
        return pos

    @functools.cached_property
    def velocity(self) -> np.ndarray:
        """(n, 3) float64: the peculiar velocities."""
        vel = self._cells["vel"] if self.is_cells else self._frontend.velocity(self._rows)
        return self._each(vel, float, 3)

    @functools.cached_property
    def mass(self) -> np.ndarray:
        """(n,) float64: the masses."""
        mass = self._cells["mass"] if self.is_cells else self._frontend.mass(self._rows)
        return self._each(mass, float)

    @functools.cached_property
    def side(self) -> np.ndarray:
        """(n,) float64: each cell's width, or 0 for a particle."""
        return self._each(self._cells["side"] if self.is_cells else 0, float)

    @functools.cached_property
    def role(self) -> np.ndarray:
        """(n,) uint8: the `Role` of each row, or `SKIP` for what is left out, such as tracers."""
        if self.is_cells:
            return self._each(Role.CELL, np.uint8)
        if self._frontend.species(self.kind) is None:
            return self._each(SKIP, np.uint8)
        return self._each(roles_in(self._frontend, self._rows, self.kind), np.uint8)

    @functools.cached_property
    def heat(self) -> np.ndarray:
        """(n,) float64: the thermal energy per mass of gas, in code velocities squared."""
        return self._each(self._cells["heat"] if self.is_cells else self._species["heat"], float)

    @functools.cached_property
    def softening(self) -> np.ndarray:
        """(n,) float64: the Plummer-equivalent softening, or 0 where the snapshot records none."""
        return self._each(0.5 * self.side if self.is_cells else self._species["soft"], float)

    @functools.cached_property
    def ids(self) -> np.ndarray:
        """(n,) int64: the IDs. A type without IDs is numbered from 0, and every cell has ID 0."""
        if self.is_cells:
            return self._each(0, np.int64)
        ids = self._rows.ids()
        return self._reader.places(self.kind, self.addresses) if ids is None else ids

    @functools.cached_property
    def splits(self) -> np.ndarray:
        """(n,) int64: see `Frontend.splits`."""
        return self._each(0 if self.is_cells else self._frontend.splits(self._rows), np.int64)


class Reader:
    """Reads a snapshot by address.

    In every method, `kind` is a particle type on disk or the frontend's `cell_kind`, and `number`
    counts that type's pieces from 0.

    Parameters
    ----------
    box
        The box into which positions are wrapped.
    dataset
        Returns the dataset through which yt's fields are read, which may be a view. By default that
        is the frontend's dataset.
    cache
        Keeps what has been read. By default the reader has a cache of its own.
    """

    def __init__(
        self,
        frontend: Frontend,
        box: Box,
        dataset: Callable[[], Dataset] | None = None,
        cache: ArrayCache | None = None,
    ) -> None:
        self.frontend = frontend
        self.box = box
        self.cache = cache or ArrayCache()
        self._dataset = dataset or (lambda: frontend.ds)
        self._pieces: Pieces | None = None
        self._corners: dict[tuple[str, int], np.ndarray] = {}  # see `note_corners`
        self._listed: dict[str, np.ndarray] = {}

    @property
    def pieces(self) -> Pieces:
        """The snapshot as yt reads it."""
        ds = self._dataset()
        if self._pieces is None or self._pieces.ds is not ds:
            shortcut = self._from_files if self.frontend.files else None
            self._pieces = Pieces(ds, is_verified(ds), self.cache, shortcut)
        return self._pieces

    def _from_files(self, field: Field, addresses: np.ndarray) -> np.ndarray | None:
        """Read a field straight from the files, or return None if they lack it under yt's name."""
        kind, name = field
        files = self.frontend.files
        if kind not in files.counts:
            return None
        if name in MASSES:
            mass = PickedRows(files, kind, addresses, self.cache).mass()
            return None if mass is None else np.broadcast_to(mass, len(addresses))
        if name not in files.datasets[kind]:
            return None
        return files.gather(kind, name, addresses, self.cache)

    def starts(self, kind: str) -> np.ndarray:
        """The first address of each piece of a type, and then an address beyond the last piece."""
        if (files := self.frontend.files) is None:
            return self.pieces.starts(kind)
        if kind not in files.counts:
            return np.zeros(1, np.int64)
        return np.array([*(block.first for block in files.blocks(kind)), files.counts[kind].sum()])

    def pick(self, kind: str, addresses: np.ndarray) -> Block:
        """The block of a type's particles at some addresses. Nothing is read yet.

        Parameters
        ----------
        addresses
            (n,) int64, in ascending order. They may repeat.
        """
        return Block(self, kind, addresses)

    def piece(self, kind: str, number: int) -> Block:
        """The block of one whole piece."""
        if self.frontend.files is None:
            return Block(self, kind, self.pieces.addresses(kind, number))
        return Block(self, kind, np.arange(*self.starts(kind)[number : number + 2]))

    def may_reach(self, kind: str, ball: Ball) -> list[int]:
        """The numbers of the pieces that a ball may reach into.

        On a mesh, yt's index tells which those are. Failing that, a piece is ruled out only once
        `note_corners` has seen it.
        """
        if self.frontend.has_mesh and (sphere := ball.container(self.pieces.ds)) is not None:
            return sorted(self.pieces.under(sphere, kind))
        return [
            k
            for k in range(len(self.starts(kind)) - 1)
            if (corners := self._corners.get((kind, k))) is None
            or ball.reaches(corners.mean(axis=0), 0.5001 * (corners[1] - corners[0]))
        ]

    def note_corners(self, block: Block, number: int) -> np.ndarray:
        """Remember the bounding box of a piece, so that `may_reach` can rule the piece out.

        Parameters
        ----------
        block
            The whole piece. It must not be empty.

        Returns
        -------
        corners
            (2, 3): the lower and the upper corner, in code units.
        """
        if (block.kind, number) not in self._corners:
            corners = np.array([[x.min(), x.max()] for x in block.position.T]).T
            self._corners[block.kind, number] = corners
        return self._corners[block.kind, number]

    def blocks(self, kind: str, within: Ball | None = None) -> Iterator[Block]:
        """Yield every particle of a type on disk, or every cell, a piece at a time.

        No block is empty.

        Parameters
        ----------
        within
            If given, only the particles in this sphere are yielded.
        """
        numbers = self.may_reach(kind, within) if within else range(len(self.starts(kind)) - 1)
        for number in numbers:
            block = self.piece(kind, number)
            if within and len(block):
                self.note_corners(block, number)
                block = block.take(np.flatnonzero(within.reaches(block.position)))
            if len(block):
                yield block

    def listed(self, name: str) -> np.ndarray:
        """The addresses of all the particles of a type or filter, in the order that yt lists them.

        For a filter on a union, the bits above `RAW_BITS` say which type on disk each is of.
        """
        if name not in self._listed:
            kinds = raw_types(self.pieces.ds, name)
            parts = [np.empty(0, np.int64)]
            for number in range(self.pieces.number(kinds[0])):
                for k, kind in enumerate(kinds):
                    block = Block(self, kind, self.pieces.addresses(kind, number))
                    if len(block):
                        parts.append(
                            block.addresses[block.container().passing(name)] | k << RAW_BITS
                        )
            self._listed[name] = np.concatenate(parts)
        return self._listed[name]

    def is_by_row(self, name: str) -> bool:
        """Whether each particle's address is simply its place in yt's list of a type or filter."""
        return not self.frontend.has_mesh and name in self.frontend.raw_types()

    def places(self, name: str, addresses: np.ndarray) -> np.ndarray:
        """The places of some particles in yt's list of their type or filter, counted from 0.

        Parameters
        ----------
        name
            A type or filter.
        addresses
            (n,) int64, as `listed` gives them.
        """
        if self.is_by_row(name):
            return addresses
        listed = self.listed(name)
        order = np.argsort(listed, kind="stable")
        return order[np.searchsorted(listed, addresses, sorter=order)]
