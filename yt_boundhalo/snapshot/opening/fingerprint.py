"""Tell whether a snapshot has changed, or is a copy of another, from all of its files."""

import os
from collections.abc import Sequence

import numpy as np
from isal import isal_zlib
from yt.data_objects.static_output import Dataset

# The checksum of a large snapshot reads only about MOST_BLOCKS blocks of BLOCK bytes, evenly spread
# and with at least one in each file. That bounds its cost.
BLOCK, MOST_BLOCKS = 1 << 20, 256


def sizes_and_times(paths: Sequence[str]) -> tuple[int, int]:
    """A digest of the sizes of some files, and a digest of the times when they were written."""
    stats = [os.stat(path) for path in paths if os.path.isfile(path)]
    sizes = np.array([stat.st_size for stat in stats], "<i8")
    times = np.array([stat.st_mtime_ns for stat in stats], "<i8")
    return isal_zlib.crc32(sizes), isal_zlib.crc32(times)


def checksum_of_files(paths: Sequence[str]) -> int | None:
    """A number that is the same for a copy of some files. It is None if none of them exists."""
    files = [path for path in paths if os.path.isfile(path)]
    checksum = 0
    for path in files:
        size = os.path.getsize(path)
        with open(path, "rb") as stream:
            for start in range(0, size, max(BLOCK, size * len(files) // MOST_BLOCKS)):
                stream.seek(start)
                checksum = isal_zlib.crc32(stream.read(BLOCK), checksum)
    return checksum if files else None


def checksum_of_arrays(ds: Dataset) -> int | None:
    """A number that is the same for a copy of a dataset that was loaded from arrays."""
    if not hasattr(ds, "stream_handler"):
        return None
    checksum = isal_zlib.crc32(np.array([ds.domain_left_edge.d, ds.domain_right_edge.d]))
    for fields in ds.stream_handler.fields.values():
        for name in sorted(fields, key=str):
            if callable(fields[name]):  # yt asks for its values only when it needs them
                return None
            checksum = isal_zlib.crc32(np.ascontiguousarray(fields[name]), checksum)
    return checksum
