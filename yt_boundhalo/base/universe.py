"""What a snapshot's numbers mean: its units, its cosmology and its box."""

import math
from dataclasses import dataclass

import numpy as np
import unyt
from unyt import dimensions
from unyt.exceptions import UnitParseError

from .errors import InputError, cosmology_setting, setting
from .spellings import Length

# These constants are all in cgs units.
GRAVITY = float(unyt.G.in_cgs())
KPC = float(unyt.unyt_quantity(1, "kpc").to("cm"))
MSUN = float(unyt.unyt_quantity(1, "Msun").to("g"))
YEAR = float(unyt.unyt_quantity(1, "yr").to("s"))
HUBBLE_100 = 1e7 / (1e3 * KPC)  # 100 km/s/Mpc
# The parameters of a `Cosmology` that are not in the simplest model, and may be left out.
BEYOND_LCDM = ("w_0", "w_a", "omega_neutrino", "omega_radiation")


@dataclass(frozen=True)
class Cosmology:
    """A Friedmann universe at one redshift. The Omegas are the values at redshift 0."""

    omega_matter: float
    omega_lambda: float
    hubble_constant: float  # h, which is H0 in units of 100 km/s/Mpc
    redshift: float
    w_0: float = -1.0  # dark energy has the equation of state w = w_0 + w_a (1 - a)
    w_a: float = 0.0
    omega_neutrino: float = 0.0  # drives the expansion as matter does, but is not in `omega_matter`
    omega_radiation: float = 0.0  # photons and massless neutrinos

    def __post_init__(self) -> None:
        sane = self.omega_matter > 0 and 0 < self.hubble_constant < 10 and self.redshift > -1
        if not (sane and self.expansion2 > 0):
            raise InputError(
                f"This is not a usable cosmology: omega_matter={self.omega_matter:g}, "
                f"omega_lambda={self.omega_lambda:g}, h={self.hubble_constant:g}, "
                f"z={self.redshift:g}. Pass the right one as {cosmology_setting()}, with h in "
                "units of 100 km/s/Mpc."
            )

    @property
    def a(self) -> float:
        """The scale factor."""
        return 1 / (1 + self.redshift)

    @property
    def expansion2(self) -> float:
        """The square of H(z) / H0."""
        return float(self._expansion2(self.a))

    @property
    def omega_curvature(self) -> float:
        """The Omega of curvature: 1 minus the sum of the other Omegas."""
        matter = self.omega_matter + self.omega_neutrino
        return 1 - matter - self.omega_lambda - self.omega_radiation

    def _expansion2(self, a: float | np.ndarray) -> float | np.ndarray:
        """The square of H / H0 at one or more scale factors."""
        matter = self.omega_matter + self.omega_neutrino
        dark = a ** (-3 * (1 + self.w_0 + self.w_a)) * np.exp(-3 * self.w_a * (1 - a))
        without_radiation = matter / a**3 + self.omega_curvature / a**2 + self.omega_lambda * dark
        return without_radiation + self.omega_radiation / a**4

    @property
    def hubble(self) -> float:
        """H(z) in 1/s."""
        return HUBBLE_100 * self.hubble_constant * math.sqrt(self.expansion2)

    @property
    def age(self) -> float:
        """The time since the big bang in seconds."""
        a = self.a * (np.arange(2000) + 0.5) ** 2 / 2000**2  # even steps in sqrt(a)
        steps = 2 / (np.arange(2000) + 0.5)  # of ln(a)
        rates = np.sqrt(self._expansion2(a)) * HUBBLE_100 * self.hubble_constant
        return float((steps / rates).sum())

    def overdensity(self, name: str) -> float:
        """A named density, in units of the critical density at this redshift.

        Parameters
        ----------
        name
            "paper" for the virial density of Weller et al. (2005), "bn98" for that of Bryan and
            Norman (1998), or a multiple of the critical or the mean density: "200c" or "200m".
        """
        omega = self.omega_matter / self.a**3 / self.expansion2
        flat = self.omega_lambda != 0
        x = omega - 1
        if name == "paper":  # the exponent for open universes is from Eke, Navarro & Frenk (1998)
            return 178 * omega ** (0.45 if flat else 0.30)
        if name == "bn98":
            return 18 * math.pi**2 + (82 * x - 39 * x * x if flat else 60 * x - 32 * x * x)
        return float(name[:-1]) * (omega if name.endswith("m") else 1)


@dataclass(frozen=True)
class Universe:
    """Code units in proper cgs at the snapshot's time, and the cosmology if there is one."""

    length: float  # the code's unit of length, in proper cm
    mass: float  # its unit of mass, in g
    velocity: float  # its unit of velocity, as a peculiar velocity in cm/s
    time: float  # not a unit: the time of the snapshot, in seconds
    cosmology: Cosmology | None
    gravity: float = GRAVITY  # the G that the simulation used, in cgs

    def density(self, name: str) -> float:
        """A named density such as "200c", in code units."""
        assert self.cosmology is not None
        critical = 3 * self.cosmology.hubble**2 / (8 * math.pi * self.gravity)
        return self.cosmology.overdensity(name) * critical * self.length**3 / self.mass

    def code_length(self, length: Length, name: str = "length", box: float = 0.0) -> float:
        """A length that the user gave, in code units.

        Parameters
        ----------
        length
            A number and its unit, such as ``(5.0, "kpccm/h")``.
        name
            The parameter that the length was given for, which an error names.
        box
            The size of the unit "unitary", in code units. If it is 0, that unit is refused.
        """
        registry = unyt.UnitRegistry()
        registry.add("code_length", self.length / 100, dimensions.length)
        registry.add(
            "h", self.cosmology.hubble_constant if self.cosmology else 1.0, dimensions.dimensionless
        )
        if box:
            registry.add("unitary", box * self.length / 100, dimensions.length)
        if self.cosmology:
            for base in ("m", "pc", "AU", "au"):
                metres = unyt.Unit(base).base_value * self.cosmology.a
                registry.add(f"{base}cm", metres, dimensions.length, prefixable=True)
        try:
            unit = unyt.Unit(length[1], registry=registry)
        except UnitParseError:
            known = (
                "a unit such as 'kpccm/h' or 'kpc'"
                if self.cosmology
                else "a proper unit such as 'kpc', as there is no cosmology"
            )
            raise InputError(
                f"{setting(name)} has the unknown unit {length[1]!r}. Use {known}."
            ) from None
        if unit.dimensions != dimensions.length:
            raise InputError(
                f"{setting(name)} must be a length, but {length[1]!r} is {unit.dimensions}."
            )
        return length[0] * unit.base_value * 100 / self.length


@dataclass(frozen=True)
class Box:
    """The volume of a snapshot, in code units."""

    left: np.ndarray  # (3,): the lower corner
    right: np.ndarray  # (3,): the upper corner
    period: np.ndarray  # (3,): the side along a periodic axis, and 0 along an open axis
