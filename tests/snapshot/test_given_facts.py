"""What users give where a file lacks it, and what files hold under other names."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import universes
import yt
from support import read_groups, write_groups
from universes import MATTER, A, H

from yt_boundhalo import InputError, load_catalog
from yt_boundhalo.cli import main
from yt_boundhalo.snapshot.opening.loading import one_file_each

COSMOLOGY = ["--cosmology", str(MATTER), str(1 - MATTER), str(H)]


@pytest.mark.slow
@pytest.mark.parametrize("omegas", ["absent", "impossible"])
@pytest.mark.parametrize("unit", ["cMpc/h", f"{1 / H} cMpc", f"{A / H} Mpc"])
def test_a_given_cosmology_keeps_the_files_redshift_and_takes_any_unit(omegas, unit):
    right = yt.load(universes.gadget4("right", gas=False)).run_halo_finder(softening="4 kpc")
    groups = read_groups("right.hdf5")
    del groups["Parameters"], groups["Config"]
    groups["Header"]["Omega0"] = 0.0
    for key in ("Omega0", "OmegaLambda", "HubbleParam") if omegas == "absent" else ():
        del groups["Header"][key]
    words = ["--length-unit", unit, "--mass-unit", "1e10 Msun/h", "--softening", "4kpc", "-q"]
    assert main(["run", write_groups("bare.hdf5", groups), *COSMOLOGY, *words]) == 0
    cat = load_catalog("boundhalo_catalogs/bare.0.h5")
    assert cat.current_redshift == 1 / A - 1
    for name in ("particle_mass", "vmax", "virial_radius", "velocity_dispersion"):
        assert cat[name].d[:3] == pytest.approx(right[name].d[:3], rel=0.005)


def test_a_comoving_unit_without_a_cosmology_is_refused(capsys):
    groups = read_groups(universes.gadget4("right", gas=False))
    del groups["Parameters"], groups["Config"]
    groups["Header"] |= {"Omega0": 0.0, "OmegaLambda": 0.0}
    assert main(["run", write_groups("bare.hdf5", groups), "--length-unit", "cMpc/h"]) == 1
    assert "--length-unit is comoving" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["ParticleIDs", "particle_ids", "ID", "iord", "galaxy_id"])
def test_ids_are_read_under_any_usual_name(name, warnings):
    random = np.random.default_rng(0)
    ids = 10**6 + random.permutation(500)
    arrays = {
        ("dm", "particle_position"): (random.normal(0, 10, (500, 3)), "kpc"),
        ("dm", "particle_velocity"): (random.normal(0, 30, (500, 3)), "km/s"),
        ("dm", "particle_mass"): (np.full(500, 1e8), "Msun"),
        ("dm", name): ids,
    }
    ds = yt.load_particles(arrays, "kpc", [[-500, 500]] * 3, periodicity=[False] * 3)
    members = ds.run_halo_finder(softening="1 kpc")[0].member_ids
    assert np.isin(members, ids).all() == (name != "galaxy_id")
    assert any("'galaxy_id' holds their IDs" in text for text in warnings) == (name == "galaxy_id")


def test_a_pattern_passes_over_side_files():
    snapshots = ["run.00100", "run.00200", "DD0018", "z0", "z0.5", "z0.hdf5"]
    others = ["run.00100.iord", "run.00100.amiga.grp", "run.00200.z0.000.AHF_halos", "run.param"]
    others += ["DD0018.hierarchy", "DD0018.cpu0000", "DD0018.boundary.hdf", "run.00100-hsml"]
    for name in snapshots + others:
        Path(name).touch()
    assert one_file_each(sorted(snapshots + others)) == sorted(snapshots)


def test_a_header_of_arrays_is_read():
    """Cholla writes its time so. The file has gas alone."""
    with h5py.File("0.h5", "w") as file:
        file.attrs.update(bounds=np.zeros(3), domain=np.ones(3), dims=[8] * 3, dx=np.ones(3) / 8)
        file.attrs.update(t=[0.0], dt=[1.0], n_step=[1], n_fields=[5], gamma=[5 / 3])
        for name in ("density", "momentum_x", "momentum_y", "momentum_z", "Energy"):
            file[name] = np.ones((8, 8, 8))
    for source in (yt.load("0.h5"), yt.DatasetSeries(["0.h5"])):
        with pytest.raises(InputError, match="no particles"):
            source.run_halo_finder()
