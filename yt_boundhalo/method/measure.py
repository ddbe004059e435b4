"""Measure finished halos. Every figure covers a halo's bound particles and its descendants'."""

from typing import NamedTuple

import numpy as np

from ..kernels.gravity import MASS, SOFT, add_potential, own_terms, self_potential, small_field
from ..kernels.jit import kernel
from ..kernels.sorting import argsort
from ..particles import Role
from .batch import HEAT, TASK, VX, Batch
from .groups import Groups, Members, bulk, census, roots_of
from .profiles import tidal_radius
from .structure import concentration, shape
from .unbinding import GIANT, energy, mean_velocity
from .velocity_cuts import by_distance, speed2
from .virial_cut import INNER_PARTICLES, SPHERE

# Columns of the table that the kernels fill.
KINETIC, THERMAL, POTENTIAL, SPIN, BY_ROLE, HEAVY = 0, 1, 2, 3, 6, 11
VMAX, RMAX, HALF_MASS, RADIUS, OUTER, CONCENTRATION, SHAPE, COLUMNS = 12, 13, 14, 15, 16, 17, 18, 29
DARK = int(Role.DARK)


class _Sheet(NamedTuple):
    """What the kernels read and fill in."""

    bodies: np.ndarray
    role: np.ndarray
    owner: np.ndarray
    members: Members
    core: np.ndarray
    cut_radius: np.ndarray
    density: float
    heavy_mass: float
    table: np.ndarray
    ranked: np.ndarray  # as `members.rows`, but most bound first
    binding: np.ndarray


@kernel
def _energies(sheet: _Sheet, g: int, rows: np.ndarray, potential: np.ndarray) -> None:
    """Sum what needs no order, and rank the halo's own particles."""
    bodies, table, first = sheet.bodies, sheet.table[g], sheet.members.first[g]
    velocity, centre = np.empty(3), bodies[sheet.core[g]]
    mean_velocity(bodies, rows, velocity)
    own = np.empty(sheet.members.own_stop[g] - first, np.int32)
    level, n = np.empty(len(own)), 0
    for k in range(len(rows)):
        row = np.int64(rows[k])
        m = bodies[row, MASS]
        table[KINETIC] += 0.5 * m * speed2(bodies, row, velocity)
        table[THERMAL] += m * bodies[row, HEAT]
        table[POTENTIAL] += 0.5 * m * potential[k]
        table[BY_ROLE + sheet.role[row]] += m
        table[HEAVY] += m * (sheet.role[row] == DARK and m > sheet.heavy_mass)
        for axis in range(3):
            i, j = (axis + 1) % 3, (axis + 2) % 3
            table[SPIN + axis] += m * (
                (bodies[row, i] - centre[i]) * (bodies[row, VX + j] - velocity[j])
                - (bodies[row, j] - centre[j]) * (bodies[row, VX + i] - velocity[i])
            )
        if sheet.owner[row] == g:
            own[n], level[n] = row, energy(bodies, row, potential[k], velocity)
            n += 1
    order = argsort(level)
    for k in range(n):
        sheet.ranked[first + k], sheet.binding[first + k] = own[order[k]], level[order[k]]


@kernel
def _radii(sheet: _Sheet, g: int) -> None:
    """Measure what depends on the mass profile."""
    bodies, table, centre = sheet.bodies, sheet.table[g], sheet.bodies[sheet.core[g]]
    rows, r2 = by_distance(bodies, sheet.members.rows[sheet.members.first[g] : sheet.members.stop[g]], centre)
    enclosed, mass = np.empty(len(rows)), 0.0
    for k in range(len(rows)):
        mass += bodies[rows[k], MASS]
        enclosed[k] = mass
    for k in range(len(rows) - 1, -1, -1):
        r = np.sqrt(r2[k])
        if enclosed[k] >= 0.5 * mass:
            table[HALF_MASS] = r
        r = max(r, centre[SOFT])
        if k >= INNER_PARTICLES and enclosed[k] > table[VMAX] ** 2 * r:
            table[VMAX], table[RMAX] = np.sqrt(enclosed[k] / r), r
    table[RADIUS], table[OUTER] = sheet.cut_radius[g], np.sqrt(r2[-1])
    if not (sheet.density > 0 and table[RADIUS] > 0):
        overdense = (mass / (SPHERE * sheet.density)) ** (1 / 3)
        table[RADIUS] = min(max(table[OUTER], centre[SOFT]), overdense)
    table[CONCENTRATION] = concentration(r2, enclosed, table[RADIUS])
    shape(bodies, rows, centre, table[HALF_MASS], table[SHAPE:])


@kernel
def _potential(bodies: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    field = small_field(bodies, rows)
    potential = own_terms(field)
    add_potential(field, bodies, field.rows, field.buckets, 1.0, potential)
    return field.rows, potential


@kernel
def _measure_small(sheet: _Sheet, which: np.ndarray) -> None:
    for g in which:
        rows = sheet.members.rows[sheet.members.first[g] : sheet.members.stop[g]]
        rows, potential = _potential(sheet.bodies, rows)
        _energies(sheet, g, rows, potential)
        _radii(sheet, g)


def _fill_sheet(batch: Batch, groups: Groups, members: Members) -> _Sheet:
    table = np.zeros((len(groups), COLUMNS))
    table[:, SHAPE:] = np.nan
    sheet = _Sheet(
        batch.bodies, batch.role, groups.owner, members, groups.core, groups.cut_radius,
        batch.scales.virial_density, batch.scales.heavy_mass,
        table, np.empty_like(members.rows), np.empty(len(members.rows)),
    )  # fmt: skip
    size = members.stop - members.first
    which = np.argsort(-size, kind="stable")

    def run(a: int, b: int) -> None:
        g = int(which[a])
        if size[g] <= GIANT:
            _measure_small(sheet, which[a:b])
            return
        rows = members.rows[members.first[g] : members.stop[g]]
        field, potential = self_potential(batch.bodies, rows, batch.team)
        _energies(sheet, g, field.rows, potential)
        _radii(sheet, g)

    batch.team.share(run, size[which], TASK)
    return sheet


class Measured(NamedTuple):
    """The halos of a batch, in its units."""

    fields: dict[str, np.ndarray]
    members: np.ndarray  # own particles, halo after halo, most bound first
    binding: np.ndarray  # their energy per mass
    first_member: np.ndarray


def measure(batch: Batch, groups: Groups) -> Measured:
    """Measure every halo of a batch."""
    members = groups.members()
    sheet = _fill_sheet(batch, groups, members)
    table, subhalos = sheet.table, groups.subhalos()
    count, own_mass = census(batch, groups)
    mass, middle, velocity = bulk(batch, members, np.arange(len(groups)))
    tidal, distance = np.full((2, len(groups)), np.nan)
    tidal[subhalos] = tidal_radius(batch, groups, members, subhalos)
    distance[subhalos] = np.linalg.norm(groups.centre - groups.centre[roots_of(groups.parent)], axis=1)[subhalos]
    spin, radius = np.linalg.norm(table[:, SPIN : SPIN + 3], axis=1), table[:, RADIUS]
    total_energy = table[:, KINETIC] + table[:, THERMAL] + table[:, POTENTIAL]
    by_role = {role: table[:, BY_ROLE + role] for role in Role}
    fields = {
        "particle_mass": mass,
        "own_mass": own_mass,
        "particle_number": count,
        "dark_mass": by_role[Role.DARK],
        "gas_mass": by_role[Role.GAS] + by_role[Role.CELL],
        "stellar_mass": by_role[Role.STAR],
        "black_hole_mass": by_role[Role.BLACK_HOLE],
        "contamination": table[:, HEAVY] / mass,
        "subhalo_mass_fraction": np.where(members.stop > members.own_stop, 1 - own_mass / mass, 0.0),
        "virial_radius": radius,
        "half_mass_radius": table[:, HALF_MASS],
        "outer_radius": table[:, OUTER],
        "tidal_radius": tidal,
        "host_distance": distance,
        "centre_offset": np.linalg.norm(middle - groups.centre, axis=1),
        "vmax": table[:, VMAX],
        "vmax_radius": table[:, RMAX],
        "velocity_dispersion": np.sqrt(2 * table[:, KINETIC] / (3 * mass)),
        "kinetic_energy": table[:, KINETIC],
        "thermal_energy": table[:, THERMAL],
        "potential_energy": table[:, POTENTIAL],
        "spin_bullock": spin / (mass * np.sqrt(2 * mass * radius)),
        "spin_peebles": spin * np.sqrt(np.abs(total_energy) / mass) / (mass * mass),
        "concentration": table[:, CONCENTRATION],
        "b_to_a": table[:, SHAPE],
        "c_to_a": table[:, SHAPE + 1],
    }
    for axis, name in enumerate("xyz"):
        fields[f"particle_velocity_{name}"] = velocity[:, axis] - batch.scales.hubble * middle[:, axis]
        fields[f"angular_momentum_{name}"] = table[:, SPIN + axis]
        for place, which in enumerate(("major", "intermediate", "minor")):
            fields[f"{which}_axis_{name}"] = table[:, SHAPE + 2 + 3 * place + axis]
    ranked, binding, first = sheet.ranked, sheet.binding, members.first
    if count.sum() < len(ranked):
        real = batch.role[ranked] != Role.CELL
        ranked, binding, first = ranked[real], binding[real], (np.cumsum(real) - real)[first]
    return Measured(fields, ranked, binding, first)
