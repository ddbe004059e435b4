"""Spherical mass profiles, and what follows from them: binding and tidal radii."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ...kernels.jit import bare_kernel, helper, index, single
from ...kernels.labels import distinct_labels
from ...kernels.sorting import concatenated_ranges, offsets_of
from ...kernels.table import MASS
from ..state.batch import Batch
from ..state.bodies import apart2, as_vector, position
from ..state.groups import Groups, Members, bulk

# Shells are read off the leading bits of r^2 as a float32, which is quicker than a logarithm. The
# outermost always ends at the same radius, so the number of shells says how far in they reach. The
# usual BINS reach in to INNERMOST, in smoothing lengths.
BINS, MOST_BINS, INNERMOST = 152, 304, 1 / 8
SHIFT, PER_OCTAVE = 21, 8  # bits of r^2 that are dropped, and shells to a factor of two in radius
_END = (int(single(INNERMOST**2).view(np.int32)) >> SHIFT) + BINS - 1
_BOUNDS = np.sqrt(
    ((_END + np.arange(-MOST_BINS, 1)) << SHIFT).astype(np.int32).view(np.float32), dtype=float
)
# The outer and the typical radii of MOST_BINS shells. A profile with fewer shells has the
# outermost.
EDGES, MIDDLES = _BOUNDS[1:], np.sqrt(_BOUNDS[1:] * _BOUNDS[:-1])
# The largest tidal radius, as a share of the distance to the mother. Equal masses would get 0.8 or
# more, which reaches into the mother's core; their saddle is at 0.5.
WIDEST_TIDE = 0.6
STEEPEST_MASS = 1.5  # the cap on dlnM/dlnr. At 2, in a core or by noise, tides would vanish
PIECE = 1 << 16  # rows of a group in one thread's share
# RUN consecutive particles go to one shell together if they lie more than REMOTE times their own
# extent from the centre. In a group of under LEAST_FOR_RUNS particles, that would leave the shells
# noisy.
RUN, REMOTE, LEAST_FOR_RUNS = 16, 3.0, 2048


def bins_for(batch: Batch) -> int:
    """How many shells reach in to the least softening of the run, so that none hides a clump."""
    octaves = max(math.ceil(math.log2(INNERMOST / batch.scales.least_softening)), 0)
    return min(BINS + PER_OCTAVE * octaves, MOST_BINS)


@helper
def shell_of(r2: float, bins: int) -> int:
    """The shell that a radius falls in. A radius outside all shells gets the nearest shell.

    Parameters
    ----------
    r2
        The squared radius, in a batch's units.
    bins
        How many shells there are.
    """
    return min(max((single(r2).view(np.int32) >> SHIFT) - _END + bins, 0), bins - 1)


@bare_kernel
def _bin_masses(
    bodies: np.ndarray,
    rows: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    centre: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the masses of ``rows[first[k] : stop[k]]`` to the shells ``out[k]`` about ``centre[k]``.

    In a large group, a run of neighbours that is far from the centre goes to one shell.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `rows` (any,) int32: rows of `bodies`.
    - `first`, `stop` (n,) int64: where each profile's particles start and end in `rows`.
    - `centre` (n, 3) float64.
    - `out` (n, bins) float64: changed in place.
    """
    bins = out.shape[1]
    for k in range(len(first)):
        middle = as_vector(centre[k])
        is_large = stop[k] - first[k] > LEAST_FOR_RUNS
        for start in range(first[k], stop[k], RUN):
            run = rows[start : min(start + RUN, stop[k])]
            head = position(bodies, index(run[0]))
            r2 = apart2(head, middle)
            if is_large and r2 > REMOTE**2 * apart2(head, position(bodies, index(run[-1]))):
                mass = single(0)
                for i in range(len(run)):
                    mass += bodies[MASS, index(run[i])]
                out[k, shell_of(r2, bins)] += mass
            else:
                for i in range(len(run)):
                    row = index(run[i])
                    r2 = apart2(position(bodies, row), middle)
                    out[k, shell_of(r2, bins)] += bodies[MASS, row]


@dataclass(frozen=True)
class Profiles:
    """The mass in logarithmic shells around some centres, in a batch's units."""

    shells: np.ndarray  # (profiles, bins): the mass in each shell, from the centre outwards

    @classmethod
    def of(
        cls, batch: Batch, rows: np.ndarray, first: np.ndarray, stop: np.ndarray, centre: np.ndarray
    ) -> "Profiles":
        """Make profile i from the particles ``rows[first[i] : stop[i]]``, around ``centre[i]``.

        Parameters
        ----------
        rows
            Rows of the batch, such as `Members.rows`.
        first, stop
            Where each profile's particles start and end in `rows`.
        centre
            Of shape (profiles, 3).
        """
        start, end, middle = first, stop, centre
        pieces = np.maximum(-((first - stop) // PIECE), 1)
        if pieces.max(initial=1) > 1:  # so that threads can share a large group
            whose = np.arange(len(first)).repeat(pieces)
            start = first[whose] + PIECE * concatenated_ranges(np.zeros_like(pieces), pieces)
            end = np.minimum(start + PIECE, stop[whose])
            middle = centre[whose]
        out = np.zeros((len(start), bins_for(batch)))
        batch.team.share(
            lambda a, b: _bin_masses(
                batch.bodies, rows, start[a:b], end[a:b], middle[a:b], out[a:b]
            ),
            end - start,
            PIECE // 2,
        )
        return cls(out if len(out) == len(first) else np.add.reduceat(out, offsets_of(pieces)[:-1]))

    @property
    def edges(self) -> np.ndarray:
        """The outer radius of each shell."""
        return EDGES[-self.shells.shape[1] :]

    @functools.cached_property
    def _enclosed(self) -> np.ndarray:
        """The mass within each of the `edges`."""
        return self.shells.cumsum(axis=1)

    def _lookup(self, table: np.ndarray, which: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Interpolate row ``which[i]`` of a table of values at the `edges`, at ``radius[i]``."""
        edges = self.edges
        inner = edges[1:-1].searchsorted(radius)
        outer = inner + 1
        part = (radius - edges[inner]) / (edges[outer] - edges[inner])
        part = np.minimum(np.maximum(part, 0), 1)
        return (1 - part) * table[which, inner] + part * table[which, outer]

    def mass(self, which: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """The mass within each of some radii.

        Parameters
        ----------
        which
            For each radius, the row of the profile to use.
        """
        return self._lookup(self._enclosed, which, radius)

    def radius(self, mass: np.ndarray) -> np.ndarray:
        """For each profile, the first of the `edges` that encloses its entry of `mass`."""
        return self.edges[(self._enclosed >= mass[:, None]).argmax(axis=1)]

    def _outer_wells(self) -> np.ndarray:
        """At each of the `edges`, minus the potential of the shells beyond it."""
        pull = self.shells / MIDDLES[-len(self.edges) :]
        return pull[:, ::-1].cumsum(axis=1)[:, ::-1] - pull

    def well(self, which: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Minus the potential at each of some radii.

        Parameters
        ----------
        which
            For each radius, the row of the profile to use.
        """
        inside = self.mass(which, radius) / np.maximum(radius, self.edges[0])
        return inside + self._lookup(self._outer_wells(), which, radius)

    def circular_energies(self) -> np.ndarray:
        """For each profile, the energy per mass of a circular orbit at each of the `edges`."""
        return -0.5 * self._enclosed / self.edges - self._outer_wells()

    def tidal_factor(self, which: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """A satellite's mass over its tidal radius cubed, which is ``(2 - dlnM/dlnr) M / r^3``.

        The slope is taken between r / 2 and r, and is at most `STEEPEST_MASS`.

        Parameters
        ----------
        which
            For each satellite, the row of its mother's profile.
        radius
            Each satellite's distance r from its mother's centre.
        """
        radius = np.maximum(radius, self.edges[0])
        outer = np.maximum(self.mass(which, radius), 1e-30)
        slope = np.log2(outer / np.maximum(self.mass(which, radius / 2), 1e-30))
        return (2 - np.minimum(slope, STEEPEST_MASS)) * outer / (radius * radius * radius)


def profiles_of(
    batch: Batch, members: Members, centre: np.ndarray, groups: np.ndarray
) -> tuple[Profiles, np.ndarray]:
    """Make the mass profiles of some groups, with their descendants.

    Parameters
    ----------
    centre
        The centres of all the batch's groups, of shape (all groups, 3).
    groups
        The numbers of the groups that are wanted, which may repeat.

    Returns
    -------
    profiles
        A profile for each distinct group, in rising order of their numbers.
    row
        For each entry of `groups`, the row of its profile.
    """
    distinct, row = distinct_labels(groups, len(centre))
    spans = members.first[distinct], members.stop[distinct]
    return Profiles.of(batch, members.rows, *spans, centre[distinct]), row


def is_bound(
    batch: Batch, groups: Groups, members: Members, daughter: np.ndarray, mother: np.ndarray
) -> np.ndarray:
    """Whether each daughter is bound in the spherical potential of a mother.

    Parameters
    ----------
    daughter, mother
        The numbers of the two groups of each pair. `mother` need not be the daughter's present
        mother.
    """
    centre = groups.centre
    velocity = groups.velocity
    centre_of_mass = batch.parameters.frame == "centre_of_mass"
    if centre_of_mass:
        _, centre, velocity = bulk(batch, members, np.arange(len(groups)))
    profiles, row = profiles_of(batch, members, centre, mother)
    distance = np.linalg.norm(centre[daughter] - centre[mother], axis=1)
    well = profiles.well(row, distance)
    # Seen from the mother's core, the daughter's own mass adds to their binding. Seen from the
    # common centre of mass it does not.
    if centre_of_mass:
        first = members.first[daughter]
        stop = members.stop[daughter]
        counted = (members.first[mother] <= first) & (first < members.stop[mother])
        own = Profiles.of(batch, members.rows, first, stop, centre[mother])
        well -= counted * own.well(np.arange(len(daughter)), distance)
    return 0.5 * ((velocity[daughter] - velocity[mother]) ** 2).sum(axis=1) < well


def is_bound_to_host(batch: Batch, groups: Groups, daughter: np.ndarray) -> np.ndarray:
    """Whether each daughter of a host is bound to it.

    The daughter and the rest of the host are taken as two bodies, each moving with its centre of
    mass. In a merger the host's core swings about, and is no frame for what lies farther out. With
    ``frame="centre_of_mass"`` this is just `is_bound`.

    Parameters
    ----------
    daughter
        The numbers of groups whose mothers are hosts.
    """
    members = groups.members()
    host = groups.parent[daughter]
    if batch.parameters.frame == "centre_of_mass":
        return is_bound(batch, groups, members, daughter, host)
    profiles, row = profiles_of(batch, members, groups.centre, host)
    distance = np.linalg.norm(groups.centre[daughter] - groups.centre[host], axis=1)
    own = bulk(batch, members, daughter)
    whole = bulk(batch, members, distinct_labels(host, len(groups))[0])
    # The share of the host's mass that is not the daughter's.
    rest = np.maximum(1 - own.mass / whole.mass[row], 1e-6)
    speed2 = ((own.velocity - whole.velocity[row]) ** 2).sum(axis=1) / rest**2
    return 0.5 * speed2 < profiles.well(row, distance)


def tidal_radius(batch: Batch, groups: Groups, members: Members, which: np.ndarray) -> np.ndarray:
    """The tidal radius of some subhalos in their mothers, in a batch's unit of length.

    It is at most `WIDEST_TIDE` times the distance to the mother. Masses include descendants.

    Parameters
    ----------
    which
        The subhalos' numbers.
    """
    mother = groups.parent[which]
    profiles, row = profiles_of(batch, members, groups.centre, mother)
    distance = np.linalg.norm(groups.centre[which] - groups.centre[mother], axis=1)
    radius = np.cbrt(bulk(batch, members, which).mass / profiles.tidal_factor(row, distance))
    return np.minimum(radius, WIDEST_TIDE * distance)
