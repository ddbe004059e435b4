"""Gadget binary and Tipsy files are read directly, to the same catalog as through yt."""

import struct

import numpy as np
import pytest
import yt
from support import assert_identical

from yt_boundhalo.snapshot.frontends.gadget import Gadget
from yt_boundhalo.snapshot.reading.binary import gadget_layout
from yt_boundhalo.yt_bridge.datasets import is_indexed


@pytest.mark.slow
def test_a_real_gadget_file_needs_no_index(data, monkeypatch):
    path = data("public/gadget2-multifile/test_g2_snap.0")
    direct = (ds := yt.load(path)).run_halo_finder(output_dir="direct")
    assert not is_indexed(ds)
    monkeypatch.setattr(Gadget, "find_files", lambda self: None)
    assert_identical(direct.filename, yt.load(path).run_halo_finder(output_dir="yt").filename)


def write(columns, order, has_labels):
    """Three gas particles and five of the halo, whose mass is in the header."""
    numbers = 3, 5, 0, 0, 0, 0
    header = struct.pack(f"{order}6I6d", *numbers, 0, 2.5, 0, 0, 0, 0).ljust(256, b"\0")
    with open("snap", "wb") as file:
        for label, block in {
            "HEAD": header,
            **{k: v.tobytes() for k, v in columns.items()},
        }.items():
            if has_labels:
                file.write(struct.pack(f"{order}I4sII", 8, label.encode(), len(block) + 8, 8))
            file.write(struct.pack(f"{order}I", len(block)).join([b"", block, b""]))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("has_labels", [False, True])
@pytest.mark.parametrize("width", [4, 8])
def test_every_usual_form_of_gadgets_file(order, has_labels, width):
    random = np.random.default_rng(0)
    shapes = {"POS ": (8, 3), "VEL ": (8, 3), "ID  ": 8, "MASS": 3, "U   ": 3}
    columns = {
        label: (100 * random.random(shape)).astype(f"{order}{'u' if 'ID' in label else 'f'}{width}")
        for label, shape in shapes.items()
    }
    write(columns, order, has_labels)
    segments = gadget_layout("snap").segments
    assert (segments["Halo/Velocities"].read(1, 4) == columns["VEL "][4:7]).all()
    assert (segments["Halo/ParticleIDs"].read(0, 5) == columns["ID  "][3:]).all()
    assert (segments["Gas/InternalEnergy"].read(0, 3) == columns["U   "]).all()
    assert "Halo/Mass" not in segments
    del columns["MASS"], columns["VEL "]
    write(columns, order, has_labels)
    assert gadget_layout("snap") is None


def test_a_block_of_over_four_gibibytes_has_its_size_wrapped():
    """The file is all holes but for its marks and the last particle, so it takes no room."""
    count = 2**32 // 12 + 1
    header = struct.pack("<6I6d", 0, count, 0, 0, 0, 0, 0, 2.5, 0, 0, 0, 0).ljust(256, b"\0")
    last = np.float32([1, 2, 3])
    blocks = [(256, header), (12 * count, last), (12 * count, -last), (4 * count, np.uint32(7))]
    with open("snap", "wb") as file:
        for size, end in blocks:
            mark, end = struct.pack("<I", size % 2**32), np.asarray(end).tobytes()
            file.write(mark)
            file.seek(size - len(end), 1)
            file.write(end + mark)
    segments = gadget_layout("snap").segments
    assert segments["Halo/Velocities"].read(count - 1, count).tolist() == [[-1, -2, -3]]
    assert segments["Halo/ParticleIDs"].read(count - 1, count).tolist() == [7]
