"""The merger trees of a series of catalogs: made when they are first needed, and then read."""

import contextlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import unyt

from ..catalog.store import Store
from ..catalog.writer import check_writable
from ..errors import InputError
from ..log import tell, warn
from .epochs import Epoch, in_order
from .linking import Links, link
from .tree_file import OURS, TREE_FORMAT, unit_registry, write_trees


def tree_path(folder: str | Path) -> Path:
    """Where the trees of a folder's catalogs are."""
    return Path(folder, "trees", "trees.h5").absolute()


def catalogs_in(folder: str | Path) -> list[str]:
    """The catalogs of a folder."""
    if not Path(folder).is_dir():
        raise InputError(f"{folder} is not a folder. Give the one that holds a series' catalogs.")
    paths = sorted(str(path.absolute()) for path in Path(folder).glob("*.0.h5"))
    if not paths:
        raise InputError(f"{folder} holds no catalog. Make some with `boundhalo run`.")
    return paths


def _stamp_of(path: Path, name: str = "catalogs") -> str | None:
    with contextlib.suppress(OSError, KeyError), h5py.File(path, "r") as file:
        if file[OURS].attrs["format"] == TREE_FORMAT:
            return str(file[OURS].attrs[name])
    return None


def series_of(catalog: str) -> list[str]:
    """The catalogs that a lone one is linked with: those of its trees, or else of its folder."""
    folder = Path(catalog).absolute().parent
    paths = catalogs_in(folder)
    trees = tree_path(folder)
    listed = [str(folder / name) for name, _ in json.loads(_stamp_of(trees) or "[]")]
    left_out = [str(folder / name) for name in json.loads(_stamp_of(trees, "left_out") or "[]")]
    if str(folder / Path(catalog).name) in listed and set(listed) < set(paths) <= {
        *listed,
        *left_out,
    }:
        warn(
            f"The trees in {folder} were made from {len(listed)} of its {len(paths)} catalogs, and "
            "histories follow those. `boundhalo trees` links them all."
        )
        return listed
    return paths


class Forest:
    """The trees of some catalogs, which it writes unless they are current."""

    def __init__(self, catalogs: Iterable[str]) -> None:
        seen = [(Epoch.of_catalog(store), store.identity()) for store in map(Store, catalogs)]
        seen = [seen[k] for k in in_order([epoch for epoch, _ in seen])]
        self.catalogs = [epoch.name for epoch, _ in seen]
        self.identities = [i for _, i in seen]
        self.path = tree_path(Path(self.catalogs[-1]).parent)
        names = [Path(path).name for path in self.catalogs]
        self._stamp = json.dumps(list(zip(names, self.identities)))
        self.refresh()

    def refresh(self) -> None:
        """Write the trees if the file is not theirs."""
        nodes = self.path.with_name("trees_0000.h5")
        if _stamp_of(self.path) != self._stamp or not nodes.exists():
            for k, store in enumerate(map(Store, self.catalogs)):
                self.require(store, k)
            links = link(self.catalogs)
            mine = {Path(path).name for path in self.catalogs}
            others = {path.name for path in self.path.parents[1].glob("*.0.h5")} - mine
            stamps = {"catalogs": self._stamp, "left_out": json.dumps(sorted(others))}
            check_writable(self.path)
            write_trees(self.path, self.catalogs, links, stamps)
            tell(f"Linked {len(self.catalogs)} catalogs in {self.path}")
        with h5py.File(self.path, "r") as file:
            self.links = Links(*(file[OURS][name][()] for name in Links._fields))
            self._place = file[OURS]["place"][()]

    def snapshot_of(self, store: Store) -> int:
        """A catalog's place in order of time."""
        if store.identity() not in self.identities:
            raise InputError(f"{store.path} has been replaced since it was opened. Load it again.")
        return self.identities.index(store.identity())

    def require(self, store: Store, snapshot: int) -> None:
        """Refuse a catalog that is no longer the one that was linked."""
        if store.identity() != self.identities[snapshot]:
            raise InputError(
                f"{store.path} has been replaced since it was linked. Load the catalogs again."
            )

    def halo_of(self, node: int) -> tuple[int, int]:
        """A node's snapshot, and its row there."""
        snapshot = int(np.searchsorted(self.links.offsets, node, "right")) - 1
        return snapshot, node - int(self.links.offsets[snapshot])

    def branch(self, node: int) -> np.ndarray:
        """A node and its main progenitors, earliest first."""
        nodes = [node]
        while (earlier := self.links.progenitor[nodes[-1]]) >= 0:
            nodes.append(earlier)
        return np.array(nodes[::-1])

    def progenitors(self, node: int) -> list[int]:
        """The main one first, and the rest by falling mass."""
        nodes = np.flatnonzero(self.links.descendant == node)
        mass = self.read(nodes, ["mass"])["mass"].d
        return nodes[np.lexsort((-mass, nodes != self.links.progenitor[node]))].tolist()

    def read(self, nodes: np.ndarray, names: Iterable[str] | None = None) -> dict[str, Any]:
        """Some or all fields of these nodes, with their units."""
        if _stamp_of(self.path) != self._stamp:
            self.refresh()
        place = self._place[nodes]
        span = slice(place.min(initial=len(self._place)), place.max(initial=-1) + 1)
        with h5py.File(self.path, "r") as file:
            registry = unit_registry(file.attrs["hubble_constant"])
            table = {}
            for name in names or json.loads(file.attrs["field_info"]):
                data = file["nodes/data"][name]
                values = data[span][place - span.start] if len(place) else data[:0]
                unit = data.attrs["units"]
                table[name] = unyt.unyt_array(values, unit, registry=registry) if unit else values
        return table


def next_rows(store: Store) -> np.ndarray:
    """Each halo's descendant in the next catalog, or -1. All are -1 unless trees have been made."""
    rows = np.full(int(store.attributes["num_halos"]), -1)
    path = tree_path(Path(store.path).parent)
    listed = json.loads(_stamp_of(path) or "[]")
    identities = [identity for _, identity in listed]
    if store.identity() not in identities[:-1]:
        return rows
    k = identities.index(store.identity())
    following = Path(store.path).with_name(listed[k + 1][0])
    if not following.exists() or Store(str(following)).identity() != identities[k + 1]:
        warn(f"{following} has changed, so DescID is -1. Run `boundhalo trees`, and export again.")
        return rows
    if _stamp_of(path, "left_out") != "[]":
        warn(f"The trees leave out some catalogs. DescID is a row of {following}.")
    with h5py.File(path, "r") as file:
        first, stop, beyond = file[OURS]["offsets"][k : k + 3]
        later = file[OURS]["descendant"][first:stop]
    return np.where((later >= stop) & (later < beyond), later - stop, -1)
