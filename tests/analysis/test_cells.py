"""Bound cells of gas are members everywhere, on the real outputs of RAMSES and Enzo."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yt
from support import as_format_2, column, tool, unpack

from yt_boundhalo import InputError, load_catalog

pytestmark = pytest.mark.slow
GAS = ("gas", "mass")


@pytest.fixture(scope="module", params=["ramses-stars", "ramses", "enzo"])
def cat(request, data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    if request.param == "enzo":
        path = data("public/enzo-tiny/DD0018/DD0018")
    else:
        unpack(next(Path(data(f"codes/{request.param}")).glob("*.tar.xz")), folder)
        path = str(folder / "output_00003")
    return yt.load(path).run_halo_finder(output_dir=folder)


def msun(values):
    return float(values.sum().to("Msun"))


def some_halos(cat):
    """The heaviest, the one that lies nearest to a face for its size, and the gassiest subhalo."""
    place = cat["particle_position"].to_value("code_length")
    gap = np.minimum(place, 1 - place).min(axis=1) / cat["virial_radius"].to_value("code_length")
    rows = {0, int(gap.argmin()), int((cat["gas_mass"].d * (cat["depth"] > 0)).argmax())}
    return [cat[row] for row in rows]


def test_containers_and_profiles_have_the_catalogs_gas(cat):
    for halo in some_halos(cat):
        gas = float(halo.gas_mass)
        assert msun(halo.data()[GAS]) == pytest.approx(gas, rel=1e-5)
        own = halo.data(subhalos=False)
        assert msun(own[GAS]) == pytest.approx(float(halo.own_gas_mass), rel=1e-5)
        assert own["index", "radius"].max().to_value("kpc") < 1.001 * halo.outer_radius.d
        total = halo.data().quantities.total_quantity(GAS)
        assert total.to_value("Msun") == pytest.approx(gas, rel=1e-5)
        assert halo.profile(species="gas")["enclosed_mass"][-1].d == pytest.approx(gas, rel=1e-5)
        assert halo.profile()["enclosed_mass"][-1].d == pytest.approx(halo.mass.d, rel=1e-5)
    stacked = cat.profiles(cat, ([1e-3, 1e4], "kpc"), species="gas")["enclosed_mass"][:, -1]
    assert stacked.d == pytest.approx(cat["gas_mass"].d, rel=1e-5)


def test_labels_and_the_attached_field_have_every_halos_gas(cat):
    ds = yt.load(cat.source.parameter_filename)
    everything = ds.all_data()
    mass = everything[GAS].to_value("Msun")
    labels = cat.labels("gas")
    assert np.bincount(labels + 1, mass, len(cat) + 1)[1:] == pytest.approx(
        cat["own_gas_mass"].d, rel=1e-5
    )
    cat.attach(ds)
    assert everything["gas", "halo_identifier"].d.tolist() == labels.tolist()
    halo = cat[0]
    ball = ds.sphere(halo.position.d, 1.5 * halo.outer_radius.to_value("code_length"))
    bound = ball.cut_region("obj['gas', 'halo_identifier'] == 0")
    assert msun(bound[GAS]) == pytest.approx(float(halo.own_gas_mass), rel=1e-5)
    assert cat.labels("gas", ball).tolist() == ball["gas", "halo_identifier"].d.tolist()
    assert np.count_nonzero(ball["dm", "halo_identifier"].d == 0) == halo.own_dark_number


@pytest.mark.parametrize("axis", ["z", "face-on"])
def test_a_picture_has_the_catalogs_gas(cat, axis):
    for halo in some_halos(cat):
        if halo.own_gas_mass > 0 and len(halo.data(subhalos=False)[GAS]) > 3:
            plot = halo.plot(axis, species="gas", width=8 * halo.outer_radius)
            total = plot.frb["members", "density"].mean() * plot.width[0] * plot.width[1]
            assert total.to_value("Msun") == pytest.approx(float(halo.gas_mass), rel=0.03)


def test_a_halos_cells_are_a_data_source(cat):
    halo, density = cat[0], ("gas", "density")
    data = halo.data(subhalos=False)
    view = {"center": halo.position.d, "width": 6 * halo.outer_radius.to_value("code_length")}
    plot = yt.ProjectionPlot(data.ds, "z", density, data_source=data, **view)
    total = plot.frb[density].mean() * plot.width[0] * plot.width[1]
    assert total.to_value("Msun") == pytest.approx(float(halo.own_gas_mass), rel=0.02)
    plane = data.ds.slice("z", data["gas", "z"][data[density].argmax()], data_source=data)
    assert plane[density].max() == data[density].max()
    assert np.isin(plane[density].d, data[density].d).all()
    inside = data.ds.sphere(view["center"], view["width"], data_source=data)
    assert msun(inside[GAS]) == pytest.approx(msun(data[GAS]))
    assert inside["io", "particle_mass"].size == halo.particle_number
    middle = float(np.median(data[density].d))
    dense = data.cut_region(f"obj['gas', 'density'].d > {middle!r}")
    assert dense.quantities.total_quantity(GAS).d == pytest.approx(
        data[GAS][data[density].d > middle].sum().d
    )


def test_a_gradient_is_that_of_the_whole_grid(data):
    ds = yt.load(data("public/enzo-tiny/DD0018/DD0018"))
    cat = ds.run_halo_finder()
    field = ("gas", "density_gradient_x")
    right = ds.all_data()[field][cat.labels("gas") == 0]
    assert cat[0].data(subhalos=False)[field].d.tolist() == right.d.tolist()


def test_saved_members_have_the_gas_without_the_snapshot(cat):
    saved = cat.source.run_halo_finder(save_particles=True, name="saved")
    saved = load_catalog(saved.filename)
    saved.source = "gone"
    members = saved.all_data()
    is_cell = members["members", "cell_size"].d > 0
    owner = members["members", "halo_identifier"].d.astype(int)
    mass = members["members", "particle_mass"].to_value("Msun")
    assert np.bincount(owner, mass * is_cell) == pytest.approx(cat["own_gas_mass"].d, rel=1e-5)
    assert np.bincount(owner, mass) == pytest.approx(cat["own_mass"].d, rel=1e-5)
    assert (members["members", "particle_index"].d[is_cell] == -1).all()
    assert len(column(saved, "particles/ids")) == cat["particle_number"].sum()
    profile = saved[0].profile(species="gas")
    assert profile["enclosed_mass"][-1].d == pytest.approx(cat[0].gas_mass.d, rel=1e-5)


def test_the_explorer_has_the_catalogs_gas(cat):
    page = cat.explore("page.html") and Path("page.html").read_text("utf-8")
    (frame,) = json.loads(page.partition('id="data">')[2].partition("</script>")[0])["frames"]
    with_gas = {row for species, row, *_ in frame["points"]["samples"] if species == "gas"}
    assert with_gas == {-1, *np.flatnonzero(cat["own_gas_mass"].d > 0)}


def test_a_sphere_has_what_the_raw_files_have_there(cat):
    raw = tool("raw_grids")
    path = Path(cat.source.parameter_filename)
    if "DD0018" in path.name:
        pytest.skip("that reader is for another box")
    matter = raw.load(str(path.parent))
    for halo in some_halos(cat):
        distance = np.linalg.norm(raw.off(matter, halo.position.d * matter.L), axis=1)
        inside = halo.data(radius=2 * halo.radius)
        for kind, species in enumerate(("dm", "stars", "gas")):
            right = matter.m[(matter.kind == kind) & (distance < 2 * halo.radius.d)].sum()
            assert msun(inside[species, "mass"]) == pytest.approx(right, rel=1e-4)


def test_a_sphere_within_a_cell_has_that_cell_as_yts_has(cat):
    halo, tiny = cat[len(cat) - 1], 1.01 * cat.source.index.get_smallest_dx()
    theirs = cat.source.sphere(halo.position.d, tiny)
    assert msun(halo.data(radius=tiny.to("kpc"))["gas", "mass"]) > 0
    if theirs["gas", "mass"].size == 1:
        assert halo.data(radius=tiny.to("kpc"))["gas", "mass"] == theirs["gas", "mass"]


def halo_in_coarse_gas(height):
    """The catalog of one small halo, among cells of 25 kpc in a box from -400 to 400 kpc."""
    draw, count = np.random.default_rng(1), 1000
    fields = {("io", "particle_mass"): (np.full(count, 1e6), "Msun")}
    for x, centre in zip("xyz", (-2, 3, height)):
        fields["io", f"particle_position_{x}"] = (draw.normal(centre, 1.5, count), "kpc")
        fields["io", f"particle_velocity_{x}"] = (draw.normal(0, 5, count), "km/s")
    fields["gas", "density"] = (np.full((32, 32, 32), 1e-3), "Msun/kpc**3")
    box = {"bbox": np.array([[-400.0, 400.0]] * 3), "periodicity": (False,) * 3, "nprocs": 8}
    ds = yt.load_uniform_grid(fields, (32, 32, 32), "kpc", mass_unit="Msun", **box)
    return ds.run_halo_finder(particle_type="io")


def test_a_sphere_within_a_cell_has_that_cell_at_a_face_of_the_box():
    cell = halo_in_coarse_gas(-393)[0].data(radius=(1, "kpc"))
    place = np.concatenate([cell["gas", x].to_value("kpc") for x in "xyz"])
    assert place == pytest.approx([-12.5, 12.5, -387.5])


def test_spheres_that_hold_no_cell_are_counted_in_a_warning(warnings):
    cat = halo_in_coarse_gas(0)
    warnings.clear()
    assert cat.data(radius=(30, "kpc")).sum(GAS) > 0
    assert cat.data(radius=(10, "kpc")).sum(("io", "particle_mass")) > 0
    assert warnings == []
    assert cat.data(radius=(10, "kpc")).sum(GAS) == 0
    assert ["1 of these 1 spheres" in text for text in warnings] == [True]


def test_shells_that_are_too_small_for_their_cells_get_a_warning(warnings):
    cat = halo_in_coarse_gas(0)
    warnings.clear()
    wide = cat[0].profile(([50, 100, 200], "kpc"), species="gas", bound=False)
    assert wide["density"].to_value("Msun/kpc**3") == pytest.approx(1e-3, rel=0.1)
    cat[0].profile(([1, 18, 21, 100], "kpc"), species="dm", bound=False)
    assert warnings == []
    thin = cat[0].profile(([1, 18, 21, 100], "kpc"), species="gas", bound=False)
    assert thin["density"][1].to_value("Msun/kpc**3") > 2e-3
    assert ["out to 21 kpc" in text for text in warnings] == [True]


def test_species_tell_apart_particles_of_one_type(cat):
    halo = cat[int(cat["own_stellar_mass"].argmax())]
    own = halo.data(subhalos=False)
    for species, number in (("dm", halo.own_dark_number), ("stars", halo.own_stellar_number)):
        ids = halo.member_ids[halo.member_species == species]
        assert (
            len(ids) == number == np.count_nonzero(cat.labels(species) == halo.particle_identifier)
        )
        assert sorted(own[species, "particle_index"].d) == sorted(ids)


def test_an_older_catalog_says_that_it_lacks_cells(cat, warnings):
    old = load_catalog(as_format_2(shutil.copy(cat.filename, "old.0.h5")))
    halo = old[0]
    assert sorted(halo.data()["io", "particle_index"].d) == sorted(halo.all_member_ids)
    assert warnings == []
    particles = halo.profile()["enclosed_mass"][-1]
    assert particles.d == pytest.approx((halo.mass - halo.gas_mass).d, rel=1e-5)
    assert "does not list the bound cells" in warnings[0]
    for ask in (
        lambda: halo.data()[GAS],
        lambda: halo.profile(species="gas"),
        lambda: halo.plot(species="gas"),
        lambda: old.labels("gas"),
    ):
        with pytest.raises(InputError, match="Run the finder again"):
            ask()
    assert msun(halo.data(radius=halo.radius)[GAS]) == msun(cat[0].data(radius=halo.radius)[GAS])
