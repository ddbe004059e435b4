"""Load a snapshot with the command line's options, which yt's frontends name in several ways."""

import inspect
import re
from typing import Any

import unyt
import yt
from unyt.exceptions import UnitParseError
from yt.data_objects.static_output import Dataset

from ..base.errors import InputError
from ..base.log import muted, warn
from ..base.spellings import COMOVING
from ..parameters import Parameters
from ..yt_bridge.quick_units import quick_units
from .frontends import frontend_of
from .opening.loading import class_of, explaining_failure

_PER_H = r"/h\b"  # the "/h" of "kpccm/h"


def _without_factors(unit: str) -> str:
    """A unit without its factors of a and h, which yt knows only in a cosmological file."""
    return re.sub(f"{COMOVING}|{_PER_H}", "", unit)


def _open(
    path: str, units: dict[str, Any], cosmology: dict[str, Any] | None, box: list[float] | None
) -> tuple[Dataset, dict[str, Any] | None]:
    """Load a snapshot, passing units, cosmology and box under its frontend's names for them.

    The arguments and the results are those of `load_with_options`.
    """
    cls = class_of(path)
    keywords = dict[str, Any]()
    takes = inspect.signature(cls.__init__).parameters
    for name, unit in units.items():
        try:
            fits = unyt.Unit(_without_factors(unit[1])).dimensions == getattr(unyt.dimensions, name)
        except UnitParseError:
            fits = False
        if not (fits and unit[0] > 0):
            raise InputError(
                f'"{unit[0]:g} {unit[1]}" is not a unit of {name}. Correct --{name}-unit.'
            )
    if units and "unit_base" in takes:
        base = keywords["unit_base"] = dict(units)
        if "velocity" in units and "cosmology_parameters" in takes:
            raise InputError("Tipsy's velocity unit follows from G = 1. Leave out --velocity-unit.")
        if "length" not in units and "cosmology_parameters" not in takes:
            raise InputError("This format needs --length-unit whenever another unit is given.")
        if "velocity" in units:  # under this name, yt applies Gadget's factor of sqrt(a)
            base["UnitVelocity_in_cm_per_s"] = float(
                yt.YTQuantity(*base.pop("velocity")).to("cm/s")
            )
    elif units:
        keywords["units_override"] = {f"{name}_unit": unit for name, unit in units.items()}
    if cosmology and "cosmology_parameters" in takes:
        if cosmology["redshift"] is not None:
            warn(f"{path} records its own redshift, so --redshift is not used.")
        keywords["cosmology_parameters"] = {k: v for k, v in cosmology.items() if k != "redshift"}
        cosmology = None
    if box:
        name = "bounding_box" if "bounding_box" in takes else "bbox"
        if name not in takes or any(low >= high for low, high in zip(box[::2], box[1::2])):
            raise InputError(
                "--bounding-box needs each axis's lower edge, then its upper, and a format that "
                f"takes one ({cls.__name__} {'does' if name in takes else 'does not'})."
            )
        keywords[name] = (
            [box[:2], box[2:4], box[4:]] if name == "bounding_box" else [box[::2], box[1::2]]
        )
    with explaining_failure(path), quick_units():
        return cls(path, **keywords), cosmology


def load_with_options(
    path: str,
    units: dict[str, tuple[float, str]],
    cosmology: dict[str, Any] | None,
    box: list[float] | None,
) -> tuple[Dataset, dict[str, Any] | None]:
    """Load a snapshot with the units, cosmology and box that the command line gave.

    Parameters
    ----------
    units
        A number and a unit for any of "length", "mass" and "velocity". A unit may be comoving or
        hold 1/h, as "kpccm/h" does.
    cosmology
        "omega_matter", "omega_lambda", "hubble_constant" and "redshift", of which the last may be
        None. None if no cosmology was given.
    box
        The edges x0, x1, y0, y1, z0 and z1 in code units, or None.

    Returns
    -------
    ds
        The dataset.
    cosmology
        The cosmology if yt could not take it, so that the finder must be given it. Otherwise None.
    """
    plain = {name: (value, _without_factors(unit)) for name, (value, unit) in units.items()}
    ds, rest = _open(path, plain, cosmology, box)
    if not units or (plain == units and rest is None):
        return ds, rest
    if ds.cosmological_simulation:
        return _open(path, units, cosmology, box)

    # yt knows no a or h here. So scale the plain units until the finder reads them as was meant.
    with muted():
        universe = frontend_of(ds, Parameters(cosmology=rest)).universe
    for name in units.keys() & {"length", "mass"}:
        value, unit = units[name]
        is_comoving = re.search(COMOVING, unit)
        if universe.cosmology is None and is_comoving:
            raise InputError(
                f"--{name}-unit is comoving, and {path} has no cosmology. Give a proper unit, or "
                "pass --cosmology OMEGA_M OMEGA_LAMBDA H."
            )
        if universe.cosmology is not None:
            meant = float(unyt.unyt_quantity(*plain[name]).in_cgs())
            meant *= universe.cosmology.a if is_comoving else 1
            meant /= universe.cosmology.hubble_constant if re.search(_PER_H, unit) else 1
            plain[name] = value * meant / getattr(universe, name), plain[name][1]
    return _open(path, plain, cosmology, box)
