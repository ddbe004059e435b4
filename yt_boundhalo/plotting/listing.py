"""The fields of the halos that the explorer lists."""

from typing import Any

import numpy as np

from ..export.tables import columns_of
from ..history.tree_fields import TREE_FIELDS
from ..yt_bridge.catalog_frontend import CatalogDataset
from .packing import packed, to_four_digits

# The chief fields, and what the page calls them. It offers the others under their own names.
LABELS = {
    "particle_mass": "Bound mass, with subhalos",
    "own_mass": "Own bound mass",
    "particle_number": "Own particles",
    "subhalo_count": "Subhalos",
    "own_dark_mass": "Own dark mass",
    "own_gas_mass": "Own gas mass",
    "own_stellar_mass": "Own stellar mass",
    "star_formation_rate": "Star formation rate",
    "m200c": "M200c, of all matter",
    "peak_mass": "Peak mass so far",
    "vmax": "Peak circular velocity",
    "velocity_dispersion": "Velocity dispersion, 1D",
    "virial_radius": "Radius",
    "host_distance": "Distance to host",
    "first_infall_time": "First infall",
    "concentration": "NFW concentration",
    "spin_bullock": "Bullock spin",
    "contamination": "Share in heavy particles",
}
_TOO_LONG = ("most_bound_id", "particle_index_start")  # for the page's 24 bits


def listing_of(cat: CatalogDataset, shown: int, forest: Any, snapshot: int) -> dict[str, Any]:
    """Every field of a catalog's first halos, with those of the trees if there is a `forest`."""
    values, units = columns_of(cat, "proper", slice(shown), with_trees=forest is None)
    listing: dict[str, Any] = {}
    if forest is not None:
        nodes = forest.nodes_of(snapshot)[:shown]
        table = forest.read(nodes, TREE_FIELDS)
        values |= {name: np.asarray(column) for name, column in table.items()}
        units |= {name: str(getattr(column, "units", "")) for name, column in table.items()}
        later = forest.links.descendant[nodes]
        frame = np.searchsorted(forest.links.offsets, later, "right") - 1
        links = table["branch_identifier"], frame, later - forest.links.offsets[frame]
        listing["links"] = packed(links, "<f8")
    names = [name for name in values if name not in _TOO_LONG]
    columns = [
        values[n] if n in LABELS or values[n].dtype.kind != "f" else to_four_digits(values[n])
        for n in names
    ]
    return listing | {
        "units": {name: units[name] for name in names},
        "columns": packed(columns, "<f4"),
    }
