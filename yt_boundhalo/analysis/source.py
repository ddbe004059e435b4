"""A catalog with its snapshot, which is loaded when it is needed and read as the finder read it."""

import functools
import os

from yt.data_objects.static_output import Dataset

from ..base.errors import InputError, either
from ..base.log import muted, warn
from ..base.particles import Role
from ..catalog.header import Header
from ..catalog.store import Store
from ..parameters import Parameters
from ..snapshot.blocks import Reader
from ..snapshot.frontends import frontend_of, is_verified
from ..snapshot.frontends.base import KNOWN_ISOLATED
from ..snapshot.opening.corrected import corrections_for
from ..snapshot.opening.loading import load_source
from ..snapshot.opening.request import Request
from ..yt_bridge.datasets import is_indexed
from ..yt_bridge.views import Corrections, carry_over, view_of
from .members import AddressBook
from .recognising import address_book, lacks_cells


class OpenSnapshot:
    """A dataset that is ready to be read by address.

    Parameters
    ----------
    header
        The header of a catalog of the same simulation.
    is_own
        Whether the dataset is that catalog's snapshot. If so, the header's units, cosmology and box
        are used in place of the dataset's.

    Attributes
    ----------
    ds : Dataset
        The dataset as it was given, without corrections.
    universe : Universe
        Its code units, time and cosmology.
    box : Box
        Its volume, in code units.
    """

    def __init__(self, ds: Dataset, header: Header, is_own: bool) -> None:
        given = header.parameters
        cosmology = given["cosmology"] if is_own else None
        parameters = Parameters(species=given.get("species"), cosmology=cosmology)
        self.ds = ds
        self._header = header
        self._view: Dataset | None = None
        with muted():
            frontend = frontend_of(ds, parameters)
            if is_own and header.universe.cosmology is None and frontend.may_be_isolated:
                KNOWN_ISOLATED.add(ds)
                frontend = frontend_of(ds, parameters)
            self.frontend = frontend
            self.universe = header.universe if is_own else frontend.universe
            self.box = header.box if is_own else frontend.box()
            self._can_skip_map = (
                frontend.can_skip_map and bool(frontend.edges()) and is_verified(ds)
            )
        if frontend.files is None:
            frontend.ds = self._for_fields()
        with muted():
            frontend.check_whole()
        self._reader = Reader(frontend, self.box, self._for_fields)

    @functools.cached_property
    def _corrections(self) -> Corrections | None:
        periodic = tuple(map(bool, self.box.period))
        return corrections_for(self.ds, self.frontend, self.universe, periodic)

    def _for_fields(self) -> Dataset:
        """The dataset through which yt's fields are read: the user's, or a view of it."""
        if self._view is None:
            spares_time = self._can_skip_map and not is_indexed(self.ds)
            if hasattr(self.ds, "uncorrected") or not (self._corrections or spares_time):
                return self.ds
            self._view = view_of(self.ds, self._corrections, self._can_skip_map)
            carry_over(self._view)
        return self._view

    @property
    def reader(self) -> Reader:
        """The snapshot's reader, brought up to date with the user's fields and filters."""
        carry_over(self._view)
        return self._reader

    def for_user(self) -> Dataset:
        """The dataset if yt reads it rightly, or else a corrected view of it."""
        if hasattr(self.ds, "uncorrected") or self._corrections is None:
            return self.ds
        carry_over(self._view)
        return self._for_fields()

    @functools.cached_property
    def matter(self) -> list[str]:
        """The types on disk that have mass, and the cells if there are any.

        Dark types that the catalog's run passed over are left out, since they may be neutrinos.
        """
        frontend = self.frontend
        on_disk = self._header.origin.get("types_on_disk", {})
        used = {kind for name in self._header.types for kind in on_disk.get(name, [name])}
        names = [name for name in self.with_positions() if frontend.has_mass(name) or name in used]
        dark = {name for name in names if frontend.species(name) == Role.DARK}
        kept = [name for name in names if name in used or name not in dark or not dark & used]
        return kept + [frontend.cell_kind] * frontend.has_cells()

    @property
    def hubble_flow(self) -> float:
        """The Hubble flow, in km/s for each code length."""
        cosmology = self.universe.cosmology
        return cosmology.hubble * self.universe.length / 1e5 if cosmology else 0.0

    def with_positions(self) -> list[str]:
        """The particle types on disk that are not known to be tracers or the like."""
        frontend = self.frontend
        return [
            name
            for name in frontend.raw_types()
            if frontend.species(name) is not None and frontend.has_positions(name)
        ]

    def holding(self, roles: list[Role] | None) -> list[str]:
        """The types in `matter` that may hold any of some roles. None gives all of `matter`."""
        frontend = self.frontend

        def may_hold(kind: str, wanted: list[Role]) -> bool:
            if kind == frontend.cell_kind:
                return Role.CELL in wanted
            is_mixed = frontend.mixes(kind) and (Role.CELL not in wanted or not frontend.has_mesh)
            return is_mixed or frontend.species(kind) in wanted

        return [kind for kind in self.matter if roles is None or may_hold(kind, roles)]


class Source:
    """A catalog, and its snapshot: the snapshot that the user gave, or else the recorded one."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.header = store.header
        self._given: Dataset | str | None = None  # the user's dataset, or its path
        self._other: OpenSnapshot | None = None  # the last result of `open_other`

    def use(self, snapshot: Dataset | str | os.PathLike[str] | None) -> None:
        """Choose the snapshot that is read from here on.

        Parameters
        ----------
        snapshot
            A dataset, or the path of a file. None goes back to the path that the catalog records.
        """
        self._given = os.fspath(snapshot) if isinstance(snapshot, os.PathLike) else snapshot
        for name in ("snapshot", "book"):
            vars(self).pop(name, None)

    @property
    def path(self) -> str | None:
        """The snapshot's path, or None for arrays in memory.

        If the snapshot was moved along with the catalog, this is its new place.
        """
        if isinstance(self._given, str):
            return self._given
        path = self.header.origin["path"]
        relative = Request.recorded(self.store.attributes).relative_path
        if relative and not os.path.exists(path):
            moved = os.path.abspath(os.path.join(os.path.dirname(self.store.path), relative))
            return moved if os.path.exists(moved) else path
        return path

    @functools.cached_property
    def snapshot(self) -> OpenSnapshot:
        """The snapshot, loaded if need be. Only `book` checks that it is the catalog's snapshot."""
        ds = self._given
        if ds is None or isinstance(ds, str):
            ds = load_source(self.header.origin | {"path": self.path})
        return OpenSnapshot(ds, self.header, is_own=True)

    @functools.cached_property
    def book(self) -> AddressBook:
        """The members' addresses. A snapshot that is not the catalog's is refused."""
        book = address_book(self.store, self.snapshot.reader)
        if book is None:
            raise InputError(
                f"The particles of {self.snapshot.ds} are not where {self.store.path} has them. "
                f"{either('Set cat.source to', 'Give --snapshot')} the catalog's own snapshot."
            )
        return book

    @property
    def reader(self) -> Reader:
        """The snapshot's reader. A snapshot that is not the catalog's is refused."""
        self.book  # noqa: B018  (which checks that the snapshot is the catalog's)
        return self.snapshot.reader

    def has_open(self, ds: Dataset) -> bool:
        """Whether a dataset is already in use as the snapshot, itself or through a view."""
        held = vars(self)["snapshot"].ds if "snapshot" in vars(self) else self._given
        plain, mine = (getattr(each, "uncorrected", each) for each in (ds, held))
        return held is not None and not isinstance(held, str) and plain == mine

    def open_other(self, ds: Dataset) -> OpenSnapshot:
        """Open another snapshot of the simulation. The latest is kept for the next call."""
        if self._other is None or self._other.ds is not ds:
            self._other = OpenSnapshot(ds, self.header, is_own=False)
        return self._other

    def note_lack_of_cells(self, is_needed: bool) -> None:
        """Tell the user if the catalog is too old to list the bound cells that its masses count.

        Parameters
        ----------
        is_needed
            True raises an `InputError`, and False gives a warning.
        """
        if lacks_cells(self.store):
            message = (
                f"{self.store.path} was written by release {self.header.release}, and does not "
                "list the bound cells of gas that its masses count. Run the finder again to have "
                "them, or ask for all the gas within a radius."
            )
            if is_needed:
                raise InputError(message)
            warn(message)
