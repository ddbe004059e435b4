"""Marks on yt's plots, and a halo's portrait."""

import gc

import numpy as np
import pytest
import universes
import yt
from matplotlib.colors import rgb_to_hsv
from support import MPC, circles, column, find_in_mock, read_groups

from yt_boundhalo import InputError
from yt_boundhalo.mocks import MockHalo

pytestmark = pytest.mark.slow

MASS = ("PartType1", "particle_mass")


def assert_marks(plot, expected):
    found = circles(plot)[0]
    np.testing.assert_allclose(
        found[np.argsort(found[:, 2])], expected[np.argsort(expected[:, 2])], atol=1e-6
    )


def tree_of(cat, row=0):
    """A host and its subhalos: offsets from the host, and radii, in code units."""
    halos, box = [cat.halo(row), *cat.halo(row).descendants], cat.domain_width.d
    offset = np.array([(halo.position - halos[0].position).d for halo in halos])
    return offset - box * np.round(offset / box), np.array(
        [float(halo.radius.to("code_length")) for halo in halos]
    )


@pytest.mark.parametrize(
    ("axis", "plane", "misread"), [("x", [1, 2], False), ("y", [2, 0], True), ("z", [0, 1], True)]
)
def test_circles_have_the_halos_centres_and_radii(demo_path, lean, misread, axis, plane):
    ds = yt.load(demo_path, **({} if misread else {"unit_base": MPC}))
    plot = yt.ParticleProjectionPlot(
        ds, axis, MASS, center=lean.halo(0).position.d, width=(2, "code_length")
    )
    plot.set_axes_unit("code_length").annotate_boundhalos(lean, host=0)
    offset, radius = tree_of(lean)
    assert_marks(plot, np.column_stack([offset[:, plane], radius]))
    assert len(set(circles(plot)[1])) == 2
    assert_marks(plot.swap_axes(), np.column_stack([offset[:, plane[::-1]], radius]))


def test_filters_by_mass_and_by_the_projections_volume(demo):
    def count(source=None, **limits):
        plot = yt.ProjectionPlot(
            demo, "z", ("members", "density"), data_source=source, buff_size=(64, 64)
        )
        inside = (
            np.abs(
                circles(plot.set_axes_unit("code_length").annotate_boundhalos(demo, **limits))[0][
                    :, :2
                ]
            )
            < 6
        ).all(axis=1)
        return inside.sum()

    mass = column(demo, "particle_mass")
    assert count() == len(mass)
    assert (
        count(min_mass=(1e12, "Msun"), max_mass=demo.quan(1e13, "Msun"))
        == ((mass > 1e12) & (mass < 1e13)).sum()
    )
    assert count(demo.r[:, :, :4.0]) == (column(demo, "particle_position_z") < 4).sum()
    with pytest.raises(TypeError, match="needs a unit"):
        count(min_mass=1e12)
    with pytest.raises(InputError, match="Did you mean 'rvir'"):
        count(radius_field="r_vir")


def test_slices_and_off_axis_plots(demo):
    host, field, normal = demo.halo(0), ("members", "density"), np.array([1.0, 2, 2]) / 3
    offset, radius = tree_of(demo)
    view = {"width": (2, "code_length"), "buff_size": (32, 32)}
    for direction, unit in (("z", np.array([0, 0, 1.0])), (normal, normal)):
        plot = yt.SlicePlot(
            demo, direction, field, center=host.position.d + 0.5 * radius[0] * unit, **view
        )
        plot.set_axes_unit("code_length").annotate_boundhalos(
            demo, host=host, min_mass=0.5 * host.mass
        )
        assert_marks(plot, np.array([[0, 0, np.sqrt(0.75) * radius[0]]]))
    east = np.cross([0, 1, -1] / np.sqrt(2), normal)
    for kind, shown in (
        (yt.ProjectionPlot, field),
        (yt.ParticleProjectionPlot, ("members", "particle_mass")),
    ):
        plot = kind(
            demo,
            normal,
            shown,
            center=host.position.d,
            width=view["width"],
            north_vector=[0, 1, -1],
        )
        plot.set_axes_unit("code_length").annotate_boundhalos(demo, host=host)
        assert_marks(
            plot, np.column_stack([offset @ east, offset @ [0, 1, -1] / np.sqrt(2), radius])
        )


@pytest.mark.parametrize("normal", [[1, 1, 0.3], [0, -1, 0.2]])
@pytest.mark.parametrize("kind", ["particles", "smoothed", "grid", "grid slice"])
def test_circles_fall_on_the_pixels_of_off_axis_plots(normal, kind):
    place = 60 * np.cross(normal, [0.3, -1, 0.5])
    cat, _ = find_in_mock(
        [
            MockHalo(600, 2, 6, place),
            MockHalo(20, 1, 2, (250, 250, 250)),
            MockHalo(20, 1, 2, (-250, -250, -250)),
        ],
        {"cosmological": False},
        save_particles=True,
    )
    view = {"center": [0, 0, 0], "width": (400, "kpc")}
    if kind == "particles":
        field = ("members", "particle_mass")
        plot = yt.ParticleProjectionPlot(cat, normal, field, **view)
    elif kind == "smoothed":
        field = ("members", "density")
        plot = yt.ProjectionPlot(cat, normal, field, **view)
    else:
        field, cells = ("gas", "density"), (np.indices((64,) * 3).transpose(1, 2, 3, 0) - 31.5) * 8
        blob = {field: 1e-3 + np.exp(-((cells - place) ** 2).sum(axis=3) / 200)}
        ds = yt.load_uniform_grid(
            blob, (64,) * 3, length_unit="kpc", bbox=np.array([[-256, 256]] * 3)
        )
        plot = (yt.SlicePlot if "slice" in kind else yt.ProjectionPlot)(
            ds, normal, field, buff_size=(100, 100), **view
        )
    ((x, y, _),) = circles(plot.set_axes_unit("kpc").annotate_boundhalos(cat, colors="red"))[0]
    image = np.nan_to_num(plot.frb[field].d)
    row, pixel = np.array(np.unravel_index(image.argmax(), image.shape)) / len(image) * 400 - 200
    assert (x, y) == pytest.approx((pixel, row), abs=10)


@pytest.mark.parametrize(("depth", "count"), [(0.9, 0), (1.1, 1)])
def test_an_off_axis_projection_marks_only_what_is_within_its_depth(demo, depth, count):
    host, normal = demo.halo(0), np.array([1.0, 2, 2]) / 3
    plot = yt.ProjectionPlot(
        demo,
        normal,
        ("members", "density"),
        center=host.position.d + 0.5 * normal,
        width=(2, "code_length"),
        depth=(depth, "Mpccm/h"),
        buff_size=(32, 32),
    )
    plot.annotate_boundhalos(demo, host=host, min_mass=0.5 * host.mass)
    assert len(circles(plot)[0]) == count


@pytest.mark.parametrize("save_particles", [False, True])
def test_the_portrait_of_a_halo_on_the_corner_of_a_misread_box(save_particles):
    cat = yt.load(universes.gadget4("corner", gas=False)).run_halo_finder(
        "boundhalo", save_particles=save_particles
    )
    plot, field = cat.halo(0).plot("z").set_axes_unit("kpc"), ("members", "density")
    gc.collect()
    offset, radius = (part * float(cat.length_unit.to("kpc")) for part in tree_of(cat))
    assert offset[1] == pytest.approx([170, 0, 0], abs=8)
    assert_marks(plot, np.column_stack([offset[:, :2], radius]))
    total = plot.frb[field].mean() * plot.width[0] * plot.width[1]
    assert float(total.to("Msun")) == pytest.approx(float(cat.halo(0).mass), rel=0.02)
    plot.zoom(6).pan((plot.ds.quan(offset[1, 0], "kpc"), plot.ds.quan(offset[1, 1], "kpc")))
    row, place = np.unravel_index(plot.frb[field].argmax(), plot.frb[field].shape)
    assert (row, place) == pytest.approx((400, 400), abs=30)


@pytest.mark.parametrize("axis", ["y", [1, 2, 2]])
def test_a_portrait_knows_its_epoch_and_the_snapshots_coordinates(axis):
    cat = yt.load(universes.gadget4("run", gas=False)).run_halo_finder("boundhalo")
    place = cat[0].position + cat.arr([170, 0, 0], "kpc")
    plot = cat[0].plot(axis, labels=True).set_axes_unit("kpccm/h").annotate_timestamp(redshift=True)
    found = circles(plot.annotate_sphere(place.d, cat[1].radius))[0]
    assert found[-1] == pytest.approx(found[found[:-1, 2].argmin()], abs=12)
    total = plot.frb[plot.fields[0]].mean() * plot.width[0] * plot.width[1]
    assert float(total.to("Msun")) == pytest.approx(float(cat[0].mass), rel=0.02)
    texts = [text.get_text() for text in plot[plot.fields[0]].axes.texts]
    assert {"0", "1"} <= set(texts)
    assert f"z = {cat.current_redshift:.2f}" in " ".join(texts)
    assert len(circles(cat[0].plot(axis, marks=0))[0]) == 1


def test_face_on_and_edge_on_follow_the_spin_of_a_species():
    random = np.random.default_rng(0)
    radius, angle = 10 * np.sqrt(random.random(3000)), random.uniform(0, 2 * np.pi, 3000)
    ring = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    tilt = np.linalg.qr(random.normal(size=(3, 3)))[0]
    dark = MockHalo(3000, 10, 40)._draw(1e8, random)
    stars = radius[:, None] * ring @ tilt, 60 * np.cross([0, 0, 1], ring) @ tilt
    arrays = {}
    for name, (pos, vel), mass in (("dark", dark, 1e8), ("stars", stars, 1e5)):
        arrays[name, "particle_position"] = pos, "kpc"
        arrays[name, "particle_velocity"] = vel, "km/s"
        arrays[name, "particle_mass"] = np.full(3000, mass), "Msun"
    ds = yt.load_particles(arrays, "kpc", [[-2000, 2000]] * 3, periodicity=[False] * 3)
    halo = ds.run_halo_finder(softening="1 kpc")[0]
    for axis, height in (("face-on", 5.0), ("edge-on", 0.0)):
        plot = halo.plot(axis, species="stars", width=(40, "kpc"))
        image, x = plot.frb["members", "density"].d, np.linspace(-20, 20, 800)
        spread = [np.sqrt(np.cov(x, aweights=image.sum(axis=k))) for k in (0, 1)]
        assert spread == pytest.approx([5.0, height], abs=0.5)


def test_the_surroundings_hold_all_the_mass_of_a_cube(lean, demo_path):
    halo, pos = lean[0], read_groups(demo_path)["PartType1"]["Coordinates"]
    count = (np.abs((pos - halo.position.d + 6) % 12 - 6) < 1.5).all(axis=1).sum()
    plot = halo.plot(bound=False, width=(3, "Mpccm/h"))
    total = plot.frb["members", "density"].mean() * plot.width[0] * plot.width[1]
    assert total.to_value("Msun") == pytest.approx(
        count * halo.own_mass.d / halo.particle_number, rel=0.03
    )


@pytest.mark.parametrize("axis", ["y", [0, 1, 0.2]])
def test_a_subhalo_has_its_own_colour_from_frame_to_frame(orbit, axis):
    hues = []
    for cat in (orbit[1], orbit[5]):
        plot = cat[0].plot(axis, color_by="halo", width=(800, "kpc")).set_axes_unit("kpc")
        marks = circles(plot)[0]
        image = plot[plot.fields[0]].axes.images[-1].get_array()
        host, subhalo = (image[int(400 + y), int(400 + x)] for x, y, _ in marks)
        assert np.ptp(host) < 0.02 < 0.3 < np.ptp(subhalo)
        hues.append(rgb_to_hsv(subhalo)[0])
    assert hues[0] == pytest.approx(hues[1], abs=0.01)
