"""Build the explorer: one page that holds plotly, the halos, and a sample of the particles."""

import html
import json
import os
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from ..catalog.fields import FIELDS
from ..errors import InputError, setting
from ..snapshot.scales.universe import KPC, MSUN
from .callback import DEPTH_COLOURS
from .frames import INNERMOST, LABELS, SHELLS, Allowance, fields_of, frame_of, rows_shown
from .samples import POINT_BYTES, STEPS_PER_OCTAVE, packed

PAGE_BYTES = 14.3e6
MOST_HALOS, MOST_NODES = 4000, 9000  # in a catalog, and in all catalogs of a series
MOST_POINTS = 600_000  # in a catalog: more would slow the map
# In order: each may import from those before it.
SCRIPTS = (
    "format",
    "data",
    "state",
    "density",
    "map",
    "gestures",
    "charts",
    "table",
    "details",
    "history",
    "main",
)


class Explorer:
    """The page, which Jupyter shows inline."""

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


def _links(forest: Any, snapshot: int, count: int) -> dict[str, str]:
    """The branch and descendant of a catalog's first halos."""
    offsets = forest.links.offsets
    nodes = offsets[snapshot] + np.arange(count)
    later = forest.links.descendant[nodes]
    frame = np.searchsorted(offsets, later, "right") - 1
    branch = forest.read(nodes, ["branch_identifier"])["branch_identifier"]
    columns = {"branch": branch, "nextFrame": frame, "nextRow": later - offsets[frame]}
    return {name: packed(values, "<f8") for name, values in columns.items()}


def _data(catalogs: Any, forest: Any, max_hosts: int | None, room: float) -> dict[str, Any]:
    last = catalogs[-1]
    count = len(catalogs)
    allowance = Allowance(min(MOST_HALOS, max(MOST_NODES // count, 1)), max_hosts, 0)
    masses = {"dark": "dark_mass", "gas": "gas_mass", "stars": "stellar_mass"}
    species = [name for name, field in masses.items() if last._store.column(field).any()] or [
        "dark"
    ]
    each = 4 / 3 * (48 + 4 * (len(LABELS) + (SHELLS + 1) * len(species))) + 110 * len(species)
    room -= each * sum(rows_shown(cat, allowance) for cat in catalogs)
    allowance = allowance._replace(
        points=int(min(max(room, 1e6) / POINT_BYTES / count, MOST_POINTS))
    )
    frames = [frame_of(cat, allowance, species) for cat in catalogs]
    for k, frame in enumerate(frames if forest else ()):
        frame["links"] = _links(forest, k, frame["count"])
    return {
        "frames": frames,
        "fields": [[name, LABELS[name], FIELDS[name].unit] for name in fields_of(last)],
        "species": species,
        "colours": DEPTH_COLOURS,
        "gravity": last.parameters["gravitational_constant"] * MSUN / KPC / 1e10,
        "profile": {"shells": SHELLS, "innermost": INNERMOST},
        "stepsPerOctave": STEPS_PER_OCTAVE,
    }


def _script(assets: Any) -> str:
    """The modules as one script, since a single file cannot import."""
    text = "\n".join((assets / f"{name}.js").read_text("utf-8") for name in SCRIPTS)
    return '"use strict";\n' + re.sub(r"^import [^;]*;\n|^export ", "", text, flags=re.M)


def make_explorer(
    catalogs: Any, forest: Any, path: str | os.PathLike[str] | None, max_hosts: int | None
) -> Explorer:
    """See `BoundHaloDataset.explore`. A series is in order of time, and has a `Forest`."""
    if max_hosts is not None and max_hosts < 1:
        raise InputError(f"{setting('max_hosts')} must be 1 or more, not {max_hosts}.")
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The page's name must end in .html, and {path} does not.")
    assets = files(__package__) / "page"
    plotly = get_plotlyjs()
    data = _data(catalogs, forest, max_hosts, PAGE_BYTES - len(plotly))
    # With "<" escaped, no name from a file can close the script element.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    scripts = (
        f'<script type="application/json" id="data">{text}</script>\n'
        f"<script>{plotly}</script>\n<script>{_script(assets)}</script>"
    )
    style = f"<style>{(assets / 'explorer.css').read_text('utf-8')}</style>"
    page = (assets / "explorer.html").read_text("utf-8").replace("<!-- style -->", style)
    page = page.replace("<!-- scripts -->", scripts)
    if path is not None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(page, "utf-8")
    return Explorer(page)
