"""What the explorer shows of one catalog."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from ..analysis.lookup import clouds, knows_roles
from ..analysis.members import (
    Cloud,
    centre_of,
    kpc_per_code,
    member_span,
    offsets_from,
    period_of,
    tree_rows,
)
from ..base.errors import InputError
from ..base.particles import Role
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


def _members(cat: CatalogDataset, shown: int) -> list[Cloud]:
    """The members of each host's tree, with species where they can be told."""
    first = np.flatnonzero(cat._store.column("depth")[:shown] == 0).tolist()
    trees = list(zip(first, [*first[1:], shown]))
    try:
        return clouds(cat, trees, True) if trees else []
    except InputError:
        if not cat._store.has_members or knows_roles(cat):
            raise
    return [c._replace(role=np.full(len(c.mass), Role.DARK)) for c in clouds(cat, trees)]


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
    column = cat._store.column
    kpc = kpc_per_code(cat)
    random = np.random.default_rng(0)
    shown = rows_shown(cat, allowance)
    sighting = followed.sighting(allowance.followed)
    field = field_of(cat, shown, int(FIELD_SHARE * allowance.points), random, sighting)
    samples = list[Sample]()
    profiles = []
    spins = []
    if allowance.followed and shown:
        ids = cat._store.read("particles/ids", member_span(cat, 0, shown)).view(np.int64)
        roles = cat._store.roles(member_span(cat, 0, shown))
    for host, cloud in zip(np.flatnonzero(column("depth") == 0).tolist(), _members(cat, shown)):
        start = column("particle_index_start")[host]
        origin = centre_of(cat, host)
        rows = np.arange(host, min(host + 1 + column("subhalo_count")[host], shown))
        if allowance.followed:
            span = member_span(cat, host, rows[-1] + 1)
            owner = rows.repeat(column("particle_number")[rows])
            sighting.see(ids[span], roles[span], cloud.pos + origin * kpc, owner)
        for row in rows.tolist():
            span = member_span(cat, *tree_rows(cat, row))
            centre = centre_of(cat, row)
            whole = cloud.take(slice(span.start - start, span.stop - start))
            whole = whole._replace(pos=whole.pos - offsets_from(cat, origin, centre) * kpc)
            own = whole.take(slice(column("particle_number")[row]))
            profiles += _profiles(whole, column("outer_radius")[row], species)
            spins += [_spin(own.of(SPECIES[name])) for name in species]
            samples += by_species(own, row, centre * kpc)

    middle, width = opening_view(cat, field, shown)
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
        "period": (period_of(cat) * kpc).tolist(),
        "view": {"centre": middle.tolist(), "width": width},
        "position": packed(centre_of(cat, np.arange(shown)).T * kpc, "<f8"),
        "softening": softening,
        "profiles": packed(to_four_digits(np.array(profiles)), "<f4"),
        "spins": packed(np.rint(127 * np.array(spins)), "i1"),
        "followed": sighting.pack(),
        "points": pack([*samples, *around], softening),
    }
