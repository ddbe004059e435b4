"""The file of a user's own fields, which lies beside a catalog. The catalog is never rewritten."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from ..base.errors import InputError
from ..base.log import warn
from .store import Store
from .writer import replacing, set_aside

# The name does not end in ".h5", so that a pattern for catalogs or snapshots does not catch it.
ENDING = ".fields"
FORMAT = 1  # the version of this file's layout


class SavedField(NamedTuple):
    """A value or a vector for each halo."""

    values: np.ndarray
    unit: str | None  # None for plain integers or booleans


class _UnreadableError(Exception):
    """Says why a file of fields is of no use to a catalog."""


def _owner(store: Store) -> str:
    """A digest of a catalog's halos, and of the snapshot and parameters that they came from."""
    made_by = [store.attributes.get(f"boundhalo_{name}", "") for name in ("request", "parameters")]
    return hashlib.sha256(repr([store.identity(), *map(str, made_by)]).encode()).hexdigest()


def _read(path: Path, store: Store) -> dict[str, SavedField]:
    """The fields in a file, or none if there is no file. The file must belong to the catalog."""
    if not path.exists():
        return {}
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs["format"] > FORMAT:
                raise _UnreadableError("was written by a later yt_boundhalo")
            if file.attrs["catalog"] != _owner(store):
                raise _UnreadableError("holds the fields of a catalog that this one has replaced")
            listed = json.loads(file["names"][()].tobytes())
            return {
                name: SavedField(file[str(k)][()], unit) for k, (name, unit) in enumerate(listed)
            }
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise _UnreadableError(f"is damaged, or cannot be read ({error})") from None


def read_fields(store: Store) -> dict[str, SavedField]:
    """The fields that were saved for a catalog, by name.

    A file that is damaged, too new, or of another catalog gives a warning and no fields.
    """
    path = Path(store.path + ENDING)
    try:
        return _read(path, store)
    except _UnreadableError as reason:
        warn(f"{path} {reason}, so its fields are left out. Measure and save them again.")
        return {}


@contextlib.contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Lock a folder against other processes that save fields, if its file system has locks."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def write_fields(store: Store, fields: dict[str, SavedField]) -> None:
    """Save some fields beside a catalog. After an error, none of them has been saved.

    Parameters
    ----------
    fields
        By name. They join the fields that are already saved, and replace any of the same name.
    """
    path = Path(store.path + ENDING)
    if store.is_replaced():
        raise InputError(
            f"{store.path} has been replaced or moved since it was opened, so these fields cannot "
            "lie beside it. Keep them in a table, with cat.export."
        )
    if not os.access(path.parent, os.W_OK):
        raise InputError(
            f"Cannot write in {path.parent}, where saved fields lie beside their catalog. Copy the "
            "catalog to a folder of your own, or keep the fields in a table, with cat.export."
        )
    with _alone_in(path.parent):
        try:
            fields = _read(path, store) | fields
        except _UnreadableError as reason:
            warn(f"{path} {reason}. It is now {set_aside(path)}.")
        with replacing(path) as file:
            file.attrs.update(format=FORMAT, catalog=_owner(store))
            # The names are text in a list, since HDF5 would take a slash in one for a path.
            listed = json.dumps([(name, field.unit) for name, field in fields.items()]).encode()
            file.create_dataset("names", data=np.frombuffer(listed, np.uint8), fletcher32=True)
            for k, field in enumerate(fields.values()):
                file.create_dataset(str(k), data=field.values, fletcher32=field.values.size > 0)
