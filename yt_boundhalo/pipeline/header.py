"""The attributes of a catalog file: yt's, and the record of how it was made."""

import dataclasses
import json
from typing import Any, NamedTuple

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..base.universe import BEYOND_LCDM, MSUN
from ..catalog.fields import FORMAT_ATTRIBUTE, FORMAT_VERSION
from ..catalog.store import Store
from ..snapshot.opening.fingerprint import checksum_of_arrays, checksum_of_files
from ..snapshot.opening.origin import dataset_of, describe_source
from ..snapshot.opening.request import OF_THE_MACHINE, Request
from ..snapshot.resolve import Snapshot
from ..version import __version__


class PlaceInSeries(NamedTuple):
    """What a run knows of the series that it is part of."""

    series: str | None = None  # the series' identifier, or None for a run on one snapshot
    before: Store | None = None  # the catalog to track halos from, or None if there is none


ALONE = PlaceInSeries()  # the place of a snapshot that is in no series


def _resolved(snapshot: Snapshot) -> dict[str, Any]:
    """The parameters to record, with the values that were settled from the snapshot filled in."""
    universe = snapshot.universe
    unit = "kpccm/h" if universe.cosmology else "kpc"
    per_code = 1 / universe.code_length((1.0, unit))
    resolved = dataclasses.asdict(snapshot.parameters) | {
        "particle_type": snapshot.type_names,
        "linking_length": (snapshot.linking_length * per_code, unit),
        "softening": (snapshot.softening * per_code, unit),
        "smoothing_length": (snapshot.scales.length * per_code, unit),
        "periodic": bool(snapshot.box.period.any()),
    }
    return {k: v for k, v in resolved.items() if k not in (*OF_THE_MACHINE, "name", "check_memory")}


def header(
    snapshot: Snapshot, source: Dataset | YTDataContainer, halos: int, place: PlaceInSeries
) -> dict[str, Any]:
    """The attributes of the catalog file's root group.

    Units are given in cgs, which no version of unyt can misread.

    Parameters
    ----------
    source
        What the user ran the finder on. Its path and load arguments are recorded.
    halos
        The number of halos on all ranks.
    place
        The series and the earlier catalog, whose identities are recorded.
    """
    universe = snapshot.universe
    box = snapshot.box
    cosmology = universe.cosmology
    request = Request.of(source, snapshot.parameters, snapshot.files)
    if snapshot.parameters.track:
        of_arrays = checksum_of_arrays(dataset_of(source)[0])
        checksum = checksum_of_files(snapshot.files) if of_arrays is None else of_arrays
        request = request._replace(checksum=checksum)
    before = place.before
    ancestors = [*before.header.ancestors, before.identity()] if before else []
    attributes = {
        "data_type": "halo_catalog",
        "num_halos": halos,
        "dimensionality": 3,
        "domain_left_edge": box.left,
        "domain_right_edge": box.right,
        "periodicity": np.array(box.period > 0),
        "cosmological_simulation": int(cosmology is not None),
        "current_redshift": cosmology.redshift if cosmology else 0.0,
        "hubble_constant": cosmology.hubble_constant if cosmology else 1.0,
        "omega_matter": cosmology.omega_matter if cosmology else 0.0,
        "omega_lambda": cosmology.omega_lambda if cosmology else 0.0,
        **{name: getattr(cosmology, name) for name in BEYOND_LCDM if cosmology},
        FORMAT_ATTRIBUTE: FORMAT_VERSION,
        "boundhalo_version": __version__,
        "boundhalo_parameters": json.dumps(_resolved(snapshot)),
        "boundhalo_request": request.to_text(),
        "boundhalo_source": json.dumps(
            describe_source(source) | {"types": snapshot.type_names} | snapshot.facts
        ),
        "boundhalo_earlier": before.identity() if before else "",
        "boundhalo_ancestors": " ".join(ancestors),
        **({"boundhalo_series": place.series} if place.series else {}),
        "light_particle_mass": snapshot.scales.mass * universe.mass / MSUN,
        "mean_spacing": snapshot.spacing,
        "gravitational_constant": universe.gravity,
    }
    for name, value, unit in (
        ("current_time", universe.time, "s"),
        ("length_unit", universe.length, "cm"),
        ("mass_unit", universe.mass, "g"),
        ("velocity_unit", universe.velocity, "cm/s"),
        ("time_unit", universe.length / universe.velocity, "s"),
    ):
        attributes |= {name: value, f"{name}_units": unit}
    return attributes
