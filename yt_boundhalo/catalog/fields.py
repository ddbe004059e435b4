"""The one table of a catalog's fields. It drives the file, the frontend and docs/fields.md.

A halo's measured properties come from `method/measure/`. Listed here are the fields that the
pipeline fills in, because they need the whole snapshot or the whole catalog. Tables and files show
each description alone, so none may lean on another.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..method.measure import PROPERTIES
from ..method.stage_names import Stage

FORMAT_ATTRIBUTE = "boundhalo_format"
FORMAT_VERSION = 3
# The datasets that are HDF5 links, each with the dataset that it leads to.
LINKED = {"members/particle_index": "particles/ids", "members/particle_type": "particles/types"}
SMOOTHING_NEIGHBOURS = 32  # within the kernel of a saved member's `density`
# A cell's smoothing length, in its sides: the least at which a grid of cells leaves no pattern.
CELL_KERNEL = 1.4
STAGES = tuple(stage.value for stage in Stage)


class Field(NamedTuple):
    """A field's unit, which is "" for none, and its definition. Lengths in kpc are proper."""

    unit: str
    description: str
    since: int = 0  # the format that added the field; 0 if no file is required to have it
    needs: str = ""  # what a run must have for the field to exist: "baryons" or "star formation"


def _vector(stem: str, unit: str, description: str) -> dict[str, Field]:
    """The three fields of a vector, whose names end in _x, _y and _z."""
    return {f"{stem}_{axis}": Field(unit, description) for axis in "xyz"}


def _since(version: int, fields: dict[str, Field]) -> dict[str, Field]:
    """Some fields, marked as added by a `version` of the format."""
    return {name: field._replace(since=version) for name, field in fields.items()}


def _overdensity(name: str, density: str) -> dict[str, Field]:
    """The mass and radius of one overdensity, such as "200c". `density` gives it in words."""
    undefined = (
        "NaN for a subhalo, without a cosmology, if the centre is less dense, if the sphere is "
        "really a neighbour's, or if it reaches beyond a data container or a cut-out."
    )
    return {
        f"m{name}": Field(
            "Msun",
            f"Mass of all the matter that the finder read, bound or not, within `r{name}`. NaN "
            "where that radius is NaN.",
        ),
        f"r{name}": Field(
            "kpc",
            "First radius at which the mean enclosed density of all the matter that the finder "
            f"read, bound or not, falls to {density}. {undefined}",
        ),
    }


_PLACES = {
    "particle_identifier": Field("", "The halo's row in its catalog, from 0."),
    "parent_identifier": Field(
        "", "Row of the halo that this halo is a direct subhalo of; -1 for a host."
    ),
    "host_identifier": Field(
        "", "Row of the host that this halo is a subhalo of, at any depth; a host has its own row."
    ),
    "depth": Field("", "Level of nesting: 0 for a host, 1 for its direct subhalos, and so on."),
    "subhalo_count": Field(
        "", "Number of subhalos, at every depth. They fill the rows that follow the halo's own."
    ),
    "cut_from_identifier": Field(
        "",
        "For a companion, which is a host that another halo's virial cut set apart, the row of "
        "that other halo; else -1.",
    ),
    "family_identifier": Field(
        "",
        "Number of the family that the halo was found in. A family is a set of first-pass groups "
        "that touch.",
    ),
    "fof_group": Field(
        "",
        "First-pass group of the halo's most bound own particle that is in such a group; -1 if "
        "none is. Groups are numbered by falling size.",
    ),
    "particle_index_start": Field(
        "", "Row at which the halo's own particles start in the file's `particles/ids`."
    ),
    "most_bound_id": Field("", "ID of the halo's most bound own particle."),
    "most_bound_type": Field(
        "", "Type of the halo's most bound own particle, as a row of `cat.member_types`."
    ),
    **_vector(
        "particle_position",
        "code_length",
        "The halo's centre: the position of its own particle with the lowest potential, away from "
        "any subhalo. If that particle is gas with a short softening, a neighbour with a longer "
        "softening is taken.",
    ),
}
_MEASURED = {
    name: Field(entry.unit, entry.description, entry.since, entry.needs)
    for entry in PROPERTIES
    for name in entry.names
}
_SPHERES = {
    **_overdensity(
        "vir", 'the density that the parameter `overdensity` names ("paper" if that is None)'
    ),
    **_overdensity("200c", "200 times the critical density"),
    **_overdensity("200m", "200 times the mean density of matter"),
    **_overdensity("500c", "500 times the critical density"),
}
_RELATIONS = {
    "track_identifier": Field(
        "", "One number for an object's whole life in a tracked series; -1 in a catalog made alone."
    ),
    "enclosing_identifier": Field(
        "",
        "For a host whose centre is within a heavier host's `rvir` or `virial_radius`, the row of "
        "that heavier host (the heaviest, if there are several); else -1. It is Rockstar's upid.",
    ),
}
_C200C = Field(
    "",
    "Concentration: `r200c` over the NFW scale radius of the bound dark matter within "
    "`virial_radius`.",
    2,
)
FIELDS = (
    _since(1, _PLACES) | _MEASURED | _since(1, _SPHERES) | {"c200c": _C200C} | _since(2, _RELATIONS)
)


def key_of(name: str) -> str:
    """A stored field's key in `FIELDS`. For "gas_mass_30kpc" it is "gas_mass_<aperture>"."""
    return re.sub(r"(?<=_mass_)\d\w*$", "<aperture>", name)


def fields_among(names: Iterable[str]) -> dict[str, Field]:
    """The fields among some names, in the order of `FIELDS`."""
    place = {name: k for k, name in enumerate(FIELDS)}
    known = [name for name in names if key_of(name) in FIELDS]
    known.sort(key=lambda name: (place[key_of(name)], len(name), name))
    return {name: FIELDS[key_of(name)] for name in known}


MEMBER_FIELDS = {
    **_vector(
        "particle_position", "code_length", "Position of the particle, or of the cell's centre."
    ),
    **_vector("particle_velocity", "km/s", "Peculiar velocity of the particle or cell."),
    "particle_mass": Field("Msun", "Mass of the particle, or of the cell's gas."),
    "particle_index": Field("", "The particle's ID in the snapshot; -1 for a cell."),
    "particle_type": Field(
        "", "The particle's type in the snapshot, as a row of `cat.member_types`; -1 for a cell."
    ),
    "cell_size": Field("kpc", "The side of a cell of gas; 0 for a particle.", since=3),
    "halo_identifier": Field("", "Row of the halo that has the particle or cell among its own."),
    "binding_energy": Field(
        "km**2/s**2",
        "Energy per mass, in the frame and potential of the halo that owns the particle or cell; "
        "negative when bound.",
    ),
    "density": Field(
        "Msun/kpc**3",
        f"Cubic-spline density of a particle's {SMOOTHING_NEIGHBOURS} nearest neighbours in its "
        "family, members or not. For a cell, its mass over its volume.",
    ),
    "smoothing_length": Field(
        "kpc",
        f"Radius of the kernel that holds a particle's {SMOOTHING_NEIGHBOURS} nearest neighbours "
        f"in its family. For a cell, {CELL_KERNEL} times its side.",
    ),
}
