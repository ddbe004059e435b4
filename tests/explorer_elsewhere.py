"""Use the explorer in Firefox, and in a real JupyterLab. `.ci/release` runs this.

python tests/explorer_elsewhere.py [FOLDER]

It needs firefox-esr, geckodriver and chromium on the PATH, and the packages selenium and
jupyterlab. The screenshots go to FOLDER, if one is given.
"""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
import yt
from playwright.sync_api import expect, sync_playwright
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import WebDriverWait

import yt_boundhalo


def in_firefox(path, last_snapshot, pictures):
    options = webdriver.FirefoxOptions()
    options.binary_location = shutil.which("firefox-esr") or shutil.which("firefox")
    options.add_argument("--headless")
    service = webdriver.FirefoxService(shutil.which("geckodriver"))
    with webdriver.Firefox(options, service) as browser:

        def await_(test):
            ask = "return window.eval(arguments[0])"  # the driver's scope lacks the page's names
            WebDriverWait(browser, 60).until(lambda _: browser.execute_script(ask, test))

        browser.set_window_size(1400, 950)
        browser.get(path.as_uri())
        await_("'ready' in document.body.dataset && drawn.image.values.some((value) => value > 0)")
        browser.find_element(By.CSS_SELECTOR, "#relatives button").click()
        await_("byId('name').textContent.includes('a subhalo of 0')")
        browser.back()
        await_("byId('name').textContent.startsWith('Halo 0, a host')")
        browser.find_element(By.ID, "play").click()
        await_(f"state.frame < {last_snapshot}")
        await_(f"state.frame === {last_snapshot} && isSelectionOnMap()")
        browser.save_screenshot(pictures / "firefox.png")


def start_jupyterlab(folder):
    """Its process, and the address of the notebook."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"]
    command += ["--ip=127.0.0.1", f"--port={port}", f"--IdentityProvider.token={token}"]
    command += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    private = {"JUPYTER_CONFIG_DIR": str(folder / "config")}
    server = subprocess.Popen(
        command, cwd=folder, env=os.environ | private, stderr=subprocess.DEVNULL
    )
    for _ in range(120):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                break
        time.sleep(0.5)
    return server, f"http://127.0.0.1:{port}/lab/tree/tour.ipynb?token={token}"


def in_jupyterlab(folder, pictures):
    code = "import yt_boundhalo; yt_boundhalo.load_catalogs('catalogs').explore()"
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)], metadata=kernel)
    nbformat.write(notebook, folder / "tour.ipynb")
    server, address = start_jupyterlab(folder)
    try:
        with sync_playwright() as driver:
            browser = driver.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--disable-gpu", "--disable-quic"]
            )
            page = browser.new_page(viewport={"width": 1600, "height": 1200})
            page.set_default_timeout(180_000)
            page.goto(address)
            page.get_by_text("| Idle").wait_for()
            prompt = page.locator(".jp-InputPrompt").first
            for _ in range(30):  # JupyterLab drops keys while it is still setting up
                page.locator(".jp-CodeCell .cm-content").first.click()
                page.keyboard.press("Control+Enter")
                page.wait_for_timeout(2000)
                if prompt.inner_text().strip("[ ]:"):
                    break
            # A browser draws no frame that is out of sight, as this one is below yt's log.
            page.locator(".jp-OutputArea iframe").scroll_into_view_if_needed()
            frame = page.frame_locator(".jp-OutputArea iframe")
            frame.locator("body[data-ready]").wait_for()
            frame.locator("#relatives button").first.click()
            expect(frame.locator("#name")).to_contain_text("a subhalo of 0")
            frame.locator("#back").click()
            expect(frame.locator("#name")).to_contain_text("Halo 0, a host")
            assert "tour.ipynb" in page.url, "Back must not leave the notebook"
            page.screenshot(path=pictures / "jupyterlab.png")
    finally:
        server.terminate()
        server.wait()


if __name__ == "__main__":
    yt.set_log_level("error")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        pictures = Path(*sys.argv[1:] or [scratch]).absolute()
        series = yt.DatasetSeries(yt_boundhalo.demo_series()[-3:])
        catalogs = series.run_halo_finder(track=True, output_dir=folder / "catalogs")
        catalogs.explore(folder / "page.html")
        in_firefox(folder / "page.html", len(catalogs) - 1, pictures)
        in_jupyterlab(folder, pictures)
    print("The explorer works in Firefox and in JupyterLab.")
