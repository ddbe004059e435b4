"""Check the files of a snapshot against each other, and against their headers' totals."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import h5py
import numpy as np

from ...base.errors import InputError
from ...parallel.world import World
from .files import FileLayout, SnapshotFiles, slot_of

# The entries of a header that are the same in all the files of one snapshot.
_SHARED = (
    "Time",
    "Redshift",
    "BoxSize",
    "NumFilesPerSnapshot",
    "NumFiles",
    "NumPart_Total",
    "Nall",
)


def check_same_snapshot(headers: Mapping[str, Mapping[str, Any]]) -> None:
    """Refuse files whose headers tell of different snapshots. `headers` is keyed by path."""
    (first, model), *others = headers.items()
    for path, header in others:
        for key in (*_SHARED, "MassTable", "Massarr"):
            if key not in model or key not in header:
                continue
            mine = np.ravel(header[key])
            theirs = np.ravel(model[key])
            if mine.shape != theirs.shape or (mine != theirs).any():
                raise InputError(
                    f"{path} is not of the same snapshot as {first}: its {key} is {mine}, not "
                    f"{theirs}. Restore the right file."
                )


def promised(header: Mapping[str, Any]) -> np.ndarray:
    """The number of particles in each slot that a Gadget header gives for the whole snapshot.

    The array is empty if the header has no totals.
    """
    low = np.ravel(header.get("NumPart_Total", header.get("Nall", ()))).astype(np.int64)
    high = np.ravel(header.get("NumPart_Total_HighWord", ())).astype(np.int64)
    low = np.where(low < 0, low + 2**32, low)  # some codes write the low word with a sign
    return np.where(low < 2**32, low + (high << 32), low) if high.shape == low.shape else low


def refuse_count(name: str, held: int, total: int, paths: Sequence[str]) -> InputError:
    """The error for files whose particles do not add up to their headers' total.

    Parameters
    ----------
    name
        The particle type.
    held
        How many particles of it the files have.
    total
        How many the headers say.
    paths
        All the snapshot's files.
    """
    return InputError(
        f"The snapshot's {len(paths)} files hold {held:,} particles of {name}, but their headers "
        f"say {total:,}. Restore whichever of {paths[0]} to {paths[-1]} is incomplete."
    )


def check_datasets(files: SnapshotFiles, used: Collection[str]) -> None:
    """Refuse a dataset that is missing from some of a type's files, or has the wrong length.

    Parameters
    ----------
    used
        The names of the HDF5 datasets to check, such as "Coordinates". It is no fault if all the
        files lack one of them.
    """
    for name, counts in files.counts.items():
        for piece, count in zip(files.pieces, counts):
            for dataset in sorted(files.datasets[name] & set(used)) if count else ():
                length = piece.lengths[name].get(dataset)
                if length is None:
                    raise InputError(
                        f"{piece.path} lacks {name}/{dataset}, which the snapshot's other files "
                        "have. Restore the file."
                    )
                if length != count:
                    raise InputError(
                        f"{name}/{dataset} has {length:,} rows in {piece.path}, for {count:,} "
                        "particles. Restore the file."
                    )


def check_totals(files: SnapshotFiles) -> None:
    """Refuse a split snapshot whose files do not hold the particles that their headers count."""
    check_same_snapshot({piece.path: piece.header for piece in files.pieces})
    for piece in files.pieces:
        for slot, count in enumerate(np.ravel(piece.header.get("NumPart_ThisFile", ()))):
            if (held := piece.count(f"PartType{slot}")) != count:
                raise InputError(
                    f"{piece.path} holds {held:,} particles of PartType{slot}, but its header "
                    f"says {count:,}. Restore the file."
                )
    for slot, total in enumerate(promised(files.pieces[0].header)):
        name = f"PartType{slot}"
        counts = files.counts.get(name, np.zeros(1, int))
        if total and counts.sum() != total:
            error = refuse_count(name, counts.sum(), total, [piece.path for piece in files.pieces])
            empty = [piece.path for piece in files.pieces if piece.count(name) == 0]
            raise InputError(f"{error} {empty[0]} has none.") if empty else error


def check_sources(files: SnapshotFiles, used: Collection[str], world: World) -> None:
    """Refuse virtual datasets whose source files are missing or short. HDF5 would give zeros.

    Every rank must take part, and checks a share of the files.

    Parameters
    ----------
    used
        The names of the HDF5 datasets to check, such as "Coordinates".
    """
    # By a source file's name and the number of the file that joins it: how many values are taken
    # from each of its datasets.
    wanted: dict[tuple[str, int], dict[str, int]] = {}
    for k in world.share_of(list(range(len(files.pieces)))):
        piece = files.pieces[k]
        with h5py.File(piece.path, "r") as file:
            for name, lengths in piece.lengths.items():
                for data in (file[name][key] for key in lengths if key in used):
                    for source in data.virtual_sources() if data.is_virtual else ():
                        needs = wanted.setdefault((source.file_name, k), {})
                        needs[source.dset_name] = source.vspace.get_select_npoints()
    everyones = [item for theirs in world.everyone(wanted) for item in theirs.items()]
    for (source, k), needs in world.share_of(everyones):
        piece = files.pieces[k]
        if source != ".":
            _check_source(os.path.join(os.path.dirname(piece.path), source), needs, piece)


def _check_source(path: str, needs: dict[str, int], joined: FileLayout) -> None:
    """Check one source of the virtual file `joined`. `needs` has the least size of each dataset."""
    try:
        with h5py.File(path, "r") as file:
            short = [key for key, size in needs.items() if key not in file or file[key].size < size]
            header = dict(file["Header"].attrs) if "Header" in file else {}
    except OSError as error:
        raise InputError(
            f"Cannot read {path}, which holds some of the particles of {joined.path}. Restore it. "
            f"({error})"
        ) from None
    if short:
        raise InputError(
            f"{path} lacks some or all of {short[0]}, which {joined.path} takes from it. Restore "
            "the file."
        )
    epoch = {key: joined.header[key] for key in ("Time", "Redshift") if key in joined.header}
    check_same_snapshot({joined.path: epoch, path: header})


def shortfall(files: SnapshotFiles, totals: np.ndarray) -> dict[str, int]:
    """How many particles of each type the files lack. Types that lack none are left out.

    Parameters
    ----------
    totals
        The number of particles that there should be in each slot, as from `promised`.
    """
    held = {slot_of(name): int(counts.sum()) for name, counts in files.counts.items()}
    lacking = {slot: int(total) - held.get(slot, 0) for slot, total in enumerate(totals)}
    return {f"PartType{slot}": count for slot, count in lacking.items() if count > 0}
