"""The fields of the halos that the explorer lists."""

from typing import Any

import numpy as np

from ..export.tables import columns_of
from ..history.forest import Forest
from ..history.tree_fields import TREE_FIELDS
from ..yt_bridge.catalog_frontend import CatalogDataset
from .packing import packed, to_four_digits

# The chief fields, and what the page calls them. Other fields go by their own names.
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
# These are left out. The page holds float32, which keeps only 24 bits of an integer.
_TOO_LONG = ("most_bound_id", "particle_index_start")


def _factor(values: np.ndarray) -> float:
    """The power of two by which to divide a column, so that it fits in single precision.

    It is 1 for most columns. A luminosity in erg/s is an example of one that would overflow.
    """
    largest = float(np.abs(values[np.isfinite(values)].astype(float)).max(initial=0))
    return 1.0 if largest == 0 or 1e-25 < largest < 1e35 else 2.0 ** int(np.frexp(largest)[1])


def listing_of(
    cat: CatalogDataset, shown: int, forest: Forest | None, snapshot: int
) -> dict[str, Any]:
    """Every field of the halos that the page lists of one catalog, in proper units.

    Parameters
    ----------
    shown
        How many of the catalog's first halos are listed.
    forest
        The series' merger trees, whose fields and links are added. None for one catalog.
    snapshot
        The catalog's place in the `forest`.

    Returns
    -------
    listing
        The fields' "names", "units", "factors" and packed "columns". "own" names the fields that
        the user added. With a forest, "links" has each halo's branch, and its descendant's snapshot
        and row.
    """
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
    factors = [1.0 if name in LABELS else _factor(values[name]) for name in names]
    columns = [
        column if name in LABELS or column.dtype.kind != "f" else to_four_digits(column / factor)
        for name, column, factor in zip(names, map(values.__getitem__, names), factors)
    ]
    own = {f"{name}{axis}" for name in cat._own_names() for axis in ("", "_x", "_y", "_z")}
    return listing | {
        "names": names,
        "own": [name for name in names if name in own and name not in cat._store.fields],
        "units": [units[name] for name in names],
        "factors": factors,
        "rounded": [
            name for name in names if name not in LABELS and values[name].dtype.kind == "f"
        ],
        "columns": packed(columns, "<f4"),
    }
