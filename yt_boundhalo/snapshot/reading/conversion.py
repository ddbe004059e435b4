"""Turn the rows that h5py or yt read into the finder's columns. Every route comes through here."""

import re
from typing import Any

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from ...base.errors import InputError, setting
from ...base.particles import Role
from ..frontends.base import ROLES, Frontend, role_by_name
from .column_builder import SKIP, Part
from .raw_particles import Rows

# The derived fields by which a user can tell the finder what a file lacks, or overrule it.
USERS_FIELDS = (
    *(f"particle_{stem}{x}" for stem in ("position", "velocity") for x in ("", "_x", "_y", "_z")),
    *("particle_mass", "particle_index", "particle_softening", "star_formation_rate"),
    *("specific_thermal_energy", "temperature", "pressure"),
)


def roles_in(frontend: Frontend, rows: Rows, name: str) -> Any:
    """The `Role` of some particles: one value for all, or an array with a value for each.

    Particles that are to be left out get `SKIP`.

    Parameters
    ----------
    name
        The type or filter that the `rows` are of. The parameter `species` may name its role.
    """
    given = (frontend.parameters.species or {}).get(name)
    if given is not None:
        return SKIP if ROLES[given] is None else ROLES[given]
    field = rows.first(frontend.sorting_fields) if frontend.mixes(rows.kind) else None
    if field and (mixed := frontend.roles(rows, field)) is not None:
        return mixed
    if rows.kind == "io" and re.fullmatch(r"gas|stars?|bh|black_?holes?|sinks?", name.lower()):
        return role_by_name(name)  # nothing but the filter's name says what these are
    return frontend.species(rows.kind) or Role.DARK


def _heat_or_zero(frontend: Frontend, heat: np.ndarray | float | None, what: str) -> Any:
    """The `heat`, or 0 with a warning if it is None. `what` names the gas in the warning."""
    if heat is None:
        frontend.note(
            f"{what} of {frontend.ds} has no thermal energy, pressure or temperature. It is taken "
            "as cold, so hot gas may count as bound, and thermal_energy is 0. Use an output that "
            "has one of them."
        )
    return 0.0 if heat is None else heat


def _heat(frontend: Frontend, rows: Rows) -> np.ndarray | float | None:
    """The thermal energy per mass in code units, by the user's field or else the frontend."""
    if rows.is_users("specific_thermal_energy"):
        return rows.get("specific_thermal_energy", "erg/g") / frontend.universe.velocity**2
    heat = frontend.heat(rows)
    return Frontend.heat(frontend, rows) if heat is None else heat  # from any field that yt has


def species_part(frontend: Frontend, rows: Rows, name: str) -> Part:
    """Read the columns that depend on the species: role, mass, heat, softening and the like.

    Parameters
    ----------
    name
        The type or filter that the `rows` are of.
    """
    role = roles_in(frontend, rows, name)
    mass = rows.mass() if rows.is_users("particle_mass") else frontend.mass(rows)
    if mass is None:
        raise InputError(
            f"Particles of type {name!r} have no masses. Leave them out of "
            f"{setting('particle_type')}."
        )
    heat = 0.0
    rate: np.ndarray | float = 0.0
    if np.ndim(role) == 0 and role == Role.GAS:
        heat = _heat_or_zero(frontend, _heat(frontend, rows), name)
        rate = frontend.star_formation(rows)
        if rows.is_users("star_formation_rate"):
            rate = np.maximum(rows.get("star_formation_rate", "Msun/yr"), 0)
    soft = frontend.softening(rows)
    if rows.is_users("particle_softening"):
        soft = rows.get("particle_softening", "code_length")
    part = {"role": role, "mass": mass, "heat": heat, "star_formation": rate, "side": 0.0}
    return part | {"soft": soft, "splits": frontend.splits(rows)}


def motion_part(frontend: Frontend, rows: Rows, name: str) -> Part:
    """Read the columns "vel" and "ids". The IDs are None if yt finds none.

    Parameters
    ----------
    name
        The type or filter that the `rows` are of, for an error's message.
    """
    vel = frontend.velocity(rows)
    if vel is None:
        raise InputError(
            f"{name} has no velocities, which unbinding needs. Use an output that has them, or "
            f"leave it out with {setting('species', {name: 'ignore'})}."
        )
    return {"vel": vel, "ids": rows.ids()}


def cell_part(frontend: Frontend, chunk: YTDataContainer) -> Part:
    """Read gas cells as if they were particles, each softened by half its side.

    Parameters
    ----------
    chunk
        A container of the cells. Any that have no mass get the role `SKIP`.
    """
    part = frontend.cells(chunk)
    if part["vel"] is None:
        frontend.note(
            f"The gas cells of {frontend.ds} have no velocities. They are taken to be at rest, so "
            "a moving halo will lose its gas. Use an output that has them."
        )
        part["vel"] = 0.0
    return part | {
        "soft": 0.5 * part["side"],
        "side": part["side"] if frontend.parameters.save_particles else 0.0,
        "heat": _heat_or_zero(frontend, part["heat"], "The grid gas"),
        "ids": 0,
        "splits": 0,
        "star_formation": -1.0,
        "role": np.where(part["mass"] == 0, SKIP, Role.CELL),
    }
