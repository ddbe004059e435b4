"""Which of a family's Denmax groups is its mother."""

import numpy as np

from ...kernels.gravity import LOOSE, wells_at
from ...kernels.jit import helper, index, kernel, wide
from ...kernels.sorting import first_of_each
from ...kernels.sources import Sources, sources_of
from ...kernels.table import GRAVITATING, MASS, SOFT, copy_of
from ..spherical.profiles import BINS, EDGES, shell_of
from ..state.batch import GIANT, TASK, Batch
from ..state.bodies import apart2, position

# The search for the mother closes in through spheres that hold these shares of the family's mass. A
# factor of 3 at a time cannot jump from the main halo to a subhalo of a tenth of its mass.
CLOSING_SHARES = (0.3, 0.1, 0.03)
SAMPLE = 8192  # particles that give those spheres' radii: about 250 lie in the smallest


@helper
def _radius_holding(
    bodies: np.ndarray, first: int, stop: int, middle: int, share: float, shells: np.ndarray
) -> float:
    """The radius about the body `middle` that holds a share of the mass in ``first:stop``.

    `shells` is scratch, of shape (BINS,).
    """
    for s in range(BINS):
        shells[s] = 0
    whole = 0.0
    for row in range(first, stop, (stop - first) // SAMPLE + 1):
        r2 = apart2(position(bodies, index(row)), position(bodies, middle))
        shells[shell_of(r2, wide(BINS))] += bodies[MASS, row]
        whole += bodies[MASS, row]
    inside = 0.0
    for s in range(BINS):
        inside += shells[s]
        if inside >= share * whole:
            return EDGES[s - BINS]
    return EDGES[-1]


@kernel
def _deepest_peak(
    bodies: np.ndarray, sources: Sources, first: int, stop: int, peaks: np.ndarray, start: int
) -> int:
    """The row, among some `peaks`, at the bottom of the well of ``bodies[:, first:stop]``.

    A dense subhalo can have the deepest point of all. So the potential is first softened on the
    scale of the whole family, as seen from the body `start`. It is then softened less and less, and
    each time only the peaks near the last winner are compared.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `sources`: those of ``bodies[:, first:stop]``.
    - `peaks` (n,) int32: rising rows.
    """
    shells = np.empty(BINS)
    rivals = peaks.copy()
    count = len(peaks)
    winner = start
    for share in CLOSING_SHARES:
        radius = _radius_holding(bodies, first, stop, winner, share, shells)
        probes = copy_of(bodies, rivals[:count], GRAVITATING, None)
        for k in range(probes.table.shape[1]):
            probes.table[SOFT, k] = max(probes.table[SOFT, k], 0.5 * radius)
        wells = wells_at(sources, probes, LOOSE / 2, None)
        best = 0
        for k in range(count):
            best = k if wells[k] > wells[best] else best
        winner = index(rivals[best])
        count = 0
        for peak in peaks:
            rivals[count] = peak
            count += apart2(position(bodies, index(peak)), position(bodies, winner)) <= radius**2
    return winner


@kernel
def _find_mothers(
    bodies: np.ndarray,
    offsets: np.ndarray,
    peaks: np.ndarray,
    first_peak: np.ndarray,
    starts: np.ndarray,
) -> np.ndarray:
    """Each family's `_deepest_peak`.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `offsets` (families + 1,) int64: where each family's bodies start.
    - `peaks` (groups,) int32: the rising rows of the groups' centres.
    - `first_peak` (families + 1,) int64: where each family's peaks start.
    - `starts` (families,) int32: the peak from which each family's search starts.
    """
    found = np.empty(len(offsets) - 1, np.int32)
    for f in range(len(found)):
        own = peaks[first_peak[f] : first_peak[f + 1]]
        found[f] = own[0]
        if len(own) > 1:
            first, stop = offsets[f], offsets[f + 1]
            sources = sources_of(bodies, first, stop, None)
            found[f] = _deepest_peak(bodies, sources, first, stop, own, wide(starts[f]))
    return found


def mothers(batch: Batch, peak: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Choose each family's mother: the group at the bottom of the family's potential well.

    A group with over half of its family's particles is the mother without a search.

    Parameters
    ----------
    peak
        For each group, the batch's row of the particle at its centre. Every family needs a group.
    count
        How many particles each group has.

    Returns
    -------
    mother
        For each family, its mother's row in `peak`.
    """
    family = batch.family_of(peak)
    has_most = 2 * count > np.diff(batch.offsets)[family]
    is_decided = np.bincount(family[has_most], minlength=batch.families) > 0
    rivals = np.flatnonzero(has_most | ~is_decided[family])
    rivals = rivals[np.argsort(peak[rivals])]
    peaks = peak[rivals].astype(np.int32)
    starts = peaks[first_of_each(family[rivals], -count[rivals])]  # each family's largest group
    first_peak = np.searchsorted(peaks, batch.offsets)

    def find(a: int, b: int) -> np.ndarray:
        first, stop = batch.offsets[a : a + 2].tolist()
        own = peaks[first_peak[a] : first_peak[a + 1]]
        if b == a + 1 and stop - first > GIANT and len(own) > 1:
            sources = sources_of(batch.bodies, first, stop, batch.team)
            return np.array(
                [_deepest_peak(batch.bodies, sources, first, stop, own, int(starts[a]))]
            )
        span = slice(a, b + 1)
        return _find_mothers(
            batch.bodies, batch.offsets[span], peaks, first_peak[span], starts[a:b]
        )

    winners = np.concatenate([peaks[:0], *batch.team.share(find, np.diff(batch.offsets), 4 * TASK)])
    return rivals[np.searchsorted(peaks, winners)]
