"""Use the explorer's page as a person would, and read what it shows."""

from pathlib import Path

import numpy as np


def settle(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def show(page, source, address=""):
    path = source if isinstance(source, Path) else Path("page.html")
    if path is not source:
        source.explore(path)
    page.goto(path.absolute().as_uri() + address)
    page.wait_for_selector("body[data-ready]")


def circle(page, row):
    """Its centre on the screen, and its radius."""
    settle(page)
    page.locator("#map").scroll_into_view_if_needed()
    found, box = (
        page.evaluate("row => drawn.circles.find((c) => c.row === row)", row),
        page.locator("#map").bounding_box(),
    )
    return box["x"] + found["x"], box["y"] + found["y"], found["r"]


def selected(page):
    """As the heading, the table and the scatter plot have it, which must agree."""
    settle(page)
    row = int(page.text_content("#name").split()[1].rstrip(","))
    assert page.text_content("tr[aria-selected=true] td") == str(row)
    assert page.evaluate("byId('scatter').data.at(-1).customdata[0][1]") == row
    return row


def mass_in_view(page):
    settle(page)
    return page.evaluate("drawn.image.values.reduce((a, b) => a + b, 0) * drawn.image.cell ** 2")


def drag(page, start, stop):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*stop, steps=3)
    page.mouse.up()
    page.wait_for_function("!state.moving")


def dots(page, kind):
    """In kpc from the middle of the view."""
    settle(page)
    found = page.evaluate("kind => drawn.dots.filter((d) => d.kind === kind)", kind)
    return np.array([[dot["x"], dot["y"]] for dot in found]).reshape(-1, 2)


def click_point(page, chart, trace, index):
    page.locator(f"#{chart}").scroll_into_view_if_needed()
    box = page.locator(f"#{chart} .trace").nth(trace).locator(".point").nth(index).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.wait_for_selector(f"#{chart} .hovertext")
    page.mouse.down()
    page.mouse.up()
