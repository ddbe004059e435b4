"""What a halo's portrait shows: which particles, whose they are, and from where they are seen."""

from typing import Any, NamedTuple

import numpy as np

from ..analysis.lookup import ball_about, clouds, matter_types
from ..analysis.members import Cloud, kpc_per_code, offsets_from
from ..analysis.membership import Owners
from ..base.errors import InputError, unknown
from ..base.particles import Role
from ..snapshot.reading.column_builder import SKIP
from ..snapshot.reading.reader import parts_within

ALIGNED = ("face-on", "edge-on")


class Subject(NamedTuple):
    """Some particles about a halo's centre, and the row of each one's halo or -1."""

    cloud: Cloud
    owner: np.ndarray

    def take(self, rows: np.ndarray) -> "Subject":
        """The particles in some rows."""
        return Subject(self.cloud.take(rows), self.owner[rows])

    def of(self, roles: list[Role] | None) -> "Subject":
        """The particles of some roles, or for None all."""
        return self if roles is None else self.take(np.isin(self.cloud.role, roles))


def members(halo: Any, with_roles: bool) -> Subject:
    """A halo's members, with those of its subhalos."""
    first, stop = halo._rows(True)
    owner = np.arange(first, stop).repeat(halo.ds._store.column("particle_number")[first:stop])
    return Subject(clouds(halo.ds, [(first, stop)], with_roles)[0], owner)


def surroundings(halo: Any, kpc: float, with_owners: bool) -> Subject:
    """All the matter within so many kpc of a halo, with any gas on a grid."""
    cat = halo.ds
    frontend = cat._snapshot.frontend
    ball = ball_about(cat, halo.particle_identifier, kpc)
    names = matter_types(cat)
    known = [name for name in names if with_owners and name in cat.member_types]
    owners = {names.index(name): Owners(cat, [name]) for name in known}
    parts = []
    for part in parts_within(frontend, names, ball, frontend.has_cells()):
        count = len(part["pos"])
        owner = np.full(count, -1)
        if part["type"] in owners:
            owner = owners[part["type"]].of(part["ids"], part["role"], part["pos"])
        mass, role = (np.broadcast_to(part[name], count) for name in ("mass", "role"))
        parts.append([column[role != SKIP] for column in (part["pos"], mass, role, owner)])
    pos, mass, role, owner = map(np.concatenate, zip(*parts))
    pos = offsets_from(cat, ball.centre, pos) * kpc_per_code(cat)
    mass = mass.astype(float) * float(cat.mass_unit.to("Msun"))
    return Subject(Cloud(pos, np.zeros_like(pos), mass, role), owner)


def half_mass_radius(cloud: Cloud) -> float:
    """The distance from the centre within which half of a cloud's mass lies."""
    radius = np.linalg.norm(cloud.pos, axis=1)
    order = np.argsort(radius)
    enclosed = np.cumsum(cloud.mass[order], dtype=float)
    return float(radius[order[np.searchsorted(enclosed, enclosed[-1] / 2)]])


def spin_axis(cloud: Cloud, kpc: float) -> np.ndarray:
    """The direction of the angular momentum within so many kpc of a cloud's centre."""
    inner = cloud.take(np.linalg.norm(cloud.pos, axis=1) <= kpc)
    mass = inner.mass.astype(float)
    spin = np.zeros(3)
    if len(mass) >= 3:
        spin = mass @ np.cross(inner.pos, inner.vel - np.average(inner.vel, 0, mass))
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
