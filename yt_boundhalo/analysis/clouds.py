"""The matter of a few halos as plain arrays, for pictures and for one halo's profile."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError, either, unknown
from ..base.particles import Role, is_among
from ..base.periodic import nearest_image
from ..base.spellings import listed, species_of
from ..catalog.header import Header
from ..catalog.store import Store
from ..snapshot.blocks import Block
from .members import Lists, Run
from .recognising import is_within_halos
from .source import Source

CHECKED = 1 << 14  # the most members whose positions are checked each time that some are read
# The roles of each species that a user can name.
ROLES = {
    "dark": [Role.DARK],
    "gas": [Role.GAS, Role.CELL],
    "stars": [Role.STAR],
    "black_holes": [Role.BLACK_HOLE],
}


def roles_of(species: str | Iterable[str] | None) -> list[Role] | None:
    """The roles that a user means by a species, or by a list of species. None stays None."""
    if species is None:
        return None
    roles = []
    for word in listed(species) if isinstance(species, str) else species:
        if (name := species_of(word)) not in ROLES:
            raise InputError(unknown("species", word, ROLES))
        roles += ROLES[name]
    return roles


class Cloud(NamedTuple):
    """Some particles and cells, in proper kpc, km/s and Msun."""

    pos: np.ndarray  # (n, 3)
    vel: np.ndarray  # (n, 3), peculiar
    mass: np.ndarray
    role: np.ndarray  # may be UNKNOWN, unless `members_of` was called `with_roles`
    side: np.ndarray  # of a cell; 0 for a particle
    owner: np.ndarray  # the row of its halo, or -1

    @classmethod
    def of_block(cls, block: Block, header: Header, owner: np.ndarray) -> "Cloud":
        """The cloud of one block of a catalog's snapshot.

        Parameters
        ----------
        header
            The catalog's header, which gives the units.
        owner
            (n,): the row of each particle's halo, or -1.
        """
        motion = block.position * header.kpc, block.velocity * header.kms
        return cls(*motion, block.mass * header.msun, block.role, block.side * header.kpc, owner)

    @classmethod
    def joined(cls, clouds: "list[Cloud]") -> "Cloud":
        """Some clouds, end to end."""
        none, vectors = np.empty(0), np.empty((0, 3))
        empty = cls(vectors, vectors, none, none.astype(np.uint8), none, none.astype(np.int32))
        return clouds[0] if len(clouds) == 1 else cls(*map(np.concatenate, zip(empty, *clouds)))

    def take(self, rows: np.ndarray | slice) -> "Cloud":
        """The particles and cells in some rows, which are a slice, a mask or an array of rows."""
        if isinstance(rows, slice):
            return Cloud(*(column[rows] for column in self))
        if rows.dtype == bool:
            return self if rows.all() else self.take(np.flatnonzero(rows))
        return Cloud(*(column.take(rows, axis=0) for column in self))

    def of(self, roles: list[Role] | None) -> "Cloud":
        """The particles and cells that have one of some roles. None keeps them all."""
        return self if roles is None else self.take(is_among(self.role, roles))

    def about(self, store: Store, row: int) -> "Cloud":
        """The cloud with positions measured from a halo's centre, the short way round the box.

        Parameters
        ----------
        row
            The halo's row in the catalog.
        """
        header = store.header
        offset = self.pos - store.vector("particle_position", row) * header.kpc
        return self._replace(pos=nearest_image(offset, header.box.period * header.kpc))


def _saved(store: Store, runs: list[Run], group: str) -> Cloud:
    """The saved particles or cells of some halos. `group` is "members" or "cells"."""
    lists = Lists.of(store, runs, group == "cells")
    pos, vel = (
        np.column_stack([lists.read(store, f"{group}/particle_{stem}_{x}") for x in "xyz"])
        for stem in ("position", "velocity")
    )
    mass = lists.read(store, f"{group}/particle_mass")
    if group == "cells":
        role, side = np.full(len(mass), Role.CELL, np.uint8), lists.read(store, "cells/cell_size")
    else:
        role, side = store.roles(lists.spans)[lists.rows], np.zeros(len(mass))
    return Cloud(pos * store.header.kpc, vel.astype(float), mass, role, side, lists.owner)


def _from_snapshot(source: Source, runs: list[Run]) -> Cloud:
    """The members of some halos, read from the snapshot in the order of `AddressBook.locate`."""
    reader = source.reader
    found = source.book.locate(runs)
    parts = []
    places = []
    for kind in found.kinds:
        if len(rows := found.rows_of(kind)):
            block = reader.pick(kind, found.address[rows])
            if "roles" in source.header.origin:  # the run's roles may come from a filter
                block.role = found.role[rows]
            some = slice(None, None, 1 + len(rows) // CHECKED)
            owner = found.owner[rows]
            if not is_within_halos(source.store, owner[some], block.position[some]).all():
                raise InputError(
                    f"Some particles of {source.snapshot.ds} are not where the catalog has them. "
                    f"{either('Set cat.source to', 'Give --snapshot')} the catalog's own snapshot."
                )
            parts.append(Cloud.of_block(block, source.header, owner))
            places.append(rows)
    order = np.empty(len(found.address), np.int64)
    order[np.concatenate(places)] = np.arange(len(order))
    return Cloud.joined(parts).take(order)


def is_saved(store: Store, with_roles: bool) -> bool:
    """Whether a catalog holds its members' positions itself, so that no snapshot is needed.

    Parameters
    ----------
    with_roles
        Whether the members' roles are needed too. Format 1 does not record them.
    """
    return store.has_members and (not with_roles or "roles" in store.header.origin)


def members_of(source: Source, runs: list[Run], with_roles: bool = False) -> Cloud:
    """The members of some halos, from the catalog if it has saved them, or else from the snapshot.

    Parameters
    ----------
    runs
        Runs of consecutive halos, rising.
    with_roles
        Whether the roles must be known. If not, a catalog of format 1 may give `UNKNOWN`.

    Returns
    -------
    Cloud
        In the order of the halos. Each halo's particles come first, most bound first, and then its
        cells.
    """
    store = source.store
    if is_saved(store, with_roles):
        with store.opened():
            groups = ("members", "cells")[: 1 + store.has_cells]
            cloud = Cloud.joined([_saved(store, runs, group) for group in groups])
    else:
        cloud = _from_snapshot(source, runs)
    return cloud.take(np.argsort(cloud.owner, kind="stable")) if store.has_cells else cloud
