"""Spherical overdensity masses, from all particles, bound or not."""

from typing import NamedTuple

import numpy as np

from ...base.particles import is_constant
from ...base.periodic import periodic_shifts
from ...kernels.jit import bare_kernel, index, kernel
from ...kernels.regions import Regions, inside, pairs_inside, region_at, spheres
from ...kernels.team import Team
from ...kernels.tree import Tree, cut
from ..spherical.overdense import SPHERE, overdense_masses

LEAST_GIANT = 1 << 20  # particles expected in a sphere, above which all threads weigh it together


class Matter(NamedTuple):
    """Particles in a tree. `mass` has one entry if they all weigh the same."""

    tree: Tree
    mass: np.ndarray

    @classmethod
    def of(cls, tree: Tree, mass: np.ndarray) -> "Matter":
        """Make matter from a kd-tree of particles and their masses.

        Parameters
        ----------
        mass
            Each particle's mass, in the tree's order. Of a constant column, only one value is kept.
        """
        return cls(tree, mass[:1].copy() if is_constant(mass) else mass)


class Weighing(NamedTuple):
    """The matter that is weighed in spheres, and the densities that end them. All in code units."""

    parts: tuple[Matter, Matter]  # this rank's particles, and those borrowed from other ranks
    period: np.ndarray  # (3,): 0 along an open axis
    densities: np.ndarray  # the mean densities at which the spheres end
    particle_mass: float  # of a light particle. Masses are rounded to a small fraction of it


@bare_kernel
def _look_from(
    part: Matter,
    centre: np.ndarray,
    scales: tuple[np.ndarray, float],
    rows: np.ndarray,
    r2: np.ndarray,
    mass: np.ndarray,
) -> None:
    """Fill in some particles' squared distances from a centre, and their masses.

    `scales` has the box's period, and a unit of mass. The masses are rounded to whole numbers of
    that unit, so that their sums are exact whichever ranks held the particles.

    - `centre` (3,) float64: in code units.
    - `rows` (n,) int32: rows of `part`.
    - `r2` (n,) float64: filled in.
    - `mass` (n,) float64: filled in.
    """
    period, quantum = scales
    for k in range(len(rows)):
        row = index(rows[k])
        total = 0.0
        for axis in range(3):
            d = abs(part.tree.pos[row, axis] - centre[axis])
            total += (min(d, period[axis] - d) if period[axis] > 0 else d) ** 2
        r2[k] = total
        mass[k] = np.rint(part.mass[min(row, len(part.mass) - 1)] / quantum)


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
                r2 = np.empty(n + len(rows))
                mass = np.empty(n + len(rows))
                for k in range(n):
                    r2[k] = old_r2[k]
                    mass[k] = old_mass[k]
                _look_from(part, regions.centre[h], (period, quantum), rows, r2[n:], mass[n:])
                n += len(rows)
        overdense_masses(r2, mass, densities, regions.reach[h] ** 2, out[h])


def _weigh_giant(
    weighing: Weighing, sphere: Regions, shifts: np.ndarray, out: np.ndarray, team: Team
) -> None:
    """`_weigh` one sphere, on many threads."""
    parts, period, densities, quantum = weighing
    nodes = [(part, node) for part in parts for node in cut(part.tree, 1 << 18, np.inf, -1.0)]
    found = team.map(
        lambda each: pairs_inside(each[0].tree, np.array([each[1]]), sphere, shifts)[1], nodes
    )
    edges = np.cumsum([0, *map(len, found)])
    r2, mass = np.empty(edges[-1]), np.empty(edges[-1])

    def look(k: int) -> None:
        span = slice(edges[k], edges[k + 1])
        _look_from(nodes[k][0], sphere.centre[0], (period, quantum), found[k], r2[span], mass[span])

    team.map(look, range(len(nodes)))
    overdense_masses(r2, mass, densities, float(sphere.reach[0] * sphere.reach[0]), out)


def sphere_masses(
    weighing: Weighing, centre: np.ndarray, radius: np.ndarray, team: Team
) -> np.ndarray:
    """The mass around each centre, out to where the mean density falls to each of some values.

    Parameters
    ----------
    weighing
        The particles, and the densities in any order.
    centre
        Of shape (n, 3), in code units.
    radius
        For each centre, how far out particles are read, in code units.

    Returns
    -------
    masses
        Of shape (n, densities), in code units. A mass is NaN if the centre is less dense, and
        infinite if its sphere may reach beyond `radius`.
    """
    regions = spheres(centre, radius)
    shifts = periodic_shifts(weighing.period)
    densities = weighing.densities
    out = np.empty((len(centre), len(weighing.densities)))
    quantum = weighing.particle_mass / 2**22
    falling = np.argsort(-densities)
    scaled = weighing._replace(densities=densities[falling] / quantum, particle_mass=quantum)
    size = SPHERE * densities.min() * radius**3 / weighing.particle_mass + 50

    def weigh(a: int, b: int) -> None:
        if size[a] > LEAST_GIANT:
            _weigh_giant(scaled, regions.take(slice(a, b)), shifts, out[a], team)
        else:
            _weigh(scaled, regions.take(slice(a, b)), shifts, out[a:b])

    team.share(weigh, size, 16384)
    return out[:, np.argsort(falling)] * quantum
