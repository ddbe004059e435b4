"""Where the columns are in an ordinary Gadget binary file, and in a Tipsy file.

A file that is not laid out in the usual way has the layout None, and is left for yt to read.
"""

import os
import struct
from typing import Any, BinaryIO

import numpy as np

from .files import SLOTS, FileLayout
from .picking import Segment, stamp_of

_HEADER = 256  # the bytes of a Gadget file's header
# Gadget's first records in the file's order, by yt's names, with their labels in format 2.
_LABELS = {
    "Coordinates": b"POS ",
    "Velocities": b"VEL ",
    "ParticleIDs": b"ID  ",
    "Mass": b"MASS",
    "InternalEnergy": b"U   ",
}
# Tipsy's records of 4-byte floats, in the file's order and by yt's names. A vector takes three.
_MOTION = ("Mass", "Coordinates", "Velocities")
_TIPSY = {
    "Gas": ("nsph", (*_MOTION, "Density", "Temperature", "Epsilon", "Metals", "Phi")),
    "DarkMatter": ("ndark", (*_MOTION, "Epsilon", "Phi")),
    "Stars": ("nstar", (*_MOTION, "Metals", "FormationTime", "Epsilon", "Phi")),
}
_VECTORS = ("Coordinates", "Velocities")


def _layout(path: str, header: dict[str, Any], segments: list[Segment]) -> FileLayout:
    lengths: dict[str, dict[str, int]] = {}
    for segment in segments:
        kind, field = segment.name.split("/")
        lengths.setdefault(kind, {})[field] = segment.shape[0]
    return FileLayout(path, header, lengths, {segment.name: segment for segment in segments})


def _segment(path: str, name: str, dtype: str, count: int, offset: int, step: int = 0) -> Segment:
    """The segment of a field such as "Gas/Mass", whose `count` rows start at the byte `offset`."""
    shape = (count, 3) if name.endswith(_VECTORS) else (count,)
    return Segment(path, name, stamp_of(path), np.dtype(dtype), shape, offset, 0, step)


def _is_record(stream: BinaryIO, at: int, size: int, order: str) -> bool:
    """Whether a Fortran record of `size` bytes starts at the byte `at`.

    Such a record has its size written at both ends, in the byte `order` "<" or ">".
    """
    marker = struct.pack(f"{order}I", size % 2**32)
    ends = []
    for place in (at, at + 4 + size):
        stream.seek(place)
        ends.append(stream.read(4))
    return ends == [marker, marker]


def _form_of(stream: BinaryIO) -> tuple[str, int] | None:
    """A Gadget file's byte order and the length of its labels, or None for any other file.

    The label before each record has 16 bytes in format 2, and none in format 1.
    """
    forms = ((order, label) for order in "<>" for label in (0, 16))
    return next(((o, label) for o, label in forms if _is_record(stream, label, _HEADER, o)), None)


def _labelled_records(stream: BinaryIO, order: str) -> dict[bytes, int]:
    """The byte at which each record of a format 2 file starts, by its label and in their order."""
    starts = {}
    at = 0
    while _is_record(stream, at, 8, order):
        stream.seek(at + 4)
        name, size = struct.unpack(f"{order}4sI", stream.read(8))
        starts[name] = at + 16
        at += 16 + size
    return starts


def misread_block(path: str) -> str | None:
    """The label of the block that yt wrongly takes for the thermal energy, or else None.

    yt ignores the labels in a Gadget file of format 2, and expects the block U after the masses.
    """
    with open(path, "rb") as stream:
        form = _form_of(stream)
        labels = list(_labelled_records(stream, form[0])) if form and form[1] else []
    beyond = [name for name in labels[1:] if name == b"U   " or name not in _LABELS.values()]
    return beyond[0].decode("latin-1").strip() if beyond and beyond[0] != b"U   " else None


def gadget_layout(path: str) -> FileLayout | None:
    """The layout of a file of Gadget's format 1 or 2, in either precision and byte order."""
    with open(path, "rb") as stream:
        if (form := _form_of(stream)) is None:
            return None
        order, label = form
        labelled = _labelled_records(stream, order) if label else {}
        stream.seek(label + 4)
        numbers = struct.unpack(f"{order}6I6d2d2i6I2id", stream.read(136))
        counts, table = numbers[:6], numbers[6:12]
        header = {"Npart": counts, "Massarr": table, "Time": numbers[12], "Redshift": numbers[13]}
        header |= {"Nall": numbers[16:22], "NumFiles": numbers[23], "BoxSize": numbers[24]}
        at = _HEADER + 8
        segments = []
        for field, name in _LABELS.items():
            held = {
                kind: count
                for kind, count, mass in zip(SLOTS, counts, table)
                if count and {"Mass": mass == 0, "InternalEnergy": kind == "Gas"}.get(field, True)
            }
            if not held or (label and name not in labelled and field == "InternalEnergy"):
                continue
            at = labelled.get(name, 0) if label else at
            values = sum(held.values()) * (3 if field in _VECTORS else 1)
            width = next((w for w in (4, 8) if _is_record(stream, at, w * values, order)), 0)
            if not (width and at):
                return None
            at += 4
            dtype = f"{order}{'u' if field == 'ParticleIDs' else 'f'}{width}"
            for kind, count in held.items():
                segments.append(_segment(path, f"{kind}/{field}", dtype, count, at))
                at += width * int(np.prod(segments[-1].shape))
            at += 4
    return _layout(path, header, segments)


def tipsy_layout(path: str, header: dict[str, Any], order: str) -> FileLayout | None:
    """The layout of a Tipsy file in single precision, with its IDs in a binary side file or none.

    Parameters
    ----------
    header
        Has the number of particles of each type, under "nsph", "ndark" and "nstar".
    order
        The file's byte order, "<" or ">".
    """
    counts = {kind: int(header[key]) for kind, (key, _) in _TIPSY.items()}
    steps = {kind: 4 * (len(fields) + 4) for kind, (_, fields) in _TIPSY.items()}
    at = os.path.getsize(path) - sum(counts[kind] * steps[kind] for kind in _TIPSY)
    if at != 32:  # the bytes of a usual header
        return None
    ids, total, width = f"{path}.iord", sum(counts.values()), 0
    if os.path.exists(ids):
        width, rest = divmod(os.path.getsize(ids) - 4, max(total, 1))
        if rest or width not in (4, 8) or np.fromfile(ids, f"{order}i4", 1)[0] != total:
            return None
    segments = []
    before = 0
    for kind, (_, fields) in _TIPSY.items():
        count, within = counts[kind], 0
        for field in fields if count else ():
            name = f"{kind}/{field}"
            segments.append(_segment(path, name, f"{order}f4", count, at + within, steps[kind]))
            within += 12 if field in _VECTORS else 4
        if width and count:
            dtype = f"{order}i{width}"
            segments.append(_segment(ids, f"{kind}/iord", dtype, count, 4 + width * before))
        at += count * steps[kind]
        before += count
    return _layout(path, {}, segments)
