"""Cut-outs for other programs, and other finders' labels."""

from pathlib import Path

import numpy as np
import pynbody
import pytest
import universes
import yt
from support import find, find_in_mock, unpack

from yt_boundhalo import InputError
from yt_boundhalo.mocks import MockHalo


@pytest.fixture(params=["gadget4", "swift", "isolated", "sph", "ramses"])
def halo(request, data, real):
    if request.param == "isolated":
        return find_in_mock([MockHalo(3000, 10, 50)], {"cosmological": False})[0][0]
    if request.param == "sph":
        return real("hydro_z1")[0]
    if request.param == "ramses":
        unpack(Path(data("codes/ramses-stars")) / "zoom.tar.xz")
        cat = find("output_00003")
        return cat[int(cat["stellar_mass"].argmax())]
    return find(getattr(universes, request.param)("snap"))[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning:pynbody", "ignore::UserWarning:pynbody")
def test_a_cutout_holds_the_same_halo_for_us_for_yt_and_for_pynbody(halo):
    halo.save("members.hdf5")
    ds = yt.load("members.hdf5")
    mass = ds.r["all", "particle_mass"].sum().to_value("Msun")
    assert mass == pytest.approx(halo.mass.d, rel=1e-4)
    if halo.gas_mass > 0:
        image = yt.ProjectionPlot(ds, "z", ("gas", "density")).frb["gas", "density"]
        area = (ds.domain_width[0] / 800) ** 2
        assert (image.sum() * area).to_value("Msun") == pytest.approx(halo.gas_mass.d, rel=0.3)
    sim = pynbody.load("members.hdf5")
    assert float(sim["mass"].in_units("Msol").sum()) == pytest.approx(halo.mass.d, rel=2e-3)

    halo.save("sphere.hdf5", radius=(2, "virial_radius"))
    again = find("sphere.hdf5")[0]
    for name in ("mass", "vmax", "gas_mass", "stellar_mass", "thermal_energy"):
        assert getattr(again, name).d == pytest.approx(getattr(halo, name).d, rel=0.1), name
    assert again.velocity.d == pytest.approx(halo.velocity.d, abs=0.05 * halo.vmax.d)


def test_a_cutout_never_replaces_its_snapshot():
    path = universes.gadget4("snap")
    halo = find(path)[0]
    with pytest.raises(InputError, match="would replace the snapshot"):
        halo.save(path)
    with pytest.raises(InputError, match=r"ending \.hdf5"):
        halo.save("cutout.txt")


def test_another_finders_labels_are_matched(demo):
    own = demo.labels("PartType1")
    names = 1000 + np.random.default_rng(0).permutation(len(demo))
    theirs = np.where((own >= 0) & (own != 3), names[own], -1)
    theirs[::4] = -1
    wanted = np.where(np.arange(len(demo)) == 3, -1, names)
    assert (demo.match({"PartType1": theirs}) == wanted).all()
    with pytest.raises(InputError, match="one for each"):
        demo.match({"PartType1": theirs[1:]})
    with pytest.raises(InputError, match="whole numbers"):
        demo.match({"PartType1": theirs + 0.5})


@pytest.mark.parametrize(("share", "is_matched"), [(0.03, False), (0.05, True)])
def test_a_counterpart_needs_a_twenty_fifth_of_the_merit(demo, share, is_matched):
    """The other finder's one halo is a part of our heaviest, so the merit is that share."""
    ours = np.flatnonzero(demo.labels("PartType1") == 0)
    theirs = np.full(48**3, -1)
    theirs[ours[: int(share * len(ours))]] = 7
    assert demo.match({"PartType1": theirs})[0] == (7 if is_matched else -1)


def test_every_comoving_column_has_its_powers_of_h_and_a(real):
    fits = pytest.importorskip("astropy.io.fits")
    cat = real("hydro_z1")
    factors = {"kpc": 0.7 * 2, "Msun": 0.7, "Msun*km**2/s**2": 0.7, "Msun*kpc*km/s": 0.7**2}
    proper = cat.to_pandas()
    cat.export("halos.fits", units="comoving")
    table, header = fits.getdata("halos.fits", header=True)
    assert factors.keys() <= set(proper.attrs["units"].values())
    for name, unit in proper.attrs["units"].items():
        np.testing.assert_allclose(table[name], proper[name] * factors.get(unit, 1), err_msg=name)
    facts = [header[key] for key in ("OMEGA_M", "OMEGA_L", "LITTLEH", "REDSHIFT")]
    assert facts == pytest.approx([0.3, 0.7, 0.7, 1])
