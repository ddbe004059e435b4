"""Samples of particles for the explorer, packed into few bytes."""

from typing import Any, NamedTuple

import numpy as np

from ..analysis.clouds import Cloud
from ..analysis.joining import Keys
from ..analysis.source import Source
from ..base.errors import InputError
from ..base.log import warn
from ..base.particles import Role
from ..base.periodic import nearest_image
from ..catalog.fields import CELL_KERNEL
from ..catalog.store import Store
from ..kernels.lookup_table import LookupTable
from ..kernels.neighbours import densities
from ..kernels.sorting import offsets_of
from ..kernels.team import Team
from ..kernels.tree import build
from ..snapshot.blocks import Block
from .followed import SPECIES, UNOWNED, Sighting
from .packing import packed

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
    side: np.ndarray  # of the room that each stands for, if it is a cell; else 0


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
    side = sample.side[rows] * np.cbrt(len(sample.mass) / len(rows))
    return sample._replace(pos=sample.pos[rows], mass=mass, side=side)


def by_species(cloud: Cloud, halo: int, centre: np.ndarray) -> list[Sample]:
    """A sample of each species that a cloud has."""
    parts = ((name, cloud.of(roles)) for name, roles in SPECIES.items())
    return [Sample(name, halo, centre, c.pos, c.mass, c.side) for name, c in parts if len(c.mass)]


def _sight(block: Block, sighting: Sighting, kpc: float) -> None:
    """Show a `sighting` the particles of a block that it follows."""
    if sighting.count and not block.is_cells:
        names = Keys(block.ids, block.ids[:0], block.ids[:0], block.splits).names()
        if len(rows := sighting.wants(names)):
            seen = block.take(rows)
            sighting.see(names[rows], seen.role, seen.position * kpc, UNOWNED)


def _unowned(source: Source, shown: int, kind: str, addresses: np.ndarray) -> np.ndarray:
    """Those of some addresses of a type on disk that the first `shown` halos do not own."""
    table = LookupTable(addresses)
    is_free = np.ones(len(addresses) + 1, bool)  # the last is for members that are not among them
    for found in source.book.in_turn([(0, shown)] * bool(shown)):
        is_free[table.find(found.address[found.kind == found.kinds.index(kind)])] = False
    return addresses[is_free[:-1]]


def field_of(
    source: Source, shown: int, points: int, random: np.random.Generator, sighting: Sighting
) -> Cloud | None:
    """Some of the matter that the first `shown` halos do not own, from the box's middle.

    None if the snapshot is not at hand. The `sighting` is shown every particle on the way.
    """
    try:
        source.snapshot  # noqa: B018  (which loads it)
    except (InputError, OSError) as error:
        warn(f"The explorer shows the halos' members alone. {error}")
        return None
    header, reader = source.header, source.reader
    raws = [
        *reader.frontend.raw_types(),
        *[reader.frontend.cell_kind] * reader.frontend.has_cells(),
    ]
    kinds = [kind for kind in source.book.kinds if kind in raws]
    blocks = (block for kind in kinds for block in reader.blocks(kind))
    count = sum(len(block) for block in blocks)
    chance = min(4 * points / max(count, 1), 1.0)  # members will take their share
    parts = []
    for kind in kinds:
        drawn = [np.empty(0, np.int64)]
        for block in reader.blocks(kind):
            _sight(block, sighting, header.kpc)
            rows = random.choice(len(block), random.binomial(len(block), chance), False)
            drawn.append(block.addresses[np.sort(rows)])
        if len(free := _unowned(source, shown, kind, np.concatenate(drawn))):
            parts.append(Cloud.of_block(reader.pick(kind, free), header, np.full(len(free), -1)))
    cloud = Cloud.joined(parts)
    middle = (header.box.left + header.box.right) / 2 * header.kpc
    return cloud._replace(
        pos=cloud.pos - middle, mass=cloud.mass / chance, side=cloud.side / np.cbrt(chance)
    )


def opening_view(store: Store, field: Cloud | None, shown: int) -> tuple[np.ndarray, float]:
    """The middle and width of the box, or of a zoom's refined region. In proper kpc."""
    box, kpc = store.header.box, store.header.kpc
    width = (box.right - box.left).max()
    middle = (box.left + box.right) / 2
    centres = store.vector("particle_position", slice(shown))
    origin = centres[0] if shown else middle
    places = [centres[store.column("contamination")[:shown] < 0.5]]
    if field is not None and len((dark := field.of([Role.DARK])).mass):
        places.append(dark.pos[dark.mass < 1.5 * dark.mass.min()] / kpc + middle)
    offsets = nearest_image(np.concatenate([origin[None], *places]) - origin, box.period)
    low, high = np.percentile(offsets, [1, 99], axis=0)
    largest = store.column("virial_radius")[0] / kpc if shown else 0.0
    across = max(1.1 * (high - low).max(), 2.6 * largest)
    if not 0 < across < 0.8 * width:
        return middle * kpc, width * kpc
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
    side = np.concatenate([np.empty(0), *(sample.side for sample in samples)])[order]
    size = np.where(side > 0, CELL_KERNEL * side, np.maximum(size, least_size))
    steps = np.empty((len(mass), 3), "<i2")
    codes = np.empty((len(mass), 2), "u1")
    rows = []
    for sample, first, stop in zip(samples, offsets, offsets[1:]):
        span = slice(first, stop)
        step = float(np.abs(pos[span]).max()) / 32767 or 1.0
        steps[span] = np.rint(pos[span] / step)
        codes[span, 0], widest = _octaves(size[span])
        codes[span, 1], _ = _octaves(mass[span])
        heaviest = mass[span].sum() / np.exp2((codes[span, 1] - 255.0) / STEPS_PER_OCTAVE).sum()
        numbers = (*sample.centre, step, widest, heaviest)
        rows.append(
            [sample.species, sample.halo, int(stop - first), *(float(f"{x:.8g}") for x in numbers)]
        )
    return {"samples": rows, "steps": packed(steps, "<i2"), "codes": packed(codes, "u1")}
