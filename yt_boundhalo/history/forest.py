"""The merger trees of a series of catalogs: made when they are first needed, and then read."""

import atexit
import functools
import io
import json
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np
import unyt

from ..base.errors import InputError
from ..base.log import tell, warn
from ..base.universe import YEAR
from ..catalog.store import Store
from ..catalog.writer import check_writable
from .branches import forest_identifiers
from .folders import OURS, in_order_of_time, stamp_of, tree_path
from .linking import Links, link
from .records import SUFFIX, warn_of_mixing
from .tree_file import fill_trees, keep_if_irreplaceable, unit_registry, write_trees


class Forest:
    """The merger trees of some catalogs. It writes their file, unless that is up to date.

    In a folder that cannot be written, such as a colleague's, it keeps the trees in memory. A
    *node* is a halo of one catalog, numbered as in `Links`. A *snapshot* is a catalog's place in
    order of time.

    Parameters
    ----------
    catalogs
        The paths of the catalogs, in any order.

    Attributes
    ----------
    catalogs, identities : lists of str
        Each catalog's path and identity, earliest first.
    path : Path
        Where the tree file is, or would be if it could be written.
    links : Links
        The descendant and the main progenitor of every node.
    """

    def __init__(self, catalogs: Iterable[str]) -> None:
        records = in_order_of_time(catalogs)
        warn_of_mixing(records)
        self.catalogs = [record.path for record in records]
        self.identities = [record.identity for record in records]
        self._epochs = [(r.header.universe.time, r.header.redshift) for r in records]
        self._stamp = [[Path(record.path).name, record.identity] for record in records]
        self._in_memory: bytes | None = None  # the file, if it could not be written
        self.refusal: Exception | None = None  # why the file could not be written
        self.refresh()

    def refresh(self) -> None:
        """Read the links from the tree file. Write it first if it is missing or out of date."""
        self.path = tree_path(self.catalogs)
        nodes = self.path.with_name("trees_0000.h5")
        if stamp_of(self.path) != self._stamp or not nodes.exists():
            self._write()
        with self._opened() as file:
            self.links = Links(*(file[OURS][name][()] for name in Links._fields))
            self._place = file[OURS]["place"][()]

    def _opened(self) -> h5py.File:
        return h5py.File(io.BytesIO(self._in_memory) if self._in_memory else self.path, "r")

    def on_disk(self) -> Path:
        """The path of the tree file. Trees that are in memory are written to a temporary folder."""
        if self._in_memory is None:
            return self.path
        folder = tempfile.mkdtemp(prefix="boundhalo-trees-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        write_trees(Path(folder, self.path.name), self._fill)
        return Path(folder, self.path.name)

    def _write(self) -> None:
        """Link the catalogs, and write the trees to their file or, failing that, to memory."""
        for k, store in enumerate(map(Store, self.catalogs)):
            self.require(store, k)
        links = link(self.catalogs)
        mine = {Path(path).name for path in self.catalogs}
        others = {path.name for path in self.path.parents[1].glob(f"*{SUFFIX}")} - mine
        stamps = {"catalogs": json.dumps(self._stamp), "left_out": json.dumps(sorted(others))}
        self._fill = functools.partial(
            fill_trees, catalogs=self.catalogs, links=links, stamps=stamps
        )
        try:
            check_writable(self.path)
            keep_if_irreplaceable(self.path, mine | others)
            write_trees(self.path, self._fill)
        except (InputError, OSError) as error:
            self.refusal = error
            image = io.BytesIO()
            with h5py.File(image, "w") as file:
                self._fill(file)
            self._in_memory = image.getvalue()
            tell(f"The trees cannot be written to {self.path}, so they are kept in memory.")
        else:
            tell(f"Linked {len(self.catalogs)} catalogs in {self.path}")

    def snapshot_of(self, store: Store) -> int:
        """A catalog's place in order of time."""
        if store.identity() in self.identities:
            return self.identities.index(store.identity())
        if store.is_replaced():
            raise InputError(f"{store.path} has been replaced since it was opened. Load it again.")
        raise InputError(
            f"{store.path} is not of the series in {self.path.parents[1]}. To pair the halos of "
            "any two catalogs, use cat.match."
        )

    def require(self, store: Store, snapshot: int) -> None:
        """Raise an `InputError` if a catalog differs from the catalog that was linked.

        Parameters
        ----------
        snapshot
            The place in order of time that the catalog should have.
        """
        if store.identity() != self.identities[snapshot]:
            raise InputError(
                f"{store.path} has been replaced since it was linked. Load the catalogs again."
            )

    def nodes_of(self, snapshot: int) -> np.ndarray:
        """The node of each halo of the catalog at a place in order of time."""
        return np.arange(*self.links.offsets[snapshot : snapshot + 2])

    def halo_of(self, node: int) -> tuple[int, int]:
        """A node's snapshot, and the halo's row in that snapshot's catalog."""
        snapshot = int(np.searchsorted(self.links.offsets, node, "right")) - 1
        return snapshot, node - int(self.links.offsets[snapshot])

    def branch(self, node: int) -> np.ndarray:
        """A node and its main progenitors, earliest first."""
        nodes = [node]
        while (earlier := self.links.progenitor[nodes[-1]]) >= 0:
            nodes.append(earlier)
        return np.array(nodes[::-1])

    def branches(self, nodes: np.ndarray, snapshots: int) -> np.ndarray:
        """The main branches of many nodes at once.

        Parameters
        ----------
        nodes
            (n,): the latest node of each branch.
        snapshots
            The number of columns. It must exceed the snapshot of every node.

        Returns
        -------
        (n, snapshots) array
            Each branch's node in each snapshot, or -1 where it has none.
        """
        found = np.full((len(nodes), snapshots), -1)
        rows = np.arange(len(nodes))
        while len(nodes):
            found[rows, np.searchsorted(self.links.offsets, nodes, "right") - 1] = nodes
            nodes = self.links.progenitor[nodes]
            rows, nodes = rows[nodes >= 0], nodes[nodes >= 0]
        return found

    @functools.cached_property
    def clocks(self) -> dict[str, np.ndarray]:
        """The "time", "redshift", "scale_factor" and "snapshot" of every catalog, even if empty."""
        time, redshift = np.transpose(self._epochs)
        unit = self.read(np.empty(0, np.int64), ["time"])["time"].units
        return {
            "time": unyt.unyt_array(time / (1e9 * YEAR), unit),
            "redshift": redshift,
            "scale_factor": 1 / (1 + redshift),
            "snapshot": np.arange(len(time)),
        }

    def field_names(self) -> list[str]:
        """The fields that `read` can give."""
        with self._opened() as file:
            return list(dict.fromkeys([*json.loads(file.attrs["field_info"]), "forest_identifier"]))

    def whole_branch(self, node: int) -> np.ndarray:
        """All the nodes of a node's branch, earliest first, including the nodes that follow it."""
        while (later := self.links.descendant[node]) >= 0 and self.links.progenitor[later] == node:
            node = later
        return self.branch(node)

    def progenitors(self, node: int) -> list[int]:
        """The nodes whose descendant is a node: the main progenitor, then by falling mass."""
        nodes = np.flatnonzero(self.links.descendant == node)
        mass = self.read(nodes, ["mass"])["mass"].d
        return nodes[np.lexsort((-mass, nodes != self.links.progenitor[node]))].tolist()

    def read(
        self, nodes: np.ndarray, names: Iterable[str] | None = None
    ) -> dict[str, unyt.unyt_array]:
        """Read fields of some nodes from the tree file.

        Parameters
        ----------
        nodes
            (n,), in any order.
        names
            The fields to read. None means all the `field_names`.

        Returns
        -------
        dict
            An (n,) array for each name. A field without a unit is a plain numpy array.
        """
        if self._in_memory is None and stamp_of(self.path) != self._stamp:
            self.refresh()
        place = self._place[nodes]
        span = slice(place.min(initial=len(self._place)), place.max(initial=-1) + 1)
        table = {}
        with self._opened() as file:
            registry = unit_registry(file.attrs["hubble_constant"])
            held = file["nodes/data"]
            for name in names or self.field_names():
                if name == "forest_identifier" and name not in held:  # 1.1.0 did not write it
                    host = held["host_uid"][()][self._place]
                    table[name] = forest_identifiers(self.links, host)[nodes]
                    continue
                data = held[name]
                values = data[span][place - span.start] if len(place) else data[:0]
                unit = data.attrs["units"]
                table[name] = unyt.unyt_array(values, unit, registry=registry) if unit else values
        return table


def next_rows(store: Store) -> np.ndarray:
    """The row of each halo's descendant in the next catalog, or -1.

    This makes no trees. All rows are -1 unless trees exist that link the catalog to a later one.
    """
    rows = np.full(store.header.halos, -1)
    path = tree_path([store.path])
    listed = stamp_of(path)
    identities = [identity for _, identity in listed]
    if store.identity() not in identities[:-1]:
        return rows
    k = identities.index(store.identity())
    following = Path(store.path).with_name(listed[k + 1][0])
    if not following.exists() or Store(str(following)).identity() != identities[k + 1]:
        warn(f"{following} has changed, so DescID is -1. Run `boundhalo trees`, and export again.")
        return rows
    if stamp_of(path, "left_out"):
        warn(f"The trees leave out some catalogs. DescID is a row of {following}.")
    with h5py.File(path, "r") as file:
        first, stop, beyond = file[OURS]["offsets"][k : k + 3]
        later = file[OURS]["descendant"][first:stop]
    return np.where((later >= stop) & (later < beyond), later - stop, -1)
