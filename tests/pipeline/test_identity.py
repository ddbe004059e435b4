"""What a series records of itself and of its snapshots."""

import os
import shutil
from pathlib import Path

import h5py
import pytest
import universes
import yt
from support import read_groups, write_groups

from yt_boundhalo import InputError, load_catalogs
from yt_boundhalo.cli import main
from yt_boundhalo.history import forest

pytestmark = pytest.mark.slow


def run(paths, **parameters):
    return yt.DatasetSeries(list(map(str, paths))).run_halo_finder(output_dir="out", **parameters)


def test_a_change_to_a_later_piece_makes_the_catalog_again():
    first = universes.arepo("snap_000", pieces=2)
    assert run([first])[0][0].gas_mass > 0
    for piece in sorted(Path().glob("snap_000.*.hdf5"))[1:]:
        with h5py.File(piece, "r+") as file:
            file["PartType0/InternalEnergy"][:] = 1e9
    fresh = yt.load(first).run_halo_finder(output_dir="fresh")
    assert run([first])[0]["gas_mass"].tolist() == fresh["gas_mass"].tolist()


def test_linked_snapshots_go_by_their_own_names(orbit_paths):
    links = [f"link_{k}.hdf5" for k in range(4)]
    for target, link in zip(orbit_paths, links):
        os.symlink(target, link)
    run(links[:3], track=True)
    last = run(links[3:], track=True)[-1]
    assert sorted(path.name for path in Path("out").glob("*.0.h5")) == [
        f"link_{k}.0.h5" for k in range(4)
    ]
    assert len(last[0].history()["time"]) == 4


def test_a_series_in_scattered_folders_is_known_by_its_record(orbit_paths, warnings):
    paths = []
    for folder, path in zip(("early", "middle", "late"), orbit_paths):
        os.mkdir(folder)
        paths.append(shutil.copy(path, folder))
    run(paths[:2])
    run(paths)
    catalogs = load_catalogs("out")
    assert len({cat.parameters["boundhalo_series"] for cat in catalogs}) == 1
    assert len(catalogs[-1][0].history()["time"]) == 3
    assert not any("may jump" in text for text in warnings)


def test_each_damaged_snapshot_is_named(orbit_paths, warnings):
    for k in range(2):
        groups = read_groups(orbit_paths[k])
        totals = groups["Header"]["NumPart_Total"]
        groups["PartType1"] = {name: x[100:] for name, x in groups["PartType1"].items()}
        write_groups(f"snap_{k}.hdf5", groups, totals)
    run(["snap_0.hdf5", "snap_1.hdf5"])
    assert [text.split()[1] for text in warnings if "lacks particles" in text] == [
        "snap_0",
        "snap_1",
    ]


def test_a_folder_that_cannot_be_written_gives_histories(orbit, monkeypatch, capsys):
    def refuse(path):
        raise InputError(f"Cannot write in {path.parent}.")

    os.mkdir("theirs")
    for path in orbit.outputs:
        shutil.copy(path, "theirs")
    monkeypatch.setattr(forest, "check_writable", refuse)  # root would ignore permissions
    catalogs = load_catalogs("theirs")
    assert catalogs[-1][1].peak_mass.d == pytest.approx(orbit[-1][1].peak_mass.d)
    assert len(catalogs.trees()) == len(orbit.trees())
    assert main(["trees", "theirs"]) == 1
    assert "cannot be written" in capsys.readouterr().err
    assert not Path("theirs/trees").exists()
