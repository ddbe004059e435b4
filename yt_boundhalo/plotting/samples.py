"""Samples of particles for the explorer, packed into few bytes."""

from typing import Any, NamedTuple

import numpy as np

from ..analysis.joining import kinds_of, read_members
from ..analysis.members import Cloud, centre_of, kpc_per_code, offsets_from
from ..base.errors import InputError
from ..base.log import warn
from ..base.particles import Role
from ..kernels.lookup_table import LookupTable
from ..kernels.neighbours import densities
from ..kernels.sorting import offsets_of
from ..kernels.team import Team
from ..kernels.tree import build
from ..snapshot.reading.reader import parts_within
from ..yt_bridge.catalog_frontend import CatalogDataset
from .followed import UNOWNED, Sighting
from .packing import packed

SPECIES = {"dark": [Role.DARK], "gas": [Role.GAS, Role.CELL], "stars": [Role.STAR]}
POINT_BYTES = 7.5 * 4 / 3  # three 16-bit steps, and a size and a mass that compress, in base64
STEPS_PER_OCTAVE = 8  # of sizes and masses
NEIGHBOURS, WIDER = 12, 1.7  # a kernel holds about 60 points, so that noise makes no peaks
_OTHERS = 1.1  # the weight of a point's neighbours in its density, against its own


class Sample(NamedTuple):
    """Points that stand for one species of one halo, or of the field around the halos."""

    species: str
    halo: int  # -1 for the field
    centre: np.ndarray  # in proper kpc, as is `pos` from there
    pos: np.ndarray
    mass: np.ndarray


def quotas(counts: np.ndarray, points: int) -> np.ndarray:
    """Share out points by the square root of the count, so that small halos keep most of theirs."""
    low = 0.0
    high = float(np.sqrt(counts.max(initial=1)))
    for _ in range(30):
        middle = (low + high) / 2
        fits = np.minimum(counts, np.ceil(middle * np.sqrt(counts))).sum() <= points
        low, high = (middle, high) if fits else (low, middle)
    return np.minimum(counts, np.ceil(low * np.sqrt(counts))).astype(np.int64)


def thinned(sample: Sample, count: int, random: np.random.Generator) -> Sample:
    """At most so many of its points, with the same mass in all."""
    if count >= len(sample.mass):
        return sample
    rows = random.choice(len(sample.mass), max(count, 1), replace=False, shuffle=False)
    mass = sample.mass[rows] * (sample.mass.sum() / sample.mass[rows].sum())
    return sample._replace(pos=sample.pos[rows], mass=mass)


def by_species(cloud: Cloud, halo: int, centre: np.ndarray) -> list[Sample]:
    """A sample of each species that a cloud has."""
    parts = ((name, cloud.of(roles)) for name, roles in SPECIES.items())
    return [Sample(name, halo, centre, c.pos, c.mass) for name, c in parts if len(c.mass)]


def _are_owned(
    cat: CatalogDataset, shown: int, ids: np.ndarray, types: np.ndarray, role: np.ndarray
) -> np.ndarray:
    """Which of the snapshot's particles are members of the first `shown` halos."""
    known = list[str]()
    owned = np.zeros(len(ids), bool)
    members = read_members(cat._store, known, slice(0, shown)).keys
    rows = np.flatnonzero(types < len(cat.member_types))  # cells come after, and are no members
    kind = kinds_of(cat._store.origin, types[rows], role[rows], known)
    owned[rows] = LookupTable(members.ids, members.kind).find(ids[rows], kind) >= 0
    return owned


def field_of(
    cat: CatalogDataset, shown: int, points: int, random: np.random.Generator, sighting: Sighting
) -> Cloud | None:
    """Some of the particles that the first `shown` halos do not own, from the box's middle.

    None if the snapshot is not at hand. The `sighting` is shown every particle on the way.
    """
    try:
        frontend = cat._snapshot.frontend
    except (InputError, OSError) as error:
        warn(f"The explorer shows the halos' members alone. {error}")
        return None
    kept = list[tuple[np.ndarray, ...]]()
    chance = 1.0
    middle = cat.domain_center.d
    for part in parts_within(frontend, cat.member_types, None, frontend.has_cells()):
        count = len(part["pos"])
        ids, kind, mass, role = (
            np.broadcast_to(part[name], count) for name in ("ids", "type", "mass", "role")
        )
        sighting.see(ids, role, part["pos"] * kpc_per_code(cat), UNOWNED)
        lot = random.random(count)
        rows = np.flatnonzero(lot < chance)
        kept.append((lot[rows], part["pos"][rows], mass[rows], role[rows], ids[rows], kind[rows]))
        columns = [np.concatenate(column) for column in zip(*kept)]
        if len(columns[0]) > 4 * points:  # members will take their share
            chance = np.partition(columns[0], 4 * points)[4 * points]
        kept = [tuple(column[columns[0] < chance] for column in columns)]
    if not kept:
        return None
    _, pos, mass, role, ids, kind = kept[0]
    free = ~_are_owned(cat, shown, ids, kind, role)
    pos = offsets_from(cat, middle, pos[free].astype(float)) * kpc_per_code(cat)
    return Cloud(pos, pos, mass[free] * (float(cat.mass_unit.to("Msun")) / chance), role[free])


def opening_view(cat: CatalogDataset, field: Cloud | None, shown: int) -> tuple[np.ndarray, float]:
    """The middle and width of the box, or of a zoom's refined region. In proper kpc."""
    kpc = kpc_per_code(cat)
    width = cat.domain_width.d.max()
    origin = centre_of(cat, 0) if shown else cat.domain_center.d
    places = [centre_of(cat, np.arange(shown)).T[cat._store.column("contamination")[:shown] < 0.5]]
    if field is not None and len(dark := field.of([Role.DARK]).mass):
        light = field.of([Role.DARK]).pos[dark < 1.5 * dark.min()]
        places.append(light / kpc + cat.domain_center.d)
    offsets = offsets_from(cat, origin, np.concatenate([origin[None], *places]))
    low, high = np.percentile(offsets, [1, 99], axis=0)
    across = max(1.1 * (high - low).max(), 2.6 * float(cat[0].radius) / kpc if shown else 0.0)
    if not 0 < across < 0.8 * width:
        return cat.domain_center.d * kpc, width * kpc
    return (origin + (low + high) / 2) * kpc, across * kpc


def _octaves(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Values as bytes, and the value of the byte 255."""
    top = float(values.max())
    return np.clip(np.rint(255 + STEPS_PER_OCTAVE * np.log2(values / top)), 0, 255), top


def pack(samples: list[Sample], least_size: float) -> dict[str, Any]:
    """All points end to end, each with the radius of its kernel, and a row for each sample."""
    offsets = offsets_of(np.array([len(sample.mass) for sample in samples], np.int64))
    pos = np.concatenate([np.empty((0, 3)), *(sample.pos for sample in samples)])
    mass = np.concatenate([np.empty(0), *(sample.mass for sample in samples)])
    with Team(2) as team:
        tree, order = build(pos, offsets, team)
        mass = mass[order]
        density, reach = densities(tree, mass, np.arange(len(mass)), NEIGHBOURS, team)
    # A zoom's heavy particle among light ones stands for more room than they do.
    with np.errstate(invalid="ignore"):  # a lone point has no neighbour
        around = np.maximum(density * reach**3 * (np.pi / 8) - mass, mass / 4096) / _OTHERS
    size = WIDER * reach * np.cbrt(np.maximum(mass / (3 * np.nan_to_num(around, nan=np.inf)), 1))
    steps = np.empty((len(mass), 3), "<i2")
    codes = np.empty((len(mass), 2), "u1")
    rows = []
    for sample, first, stop in zip(samples, offsets, offsets[1:]):
        span = slice(first, stop)
        step = float(np.abs(pos[span]).max()) / 32767 or 1.0
        steps[span] = np.rint(pos[span] / step)
        codes[span, 0], widest = _octaves(np.maximum(size[span], least_size))
        codes[span, 1], _ = _octaves(mass[span])
        heaviest = mass[span].sum() / np.exp2((codes[span, 1] - 255.0) / STEPS_PER_OCTAVE).sum()
        numbers = (*sample.centre, step, widest, heaviest)
        rows.append(
            [sample.species, sample.halo, int(stop - first), *(float(f"{x:.8g}") for x in numbers)]
        )
    return {"samples": rows, "steps": packed(steps, "<i2"), "codes": packed(codes, "u1")}
