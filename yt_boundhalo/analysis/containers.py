"""The yt data container of one halo: its members, or a sphere, now or in another snapshot."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.periodic import nearest_image
from ..snapshot.blocks import Ball
from ..yt_bridge.picked import NONE, Frame, Picked
from ..yt_bridge.pieces import Field
from .joining import Keys, read_members
from .members import Located
from .pairs import Pairing, Scope
from .source import OpenSnapshot, Source
from .species import parts_of, roles_named
from .tracing import centres_of_mass, check_count, column_of, keys_of, trace


class HaloData(Picked):
    """A halo's particles and cells, as a yt data container. Species name types in it."""

    def __init__(
        self, snapshot: OpenSnapshot, picks: Callable[[str], np.ndarray], frame: Frame
    ) -> None:
        super().__init__(snapshot.reader.pieces, picks, frame)
        self._snapshot = snapshot

    def is_other(self, field: Field) -> bool:
        """Whether a field is that of a species, which yt does not know."""
        return parts_of(self._snapshot, field) is not None

    def make_other(self, field: Field) -> Any:
        """A species' field: that of each type on disk which holds it, end to end."""
        parts = []
        for kind, theirs in parts_of(self._snapshot, field) or ():
            values = self[theirs]
            if len(values) and theirs[0] not in self.ds.filtered_particle_types:
                role = self._snapshot.reader.pick(kind, self.picks(kind)).role
                values = values[np.isin(role, roles_named(field[0]) or [])]
            parts.append(values)
        unit = parts[0].units
        return self.ds.arr(np.concatenate([part.to_value(unit) for part in parts]), unit)


def _sorted_addresses(found: Located, kind: str) -> np.ndarray:
    return found.address[found.rows_of(kind)]


def own_container(
    source: Source, scope: Scope, velocity: np.ndarray, hubble_flow: bool
) -> HaloData:
    """What counts for the one halo of a scope, with a bulk `velocity` in km/s."""
    store, header = source.store, source.header
    row = int(scope.rows[0])
    pairing = Pairing(source, scope)
    cell_kind = source.snapshot.frontend.cell_kind
    members = source.book.locate([store.tree_rows(row, scope.subhalos)]) if scope.bound else None

    def picks(kind: str) -> np.ndarray:
        if kind == cell_kind and (scope.bound or not scope.subhalos):
            source.note_lack_of_cells(is_needed=scope.bound)
        if members is not None and scope.reach is None:
            return _sorted_addresses(members, kind)
        if kind not in pairing.kinds():
            return NONE
        return np.concatenate([NONE, *pairing.map(lambda pairs: pairs.block.addresses, [kind])])

    hubble = header.hubble_rate * header.kpc * hubble_flow
    data = HaloData(source.snapshot, picks, Frame(header.box.period, hubble))
    outer = store.column("outer_radius")[row] / header.kpc
    radius = outer if scope.reach is None or scope.axis is not None else float(scope.reach[0])
    data.place(pairing.centre[0], radius, velocity)
    return data


def keys_in(source: Source, scope: Scope, known: list[str]) -> tuple[Keys, np.ndarray]:
    """The keys of the particles that count for some halos, and the place of each one's halo."""
    store = source.store
    if scope.bound and scope.reach is None and len(scope.rows) == 1:  # this needs no snapshot
        run = store.tree_rows(int(scope.rows[0]), scope.subhalos)
        keys = read_members(store, known, slice(*run)).keys
        return keys, np.zeros(len(keys.ids), np.int64)
    pairing = Pairing(source, scope)
    kinds = [k for k in pairing.kinds() if k != source.snapshot.frontend.cell_kind]
    parts = pairing.map(
        lambda pairs: (*keys_of(pairs.block, source.header, known), pairs.place), kinds
    )
    *columns, place = map(np.concatenate, zip((*Keys.none(), NONE), *parts))
    return Keys(*columns), place


def frames_of(
    other: OpenSnapshot, found: Located, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centre of mass, radius and velocity of each of `count` sets of particles in a snapshot.

    Each particle's `owner` is its set. Lengths are in code units, and velocities in km/s.
    """
    pos, vel, mass = (column_of(other, found, name) for name in ("position", "velocity", "mass"))
    mass = mass if mass.all() else np.ones(len(mass))  # initial conditions may have none
    centre = centres_of_mass(found.owner, pos, mass, count, other.box)
    radius = np.zeros(count)
    offset = nearest_image(pos - centre[found.owner], other.box.period)
    np.maximum.at(radius, found.owner, np.linalg.norm(offset, axis=1))
    momentum = np.column_stack([np.bincount(found.owner, mass * v, count) for v in vel.T])
    with np.errstate(invalid="ignore"):
        velocity = momentum / np.bincount(found.owner, mass, count)[:, None]
    return centre, radius, velocity * other.universe.velocity / 1e5


def flow_of(other: OpenSnapshot) -> float:
    """A snapshot's Hubble flow, in km/s for each code length."""
    cosmology = other.universe.cosmology
    return cosmology.hubble * other.universe.length / 1e5 if cosmology else 0.0


def traced_container(
    source: Source, scope: Scope, other: OpenSnapshot, hubble_flow: bool
) -> HaloData:
    """The particles that count for the one halo of a scope, in another snapshot.

    Cells cannot be followed. The container has those of the sphere that holds the particles.
    """
    known: list[str] = []
    wanted, _ = keys_in(source, scope, known)
    if len(wanted.ids) == 0:
        raise InputError("There are no particles to follow within that radius. Give a larger one.")
    found = trace(source.store, wanted, known, other)
    check_count(source.header, other, wanted, found)
    centre, radius, velocity = frames_of(other, found._replace(owner=0 * found.owner), 1)
    ball = Ball(centre[0], 1.001 * radius[0], other.box.period)

    def picks(kind: str) -> np.ndarray:
        if kind != other.frontend.cell_kind:
            return _sorted_addresses(found, kind)
        return np.concatenate([NONE, *(b.addresses for b in other.reader.blocks(kind, ball))])

    data = HaloData(other, picks, Frame(ball.period, flow_of(other) * hubble_flow))
    data.place(ball.centre, ball.radius, velocity[0])
    return data
