"""The mass within a sphere of given mean density."""

import numpy as np

from ...kernels.jit import allocating_helper, helper, kernel, single, unsigned, wide

SPHERE = 4 * np.pi / 3  # the volume of a sphere of radius 1
INNER_PARTICLES = 4  # a search starts outside this many particles: too few to measure a density
# Shells are read off the leading bits of r^2 as a float32: 32 to an octave, over 32 octaves.
SHELLS, SHIFT = 1024, 18
MANY = 1024  # particles, above which lumping them in shells saves time


@helper
def _shell(share: float) -> int:
    """The shell of a squared radius, given as a share of the largest."""
    return max((wide(single(share).view(np.int32)) - (127 << 23) >> SHIFT) + SHELLS - 1, 0)


@helper
def _innermost2(r2: np.ndarray, nearest: np.ndarray) -> float:
    """The squared radius that holds `INNER_PARTICLES` particles, or infinity if there are fewer.

    `nearest` is scratch, with a place for each of them.
    """
    for k in range(INNER_PARTICLES):
        nearest[k] = np.inf
    for value in r2:
        k = INNER_PARTICLES - 1
        if value < nearest[k]:
            while k > 0 and nearest[k - 1] > value:
                nearest[k] = nearest[k - 1]
                k -= 1
            nearest[k] = value
    return nearest[-1]


@allocating_helper
def _lumped(
    r2: np.ndarray, mass: np.ndarray, densities: np.ndarray, start2: float
) -> tuple[np.ndarray, np.ndarray]:
    """Copies of `r2` and `mass`, in which a shell where no search can end is lumped as a particle.

    - `r2` (n,) float64: the particles' squared radii.
    - `mass` (n,) float64: their masses.
    - `densities` (any,) float64: as in `overdense_masses`.
    - `start2`: the squared radius at which each search starts.
    """
    largest = 0.0
    for k in range(len(r2) if len(r2) > MANY else 0):
        largest = max(largest, r2[k])
    if not largest > 1e-300:
        return r2.copy(), mass.copy()
    scale = 1 / largest
    held = np.zeros(SHELLS)
    outer = np.zeros(SHELLS)
    count = np.zeros(SHELLS, np.int64)
    for k in range(len(r2)):
        s = unsigned(_shell(r2[k] * scale))
        held[s] += mass[k]
        outer[s] = max(outer[s], r2[k])
        count[s] += 1

    is_needed = np.zeros(SHELLS, np.bool_)
    for density in densities:
        inside = 0.0
        for shell in range(SHELLS):
            filled = SPHERE * density * outer[shell] * np.sqrt(outer[shell])
            is_needed[shell] |= 0.999 * inside < filled or outer[shell] <= start2
            inside += held[shell]
            if outer[shell] > start2 and inside < 0.999 * filled:  # the search ends by here
                break
    size = 1
    for shell in range(SHELLS):
        size += count[shell] if is_needed[shell] else 1
    new_r2 = np.empty(size)
    new_mass = np.empty(size)
    kept = 0
    for k in range(len(r2)):
        if is_needed[unsigned(_shell(r2[k] * scale))]:
            new_r2[kept] = r2[k]
            new_mass[kept] = mass[k]
            kept += 1
    for shell in range(SHELLS):
        if count[shell] > 0 and not is_needed[shell]:
            new_r2[kept] = outer[shell]
            new_mass[kept] = held[shell]
            kept += 1
    return new_r2[:kept], new_mass[:kept]


@kernel
def overdense_masses(
    r2: np.ndarray, mass: np.ndarray, densities: np.ndarray, known2: float, out: np.ndarray
) -> None:
    """Find the mass within the first radius where the mean density falls to each of some values.

    No sort is needed: the density cannot fall that low before the radius at which the mass already
    enclosed would have it, so the search jumps there and repeats.

    - `r2` (n,) float64: the particles' squared radii, in any order and any unit.
    - `mass` (n,) float64: their masses, in any unit.
    - `densities` (k,) float64: in those two units. They must fall.
    - `known2`: the squared radius within which no particle is missing.
    - `out` (k,) float64: filled in with the masses. A mass is NaN if the centre is less dense, and
      infinite if its radius may lie beyond what is known.
    """
    start2 = _innermost2(r2, np.empty(INNER_PARTICLES))
    r2, mass = _lumped(r2, mass, densities, start2)
    left = len(r2)  # the particles beyond `reached2` are kept first
    enclosed = 0.0
    reached2 = -1.0
    for d in range(len(densities)):
        reach2 = max((enclosed / (SPHERE * densities[d])) ** (2 / 3), start2)
        while reached2 < reach2 <= known2:
            reached2 = reach2
            kept = unsigned(0)
            for k in range(unsigned(left)):
                value = r2[k]
                weight = mass[k]
                r2[kept] = value
                mass[kept] = weight
                enclosed += weight * (value <= reach2)
                kept += unsigned(value > reach2)
            left = wide(kept)
            reach2 = (enclosed / (SPHERE * densities[d])) ** (2 / 3)
        out[d] = np.inf if reach2 > known2 else enclosed
        if (enclosed / (SPHERE * densities[d])) ** (2 / 3) < start2 <= known2:
            out[d] = np.nan
