"""The fields of galaxies, against numpy on the members and against SUBFIND."""

import shutil

import h5py
import numpy as np
import oracles
import pytest
import universes
import yt
from support import column, columns

from yt_boundhalo import Parameters

pytestmark = pytest.mark.slow

KPC, MSUN = 0.5 / 0.7, 1e10 / 0.7  # in the code units of hydro_z1


def own(file, halo, name):
    """A type's members of a halo: proper offsets, velocities with the Hubble flow, masses, rows."""
    group, ids = file[name], halo.member_ids[halo.member_types == name]
    order = np.argsort(group["ParticleIDs"][()])
    rows = order[np.searchsorted(group["ParticleIDs"][()][order], ids)]
    pos = ((group["Coordinates"][()][rows] - halo.position.d + 4000) % 8000 - 4000) * KPC
    vel = group["Velocities"][()][rows] * 0.5**0.5 + 0.07 * np.sqrt(0.3 * 8 + 0.7) * pos
    table = file["Header"].attrs["MassTable"][int(name[-1])]
    mass = np.full(len(rows), table) if table else group["Masses"][()][rows].astype(float)
    return pos, vel, mass * MSUN, rows


def test_galaxies_against_numpy(real, data):
    cat = real("hydro_z1")
    with h5py.File(data("hydro_z1.hdf5")) as file:
        for halo in [*cat.hosts[:4], *cat.subhalos[:4]]:
            parts = {
                kind: own(file, halo, f"PartType{k}")
                for kind, k in (("gas", 0), ("dark", 1), ("stellar", 4))
            }
            for kind, (pos, _, mass, _) in parts.items():
                assert getattr(halo, f"own_{kind}_number") == len(mass)
                assert getattr(halo, f"own_{kind}_mass").d == pytest.approx(mass.sum(), rel=1e-3)
                for radius in (30, 50) if kind != "dark" else ():
                    inside = mass[np.linalg.norm(pos, axis=1) <= radius].sum()
                    assert getattr(halo, f"{kind}_mass_{radius}kpc").d == pytest.approx(
                        inside, rel=1e-3
                    )
            rate = file["PartType0/StarFormationRate"][()][parts["gas"][3]].sum()
            assert halo.star_formation_rate.to_value("Msun/yr") == pytest.approx(rate, rel=1e-5)

            pos, vel, mass, _ = parts["stellar"]
            if len(mass) == 0:
                assert np.isnan(halo.stellar_half_mass_radius)
                continue
            vel -= np.average(vel, axis=0, weights=mass)
            radius, half = np.linalg.norm(pos, axis=1), float(halo.stellar_half_mass_radius)
            inner, outer = (
                mass[radius < part * half].sum() / mass.sum() for part in (0.9999, 1.0001)
            )
            assert inner - 1e-6 < 0.5 < outer + 1e-6
            spread = np.sqrt(np.average(vel**2, axis=0, weights=mass).mean())
            assert halo.stellar_velocity_dispersion.d == pytest.approx(spread, rel=1e-3)
            spin = mass @ np.cross(pos, vel)
            assert halo.stellar_angular_momentum.d == pytest.approx(
                spin, abs=2e-3 * np.linalg.norm(spin)
            )


def test_galaxies_against_subfind(real, data):
    cat = real("hydro_z1")
    with h5py.File(data("hydro_z1_subfind.hdf5")) as file:
        theirs = {name: values[()] for name, values in file["Subhalo"].items()}
    chosen = np.flatnonzero(theirs["SubhaloLenType"][:, 4] >= 50)
    ours = np.column_stack(
        columns(cat, "particle_position_x particle_position_y particle_position_z")
    )
    rows = oracles.cKDTree(ours, boxsize=8000).query(theirs["SubhaloPos"][chosen])[1]
    for name, values, tolerance in (
        ("own_stellar_mass", theirs["SubhaloMassType"][:, 4] * MSUN, 0.02),
        ("own_dark_mass", theirs["SubhaloMassType"][:, 1] * MSUN, 0.1),
        ("own_gas_mass", theirs["SubhaloMassType"][:, 0] * MSUN, 0.2),
        ("stellar_half_mass_radius", theirs["SubhaloHalfmassRadType"][:, 4] / 0.7, 0.1),  # proper
        ("star_formation_rate", theirs["SubhaloSFR"], 0.02),
    ):
        error = np.median(np.abs(column(cat, name)[rows] / np.maximum(values[chosen], 1e-9) - 1))
        print(name, len(rows), error)
        assert error < tolerance, name


def test_swifts_star_formation_rate_is_in_its_own_units(data):
    folder = shutil.copytree(data("codes/swift"), "swift")
    with h5py.File(f"{folder}/snap_0000.hdf5", "r+") as file:
        count = len(file["PartType0/Masses"])
        file["PartType0/StarFormationRates"] = np.where(np.arange(count) % 2, 1.0, -0.5)
        units = {name[-4:-1]: value[0] for name, value in file["Units"].attrs.items()}
    halo = yt.load(f"{folder}/snap_0000.hdf5").run_halo_finder("boundhalo")[0]
    each = units["U_M"] / units["U_t"] * 3.156e7 / 1.989e33
    assert float(halo.star_formation_rate) == pytest.approx(halo.own_gas_number / 2 * each, rel=0.1)


@pytest.mark.parametrize("given", ["10 kpc, 2.5ckpc/h", [(10, "kpc"), "2.5 kpccm/h"]])
def test_apertures_name_their_fields(given):
    cat = yt.load(universes.gadget4("run")).run_halo_finder("boundhalo", apertures=given)
    assert 0 <= cat[0].gas_mass_2p5kpccm_h < cat[0].gas_mass_10kpc <= cat[0].own_gas_mass
    assert cat.r["halos", "gas_mass_10kpc"][0] == cat[0].gas_mass_10kpc
    with pytest.raises(AttributeError, match="among its apertures"):
        cat[0].gas_mass_30kpc  # noqa: B018
    with pytest.raises(AttributeError, match="records no rate"):
        cat[0].star_formation_rate  # noqa: B018
    assert Parameters(apertures=([30, 50], "kpc")) == Parameters()


def test_a_dark_run_pays_nothing_for_baryons(lean):
    with h5py.File(lean.filename) as file:
        assert not [
            name for name in file if name.startswith(("own_gas", "own_stellar", "stellar_h"))
        ]
        assert file["stellar_mass"].id.get_storage_size() == 0
    assert not lean["stellar_mass"].any()
    with pytest.raises(KeyError, match="no baryons"):
        lean["own_stellar_mass"]
