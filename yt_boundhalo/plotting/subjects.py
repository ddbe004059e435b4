"""What a halo's portrait shows: which particles, whose they are, and from where they are seen."""

from typing import Any

import numpy as np

from ..analysis.clouds import Cloud
from ..analysis.membership import Owners
from ..analysis.source import Source
from ..analysis.walks import distances
from ..base.errors import InputError, unknown
from ..base.particles import Role
from ..snapshot.blocks import Ball
from ..snapshot.reading.column_builder import SKIP

ALIGNED = ("face-on", "edge-on")


def surroundings(
    source: Source, row: int, kpc: float, roles: list[Role] | None, with_owners: bool
) -> Cloud:
    """The matter of some roles, or for None all, within so many kpc of a halo's centre."""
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


def half_mass_radius(cloud: Cloud) -> float:
    """The distance from the centre within which half of a cloud's mass lies."""
    radius = distances(cloud.pos, None)
    if cloud.mass.min() == cloud.mass.max():
        middle = (len(radius) - 1) // 2
        return float(np.partition(radius, middle)[middle])
    order = np.argsort(radius)
    enclosed = np.cumsum(cloud.mass[order], dtype=float)
    return float(radius[order[np.searchsorted(enclosed, enclosed[-1] / 2)]])


def spin_axis(cloud: Cloud, kpc: float) -> np.ndarray:
    """The direction of the angular momentum within so many kpc of a cloud's centre."""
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


def directions(axis: Any, north_vector: Any, spin: Any) -> tuple[np.ndarray, np.ndarray]:
    """The line of sight and the direction that is up, as unit vectors. `spin` is an axis too."""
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
