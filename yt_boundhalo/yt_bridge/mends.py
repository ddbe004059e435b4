"""Faults in yt that stop loading and plotting or give wrong particles, mended narrowly.

A test fails for each mend that is no longer needed. Every `yt.load` on the machine applies them, so
one that no longer fits a new yt is left out.
"""

import contextlib
import functools
import importlib
from collections.abc import Callable
from types import SimpleNamespace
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


_TIPSY_COUNTS = {"Gas": "nsph", "DarkMatter": "ndark", "Stars": "nstar"}  # in the file's order
_SAMPLE = 1000  # how many values of a side file are looked at to tell integers from doubles


def _side_file_offsets(wrong: Method, reader: Any, chunk: Any) -> Any:
    """Where each type's part of a chunk starts in each side file, in bytes or else in lines."""
    offsets = wrong(reader, chunk)
    with contextlib.suppress(AttributeError, KeyError, TypeError):
        counts = [int(reader.ds.parameters[key]) for key in _TIPSY_COUNTS.values()]
        rows = dict(zip(_TIPSY_COUNTS, np.cumsum([0, *counts]) + (chunk.start or 0)))
        for name, of_type in offsets.items():
            stored = reader._aux_pdtypes[name]
            header, size = (4, stored.itemsize) if isinstance(stored, np.dtype) else (1, 1)
            of_type.update({kind: int(header + size * rows[kind]) for kind in of_type})
    return offsets


def _holds_integers(values: np.ndarray) -> bool:
    """Whether some 8-byte values, read as integers, would be absurdly small or NaN as doubles.

    Zero is alike in both, and a file of a property of stars starts with a long run of it.
    """
    for start in range(0, len(values), _SAMPLE):
        some = values[start : start + _SAMPLE]
        if some.any():
            return bool(some.min() > -(2**52) and some.max() < 2**52)
    return False


def _with_long_integers(list_fields: Method, reader: Any, chunk: Any) -> Any:
    """Read the side files of 8-byte integers as such. yt takes them all for doubles."""
    fields = list_fields(reader, chunk)
    with contextlib.suppress(AttributeError, KeyError, OSError):
        for name, stored in reader._aux_pdtypes.items():
            if name.startswith("i") and isinstance(stored, np.dtype) and stored.itemsize == 8:
                as_integers = np.dtype([("aux", stored["aux"].str.replace("f", "i"))])
                values = np.memmap(f"{chunk.filename}.{name}", as_integers, "r", offset=4)
                if _holds_integers(values["aux"]):
                    reader._aux_pdtypes[name] = as_integers
    return fields


def _fit_box_to_all(fit: Method, reader: Any, chunk: Any) -> Any:
    with contextlib.suppress(AttributeError, KeyError):
        counts = {kind: reader.ds.parameters[key] for kind, key in _TIPSY_COUNTS.items()}
        chunk = SimpleNamespace(ds=chunk.ds, filename=chunk.filename, total_particles=counts)
    return fit(reader, chunk)


def mend_tipsy() -> None:
    """Mend yt's reading of a Tipsy file that is longer than its chunks of 64^3 particles.

    It takes the side files, and so the IDs, from the wrong places. It fits an open box around the
    first of those chunks, and then moves every particle beyond that box onto its faces.
    """
    reader = "yt.frontends.tipsy.io", "IOHandlerTipsyBinary"
    wrap_method(*reader, "_calculate_particle_offsets_aux", _side_file_offsets)
    wrap_method(*reader, "_create_dtypes", _with_long_integers)
    wrap_method(*reader, "_update_domain", _fit_box_to_all)
