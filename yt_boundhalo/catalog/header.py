"""What a catalog file says of itself and of its snapshot, as typed values."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.universe import BEYOND_LCDM, KPC, MSUN, Box, Cosmology, Universe
from .fields import FORMAT_ATTRIBUTE


@dataclass(frozen=True)
class Header:
    """The attributes of a catalog file, whichever release wrote them."""

    format: int  # the file's `FORMAT_VERSION`
    release: str  # the version of yt_boundhalo that wrote the file
    halos: int  # how many the catalog has
    box: Box
    universe: Universe  # the snapshot's units, time and cosmology
    parameters: dict[str, Any]  # of the finder, with what the dataset decided filled in
    origin: dict[str, Any]  # the record of the snapshot; see `describe_source`
    tracks: int | None  # how many tracks the series has begun; None if halos were not tracked
    ancestors: list[str]  # the identities of the catalogs that it was tracked through, in order
    lists_ancestors: bool  # False for release 1.1.0, which recorded only the last ancestor
    series: str | None  # the identifier of the series that made it; not recorded up to 1.2.0
    light_particle_mass: float | None  # in Msun; not recorded up to release 1.1.0

    @classmethod
    def of(cls, attributes: dict[str, Any]) -> "Header":
        """The header that a file's root attributes describe."""
        left, right = attributes["domain_left_edge"], attributes["domain_right_edge"]
        cosmology = None
        if attributes["cosmological_simulation"]:
            names = ("omega_matter", "omega_lambda", "hubble_constant", "current_redshift")
            rest = {name: float(attributes[name]) for name in BEYOND_LCDM if name in attributes}
            cosmology = Cosmology(*(float(attributes[name]) for name in names), **rest)
        names = ("length_unit", "mass_unit", "velocity_unit", "current_time")
        length, mass, velocity, time = (float(attributes[name]) for name in names)
        gravity = float(attributes["gravitational_constant"])
        tracks = attributes.get("boundhalo_tracks")
        ancestors = attributes.get("boundhalo_ancestors", attributes.get("boundhalo_earlier", ""))
        return cls(
            format=int(attributes[FORMAT_ATTRIBUTE]),
            release=str(attributes["boundhalo_version"]),
            halos=int(attributes["num_halos"]),
            box=Box(left, right, (right - left) * np.asarray(attributes["periodicity"], bool)),
            universe=Universe(length, mass, velocity, time, cosmology, gravity),
            parameters=json.loads(attributes["boundhalo_parameters"]),
            origin=json.loads(attributes["boundhalo_source"]),
            tracks=None if tracks is None else int(tracks),
            ancestors=ancestors.split(),
            lists_ancestors="boundhalo_ancestors" in attributes,
            series=attributes.get("boundhalo_series"),
            light_particle_mass=attributes.get("light_particle_mass"),
        )

    @property
    def name(self) -> str:
        """The snapshot's name."""
        return self.origin["name"]

    @property
    def types(self) -> list[str]:
        """The particle types that the finder used. They may be filters."""
        return self.origin["types"]

    @property
    def redshift(self) -> float:
        """The snapshot's redshift, or 0 without a cosmology."""
        cosmology = self.universe.cosmology
        return cosmology.redshift if cosmology else 0.0

    @property
    def hubble_constant(self) -> float:
        """H0 in units of 100 km/s/Mpc, which is h; or 1 without a cosmology."""
        cosmology = self.universe.cosmology
        return cosmology.hubble_constant if cosmology else 1.0

    @property
    def kpc(self) -> float:
        """The code length in proper kpc."""
        return self.universe.length / KPC

    @property
    def msun(self) -> float:
        """The code mass in Msun."""
        return self.universe.mass / MSUN

    @property
    def kms(self) -> float:
        """The code velocity in km/s."""
        return self.universe.velocity / 1e5

    @property
    def comoving(self) -> float:
        """The factor that turns proper kpc into comoving kpc/h."""
        return self.hubble_constant * (1 + self.redshift)

    @property
    def hubble_rate(self) -> float:
        """H(z) in km/s for each proper kpc, or 0 without a cosmology."""
        cosmology = self.universe.cosmology
        return cosmology.hubble * KPC / 1e5 if cosmology else 0.0

    @property
    def gravity(self) -> float:
        """The simulation's G in kpc (km/s)^2 / Msun."""
        return self.universe.gravity * MSUN / KPC / 1e10
