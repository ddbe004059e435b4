"""The one table of a catalog's fields. It drives the file, the frontend and docs/fields.md.

A halo's measured properties come from `method/measure/properties.py`. Listed here are those that
the pipeline fills in, because they need the whole snapshot or the whole catalog.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..method.measure import PROPERTIES
from ..method.stage_names import Stage

FORMAT_ATTRIBUTE = "boundhalo_format"
FORMAT_VERSION = 3
# The datasets that are only other names, and those that they stand for.
LINKED = {"members/particle_index": "particles/ids", "members/particle_type": "particles/types"}
SMOOTHING_NEIGHBOURS = 32
CELL_KERNEL = 1.4  # sides: the least radius of a kernel with which equal cells leave no pattern
STAGES = tuple(stage.value for stage in Stage)


class Field(NamedTuple):
    """A unit, "" for none, and a meaning. Lengths in kpc are proper."""

    unit: str
    description: str
    since: int = 0  # the format that added it; without one, no file is required to have it
    needs: str = ""  # what a run must have for it to exist


def _vector(stem: str, unit: str, description: str) -> dict[str, Field]:
    return {f"{stem}_{axis}": Field(unit, description) for axis in "xyz"}


def _since(version: int, fields: dict[str, Field]) -> dict[str, Field]:
    return {name: field._replace(since=version) for name, field in fields.items()}


def _overdensity(name: str, density: str) -> dict[str, Field]:
    undefined = (
        "NaN for a subhalo, without a cosmology, if the centre is less dense, if the sphere is "
        "really a neighbour's, or if it reaches beyond a data container or a cut-out."
    )
    return {
        f"m{name}": Field("Msun", f"Mass of all the chosen types, bound or not, within `r{name}`."),
        f"r{name}": Field(
            "kpc",
            f"First radius at which their mean density falls to {density}. {undefined}",
        ),
    }


_PLACES = {
    "particle_identifier": Field("", "The halo's row."),
    "parent_identifier": Field("", "The halo that it is a subhalo of; -1 for a host."),
    "host_identifier": Field("", "The host at the top of its tree; itself for a host."),
    "depth": Field("", "0 for a host, 1 for its subhalos, and so on."),
    "subhalo_count": Field("", "Number of descendants. They fill the rows that follow."),
    "cut_from_identifier": Field(
        "", "For a companion, the halo whose virial cut set it apart; else -1."
    ),
    "family_identifier": Field("", "The family that it was found in."),
    "fof_group": Field(
        "",
        "First-pass group of its most bound linked particle, numbered by falling size; -1 for "
        "none.",
    ),
    "particle_index_start": Field("", "Where its own particles start in `particles/ids`."),
    "most_bound_id": Field("", "ID of its most bound particle."),
    "most_bound_type": Field("", "That particle's type, as a row of `cat.member_types`."),
    **_vector(
        "particle_position",
        "code_length",
        "Centre: its own particle with the lowest potential, away from any subhalo. If that is gas "
        "with a short softening, a neighbour with a longer one is taken.",
    ),
}
_MEASURED = {
    name: Field(entry.unit, entry.description, entry.since, entry.needs)
    for entry in PROPERTIES
    for name in entry.names
}
_SPHERES = {
    **_overdensity("vir", 'the `overdensity` parameter ("paper" if that is None)'),
    **_overdensity("200c", "200 times critical"),
    **_overdensity("200m", "200 times the mean"),
    **_overdensity("500c", "500 times critical"),
}
_RELATIONS = {
    "track_identifier": Field(
        "", "One number for an object's whole life in a tracked series; -1 in a catalog made alone."
    ),
    "enclosing_identifier": Field(
        "",
        "For a host whose centre is within a heavier host's `rvir` or `virial_radius`, that host "
        "(the heaviest, if there are several); else -1. It is Rockstar's upid.",
    ),
}
_C200C = Field(
    "", "`r200c` over the NFW scale radius of the bound dark matter within `virial_radius`.", 2
)
FIELDS = (
    _since(1, _PLACES) | _MEASURED | _since(1, _SPHERES) | {"c200c": _C200C} | _since(2, _RELATIONS)
)


def key_of(name: str) -> str:
    """The entry of `FIELDS` for a stored field, whose name may hold an aperture."""
    return re.sub(r"(?<=_mass_)\d\w*$", "<aperture>", name)


def fields_among(names: Iterable[str]) -> dict[str, Field]:
    """The fields among some names, in the order of `FIELDS`."""
    place = {name: k for k, name in enumerate(FIELDS)}
    known = [name for name in names if key_of(name) in FIELDS]
    known.sort(key=lambda name: (place[key_of(name)], len(name), name))
    return {name: FIELDS[key_of(name)] for name in known}


MEMBER_FIELDS = {
    **_vector("particle_position", "code_length", "Position."),
    **_vector("particle_velocity", "km/s", "Peculiar velocity."),
    "particle_mass": Field("Msun", "Mass."),
    "particle_index": Field("", "ID in the snapshot; -1 for a cell."),
    "particle_type": Field(
        "", "Type in the snapshot, as a row of `cat.member_types`; -1 for a cell."
    ),
    "cell_size": Field("kpc", "The side of a cell of gas; 0 for a particle.", since=3),
    "halo_identifier": Field("", "The halo that owns it."),
    "binding_energy": Field(
        "km**2/s**2", "Energy per mass in that halo's frame and potential; negative when bound."
    ),
    "density": Field(
        "Msun/kpc**3",
        f"Cubic-spline density of its {SMOOTHING_NEIGHBOURS} nearest neighbours, members or not. "
        "A cell has its own.",
    ),
    "smoothing_length": Field("kpc", f"Radius of that kernel; {CELL_KERNEL} times a cell's side."),
}
