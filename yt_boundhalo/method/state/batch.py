"""A batch of families, ready for the stages.

Lengths are physical and in smoothing lengths, masses are in particles of the lightest dark
species, and G = 1. Each family has its own origin, is unwrapped across periodic faces, and has
the Hubble flow added to its velocities. No result for a family depends on the rest of its batch.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...base.particles import Particles, is_constant, take
from ...base.periodic import nearest_image
from ...kernels.jit import allocating_helper, bare_kernel, kernel, unsigned, wide
from ...kernels.lanes import WIDTH
from ...kernels.table import HEAT, MASS, SOFT, VX, X
from ...kernels.team import Team
from ...kernels.tree import Tree, bound, build
from ...parameters import Parameters
from .past import Past

GIANT = 1 << 15  # particles in a group, above which all threads work on it together
TASK = 8192  # particles in one thread's share of a loop over groups
GAP_BINS = 64  # bins along a period, for finding the gap in a family that crosses a face


@dataclass(frozen=True)
class Scales:
    """The units of a batch in code units, and the universe in the units of a batch."""

    length: float  # the smoothing length, in code units
    mass: float  # of the lightest dark particle, in code units
    velocity: float  # sqrt(G mass / length), in code units
    period: np.ndarray  # (3,): of the box, in code units; 0 for an open axis
    linking_length: float  # of the first pass. This and the numbers below are in a batch's units
    hubble: float = 0.0  # the Hubble rate; 0 without a cosmology
    virial_density: float = 0.0  # 0 for no virial cut
    least_softening: float = 1.0  # of any particle of the run
    heavy_mass: float = np.inf  # dark particles above this contaminate a zoom
    holds: tuple[str, ...] = ()  # which of "baryons" and "star formation" the run has
    apertures: dict[str, float] = field(default_factory=dict)  # radii, by labels such as "30kpc"


class Space(NamedTuple):
    """The arrays of a `Batch` that kernels read."""

    tree: Tree
    bodies: np.ndarray
    role: np.ndarray


@dataclass(frozen=True)
class Batch:
    """The particles of some families, followed by the particles of their fringes.

    Within a family or a fringe, the particles are in the order of its kd-tree. No halo is sought in
    a fringe, but its family's hosts may gather its particles.
    """

    tree: Tree  # a segment for each family, and then one for each fringe
    bodies: np.ndarray  # the table that `kernels.table` describes
    # (families + 1,): where each family starts. The last is where the fringes start.
    offsets: np.ndarray
    rows: np.ndarray  # (particles,): each particle's row in the snapshot's `Particles`
    role: np.ndarray  # (particles,): each particle's `Role`
    scales: Scales
    parameters: Parameters
    team: Team
    past: Past | None = None  # the halos of the snapshot before, if halos are tracked

    @property
    def families(self) -> int:
        """How many families there are."""
        return len(self.offsets) - 1

    @property
    def mass(self) -> np.ndarray:
        """The particles' masses, as a view of `bodies`."""
        return self.bodies[MASS, : len(self.rows)]

    @property
    def pos(self) -> np.ndarray:
        """The positions in full precision, of shape (particles, 3)."""
        return self.tree.pos

    @property
    def space(self) -> Space:
        """The arrays that kernels read."""
        return Space(self.tree, self.bodies, self.role)

    @property
    def least_particles(self) -> int:
        """The fewest particles with which a subhalo is kept, until its members are final.

        With tidal recapture a subhalo may still grow, so it need only be as large as a Denmax
        group.
        """
        given = self.parameters
        if given.tidal_recapture:
            return min(given.min_group_particles, given.min_particles)
        return given.min_particles

    def without_fringes(self) -> "Batch":
        """A view of the batch that leaves out the fringes. The other particles keep their rows."""
        tree = self.tree
        stop = self.offsets[-1]
        nodes = tree.roots[self.families] if self.families else 0
        tree = Tree(
            tree.pos[:stop], tree.box[:nodes], tree.node[:nodes], tree.roots[: self.families]
        )
        return replace(self, tree=tree, rows=self.rows[:stop], role=self.role[:stop])

    def family_of(self, rows: np.ndarray) -> np.ndarray:
        """The family of the particle in each of some rows, or `families` for a row in a fringe."""
        return np.searchsorted(self.offsets, rows, "right") - 1


@allocating_helper
def _make_contiguous(pos: np.ndarray, axis: int, start: float, period: float) -> None:
    """Cut points where they are emptiest along an axis, and move the upper part down a period.

    - `pos` (n, 3) float64: changed in place.
    - `start`: the least coordinate of the points along the axis.
    - `period`: the box's period along the axis. Like `start`, it is in the unit of `pos`.
    """
    scale = GAP_BINS / period
    counts = np.zeros(GAP_BINS, np.int64)
    for i in range(len(pos)):
        counts[unsigned(min(int((pos[i, axis] - start) * scale), GAP_BINS - 1))] += 1
    emptiest = GAP_BINS - 1
    fewest = np.inf
    for middle in range(GAP_BINS - 1, -1, -1):
        crowd = 0.0  # the wider the gap around a bin, the better
        for step in range(-8, 9):
            crowd += counts[(middle + step) % GAP_BINS] * 0.1 ** abs(step)
        if crowd < fewest:
            emptiest = middle
            fewest = crowd
    for i in range(len(pos)):
        if min(int((pos[i, axis] - start) * scale), GAP_BINS - 1) > emptiest:
            pos[i, axis] -= period


@kernel
def unwrap(pos: np.ndarray, offsets: np.ndarray, period: np.ndarray, unit: float) -> np.ndarray:
    """Join up each segment of `pos` across periodic faces, and measure it from its middle.

    Returns the middle of each segment's bounding box, in code units and of shape (segments, 3).

    - `pos` (n, 3) float64: changed in place, from code units to multiples of `unit`.
    - `offsets` (segments + 1,) int64: where each segment starts.
    - `period` (3,) float64: in code units, and 0 along an open axis.
    - `unit`: a length, in code units.
    """
    box = np.empty(6)
    middle = np.empty((len(offsets) - 1, 3))
    for segment in range(len(offsets) - 1):
        points = pos[offsets[segment] : offsets[segment + 1]]
        bound(points, wide(0), len(points), box)
        was_cut = False
        for axis in range(3):
            if 0 < period[axis] < 2 * (box[axis + 3] - box[axis]):
                _make_contiguous(points, axis, box[axis], period[axis])
                was_cut = True
        if was_cut:
            bound(points, wide(0), len(points), box)
        x, y, z = 0.5 * (box[0] + box[3]), 0.5 * (box[1] + box[4]), 0.5 * (box[2] + box[5])
        middle[segment, 0], middle[segment, 1], middle[segment, 2] = x, y, z
        scale = 1 / unit
        for i in range(len(points)):
            points[i, 0] = (points[i, 0] - x) * scale
            points[i, 1] = (points[i, 1] - y) * scale
            points[i, 2] = (points[i, 2] - z) * scale
    return middle


@bare_kernel
def _fill_motion(
    bodies: np.ndarray, first: int, pos: np.ndarray, vel: np.ndarray, unit: float, hubble: float
) -> None:
    """Fill in the positions and velocities of the bodies from `first` on.

    - `bodies` (columns, particles) float32: changed in place.
    - `pos` (n, 3) float64: in a batch's units, as is `hubble`.
    - `vel` (n, 3) float32: peculiar, in code units.
    - `unit`: a batch's unit of velocity, in code units.
    """
    scale = 1 / unit
    for i in range(len(pos)):
        for axis in range(3):
            bodies[X + axis, unsigned(first + i)] = pos[i, axis]
            bodies[VX + axis, unsigned(first + i)] = vel[i, axis] * scale + hubble * pos[i, axis]


def _order_coincident(
    particles: Particles, pos: np.ndarray, rows: np.ndarray, offsets: np.ndarray, team: Team
) -> None:
    """Sort the `rows` of particles that share a position by type, ID and velocity, in place.

    The tree orders particles by position alone, and so cannot tell these apart.
    """

    def repeats(a: int, b: int) -> np.ndarray:
        later = a + 1 + np.flatnonzero(pos[a + 1 : b + 1, 0] == pos[a:b, 0])
        return later[(pos[later] == pos[later - 1]).all(axis=1)]

    later = np.concatenate([offsets[:0], *team.spans(repeats, len(pos) - 1, 16 * TASK)])
    if len(later) == 0:
        return
    later = np.setdiff1d(later, offsets)
    tied = np.union1d(later, later - 1)
    mine = rows[tied]
    run = np.cumsum(~np.isin(tied, later))
    keys = (*particles.vel[mine].T, particles.ids[mine], particles.type[mine], run)
    rows[tied] = mine[np.lexsort(keys)]


def make_batch(
    particles: Particles,
    rows: np.ndarray,
    offsets: np.ndarray,
    scales: Scales,
    parameters: Parameters,
    team: Team,
) -> Batch:
    """Copy some families and their fringes into a batch, in its units and with their kd-trees.

    Parameters
    ----------
    rows
        The rows of `particles` to copy: family after family, and then fringe after fringe.
    offsets
        Of shape (2 * families + 1,): where each family starts in `rows`, and then each fringe.
    """
    pos = team.take(particles.pos, rows)
    families = len(offsets) // 2
    middle = unwrap(pos, offsets[: families + 1], scales.period, scales.length)
    fringe = pos[offsets[families] :]
    fringe -= middle.repeat(np.diff(offsets[families:]), axis=0)
    fringe[:] = nearest_image(fringe, scales.period) / scales.length
    tree, order = build(pos, offsets, team)
    rows = team.take(rows, order)
    del order
    _order_coincident(particles, pos, rows, offsets, team)

    others = {MASS: (particles.mass, scales.mass), SOFT: (particles.soft, scales.length)}
    if not is_constant(particles.heat) or particles.heat[0]:
        others[HEAT] = particles.heat, scales.velocity**2
    bodies = np.empty((HEAT + (HEAT in others), len(rows) + 2 * WIDTH), np.float32)
    bodies[:, len(rows) :] = 1

    def fill(a: int, b: int) -> None:
        vel = particles.vel.take(rows[a:b], axis=0)
        _fill_motion(bodies, a, pos[a:b], vel, scales.velocity, scales.hubble)
        for column, (source, unit) in others.items():
            values = source[0] if is_constant(source) else source.take(rows[a:b])
            bodies[column, a:b] = np.divide(values, unit, dtype=np.float64)

    team.spans(fill, len(rows), 4 * TASK)
    role = np.array(take(particles.role, rows, team.take))
    return Batch(tree, bodies, offsets[: families + 1], rows, role, scales, parameters, team)
