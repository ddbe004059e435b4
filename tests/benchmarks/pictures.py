"""Print the seconds of a halo's portrait and of the explorer's redraws as JSON.

pictures.py SNAPSHOT
"""

import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

import yt
from playwright.sync_api import sync_playwright

import yt_boundhalo

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import chromium

# From a change of the state to the frame after it has been drawn.
REDRAW = """async (change) => {
    const start = performance.now();
    eval(change);
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return (performance.now() - start) / 1000;
}"""
CHANGES = {
    "zoom": "update({view: {...state.view, width: 0.97 * state.view.width}})",
    "turning": "keepMoving(); turn(5, 2)",
    "turning in colour": "state.tinted = true; keepMoving(); turn(5, 2)",
    "selection": "state.tinted = state.moving = false; select(state.halo + 1)",
}

yt.set_log_level(50)
with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
    yt.load(yt_boundhalo.demo_snapshot()).run_halo_finder(output_dir=folder)[0].plot()
    cat, path = yt.load(sys.argv[1]).run_halo_finder(output_dir=folder), Path(folder, "page.html")
    start = time.perf_counter()
    cat[0].plot()
    figures = {"portrait": time.perf_counter() - start}
    cat.explore(path)
    browser = driver.chromium.launch(executable_path=chromium(), args=["--disable-gpu"])
    page = browser.new_page(viewport={"width": 1440, "height": 900}, offline=True)
    page.goto(f"{path.as_uri()}#halo=0")
    page.wait_for_selector("body[data-ready]")
    for name, change in CHANGES.items():
        figures[name] = statistics.median(page.evaluate(REDRAW, change) for _ in range(9))
    print("FIGURES", json.dumps(figures | {"bytes": path.stat().st_size}))
