"""Arrays that lie in files, and take memory only while they are in use.

The files have no names. So the system removes them however the process ends, even by a kill.
"""

import contextlib
import mmap
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import psutil

from ..base.errors import InputError, setting

LEAST_KEPT = 1 << 16  # bytes. A smaller array stays in memory, and so holds no file open


def _file_system(folder: Path) -> str:
    """The type of the file system that holds a folder, such as "ext4", or "" if unknown."""
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    return max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype if mounts else ""


def check_scratch(folder: Path, needed: float) -> None:
    """Make a folder for scratch files, and raise `InputError` if it will not serve.

    Parameters
    ----------
    folder
        It must be writable, and on a disk rather than in memory.
    needed
        The bytes that must be free there.
    """
    other = f"Choose another {setting('scratch_dir')}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write scratch in {folder}: {error.strerror}. {other}.") from None
    if _file_system(folder.resolve()) in ("tmpfs", "ramfs"):
        raise InputError(f"{folder} is itself in memory, so scratch there saves none. {other}.")
    if (free := shutil.disk_usage(folder).free) < needed:
        raise InputError(
            f"This run does not fit in memory, and needs about {needed / 1e9:.3g} GB of disk in "
            f"{folder}, where {free / 1e9:.3g} GB is free. {other}, or free some space."
        )


@contextlib.contextmanager
def many_open_files() -> Iterator[None]:
    """Within this block, raise the limit on open files. Each array in scratch holds a file open."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, ValueError, OSError):
            import resource

            limits = soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
            most = max(soft, 10_000) if hard == resource.RLIM_INFINITY else hard
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
            stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        yield


def is_mapped(array: np.ndarray) -> bool:
    """Whether an array lies in a file."""
    base: object = array
    while isinstance(base, np.ndarray):
        base = base.base
    return isinstance(base, memoryview) and isinstance(base.obj, mmap.mmap)


class Pile:
    """The bytes of arrays, put end to end. They go to a scratch file once they are many.

    Parameters
    ----------
    folder
        Where to make the file, or None to keep everything in memory.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._parts: list[np.ndarray] = []
        self._bytes = 0
        self._file: IO[bytes] | None = None

    def add(self, part: np.ndarray) -> None:
        """Put a copy of an array at the end.

        The file is written, and not filled through a memory map. So a full disk raises an error
        here, where a map would crash the process.
        """
        self._bytes += part.nbytes
        if self._folder is None or self._bytes < LEAST_KEPT:
            self._parts.append(np.ascontiguousarray(part).reshape(-1).view(np.uint8).copy())
            return
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            for each in (*self._parts, np.ascontiguousarray(part).reshape(-1).view(np.uint8)):
                self._file.write(each.data)
            self._file.flush()
        except OSError as error:
            self.discard()
            raise InputError(
                f"Cannot write scratch in {self._folder}: {error.strerror}. Any earlier catalog is "
                f"untouched. Free some space, or choose another {setting('scratch_dir')}."
            ) from None
        self._parts = []

    def discard(self) -> None:
        """Close the pile's file, if it has any, so that the system removes the file."""
        with contextlib.suppress(OSError):
            if self._file is not None:
                self._file.close()

    def as_bytes(self, maps: "weakref.WeakSet[mmap.mmap]") -> np.ndarray:
        """All that was added, as one uint8 array. Add nothing to the pile after this.

        Parameters
        ----------
        maps
            Changed in place: if the pile lies in a file, it gains the memory map of that file.
        """
        if self._file is None:
            return np.concatenate([np.empty(0, np.uint8), *self._parts])
        with self._file:
            mapped = mmap.mmap(self._file.fileno(), 0)
        maps.add(mapped)
        return np.frombuffer(mapped, np.uint8)
