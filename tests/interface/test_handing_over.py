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
