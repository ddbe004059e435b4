"""Random systems of a few halos, and what direct summation says of a catalog of one.

Lengths are in kpc, velocities in km/s and masses in Msun. Run this file to try many draws:

    python tests/systems.py FIRST_SEED STOP_SEED
"""

import gc
import sys
import tempfile
from typing import NamedTuple

import numpy as np
import oracles
import yt
from support import G, column, owners

from yt_boundhalo.yt_bridge.quick_units import quick_units

HUBBLE = 0.07  # km/s/kpc
CRITICAL = 3 * HUBBLE**2 / (8 * np.pi * G)
VIRIAL = 178 * 0.3**0.45 * CRITICAL
COSMOLOGY = {"omega_matter": 0.3, "omega_lambda": 0.7, "hubble_constant": 0.7}
EXTENT = 8  # scale radii of a Plummer sphere


class Halo(NamedTuple):
    """A Plummer sphere in equilibrium."""

    count: int
    mass: float
    scale: float
    position: np.ndarray
    velocity: np.ndarray
    kind: str  # its particle type

    def draw(self, random):
        inside = (EXTENT**2 / (1 + EXTENT**2)) ** 1.5
        radius = (random.uniform(1e-9, inside, self.count) ** (-2 / 3) - 1) ** -0.5
        trial = random.random(30 * self.count)
        share = trial[random.uniform(0, 0.1, len(trial)) < trial**2 * (1 - trial**2) ** 3.5]
        speed = share[: self.count] * np.sqrt(2 * G * self.mass / self.scale / np.hypot(radius, 1))
        return (
            self.position + self.scale * radius[:, None] * directions(random, self.count),
            self.velocity + speed[:, None] * directions(random, self.count),
        )

    def escape_speed(self, distance):
        return np.sqrt(2 * G * self.mass / np.hypot(distance, self.scale))


class System(NamedTuple):
    """Particles, in the order of their IDs, and the halos that they were drawn from."""

    halos: list
    label: np.ndarray
    pos: np.ndarray
    vel: np.ndarray  # with the Hubble flow
    mass: np.ndarray
    soft: np.ndarray
    earlier: np.ndarray | None  # the positions in a snapshot before


def directions(random, count):
    vectors = random.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1)[:, None]


def between(random, low, high):
    return low * (high / low) ** random.random()


def virial_radius(mass):
    return np.cbrt(mass / (4 / 3 * np.pi * VIRIAL))


def neighbour(random, host):
    """A satellite that its host's tide would spare, a passer-by, or a halo near the host's edge."""
    mass = host.mass * between(random, 0.03, 0.7)
    count = max(int(host.count * mass / host.mass), 100)
    mass = count * host.mass / host.count
    outward, sideways = directions(random, 2)
    role = random.choice(["satellite", "passer-by", "companion"])
    if role == "satellite":
        distance = host.scale * between(random, 2, 5)
        tidal = distance * np.cbrt(mass / host.mass / 3)
        scale = tidal * between(random, 3e-4, 0.15)
        speed = host.escape_speed(distance) * random.uniform(0, 0.7)
    else:
        scale = host.scale * np.cbrt(mass / host.mass) * between(random, 0.2, 1)
        distance = virial_radius(host.mass) * random.uniform(0.9, 1.8)
        speed = host.escape_speed(distance) * random.uniform(0, 1)
    halo = Halo(count, mass, scale, distance * outward, speed * sideways, "dark")
    if role == "passer-by":
        speed = (host.escape_speed(0) + halo.escape_speed(0)) * between(random, 1, 5)
        place = host.scale * between(random, 0.3, 5) * outward
        return halo._replace(position=place, velocity=speed * sideways)
    return halo._replace(kind=random.choice(["dark", "stars"]) if role == "satellite" else "dark")


def is_apart(a, b):
    """Whether two neighbours are surely two objects."""
    return np.linalg.norm(a.position - b.position) > 6 * (a.scale + b.scale)


def draw(seed):
    """A host of any size, with up to three neighbours. Half of the systems have a past."""
    random = np.random.default_rng(seed)
    mass = between(random, 1e4, 1e15)
    scale = virial_radius(mass) * between(random, 0.02, 0.2)
    halos = [Halo(int(between(random, 600, 4000)), mass, scale, np.zeros(3), np.zeros(3), "dark")]
    for _ in range(random.integers(1, 4)):
        new = neighbour(random, halos[0])
        if all(is_apart(new, other) for other in halos[1:]):
            halos.append(new)

    label = np.repeat(np.arange(len(halos)), [halo.count for halo in halos])
    pos, vel = map(np.concatenate, zip(*(halo.draw(random) for halo in halos)))
    scales = np.array([halo.scale for halo in halos])
    share = between(random, 0.01, 0.2)
    is_adaptive = random.random() < 0.5
    soft = share * (scales[label] if is_adaptive else np.full(len(label), scales.min()))
    soft = np.maximum(soft, 1e-6 * virial_radius(mass))  # the finder takes less for a wrong unit
    mass = np.full(len(label), mass / halos[0].count)
    earlier = None
    if random.random() < 0.5:  # the halos lay far apart, and lacked up to four fifths of their mass
        centre = np.array([halo.position for halo in halos])[label]
        reach = virial_radius(halos[0].mass)
        earlier = pos - centre + 6 * reach * label[:, None] * [1, 0, 0]
        is_late = random.random(len(label)) > between(random, 0.2, 1)
        earlier[is_late] = reach * random.uniform(-40, 40, (is_late.sum(), 3))
    return System(halos, label, pos, vel, mass, soft, earlier)


def dataset(system, pos, vel):
    kinds = np.array([halo.kind for halo in system.halos])[system.label]
    fields = {}
    for kind in map(str, np.unique(kinds)):
        rows = np.flatnonzero(kinds == kind)
        fields |= {
            (kind, "particle_position"): (pos[rows], "kpc"),
            (kind, "particle_velocity"): (vel[rows] - HUBBLE * pos[rows], "km/s"),
            (kind, "particle_mass"): (system.mass[rows], "Msun"),
            (kind, "particle_softening"): (system.soft[rows], "kpc"),
            (kind, "particle_index"): rows,
        }
    side = 50 * virial_radius(system.halos[0].mass)
    return yt.load_particles(
        fields, length_unit="kpc", bbox=[[-side, side]] * 3, periodicity=[False] * 3
    )


def search(system, folder):
    options = {"output_dir": folder, "threads": 1, "check_units": False}
    now = dataset(system, system.pos, system.vel)
    if system.earlier is None:
        return now.run_halo_finder(cosmology=COSMOLOGY | {"redshift": 0}, **options)
    # Fewer particles are bound only if they are slower, and this is so at any growth.
    bulk = np.array([halo.velocity for halo in system.halos])[system.label]
    before = dataset(system, system.earlier, 0.4 * (system.vel - bulk))
    series = yt.DatasetSeries([before, now])
    cosmology = COSMOLOGY | {"redshift": [1e-3, 0]}
    return series.run_halo_finder(cosmology=cosmology, track=True, **options)[-1]


def binding(system, members, rows):
    """The kinetic energy of some rows in the frame of the members, over the depth of their well."""
    both = np.concatenate([members, np.setdiff1d(rows, members)])
    place = np.argsort(both)[np.searchsorted(np.sort(both), rows)]
    mass = system.mass[both] * (np.arange(len(both)) < len(members))
    well = -G * oracles.potential(system.pos[both], mass, system.soft[both], place)
    frame = np.average(system.vel[members], axis=0, weights=system.mass[members])
    return 0.5 * ((system.vel[rows] - frame) ** 2).sum(axis=1) / well


def faults(system, cat):
    """What is wrong with a catalog of a system, in words."""
    owner = owners(cat, len(system.label))
    centre = np.column_stack([column(cat, f"particle_position_{x}") for x in "xyz"])
    found = set()
    for k, halo in enumerate(system.halos):
        distance = np.linalg.norm(system.pos - halo.position, axis=1)
        held = np.bincount(owner[(system.label == k) & (distance < halo.scale)] + 1)
        row = held.argmax() - 1
        if row < 0 or row in found or held.max() < 0.6 * held.sum():
            yield f"planted halo {k} is not found"
        elif np.linalg.norm(centre[row] - halo.position) > halo.scale:
            yield f"planted halo {k} is off centre"
        found.add(row)

    parent, below, radius = (
        column(cat, name) for name in ("parent_identifier", "subhalo_count", "virial_radius")
    )
    for row in range(len(parent)):
        members = np.flatnonzero((owner >= row) & (owner <= row + below[row]))
        if parent[row] >= 0:
            if binding(system, members, np.flatnonzero(owner == row)).max() >= 1:
                yield f"subhalo {row} has unbound members"
            continue
        is_within = np.linalg.norm(system.pos - centre[row], axis=1) < 0.95 * radius[row]
        free = np.flatnonzero(is_within & (owner < 0))
        lost = (binding(system, members, free) < 0.7).sum() if len(free) else 0
        if lost > 1 + 0.002 * len(members):
            yield f"host {row} of {len(members)} leaves {lost} well bound particles free"


def faults_of(seed):
    system = draw(seed)
    with tempfile.TemporaryDirectory() as folder:
        return list(faults(system, search(system, folder)))


if __name__ == "__main__":
    yt.set_log_level("error")
    seeds = range(*map(int, sys.argv[1:3]))
    faults_of(0)
    gc.freeze()  # all that yt and numba have now made, which each collection would visit
    failures = 0
    with quick_units():
        for seed in seeds:
            if wrong := faults_of(seed):
                failures += 1
                print(seed, wrong, flush=True)
    print(f"{len(seeds) - failures} of {len(seeds)} draws pass.")
