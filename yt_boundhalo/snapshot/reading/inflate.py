"""Read compressed HDF5 datasets quickly, and on several threads.

To *inflate* is to undo gzip's compression. h5py does so under one lock for the whole process, and
then copies a column of a chunk value by value. Here the raw chunks are read instead, and inflated
outside the lock by the ISA-L library, which is faster than zlib.
"""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import h5py
import numpy as np
from h5py._objects import phil  # h5py's global lock, which lets one thread into HDF5 at a time
from isal import isal_zlib

from ...kernels.jit import kernel
from ...kernels.team import Team

SHUFFLE, DEFLATE = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE
CHECKSUM = h5py.h5z.FILTER_FLETCHER32
_UNREADABLE: Any = (
    OSError,
    RuntimeError,
    ValueError,
    MemoryError,
    isal_zlib.error,
)
LEAST_CHUNK = 1 << 14  # bytes. For smaller chunks, Python's overhead outweighs ISA-L's gain
SLAB = 1 << 18  # values that are unshuffled at a time, which keeps the temporary copies small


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
    """Undo HDF5's shuffle, which stores the first byte of every value, then the second, and so on.

    `planes` is (bytes in a value, n) uint8. The result has the bytes of each value together.
    """
    planes = np.ascontiguousarray(planes)
    planes.flags.writeable = False  # as inflated bytes are, or the kernel would be compiled twice
    parts = list(planes)
    if len(planes) % 4 == 0:
        words = [_interleaved(planes[k : k + 4]) for k in range(0, len(planes), 4)]
        parts = [part.astype("<u4", copy=False) for part in words]
    return (np.stack(parts, axis=1) if len(parts) > 1 else parts[0]).view(np.uint8)


def dtype_of(dataset: h5py.Dataset) -> np.dtype:
    """The type in which a dataset's values are read. NumPy lacks Gadget-4's 48-bit integers."""
    stored = dataset.id.get_type()
    is_odd = stored.get_class() == h5py.h5t.INTEGER and stored.get_size() not in (1, 2, 4, 8)
    return np.dtype(np.uint64) if is_odd else dataset.dtype


def is_stored_as_read(dataset: h5py.Dataset) -> bool:
    """Whether a dataset's bytes are those of a NumPy array, so that HDF5 need not convert them."""
    return dataset.id.get_type() == h5py.h5t.py_create(dtype_of(dataset))


def read_rows(dataset: h5py.Dataset, start: int, stop: int) -> np.ndarray:
    """Read ``dataset[start:stop]`` through HDF5, in the dtype that `dtype_of` gives."""
    rows = max(min(stop, len(dataset)) - start, 0)
    values = np.empty((rows, *dataset.shape[1:]), dtype_of(dataset))
    if values.size:
        dataset.read_direct(values, np.s_[start : start + rows])
    return values


def filters_of(dataset: h5py.Dataset) -> list[int]:
    """The filters that a dataset's chunks went through when they were written, in order."""
    layout = dataset.id.get_create_plist()
    return [layout.get_filter(k)[0] for k in range(layout.get_nfilters())]


def _inflate(
    dataset: h5py.Dataset, corner: tuple[int, ...], filters: list[int]
) -> np.ndarray | None:
    """Read and inflate one chunk, or return None if it is missing, damaged or stored otherwise.

    `corner` is the index of the chunk's first value, and `filters` is from `filters_of`. HDF5's
    checksum is four bytes at the end. It need not be checked, since zlib has its own.
    """
    count = math.prod(dataset.chunks)
    width = dataset.dtype.itemsize
    try:
        with phil:  # before h5py 3.16 this call does not lock, and two threads would corrupt HDF5
            skipped, stored = dataset.id.read_direct_chunk(corner)
        stream = memoryview(stored)[: -4 if filters[-1] == CHECKSUM else None]
        raw = np.frombuffer(isal_zlib.decompress(stream, bufsize=count * width + 4), np.uint8)
        del stored, stream
        if SHUFFLE in filters:
            if filters[0] != CHECKSUM:  # a checksum is shuffled only if it was added first
                raw = raw[: count * width]
            planes = raw[: len(raw) - len(raw) % width].reshape(width, -1)[:, :count]
            slabs = (planes[:, k : k + SLAB] for k in range(0, count, SLAB))
            raw = _joined(map(_unshuffled, slabs), count * width)
        values = raw[: count * width].view(dataset.dtype).reshape(dataset.chunks)
        return None if skipped else values
    except _UNREADABLE:
        return None


def _joined(slabs: Iterable[np.ndarray], size: int) -> np.ndarray:
    """Join arrays of bytes into one array of `size` bytes, making only one slab at a time."""
    whole = np.empty(size, np.uint8)
    first = 0
    for slab in slabs:
        if slab.size == size:
            return slab.ravel()
        whole[first : first + slab.size] = slab.ravel()
        first += slab.size
    return whole


def read_chunks(dataset: h5py.Dataset, start: int, stop: int, team: Team) -> np.ndarray:
    """Read ``dataset[start:stop]``, inflating its chunks on a team's threads.

    HDF5 itself reads any chunks that are small, damaged or compressed in another way.

    Parameters
    ----------
    dataset
        It must be stored in chunks.
    start
        The first row of a chunk.
    stop
        The row after the last of a chunk, or the dataset's length.
    """
    chunk = dataset.chunks
    filters = filters_of(dataset)
    if (
        [each for each in filters if each != CHECKSUM] not in ([DEFLATE], [SHUFFLE, DEFLATE])
        or not is_stored_as_read(dataset)
        or math.prod(chunk) * dataset.dtype.itemsize < LEAST_CHUNK
    ):
        return read_rows(dataset, start, stop)
    across = (range(0, length, step) for length, step in zip(dataset.shape[1:], chunk[1:]))
    corners = list(itertools.product(range(start, stop, chunk[0]), *across))
    if len(corners) == 1 and chunk[1:] == dataset.shape[1:]:
        values = _inflate(dataset, corners[0], filters)
        return dataset[start:stop] if values is None else values[: stop - start]
    out = np.empty((stop - start, *dataset.shape[1:]), dataset.dtype)

    def fill(corner: tuple[int, ...]) -> bool:
        if (values := _inflate(dataset, corner, filters)) is not None:
            low = (corner[0] - start, *corner[1:])
            target = out[tuple(map(slice, low, np.add(low, chunk)))]
            target[...] = values[tuple(map(slice, target.shape))]
        return values is not None

    return out if all(team.map(fill, corners)) else dataset[start:stop]
