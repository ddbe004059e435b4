"""Open a snapshot from a recorded path, or from the command line's options."""

import inspect
import os
import re
from typing import Any

import unyt
import yt
import yt.frontends
from unyt.exceptions import UnitParseError
from yt.utilities.hierarchy_inspection import find_lowest_subclasses
from yt.utilities.object_registries import output_type_registry

from ..errors import InputError


def load_source(origin: dict[str, Any]) -> Any:
    """Load a snapshot from what `describe_source` recorded."""
    path, keywords = origin["path"], dict(origin["keywords"])
    if path is None or not os.path.exists(path):
        raise InputError(
            "This needs the particles, but the catalog holds only their IDs and "
            f"{path or 'the snapshot, which was in memory,'} "
            "is gone. Set cat.source = yt.load(...), or on the command line --snapshot PATH, or "
            "run "
            "the finder with save_particles=True."
        )
    if "unit_base" in keywords:
        keywords["unit_base"] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in keywords["unit_base"].items()
        }
    return _class_of(path)(path, **keywords)


def _class_of(path: str) -> Any:
    """The class that `yt.load` would choose. It would take brackets in a path for a pattern."""
    if not os.path.exists(path):
        raise InputError(f"There is no file {path}. Check the path.")
    yt.frontends._all  # noqa: B018  (registers them)
    valid = find_lowest_subclasses(
        [cls for cls in output_type_registry.values() if cls._is_valid(path)]
    )
    if len(valid) != 1 and os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the snapshot's own file inside it.")
    if len(valid) != 1:
        raise InputError(
            f"yt does not recognise {path} as a snapshot of one format. Check that it is whole."
        )
    return valid[0]


def load_with_options(
    path: str, units: dict[str, Any], cosmology: dict[str, float] | None, box: list[float] | None
) -> tuple[Any, dict[str, float] | None]:
    """Load a snapshot, passing units, cosmology and box under its frontend's names for them.

    Also returns the cosmology if the frontend could not take it.
    """
    cls, keywords = _class_of(path), dict[str, Any]()
    takes = inspect.signature(cls.__init__).parameters
    for name, unit in units.items():
        if not isinstance(unit, tuple):
            raise InputError(f'--{name}-unit needs a number and a unit, as in "1 kpc".')
        try:
            fits = unyt.Unit(re.sub(r"(?<=pc|cm|km)cm|/h\b", "", unit[1])).dimensions == getattr(
                unyt.dimensions, name
            )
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
    try:
        return cls(path, **keywords), cosmology
    except (KeyError, ValueError, RuntimeError) as error:
        raise InputError(
            f"yt cannot load {path} as a snapshot ({error!r}). Check that it is one, and not a "
            "table of halos."
        ) from None
