"""The explorer page, in a real browser."""

import json
import os
import shutil
from pathlib import Path

import matplotlib.image
import numpy as np
import orbits
import pytest
import universes
import yt
from browsing import circle, click_point, dots, drag, mass_in_view, selected, settle, show
from orbits import HOST, SUBHALO, row_of
from support import column, edited, find_in_mock

from yt_boundhalo import load_catalog
from yt_boundhalo.cli import main
from yt_boundhalo.mocks import MockHalo

pytestmark = pytest.mark.slow


def test_the_map_opens_on_all_matter_and_a_click_takes_the_nearest_circle(page, nested):
    cat, path = nested
    show(page, path)
    assert mass_in_view(page) == pytest.approx(34_750 * 2e9, rel=0.03)
    page.mouse.click(*circle(page, 4)[:2])
    assert selected(page) == 4
    x, y, r = circle(page, 0)
    page.mouse.dblclick(x - 0.7 * r, y)
    assert (selected(page), page.evaluate("state.view.width")) == (
        0,
        pytest.approx(2.5 * cat[0].radius.d),
    )

    x, y, r = circle(page, 2)
    page.mouse.move(x + 0.7 * r, y)
    assert page.text_content("#tip").startswith("Halo 2: ") and len(page.text_content("#tip")) < 30
    tip = page.locator("#tip").bounding_box()
    assert abs(tip["y"] - y) > r + tip["height"]
    page.mouse.click(x + 0.7 * r, y)
    assert selected(page) == 2
    assert page.text_content("#name") == "Halo 2, a subhalo of 1"
    assert f"{cat[2].position.to('kpc').d[0]:.6g}" in page.text_content("#facts")
    assert "proper kpc" in page.text_content("#facts") and "10¹" in page.text_content("#density")
    page.click("#relatives button:text-is('1')")
    assert selected(page) == 1
    assert max(filter(None, page.evaluate("byId('rotation').data[0].y"))) == pytest.approx(
        cat[1].vmax.d, rel=0.05
    )


def test_panning_and_zooming(page, nested):
    show(page, nested[1], "#halo=0")
    x, y, r = circle(page, 3)
    page.mouse.move(x, y)
    page.mouse.wheel(0, -350)
    page.wait_for_function("r => drawn.circles.find((c) => c.row === 3).r > 1.9 * r", arg=r)
    assert circle(page, 3)[:2] == pytest.approx((x, y), abs=2)
    page.keyboard.down("Shift")
    drag(page, (x, y), (x + 80, y - 30))
    page.keyboard.up("Shift")
    assert circle(page, 3)[:2] == pytest.approx((x + 80, y - 30), abs=2)
    assert selected(page) == 0
    page.click("#axes button:text-is('y')")
    page.click("#approach")
    (x, y, r), (u, v, _) = circle(page, 0), circle(page, 1)
    assert np.array([u - x, y - v]) * nested[0][0].radius.d / r == pytest.approx([200, 600], abs=30)


def test_the_table_and_the_plot_sort_filter_and_share_the_selection(page, nested):
    def listed():
        settle(page)
        return list(map(int, page.locator("tbody td:first-child").all_text_contents()))

    show(page, nested[1], "#halo=0")
    assert listed() == np.argsort(-column(nested[0], "particle_mass")).tolist()
    for sign in (-1, 1):
        page.click("th button:has-text('Peak circular')")
        assert listed() == np.argsort(sign * column(nested[0], "vmax")).tolist()
    page.click("tbody tr:has(td:first-child:text-is('3'))")
    assert selected(page) == 3
    page.select_option("#kind", "subhalos")
    page.fill("#high", "1e12")
    assert sorted(listed()) == sorted(page.evaluate("drawn.circles.map((c) => c.row)")) == [2, 3]
    page.select_option("#yField", "half_mass_radius")
    settle(page)
    assert page.evaluate("byId('scatter').data[1].y") == pytest.approx(
        column(nested[0], "half_mass_radius")[2:4], rel=1e-3
    )
    click_point(page, "scatter", 0, 0)
    assert selected(page) == 2
    page.fill("#low", "much")
    settle(page)
    assert page.get_attribute("#low", "aria-invalid") == "true"


def test_a_link_a_picture_and_a_line_of_python(page, nested):
    show(page, nested[1], "#halo=3&axis=x")
    assert selected(page) == 3
    page.click("#relatives button:text-is('0')")
    assert selected(page) == 0
    assert "halo=0" in page.url and "axis=x" in page.url
    with page.expect_download() as download:
        page.click("#save")
    assert matplotlib.image.imread(download.value.path(), "png").std() > 0.05
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.click("#copy")
    page.wait_for_selector("#copy:text-is('Copied')")
    names = {}
    exec(page.evaluate("navigator.clipboard.readText()"), names)
    assert names["halo"].mass == nested[0][0].mass
    show(page, nested[1], "#halo=999&species=<b>")
    assert selected(page) == 0


def test_a_narrow_screen_and_the_keyboard(page, nested):
    page.set_viewport_size({"width": 400, "height": 800})
    show(page, nested[1])
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    for key in ("n", "n", "p", "Enter"):
        page.press("#map", key)
    x, _, r = circle(page, selected(page))
    assert (selected(page), r > 100) == (1, True)
    page.press("#map", "-")
    page.press("#map", "ArrowLeft")
    assert circle(page, 1)[::2] == pytest.approx((x + 60, r / 1.5))
    page.press("tr[aria-selected=true]", "ArrowDown")
    assert selected(page) == 4
    page.keyboard.press("ArrowUp")
    assert selected(page) == 1


def test_the_particles_that_are_lit_are_the_members(page, nested):
    cat, path = nested
    show(page, path, "#halo=1")
    own = cat[1].data(subhalos=False)["PartType1", "relative_particle_position"].to_value("kpc")
    page.fill("#depth", "3")
    assert np.sort(dots(page, "own"), axis=0) == pytest.approx(np.sort(own[:, :2], axis=0), abs=0.1)
    lit = page.evaluate("drawn.image.lit.reduce((a, b) => a + b, 0) * drawn.image.cell ** 2")
    assert lit == pytest.approx(float(cat[1].own_mass), rel=0.03)
    assert mass_in_view(page) > 1.2 * lit


def test_subhalos_can_be_coloured_or_removed(page, nested):
    def colourfulness(row):
        x, y, _ = circle(page, row)
        box = page.locator("#map").bounding_box()
        code = "([x, y]) => [...canvas.getContext('2d').getImageData(x, y, 1, 1).data]"
        return np.ptp(page.evaluate(code, [x - box["x"], y - box["y"]])[:3])

    cat, path = nested
    show(page, path)
    page.click("#approach")
    page.check("#tinted")
    assert colourfulness(0) < 10 < 60 < min(colourfulness(1), colourfulness(3))
    whole = mass_in_view(page)
    page.check("#smooth")
    assert whole - mass_in_view(page) == pytest.approx(
        float(cat[0].mass - cat[0].own_mass), rel=0.03
    )


def test_dragging_turns_the_view_about_the_selected_halo(page, nested):
    cat, path = nested
    show(page, path, "#halo=0")
    page.press("#map", "ArrowLeft")
    x, y, r = circle(page, 0)
    drag(page, (x - 100, y), (x - 100 + np.pi / 2 / 0.008, y))
    assert circle(page, 0)[:2] == pytest.approx((x, y), abs=1)
    u, v, _ = circle(page, 1)
    assert np.array([u - x, y - v]) * cat[0].radius.d / r == pytest.approx([200, 0], abs=30)

    page.click("#relatives button:text-is('3')")
    members = cat[3].data()
    pos, vel = (members["PartType1", f"relative_particle_{n}"].d for n in ("position", "velocity"))
    radius = np.linalg.norm(pos, axis=1)
    inner = radius < 4 * np.median(radius)
    spin = np.cross(pos, vel - vel[inner].mean(axis=0))[inner].sum(axis=0)
    for view, direction in (("face-on", 2), ("edge-on", 1)):
        page.click(f"#axes button:text-is('{view}')")
        assert page.evaluate("state.basis")[direction] @ spin / np.linalg.norm(spin) > 0.9
    page.press("#map", "Shift+ArrowLeft")
    assert page.evaluate("state.axis") is None


def test_the_depth_and_the_range_of_colours(page, nested):
    def circled():
        settle(page)
        return sorted(page.evaluate("drawn.circles.map((c) => c.row)"))

    show(page, nested[1], "#halo=0&axis=y")
    assert 4 not in circled(), "it lies 4 Mpc behind"
    page.fill("#depth", "3")
    assert 4 in circled()
    low, high = page.evaluate("[drawn.image.low, drawn.image.high]")
    page.fill("#floor", "0.5")
    page.fill("#peak", "-1")
    settle(page)
    assert page.evaluate("[drawn.image.low, drawn.image.high]") == pytest.approx(
        [low + 0.5, high - 1]
    )
    page.fill("#floor", "3")
    for peak in ("-3", "-2.7", "-2.4"):
        page.fill("#peak", peak)
        settle(page)
        assert page.evaluate("colourTicks(drawn.image).length") >= 2


def test_the_table_marks_its_gaps_and_curves_have_no_spike(page, lean):
    mass = column(lean, "particle_mass")
    lightest = np.flatnonzero(mass == mass.min())[-1]
    show(page, lean, f"#halo={lightest}")
    assert page.text_content("td.gap") == f"⋯ {len(mass) - 63} halos between ⋯"
    radius = page.evaluate("byId('rotation').data[0].x")
    members = lean[lightest].data()["PartType1", "particle_radius"].to_value("kpc")
    assert (members <= 1.001 * radius[0]).sum() >= 10
    offered = page.evaluate("[...byId('limit').options].map((option) => option.value)")
    assert set(lean.to_pandas()) - set(offered) == {"most_bound_id", "particle_index_start"}


def test_each_species_has_its_own_map_masses_and_profile(page):
    cat = yt.load(universes.gadget4("run")).run_halo_finder("boundhalo")
    show(page, cat, "#halo=0")
    dark = mass_in_view(page)
    page.click("#species button:text-is('Gas')")
    around = [
        cat[0].profile(species=s, bound=False, radius=1.4 * cat[0].radius) for s in ("gas", "dm")
    ]
    expected = around[0]["enclosed_mass"].d[-1] / around[1]["enclosed_mass"].d[-1]
    assert mass_in_view(page) / dark == pytest.approx(expected, rel=0.15)
    assert "Own gas mass" in page.text_content("#facts")
    assert page.evaluate("byId('density').data.map((t) => t.line.width)")[:2] == [1, 2.5]


def test_a_series_follows_the_selected_track(page, orbit):
    rows = [row_of(cat, HOST, SUBHALO) for cat in orbit]
    assert main(["explore", str(Path(orbit.outputs[0]).parent), "-o", "series.html", "-q"]) == 0
    show(page, Path("series.html"), f"#halo={rows[-1]}")
    assert page.evaluate("byId('growth').data[0].y") == pytest.approx(
        [float(cat[row].mass) for cat, row in zip(orbit, rows)]
    )
    assert page.evaluate("byId('orbit').data[0].x") == pytest.approx(orbits.orbit()[1], abs=15)
    centre = circle(page, rows[-1])[:2]
    for frame in (5, 4):
        page.press("#time", "ArrowLeft")
        assert (selected(page), f"snapshot={frame}" in page.url) == (rows[frame], True)
        assert circle(page, rows[frame])[:2] == pytest.approx(centre, abs=1)
    click_point(page, "tree", 0, 0)
    assert (selected(page), page.input_value("#time")) == (rows[0], "0")


def test_kept_particles_show_the_stripping_as_the_series_plays(page):
    def strip(groups, k):
        groups["PartType1"]["Velocities"][HOST : HOST + 100, 1] += 5000 * (k == 2)
        groups["PartType1"]["Coordinates"][HOST : HOST + 100, 1] += 70 * (k == 2)

    catalogs = yt.DatasetSeries(orbits.write_series(".", "abc", strip)).run_halo_finder(track=True)
    first, last = (cat[row_of(cat, HOST, SUBHALO)] for cat in (catalogs[0], catalogs[2]))
    page.set_viewport_size({"width": 1440, "height": 900})
    show(page, catalogs, f"#snapshot=0&halo={first.particle_identifier}")
    for name in ("#map", "#facts", "#rotation", "#growth", "#tree", "tbody tr >> nth=2"):
        box = page.locator(name).bounding_box()
        assert box["y"] + box["height"] <= 900, name
    page.check("#kept")
    page.fill("#depth", "3")
    assert (len(dots(page, "bound")), len(dots(page, "elsewhere"))) == (first.particle_number, 0)
    label = page.text_content("#name").partition(" · ")[2]
    page.click("#play")
    page.wait_for_function("state.frame === 2")
    assert selected(page) == last.particle_identifier
    assert page.text_content("#name").endswith(label) and label == f"track {last.track_identifier}"
    assert page.text_content("#play") == "Play"

    lost = np.setdiff1d(first.member_ids, last.member_ids)
    data = first.data(at=catalogs[2])
    pos = (
        data["PartType1", "particle_position"].d - last.position.d
    ) * last.ds.length_unit.to_value("kpc")
    debris = pos[np.isin(data["PartType1", "particle_index"].d, lost), :2]
    assert len(lost) > 90
    assert np.sort(dots(page, "elsewhere"), axis=0) == pytest.approx(
        np.sort(debris, axis=0), abs=0.5
    )
    page.select_option("#yField", "peak_mass")
    settle(page)
    assert page.evaluate("byId('scatter').data.at(-1).y") == pytest.approx([float(last.peak_mass)])


def test_names_stay_text_and_the_page_works_inline_without_its_snapshot(page, demo_path, warnings):
    name = "</script><img src=x onerror=alert(1)>"

    def rename(file):
        origin = json.loads(file.attrs["boundhalo_source"])
        file.attrs["boundhalo_source"] = json.dumps(origin | {"name": name})

    cat = yt.load(shutil.copy(demo_path, "gone.hdf5")).run_halo_finder(save_particles=True)
    os.remove("gone.hdf5")
    page.set_content(
        load_catalog(edited(cat.filename, "named.0.h5", rename)).explore()._repr_html_()
    )
    assert "members alone" in warnings[-1]
    inside = page.frame_locator("iframe")
    inside.locator("body[data-ready]").wait_for()
    assert name in inside.locator("#title").text_content()
    assert inside.locator("img").count() == 0
    inside.locator("#relatives button").first.click()
    inside.locator("#name:has-text('subhalo of 0')").wait_for()


def test_an_empty_catalog_says_so(page):
    show(page, find_in_mock([MockHalo(500, 5, 20, heat=9)])[0])
    assert "no halos" in page.text_content("main")


def test_a_zoom_opens_on_its_refined_region_in_under_15_megabytes(page, real):
    show(page, real("cluster_z0"))
    assert Path("page.html").stat().st_size < 15e6
    assert 5e3 < page.evaluate("state.view.width") < 25e3
    coarse = np.flatnonzero(column(real("cluster_z0"), "contamination") > 0.01)[0]
    page.evaluate("row => select(row)", int(coarse))
    settle(page)
    assert "contaminated" in page.text_content("#name")
    assert page.get_attribute("tr[aria-selected=true] td", "class") == "coarse"
