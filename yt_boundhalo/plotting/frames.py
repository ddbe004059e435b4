"""What the explorer shows of one catalog."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..analysis.clouds import Cloud, members_of
from ..analysis.joining import read_members
from ..analysis.members import Run
from ..analysis.source import Source
from ..analysis.walks import distances
from ..base.errors import InputError
from ..base.particles import Role, is_among
from ..base.periodic import nearest_image
from ..catalog.store import Store
from ..yt_bridge.catalog_frontend import CatalogDataset
from .followed import SPECIES, Sighting
from .packing import packed, to_four_digits
from .samples import (
    Sample,
    by_species,
    field_of,
    opening_view,
    pack,
    quotas,
    thinned,
)
from .subjects import half_mass_radius, spin_axis

# A profile's number of shells, and its innermost edge as a share of the halo's outer radius.
SHELLS, INNERMOST = 16, 0.005
BATCH = 1 << 17  # members that are held at a time to bound the memory, unless one host has more
FIELD_SHARE = 0.25  # the share of the points that is set aside for matter outside the listed halos


class Allowance(NamedTuple):
    """What one catalog may put in the page."""

    halos: int  # the most halos, hosts and subhalos together
    hosts: int | None  # the most hosts, or None for no limit of its own
    points: int  # how many particles the map may have


def rows_shown(cat: CatalogDataset, allowance: Allowance) -> int:
    """How many of a catalog's first halos the page lists.

    A host is listed with all its subhalos or not at all. Only if the first host alone has too many
    subhalos is its list cut short.
    """
    starts = np.append(np.flatnonzero(cat._store.column("depth") == 0), len(cat))
    fitting = starts[: None if allowance.hosts is None else allowance.hosts + 1]
    return int(fitting[fitting <= allowance.halos].max() or min(allowance.halos, len(cat)))


def _batches(store: Store, shown: int) -> list[Run]:
    """Cut the first `shown` halos into runs of whole hosts, each with about `BATCH` members."""
    hosts = np.flatnonzero(store.column("depth")[:shown] == 0)
    is_first = np.diff(store.column("particle_index_start")[hosts] // BATCH, prepend=-1) > 0
    return list(itertools.pairwise([*hosts[is_first].tolist(), shown]))


def _members(source: Source, run: Run) -> Cloud:
    """The members of a run of halos. They all count as dark if their roles cannot be found out."""
    try:
        return members_of(source, [run], with_roles=True)
    except InputError:
        if not source.store.has_members or "roles" in source.header.origin:
            raise
    cloud = members_of(source, [run])
    return cloud._replace(role=np.full(len(cloud.mass), Role.DARK))


def _profiles(cloud: Cloud, outer: float, species: list[str]) -> list[np.ndarray]:
    """The profile of each of the `species` in a cloud that is centred on its halo.

    A profile is the mass in Msun within each of `SHELLS` + 1 edges, which end at `outer` kpc. One
    more number follows: the radius of the tenth particle from the centre, or infinity if there are
    fewer.
    """
    edges = outer * np.geomspace(INNERMOST, 1.0001, SHELLS + 1)
    radius = distances(cloud.pos, None)
    shell = np.searchsorted(edges, radius)
    profiles = []
    for is_kind in (is_among(cloud.role, SPECIES[name]) for name in species):
        enclosed = np.bincount(shell, cloud.mass * is_kind, SHELLS + 2)[:-1].cumsum()
        tenth = np.partition(radius[is_kind], 9)[9] if is_kind.sum() >= 10 else np.inf
        profiles.append(np.append(enclosed, tenth))
    return profiles


def _spin(cloud: Cloud) -> np.ndarray:
    """The spin axis of a cloud's inner part, as `Halo.plot` finds it for a galaxy, or else z."""
    if len(cloud.mass) >= 3:
        with contextlib.suppress(InputError):
            return spin_axis(cloud, 4 * half_mass_radius(cloud))
    return np.array([0.0, 0.0, 1.0])


def _clouds(source: Source, shown: int, sighting: Sighting) -> Iterator[tuple[Cloud, Cloud]]:
    """Yield two clouds for each of the first `shown` halos, with positions from the halo's centre.

    The first cloud has the members of the halo and its subhalos, and the second has the halo's own
    members. The `sighting` is shown all these members as they are read.
    """
    store, kpc = source.store, source.header.kpc
    period = source.header.box.period * kpc
    if shown:
        source.note_lack_of_cells(is_needed=False)
    for first, stop in _batches(store, shown):
        members = _members(source, (first, stop))
        if sighting.count:
            keys = read_members(store, [], slice(first, stop)).keys
            particles = members.take(members.role != Role.CELL)
            # Each host's tree is in one piece, across the faces of the box.
            host = store.column("host_identifier")[particles.owner]
            origin = store.vector("particle_position", host) * kpc
            where = origin + nearest_image(particles.pos - origin, period)
            sighting.see(keys.names(), keys.role, where, particles.owner)
        starts = np.searchsorted(members.owner, np.arange(stop + 1))
        for row in range(first, stop):
            whole = members.take(slice(starts[row], starts[min(store.tree_rows(row)[1], stop)]))
            whole = whole.about(store, row)
            yield whole, whole.take(slice(starts[row + 1] - starts[row]))


def frame_of(
    cat: CatalogDataset, allowance: Allowance, species: list[str], sighting: Sighting
) -> dict[str, Any]:
    """One catalog's frame of the page: its halos' positions, profiles and spins, and its points.

    Lengths are in proper kpc, and masses in Msun.

    Parameters
    ----------
    species
        The keys of `SPECIES` for which each halo gets a profile and a spin axis.
    sighting
        The followed particles. It is filled in as the particles are read, and packed into the
        frame.
    """
    store = cat._store
    header, column = store.header, store.column
    kpc = header.kpc
    random = np.random.default_rng(0)
    shown = rows_shown(cat, allowance)
    field = field_of(cat._source, shown, int(FIELD_SHARE * allowance.points), random, sighting)
    centres = store.vector("particle_position", slice(shown)) * kpc
    period = header.box.period * kpc
    samples = list[Sample]()
    counts = []
    profiles = []
    spins = []
    cells = column("cells/number")[:shown] if store.has_cells else 0
    most = quotas(column("particle_number")[:shown] + cells, allowance.points)  # of any species
    for row, (whole, own) in enumerate(_clouds(cat._source, shown, sighting)):
        profiles += _profiles(whole, column("outer_radius")[row], species)
        spins += [_spin(own.of(SPECIES[name])) for name in species]
        for sample in by_species(own, row, centres[row]):
            counts.append(len(sample.mass))
            samples.append(thinned(sample, most[row], random))

    middle, width = opening_view(store, field, shown)
    around = [] if field is None else by_species(field, -1, cat.domain_center.d * kpc)
    total = sum(len(sample.mass) for sample in around)
    spare = max(FIELD_SHARE * allowance.points, allowance.points - sum(counts))
    around = [thinned(sample, int(spare * len(sample.mass) / total), random) for sample in around]
    left = allowance.points - sum(len(sample.mass) for sample in around)
    quota = quotas(np.array(counts), left)
    samples = [thinned(sample, count, random) for sample, count in zip(samples, quota)]

    softening = float(cat.quan(*cat.finder_parameters["softening"]).to("kpc"))
    return {
        "title": repr(cat)[1:-1],
        "python": f"yt_boundhalo.load_catalog({cat.filename!r})",
        "time": float(cat.current_time.to("Gyr")),
        "redshift": cat.current_redshift if cat.cosmological_simulation else None,
        "count": shown,
        "allHalos": len(cat),
        "period": period.tolist(),
        "view": {"centre": middle.tolist(), "width": width},
        "position": packed(centres, "<f8"),
        "softening": softening,
        "profiles": packed(to_four_digits(np.array(profiles)), "<f4"),
        "spins": packed(np.rint(127 * np.array(spins)), "i1"),
        "followed": sighting.pack(),
        "points": pack([*samples, *around], softening),
    }
