"""What the explorer shows of one catalog."""

from typing import Any, NamedTuple

import numpy as np

from ..catalog.frontend import CatalogDataset
from ..catalog.lookup import clouds, knows_roles
from ..catalog.members import Cloud, centre_of, kpc_per_code, member_span, offsets_from, period_of
from ..errors import InputError
from ..particles import Role
from .samples import (
    SPECIES,
    Sample,
    by_species,
    field_of,
    opening_view,
    pack,
    packed,
    quotas,
    thinned,
)

SHELLS, INNERMOST = 16, 0.005  # of a profile, and its first edge over the halo's outer radius
FIELD_SHARE = 0.3  # of the points
# The fields that the page offers, and what it calls them.
LABELS = {
    "particle_mass": "Bound mass, with subhalos",
    "own_mass": "Own bound mass",
    "particle_number": "Own particles",
    "subhalo_count": "Subhalos",
    "own_dark_mass": "Own dark mass",
    "own_gas_mass": "Own gas mass",
    "own_stellar_mass": "Own stellar mass",
    "dark_mass": "Dark mass, with subhalos",
    "gas_mass": "Gas mass, with subhalos",
    "stellar_mass": "Stellar mass, with subhalos",
    "star_formation_rate": "Star formation rate",
    "stellar_half_mass_radius": "Stellar half-mass radius",
    "m200c": "M200c, of all matter",
    "vmax": "Peak circular velocity",
    "velocity_dispersion": "Velocity dispersion, 1D",
    "virial_radius": "Radius",
    "half_mass_radius": "Half-mass radius",
    "host_distance": "Distance to host",
    "concentration": "NFW concentration",
    "spin_bullock": "Bullock spin",
    "c_to_a": "Minor over major axis",
    "virial_ratio": "Virial ratio, 2T/|W|",
    "contamination": "Share of mass in heavy particles",
}
_BY_SPECIES = ("dark_mass", "gas_mass", "stellar_mass")


class Allowance(NamedTuple):
    """What one catalog may put in the page."""

    halos: int
    hosts: int | None
    points: int


def fields_of(cat: CatalogDataset) -> list[str]:
    """The fields among `LABELS` that tell this catalog's halos apart."""
    column = cat._store.column
    baryons = column("gas_mass").any() or column("stellar_mass").any()
    return [
        name
        for name in LABELS
        if name in cat._store.fields
        and (baryons or name not in _BY_SPECIES)
        and (name != "contamination" or column(name).any())
    ]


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


def _enclosed(cloud: Cloud, outer: float, species: list[str]) -> np.ndarray:
    """Each species' mass within each edge of a profile."""
    edges = outer * np.geomspace(INNERMOST, 1.0001, SHELLS + 1)
    shell = np.searchsorted(edges, np.linalg.norm(cloud.pos, axis=1))
    weights = (cloud.mass * np.isin(cloud.role, SPECIES[name]) for name in species)
    return np.array([np.bincount(shell, w, SHELLS + 2)[:-1].cumsum() for w in weights])


def frame_of(cat: CatalogDataset, allowance: Allowance, species: list[str]) -> dict[str, Any]:
    """The halos, their profiles, and points. Lengths are in proper kpc."""
    column = cat._store.column
    kpc = kpc_per_code(cat)
    random = np.random.default_rng(0)
    shown = rows_shown(cat, allowance)
    samples = list[Sample]()
    profiles = []
    for host, cloud in zip(np.flatnonzero(column("depth") == 0).tolist(), _members(cat, shown)):
        start = column("particle_index_start")[host]
        origin = centre_of(cat, host)
        for row in range(host, min(host + 1 + column("subhalo_count")[host], shown)):
            span = member_span(cat, *cat[row]._rows(True))
            centre = centre_of(cat, row)
            whole = cloud.take(slice(span.start - start, span.stop - start))
            whole = whole._replace(pos=whole.pos - offsets_from(cat, origin, centre) * kpc)
            profiles.append(_enclosed(whole, column("outer_radius")[row], species))
            samples += by_species(
                whole.take(slice(column("particle_number")[row])), row, centre * kpc
            )

    field = field_of(cat, shown, int(FIELD_SHARE * allowance.points), random)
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
    names = (*fields_of(cat), "outer_radius", "parent_identifier", "depth")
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
        "columns": {name: packed(column(name)[:shown], "<f4") for name in names},
        "profiles": packed(profiles, "<f4"),
        "points": pack([*samples, *around], softening),
    }
