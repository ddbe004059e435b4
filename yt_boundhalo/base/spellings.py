"""Read the many ways that people write quantities, species and overdensities."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from astropy.units import UnitBase

Length = tuple[float, str]  # a number and its unit
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# The "cm" that makes one of yt's lengths comoving, as in "kpccm/h".
COMOVING = r"(?:(?<=pc|AU|au)|(?<=m))cm\b"
_PER_H = r"/\s*(?:little)?h\b|\b(?:little)?h\s*(?:\^|\*\*)?\s*[({]?-1[)}]?"
# The species that a user can name, each with a pattern for the words that mean it.
SPECIES = {
    "dark": r"dark(matter)?|c?dm",
    "gas": r"gas",
    "stars": r"stars?|stellar",
    "black_holes": r"bhs?|blackholes?",
    "ignore": r"ignored?|none|skip|neutrinos?|tracers?",
}
_BRITISH = {"neighbor": "neighbour", "center": "centre"}


def british(name: str) -> str:
    """A name with "neighbor" and "center" spelt in the British way."""
    for theirs, ours in _BRITISH.items():
        name = name.replace(theirs, ours)
    return name


def american(name: str) -> str:
    """A name with "neighbour" and "centre" spelt in the American way."""
    for theirs, ours in _BRITISH.items():
        name = name.replace(ours, theirs)
    return name


def unit_of(text: str) -> str:
    """A unit as yt writes it: "ckpc/h" and "h^-1 comoving kpc" are both "kpccm/h"."""
    text, per_h = re.subn(_PER_H, " ", text)
    text, comoving = re.subn(r"\(?\bcomoving\b\)?", " ", text)
    text = re.sub(r"\(?\b(proper|physical)\b\)?", " ", text).strip(" *")
    text = re.sub(r"\b(solMass|M_?sun|M_?sol|msun)\b", "Msun", text)
    if length := re.fullmatch(r"([cp]?)([kKMG]?pc)", text):
        text = length[2].replace("K", "k") + "cm" * (length[1] == "c" or comoving > 0)
    return text + "/h" * per_h


def astropy_text(unit: "UnitBase") -> str:
    """One of astropy's units as yt writes it. "ckpc" is the comoving kpc of our tables."""
    names = {"solMass": "Msun", "solLum": "Lsun", "solRad": "Rsun", "littleh": "h", "h": "hr"}
    above, below = [f"{unit.scale!r}"] * (unit.scale != 1), list[str]()
    for base, power in zip(unit.bases, unit.powers):
        name = names.get(base.name) or unit_of(base.name)
        (above if power > 0 else below).append(name + f"**({abs(power)})" * (abs(power) != 1))
    return "/".join(["*".join(above) or "1" * bool(below), *below])


def array_of(value: Any) -> tuple[np.ndarray, str] | None:
    """An astropy array, or a pair such as ``([1, 2], "kpc")``, as numbers and a unit. Else None."""
    if getattr(value, "unit", None) is not None:
        return np.array(value.value, float), astropy_text(value.unit)
    value = quantity_of(value) if isinstance(value, str | tuple | list) else None
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str):
        return np.array(value[0], float), value[1]
    return None


def quantity_of(value: Any) -> Any:
    """A text such as "5kpc", or a unyt or astropy quantity, as a number and a unit.

    A text without a unit gives the number alone. Anything else is returned as it is.
    """
    if isinstance(value, str) and (parts := re.fullmatch(rf"\s*({_NUMBER})\s*(.*?)\s*", value)):
        value = (float(parts[1]), parts[2]) if parts[2] else float(parts[1])
    elif hasattr(value, "units") and np.size(value) == 1:
        return value.item(), str(value.units)
    elif hasattr(value, "unit") and np.size(value) == 1:
        value = np.asarray(value.value).item(), astropy_text(value.unit)
    if isinstance(value, tuple | list) and len(value) == 2 and isinstance(value[1], str):
        return value[0], unit_of(value[1])
    return value


def listed(text: str) -> list[str]:
    """The items of a text that separates them by commas."""
    return [item.strip() for item in text.split(",") if item.strip()]


def species_of(word: object) -> str | None:
    """The key of `SPECIES` that a word means, if any."""
    plain = re.sub(r"[\s_-]", "", str(word).lower())
    return next((name for name, others in SPECIES.items() if re.fullmatch(others, plain)), None)


def overdensity_of(text: str) -> str | None:
    """Our name for an overdensity: "bn98" for "vir", as in Rockstar; "200c" for "M200crit".

    "none" gives None. Any other text comes back in lower case, without spaces or underscores, and
    is not checked.
    """
    plain = re.sub(r"[\s_]", "", text.lower())
    if re.fullmatch(r"[mr]?vir(ial)?", plain):
        return "bn98"
    if parts := re.fullmatch(r"[mr]?([\d.]+)(c|crit|critical|m|mean|b)", plain):
        return parts[1] + ("c" if parts[2][0] == "c" else "m")
    return None if plain == "none" else plain
