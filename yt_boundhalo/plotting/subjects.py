"""What a halo's portrait shows: which particles, whose they are, and from where they are seen."""

import functools
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from unyt import unyt_array, unyt_quantity

from ..analysis.block_fields import BlockFields, Motion, Wanted, beside
from ..analysis.clouds import ROLES, Cloud
from ..analysis.membership import Owners
from ..analysis.pairs import Pairing, Scope
from ..analysis.source import Source
from ..analysis.walks import distances
from ..base.errors import InputError, unknown
from ..base.particles import Role, is_among
from ..snapshot.blocks import Ball
from ..snapshot.reading.column_builder import SKIP
from ..yt_bridge.catalog_frontend import CatalogDataset
from ..yt_bridge.pieces import FieldName

ALIGNED = ("face-on", "edge-on")  # the lines of sight that follow a halo's spin
Direction = Sequence[float] | np.ndarray  # three numbers, which need not be normalised


class PicturedHalo(Protocol):
    """What a picture needs of a `Halo`, which this layer cannot import."""

    particle_identifier: int  # the halo's row in its catalog

    @property
    def ds(self) -> CatalogDataset:
        """The halo's catalog."""

    @property
    def position(self) -> unyt_array:
        """The halo's centre, in code units."""

    @property
    def radius(self) -> unyt_quantity:
        """The halo's virial radius, in proper kpc."""


def surroundings(
    source: Source, row: int, kpc: float, roles: list[Role] | None, with_owners: bool
) -> Cloud:
    """Read the matter around a halo, bound or not, with positions from the halo's centre.

    Parameters
    ----------
    row
        The halo's row in the catalog.
    kpc
        The radius to read within, in proper kpc.
    roles
        The roles to keep, or None for all.
    with_owners
        Whether to look up the halo that owns each particle. If not, every owner is -1.
    """
    store, header = source.store, source.header
    ball = Ball(store.vector("particle_position", row), kpc / header.kpc, header.box.period)
    owners = Owners(source) if with_owners else None
    parts = []
    for kind in source.snapshot.holding(roles):
        for block in source.reader.blocks(kind, ball):
            owner = np.full(len(block), -1)
            if owners and (store.has_cells or not block.is_cells):
                owner = owners.at(kind, block.addresses)
            parts.append(Cloud.of_block(block, header, owner).take(block.role != SKIP))
    return Cloud.joined(parts).of(roles).about(store, row)


class Mapped:
    """A field of the snapshot that is to be mapped around one halo.

    Parameters
    ----------
    row
        The halo's row in the catalog.
    name
        The field.
    weight
        The field by which it is averaged along each line of sight, such as "mass". With None it is
        summed instead.
    """

    def __init__(self, source: Source, row: int, name: FieldName, weight: FieldName | None) -> None:
        self._source, self._row = source, row
        self.field = Wanted(source.snapshot, name)
        self._is_summed = weight is None
        is_named = weight is not None and weight != "mass"
        self._weight = beside(source.snapshot, self.field, weight) if is_named else None

    def species(self) -> list[str] | None:
        """The species that the field is of, or None if it may be of any."""
        frontend = self._source.snapshot.frontend
        roles: Sequence[Role | None] = self.field.roles or [
            Role.CELL if kind == frontend.cell_kind else frontend.species(kind)
            for kind in self.field.parts
        ]
        is_mixed = not self.field.roles and any(
            kind != frontend.cell_kind and frontend.mixes(kind) for kind in self.field.parts
        )
        names = [name for name, held in ROLES.items() if set(held) & set(roles)]
        return None if is_mixed or not names else names

    def read(self, kpc: float | None, roles: list[Role] | None) -> tuple[Cloud, np.ndarray]:
        """Read the particles and cells that have the field, and the field's values for them.

        Parameters
        ----------
        kpc
            The radius to read within, in proper kpc. None reads the halo's members instead.
        roles
            The roles to keep, or None for all.

        Returns
        -------
        cloud
            With positions from the halo's centre.
        amounts
            Shape (n, 2). The field times the weight, and then the weight. Weights are scaled so
            that the largest is 1, and are all 1 for a field that is summed.
        """
        store, header = self._source.store, self._source.header
        rows = np.array([self._row])
        reach = None if kpc is None else np.array([kpc / header.kpc])
        walk = Pairing(self._source, Scope(rows, reach, kpc is None))
        motion = Motion(store.vector("particle_velocity", rows), 0.0)
        clouds, amounts = [], [np.empty((0, 2))]
        kinds = walk.among(list(self.field.parts), self.field.name)
        for fields in walk.map(functools.partial(BlockFields, walk, motion), kinds):
            if (column := fields.column(self.field)) is None:
                continue
            if column.values.ndim > 1:
                raise InputError(f"{self.field.name} is a vector. Give one of its components.")
            block = fields.pairs.block
            cloud = Cloud.of_block(block, header, np.full(len(block), -1)).take(column.rows)
            weight = np.ones(len(cloud.mass)) if self._is_summed else cloud.mass
            if self._weight is not None:
                weight = fields.beside(column, self.field, self._weight)
            is_wanted = np.ones(len(weight), bool) if roles is None else is_among(cloud.role, roles)
            clouds.append(cloud.take(is_wanted))
            amounts.append(np.column_stack([column.values * weight, weight])[is_wanted])
        both = np.concatenate(amounts)
        if not self._is_summed and both[:, 1].any():
            both /= np.abs(both[:, 1]).max()  # a weight in cgs could overflow
        return Cloud.joined(clouds).about(store, self._row), both


def half_mass_radius(cloud: Cloud) -> float:
    """The distance from the origin of a cloud's positions that holds half its mass, in kpc."""
    radius = distances(cloud.pos, None)
    if cloud.mass.min() == cloud.mass.max():
        middle = (len(radius) - 1) // 2
        return float(np.partition(radius, middle)[middle])
    order = np.argsort(radius)
    enclosed = np.cumsum(cloud.mass[order], dtype=float)
    return float(radius[order[np.searchsorted(enclosed, enclosed[-1] / 2)]])


def spin_axis(cloud: Cloud, kpc: float) -> np.ndarray:
    """The unit vector along the angular momentum of a cloud's inner part.

    Velocities are taken relative to that part's mean. Raises `InputError` if it has fewer than
    three particles, or no spin.

    Parameters
    ----------
    cloud
        With positions from the halo's centre.
    kpc
        The radius of the inner part, in proper kpc.
    """
    is_inner = distances(cloud.pos, None) <= kpc
    mass = cloud.mass.astype(float) * is_inner
    spin = np.zeros(3)
    if np.count_nonzero(is_inner) >= 3:
        moment = cloud.pos.T * mass
        tensor = moment @ cloud.vel - np.outer(moment.sum(axis=1), mass @ cloud.vel / mass.sum())
        spin = (tensor - tensor.T)[[1, 2, 0], [2, 0, 1]]
    if not spin.any():
        raise InputError("Too few of its particles are in view to find their spin. Widen the view.")
    return spin / np.linalg.norm(spin)


def directions(
    axis: str | Direction, north_vector: Direction | None, spin: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The line of sight and the direction that is up, as perpendicular unit vectors.

    Parameters
    ----------
    axis
        "x", "y", "z", "face-on", "edge-on", or a direction of three numbers.
    north_vector
        Three numbers that point up. With None, the spin is up in an edge-on view. In any other view
        z is up, or y if the line of sight is close to z.
    spin
        The unit vector of the halo's spin. It may be None unless `axis` is one of `ALIGNED`.
    """
    if not isinstance(axis, str):
        normal = np.array(axis, float)
    elif axis in ("x", "y", "z"):
        normal = np.eye(3)["xyz".index(axis)]
    elif axis == "face-on":
        normal = spin
    elif axis == "edge-on":
        normal = np.cross(spin, np.eye(3)[np.abs(spin).argmin()])
        north_vector = spin if north_vector is None else north_vector
    else:
        raise InputError(unknown("axis", axis, [*"xyz", *ALIGNED]))
    if normal.shape != (3,) or not np.linalg.norm(normal) > 0:
        raise InputError(
            f'axis is a name, such as "z", or a direction of three numbers, not {axis}.'
        )
    normal = normal / np.linalg.norm(normal)
    north = np.eye(3)[2 if abs(normal[2]) < 0.99 else 1]
    north = north if north_vector is None else np.array(north_vector, float)
    north = north - normal * (north @ normal)
    if not np.linalg.norm(north) > 1e-6:
        raise InputError("north_vector lies along the line of sight. Choose another.")
    return normal, north / np.linalg.norm(north)
