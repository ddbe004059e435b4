"""Every field of a real catalog, worked out again from its members with numpy alone."""

import re

import numpy as np
import oracles
import pytest
from raw import Raw
from scipy.optimize import minimize_scalar
from support import G

from yt_boundhalo.catalog.fields import FIELDS

pytestmark = pytest.mark.slow

SPECIES = {"gas": "PartType0", "dark": "PartType1", "stellar": "PartType4"}
OMEGA = 0.3 * 8 / (0.3 * 8 + 0.7)  # of matter, at z = 1
OVERDENSITIES = {"vir": 178 * OMEGA**0.45, "200c": 200, "200m": 200 * OMEGA, "500c": 500}
SOFTENING = 5 / 2 / 0.7  # proper kpc
# How closely each field must agree, if not to 0.1%. These are fits, or come from a sample.
LOOSER = {
    r"potential_energy|virial_ratio|spin_peebles": 0.003,
    r"concentration|scale_radius|c200c": 0.05,
    r"[bc]_to_a": 0.03,
    r"\w+_axis_.": 0.1,
    r"tidal_radius": 0.1,
    r"virial_radius": 0.01,  # a host's mass may change a little after its cut
    r"[mr](vir|200c|200m|500c)|(stellar_)?half_mass_radius": 0.004,
}
# These record what the method decided, and the tests of its stages check them.
DECIDED = {"cut_from_identifier", "family_identifier", "fof_group", "track_identifier"}


class Matter:
    """Some particles as a halo sees them, in proper kpc, km/s and Msun."""

    def __init__(self, raws, halo, subhalos=True, members=True):
        parts = []
        for raw in raws:
            rows = raw.of(halo, subhalos) if members else slice(None)
            heat = raw.columns.get("InternalEnergy", 0 * raw.mass)
            rate = raw.columns.get("StarFormationRate", 0 * raw.mass)
            offsets = raw.offsets(halo.position.d * raw.kpc)
            parts.append([a[rows] for a in (offsets, raw.vel, raw.mass, heat, rate, raw.ids)])
        self.pos, self.peculiar, self.mass, self.heat, self.rate, self.ids = map(
            np.concatenate, zip(*parts)
        )
        self.vel = self.peculiar + raws[0].hubble * self.pos
        self.radius, self.total = np.linalg.norm(self.pos, axis=1), self.mass.sum()

    def mean(self, values):
        return self.mass @ values / self.total

    def within(self, radius):
        return self.mass[self.radius <= radius].sum()

    def half_mass_radius(self):
        order = np.argsort(self.radius)
        return self.radius[order][np.cumsum(self.mass[order]) >= self.total / 2 * (1 - 1e-9)][0]

    def spin(self):
        return self.mass @ np.cross(self.pos, self.vel - self.mean(self.vel))

    def kinetic(self):
        return self.mass @ ((self.vel - self.mean(self.vel)) ** 2).sum(axis=1) / 2

    def scale_radius(self, edge):
        """The NFW profile's that makes the radii within an edge most likely."""
        radius, mass = self.radius[self.radius <= edge], self.mass[self.radius <= edge]

        def unlikeliness(log_scale):
            scale = np.exp(log_scale)
            whole = np.log1p(edge / scale) - edge / (edge + scale)
            return mass @ np.log((radius + scale) ** 2 * whole)

        return np.exp(minimize_scalar(unlikeliness, bounds=np.log([edge / 1000, edge])).x)


def vector(name, values):
    """Its components, each to be judged against the vector's length."""
    return {f"{name}_{x}": (value, np.linalg.norm(values)) for x, value in zip("xyz", values)}


def shape_of(bound):
    sizes, axes = np.ones(3), np.eye(3)
    for _ in range(100):
        scaled = bound.pos @ axes / (sizes / sizes.prod() ** (1 / 3) * bound.half_mass_radius())
        weight = bound.mass * ((scaled**2).sum(axis=1) <= 1.00001)
        squares, axes = np.linalg.eigh(bound.pos.T * weight @ bound.pos)
        sizes = np.sqrt(squares)
    found = {"b_to_a": sizes[1] / sizes[2], "c_to_a": sizes[0] / sizes[2]}
    for name, axis in zip(("minor", "intermediate", "major"), axes.T):
        found |= vector(f"{name}_axis", axis * np.sign(axis[2]))
    return found


def dynamics_of(halo, bound, own):
    well = G * oracles.potential(bound.pos, bound.mass, SOFTENING)
    kinetic, thermal, potential = bound.kinetic(), bound.mass @ bound.heat, bound.mass @ well / 2
    spin, mass, edge = np.linalg.norm(bound.spin()), bound.total, float(halo.virial_radius)
    radius = np.maximum(np.sort(bound.radius), SOFTENING)
    speed = np.sqrt(G * np.cumsum(bound.mass[np.argsort(bound.radius)]) / radius)[4:]
    core = np.isin(own.ids, halo.member_ids[: max(len(own.ids) // 10, 20)])
    core_velocity = np.average(own.peculiar[core], axis=0, weights=own.mass[core])
    energy = well + ((bound.vel - bound.mean(bound.vel)) ** 2).sum(axis=1) / 2 + bound.heat
    is_own = np.isin(bound.ids, own.ids)
    assert energy[bound.ids == halo.most_bound_id] < 0.995 * energy[is_own].min()
    assert well[bound.radius.argmin()] < 0.99 * well[is_own].min(), "the centre is the deepest"
    return {
        **vector("particle_position", halo.position.d + bound.pos[bound.radius.argmin()]),
        **vector("particle_velocity", bound.mean(bound.peculiar)),
        **vector("core_velocity", core_velocity),
        **vector("angular_momentum", bound.spin()),
        "kinetic_energy": kinetic,
        "thermal_energy": thermal,
        "potential_energy": potential,
        "virial_ratio": 2 * (kinetic + thermal) / -potential,
        "velocity_dispersion": np.sqrt(2 * kinetic / mass / 3),
        "spin_bullock": spin / (mass * np.sqrt(2 * G * mass * edge)),
        "spin_peebles": spin * np.sqrt(abs(kinetic + thermal + potential)) / (G * mass**2.5),
        "vmax": speed.max(),
        "vmax_radius": radius[4:][speed.argmax()],
        "half_mass_radius": bound.half_mass_radius(),
        "outer_radius": bound.radius.max(),
        "centre_offset": np.linalg.norm(bound.mean(bound.pos)),
        "scale_radius": bound.scale_radius(edge),
        "concentration": edge / bound.scale_radius(edge),
    }


def galaxy_of(halo, raws):
    found = {"black_hole_mass": 0, "own_black_hole_mass": 0, "own_black_hole_number": 0}
    own = {name: Matter([raw], halo, subhalos=False) for name, raw in raws.items()}
    for name, matter in own.items():
        found[f"{name}_mass"] = Matter([raws[name]], halo).total
        found |= {f"own_{name}_mass": matter.total, f"own_{name}_number": len(matter.mass)}
        if name != "dark":
            found |= {f"{name}_mass_{r}kpc": matter.within(r) for r in (30, 50)}
    stars = own["stellar"]
    axis, vel = stars.spin() / np.linalg.norm(stars.spin()), stars.vel - stars.mean(stars.vel)
    around = np.cross(axis, stars.pos)
    around /= np.linalg.norm(around, axis=1, keepdims=True).clip(1e-3)
    turning = (vel * around).sum(axis=1).clip(0)
    return found | {
        **vector("stellar_velocity", stars.mean(stars.peculiar)),
        **vector("stellar_angular_momentum", stars.spin()),
        "stellar_half_mass_radius": stars.half_mass_radius(),
        "stellar_velocity_dispersion": np.sqrt(2 * stars.kinetic() / stars.total / 3),
        "kappa_corot": stars.mass @ turning**2 / 2 / stars.kinetic(),
        "star_formation_rate": own["gas"].rate.sum(),
    }


def surroundings_of(halo, raws, bound):
    every = list(raws.values())
    critical = 3 * every[0].hubble ** 2 / (8 * np.pi * G)

    def radius_of(mass, name):
        return np.cbrt(mass / (4 / 3 * np.pi * OVERDENSITIES[name] * critical))

    found = dict.fromkeys([x + name for x in "mr" for name in OVERDENSITIES], np.nan)
    found |= {"c200c": np.nan, "host_distance": np.nan, "tidal_radius": np.nan}
    found["virial_radius"] = radius_of(bound.total, "vir")
    if halo.parent is None:
        around = Matter(every, halo, members=False)
        for name, overdensity in OVERDENSITIES.items():
            mass = oracles.overdense_mass(around.radius, around.mass, overdensity * critical)
            found |= {f"m{name}": mass, f"r{name}": radius_of(mass, name)}
        dark = Matter([raws["dark"]], halo)
        return found | {"c200c": found["r200c"] / dark.scale_radius(found["virial_radius"])}

    def distance_to(other):
        step = (other.position.d - halo.position.d + 4000) % 8000 - 4000
        return np.linalg.norm(step) * every[0].kpc

    distance, parent = distance_to(halo.parent), Matter(every, halo.parent)
    slope = np.log2(parent.within(distance) / parent.within(distance / 2))
    share = bound.total / parent.within(distance) / (2 - min(slope, 1.5))
    return found | {
        "virial_radius": min(found["virial_radius"], bound.radius.max()),
        "host_distance": distance_to(halo.host),
        "tidal_radius": distance * min(np.cbrt(share), 0.6),
    }


def place_of(halo, cat):
    """From the parents and the counts alone."""
    parents, row = cat["parent_identifier"].astype(int).tolist(), halo.particle_identifier

    def line(row):
        return [row] if parents[row] < 0 else [row, *line(parents[row])]

    return {
        "particle_identifier": row,
        "parent_identifier": parents[row],
        "host_identifier": line(row)[-1],
        "depth": len(line(row)) - 1,
        "subhalo_count": sum(row in line(other)[1:] for other in range(len(parents))),
        "particle_index_start": sum(len(other.member_ids) for other in cat[:row]),
        "most_bound_id": halo.member_ids[0],
        "most_bound_type": list(cat.member_types).index(halo.member_types[0]),
        "enclosing_identifier": -1,
    }


@pytest.mark.parametrize(("kind", "rank"), [("hosts", 1), ("hosts", 4), ("subhalos", 0)])
def test_every_field_has_its_value(real, data, kind, rank):
    cat = real("hydro_z1")
    some = cat.distinct_hosts if kind == "hosts" else cat.subhalos
    halo = some[int(np.argsort(-some["particle_mass"].d)[rank])]
    raws = {
        name: Raw(data("hydro_z1.hdf5"), name_on_disk) for name, name_on_disk in SPECIES.items()
    }
    bound, own = (Matter(list(raws.values()), halo, subhalos) for subhalos in (True, False))
    expected = {
        "particle_number": len(own.mass),
        "particle_mass": bound.total,
        "own_mass": own.total,
        "subhalo_mass_fraction": 1 - own.total / bound.total,
        "contamination": 0,
    }
    expected |= place_of(halo, cat) | dynamics_of(halo, bound, own) | shape_of(bound)
    expected |= galaxy_of(halo, raws) | surroundings_of(halo, raws, bound)
    assert {re.sub(r"\d+kpc", "<aperture>", name) for name in expected} | DECIDED == set(FIELDS)

    wrong = {}
    for name, answer in expected.items():
        value, size = answer if isinstance(answer, tuple) else (answer, abs(answer))
        share = next((s for names, s in LOOSER.items() if re.fullmatch(names, name)), 1e-3)
        error = 0 if isinstance(value, int | np.integer) else share * float(np.nan_to_num(size))
        if float(getattr(halo, name)) != pytest.approx(value, abs=error, nan_ok=True):
            wrong[name] = float(getattr(halo, name)), float(value)
    assert wrong == {}
