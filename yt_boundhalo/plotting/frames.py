"""What the explorer shows of one catalog."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from ..analysis.clouds import Cloud, members_of
from ..analysis.joining import read_members
from ..analysis.source import Source
from ..base.errors import InputError
from ..base.particles import Role
from ..base.periodic import nearest_image
from ..yt_bridge.catalog_frontend import CatalogDataset
from .followed import Followed
from .packing import packed, to_four_digits
from .samples import (
    SPECIES,
    Sample,
    by_species,
    field_of,
    opening_view,
    pack,
    quotas,
    thinned,
)
from .subjects import half_mass_radius, spin_axis

SHELLS, INNERMOST = 16, 0.005  # of a profile, and its first edge over the halo's outer radius
FIELD_SHARE = 0.25  # of the points


class Allowance(NamedTuple):
    """What one catalog may put in the page."""

    halos: int
    hosts: int | None
    points: int
    followed: int


def rows_shown(cat: CatalogDataset, allowance: Allowance) -> int:
    """How many of the first halos fit. A host comes with all its subhalos, if they can."""
    starts = np.append(np.flatnonzero(cat._store.column("depth") == 0), len(cat))
    fitting = starts[: None if allowance.hosts is None else allowance.hosts + 1]
    return int(fitting[fitting <= allowance.halos].max() or min(allowance.halos, len(cat)))


def _members(source: Source, shown: int) -> Cloud:
    """The members of the first halos, with species where they can be told."""
    if shown == 0:
        return Cloud.joined([])
    source.note_lack_of_cells(is_needed=False)
    try:
        return members_of(source, [(0, shown)], with_roles=True)
    except InputError:
        if not source.store.has_members or "roles" in source.header.origin:
            raise
    cloud = members_of(source, [(0, shown)])
    return cloud._replace(role=np.full(len(cloud.mass), Role.DARK))


def _profiles(cloud: Cloud, outer: float, species: list[str]) -> list[np.ndarray]:
    """For each species, its mass within each edge of a profile, and its tenth particle's radius."""
    edges = outer * np.geomspace(INNERMOST, 1.0001, SHELLS + 1)
    radius = np.linalg.norm(cloud.pos, axis=1)
    shell = np.searchsorted(edges, radius)
    profiles = []
    for is_kind in (np.isin(cloud.role, SPECIES[name]) for name in species):
        enclosed = np.bincount(shell, cloud.mass * is_kind, SHELLS + 2)[:-1].cumsum()
        tenth = np.partition(radius[is_kind], 9)[9] if is_kind.sum() >= 10 else np.inf
        profiles.append(np.append(enclosed, tenth))
    return profiles


def _spin(cloud: Cloud) -> np.ndarray:
    """The axis of a cloud's inner part, as `Halo.plot` takes it for a galaxy; or else z."""
    if len(cloud.mass) >= 3:
        with contextlib.suppress(InputError):
            return spin_axis(cloud, 4 * half_mass_radius(cloud))
    return np.array([0.0, 0.0, 1.0])


def frame_of(
    cat: CatalogDataset, allowance: Allowance, species: list[str], followed: Followed
) -> dict[str, Any]:
    """The halos' positions, profiles and spins, and points. Lengths are in proper kpc."""
    store = cat._store
    header, column = store.header, store.column
    kpc = header.kpc
    random = np.random.default_rng(0)
    shown = rows_shown(cat, allowance)
    sighting = followed.sighting(allowance.followed)
    field = field_of(cat._source, shown, int(FIELD_SHARE * allowance.points), random, sighting)
    members = _members(cat._source, shown)
    centres = store.vector("particle_position", slice(shown)) * kpc
    period = header.box.period * kpc
    # Each host's tree is in one piece, across the faces of the box.
    origins = centres[column("host_identifier")[:shown]]
    around_hosts = nearest_image(members.pos - origins[members.owner], period)
    members = members._replace(pos=around_hosts)
    if sighting.count and shown:
        keys = read_members(store, [], slice(shown)).keys
        particles = members.take(members.role != Role.CELL)
        where = particles.pos + origins[particles.owner]
        sighting.see(keys.names(), keys.role, where, particles.owner)
    samples = list[Sample]()
    profiles = []
    spins = []
    starts = np.searchsorted(members.owner, np.arange(shown + 1))
    for row, shift in enumerate(nearest_image(centres - origins, period)):
        whole = members.take(slice(starts[row], starts[min(store.tree_rows(row)[1], shown)]))
        whole = whole._replace(pos=whole.pos - shift)
        own = whole.take(slice(starts[row + 1] - starts[row]))
        profiles += _profiles(whole, column("outer_radius")[row], species)
        spins += [_spin(own.of(SPECIES[name])) for name in species]
        samples += by_species(own, row, centres[row])

    middle, width = opening_view(store, field, shown)
    around = [] if field is None else by_species(field, -1, cat.domain_center.d * kpc)
    total = sum(len(sample.mass) for sample in around)
    spare = max(
        FIELD_SHARE * allowance.points, allowance.points - sum(len(s.mass) for s in samples)
    )
    around = [thinned(sample, int(spare * len(sample.mass) / total), random) for sample in around]
    left = allowance.points - sum(len(sample.mass) for sample in around)
    quota = quotas(np.array([len(sample.mass) for sample in samples]), left)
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
