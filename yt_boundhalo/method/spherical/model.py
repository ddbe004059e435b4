"""A halo as a sphere, tabulated by shell: its well, and its density in phase space."""

import math

import numpy as np

from ...kernels.jit import helper, single, unsigned
from ...kernels.lanes import WIDTH, inverse_root, larger, load, splat, store
from ...kernels.pairs import ROUGHLY, pair_potentials
from ..phase_space.cores import CORE
from .profiles import BINS, MIDDLES, MOST_BINS

# A model is a float32 array of shape (ROWS, bins), with these rows.
SHELL = 0  # the mass in each shell
PULL = 1  # the well of a unit mass at the centre, at the shell's radius
INSIDE = 2  # the mass in the shells inside this shell
OUTER_WELL = 3  # the well that this shell and the shells beyond it make
DEPTH = 4  # the binding energy per mass of a circular orbit in this shell
CROWDING = 5  # the density in phase space at that energy, up to a constant factor
ROWS = 6
_MIDDLES2 = (MIDDLES**2).astype(np.float32)
# The steps of a bisection of the BINS. Each is half of what is left, and they add up to BINS - 1.
_HALVES = tuple(math.ceil(BINS / 2**k) // 2 for k in range((BINS - 1).bit_length()))


@helper
def complete(model: np.ndarray, soft: float) -> None:
    """Fill in the other rows of a model from its SHELL row.

    For the CROWDING row, an orbit of radius r about a mass M sweeps a volume of phase space that
    goes as (M r)^(3/2).

    Parameters
    ----------
    model
        Of shape (ROWS, bins), in float32. Changed in place.
    soft
        The Plummer-equivalent softening, in a batch's unit of length.
    """
    bins = model.shape[1]
    for s in range(0, bins, WIDTH):
        r2 = load(_MIDDLES2, MOST_BINS - bins + s)
        store(model, (PULL, s), pair_potentials(r2, splat(soft), ROUGHLY))
    inside = outer_well = single(0)
    for s in range(bins):
        model[INSIDE, s] = inside
        inside += model[SHELL, s]
        mirrored = unsigned(bins - 1 - s)
        outer_well += model[SHELL, mirrored] * model[PULL, mirrored]
        model[OUTER_WELL, mirrored] = outer_well
    for s in range(0, bins, WIDTH):
        pull = load(model, (PULL, s))
        mass = load(model, (INSIDE, s))
        store(model, (DEPTH, s), 0.5 * mass * pull + load(model, (OUTER_WELL, s)))
        store(model, (CROWDING, s), pull * pull * inverse_root(pull * larger(mass, CORE / 2)))


@helper
def well_in(model: np.ndarray, shell: int, pull: float) -> float:
    """Minus the potential of a complete model, at a particle.

    Parameters
    ----------
    shell
        The shell that the particle is in, from `shell_of`.
    pull
        The well that a unit mass at the centre would make at the particle.
    """
    return model[INSIDE, unsigned(shell)] * pull + model[OUTER_WELL, unsigned(shell)]


@helper
def crowding(model: np.ndarray, depth: float) -> float:
    """A complete model's density in phase space at a particle, or 0 if the particle is unbound.

    Parameters
    ----------
    depth
        The particle's binding energy per mass: the well minus its kinetic energy.
    """
    # The bisection covers BINS shells. It skips the extra inner shells if the particle's orbit
    # lies beyond them.
    extra = unsigned(model.shape[1] - BINS)
    shell = unsigned(extra * (model[DEPTH, extra] > depth))
    for half in _HALVES:  # a bisection with no branch to mispredict
        shell += unsigned(half * (model[DEPTH, shell + unsigned(half - 1)] > depth))
    return model[CROWDING, shell] * single(depth > 0)
