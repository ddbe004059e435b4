"""A real browser for the explorer's tests, and a small catalog for it to show."""

import os

import pytest
import yt
from support import chromium, column

from yt_boundhalo.mocks import MockHalo, write_mock


@pytest.fixture(scope="module")
def browser():
    program = chromium()
    if program is None and not os.getenv("CI"):
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-quic"]
        )


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(viewport={"width": 1400, "height": 850}, offline=True), []
    page.on(
        "console", lambda message: faults.append(message.text) if message.type == "error" else None
    )
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on(
        "request",
        lambda request: faults.append(request.url) if request.url.startswith("http") else None,
    )
    yield page
    page.close()
    assert faults == []


@pytest.fixture(scope="session")
def nested(tmp_path_factory):
    """A catalog, and its page."""
    folder = tmp_path_factory.mktemp("nested")
    halos = [
        MockHalo(30_000, 200, 1200),
        MockHalo(3000, 40, 120, (600, 0, 200), (0, 500, 0)),
        MockHalo(150, 4, 10, (600, 130, 200), (200, 500, 0)),
        MockHalo(100, 5, 15, (-300, -400, 0), (0, 0, 500)),
        MockHalo(1500, 40, 200, (0, 4000, 0)),
    ]
    write_mock(folder / "mock.hdf5", halos, particle_mass=2e9)
    cat = yt.load(folder / "mock.hdf5").run_halo_finder(output_dir=folder)
    assert column(cat, "parent_identifier").tolist() == [-1, 0, 1, 0, -1]
    cat.explore(folder / "page.html")
    return cat, folder / "page.html"
