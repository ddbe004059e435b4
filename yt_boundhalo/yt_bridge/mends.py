"""Narrow mends for faults in yt that stop loading or plotting, or that give wrong particles.

A test fails for each mend that is no longer needed. Every `yt.load` on the machine applies the
mends, so a mend that does not fit the installed yt is left out.
"""

import contextlib
import functools
import importlib
from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from yt.data_objects.static_output import Dataset

if TYPE_CHECKING:
    from yt.data_objects.time_series import DatasetSeries
    from yt.frontends.tipsy.data_structures import TipsyFile
    from yt.frontends.tipsy.io import IOHandlerTipsyBinary
    from yt.visualization.plot_container import PlotContainer

Method = Callable[..., Any]


def wrap_method(module: str, owner: str, name: str, wrapper: Method) -> None:
    """Send the calls of a method of one of yt's classes through a wrapper.

    This does nothing if yt has no such method, or if the method is wrapped already.

    Parameters
    ----------
    module
        The full name of the module that has the class.
    owner
        The name of the class.
    name
        The name of the method.
    wrapper
        It is called as ``wrapper(method, *args, **keywords)``, where `method` is yt's original and
        `args` start with the instance.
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
    """An array of one value that converts to a number. NumPy 2.4 refuses that for plain arrays."""

    def __float__(self) -> float:
        return float(self.item())

    def __int__(self) -> int:
        return int(self.item())


def _read_convertible(read: Method, *args: Any, **keywords: Any) -> Any:
    """Read a SWIFT file's attributes, with each array of one value as a `_OneValue`."""
    attributes = read(*args, **keywords)
    if not isinstance(attributes, dict):
        return attributes
    return {
        name: value.view(_OneValue) if getattr(value, "shape", None) == (1,) else value
        for name, value in attributes.items()
    }


def mend_swift() -> None:
    """Let yt 4.4 load SWIFT's files with NumPy 2.4 or later.

    SWIFT writes every number as an array of one value, and yt calls float() on those arrays.
    """
    if np.lib.NumpyVersion(np.__version__) >= "2.4.0":
        module = "yt.frontends.swift.data_structures"
        wrap_method(module, "SwiftDataset", "_get_info_attributes", _read_convertible)


def _one_is_one(
    as_series: Method, plot: "PlotContainer", *args: Any, **keywords: Any
) -> "DatasetSeries":
    """Put a lone dataset in a list, before a plot makes a series of what it was given."""
    listed = [[given] if isinstance(given, Dataset) else given for given in args]
    return as_series(plot, *listed, **keywords)


def mend_plots() -> None:
    """Let yt plot a catalog.

    A plot takes anything with a length for a list of datasets, and a catalog has a length.
    """
    module = "yt.visualization.plot_container"
    wrap_method(module, "PlotContainer", "_initialize_dataset", _one_is_one)


_TIPSY_COUNTS = {"Gas": "nsph", "DarkMatter": "ndark", "Stars": "nstar"}  # in the file's order
_SAMPLE = 1000  # how many values of a side file are looked at to tell integers from doubles


def _side_file_offsets(
    wrong: Method, reader: "IOHandlerTipsyBinary", chunk: "TipsyFile"
) -> dict[str, dict[str, int]]:
    """Where a chunk's particles start in each side file, by the file's name and then the type.

    An offset is in bytes for a binary file, and in lines for a file of text.
    """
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
    """Whether some 8-byte values are integers and not doubles. They are given as integers.

    The bits of an integer below 2^52 in size make an absurdly small double, or a NaN. Zeros tell
    nothing and are passed over: a file of a property of stars starts with a long run of them.
    """
    for start in range(0, len(values), _SAMPLE):
        some = values[start : start + _SAMPLE]
        if some.any():
            return bool(some.min() > -(2**52) and some.max() < 2**52)
    return False


def _with_long_integers(
    list_fields: Method, reader: "IOHandlerTipsyBinary", chunk: "TipsyFile"
) -> list[tuple[str, str]]:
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


def _fit_box_to_all(fit: Method, reader: "IOHandlerTipsyBinary", chunk: "TipsyFile") -> None:
    """Have yt fit an open box around all of a file's particles, and not just one chunk's."""
    with contextlib.suppress(AttributeError, KeyError):
        counts = {kind: reader.ds.parameters[key] for kind, key in _TIPSY_COUNTS.items()}
        chunk = SimpleNamespace(ds=chunk.ds, filename=chunk.filename, total_particles=counts)
    return fit(reader, chunk)


def mend_tipsy() -> None:
    """Mend yt's reading of a Tipsy file that is longer than one chunk of 64^3 particles.

    yt reads the side files, and so the IDs, from the wrong places. It also fits an open box around
    the first chunk alone, and then moves every particle beyond that box onto its faces.
    """
    reader = "yt.frontends.tipsy.io", "IOHandlerTipsyBinary"
    wrap_method(*reader, "_calculate_particle_offsets_aux", _side_file_offsets)
    wrap_method(*reader, "_create_dtypes", _with_long_integers)
    wrap_method(*reader, "_update_domain", _fit_box_to_all)
