"""How one branch of the merger trees meets others: its orbit, and its mergers."""

import numpy as np
import unyt

from ..base.periodic import nearest_image
from ..catalog.store import Store
from .forest import Forest


def _shared_snapshots(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of two branches at the snapshots that both have, given their "snapshot" fields."""
    _, in_first, in_second = np.intersect1d(first, second, return_indices=True)
    return in_first, in_second


def orbit(forest: Forest, node: int, about: int) -> dict[str, unyt.unyt_array]:
    """A halo's proper position and velocity relative to its parent's main branch, through time.

    `Halo.orbit` describes the result.

    Parameters
    ----------
    node
        The halo's node.
    about
        The node of the halo's parent.
    """
    vectors = [f"{stem}_{x}" for stem in ("position", "velocity") for x in "xyz"]
    names = ["snapshot", "time", "scale_factor", *vectors]
    mine, theirs = (forest.read(forest.branch(each), names) for each in (node, about))
    rows, their_rows = _shared_snapshots(mine["snapshot"], theirs["snapshot"])

    def difference(stem: str, unit: str) -> np.ndarray:
        columns = (f"{stem}_{x}" for x in "xyz")
        return np.column_stack(
            [(mine[name][rows] - theirs[name][their_rows]).to_value(unit) for name in columns]
        )

    position = difference("position", "kpc") * mine["scale_factor"][rows, None]
    velocity = difference("velocity", "km/s")
    for k, snapshot in enumerate(mine["snapshot"][rows]):
        header = Store(forest.catalogs[snapshot]).header
        position[k] = nearest_image(position[k], header.box.period * header.kpc)
        velocity[k] += header.hubble_rate * position[k]
    time = mine["time"][rows]
    registry = time.units.registry
    return {
        "time": time,
        "position": unyt.unyt_array(position, "kpc", registry=registry),
        "velocity": unyt.unyt_array(velocity, "km/s", registry=registry),
    }


def mergers(forest: Forest, node: int, stars: str) -> dict[str, np.ndarray]:
    """A table of the halos that have ended in a halo's main branch, earliest first.

    `Halo.mergers` describes the columns.

    Parameters
    ----------
    node
        The halo's node.
    stars
        The name of the field that gives a galaxy's stellar mass.
    """
    main = forest.branch(node)
    ends = np.setdiff1d(np.flatnonzero(np.isin(forest.links.descendant, main)), main)
    branches = [forest.branch(end) for end in ends]
    nodes = np.unique(np.concatenate([main, *branches]))
    naming = ["uid", "snapshot", "particle_identifier", "branch_identifier"]
    naming += ["track_identifier"] * ("track_identifier" in forest.field_names())
    table = forest.read(nodes, [*naming, "time", "host_uid", "mass", stars])
    main = np.searchsorted(nodes, main)  # from here on, places in the table

    at_infall = np.full((2, len(ends)), -1)  # the places of the merging and the main halo
    for k, branch in enumerate(np.searchsorted(nodes, each) for each in branches):
        rows, main_rows = _shared_snapshots(table["snapshot"][branch], table["snapshot"][main])
        pair = np.array([branch[rows], main[main_rows]])
        is_apart = table["host_uid"][pair[0]] != table["host_uid"][pair[1]]
        last_apart = np.flatnonzero(is_apart & ~np.append(is_apart[1:], False))
        if len(last_apart):
            at_infall[:, k] = pair[:, last_apart[0]]

    def then(name: str) -> np.ndarray:
        """A field at each infall: (2, mergers), for the merging and the main halo; or NaN."""
        return np.append(table[name].d, np.nan)[at_infall]

    time = table["time"][np.searchsorted(nodes, forest.links.descendant[ends])]
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {
            "infall_time": then("time")[0] * time.units,
            "time": time,
            "mass_ratio": np.divide(*then("mass")),
            "stellar_mass_ratio": np.divide(*then(stars)),
        }
    found |= {name: table[name][np.searchsorted(nodes, ends)] for name in naming}
    order = np.lexsort((-found["mass_ratio"], time.d))
    return {name: values[order] for name, values in found.items()}
