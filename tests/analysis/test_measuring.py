"""Any field for every halo, against numpy on the raw files."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import yt
from hypothesis import given
from hypothesis import strategies as st
from raw import Raw
from support import tool, unpack

from yt_boundhalo import InputError, load_catalog
from yt_boundhalo.analysis import pairs, reductions, walks

slow = pytest.mark.slow
RADIAL, MASS = ("gas", "radial_velocity"), ("gas", "mass")
CHOICES = [
    {},
    {"subhalos": False},
    {"radius": (1, "r500c")},
    {"radius": (60, "kpc"), "subhalos": False},
    {"radius": (2, "half_mass_radius"), "bound": True, "velocity": "core_velocity"},
    {"radius": (20, "kpc"), "axis": "y", "subhalos": False},
    {"radius": (3, "virial_radius"), "hubble_flow": True},
    {"velocity": "stellar_velocity", "hubble_flow": True},
]


@pytest.fixture(scope="module")
def cat(real):
    return load_catalog(real("hydro_z1").filename)


@pytest.fixture(scope="module")
def gas(data):
    return Raw(data("hydro_z1.hdf5"), "PartType0")


@pytest.fixture
def small_blocks(monkeypatch):
    for module in (pairs, walks):
        monkeypatch.setattr(module, "PAIRS", 3000)


def outward(offset, vel):
    """The radial velocities. At the centre itself, yt takes z to be outward."""
    radius = np.linalg.norm(offset, axis=1)
    return np.where(radius > 0, (offset * vel).sum(axis=1) / radius.clip(1e-9), vel[:, 2])


def weighted_quantile(values, q, weight):
    order = np.argsort(values)
    return values[order][np.cumsum(weight[order]) >= q * weight.sum() * (1 - 1e-9)][0]


def by_numpy(values, weight, other):
    """The sum, mean, std, min, max, argmax, and the quantiles with and without weights."""
    if len(values) == 0:
        return [0, *[np.nan] * 7]
    mean = np.average(values, weights=weight)
    std = np.sqrt(np.average((values - mean) ** 2, weights=weight))
    quantiles = weighted_quantile(values, 0.3, weight), np.quantile(values, 0.3)
    return [values.sum(), mean, std, values.min(), values.max(), other[values.argmax()], *quantiles]


def by_verbs(data, field, weight, other, unit):
    return [
        data.sum(field).to_value(unit),
        data.mean(field, weight=weight).to_value(unit),
        data.std(field, weight=weight).to_value(unit),
        data.min(field).to_value(unit),
        data.max(field).to_value(unit),
        data.argmax(field, axis=other).d,
        data.quantile(field, 0.3, weight=weight).to_value(unit),
        data.quantile(field, 0.3).to_value(unit),
    ]


@given(st.integers(0, 99), st.integers(1, 40), st.sampled_from([1, 10**7]))
def test_reductions_do_not_care_how_blocks_are_cut(seed, size, apart):
    random = np.random.default_rng(seed)
    group, weight = random.integers(0, 9, 60), random.uniform(0.1, 1, 60)
    values = 1e8 + random.normal(size=60)  # a sum of squares would lose this scatter
    verbs = [
        getattr(reductions, name)(10, ())
        for name in ("Sum", "Mean", "Deviation", "Minimum", "Maximum", "ArgMax")
    ]
    verbs += [reductions.Quantile(10, (), np.array(0.3)) for _ in range(2)]
    columns = [(values, weight)] * 5 + [(weight, values), (values, weight), (values, None)]
    for rows in np.split(np.arange(60), range(size, 60, size)):
        groups = reductions.Grouping.of(group[rows] * apart)
        groups = groups._replace(used=groups.used // apart)
        for verb, (one, two) in zip(verbs, columns):
            verb.add(verb.digest(groups, one[rows], None if two is None else two[rows]))
    right = [
        by_numpy(values[group == k], weight[group == k], weight[group == k]) for k in range(10)
    ]
    found = np.transpose([verb.result() for verb in verbs])
    np.testing.assert_allclose(found, right, rtol=1e-13, atol=1e-6)


@slow
@pytest.mark.parametrize("choice", CHOICES, ids=str)
def test_every_verb_and_argument_for_the_worst_halo(cat, gas, choice, small_blocks):
    halos = cat[:] if "velocity" not in choice else cat[cat["own_stellar_number"] > 0]
    halos = halos[np.isfinite(halos["r500c"])] if "r500c" in str(choice) else halos
    right = []
    for halo in halos:
        rows, offset, vel = gas.seen_from(halo, **choice)
        right.append(by_numpy(outward(offset, vel), gas.mass[rows], gas.ids[rows]))
    names = ("gas", "particle_radial_velocity"), "mass", ("gas", "particle_index")
    found = np.transpose(by_verbs(halos.data(**choice), *names, "km/s"))
    np.testing.assert_allclose(found, right, rtol=2e-4, atol=0.05)
    for k in (0, len(halos) - 1):
        one = by_verbs(halos[k].data(**choice), *names, "km/s")
        np.testing.assert_allclose(one, found[k], rtol=1e-9, atol=1e-9)


@slow
def test_the_bits_are_the_same_on_any_threads(cat, monkeypatch, small_blocks):
    found = []
    for threads in "1", "3":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        data = cat.data(radius=(2, "virial_radius"))
        found.append([data.std(("gas", "temperature"), weight=MASS).d, data.sum(MASS).d])
    np.testing.assert_array_equal(*found)


@slow
@pytest.mark.parametrize("hubble_flow", [False, True])
def test_users_functions_of_the_centre_see_the_right_frame(cat, gas, data, hubble_flow):
    cat, ds = load_catalog(cat.filename), yt.load(data("hydro_z1.hdf5"))
    cat.source = ds

    def polite_speed(field, data):
        speed = data["PartType0", "particle_velocity_y"]
        is_given = data.has_field_parameter("bulk_velocity")
        return speed - data.get_field_parameter("bulk_velocity")[1] if is_given else speed

    def true_x(field, data):
        return data["PartType0", "particle_position_x"] + 0 * data["PartType0", "particle_radius"]

    @yt.particle_filter(requires=["particle_radial_velocity"], filtered_type="PartType0")
    def leaving_gas(rule, data):
        return data["PartType0", "particle_radial_velocity"] > 0

    ds.add_field(("PartType0", "speed"), polite_speed, sampling_type="particle", units="km/s")
    ds.add_field(("PartType0", "true_x"), true_x, sampling_type="particle", units="kpc")
    ds.add_particle_filter("leaving_gas")
    choice = {"radius": (3, "r200c"), "hubble_flow": hubble_flow}
    rows, offset, vel = gas.seen_from(cat[0], **choice)
    right = [vel[:, 1].sum(), gas.pos[rows, 0].sum(), (outward(offset, vel) > 0).sum()]
    fields = [("PartType0", "speed"), ("PartType0", "true_x"), ("leaving_gas", "particle_ones")]
    many = [values.d[0] for values in cat.hosts[:3].data(**choice).sum(fields)]
    one = [float(value) for value in cat[0].data(**choice).sum(fields)]
    assert many == pytest.approx(right, rel=1e-3)
    assert one == pytest.approx(right, rel=1e-3)


@slow
def test_the_catalogs_own_fields_are_measured_again(cat, data):
    own = cat.data(subhalos=False)
    stars, dark = own.sum([("stars", "mass"), ("dm", "mass")])
    assert stars.to_value("Msun") == pytest.approx(cat["own_stellar_mass"].d, rel=1e-5)
    assert dark.to_value("Msun") == pytest.approx(cat["own_dark_mass"].d, rel=1e-5)
    half = own.quantile(("stars", "particle_radius"), 0.5, weight="mass").to_value("kpc")
    assert half == pytest.approx(cat["stellar_half_mass_radius"].d, abs=0.01, nan_ok=True)
    total = cat.data(radius="r200c").sum(("all", "particle_mass")).to_value("Msun")
    assert total == pytest.approx(cat["m200c"].d, rel=0.03, nan_ok=True)
    motion = own.mean(("stars", "particle_velocity"), weight="mass").to_value("km/s")
    assert motion == pytest.approx(cat["stellar_velocity"].d, abs=0.01, nan_ok=True)
    x, _, _ = cat[:1].data().argmax(("gas", "density"))
    assert abs(x - cat[0].position[0]).to_value("kpc") < 10

    raw = Raw(data("hydro_z1.hdf5"), "PartType4")
    for halo in cat[cat["own_stellar_number"] > 4]:
        rows, offset, vel = raw.seen_from(halo, subhalos=False, hubble_flow=True)
        mass = raw.mass[rows]
        vel -= np.average(vel, 0, mass)
        axis = halo.stellar_angular_momentum.d / np.linalg.norm(halo.stellar_angular_momentum.d)
        around = np.cross(axis, offset)
        turning = (around * vel).sum(axis=1) / np.linalg.norm(around, axis=1).clip(1e-4)
        kappa = mass @ turning.clip(0) ** 2 / (mass @ (vel**2).sum(axis=1))
        assert float(halo.kappa_corot) == pytest.approx(kappa, abs=2e-3)


@slow
def test_users_fields_and_filters(cat, gas, data):
    cat, ds = load_catalog(cat.filename), yt.load(data("hydro_z1.hdf5"))
    cat.source = ds

    def inflow(field, data):
        speed = data["PartType0", "particle_radial_velocity"]
        return speed * (speed < 0)

    @yt.particle_filter(requires=["particle_index"], filtered_type="PartType0")
    def odd_gas(rule, data):
        return data["PartType0", "particle_index"].d % 2 == 1

    ds.add_field(("PartType0", "inflow"), inflow, sampling_type="particle", units="km/s")
    ds.add_particle_filter("odd_gas")
    found = cat.data().mean(("odd_gas", "inflow"), weight=MASS).d
    for halo, value in zip(cat, found):
        rows, offset, vel = gas.seen_from(halo)
        radial = outward(offset, vel)
        weight = gas.mass[rows] * (gas.ids[rows] % 2)
        right = np.average(radial.clip(max=0), weights=weight) if weight.any() else np.nan
        assert value == pytest.approx(right, abs=0.05, nan_ok=True)
    with pytest.raises(InputError, match="no value for some"):
        cat.data().mean(MASS, weight=("odd_gas", "particle_mass"))


@slow
@pytest.mark.parametrize("choice", [{}, {"axis": "z"}, {"bound": False, "hubble_flow": True}])
def test_profiles_of_fields(cat, gas, choice, small_blocks):
    hosts, edges = cat.hosts[:12], np.array([0.05, 0.3, 0.7, 1.4])
    field = ("gas", "particle_radial_velocity")
    asked = {"scale": "virial_radius", "species": "gas"} | choice
    found = cat.profiles(hosts, edges, fields=[field], **asked)
    summed = cat.profiles(hosts, edges, fields=MASS, weight=None, **asked)[MASS].to_value("Msun")
    for k, halo in enumerate(hosts):
        rows, offset, vel = gas.seen_from(halo, (2, "virial_radius"), **{"bound": True} | choice)
        radial = outward(offset, vel)
        radius = np.linalg.norm(offset[:, :2] if "axis" in choice else offset, axis=1)
        size = edges * halo.virial_radius.d
        mass, moment = (
            np.histogram(radius, size, weights=gas.mass[rows] * w)[0] for w in (1, radial)
        )
        room = np.pi * np.diff(size**2) if "axis" in choice else 4 / 3 * np.pi * np.diff(size**3)
        assert summed[k] == pytest.approx(mass, rel=1e-4)
        assert found["density"][k].d == pytest.approx(mass / room, rel=1e-4)
        with np.errstate(invalid="ignore"):
            right = pytest.approx(moment / mass, abs=0.05, nan_ok=True)
        assert found[field][k].to_value("km/s") == right
    one = halo.profile((size, "kpc"), species="gas", fields=[field], **choice)
    assert one[field].to_value("km/s") == right
    assert one["density"].units == cat.quan(1, f"Msun/kpc**{2 if 'axis' in choice else 3}").units


@slow
def test_at_follows_each_halos_particles(data, small_blocks):
    early, late = sorted(Path(data("hydro_series")).glob("*.hdf5"))[-3::2]
    cat, then = yt.load(str(late)).run_halo_finder(), yt.load(str(early))
    raw = Raw(early, "PartType1")
    halos = cat[::-3]
    reach = halos.data(at=then).mean(("dm", "particle_radius")).to_value("kpc")
    total = halos.data(at=then).sum(("PartType1", "particle_index")).d
    for halo, radius, ids in list(zip(halos, reach, total))[::4]:
        assert ids == raw.ids[raw.of(halo)].sum(dtype=float)
        centre = halo.data(at=then).center.d * raw.kpc
        offset = raw.offsets(centre)[raw.of(halo)]
        assert radius == pytest.approx(np.linalg.norm(offset, axis=1).mean(), 1e-4, nan_ok=True)
    gas = cat.data(subhalos=False).sum(MASS).to_value("Msun")  # yt itself makes no "gas" here
    assert gas == pytest.approx(cat["own_gas_mass"].d, rel=1e-5)


@slow
@pytest.mark.parametrize("name", ["ramses-stars", "enzo"])
def test_grids(data, name):
    path = data("public/enzo-tiny/DD0018/DD0018")
    if name != "enzo":
        unpack(Path(data("codes/ramses-stars")) / "zoom.tar.xz")
        path = "output_00003"
    ds = yt.load(path)
    cat = ds.run_halo_finder()
    own = cat.data(subhalos=False).sum([MASS, ("stars", "mass"), ("dm", "mass")])
    for found, field in zip(own, ("own_gas_mass", "own_stellar_mass", "own_dark_mass")):
        assert found.to_value("Msun") == pytest.approx(cat[field].d, rel=1e-5)
    hosts = cat.distinct_hosts[np.isfinite(cat.distinct_hosts["r200c"])][:10]
    inside = hosts.data(radius="r200c")
    if name == "enzo":
        cells = ds.all_data()
        place = np.column_stack(
            [cells["gas", x].to_value("code_length") for x in "xyz"]
        ) * ds.length_unit.to_value("kpc")
        mass, side = cells[MASS].to_value("Msun"), ds.length_unit.to_value("kpc")
    else:
        raw = tool("raw_grids").load(path)
        place, mass, side = raw.x[raw.kind == 2], raw.m[raw.kind == 2], raw.L
    for halo, found in zip(hosts, inside.sum(MASS).to_value("Msun")):
        offset = (place - halo.position.d * side + side / 2) % side - side / 2
        right = mass[np.linalg.norm(offset, axis=1) <= halo.r200c.d].sum()
        assert found == pytest.approx(right, 5e-3)
    ds.add_gradient_fields(("gas", "density"))
    fields = [("gas", "temperature"), RADIAL, ("gas", "density_gradient_magnitude")]
    for field, found in zip(fields, inside.mean(fields, weight=MASS)):
        sphere = hosts[0].data(radius="r200c")
        right = np.average(sphere[field].to_value(found.units), weights=sphere[MASS].d)
        assert found[0].d == pytest.approx(right, rel=1e-8, abs=0)


@slow
def test_swifts_fields_have_their_units(data):
    cat = yt.load(data("codes/swift/snap_0000.hdf5")).run_halo_finder()
    gas = cat[0].data()
    ratio = gas["PartType0", "Pressures"] / gas["gas", "density"] / gas["gas", "temperature"]
    weight = (yt.units.kb / yt.units.mp / ratio).to_value("")  # the mean molecular weight
    assert 0.55 < np.percentile(weight, 10) < np.percentile(weight, 90) < 1.3
    holes = cat.data().sum(("black_holes", "DynamicalMasses")).to_value("Msun")
    assert holes == pytest.approx(cat["black_hole_mass"].d, rel=1e-4)
    assert cat.data().max(("gas", "temperature"))[0] == gas["gas", "temperature"].max()


@slow
def test_comoving_lengths_from_astropy(cat):
    table, right = cat.hosts.to_astropy("comoving"), cat.hosts.data(radius="r200c").sum(MASS).d
    assert table["r200c"].unit == cat.to_astropy("comoving")["rvir"].unit
    found = cat.hosts.data(radius=table["r200c"]).sum(MASS).d
    assert found == pytest.approx(right, rel=1e-2, nan_ok=True)
    assert cat[0].data(radius=table["r200c"][0]).radius.to("kpc").d == pytest.approx(cat[0].r200c.d)
    edges = cat[0].profile(table["r200c"][0] * [0.5, 1])["outer_radius"]
    assert edges.d[0] == pytest.approx(cat[0].r200c.d)
    assert cat[0].profile([0.01, 0.1] * u.Mpc)["outer_radius"].d == pytest.approx(100)


@slow
@pytest.mark.parametrize("axis", ["z", "face-on"])
def test_a_map_has_the_fields_total_and_mean(cat, axis):
    halo, hot = cat[0], ("gas", "temperature")
    width = (3 * halo.outer_radius.d, "kpc")
    mass = halo.plot(axis, field=MASS, weight=None, width=width).frb[MASS].to_value("Msun/kpc**2")
    assert mass.mean() * width[0] ** 2 == pytest.approx(float(halo.gas_mass), rel=0.03)
    plot = halo.plot(axis, field=hot, weight=MASS, width=width)
    mean = (np.nan_to_num(plot.frb[hot].to_value("K")) * mass).sum() / mass.sum()
    assert mean == pytest.approx(halo.data().mean(hot, weight=MASS).to_value("K"), rel=0.02)
    plot.save("map.png")


@slow
def test_a_map_of_a_mean_is_in_the_fields_own_unit(cat):
    speed = ("gas", "velocity_x")
    image, values = cat[0].plot(field=speed, weight=MASS).frb[speed], cat[0].data()[speed]
    assert image.units == values.units
    assert values.d.min() < np.nanmedian(image.d) < values.d.max()


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"radius": "r500"}, "r500c"),
        ({"radius": (2, "half_mas_radius")}, "half_mass_radius"),
        ({"radius": "vmax"}, "radius"),
        ({"radius": (2, "Msun")}, "must be a length"),
        ({"radius": (-1, "rvir")}, "positive"),
        ({"radius": ([1, 2], "kpc")}, "for each of"),
        ({"axis": "z"}, "needs a radius"),
        ({"bound": False}, "needs a radius"),
        ({"radius": "rvir", "axis": "z", "bound": False}, "only members"),
        ({"velocity": "stellar_velocity"}, "had no baryons"),
        ({"velocity": "core"}, "core_velocity"),
    ],
    ids=str,
)
def test_bad_arguments_are_explained(demo, choice, words):
    with pytest.raises(InputError, match=words):
        demo.data(**choice)


def test_bad_fields_are_explained_and_nothing_is_measured_as_nothing(demo):
    data = demo.data()
    for field, words in [
        (("dm", "particle_mas"), "particle_mass"),
        (("PartTyp1", "particle_mass"), "PartType1"),
        (("deposit", "all_cic"), "no cells"),
    ]:
        with pytest.raises(InputError, match=words):
            data.sum(field)
    with pytest.raises(InputError, match="vector"):
        data.quantile(("dm", "particle_velocity"), 0.5)
    with pytest.raises(InputError, match="0 to 1"):
        data.quantile(("dm", "mass"), 50)
    assert not data.sum(("stars", "mass")).any()
    assert np.isnan(data.max(("stars", "mass"))).all()
    assert demo[:0].data().sum(("dm", "mass")).shape == (0,)
    undefined = np.isnan(demo.data(radius="r200c").sum(("dm", "mass")))
    assert undefined.tolist() == np.isnan(demo["r200c"]).tolist()
    twice = demo[[3, 0, 3]].data().sum(("dm", "mass")).to_value("Msun")
    assert twice == pytest.approx(demo["particle_mass"].d[[3, 0, 3]], rel=1e-5)


def test_one_halos_verbs_give_what_those_of_yt_give(demo):
    data, speed = demo[0].data(), ("PartType1", "particle_velocity")
    assert data.max(speed) == data[speed].max()
    assert isinstance(data.min([speed, ("PartType1", "particle_mass")]), tuple)
    place = data.argmax(("PartType1", "particle_index"))
    assert [str(x.units) for x in place] == ["code_length"] * 3
    everything = demo[0].data(radius=(11, "Mpccm/h"))
    assert everything.sum(("PartType1", "particle_ones")) == 48**3


def test_a_vector_has_three_columns_even_where_nothing_has_it(demo):
    nothing = demo.subhalos.data(radius="r200c").mean(("dm", "particle_velocity"))
    assert nothing.shape == (len(demo.subhalos), 3)


def test_a_profile_over_half_the_box_is_refused(demo):
    with pytest.raises(InputError, match="half the box"):
        demo[0].profile(bound=False, radius=(7, "Mpccm/h"))


def test_members_may_be_limited_to_any_positive_radius(demo):
    whole = demo[:2].data(radius=(7, "Mpccm/h"), bound=True).sum(("dm", "mass"))
    assert whole.to_value("Msun") == pytest.approx(demo["particle_mass"].d[:2], rel=1e-5)
    assert demo[0].profile(radius=(0.5, "kpc"))["outer_radius"][-1].d == pytest.approx(0.5)
