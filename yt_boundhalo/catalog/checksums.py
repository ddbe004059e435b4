"""Checksums by which a damaged catalog is noticed.

Each *stretch* of `STRETCH` values of a dataset has a checksum. The checksum is a weighted sum of
the values' bits, so that ranks which each write a part of a stretch can add up their parts. A CRC
could not be added.

The rest of the file, which is the header and HDF5's own records, has a *seal*: a CRC that follows
the end of the HDF5 file. The seal is checked before HDF5 reads anything, since HDF5 can loop for
ever on a damaged header. If somebody edits the file, HDF5 cuts the seal off, and the header goes
unchecked.
"""

import os
import struct
import zlib
from typing import BinaryIO

import numpy as np

STRETCH = 4096  # values for each checksum. It is part of the file format
CHECKSUMS = "integrity/checksums"  # the dataset that holds the checksums of all other datasets
LISTED = "datasets"  # an attribute of `CHECKSUMS`: the datasets' names and lengths, as JSON
# The weights are odd, so that no change of a single value can go unseen.
_WEIGHTS = (2 * np.arange(STRETCH, dtype=np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
_SEAL = struct.Struct("<II8s")  # the CRC, the number of byte ranges that it covers, and `_MARK`
_MARK = b"BHSEALED"


def stretches(length: int) -> int:
    """How many checksums a dataset of some length has."""
    return -(-length // STRETCH)


def checksums(values: np.ndarray, first: int) -> np.ndarray:
    """What some consecutive values add to the checksums of the stretches that they lie in.

    Parameters
    ----------
    values
        (n,) numbers of any type.
    first
        The row of the first value in its dataset.

    Returns
    -------
    uint64 array
        A sum for each stretch, starting with the stretch of row `first`. Sums wrap around.
    """
    lead = first % STRETCH
    words = values.view(values.dtype.str[0] + f"u{values.itemsize}")
    head = min(-lead % STRETCH, len(words))
    tail = len(words) - (len(words) - head) % STRETCH
    parts = (
        (words[None, :head], _WEIGHTS[lead : lead + head]),
        (words[head:tail].reshape(-1, STRETCH), _WEIGHTS),
        (words[None, tail:], _WEIGHTS[: len(words) - tail]),
    )
    # Unlike a product of matrices, `einsum` widens the values without a copy of them all.
    sums = [np.einsum("ij,j->i", part, weights) for part, weights in parts if part.size]
    return np.concatenate([np.empty(0, np.uint64), *sums])


def _crc(stream: BinaryIO, ranges: np.ndarray) -> int:
    """The CRC of some (n, 2) ranges of a file's bytes, and of the list of ranges itself."""
    crc = zlib.crc32(ranges.tobytes())
    for start, stop in ranges.tolist():
        stream.seek(start)
        crc = zlib.crc32(stream.read(stop - start), crc)
    return crc


def seal(stream: BinaryIO, data: list[tuple[int, int]]) -> None:
    """Append a seal to a file. It covers every byte except the datasets' values.

    Parameters
    ----------
    stream
        The finished HDF5 file, open for reading and writing.
    data
        For each dataset, the byte at which its values start and the byte after their end.
    """
    edges = [0, *(edge for span in sorted(data) for edge in span), stream.seek(0, os.SEEK_END)]
    ranges = np.array(edges, "<i8").reshape(-1, 2)
    ranges = ranges[ranges[:, 1] > ranges[:, 0]]
    crc = _crc(stream, ranges)
    stream.seek(0, os.SEEK_END)
    stream.write(ranges.tobytes() + _SEAL.pack(crc, len(ranges), _MARK))


def is_seal_broken(stream: BinaryIO) -> bool:
    """Whether a file has a seal, and is no longer as it was sealed."""
    size = stream.seek(0, os.SEEK_END)
    stream.seek(max(size - _SEAL.size, 0))
    crc, count, mark = _SEAL.unpack(stream.read(_SEAL.size).rjust(_SEAL.size))
    if mark != _MARK:
        return False
    stream.seek(max(size - _SEAL.size - 16 * count, 0))
    ranges = np.frombuffer(stream.read(16 * min(count, size // 16)), "<i8").reshape(-1, 2)
    is_sound = ((ranges >= 0) & (ranges <= size)).all() and (np.diff(ranges.ravel()) >= 0).all()
    return not is_sound or _crc(stream, ranges) != crc
