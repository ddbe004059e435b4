"""Open merger trees with ytree, so that they keep their own data for as long as they are in use.

An *arbor* is ytree's object for a set of trees. ytree opens its files by name for each read, and
its nodes hold their arbor only weakly, so both are wrapped here. If a later ytree lacks a name that
is wrapped, that wrapping is left out.
"""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import unyt

from ..base.errors import optional
from .forest import Forest

if TYPE_CHECKING:
    from ytree.data_structures.arbor import Arbor
    from ytree.data_structures.tree_node import TreeNode


class _HeldTrees:
    """An arbor's files, held open. If they are replaced, the arbor reads a copy of the old ones."""

    def __init__(self, arbor: "Arbor") -> None:
        self._arbor = arbor
        self._path = Path(arbor.filename)
        self._stream = self._path.open("rb")
        self._nodes_file = self._path.with_name("trees_0000.h5").read_bytes()  # small: only links
        weakref.finalize(self, self._stream.close)

    def check(self) -> None:
        """Point the arbor at a private copy if its file has been replaced. Call before any read."""
        if self._stream.closed:
            return
        held = os.fstat(self._stream.fileno())
        if self._path.exists() and os.path.samestat(held, self._path.stat()):
            return
        folder = Path(tempfile.mkdtemp(prefix="boundhalo-trees-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        with self._stream, (folder / self._path.name).open("wb") as copy:
            shutil.copyfileobj(self._stream, copy)
        (folder / "trees_0000.h5").write_bytes(self._nodes_file)
        self._arbor.filename = str(folder / self._path.name)
        for data_file in self._arbor.data_files:
            data_file.filename = str(folder / "trees_0000.h5")

    def check_before(self, owner: object, name: str) -> None:
        """Wrap the method `name` of the object `owner`, so that `check` runs before each call."""
        method = getattr(owner, name, None)

        def checked(*args: Any, **keywords: Any) -> Any:
            self.check()
            return method(*args, **keywords)  # type: ignore[misc]

        if method is not None:
            setattr(owner, name, checked)


def _holding_arbor(
    arbor: "Arbor", make_root: Callable[..., "TreeNode"]
) -> Callable[..., "TreeNode"]:
    """Wrap `make_root` so that roots keep their arbor alive. Every other node holds its root."""

    def make(*args: Any, **keywords: Any) -> "TreeNode":
        root = make_root(*args, **keywords)
        root.arbor = arbor
        return root

    return make


def open_arbor(forest: Forest) -> "Arbor":
    """The forest as a ytree arbor, whose "prog" follows each halo's main branch."""
    arbor = optional("ytree").load(os.fspath(forest.on_disk()))
    arbor.set_selector("max_field_value", "is_main")
    if "forest_identifier" not in arbor.field_list:  # the trees are from release 1.1.0
        nodes = np.arange(forest.links.offsets[-1])
        of_node = forest.read(nodes, ["forest_identifier"])["forest_identifier"]
        arbor.add_derived_field(
            "forest_identifier",
            lambda field, data: unyt.unyt_array(of_node[np.asarray(data["uid"], np.int64)]),
            dtype=np.int64,
        )
    if arbor.size:
        arbor[0]  # ytree lists its data files when the first tree is asked for
        held = _HeldTrees(arbor)
        held.check_before(getattr(arbor, "_root_io", None), "get_fields")
        for data_file in arbor.data_files:
            held.check_before(data_file, "open")
    if hasattr(arbor, "_generate_root_node"):
        arbor._generate_root_node = _holding_arbor(arbor, arbor._generate_root_node)
    return arbor
