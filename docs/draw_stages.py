"""Draw the largest family of a snapshot after each stage of the method, as images/stages.png.

python docs/draw_stages.py SNAPSHOT
"""

import sys
import tempfile
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import yt
from matplotlib.colors import hsv_to_rgb

from yt_boundhalo.method.stages import find_halos
from yt_boundhalo.method.state.groups import roots_of
from yt_boundhalo.plotting.colouring import GOLDEN

HOST, FREE, OTHER_HOST = (0.72, 0.72, 0.72), (0.98, 0.88, 0.7), (0.1, 0.1, 0.1)


def panel_of(batch, groups, rows):
    """Each particle's colour and layer, the centres of nested pairs, and a summary of a family."""
    owner = groups.owner[rows]
    count = np.bincount(owner[owner >= 0], minlength=len(groups))
    root = roots_of(groups.parent)
    host = np.bincount(root, count).argmax()
    is_subhalo = (root == host) & (groups.parent >= 0) & (count > 0)
    if not is_subhalo.any():  # Denmax's groups have no mother yet
        is_subhalo = (count > 0) & (np.arange(len(groups)) != host)
    # A subhalo keeps its colour for as long as it stays in its place.
    hue = np.floor(groups.centre[:, :2] / 4) @ [7, 1] * GOLDEN % 1
    table = hsv_to_rgb(np.column_stack([hue, np.full((len(hue), 2), [0.85, 0.9])]))
    table[~is_subhalo] = OTHER_HOST
    table[host] = HOST
    in_subhalo = np.append(is_subhalo, False)[owner]
    share = (
        batch.mass[rows][in_subhalo].sum() / batch.mass[rows][np.append(root, -1)[owner] >= 0].sum()
    )
    layer = np.where(owner < 0, 0, np.where(owner == host, 1, 2))
    nested = np.flatnonzero(is_subhalo & (groups.depth() > 1))
    pairs = groups.centre[[nested, groups.parent[nested]]]
    summary = f"{is_subhalo.sum():,} groups hold {share:.0%}"
    return np.vstack([table, FREE])[owner], layer, pairs, summary


def stages_of(snapshot):
    """The largest family's positions, their unit in Mpc, and its panel after each stage."""
    seen = {}

    def watched(batch, report):
        family = np.diff(batch.offsets).argmax()
        rows = np.arange(*batch.offsets[family : family + 2])
        stages = {}

        def look(stage, groups):
            stages[stage.value.replace("hyper_", "hyper-").replace("_", " ")] = panel_of(
                batch, groups, rows
            )
            report(stage, groups)

        groups = find_halos(batch, look)
        seen[len(rows)] = batch.pos[rows].copy(), stages
        return groups

    watching = mock.patch("yt_boundhalo.pipeline.halos.find_halos", watched)
    with watching, tempfile.TemporaryDirectory() as folder:
        cat = yt.load(snapshot).run_halo_finder(output_dir=folder, threads=1)
    pos, stages = seen[max(seen)]
    length = float(cat.quan(*cat.finder_parameters["smoothing_length"]).to("Mpc"))
    return pos, length, stages


pos, length, stages = stages_of(sys.argv[1])
middle = np.median(pos, axis=0)
whole = (
    np.tile(HOST, (len(pos), 1)),
    np.zeros(len(pos)),
    np.empty((2, 0, 3)),
    f"{len(pos):,} particles",
)
figure, panels = plt.subplots(
    2, 4, figsize=(13, 8.4), layout="constrained", sharex=True, sharey=True
)
for k, (title, (colours, layer, pairs, summary)) in enumerate(({"family": whole} | stages).items()):
    order = np.lexsort((pos[:, 2], layer))
    x, y, _ = (pos[order] - middle).T * length
    panels.flat[k].plot(*np.moveaxis((pairs - middle) * length, -1, 0)[:2], "k", linewidth=0.7)
    panels.flat[k].scatter(x, y, s=0.6, c=colours[order], linewidths=0)
    panels.flat[k].set(title=f"{k + 1}. {title.capitalize()}\n{summary}", aspect="equal")
figure.supxlabel("x (Mpc)")
figure.supylabel("y (Mpc)")
figure.savefig(Path(__file__).parent / "images" / "stages.png", dpi=100)
