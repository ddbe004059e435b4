"""The explorer from its opening view, through real clicks, keys and Play."""

# ruff: noqa: RUF001  (the page writes numbers with these signs)
import random
from pathlib import Path

import numpy as np
import pytest
import yt
from browsing import circle, dots, drag, mass_in_view, selected, settle, show
from support import MPC, column, find, unpack

import yt_boundhalo

pytestmark = pytest.mark.slow

# The selected halo's place on the map, from the page's data and its camera alone.
WHERE = """() => {
  if (state.halo === null) return null;
  const [frame, box, slab] = [currentFrame(), area(), currentSlab()];
  const offset = offsetOf(positionOf(frame, state.halo), slab.centre, frame.period);
  const [x, y, z] = inBasis(offset, state.basis).map(Math.abs);
  return {
    isInside: x <= box.w * box.kpc / 2 && y <= box.h * box.kpc / 2,
    isInSlab: z <= slab.halfDepth,
    isLit: !!drawn.image.lit?.some((value) => value > 0),
  };
}"""
LOOK = """() => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  return {
    text: all("#name, #absence:not([hidden]), #facts, output, td").map((e) => e.textContent),
    controls: all("input, select").map((c) => [c.id, c.value, c.checked]),
    pressed: all("[aria-pressed=true], [aria-sort]").map((b) => b.textContent),
    map: canvas.toDataURL(),
  };
}"""


@pytest.fixture(scope="module")
def cluster(made_once):
    """The demo's tracked series, with a field of the user's, and its page."""

    def make(folder):
        series = yt.DatasetSeries(yt_boundhalo.demo_series(), unit_base=MPC)
        catalogs = series.run_halo_finder(track=True, output_dir=folder)
        for cat in catalogs:
            cat["<b>power</b>"] = cat["particle_mass"] * cat.quan(1e33, "erg/s/Msun")
            cat["500"] = cat["vmax"]
            cat.save_fields("<b>power</b>", "500")
        catalogs.explore(folder / "page.html")

    folder = made_once("cluster_page", make)
    return yt_boundhalo.load_catalogs(folder), folder / "page.html"


def key(page):
    settle(page)
    return " / ".join(page.evaluate("drawn.lines.map((line) => line[1])"))


def pick_row(page, row):
    page.click(f"tbody tr[data-row='{row}']")


def test_the_cluster_stays_on_the_map_as_the_demo_plays(page, cluster):
    catalogs, path = cluster
    show(page, path)
    page.click("#play")
    for frame in (0, 2, 5):
        page.wait_for_function("f => state.frame >= f && document.body.dataset.ready", arg=frame)
        assert page.evaluate(WHERE) == {"isInside": True, "isInSlab": True, "isLit": True}
    page.wait_for_selector("#play:text-is('Play')")
    page.fill("#time", "0")
    settle(page)
    on_map = "[...Array(currentFrame().count).keys()].filter((row) => isOnMap(state.view, state.basis, currentFrame(), row))"  # noqa: E501
    assert len(page.evaluate(on_map)) >= 0.9 * len(catalogs[0])


def test_zooming_in_on_a_halo_or_thinning_the_slab_keeps_it(page, real):
    cat = real("hydro_z1")
    show(page, cat)
    row = int(np.flatnonzero(column(cat, "depth") == 0)[2])
    page.mouse.click(*circle(page, row)[:2])
    for _ in range(4):
        page.mouse.wheel(0, -400)
    page.wait_for_function("!state.moving && state.view.width < 500")
    page.fill("#depth", "-3")
    assert key(page) == f"In colour: the own particles of halo {row}"
    assert mass_in_view(page) > 0.1 * cat[row].own_dark_mass.d
    pick_row(page, 0)
    assert (selected(page), page.evaluate(WHERE)["isInside"]) == (0, True)
    page.select_option("#yField", "own_stellar_mass")
    settle(page)
    starless = np.count_nonzero(column(cat, "own_stellar_mass") == 0)
    assert page.text_content("#dropped").startswith(f"{starless} of {len(cat)} halos")


def test_a_click_on_the_centre_of_a_drawn_circle_takes_that_halo(page, real):
    show(page, real("cluster_z0"))
    page.click("#approach")
    settle(page)
    inside = "drawn.circles.filter((c) => isOnMap(state.view, state.basis, currentFrame(), c.row))"
    rows = [each["row"] for each in page.evaluate(inside)]
    assert len(rows) > 20
    for row in rows[:3] + rows[3::6]:
        page.mouse.click(*circle(page, row)[:2])
        assert selected(page) == row
        page.click("#back") if row else None
        page.wait_for_function("state.halo === 0")


def test_both_backs_are_the_browsers(page, lean):
    show(page, lean)
    assert page.is_disabled("#back")
    first, second, third = column(lean, "particle_mass").argsort()[-4:-1].tolist()
    for row in (first, second, third):
        pick_row(page, row)
    for row in (second, first):
        page.click("#back")
        page.wait_for_function("row => state.halo === row", arg=row)
    page.go_back()
    page.wait_for_function("state.halo === 0")
    page.select_option("#kind", "hosts")
    page.fill("#low", "1.5×10¹²")
    settle(page)
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector("body[data-ready]")
    heavy = np.count_nonzero(lean.hosts["particle_mass"].d >= 1.5e12)
    assert page.text_content("#count") == f"{heavy} of {len(lean)}"
    assert page.input_value("#low") == "1.5×10¹²"
    typed = ["1,200", "10^3", "2 x 10^-2", "−4", "1.20×10⁻³", "1,5", "lots"]
    assert page.evaluate("all => all.map((t) => String(parseNumber(t)))", typed) == [
        *("1200", "1000", "0.02", "-4", "0.0012", "NaN", "NaN")
    ]


def test_the_table_moves_only_when_it_should(page, lean):
    def top():
        settle(page)
        return page.evaluate("byId('scroll').scrollTop")

    show(page, lean)
    page.locator("#more").scroll_into_view_if_needed()
    before = top()
    page.click("#more")
    assert top() == before > 0
    page.click("th button:text-is('Halo')")
    page.click("th button:has-text('Halo')")
    assert top() == 0
    page.press(f"tr[data-row='{len(lean) - 2}']", "Enter")
    assert selected(page) == len(lean) - 2
    assert page.evaluate("state.view.width") == pytest.approx(2.5 * lean[len(lean) - 2].radius.d)


def test_the_page_says_what_became_of_a_halo(page, cluster):
    catalogs, path = cluster
    young = next(halo for halo in catalogs[-1] if halo.at(catalogs[0]) is None)
    show(page, path, f"#halo={young.particle_identifier}&axis=face-on")
    page.fill("#time", "0")
    born = f"{young.history()['time'][0].d:#.3g} Gyr"
    assert key(page) == f"Track {young.track_identifier} is not yet born. It appears at {born}."
    assert page.locator("#axes [aria-pressed=true]").count() == 0
    page.click("#return")
    settle(page)
    assert page.is_hidden("#absence") and page.evaluate(WHERE)["isInside"]

    merged = next(h for h in catalogs[2] if h.descendant and h.descendant.progenitors[0] != h)
    page.goto("about:blank")
    show(page, path, f"#snapshot=2&halo={merged.particle_identifier}")
    page.fill("#time", "5")
    assert f"Track {merged.track_identifier} merged into track" in key(page)
    assert page.text_content("#why") in key(page)


def test_kept_particles_are_a_fair_sample_of_their_species(page, data, monkeypatch):
    monkeypatch.setattr("yt_boundhalo.plotting.explorer.MOST_FOLLOWED", 30_000)
    paths = sorted(map(str, Path(data("hydro_series")).glob("*.hdf5")))[7::2]
    catalogs = yt.DatasetSeries(paths).run_halo_finder(track=True)
    fallen = [h for h in catalogs[0] if (now := h.at(catalogs[-1])) and now.parent]
    halo = max(fallen, key=lambda h: h.particle_number)
    show(page, catalogs, f"#snapshot=0&halo={halo.particle_identifier}")
    page.check("#kept")
    page.fill("#depth", "3")
    page.fill("#time", str(len(paths) - 1))
    dark = halo.member_ids[halo.member_species == "dm"]
    true = np.isin(dark, halo.at(catalogs[-1]).member_ids).mean()
    bound, lost = len(dots(page, "bound")), len(dots(page, "elsewhere"))
    assert 50 < bound + lost < len(dark)
    assert bound / (bound + lost) == pytest.approx(true, abs=3 * (true / (bound + lost)) ** 0.5)
    assert f"had {len(dark):,} particles of dark matter" in key(page)
    page.click("#species button:text-is('Stars')")
    assert len(dots(page, "bound")) + len(dots(page, "elsewhere")) <= halo.own_stellar_number
    assert f"had {halo.own_stellar_number:,} particles of stars" in key(page)


def test_the_users_fields_are_everywhere_and_their_names_stay_text(page, cluster):
    catalogs, path = cluster
    show(page, path)
    for menu in ("#yField", "#pastField", "#colour"):
        page.select_option(menu, "<b>power</b>")
    page.select_option("#xField", "500")
    settle(page)
    halo = catalogs[-1][0]
    point = page.evaluate("byId('scatter').data.at(-1)")
    assert point["x"] + point["y"] == pytest.approx(
        [float(halo.vmax), 1e33 * halo.mass.d], rel=1e-3
    )
    past = page.evaluate("byId('growth').data[0].y")
    assert past == pytest.approx(1e33 * halo.history()["mass"].d, rel=1e-3)
    for panel in ("#scatter .ytitle", "thead", "#facts"):
        assert "<b>power</b>" in page.text_content(panel)
    assert page.evaluate("fieldColours().high") == pytest.approx(1e33 * halo.mass.d, rel=1e-3)


def test_gas_on_a_grid_is_drawn(page, data):
    unpack(Path(data("codes/ramses-stars")) / "zoom.tar.xz")
    cat = find("output_00003")
    show(page, cat, "#halo=0&species=gas&depth=3")
    lit = page.evaluate("drawn.image.lit.reduce((a, b) => a + b, 0) * drawn.image.cell ** 2")
    assert lit == pytest.approx(cat[0].own_gas_mass.d, rel=0.05)


def test_a_finger_can_scroll_past_the_map_and_the_plot(browser, nested):
    phone = {"viewport": {"width": 390, "height": 700}, "has_touch": True, "is_mobile": True}
    page = browser.new_page(**phone, offline=True)
    show(page, nested[1])
    session = page.context.new_cdp_session(page)
    for panel in ("#map", "#scatter"):
        page.locator(panel).scroll_into_view_if_needed()
        box, before = page.locator(panel).bounding_box(), page.evaluate("scrollY")
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        step = -12 if panel == "#map" else 12
        for k, kind in enumerate(["touchStart", *["touchMove"] * 8, "touchEnd"]):
            points = [{"x": x, "y": y + step * k}] * (kind != "touchEnd")
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        page.wait_for_function("y => Math.abs(scrollY - y) > 40", arg=before, timeout=5000)
    page.close()


def test_a_random_walk_over_the_controls(page, cluster):
    draw = random.Random(0)

    def spot():
        page.locator("#map").scroll_into_view_if_needed()
        box = page.locator("#map").bounding_box()
        return box["x"] + draw.uniform(60, box["width"] - 20), box["y"] + draw.uniform(60, 400)

    def any_of(selector):
        found = page.locator(selector)
        return found.nth(draw.randrange(found.count())).click() if found.count() else None

    def wheel():
        page.mouse.move(*spot())
        page.mouse.wheel(0, draw.choice([-500, 300]))

    def back():
        if page.is_enabled("#back"):
            steps = page.evaluate("stepsBack()")
            page.click("#back")
            page.wait_for_function("steps => stepsBack() < steps", arg=steps)

    following = [  # these must leave the selected halo on the map
        lambda: page.fill("#time", str((page.evaluate("state.frame") + draw.randint(1, 5)) % 6)),
        lambda: any_of("tbody tr[data-row]:nth-child(-n+8), #relatives button"),
    ]
    others = [
        lambda: page.mouse.click(*spot()),
        lambda: drag(page, spot(), spot()),
        lambda: page.press("#map", draw.choice(["n", "p", "Enter", "0", "+", "ArrowLeft"])),
        lambda: any_of("#axes button:enabled, #whole"),
        lambda: any_of("input[type=checkbox]:enabled, th button"),
        lambda: page.fill("#depth", str(draw.randint(-4, 3))),
        lambda: page.select_option("#kind", draw.choice(["all", "all", "hosts", "family"])),
        lambda: page.select_option("#colour", draw.choice(["", "vmax"])),
        wheel,
        back,
    ]
    show(page, cluster[1])
    for step in range(32):
        action = draw.choice(following * 3 + others)
        before = page.evaluate("[state.frame, state.halo]")
        action()
        settle(page)
        page.wait_for_function("!state.moving && document.body.dataset.ready")
        said, where = key(page), page.evaluate(WHERE)
        if where is None:
            assert page.is_visible("#absence") and page.text_content("#why") in said
        else:
            has_moved = page.evaluate("[state.frame, state.halo]") != before
            assert where["isInside"] or not (has_moved and action in following)
            assert where["isInside"] == ("is off the map" not in said)
            assert where["isInSlab"] or not where["isInside"]
            assert ("In colour" in said) == (where["isInside"] and where["isLit"])
        if step % 8 == 7:
            look, address = page.evaluate(LOOK), page.url
            if step % 16 == 7:
                page.reload()
            else:  # a link that was sent to a colleague
                page.goto("about:blank")
                page.goto(address)
            page.wait_for_selector("body[data-ready]")
            settle(page)
            assert page.evaluate(LOOK) == look, address
