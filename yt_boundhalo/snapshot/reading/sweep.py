"""Read HDF5 datasets a block of rows at a time, and inflate each compressed chunk only once.

A chunk may reach into several blocks: Arepo writes each dataset as one chunk. A *band* is the
chunks that hold the same rows.
"""

import os
import threading
from typing import NamedTuple

import h5py
import numpy as np

from ...kernels.team import Team
from .inflate import dtype_of, filters_of, read_chunks, read_rows


class _Band:
    """A band that several blocks need. `waiting` counts the rows that no block has taken yet."""

    def __init__(self, rows: int) -> None:
        self.lock = threading.Lock()
        self.values: np.ndarray | None = None
        self.waiting = rows


class _Source(NamedTuple):
    """A whole dataset of another file, which gives some rows of a virtual dataset."""

    path: str
    name: str
    first: int  # the first row of the virtual dataset that it gives
    stop: int  # the row after the last


def virtual_sources(dataset: h5py.Dataset) -> list[_Source]:
    """The datasets that a virtual dataset joins end to end, in order, as in SWIFT's snapshots.

    The list is empty if the virtual dataset is put together in any other way.
    """
    folder = os.path.dirname(dataset.file.filename)
    sources = []
    for source in dataset.virtual_sources():
        count = source.vspace.get_select_npoints()
        if count == 0:
            continue
        low, high = source.vspace.get_select_bounds()
        is_rows = count * len(dataset) == (high[0] + 1 - low[0]) * dataset.size
        is_whole = source.src_space.get_select_type() == h5py.h5s.SEL_ALL
        if not (is_rows and is_whole) or source.file_name == ".":
            return []
        path = os.path.join(folder, source.file_name)
        sources.append(_Source(path, source.dset_name, low[0], high[0] + 1))
    sources.sort(key=lambda source: source.first)
    edges = [0, *(source.stop for source in sources)]
    return sources if edges == [*(source.first for source in sources), len(dataset)] else []


class Sweep:
    """One pass over some files, by any number of threads.

    Parameters
    ----------
    team
        The threads that inflate chunks. By default the calling thread does so alone.
    """

    def __init__(self, team: Team | None = None) -> None:
        self._team = team or Team()
        self._bands: dict[tuple[str, str, int], _Band] = {}
        self._sources: dict[tuple[str, str], list[_Source]] = {}

    def read(self, dataset: h5py.Dataset, start: int, stop: int) -> np.ndarray:
        """Read ``dataset[start:stop]``. A band that is partly read is kept for other blocks."""
        stop = min(stop, len(dataset))
        if start < stop and dataset.is_virtual:
            return self._from_sources(dataset, start, stop)
        if start >= stop or not filters_of(dataset):
            return read_rows(dataset, start, stop)
        height = dataset.chunks[0]
        low = min(start + -start % height, stop)
        high = max(stop if stop == len(dataset) else stop - stop % height, low)
        parts = []
        if start < low:
            parts.append(self._part_of_band(dataset, start, low))
        if low < high:
            parts.append(read_chunks(dataset, low, high, self._team))
        if high < stop:
            parts.append(self._part_of_band(dataset, high, stop))
        is_own = len(parts) == 1 and low < high and parts[0].flags.writeable
        return parts[0] if is_own else np.concatenate(parts, dtype=dtype_of(dataset))

    def _part_of_band(self, dataset: h5py.Dataset, start: int, stop: int) -> np.ndarray:
        """Read some rows within one band. The band is dropped once all its rows have been taken."""
        first = start - start % dataset.chunks[0]
        last = min(first + dataset.chunks[0], len(dataset))
        key = dataset.file.filename, dataset.name, first
        band = self._bands.setdefault(key, _Band(last - first))
        with band.lock:
            if band.values is None:  # on this thread alone: the team's may be waiting for the lock
                band.values = read_chunks(dataset, first, last, Team())
            band.waiting -= stop - start
            if band.waiting <= 0:
                self._bands.pop(key, None)
            return band.values[start - first : stop - first]

    def _from_sources(self, dataset: h5py.Dataset, start: int, stop: int) -> np.ndarray:
        key = dataset.file.filename, dataset.name
        if key not in self._sources:
            self._sources[key] = virtual_sources(dataset)
        parts = []
        for path, name, first, last in self._sources[key]:
            if first < stop and start < last:
                with h5py.File(path, "r") as file:
                    parts.append(self.read(file[name], max(start - first, 0), stop - first))
        return (
            np.concatenate(parts, dtype=dtype_of(dataset))
            if parts
            else read_rows(dataset, start, stop)
        )
