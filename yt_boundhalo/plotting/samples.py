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

# A point's room in the page: three 16-bit steps, and a size and a mass that compress, in base64.
POINT_BYTES = 7.5 * 4 / 3
STEPS_PER_OCTAVE = 8  # a size or a mass is stored as a byte, with this many steps to a factor of 2
# A point's kernel is `WIDER` times the radius of its nearest `NEIGHBOURS`. It then holds about 60
# points, so that noise makes no peaks.
NEIGHBOURS, WIDER = 12, 1.7
_OTHERS = 1.1  # the weight of a point's neighbours in its density, relative to the point's own


class Sample(NamedTuple):
    """Points that stand for one species of one halo, or of the field around the halos."""

    species: str  # a key of `SPECIES`
    halo: int  # the halo's row, or -1 for the field
    centre: np.ndarray  # (3,) in proper kpc
    pos: np.ndarray  # (n, 3) in proper kpc from the centre
    mass: np.ndarray  # (n,) in Msun, including that of the points that were thinned away
    side: np.ndarray  # (n,) in proper kpc, of the cube that a cell stands for; 0 for a particle


def quotas(counts: np.ndarray, points: int) -> np.ndarray:
    """Share out points by the square root of each count, so that small halos keep most particles.

    Parameters
    ----------
    counts
        How many particles each sample has.
    points
        How many particles all samples together may keep.

    Returns
    -------
    quotas
        How many particles each sample keeps, which is never more than it has.
    """
    low = 0.0
    high = float(np.sqrt(counts.max(initial=1)))
    for _ in range(30):
        middle = (low + high) / 2
        fits = np.minimum(counts, np.ceil(middle * np.sqrt(counts))).sum() <= points
        low, high = (middle, high) if fits else (low, middle)
    return np.minimum(counts, np.ceil(low * np.sqrt(counts))).astype(np.int64)


def thinned(sample: Sample, count: int, random: np.random.Generator) -> Sample:
    """Keep a random choice of a sample's points, made heavier so that the total mass is the same.

    Cells are made wider too, so that they fill about the same volume.

    Parameters
    ----------
    count
        The most points to keep. A sample keeps at least one point, even if this is 0.
    """
    if count >= len(sample.mass):
        return sample
    rows = random.choice(len(sample.mass), max(count, 1), replace=False, shuffle=False)
    mass = sample.mass[rows] * (sample.mass.sum() / sample.mass[rows].sum())
    side = sample.side[rows] * np.cbrt(len(sample.mass) / len(rows))
    return sample._replace(pos=sample.pos[rows], mass=mass, side=side)


def by_species(cloud: Cloud, halo: int, centre: np.ndarray) -> list[Sample]:
    """Split a cloud into a sample for each of the `SPECIES` that it has.

    Parameters
    ----------
    halo
        The row of the cloud's halo, or -1 for the field.
    centre
        Shape (3,), in proper kpc. The point from which the cloud's positions are measured.
    """
    parts = ((name, cloud.of(roles)) for name, roles in SPECIES.items())
    return [Sample(name, halo, centre, c.pos, c.mass, c.side) for name, c in parts if len(c.mass)]


def _sight(block: Block, sighting: Sighting, kpc: float) -> None:
    """Show a `sighting` its particles in a block, as unowned. `kpc` is the code length in kpc."""
    if sighting.count and not block.is_cells:
        names = Keys(block.ids, block.ids[:0], block.ids[:0], block.splits).names()
        if len(rows := sighting.wants(names)):
            seen = block.take(rows)
            sighting.see(names[rows], seen.role, seen.position * kpc, UNOWNED)


def _unowned(source: Source, shown: int, kind: str, addresses: np.ndarray) -> np.ndarray:
    """The `addresses` of the type `kind` on disk that none of the first `shown` halos owns."""
    table = LookupTable(addresses)
    is_free = np.ones(len(addresses) + 1, bool)  # the last is for members that are not among them
    for found in source.book.in_turn([(0, shown)] * bool(shown)):
        is_free[table.find(found.address[found.kind == found.kinds.index(kind)])] = False
    return addresses[is_free[:-1]]


def field_of(
    source: Source, shown: int, points: int, random: np.random.Generator, sighting: Sighting
) -> Cloud | None:
    """Sample the *field*: the matter of the snapshot that none of the listed halos owns.

    Parameters
    ----------
    shown
        How many of the catalog's first halos are listed.
    points
        How many points the field should have. About four times as many particles are drawn, since
        the halos' members are then dropped. The caller thins what is left.
    sighting
        It is shown every followed particle of the snapshot, as unowned.

    Returns
    -------
    field
        Positions are from the middle of the box, and masses are scaled up to stand for all the
        field. None, with a warning, if the snapshot cannot be loaded.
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
    chance = min(4 * points / max(count, 1), 1.0)  # with spare, as members are dropped below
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
    """The view with which the map opens: the whole box, or a zoom's refined region.

    Parameters
    ----------
    field
        From `field_of`, or None. Its lightest dark particles mark the refined region.
    shown
        How many of the catalog's first halos are listed. Uncontaminated halos mark that region too.

    Returns
    -------
    middle, width
        In proper kpc. The middle has shape (3,).
    """
    box, kpc = store.header.box, store.header.kpc
    width = (box.right - box.left).max()
    middle = (box.left + box.right) / 2
    centres = store.vector("particle_position", slice(shown))
    origin = centres[0] if shown else middle
    is_fine = store.column("contamination")[:shown] < 0.5
    offsets = nearest_image(centres[is_fine] - origin, box.period)
    radii = store.column("virial_radius")[:shown][is_fine, None] / kpc
    low, high = (offsets - radii).min(axis=0, initial=0), (offsets + radii).max(axis=0, initial=0)
    if field is not None and len((dark := field.of([Role.DARK])).mass):
        light = dark.pos[dark.mass < 1.5 * dark.mass.min()] / kpc + middle
        most = np.percentile(nearest_image(light - origin, box.period), [1, 99], axis=0)
        low, high = np.minimum(low, most[0]), np.maximum(high, most[1])
    largest = store.column("virial_radius")[0] / kpc if shown else 0.0
    across = max(1.1 * (high - low).max(), 2.6 * largest)
    if not 0 < across < 0.8 * width:
        return middle * kpc, width * kpc
    return (origin + (low + high) / 2) * kpc, across * kpc


def _octaves(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Encode positive values as bytes on a logarithmic scale. Also returns what 255 stands for."""
    top = float(values.max())
    return np.clip(np.rint(255 + STEPS_PER_OCTAVE * np.log2(values / top)), 0, 255), top


def pack(samples: list[Sample], least_size: float) -> dict[str, Any]:
    """The map's points as the page reads them, each with the radius of its smoothing kernel.

    Parameters
    ----------
    least_size
        The smallest radius of a particle's kernel, in proper kpc.

    Returns
    -------
    points
        "steps" has each point's position as three 16-bit integers, and "codes" has its radius and
        its mass as a byte each. "samples" has a row for each sample: its species, halo, number of
        points and centre, the length of a step, and the radius and the mass of the code 255.
    """
    offsets = offsets_of(np.array([len(sample.mass) for sample in samples], np.int64))
    pos = np.concatenate([np.empty((0, 3)), *(sample.pos for sample in samples)])
    mass = np.concatenate([np.empty(0), *(sample.mass for sample in samples)])
    with Team(2) as team:
        tree, order = build(pos, offsets, team)
        mass = mass[order]
        density, reach = densities(tree, mass, np.arange(len(mass)), NEIGHBOURS, team)
    # In a zoom, a heavy particle among light particles stands for more volume, so it is wider.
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
