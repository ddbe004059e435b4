"""The finder's parameters, and their checks."""

import dataclasses
import functools
import inspect
import math
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .base.errors import InputError, setting, unknown
from .base.spellings import (
    SPECIES,
    Length,
    british,
    listed,
    overdensity_of,
    quantity_of,
    species_of,
)
from .base.universe import BEYOND_LCDM

T = TypeVar("T")

# The values that each preset gives to the parameters that are left as None.
PRESETS: dict[str, dict[str, Any]] = {
    "default": {
        "nesting": "binding",
        "frame": "core",
        "tidal_recapture": True,
        "velocity_seeds": True,
        "unbind_all_below": 0.1,
        "min_significance": 2.5,
    },
    "paper": {
        "nesting": "boxes",
        "frame": "centre_of_mass",
        "tidal_recapture": False,
        "velocity_seeds": False,
        "unbind_all_below": 0.0,
        "min_significance": 0.0,
    },
}
COSMOLOGY_KEYS = ("omega_matter", "omega_lambda", "hubble_constant", "redshift")
CHOICES = {
    "preset": tuple(PRESETS),
    "first_pass": ("fof", "denmax"),
    "nesting": ("binding", "boxes"),
    "frame": ("core", "centre_of_mass"),
}
_LEAST = {  # the parameters that are whole numbers, and the least value of each
    "min_particles": 5,
    "min_group_particles": 2,
    "density_neighbours": 2,
    "velocity_neighbours": 2,
    "hyper_rounds": 0,
    "threads": 1,
}
_SWITCHES = (  # the parameters that are True or False
    "track",
    "tidal_recapture",
    "velocity_seeds",
    "periodic",
    "check_units",
    "check_memory",
    "save_particles",
)


def _in_either_spelling(cls: type[T]) -> type[T]:
    """Let a class take its keywords in American spelling too."""
    plain = cls.__init__

    @functools.wraps(plain)
    def init(self: T, **keywords: Any) -> None:
        plain(self, **{british(name): value for name, value in keywords.items()})

    cls.__init__ = init  # type: ignore[method-assign, assignment]
    return cls


@_in_either_spelling
@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Every setting of the finder. None is required.

    A length is a text such as "5 kpc" or "7 ckpc/h", a unyt or astropy quantity, or a pair such as
    ``(7, "kpccm/h")``.

    Examples
    --------
    >>> settings = yt_boundhalo.Parameters(preset="paper", softening="7 ckpc/h")
    >>> print(settings.frame, settings.softening)

    Parameters
    ----------
    track : bool, default False
        Whether to follow halos through a series. Snapshots then run in order of time, each halo's
        earlier members are tried as a halo again, and `track_identifier` is filled in.
    particle_type : str or list of str, optional
        The particle types, filters or unions to use, or the species "dm", "gas", "stars" and
        "black_holes". Dark matter among them is linked and the rest attached. By default, all
        matter.
    species : dict, optional
        What a type holds, where the finder guesses wrong: "dark", "gas", "stars", "black_holes",
        or "ignore" for neutrinos and tracers. For example ``{"PartType2": "stars"}``.
    linking_length : float or length, default 0.2
        The first pass's linking length. A number is in mean spacings of the lightest dark species.
    softening : length, optional
        Plummer-equivalent, for all particles. By default each particle's own, from the dataset,
        or else 1/40 of the spacing.
    f_sub : float, default 5
        The smoothing length in softenings. For this product alone, the softening is held
        between 1/200 and 1/40 of the spacing.
    smoothing_length : length, optional
        The sigma of Denmax's Gaussian. Overrides `f_sub`.
    min_particles : int, default 30
        The fewest particles of its own that a halo may have.
    overdensity : str or None, default "paper"
        Where hosts end: "paper" (178 Omega_m(z)^0.45 times critical), "bn98" or "vir" (Bryan and
        Norman's fit), a multiple of the critical or mean density such as "200c" or "200m", or None
        for no virial cut.
    apertures : list of lengths, default 30 and 50 kpc
        Radii within which a galaxy's stellar and gas masses are measured. kpc are proper.
    preset : {"default", "paper"}
        Fills in `nesting`, `frame`, `tidal_recapture`, `velocity_seeds`, `unbind_all_below` and
        `min_significance`. "paper" follows the published rules.
    first_pass : {"fof", "denmax"}
        How large groups are found. "denmax" smooths on the linking length.
    min_group_particles : int, default 10
        The fewest particles in a first-pass or Denmax group.
    density_neighbours : int, default 16
        Neighbours in the density that locates a group's peak.
    velocity_neighbours : int, default 100
        Particles around a peak that set the first velocity cut.
    velocity_cuts : pair of float, default (8, 6)
        The two cuts, in mean square velocities.
    unbind_fraction : float, default 1/3
        The share of the unbound particles that leaves in each round.
    hyper_rounds : int, default 3
        Rounds of the search for hyper-structures.
    nesting : {"binding", "boxes"}, optional
        Whether a subhalo's parent must hold and bind it, or only have a box around it.
    frame : {"core", "centre_of_mass"}, optional
        The rest frame in which candidates are unbound: that of the most bound quarter, or of all
        members.
    tidal_recapture : bool, optional
        Whether a subhalo and its parent divide their particles by binding, tides and phase space.
    velocity_seeds : bool, optional
        Whether cores in phase space are tried as subhalos, besides density peaks.
    unbind_all_below : float, optional
        Unbound particles all leave at once when they are under this share of their halo.
    min_significance : float, optional
        The sigmas of shot noise by which a subhalo's core must stand out from its parent in phase
        space. 0 keeps whatever is bound, even a patch of a disc, or what only the heavy particles
        of a zoom hold together.
    periodic : bool, optional
        Overrides what the dataset says of its boundaries.
    cosmology : dict, optional
        ``omega_matter``, ``omega_lambda``, ``hubble_constant`` (h) and ``redshift``, and if you
        wish ``w_0``, ``w_a``, ``omega_radiation`` and ``omega_neutrino``. They overrule the
        dataset's. If it records no cosmology, its lengths are taken as proper and its velocities as
        peculiar. For a series, ``redshift`` is a list, with a value for each snapshot. If it is
        None, each file's own is used.
    check_units : bool, default True
        Whether to refuse a dataset whose mean density contradicts its cosmology.
    check_memory : bool, default True
        Whether to heed how much memory is free. If not, a run neither spills nor is refused.
    memory : str or number, optional
        A cap on the run's memory, such as "12GB", or in bytes. A run that does not fit in this, or
        in what is free, spills to scratch on a disk.
    scratch_dir : path, optional
        Where it may spill. By default in `output_dir`. Nothing is left there.
    threads : int, optional
        By default ``OMP_NUM_THREADS``, or else this process's share of the cores. A large run on
        Linux uses that many processes.
    output_dir : path, default "boundhalo_catalogs"
        The folder of the catalog. A catalog of the same name is replaced, unless it is tracked and
        this run is not.
    name : str, optional
        The catalog is ``<name>.0.h5``. By default it is named after the dataset. In a series,
        each snapshot's number follows the name.
    save_particles : bool, default False
        Whether the catalog also holds the members' positions, velocities and more. Their IDs are
        always saved.
    """

    track: bool = False
    particle_type: str | Sequence[str] | None = None
    species: Mapping[str, str] | None = None
    linking_length: float | Length = 0.2
    softening: Length | None = None
    f_sub: float = 5.0
    smoothing_length: Length | None = None
    min_particles: int = 30
    overdensity: str | None = "paper"
    apertures: Sequence[Length] = ((30.0, "kpc"), (50.0, "kpc"))
    preset: str = "default"
    first_pass: str = "fof"
    min_group_particles: int = 10
    density_neighbours: int = 16
    velocity_neighbours: int = 100
    velocity_cuts: tuple[float, float] = (8.0, 6.0)
    unbind_fraction: float = 1 / 3
    hyper_rounds: int = 3
    nesting: str | None = None
    frame: str | None = None
    tidal_recapture: bool | None = None
    velocity_seeds: bool | None = None
    unbind_all_below: float | None = None
    min_significance: float | None = None
    periodic: bool | None = None
    cosmology: Mapping[str, Any] | None = None
    check_units: bool = True
    check_memory: bool = True
    memory: Any = None  # once checked, a float of bytes. cli.py reads this annotation
    scratch_dir: str | os.PathLike[str] | None = None
    threads: int | None = None
    output_dir: str | os.PathLike[str] = "boundhalo_catalogs"
    name: str | None = None
    save_particles: bool = False

    def __post_init__(self) -> None:
        defaults = PRESETS[_checked("preset", self.preset)]
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is None:
                value = defaults.get(field.name)
            if value is not None or field.default is not None:
                value = _checked(field.name, value)
            object.__setattr__(self, field.name, value)


def describe() -> dict[str, tuple[str, str]]:
    """Each parameter's type and meaning, from the docstring of `Parameters`."""
    entries = re.findall(r"^(\w+) : (.+)\n((?: {4}.+\n?)+)", inspect.getdoc(Parameters) or "", re.M)
    found = {name: (kind, " ".join(text.split())) for name, kind, text in entries}
    return {field.name: found.get(field.name, ("", "")) for field in dataclasses.fields(Parameters)}


def from_keywords(keywords: Mapping[str, Any]) -> Parameters:
    """Make `Parameters` from a user's keywords, with a suggestion for a misspelt name."""
    names = [field.name for field in dataclasses.fields(Parameters)]
    for name in keywords:
        if british(name) not in names:
            raise TypeError(unknown("parameter", name, names))
    return Parameters(**keywords)


def _checked(name: str, value: Any) -> Any:
    """Check one parameter's value, and return it as plain numbers, strings, tuples and dicts."""
    if name in CHOICES:
        value = british(value.lower()) if isinstance(value, str) else value
        if not isinstance(value, str) or value not in CHOICES[name]:
            raise InputError(unknown(setting(name), value, CHOICES[name]))
        return value
    if name in _LEAST:
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            raise TypeError(f"{setting(name)} must be a whole number, not {value!r}.")
        if int(value) < _LEAST[name]:
            raise InputError(f"{setting(name)} must be {_LEAST[name]} or more, not {value}.")
        return int(value)
    if name in _SWITCHES:
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{setting(name)} must be True or False, not {value!r}.")
        return bool(value)
    return _CHECKS[name](name, value)


def _number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{setting(name)} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise InputError(f"{setting(name)} must be finite, not {value}.")
    return float(value)


def _positive(name: str, value: Any) -> float:
    if _number(name, value) <= 0:
        raise InputError(f"{setting(name)} must be positive, not {value}.")
    return float(value)


def _not_negative(name: str, value: Any) -> float:
    if _number(name, value) < 0:
        raise InputError(f"{setting(name)} must be 0 or more, not {value}.")
    return float(value)


def _fraction(name: str, value: Any) -> float:
    if not 0 <= _number(name, value) <= 1 or (value == 0 and name == "unbind_fraction"):
        raise InputError(f"{setting(name)} must lie between 0 and 1, not {value}.")
    return float(value)


def _length(name: str, value: object) -> Length:
    length = quantity_of(value)
    if not (isinstance(length, tuple) and len(length) == 2 and isinstance(length[1], str)):
        raise TypeError(
            f"{setting(name)} needs a unit after its number, as in "
            f"{setting(name, '7 kpccm/h')}, but is {value!r}."
        )
    return _positive(name, length[0]), length[1]


def _apertures(name: str, value: Any) -> tuple[Length, ...]:
    """One length or several, in any spelling, as a tuple of lengths without repeats."""
    if isinstance(value, str):
        value = listed(value)
    elif (
        isinstance(value, tuple)
        and len(value) == 2
        and isinstance(value[1], str)
        and isinstance(quantity_of(value[1]), str)
    ):
        value = [(number, value[1]) for number in np.ravel(value[0]).tolist()]  # ([30, 50], "kpc")
    elif not isinstance(value, tuple | list):
        value = list(value) if np.ndim(value) else [value]
    return tuple(dict.fromkeys(_length(name, item) for item in value))


def _linking_length(name: str, value: object) -> float | Length:
    """A number of mean spacings, or a length."""
    plain = quantity_of(value)
    return _positive(name, plain) if isinstance(plain, numbers.Real) else _length(name, value)


def _overdensity(name: str, value: object) -> str | None:
    plain = overdensity_of(value) if isinstance(value, str) else value
    if plain is None or plain in ("paper", "bn98"):
        return plain
    if not (isinstance(plain, str) and re.fullmatch(r"[1-9]\d*(\.\d+)?[cm]", plain)):
        known = ["paper", "vir", "bn98", "200c", "200m", "500c", "none"]
        raise InputError(unknown(setting(name), value, known))
    return plain


def _velocity_cuts(name: str, value: object) -> tuple[float, float]:
    if isinstance(value, str):
        value = [quantity_of(item) for item in listed(value)]
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{setting(name)} must be two numbers, as in (8, 6), not {value!r}.")
    return _positive(name, value[0]), _positive(name, value[1])


def _particle_type(name: str, value: object) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not (isinstance(names, tuple | list) and names and all(isinstance(n, str) for n in names)):
        raise TypeError(f"{setting(name)} must be a name or a list of names, not {value!r}.")
    return tuple(dict.fromkeys(item for text in names for item in listed(text) or [text]))


def _species(name: str, value: object) -> dict[str, str]:
    if isinstance(value, str) and all("=" in item for item in listed(value)):
        value = dict(re.split(r"\s*=\s*", item, maxsplit=1) for item in listed(value))
    if not (isinstance(value, Mapping) and all(isinstance(key, str) for key in value)):
        example = setting(name, {"PartType2": "stars"})
        raise TypeError(
            f"{setting(name)} gives types a species, as in {example}, but is {value!r}."
        )
    found = {}
    for key, word in value.items():
        if (species := species_of(word)) is None:
            raise InputError(unknown("species", word, [*SPECIES, "neutrinos", "tracers"]))
        found[key] = species
    return found


def _cosmology(name: str, value: object) -> dict[str, Any]:
    """A complete cosmology as floats. Its redshift may also be a tuple of floats, or None."""
    if not isinstance(value, Mapping):
        raise TypeError(
            f"{setting(name)} must be a dict of {', '.join(COSMOLOGY_KEYS)}, not {value!r}."
        )
    for key in value:
        if key not in (*COSMOLOGY_KEYS, *BEYOND_LCDM):
            raise InputError(unknown("cosmology key", key, (*COSMOLOGY_KEYS, *BEYOND_LCDM)))
    if missing := [key for key in COSMOLOGY_KEYS if key not in value]:
        raise InputError(f"{setting(name)} also needs {', '.join(missing)}.")
    checked: dict[str, Any] = {key: _number(key, value[key]) for key in value if key != "redshift"}
    if value["redshift"] is None:
        return checked | {"redshift": None}
    if np.ndim(value["redshift"]) == 1:
        return checked | {"redshift": tuple(_number("redshift", z) for z in value["redshift"])}
    return checked | {"redshift": _number("redshift", value["redshift"])}


def _bytes(name: str, value: object) -> float:
    """A size such as "12GB" or "2 GiB", in bytes. A bare number under 1000 is refused."""
    plain = quantity_of(value)
    number, unit = plain if isinstance(plain, tuple) and len(plain) == 2 else (plain, "B")
    parts = re.fullmatch(r"([kmgt]?)(i?)(b|bytes?)?", str(unit).lower())
    if (
        parts is None
        or isinstance(number, str)
        or (plain is number and _number(name, number) < 1e3)
    ):
        raise InputError(
            f"{setting(name)} is a size, as in {setting(name, '12GB')}, not {value!r}."
        )
    return _positive(name, number) * (1024 if parts[2] else 1000) ** " kmgt".index(parts[1] or " ")


def _folder(name: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{setting(name)} must be a path, not {value!r}.")
    return os.path.expanduser(os.fspath(value))


def _file_name(name: str, value: object) -> str:
    if not isinstance(value, str) or not value or os.path.basename(value) != value:
        raise InputError(
            f"{setting(name)} must be a file name, not {value!r}. Put folders in "
            f"{setting('output_dir')}."
        )
    return value


# The check of each other parameter. It takes a name and a value, and returns the plain value.
_CHECKS = {
    "particle_type": _particle_type,
    "species": _species,
    "linking_length": _linking_length,
    "softening": _length,
    "f_sub": _positive,
    "smoothing_length": _length,
    "apertures": _apertures,
    "overdensity": _overdensity,
    "velocity_cuts": _velocity_cuts,
    "unbind_fraction": _fraction,
    "unbind_all_below": _fraction,
    "min_significance": _not_negative,
    "cosmology": _cosmology,
    "memory": _bytes,
    "scratch_dir": _folder,
    "output_dir": _folder,
    "name": _file_name,
}
