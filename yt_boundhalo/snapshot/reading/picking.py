"""Read scattered rows of a dataset, and little else of it.

A plain dataset is mapped into memory. A compressed dataset is read by *bands*: a band is the chunks
that hold the same rows. Bands are cached for the next halo.
"""

import os
from typing import NamedTuple

import h5py
import numpy as np

from ...base.cache import ArrayCache
from ...base.errors import InputError, TooFewError
from ...kernels.team import Team
from .inflate import dtype_of, is_stored_as_read, read_chunks, read_rows
from .sweep import virtual_sources

LEAST_BAND = 1 << 14  # rows. Smaller chunks are read several at a time, to make a band this long


def stamp_of(path: str) -> tuple[int, int]:
    """A file's size and the time when it was written, which tell whether it has changed."""
    stat = os.stat(path)
    return stat.st_size, stat.st_mtime_ns


class Segment(NamedTuple):
    """A dataset of one file, which holds consecutive rows of one field of a snapshot."""

    path: str
    name: str  # the dataset's within the file, such as "PartType1/Coordinates"
    stamp: tuple[int, int]  # the file's size and time
    dtype: np.dtype
    shape: tuple[int, ...]
    offset: int | None  # the byte at which it starts, or None if it cannot be mapped
    band: int  # how many rows are read together, if it cannot be mapped
    step: int = 0  # bytes from one row to the next if other fields lie between them, or else 0

    def require_unchanged(self) -> None:
        """Refuse a file that has changed. Reading the map of a shrunken file would crash Python."""
        if stamp_of(self.path) != self.stamp:
            raise InputError(f"{self.path} has changed since it was opened. Load it again.")

    def mapped(self) -> np.ndarray:
        """All the rows as a memory map, without reading any. The segment must have an `offset`."""
        self.require_unchanged()
        steps = (self.step, self.dtype.itemsize)[: len(self.shape)] if self.step else None
        file = np.memmap(self.path, np.uint8, "r")
        try:
            return np.ndarray(self.shape, self.dtype, file, self.offset or 0, steps)
        except (TypeError, ValueError):
            raise OSError(f"{self.path} is cut short") from None

    def read(self, start: int, stop: int) -> np.ndarray:
        """Read the rows from `start` up to `stop`. The segment must have an `offset`."""
        if self.step:
            return self.mapped()[start:stop]
        stop = min(stop, self.shape[0])
        width = int(np.prod(self.shape[1:]))
        at = (self.offset or 0) + start * width * self.dtype.itemsize
        values = np.fromfile(self.path, self.dtype, (stop - start) * width, offset=at)
        if len(values) < (stop - start) * width:
            raise OSError(f"{self.path} is cut short")
        return values.reshape(-1, *self.shape[1:])

    def _band(self, first: int) -> np.ndarray:
        """Read the band that starts at the row `first`."""
        stop = min(first + self.band, self.shape[0])
        with h5py.File(self.path, "r") as file:
            data = file[self.name]
            if data.chunks:
                return read_chunks(data, first, stop, Team())
            return read_rows(data, first, stop)

    def take(self, rows: np.ndarray, cache: ArrayCache) -> np.ndarray:
        """Read the values in some rows.

        Parameters
        ----------
        rows
            (n,) rows of this segment, in ascending order. There must be at least one.
        cache
            Keeps the bands that are read.
        """
        if self.offset is not None:  # `take` would first copy all of an array that has gaps
            mapped = self.mapped()
            is_plain = mapped.flags.c_contiguous and mapped.flags.aligned
            return native(mapped.take(rows, axis=0) if is_plain else mapped[rows])
        self.require_unchanged()
        parts = []
        for run in np.split(rows, 1 + np.flatnonzero(np.diff(rows // self.band))):
            first = int(run[0] - run[0] % self.band)
            band = cache.get((self.path, self.name, first), lambda: self._band(first))  # noqa: B023
            parts.append(band.take(run - first, axis=0))
        return np.concatenate(parts)


def native(values: np.ndarray) -> np.ndarray:
    """The same numbers, in this machine's byte order."""
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def segments_of(data: h5py.Dataset) -> list[Segment]:
    """An HDF5 dataset as one segment, or a virtual dataset as the segments that it joins."""
    if data.is_virtual and (sources := virtual_sources(data)):
        return [each for source in sources for each in segments_in(source.path, source.name)]
    is_plain = is_stored_as_read(data) and not data.is_virtual
    height = data.chunks[0] if data.chunks else LEAST_BAND
    path = os.fsdecode(h5py.h5f.get_name(data.id))  # another file, if the dataset is a link
    offset = data.id.get_offset() if is_plain else None
    band = height * -(-LEAST_BAND // height)
    return [Segment(path, data.name, stamp_of(path), dtype_of(data), data.shape, offset, band)]


def segments_in(path: str, name: str) -> list[Segment]:
    """`segments_of` a dataset in a file that is not open.

    Parameters
    ----------
    name
        The dataset's name within the file, such as "PartType1/Coordinates".
    """
    with h5py.File(path, "r") as file:
        return segments_of(file[name])


def gather(segments: list[Segment], rows: np.ndarray, cache: ArrayCache) -> np.ndarray:
    """Read the values in some rows of a field that lies in several segments.

    Parameters
    ----------
    rows
        (n,), in ascending order. They count through the `segments`, taken end to end.
    cache
        Keeps the bands that are read.
    """
    starts = np.cumsum([0, *(segment.shape[0] for segment in segments)])
    cuts = np.searchsorted(rows, starts)
    if cuts[-1] < len(rows):
        raise TooFewError(
            f"{segments[0].name} in {segments[0].path} has fewer particles than it should. Check "
            "that the snapshot is whole."
        )
    parts = [
        segments[k].take(rows[cuts[k] : cuts[k + 1]] - starts[k], cache)
        for k in np.flatnonzero(np.diff(cuts))
    ]
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([np.empty((0, *segments[0].shape[1:]), segments[0].dtype), *parts])
