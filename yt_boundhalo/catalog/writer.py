"""Write a catalog so that its path never holds a half-written file."""

import contextlib
import functools
import io
import itertools
import json
import os
import secrets
import socket
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np
import psutil

from ..base.errors import InputError, setting
from ..parallel.world import World
from .checksums import CHECKSUMS, LISTED, STRETCH, checksums, seal, stretches
from .fields import FIELDS, LINKED, MEMBER_FIELDS, key_of


def check_writable(path: Path) -> None:
    """Make the catalog's folder, and fail now if the catalog could not be written later."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
        if path.is_dir():
            raise IsADirectoryError(0, f"{path.name} is a folder")
    except OSError as error:
        raise InputError(
            f"Cannot write a catalog in {path.parent}: {error.strerror}. Choose another "
            f"{setting('output_dir')}."
        ) from None


def set_aside(path: Path) -> Path:
    """Rename a file to the first free name that ends in ".1.old", ".2.old" and so on. Return it."""
    names = (path.with_name(f"{path.name}.{k}.old") for k in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))


def _draft_path(path: Path) -> Path:
    """A hidden name beside the catalog. Removes drafts that killed runs left on this machine."""
    stem = f".boundhalo-{socket.gethostname()}-"
    for name in os.listdir(path.parent):
        process = name.removeprefix(stem).partition("-")[0]
        if (
            name.startswith(stem)
            and name.endswith(".part")
            and process.isdigit()
            and not psutil.pid_exists(int(process))
        ):
            with contextlib.suppress(OSError):
                (path.parent / name).unlink()
    return path.with_name(f"{stem}{os.getpid()}-{secrets.token_hex(4)}.part")


def _unit(dataset: str) -> str:
    """The unit of a catalog's dataset, given its path in the file."""
    group, _, name = dataset.rpartition("/")
    if not group:
        return FIELDS[key_of(name)].unit
    if group in ("members", "cells") and name in MEMBER_FIELDS:
        return MEMBER_FIELDS[name].unit
    return "Msun" if "mass" in name else ""


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[Path]:
    """Add a remedy to any `OSError` that comes up while `path` is written."""
    try:
        yield path
    except OSError as error:
        remedy = "Free some space"
        if isinstance(error, FileNotFoundError):
            remedy = "Check that every rank sees that folder"
        raise OSError(
            error.errno,
            f"Could not write {path}: {error.strerror}. Any earlier catalog there is untouched. "
            f"{remedy}, or choose another {setting('output_dir')}",
        ) from None


@contextlib.contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """Give a temporary path to write to. Its file replaces `path` if the block succeeds."""
    draft = _draft_path(path)
    try:
        with _explained(path):
            yield draft
            os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _new_hdf5(path: Path) -> Iterator[h5py.File]:
    """An empty HDF5 file. An error in writing it is raised only after HDF5 has closed it."""
    with open(path, "w+b", buffering=0) as stream:
        target = _Tolerant(stream)
        with h5py.File(target, "w") as file:
            yield file
        target.check()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[h5py.File]:
    """A new HDF5 file, which takes the place of `path` once it is whole."""
    with draft_of(path) as draft:
        with _new_hdf5(draft) as file:
            yield file
        with open(draft, "r+b") as stream:
            os.fsync(stream.fileno())


class Planned(NamedTuple):
    """The length and type of a dataset of one dimension that is yet to be written."""

    length: int
    dtype: np.dtype
    is_filled: bool  # False if every value is zero. The dataset then takes no room in the file


class Slab(NamedTuple):
    """Consecutive values of a dataset."""

    name: str  # the dataset's path in the file
    first: int  # the row of the first value
    values: np.ndarray


def _lay_out(path: Path, attributes: dict[str, Any], plan: dict[str, Planned]) -> dict[str, int]:
    """Make a sealed file with room for the datasets, and return the byte at which each starts.

    Datasets that are all zero get no room and no entry. This uses h5py's low-level calls, which
    cost less for each of a catalog's many datasets.
    """
    unfilled = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    unfilled.set_obj_track_times(False)
    reserved = unfilled.copy()
    reserved.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    reserved.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with_groups = h5py.h5p.create(h5py.h5p.LINK_CREATE)
    with_groups.set_create_intermediate_group(True)
    text = h5py.string_dtype()
    scalar = h5py.h5s.create(h5py.h5s.SCALAR)
    stored_text, python_text = (h5py.h5t.py_create(text, logical) for logical in (True, False))
    kind_of, shape_of = map(functools.cache, (h5py.h5t.py_create, h5py.h5s.create_simple))
    offsets = {}
    data = []
    lengths = {name: planned.length for name, planned in plan.items()}
    sums = Planned(
        sum(map(stretches, lengths.values())), np.dtype(np.uint64), any(lengths.values())
    )
    with _new_hdf5(path) as file:
        file.attrs.update(attributes)
        for name, (length, dtype, is_filled) in (plan | {CHECKSUMS: sums}).items():
            kind, shape = kind_of(dtype), shape_of((length,))
            layout = reserved if is_filled else unfilled
            dataset = h5py.h5d.create(file.id, name.encode(), kind, shape, layout, with_groups)
            unit = h5py.h5a.create(dataset, b"units", stored_text, scalar)
            unit.write(np.array(_unit(name), text), python_text)
            if is_filled:
                offsets[name] = dataset.get_offset()
                data.append((offsets[name], offsets[name] + length * dtype.itemsize))
        file[CHECKSUMS].attrs[LISTED] = json.dumps(lengths)
        if "members" in file:
            file.update({name: file[target] for name, target in LINKED.items()})
    with open(path, "r+b") as stream:
        seal(stream, data)
    return offsets


def _put(stream: BinaryIO, at: int, values: np.ndarray, is_shared: bool) -> None:
    """Write an array at the byte `at`. `is_shared` says that other ranks write the file too."""
    data = np.ascontiguousarray(values).view(np.uint8)
    stream.seek(at)
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):
            if is_shared:  # without a lock, NFS could write back a neighbour's stale bytes
                import fcntl

                fcntl.lockf(stream, fcntl.LOCK_EX, len(data), at)
                stack.callback(fcntl.lockf, stream, fcntl.LOCK_UN, len(data), at)
        stream.write(data.data)
        stream.flush()


def write_catalog(
    path: Path,
    attributes: dict[str, Any],
    plan: dict[str, Planned],
    pieces: Iterable[Slab],
    world: World,
) -> None:
    """Write a catalog from all ranks. Every rank must call this.

    The first rank lays out a draft, every rank writes its pieces into the draft, and the draft then
    replaces `path`.

    Parameters
    ----------
    attributes
        The file's root attributes, which `Header` reads.
    plan
        Every dataset, by its path in the file. It is the same on all ranks.
    pieces
        The values that this rank writes. Together, the ranks give each row once.
    """
    with draft_of(path) if world.is_root else _explained(path) as draft:
        laid = (draft, _lay_out(draft, attributes, plan)) if world.is_root else None
        draft, offsets = world.everyone(laid)[0] or (path, {})
        with open(draft if world.is_root else path.with_name(draft.name), "r+b") as stream:
            sums = {
                name: np.zeros(stretches(each.length), np.uint64) for name, each in plan.items()
            }
            for name, first, values in pieces:
                if name in offsets and len(values):
                    values = values.astype(plan[name].dtype, copy=False)
                    _put(stream, offsets[name] + first * values.itemsize, values, world.size > 1)
                    added = checksums(values, first)
                    sums[name][first // STRETCH : first // STRETCH + len(added)] += added
            total = world.total(np.concatenate(list(sums.values())).view(np.int64))
            if world.is_root and CHECKSUMS in offsets:
                _put(stream, offsets[CHECKSUMS], total, world.size > 1)
            os.fsync(stream.fileno())
        world.total(0)  # every rank has finished


class _Tolerant:
    """A file that keeps its first write error for later.

    HDF5 cannot close a file after a failed write, and may then crash the interpreter at exit.
    """

    def __init__(self, stream: io.FileIO) -> None:
        self._stream = stream
        self._error: OSError | None = None
        self.read = stream.read
        self.readinto = stream.readinto
        self.seek = stream.seek
        self.tell = stream.tell

    def write(self, data: bytes | memoryview) -> int:
        rest = memoryview(data).cast("B")
        try:
            while rest and self._error is None:
                rest = rest[self._stream.write(rest) :]
        except OSError as error:
            self._error = error
        return len(data)

    def truncate(self, size: int) -> None:
        try:
            self._stream.truncate(size)
        except OSError as error:
            self._error = self._error or error

    def flush(self) -> None:
        pass

    def check(self) -> None:
        """Raise the first write error, if there was any."""
        if self._error is not None:
            raise self._error
