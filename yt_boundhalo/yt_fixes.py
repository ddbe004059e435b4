"""Faults in yt that stop loading and plotting, mended narrowly.

A test fails for each mend that is no longer needed. Every `yt.load` on the machine applies them, so
one that no longer fits a new yt is left out.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
from yt.data_objects.static_output import Dataset

Method = Callable[..., Any]


def wrap_method(module: str, owner: str, name: str, wrapper: Method) -> None:
    """Send the calls of a method of one of yt's classes to ``wrapper(method, *args, **keywords)``.

    This does nothing if yt has no such method, or if that is wrapped already.
    """
    try:
        cls = getattr(importlib.import_module(module), owner)
        method = getattr(cls, name)
    except (ImportError, AttributeError):
        return
    if hasattr(method, "__wrapped__"):
        return

    @functools.wraps(method)
    def wrapped(*args: Any, **keywords: Any) -> Any:
        return wrapper(method, *args, **keywords)

    setattr(cls, name, staticmethod(wrapped) if name == "__new__" else wrapped)


class _OneValue(np.ndarray):
    """An array of one value that converts to a number, as all did before NumPy 2.4."""

    def __float__(self) -> float:
        return float(self.item())

    def __int__(self) -> int:
        return int(self.item())


def _read_convertible(read: Method, *args: Any, **keywords: Any) -> Any:
    attributes = read(*args, **keywords)
    if not isinstance(attributes, dict):
        return attributes
    return {
        name: value.view(_OneValue) if getattr(value, "shape", None) == (1,) else value
        for name, value in attributes.items()
    }


def mend_swift() -> None:
    """SWIFT writes every number as an array of one, and yt 4.4 calls float() on them."""
    if np.lib.NumpyVersion(np.__version__) >= "2.4.0":
        module = "yt.frontends.swift.data_structures"
        wrap_method(module, "SwiftDataset", "_get_info_attributes", _read_convertible)


def _one_is_one(as_series: Method, plot: Any, *args: Any, **keywords: Any) -> Any:
    listed = [[given] if isinstance(given, Dataset) else given for given in args]
    return as_series(plot, *listed, **keywords)


def mend_plots() -> None:
    """Plots take whatever has a length for a list of datasets, and a catalog has one."""
    module = "yt.visualization.plot_container"
    wrap_method(module, "PlotContainer", "_initialize_dataset", _one_is_one)
