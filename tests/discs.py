"""Disc galaxies drawn from smooth profiles, in kpc, km/s and Msun, and a snapshot of them."""

from typing import NamedTuple

import numpy as np
from support import G, read_groups, write_groups

from yt_boundhalo.mocks import MockHalo, write_mock

GAS, DARK, STARS = 0, 1, 4  # Gadget's types
HALO_MASS, DISC_MASS, SCALE = 2.1e11, 2.3e10, 2.7


class Part(NamedTuple):
    """Particles of one type and mass."""

    type: int
    pos: np.ndarray
    vel: np.ndarray
    mass: float
    heat: np.ndarray | float = 0.0

    def moved(self, position, velocity):
        return self._replace(pos=self.pos + position, vel=self.vel + velocity)


def ball(kind, count, mass, scale_radius, truncation_radius, seed=0):
    """A sphere in equilibrium, of this whole mass."""
    halo = MockHalo(count, scale_radius, truncation_radius)
    return Part(kind, *halo._draw(mass / count, np.random.default_rng(seed)), mass / count)


def dark_halo(count, seed=0):
    return ball(DARK, count, HALO_MASS, 10, 60, seed)


def circular_speed(radius):
    """In the halo and the disc, as if both were round."""
    disc = DISC_MASS * (1 - (1 + radius / SCALE) * np.exp(-radius / SCALE))
    halo = HALO_MASS * MockHalo(1, 10, 60).enclosed(radius)
    return np.sqrt(G * (halo + disc) / radius)


def _in_plane(radius, angle, height, outward, around, up):
    cos, sin = np.cos(angle), np.sin(angle)
    pos = np.column_stack([radius * cos, radius * sin, height])
    vel = np.column_stack([outward * cos - around * sin, outward * sin + around * cos, up])
    return pos, vel


def disc(kind, count, toomre, seed=0, arms=0.0, bar=1.0):
    """An exponential disc with Toomre's Q. Gas has heat in place of most random motion.

    `arms` is the amplitude of two spiral arms, and `bar` the axis ratio of the inner orbits.
    """
    random = np.random.default_rng(seed)
    radius = random.gamma(2, SCALE, count)
    phase = np.linspace(0, 2 * np.pi, 1000)
    angle = np.interp(
        random.uniform(0, 2 * np.pi, count), phase + arms / 2 * np.sin(2 * phase), phase
    )
    angle += np.log(radius) / np.tan(np.radians(20))
    speed = circular_speed(radius)
    surface = DISC_MASS / (2 * np.pi * SCALE**2) * np.exp(-radius / SCALE)
    sigma = np.minimum(toomre * 3.36 * G * surface * radius / (2**0.5 * speed), 0.6 * speed)
    heat = 0.9 * sigma**2 if kind == GAS else 0.0  # a sound speed of sigma
    noise = random.normal(size=(3, count)) * sigma * (0.2 if kind == GAS else 1.0)
    height = random.logistic(0, 0.1 if kind == GAS else 0.25, count)
    pos, vel = _in_plane(radius, angle, height, noise[0], speed + noise[1] / 2**0.5, noise[2] / 2)
    stretch = np.sqrt(bar) ** np.exp(-((radius / (2 * SCALE)) ** 4))
    shape = np.column_stack([stretch, 1 / stretch, np.ones(count)])
    return Part(kind, pos * shape, vel * shape, DISC_MASS / count, heat)


def tail(kind, count, mass, seed=0):
    """A cold stream that leaves the disc's edge and reaches 60 kpc."""
    random = np.random.default_rng(seed)
    along = random.random(count)
    radius = 10 + 50 * along
    around = circular_speed(10.0) * (10 / radius) ** 0.5
    pos, vel = _in_plane(radius, -2 * along, 0 * along, 90 * along, around, 0 * along)
    pos += random.normal(0, 0.8, (count, 3))
    vel += random.normal(0, 8, (count, 3))
    return Part(kind, pos, vel, mass / count, 30.0 * (kind == GAS))


def write_galaxies(path, parts):
    """Write a Gadget snapshot in open space. Return the part of the particle with each ID."""
    write_mock(path, [MockHalo(10, 1, 5)], softening=0.35, cosmological=False)
    groups = read_groups(path)
    groups["Header"]["MassTable"] = np.zeros(6)
    label = np.repeat(np.arange(len(parts)), [len(part.pos) for part in parts])
    for kind in {part.type for part in parts}:
        rows = [k for k, part in enumerate(parts) if part.type == kind]
        own = [parts[k] for k in rows]
        groups["Parameters"][f"SofteningClassOfPartType{kind}"] = 0
        groups[f"PartType{kind}"] = {
            "Coordinates": np.vstack([part.pos for part in own]),
            "Velocities": np.vstack([part.vel for part in own]),
            "Masses": np.hstack([np.full(len(part.pos), part.mass / 1e10) for part in own]),
            "ParticleIDs": np.flatnonzero(np.isin(label, rows)),
        }
        if kind == GAS:
            heat = np.hstack([np.broadcast_to(part.heat, len(part.pos)) for part in own])
            groups["PartType0"]["InternalEnergy"] = heat
    write_groups(path, groups)
    return label
