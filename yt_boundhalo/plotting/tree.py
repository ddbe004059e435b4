"""Draw a halo's merger tree."""

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from ..history.forest import Forest

MOST_BRANCHES = 40  # the most branches that are drawn, each in a column of its own
LARGEST_MARK = 260  # the area of the heaviest node's mark, in points squared
COLOURS = {"host": "#1f6fb2", "subhalo": "#e8832a"}


def _columns(forest: Forest, node: int) -> tuple[list[np.ndarray], int]:
    """The branches to draw, from left to right, and how many branches the whole tree has.

    A branch is an array of nodes, earliest first. Branches are chosen by their peak mass, heaviest
    first, but a branch is chosen only after the branch that it merges into.
    """
    links = forest.links
    is_inside = np.zeros(len(links.descendant) + 1, np.bool_)  # the last stands for no node
    is_inside[node] = True
    for snapshot in reversed(range(forest.halo_of(node)[0])):
        nodes = forest.nodes_of(snapshot)
        is_inside[nodes] = is_inside[links.descendant[nodes]]
    nodes = np.setdiff1d(np.flatnonzero(is_inside), [node])
    ends = nodes[links.progenitor[links.descendant[nodes]] != nodes]
    peak = forest.read(ends, ["peak_mass"])["peak_mass"].d
    waiting = ends[np.argsort(-peak, kind="stable")]

    branches = [forest.branch(node)]
    while len(waiting) and len(branches) < MOST_BRANCHES:
        can_join = np.isin(links.descendant[waiting], np.concatenate(branches))
        branches.append(forest.branch(waiting[can_join.argmax()]))
        waiting = np.delete(waiting, can_join.argmax())

    def with_tributaries(branch: np.ndarray) -> list[np.ndarray]:
        """A branch, and then all that merge into it, earliest merger first so no lines cross."""
        joining = [each for each in branches[1:] if links.descendant[each[-1]] in branch]
        joining.sort(key=lambda each: links.descendant[each[-1]])
        return [branch, *(column for each in joining for column in with_tributaries(each))]

    return with_tributaries(branches[0]), len(ends) + 1


def plot_tree(forest: Forest, node: int, title: str) -> Figure:
    """Draw a halo's merger tree, with time running upwards, for `Halo.plot_tree`.

    Parameters
    ----------
    node
        The halo's node in the `forest`. The tree has this node and all its progenitors.
    """
    branches, count = _columns(forest, node)
    nodes = np.concatenate(branches)
    column = np.repeat(np.arange(len(branches)), [len(branch) for branch in branches])
    table = forest.read(nodes, ["time", "mass", "depth"])
    time = table["time"].d
    mass = table["mass"].d

    figure, axes = pyplot.subplots(figsize=(9, 5.5), layout="constrained")
    place = {each: k for k, each in enumerate(nodes.tolist())}
    for k, later in enumerate(forest.links.descendant[nodes].tolist()):
        if later in place:
            x = column[[k, k, place[later]]]
            y = time[[k, place[later], place[later]]]
            axes.plot(x, y, color="0.65", linewidth=0.9, zorder=1)
    area = 3 + LARGEST_MARK * np.sqrt(mass / mass.max())
    for kind, is_kind in (("host", table["depth"] == 0), ("subhalo", table["depth"] > 0)):
        style = {"color": COLOURS[kind], "edgecolors": "white", "linewidths": 0.5}
        axes.scatter(column[is_kind], time[is_kind], area[is_kind], label=kind, **style)
    legend = figure.legend(loc="outside lower center", ncols=2, frameon=False)
    for mark in legend.legend_handles:
        mark.set_sizes([50])  # type: ignore[union-attr]
    shown = f"the {len(branches)} heaviest of {count:,}" if len(branches) < count else count
    axes.set(title=title, ylabel="time (Gyr)", xticks=[], xlim=(-1, max(len(branches), 2)))
    axes.set_xlabel(f"Branches: {shown}. Marks grow with bound mass, up to {mass.max():.2g} Msun.")
    return figure
