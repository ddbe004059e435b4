"""Faults in yt and unyt that stop or slow loading and plotting, mended narrowly.

A test fails for each mend that is no longer needed.
"""

import functools
from typing import Any

import numpy as np
from unyt import unit_registry
from yt.data_objects.static_output import Dataset
from yt.frontends.swift.data_structures import SwiftDataset
from yt.visualization.plot_container import PlotContainer


class _OneValue(np.ndarray):
    """An array of one value that converts to a number, as all did before NumPy 2.4."""

    def __float__(self) -> float:
        return float(self.item())

    def __int__(self) -> int:
        return int(self.item())


def mend_swift() -> None:
    """SWIFT writes every number as an array of one, and yt 4.4 calls float() on them."""
    read = SwiftDataset._get_info_attributes
    if np.lib.NumpyVersion(np.__version__) < "2.4.0" or hasattr(read, "__wrapped__"):
        return

    @functools.wraps(read)
    def read_convertible(self: Any, group: str) -> dict[str, Any]:
        return {
            name: value.view(_OneValue) if np.shape(value) == (1,) else value
            for name, value in read(self, group).items()
        }

    SwiftDataset._get_info_attributes = read_convertible


def mend_plots() -> None:
    """Plots take whatever has a length for a list of datasets, and a catalog has one."""
    as_series = PlotContainer._initialize_dataset
    if hasattr(as_series, "__wrapped__"):
        return

    @functools.wraps(as_series)
    def one_is_one(self: Any, given: Any) -> Any:
        return as_series(self, [given] if isinstance(given, Dataset) else given)

    PlotContainer._initialize_dataset = one_is_one


def mend_registries() -> None:
    """Let unyt remember how its units print, which halves the time to load a dataset.

    yt changes a dozen units, and after each unyt has sympy print all of them for a digest.
    """
    remembered = functools.lru_cache(maxsize=4096)(repr)

    def printed(entry: object) -> str:
        try:
            return remembered(entry)
        except TypeError:  # it cannot be hashed
            return repr(entry)

    vars(unit_registry).setdefault("repr", printed)
