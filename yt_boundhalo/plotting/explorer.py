"""Build the explorer: one page that holds plotly, the halos, and a sample of the particles."""

import html
import json
import os
import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from plotly.offline import get_plotlyjs
from yt.data_objects.time_series import DatasetSeries

from ..base.errors import InputError, setting
from ..history.forest import Forest
from ..yt_bridge.catalog_frontend import CatalogDataset
from .callback import DEPTH_COLOURS
from .colouring import EMPHASIS, GOLDEN, LUMA
from .followed import FOLLOWED_BYTES, MOST_FOLLOWED, SPECIES, Followed
from .frames import INNERMOST, SHELLS, Allowance, frame_of, rows_shown
from .listing import LABELS, listing_of
from .packing import packed
from .samples import POINT_BYTES, STEPS_PER_OCTAVE

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable

PAGE_BYTES = 14.3e6  # for plotly and the data, so that the whole page stays under 15 MB
# The most halos that are listed of one catalog, and of all catalogs of a series together. The
# limits leave room in the page for particles.
MOST_HALOS, MOST_NODES = 4000, 9000
MOST_POINTS = 800_000  # in a catalog: more would slow the map
FOLLOWED_SHARE = 0.3  # the most of a series' room for particles that the `Followed` may take
# The scripts in `page/`, in order. Each may import from the scripts before it.
SCRIPTS = (
    "format",
    "packing",
    "data",
    "camera",
    "state",
    "view",
    "fate",
    "address",
    "selection",
    "density",
    "shading",
    "dots",
    "circles",
    "scales",
    "key",
    "map",
    "gestures",
    "charts",
    "table",
    "details",
    "history",
    "controls",
    "main",
)


class Explorer:
    """The explorer's page, which Jupyter shows inline. `page` is its HTML."""

    def __init__(self, page: str) -> None:
        self._page = page

    def _repr_html_(self) -> str:
        style = "width:100%;height:900px;border:0"
        return (
            f'<iframe sandbox="allow-scripts allow-downloads" allow="clipboard-write" '
            f'style="{style}" '
            f'srcdoc="{html.escape(self._page)}"></iframe>'
        )

    def __repr__(self) -> str:
        return f"<boundhalo explorer, {len(self._page) / 1e6:.1f} MB>"


def _ever_subhalos(forest: Forest) -> np.ndarray:
    """For each node, whether its branch is a subhalo at any time."""
    nodes = np.arange(forest.links.offsets[-1])
    table = forest.read(nodes, ["branch_identifier", "depth"])
    return np.isin(table["branch_identifier"], table["branch_identifier"][table["depth"] > 0])


def _data(
    catalogs: Sequence[CatalogDataset] | DatasetSeries,
    forest: Any,
    max_hosts: int | None,
    room: float,
) -> dict[str, Any]:
    """All that the page shows of the catalogs, ready to be written as JSON in about `room` bytes.

    The other arguments are as in `make_explorer`.
    """
    last = catalogs[-1]
    count = len(catalogs)
    allowance = Allowance(min(MOST_HALOS, max(MOST_NODES // count, 1)), max_hosts, 0)
    masses = {"dark": "dark_mass", "gas": "gas_mass", "stars": "stellar_mass"}
    species = [name for name, field in masses.items() if last._store.column(field).any()]
    species = species or ["dark"]

    # The halos come first, and the particles get the room that is left.
    each_halo = 4 / 3 * (24 + (3 * SHELLS + 9) * len(species)) + 110 * len(species)
    followed = Followed()
    is_ever_subhalo = _ever_subhalos(forest) if count > 1 else None
    listings = []
    for k, cat in enumerate(catalogs):
        shown = rows_shown(cat, allowance)
        listings.append(listing_of(cat, shown, forest, k))
        room -= each_halo * shown + len(json.dumps(listings[-1])) + 1500
        if is_ever_subhalo is not None:
            followed.consider(cat._store, shown, is_ever_subhalo[forest.nodes_of(k)[:shown]])
    room = max(room, 1e6) / count
    most_followed = min(int(FOLLOWED_SHARE * room / FOLLOWED_BYTES), MOST_FOLLOWED) * (count > 1)
    points = int(min((room - most_followed * FOLLOWED_BYTES) / POINT_BYTES, MOST_POINTS))
    allowance = allowance._replace(points=points)
    return {
        "frames": [
            frame_of(cat, allowance, species, followed.sighting(most_followed, k)) | listing
            for k, (cat, listing) in enumerate(zip(catalogs, listings))
        ],
        "labels": LABELS,
        "tints": {"emphasis": EMPHASIS, "step": GOLDEN, "luma": LUMA},
        "species": species,
        "followedSpecies": list(SPECIES),
        "colours": DEPTH_COLOURS,
        "gravity": last._store.header.gravity,
        "profile": {"shells": SHELLS, "innermost": INNERMOST},
        "stepsPerOctave": STEPS_PER_OCTAVE,
    }


def _script(assets: "Traversable") -> str:
    """Join the `SCRIPTS` of the folder `assets` into one, since a single file cannot import."""
    text = "\n".join((assets / f"{name}.js").read_text("utf-8") for name in SCRIPTS)
    return '"use strict";\n' + re.sub(r"^import [^;]*;\n|^export ", "", text, flags=re.M)


def make_explorer(
    catalogs: Sequence[CatalogDataset] | DatasetSeries,
    forest: Forest | None,
    path: str | os.PathLike[str] | None,
    max_hosts: int | None,
) -> Explorer:
    """Build the explorer's page for one catalog or for a series.

    Parameters
    ----------
    catalogs
        One catalog in a list, or the catalogs of a series in order of time.
    forest
        The series' merger trees, or None for one catalog.
    path
        The HTML file to write, or None to write no file.
    max_hosts
        The most hosts to list of each catalog, or None for as many as fit.
    """
    if max_hosts is not None and max_hosts < 1:
        raise InputError(f"{setting('max_hosts')} must be 1 or more, not {max_hosts}.")
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The page's name must end in .html, and {path} does not.")
    assets = files(__package__) / "page"
    plotly = packed(np.frombuffer(get_plotlyjs().encode(), np.uint8), "u1")
    data = _data(catalogs, forest, max_hosts, PAGE_BYTES - len(plotly)) | {"plotly": plotly}
    # With "<" escaped, no name from a file can close the script element.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    scripts = (
        f'<script type="application/json" id="data">{text}</script>\n'
        f"<script>{_script(assets)}</script>"
    )
    style = f"<style>{(assets / 'explorer.css').read_text('utf-8')}</style>"
    page = (assets / "explorer.html").read_text("utf-8").replace("<!-- style -->", style)
    page = page.replace("<!-- scripts -->", scripts)
    if path is not None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(page, "utf-8")
    return Explorer(page)
