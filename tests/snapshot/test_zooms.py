"""A zoom's finest particles are its dark matter, however small a part of the box they fill."""

import itertools

import numpy as np
import pytest
from support import MPC, column, find, read_groups, write_groups

pytestmark = pytest.mark.slow

SIDE = 12  # of the shipped snapshot, in Mpc/h, which serves as the refined region
SPACING = SIDE / 48
LAYOUTS = {"one type": [1] * 5, "two types": [2] * 5, "a type for each": [2, 3, 5, 5, 5]}


def heavy_level(inner, outer, spacing, random):
    """Particles that fill the space between two cubes about the origin, and the volume of each."""
    count = max(round(outer / spacing), 3)
    pos = (np.indices([count] * 3).reshape(3, -1).T + random.random((count**3, 3))) / count - 0.5
    pos = outer * pos[np.abs(pos).max(axis=1) > 0.5 * inner / outer]
    return pos, (outer**3 - inner**3) / len(pos)


def write_zoom(demo_path, demo, volume, levels, types, speed):
    """The shipped snapshot within heavy levels. One heavy particle is in its largest halo."""
    snap, random = read_groups(demo_path), np.random.default_rng(levels)
    fine, mass = snap.pop("PartType1"), snap["Header"]["MassTable"][1]
    box = SIDE / np.cbrt(volume)
    pos = (fine["Coordinates"] - demo.halo(0).position.d + SIDE / 2) % SIDE - SIDE / 2
    parts = [(1, pos, fine["Velocities"], mass)]
    sides = np.geomspace(SIDE, box, levels + 1)
    for level, (inner, outer) in enumerate(itertools.pairwise(sides)):
        pos, each = heavy_level(inner, outer, max(outer / 24, SPACING * 2 ** (level + 1)), random)
        vel = random.normal(0, speed / (level + 1), pos.shape)
        parts.append((types[level], pos, vel, mass * each / SPACING**3))
    parts.append((types[0], np.full((1, 3), 0.1), demo.halo(0).velocity.d[None], 8 * mass))

    first = 0
    for slot in sorted({part[0] for part in parts}):
        _, pos, vel, masses = zip(*(part for part in parts if part[0] == slot))
        count = sum(map(len, pos))
        snap[f"PartType{slot}"] = {
            "Coordinates": np.concatenate(pos).astype(float) + box / 2,
            "Velocities": np.concatenate(vel).astype(np.float32),
            "Masses": np.repeat(masses, list(map(len, pos))),
            "ParticleIDs": first + np.arange(count),
        }
        first += count
    snap["Header"]["MassTable"][:] = 0
    snap["Header"]["BoxSize"] = snap["Parameters"]["BoxSize"] = box
    return write_groups("zoom.hdf5", snap)


def check_zoom(demo_path, demo, warnings, volume, levels, layout, speed):
    path = write_zoom(demo_path, demo, volume, levels, LAYOUTS[layout], speed)
    cat = find(path, {"unit_base": MPC})
    assert warnings == []
    length = [each.finder_parameters["linking_length"][0] for each in (cat, demo)]
    assert length[0] == pytest.approx(length[1], rel=1e-3)
    for name in ("particle_number", "m200c"):
        assert column(cat, name)[0] == pytest.approx(column(demo, name)[0], rel=0.01)
    particles = column(cat, "particle_mass")[0] / column(demo, "own_mass")[0]
    particles *= column(demo, "particle_number")[0]
    assert column(cat, "contamination")[0] == pytest.approx(8 / particles, rel=0.01)


@pytest.mark.parametrize(
    ("volume", "levels", "layout", "speed"),
    [
        (1e-1, 1, "one type", 300),
        (1e-2, 3, "a type for each", 50),
        (1e-3, 2, "two types", 50),
        (1e-4, 5, "a type for each", 900),
        (1e-5, 4, "one type", 300),
        (1e-6, 1, "two types", 300),
        (1e-6, 5, "two types", 50),
    ],
)
def test_the_refined_region_gives_the_halos_that_it_gives_alone(
    demo_path, demo, warnings, volume, levels, layout, speed
):
    check_zoom(demo_path, demo, warnings, volume, levels, layout, speed)
