"""Give every particle a softening: the user's, the recorded one, or a guess."""

import numpy as np

from ...base.errors import InputError, setting
from ...base.log import tell, warn
from ...base.particles import Particles, Role, constant, is_constant
from ...kernels.team import Team
from ...parallel.world import World
from .spacing import Masses, sample, separation, where

USUAL = 1 / 40  # the usual softening of a cosmological run, in mean spacings
# The limits of a softening, in mean spacings. Beyond them its unit must be wrong: a grid's cells
# reach about 2, and the stars of the finest zooms 3e-6.
LEAST, MOST = 1e-7, 4.0
DENSE = 0.02  # an isolated system's softening is guessed from this densest share of its particles


def check_softening(softening: float, spacing: float, what: str) -> None:
    """Refuse a softening that is absurdly short or long.

    Parameters
    ----------
    softening, spacing
        The softening and the mean spacing, in the same unit.
    what
        Where the softening came from, as the subject of the error's sentence.
    """
    if not LEAST <= softening / spacing <= MOST:
        raise InputError(
            f"{what} is {softening / spacing:.2g} times the mean spacing of the particles, where "
            f"0.02 is usual. Check its unit (Mpc is not mpc), and pass the right one, as in "
            f"{setting('softening', '1 kpc')}."
        )


def recorded_softening(particles: Particles, links: np.ndarray, world: World) -> float | None:
    """The least softening that any linked particle has on any rank, or None if none has one.

    Parameters
    ----------
    links
        For each role, whether the first pass links it.
    """
    recorded = where(particles.soft, particles.role, links)
    recorded = recorded[:1] if is_constant(recorded) else recorded
    least = min(world.everyone(float(recorded[recorded > 0].min(initial=np.inf))))
    return least if least < np.inf else None


def least_softening(particles: Particles, world: World) -> float:
    """The least softening of any particle on any rank. Call this after `fill_softening`."""
    soft = particles.soft[:1] if is_constant(particles.soft) else particles.soft
    return min(world.everyone(float(soft.min(initial=np.inf))))


def guess_softening(
    particles: Particles, spacing: float, isolated: bool, world: World, team: Team
) -> float:
    """Guess the light species' softening in code units, for a snapshot that records none.

    Parameters
    ----------
    spacing
        The mean spacing in code units. The guess is the share `USUAL` of it, or less.
    isolated
        Whether the particles are one system in empty space. The spacing is then that of the
        system's outskirts, and too long for its centre. So the separation of the particles in its
        densest parts is used, if that is less.
    """
    if not isolated:
        tell(
            "The dataset records no softening, so 1/40 of the mean spacing is used. Pass "
            f"{setting('softening')} if you know it."
        )
        return USUAL * spacing
    dense = separation(*sample(particles, np.arange(len(Role)) != Role.CELL, world), DENSE, team)
    warn(
        "The dataset records no softening, so the separation of the particles in its densest "
        "parts is used. Energies and Vmax there depend on it: pass the run's, as in "
        f"{setting('softening', '0.1 kpc')}."
    )
    return float(np.clip(dense or np.inf, LEAST * spacing, USUAL * spacing))


def fill_softening(particles: Particles, masses: Masses, softening: float, spacing: float) -> None:
    """Give a softening to every particle that has none, in place.

    Parameters
    ----------
    softening
        The light species' softening, in code units. A heavier particle gets it times the cube root
        of the ratio of their masses.
    spacing
        The mean spacing, in code units. A recorded softening is raised to `LEAST` times this.
    """
    if is_constant(particles.soft) and is_constant(particles.mass) and particles.soft[0] <= 0:
        scale = max(np.cbrt(particles.mass[0] / masses.particle), 1)
        particles.soft = constant(softening * scale, len(particles), np.float32)
    elif particles.soft.min(initial=np.inf) < LEAST * spacing:
        guess = softening * np.maximum(np.cbrt(particles.mass / masses.particle), 1)
        own = np.maximum(particles.soft, LEAST * spacing)  # a sink may have next to none
        particles.soft = np.where(particles.soft > 0, own, guess).astype(np.float32)
