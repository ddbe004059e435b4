"""Read a snapshot and settle everything that the parameters left to it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.team import Team
from ..kernels.tree import wrap
from ..log import tell, warn
from ..method.batch import Scales
from ..method.boxes import bounding_boxes
from ..parallel.world import World
from ..parameters import Parameters
from ..particles import Particles, Role, constant, is_constant, take
from .checks import check_density, check_values
from .frontend import Frontend
from .origin import dataset_of
from .quirks import frontend_of
from .reader import GRID_GAS, read_particles
from .spacing import (
    Masses,
    count_roles,
    dark_density,
    fills,
    isolated_spacing,
    linked_roles,
    sample,
    where,
)
from .universe import KPC, MSUN, Box, Universe

ROLE_NAMES = ("dark particles", "gas particles", "stars", "black holes", "gas cells")
SOFTENING_RANGE = (1 / 200, 1 / 40)  # in spacings, where it sets the smoothing length


@dataclass
class Snapshot:
    """One rank's particles, and the lengths of the run in code units."""

    particles: Particles
    type_names: list[str]
    id_type: type
    links: np.ndarray  # for each role, whether the first pass links it
    parameters: Parameters
    universe: Universe
    box: Box
    spacing: float
    linking_length: float
    softening: float  # of the light species
    scales: Scales

    def factor(self, unit: str) -> float:
        """From the units of a batch to a unit of the catalog."""
        length = self.scales.length * self.universe.length / KPC
        mass = self.scales.mass * self.universe.mass / MSUN
        speed = self.scales.velocity * self.universe.velocity / 1e5
        return {
            "": 1.0,
            "code_length": 1.0,
            "kpc": length,
            "Msun": mass,
            "km/s": speed,
            "km**2/s**2": speed**2,
            "Msun/kpc**3": mass / length**3,
            "Msun*km**2/s**2": mass * speed**2,
            "Msun*kpc*km/s": mass * length * speed,
        }[unit]


def _extent(particles: Particles, world: World) -> tuple[np.ndarray, np.ndarray]:
    label = np.zeros(len(particles), np.int32)
    boxes = world.joined(bounding_boxes(particles.pos, label, 1))
    return boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)


def _settle_box(frontend: Frontend, particles: Particles, world: World) -> Box:
    """Find the box, and wrap the particles into it or widen it to hold them."""
    edges, asked = frontend.edges(), frontend.parameters.periodic
    if asked and edges is None:
        raise InputError(
            f"periodic=True needs a box, and {frontend.ds} has none. Give yt.load a bounding_box."
        )
    periodic = np.array(frontend.periodic() if asked is None else (asked,) * 3) & (
        edges is not None
    )
    low, high = _extent(particles, world)
    if edges is None:
        margin = 0.025 * (high - low).max() or 1.0
        return Box(low - margin, high + margin, np.zeros(3))
    left, right = edges
    if (low >= left).all() and (high < right).all():
        return Box(left, right, (right - left) * periodic)
    stray = np.maximum(left - low, high - right) / (right - left)
    if getattr(frontend.ds, "_domain_override", False) and not periodic.any():
        rows = np.flatnonzero(((particles.pos >= left) & (particles.pos <= right)).all(axis=1))
        if dropped := world.total(len(particles) - len(rows)):
            tell(f"Leaving out {dropped:,} particles that lie outside the bounding box.")
        particles.transform(lambda column: take(column, rows))
        low, high = np.maximum(low, left), np.minimum(high, right)
    elif (
        asked is None
        and frontend.universe.cosmology is None
        and stray.max() > 0.01
        and periodic.any()
    ):
        tell(
            "Particles lie well outside the box, so it is taken as open. Pass periodic=True to "
            "wrap them."
        )
        periodic[:] = False
    period = (right - left) * periodic
    wrap(particles.pos, left, period)
    above = np.maximum(right, high + 1e-6 * (right - left))
    return Box(
        np.where(periodic, left, np.minimum(left, low)), np.where(periodic, right, above), period
    )


def _spacing(
    frontend: Frontend,
    particles: Particles,
    links: np.ndarray,
    masses: Masses,
    box: Box,
    whole: bool,
    world: World,
    team: Team,
) -> float:
    """The mean spacing of the light species. Checks the units on the way."""
    cosmology, parameters = frontend.universe.cosmology, frontend.parameters
    volume, dark = float(np.prod(box.right - box.left)), not links[Role.STAR]
    if cosmology is not None:
        matter = frontend.universe.density("1m")
        ratio = masses.total / volume / matter
        chosen = parameters.particle_type is not None
        if parameters.check_units and not 0.75 <= ratio <= 1.1:
            complete = (
                whole and dark and not chosen and fills(sample(particles, links, world)[0], box)
            )
            check_density(frontend, ratio, complete, bool(box.period.any()))
        partial = ratio < 0.97 if whole else masses.total == masses.linked
        if chosen and partial and frontend.has_baryons():
            warn(
                "The types that particle_type leaves out add no gravity, and count in no "
                "overdensity mass."
            )
        if dark:
            baryons = masses.total > masses.linked or (
                parameters.particle_type is not None and frontend.has_baryons()
            )
            share = frontend.omega_baryon / cosmology.omega_matter if baryons else None
            return (masses.particle / dark_density(masses, matter, volume, share)) ** (1 / 3)
    pos, share = sample(particles, links, world)
    if cosmology is None and fills(pos, box):
        frontend.note_cosmic_volume()
    if whole and (fills(pos, box) or (cosmology is not None and box.period.all())):
        return (volume * masses.particle / masses.linked) ** (1 / 3)
    return isolated_spacing(pos, share, team) or float((box.right - box.left).max())


def _soften(
    particles: Particles,
    links: np.ndarray,
    masses: Masses,
    given: float | None,
    spacing: float,
    world: World,
) -> float:
    """Give every particle a softening, and return the least among the linked ones."""
    if given is not None:
        particles.soft = constant(given, len(particles), np.float32)
        return given
    recorded = where(particles.soft, particles.role, links)
    recorded = recorded[:1] if is_constant(recorded) else recorded
    least = min(world.everyone(float(recorded[recorded > 0].min(initial=np.inf))))
    if least == np.inf:
        least = SOFTENING_RANGE[1] * spacing
        tell(
            "The dataset records no softening, so 1/40 of the mean spacing is used. Pass "
            "softening= if you know it."
        )
    if is_constant(particles.soft) and is_constant(particles.mass) and particles.soft[0] <= 0:
        scale = max(np.cbrt(particles.mass[0] / masses.particle), 1)
        particles.soft = constant(least * scale, len(particles), np.float32)
    elif (particles.soft <= 0).any():
        guess = least * np.maximum(np.cbrt(particles.mass / masses.particle), 1)
        particles.soft = np.where(particles.soft > 0, particles.soft, guess).astype(np.float32)
    return least


def read_snapshot(source: Any, parameters: Parameters, world: World, team: Team) -> Snapshot:
    """Read this rank's share of a dataset or data container."""
    ds, container = dataset_of(source)
    frontend = frontend_of(ds, parameters)
    universe, edges = frontend.universe, frontend.edges()
    lengths = {
        name: universe.code_length(value, name, (edges[1] - edges[0]).max() if edges else 0.0)
        for name in ("linking_length", "softening", "smoothing_length")
        if isinstance(value := getattr(parameters, name), tuple)
    }
    particles, names = read_particles(frontend, container, world)
    check_values(particles, [*names, GRID_GAS], world)
    counts = world.total(count_roles(particles))
    tell(
        "Read "
        + (", ".join(f"{n:,} {ROLE_NAMES[r]}" for r, n in zip(Role, counts) if n) or "nothing")
        + "."
    )
    links = linked_roles(counts, parameters.min_group_particles)
    if world.total(len(particles)):
        box = _settle_box(frontend, particles, world)
    if world.total(len(where(particles.role, particles.role, links))) == 0:
        raise InputError(
            f"{source} holds no particles of type {', '.join(names)}. Choose a larger region or "
            "another type."
        )

    masses = Masses.of(particles, links, parameters.min_particles, world)
    spacing = _spacing(frontend, particles, links, masses, box, container is None, world, team)
    softening = _soften(particles, links, masses, lengths.get("softening"), spacing, world)
    held = min(max(softening, SOFTENING_RANGE[0] * spacing), SOFTENING_RANGE[1] * spacing)
    sigma = lengths.get("smoothing_length", parameters.f_sub * held)
    linking = lengths.get("linking_length") or parameters.linking_length * spacing  # type: ignore[operator]
    for name, length in (("linking_length", linking), ("smoothing_length", sigma)):
        if 2 * length > box.period[box.period > 0].min(initial=np.inf) and getattr(
            parameters, name
        ) not in (None, 0.2):
            raise InputError(
                f"{name} is over half the box, in which nothing could be told apart. Check its "
                "unit."
            )
    speed = math.sqrt(
        universe.gravity * masses.particle * universe.mass / (sigma * universe.length)
    )
    cosmology, cut = universe.cosmology, parameters.overdensity
    scales = Scales(
        length=sigma,
        mass=masses.particle,
        velocity=speed / universe.velocity,
        period=box.period,
        linking_length=linking / sigma,
        hubble=cosmology.hubble * sigma * universe.length / speed if cosmology else 0.0,
        virial_density=universe.density(cut) * sigma**3 / masses.particle
        if cosmology and cut
        else 0.0,
        heavy_mass=masses.heavy_above / masses.particle if cosmology else np.inf,
    )
    # Some codes mark particles with small negative IDs. Any lower is an unsigned one above 2^63.
    id_type = np.uint64 if world.total(int(particles.ids.min(initial=0) < -(2**31))) else np.int64
    return Snapshot(
        particles,
        names,
        id_type,
        links,
        parameters,
        universe,
        box,
        spacing,
        linking,
        softening,
        scales,
    )
