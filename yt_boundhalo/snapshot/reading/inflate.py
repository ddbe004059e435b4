"""Read compressed HDF5 datasets quickly, and on several threads.

h5py inflates under one lock for the whole process, and then copies a column of a chunk value by
value. That is most of the time of reading. The ISA-L library inflates twice as fast as zlib.
"""

import itertools
import math
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib

from ...kernels.jit import kernel
from ...kernels.team import Team

_KNOWN = ([h5py.h5z.FILTER_DEFLATE], [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE])
_UNREADABLE: Any = (OSError, RuntimeError, ValueError, MemoryError, isal_zlib.error)
# Bytes. Below the first Python costs more than threads gain; above the second they hold too much.
LEAST_CHUNK, LARGEST_CHUNK = 1 << 16, 1 << 22


@kernel
def _interleaved(planes: np.ndarray) -> np.ndarray:
    """The uint32 values whose bytes, lowest first, are the four rows of `planes`.

    - `planes` (4, n) uint8.
    """
    words = np.empty(planes.shape[1], np.uint32)
    for k in range(len(words)):
        low = np.uint32(np.uint32(planes[0, k]) | np.uint32(np.uint32(planes[1, k]) << 8))
        high = np.uint32(np.uint32(planes[2, k]) | np.uint32(np.uint32(planes[3, k]) << 8))
        words[k] = low | np.uint32(high << 16)
    return words


def _unshuffled(planes: np.ndarray) -> np.ndarray:
    """Undo HDF5's shuffle, which stores the first byte of every value, then the second, and on."""
    parts = list(planes)
    if len(planes) % 4 == 0:
        words = [_interleaved(planes[k : k + 4]) for k in range(0, len(planes), 4)]
        parts = [part.astype("<u4", copy=False) for part in words]
    return (np.stack(parts, axis=1) if len(parts) > 1 else parts[0]).view(np.uint8)


def _inflate(dataset: h5py.Dataset, corner: tuple[int, ...], shuffled: bool) -> np.ndarray | None:
    """One chunk, or None if it is missing, damaged or stored in another way."""
    size = math.prod(dataset.chunks) * dataset.dtype.itemsize
    try:
        skipped, stored = dataset.id.read_direct_chunk(corner)
        raw = np.frombuffer(isal_zlib.decompress(stored, bufsize=size), np.uint8)
        if shuffled:
            raw = _unshuffled(raw.reshape(dataset.dtype.itemsize, -1))
        return None if skipped else raw.view(dataset.dtype).reshape(dataset.chunks)
    except _UNREADABLE:
        return None


def read_rows(dataset: h5py.Dataset, start: int, stop: int, team: Team) -> np.ndarray:
    """``dataset[start:stop]``."""
    chunk = dataset.chunks
    dtype = dataset.dtype
    layout = dataset.id.get_create_plist()
    filters = [layout.get_filter(k)[0] for k in range(layout.get_nfilters())]
    if (
        filters not in _KNOWN
        or not LEAST_CHUNK <= np.prod(chunk) * dtype.itemsize <= LARGEST_CHUNK
        or dataset.id.get_type() != h5py.h5t.py_create(dtype)
    ):
        return dataset[start:stop]
    out = np.empty((min(stop, len(dataset)) - start, *dataset.shape[1:]), dtype)

    def fill(corner: tuple[int, ...]) -> bool:
        if (values := _inflate(dataset, corner, len(filters) > 1)) is not None:
            first = max(start, corner[0])
            columns = map(slice, corner[1:], np.add(corner, chunk)[1:])
            target = out[(slice(first - start, corner[0] + chunk[0] - start), *columns)]
            target[...] = values[first - corner[0] :][tuple(map(slice, target.shape))]
        return values is not None

    across = (range(0, length, step) for length, step in zip(dataset.shape[1:], chunk[1:]))
    corners = itertools.product(
        range(start - start % chunk[0], start + len(out), chunk[0]), *across
    )
    return out if all(team.map(fill, corners)) else dataset[start:stop]
