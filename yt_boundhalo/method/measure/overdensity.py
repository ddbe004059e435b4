"""Spherical overdensity masses, from all particles, bound or not."""

from typing import NamedTuple

import numpy as np

from ...base.particles import is_constant
from ...base.periodic import periodic_shifts
from ...kernels.jit import kernel
from ...kernels.regions import Regions, inside, region_at, spheres
from ...kernels.team import Team
from ...kernels.tree import Tree
from ..spherical.overdense import SPHERE, overdense_masses


class Matter(NamedTuple):
    """Particles in a tree. `mass` has one entry if they all weigh the same."""

    tree: Tree
    mass: np.ndarray

    @classmethod
    def of(cls, tree: Tree, mass: np.ndarray) -> "Matter":
        """Matter from a column of masses, which may be constant."""
        return cls(tree, mass[:1].copy() if is_constant(mass) else mass)


class Weighing(NamedTuple):
    """What is weighed, and against what. All in code units."""

    parts: tuple[Matter, Matter]  # this rank's, and what it borrowed
    period: np.ndarray
    densities: np.ndarray
    particle_mass: float


@kernel
def _weigh(weighing: Weighing, regions: Regions, shifts: np.ndarray, out: np.ndarray) -> None:
    """`overdense_masses` in each of some spheres. The densities of the `weighing` must fall.

    - `shifts` (images, 3) float64: from `periodic_shifts`, in the tree's unit of length.
    - `out` (spheres, densities) float64: filled in. Like those densities, it counts mass in units
      of `particle_mass`.
    """
    parts, period, densities, quantum = weighing
    room = np.empty(1 << 17, np.int32)
    for h in range(len(out)):
        r2 = np.empty(0)
        mass = np.empty(0)
        n = 0
        for part in parts:
            for root in part.tree.roots:
                rows = inside(part.tree, root, region_at(regions, h), shifts, room)
                if len(rows) == 0:
                    continue
                old_r2 = r2
                old_mass = mass
                r2 = np.zeros(n + len(rows))
                mass = np.empty(n + len(rows))
                for k in range(n):
                    r2[k] = old_r2[k]
                    mass[k] = old_mass[k]
                for row in rows:
                    for axis in range(3):
                        d = abs(part.tree.pos[row, axis] - regions.centre[h, axis])
                        r2[n] += (min(d, period[axis] - d) if period[axis] > 0 else d) ** 2
                    # Rounded, so that sums are exact, wherever the particles were held.
                    mass[n] = np.rint(part.mass[min(row, len(part.mass) - 1)] / quantum)
                    n += 1
        overdense_masses(r2, mass, densities, regions.reach[h] ** 2, out[h])


def sphere_masses(
    weighing: Weighing, centre: np.ndarray, radius: np.ndarray, team: Team
) -> np.ndarray:
    """`overdense_masses` for each centre and density, from the particles within `radius`."""
    regions = spheres(centre, radius)
    shifts = periodic_shifts(weighing.period)
    densities = weighing.densities
    out = np.empty((len(centre), len(weighing.densities)))
    quantum = weighing.particle_mass / 2**22
    falling = np.argsort(-densities)
    scaled = weighing._replace(densities=densities[falling] / quantum, particle_mass=quantum)
    team.share(
        lambda a, b: _weigh(scaled, regions.take(slice(a, b)), shifts, out[a:b]),
        SPHERE * densities.min() * radius**3 / weighing.particle_mass + 50,
        16384,
    )
    return out[:, np.argsort(falling)] * quantum
