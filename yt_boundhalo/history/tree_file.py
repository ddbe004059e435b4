"""Write merger trees in ytree's own format.

ytree wants a file of roots, and beside it a numbered file of all nodes. Here the file of roots
holds the nodes too. The numbered file only links into it and never changes, so that one rename
replaces the trees whole.
"""

import itertools
import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import unyt

from ..base.log import warn
from ..catalog.store import Store
from ..catalog.writer import replacing, set_aside
from ..kernels.sorting import follow
from .folders import OURS, TREE_FORMAT, stamp_of
from .linking import Links
from .nodes import Nodes
from .tree_fields import ALIASES


def unit_registry(hubble_constant: float) -> unyt.UnitRegistry:
    """A unit registry that knows h.

    It has no comoving units, since no single scale factor would be right.
    """
    registry = unyt.UnitRegistry()
    registry.add("h", float(hubble_constant), unyt.dimensions.dimensionless)
    return registry


def _attributes(nodes: Nodes, last: Store, trees: int, count: int) -> dict[str, Any]:
    """The root attributes that ytree needs. `last` is the latest catalog; `count` is of nodes."""
    header = last.header
    side = (header.box.right - header.box.left).max()
    registry = unit_registry(header.hubble_constant)
    side *= nodes.per_code_length(-1)
    registry.add(
        "unitary",
        float(unyt.unyt_quantity(side, nodes.length_unit, registry=registry).to("m")),
        unyt.dimensions.length,
    )
    cosmology = header.universe.cosmology
    omegas = {n: getattr(cosmology, n) for n in ("omega_matter", "omega_lambda") if cosmology}
    info = {
        name: {"units": f.unit, "description": f.description} for name, f in nodes.fields.items()
    }
    return omegas | {
        "hubble_constant": header.hubble_constant,
        "arbor_type": "YTreeArbor",
        "box_size": side,
        "box_size_units": nodes.length_unit,
        "total_files": 1,
        "total_trees": trees,
        "total_nodes": count,
        "unit_registry_json": registry.to_json(),
        "field_info": json.dumps(info),
    }


def _tree_order(links: Links, nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
    """The nodes tree by tree, latest first, and where each tree starts.

    Trees that reach the last snapshot come first, in the order of its catalog.
    """
    every = np.arange(links.offsets[-1])
    snapshot = nodes.read("snapshot")
    root = follow(np.where(links.descendant < 0, every, links.descendant))
    order = np.lexsort((-snapshot, root, -snapshot[root]))
    return order, np.flatnonzero(links.descendant[order] < 0)


def _set_aside_derived(path: Path) -> None:
    """Delete yt's index of the old trees, and rename ytree's files of saved analysis fields.

    Both would be matched to the wrong nodes of the new trees.
    """
    for index in path.parent.glob(f"{path.name}.*ewah"):
        index.unlink()
    for analysis in path.parent.glob(f"{path.stem}*-analysis.h5"):
        kept = set_aside(analysis)
        warn(f"{analysis.name} holds fields of the earlier trees. It is now {kept}.")


def keep_if_irreplaceable(path: Path, catalogs: set[str]) -> None:
    """Copy some trees to a folder of their own, if they link a catalog that no longer exists.

    Parameters
    ----------
    path
        The tree file that is about to be replaced.
    catalogs
        The file names of the catalogs that exist.
    """
    gone = [name for name, _ in stamp_of(path) if name not in catalogs]
    if gone:
        free = (path.with_name(f"earlier_{k}") for k in itertools.count(1))
        folder = next(folder for folder in free if not folder.exists())
        folder.mkdir()
        for file in path.parent.glob("trees*.h5"):
            shutil.copyfile(file, folder / file.name)
        warn(
            f"{len(gone)} catalogs that were linked before are gone, such as {gone[0]}, so the new "
            f"trees lack their halos. The earlier trees are kept in {folder}."
        )


def fill_trees(file: h5py.File, catalogs: list[str], links: Links, stamps: dict[str, str]) -> None:
    """Write the trees of some catalogs into an empty file.

    Parameters
    ----------
    catalogs
        The catalogs' paths, earliest first.
    stamps
        The JSON texts "catalogs" and "left_out", which `stamp_of` reads back.
    """
    nodes = Nodes(catalogs, links)
    order, first = _tree_order(links, nodes)
    file.attrs.update(_attributes(nodes, Store(catalogs[-1]), len(first), len(order)))
    for group, rows, edges in (
        ("", order[first], np.array([0, len(first)])),
        ("nodes/", order, np.append(first, len(order))),
    ):
        file.create_group(f"{group}data").attrs["num_elements"] = len(rows)
        for name, values in (("start", edges[:-1]), ("end", edges[1:])):
            index = file.create_dataset(f"{group}index/tree_{name}_index", data=values)
            index.attrs["units"] = ""
    for name, values in nodes.columns():
        for group, rows in (("data", order[first]), ("nodes/data", order)):
            file[group][name] = values[rows]
            file[group][name].attrs["units"] = nodes.fields[name].unit
    for alias, name in ALIASES.items():
        for group in ("data", "nodes/data"):
            file[group][alias] = file[group][name]
    ours = file.create_group(OURS)
    ours.attrs.update(format=TREE_FORMAT, **stamps)
    ours.update(links._asdict() | {"place": np.argsort(order)})


def write_trees(path: Path, fill: Callable[[h5py.File], None]) -> None:
    """Write a tree file and its numbered file of links, replacing any earlier trees.

    Parameters
    ----------
    path
        The tree file.
    fill
        Writes the trees into the empty file that it is given, as `fill_trees` does.
    """
    with replacing(path.with_name(f"{path.stem}_0000.h5")) as file:
        for name in ("data", "index"):
            file[name] = h5py.ExternalLink(path.name, f"/nodes/{name}")
    with replacing(path) as file:
        fill(file)
        _set_aside_derived(path)
