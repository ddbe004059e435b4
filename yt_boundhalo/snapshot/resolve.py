"""Read a snapshot, and work out every length and setting that the parameters leave open.

The *light species* is the lightest kind of particle that the first pass links. In a zoom it is the
finest dark matter. Its mean spacing sets the linking length.
"""

import functools
import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from ..base.errors import InputError, setting
from ..base.log import tell, warn
from ..base.particles import Particles, Role, constant, is_constant
from ..base.universe import KPC, MSUN, Box, Universe
from ..kernels.team import Team
from ..method.state.batch import Scales
from ..parallel.world import World
from ..parameters import Parameters
from ..yt_bridge.yt_fields import raw_types
from .frontends.base import Frontend
from .reading.chosen_types import GRID_GAS
from .reading.reader import Reading, read_particles
from .scales.box import settle_box
from .scales.checks import check_density, check_positions, check_values
from .scales.coverage import Coverage, Hull
from .scales.minor_species import set_minor_species_aside
from .scales.softening import (
    check_softening,
    fill_softening,
    guess_softening,
    least_softening,
    recorded_softening,
)
from .scales.spacing import (
    OUTSKIRTS,
    Masses,
    count_roles,
    dark_density,
    fills,
    linked_roles,
    sample,
    separation,
    where,
)

ROLE_NAMES = ("dark particles", "gas particles", "stars", "black holes", "gas cells")  # by `Role`
# The softening that sets the smoothing length is held in this range, in mean spacings. Above it
# small subhalos would be smoothed away, and below it Denmax's groups would be too small to count.
SOFTENING_RANGE = (1 / 200, 1 / 40)


@dataclass
class Snapshot:
    """One rank's particles, and the lengths of the run in code units."""

    particles: Particles
    type_names: list[str]  # the types and filters that were read; `particles.type` is a row of this
    id_type: type  # np.int64, or np.uint64 if the IDs need all 64 bits
    links: np.ndarray  # for each role, whether the first pass links it
    parameters: Parameters
    universe: Universe
    box: Box
    spacing: float  # the mean spacing of the light species
    linking_length: float
    softening: float  # of the light species
    scales: Scales  # the units of a batch
    name: str  # the dataset's
    facts: dict[str, Any]  # what the catalog records of the types; see `_facts`
    coverage: Coverage  # the region in which particles were read
    has_cells: bool  # whether any rank has gas on a grid
    files: list[str]  # the paths of all the snapshot's files

    def factor(self, unit: str) -> float:
        """The factor that converts a value in a batch's units to a `unit` of the catalog."""
        length = self.scales.length * self.universe.length / KPC
        mass = self.scales.mass * self.universe.mass / MSUN
        speed = self.scales.velocity * self.universe.velocity / 1e5
        return {
            "": 1.0,
            "code_length": 1.0,
            "kpc": length,
            "Msun": mass,
            "Msun/yr": 1.0,
            "km/s": speed,
            "km**2/s**2": speed**2,
            "Msun/kpc**3": mass / length**3,
            "Msun*km**2/s**2": mass * speed**2,
            "Msun*kpc*km/s": mass * length * speed,
        }[unit]


@dataclass(frozen=True)
class _Volume:
    """The particles that were read, and where they lie."""

    frontend: Frontend
    particles: Particles
    links: np.ndarray  # for each role, whether the first pass links it
    box: Box
    whole: bool  # False for a data container or a cut-out
    world: World

    @functools.cached_property
    def sample(self) -> tuple[np.ndarray, float]:
        """The positions of a sample of the linked particles, and the share of them that it is."""
        return sample(self.particles, self.links, self.world)

    @property
    def size(self) -> float:
        """The volume of the box, in code units."""
        return float(np.prod(self.box.right - self.box.left))

    @property
    def is_filled(self) -> bool:
        """Whether the linked particles reach nearly every part of the box."""
        return fills(self.sample[0], self.box)

    @property
    def is_isolated(self) -> bool:
        """Whether the particles are one system in empty space, with no mean density."""
        return self.frontend.universe.cosmology is None and not (self.whole and self.is_filled)


def _coverage(volume: _Volume, masses: Masses, container: YTDataContainer | None) -> Coverage:
    """The region in which particles were read.

    A cosmological snapshot that does not fill its box may be a cut-out. If the file says so, has no
    box, or holds under half the mass that its box should, the region ends at the particles' hull.
    """
    frontend = volume.frontend
    if frontend.universe.cosmology is None:
        return Coverage(volume.box, container)
    has_unknown_shape = frontend.is_cutout or frontend.edges() is None
    expected = volume.size * frontend.universe.density("1m")
    is_too_light = frontend.is_cutout is None and volume.whole and masses.total < 0.5 * expected
    if not (has_unknown_shape or is_too_light) or volume.is_filled:
        return Coverage(volume.box, container)
    hull = Hull.around(volume.sample[0], volume.box.period)
    return Coverage(volume.box, container, hull, is_sure=has_unknown_shape)


def _cosmic_spacing(volume: _Volume, masses: Masses) -> float | None:
    """The mean spacing of the light species in a cosmological run, or None without dark matter.

    This also checks the units, by comparing the box's mean density with the cosmology's.
    """
    frontend = volume.frontend
    whole = volume.whole
    cosmology = frontend.universe.cosmology
    parameters = frontend.parameters
    assert cosmology is not None
    matter = frontend.universe.density("1m")
    dark = not volume.links[Role.STAR]
    ratio = masses.total / volume.size / matter
    chosen = parameters.particle_type is not None
    if parameters.check_units and not 0.75 <= ratio <= 1.1:
        complete = whole and dark and not chosen and volume.is_filled
        check_density(frontend, ratio, complete, bool(volume.box.period.any()))
    partial = ratio < 0.97 if whole else masses.total == masses.linked
    if chosen and partial and frontend.has_baryons():
        warn(
            f"The types that {setting('particle_type')} leaves out add no gravity, and count in "
            "no overdensity mass."
        )
    if not dark:
        return None
    baryons = masses.total > masses.linked or frontend.has_baryons()
    share = frontend.omega_baryon / cosmology.omega_matter if baryons else None
    fair = whole and volume.box.period.all() and (ratio > 0.97 or volume.is_filled)
    density = dark_density(masses, matter, volume.size if fair else None, share)
    return (masses.particle / density) ** (1 / 3)


def _spacing(volume: _Volume, masses: Masses, team: Team) -> float:
    """The mean spacing of the light species.

    An isolated system gets that of a universe in which it would be one friends-of-friends group:
    five times the local separation in its outskirts.
    """
    cosmic = volume.frontend.universe.cosmology is not None
    box = volume.box
    if cosmic and (spacing := _cosmic_spacing(volume, masses)):
        return spacing
    if not cosmic and volume.is_filled:
        volume.frontend.note_cosmic_volume()
    if volume.whole and (volume.is_filled or (cosmic and box.period.all())):
        return (volume.size * masses.particle / masses.linked) ** (1 / 3)
    outskirts = separation(*volume.sample, OUTSKIRTS, team)
    return 5 * outskirts or float((box.right - box.left).max())


def _soften(
    volume: _Volume, masses: Masses, given: float | None, spacing: float, team: Team
) -> tuple[float, float]:
    """Give every particle a softening, in place. `given` is the user's, in code units, or None.

    Returns
    -------
    softening
        The light species' softening.
    smooth_by
        The softening that is to set the smoothing length. It is the same, unless the softening was
        guessed. Then it is the top of `SOFTENING_RANGE`.
    """
    particles = volume.particles
    world = volume.world
    if given is not None:
        check_softening(given, spacing, setting("softening"))
        particles.soft = constant(given, len(particles), np.float32)
        return given, given
    softening = known = recorded_softening(particles, volume.links, world)
    if softening is None:
        softening = guess_softening(particles, spacing, volume.is_isolated, world, team)
    elif not volume.frontend.has_mesh:
        check_softening(softening, spacing, f"The softening that {volume.frontend.ds} records")
    fill_softening(particles, masses, softening, spacing)
    return softening, known or SOFTENING_RANGE[1] * spacing


def _without_empty_types(particles: Particles, names: list[str], world: World) -> list[str]:
    """The names of the types that still have particles. `particles.type` is renumbered to match."""
    kinds = particles.type[:1] if is_constant(particles.type) else particles.type
    held = world.total(np.bincount(kinds, minlength=len(names) + 1))[: len(names)] > 0
    if not held.all():
        particles.type = np.cumsum([0, *held]).astype(np.uint8)[particles.type]
    return [name for name, kept in zip(names, held) if kept]


def _roles_of_types(particles: Particles, names: list[str], world: World) -> dict[str, list[int]]:
    """The roles that the particles of each type have, over all ranks."""
    held = np.zeros((len(names) + 1, len(Role)), np.int64)
    for role in np.flatnonzero(count_roles(particles)):
        kinds = where(particles.type, particles.role, np.arange(len(Role)) == role)
        held[:, role] = np.bincount(kinds[:1] if is_constant(kinds) else kinds, minlength=len(held))
    return {name: np.flatnonzero(row).tolist() for name, row in zip(names, world.total(held))}


def _facts(
    frontend: Frontend, particles: Particles, names: list[str], world: World
) -> dict[str, Any]:
    """What a catalog records of the types: their IDs, their roles and their types on disk.

    This also drops the particles' column of splits if it is 0 on every rank.
    """
    splits = particles.extra["splits"]
    if not world.total(int((splits[:1] if is_constant(splits) else splits).any())):
        del particles.extra["splits"]
    return frontend.id_facts(names) | {
        "roles": _roles_of_types(particles, names, world),
        "types_on_disk": {name: raw_types(frontend.ds, name) for name in names},
    }


def _with_galaxies(
    scales: Scales, particles: Particles, universe: Universe, parameters: Parameters, world: World
) -> Scales:
    """The `scales` with what the fields of galaxies need: the apertures, and what the run holds.

    The particles lose their column of star formation rates, unless all the gas has rates.
    """
    counts = world.total(count_roles(particles))
    rate = particles.extra.pop("star_formation")
    if counts.sum() == counts[Role.DARK]:
        return scales
    holds: tuple[str, ...] = ("baryons",)
    if counts[Role.GAS] and not world.total(int((rate < 0).any())):
        holds = (*holds, "star formation")
        particles.extra["star_formation"] = rate
    apertures = {}
    for length in parameters.apertures:
        number = f"{length[0]:g}".replace(".", "p").replace("+", "").replace("-", "m")
        label = number + re.sub(r"\W+", "_", length[1])
        apertures[label] = universe.code_length(length, "apertures") / scales.length
    return replace(scales, holds=holds, apertures=apertures)


def _scales(
    universe: Universe, cut: str | None, box: Box, masses: Masses, sigma: float, linking: float
) -> Scales:
    """The units in which G, the smoothing length and the light particle's mass are all 1.

    `cut` names the overdensity of the virial cut, or is None for no cut. `sigma` is the smoothing
    length and `linking` the linking length, both in code units.
    """
    mass = masses.particle
    length = sigma * universe.length
    speed = math.sqrt(universe.gravity * mass * universe.mass / length)
    scales = Scales(sigma, mass, speed / universe.velocity, box.period, linking / sigma)
    if universe.cosmology is None:
        return scales
    return replace(
        scales,
        hubble=universe.cosmology.hubble * length / speed,
        virial_density=universe.density(cut) * sigma**3 / mass if cut else 0.0,
        heavy_mass=masses.heavy_above / mass,
    )


def read_snapshot(reading: Reading, world: World, team: Team) -> Snapshot:
    """Read this rank's share of a dataset or data container, and settle the run's lengths.

    The particles are checked, wrapped into the box, rid of neutrinos and given softenings. Every
    rank of the `world` must call this.
    """
    frontend, container = reading.frontend, reading.container
    ds, parameters = frontend.ds, frontend.parameters
    universe = frontend.universe
    edges = frontend.edges()
    lengths = {
        name: universe.code_length(value, name, (edges[1] - edges[0]).max() if edges else 0.0)
        for name in ("linking_length", "softening", "smoothing_length")
        if isinstance(value := getattr(parameters, name), tuple)
    }
    particles, names = read_particles(reading, world, team)
    check_values(particles, [*names, GRID_GAS], world, team)
    check_positions(particles, str(ds), world)
    links = linked_roles(world.total(count_roles(particles)), parameters.min_group_particles)
    if world.total(len(particles)):
        box = settle_box(frontend, particles, world)
    if world.total(len(where(particles.role, particles.role, links))) == 0:
        raise InputError(
            f"{container or ds} holds no particles of type "
            f"{', '.join(parameters.particle_type or names)}. Choose a larger region or "
            "another type."
        )
    count = world.total(len(particles))
    if universe.cosmology is not None and not links[Role.STAR]:
        masses = set_minor_species_aside(frontend, particles, names, box, world)
    else:
        masses = Masses.of(particles, links, parameters.min_particles, world)
    if world.total(len(particles)) < count:
        names = _without_empty_types(particles, names, world)
    counts = world.total(count_roles(particles))
    tell(f"Read {', '.join(f'{n:,} {name}' for name, n in zip(ROLE_NAMES, counts) if n)}.")

    whole = container is None and not frontend.is_cutout
    volume = _Volume(frontend, particles, links, box, whole, world)
    spacing = _spacing(volume, masses, team)
    softening, smooth_by = _soften(volume, masses, lengths.get("softening"), spacing, team)
    held = min(max(smooth_by, SOFTENING_RANGE[0] * spacing), SOFTENING_RANGE[1] * spacing)
    sigma = lengths.get("smoothing_length", parameters.f_sub * held)
    linking = lengths.get("linking_length") or parameters.linking_length * spacing  # type: ignore[operator]
    shortest = box.period[box.period > 0].min(initial=np.inf)
    for name, length in (("linking_length", linking), ("smoothing_length", sigma)):
        if 2 * length > shortest and getattr(parameters, name) != getattr(Parameters, name):
            raise InputError(f"{setting(name)} is over half the box. Check its value and its unit.")
    scales = _scales(universe, parameters.overdensity, box, masses, sigma, linking)
    scales = replace(scales, least_softening=least_softening(particles, world) / sigma)
    scales = _with_galaxies(scales, particles, universe, parameters, world)
    # Some codes mark particles with small negative IDs. Any lower ID is really unsigned, and above
    # 2^63.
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
        str(ds),
        _facts(frontend, particles, names, world),
        _coverage(volume, masses, container),
        bool(counts[Role.CELL]),
        frontend.paths(),
    )
