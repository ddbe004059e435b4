"""Sources of gravity: bodies, and a hierarchy of nodes that can stand for them.

The bodies are in the order of a tree, so any run of them is compact. A node of level 1 is just
eight consecutive bodies, a node of level 2 is eight nodes of level 1, and so on up to one root. No
tree need be built, and the eight children of a node fill the lanes. Where many unlike softenings
overlap, the bodies are first put in the order of `softening_order`.
"""

import functools
from typing import NamedTuple

import numpy as np

from .jit import alone_is, bare_kernel, either_way, helper, kernel, single, unsigned, wide
from .lanes import (
    WIDTH,
    greatest,
    inverse_root,
    larger,
    leading,
    length2,
    load,
    masked,
    splat,
    store,
    total,
)
from .pairs import SUPPORT
from .softening_order import SAME, by_softening
from .table import GRAVITATING, MASS, SOFT, X, Y, Z, copy_of
from .team import Team

# A node's first columns are the same as a body's: its centre of mass, its mass, and a softening
# that makes up for its size. Its further columns are:
SPREAD2 = GRAVITATING  # its mean square radius
RADIUS = GRAVITATING + 1  # no body of it lies farther from its centre
MOST_SOFT = GRAVITATING + 2  # the largest softening among its bodies
SOFT_RANGE = GRAVITATING + 3  # the largest softening minus the smallest
MEAN_SOFT = GRAVITATING + 4  # the softenings' harmonic mean by mass: it gives the true central well
DEPTH = GRAVITATING + 5  # roughly the deepest well that any part of it has on its own
XX, YY, XY, XZ, YZ = range(GRAVITATING + 6, GRAVITATING + 11)  # its mean second moments
NODE_COLUMNS = YZ + 1
# Spreading a mass over a mean square radius s^2 flattens its well much as adding this many s^2 to
# its squared support does. 2 is exact at the centre, and 3 on average.
BLUR = 2.5
TASK_NODES = 1 << 13  # in one task of a thread: enough to outweigh handing out the task
MOST_LEVELS = 12  # enough for 2^31 bodies
# Bodies are put in another order if each would otherwise have to open this many nodes of level 1,
# only because of their unlike softenings.
MOST_MIXED = 64


class Sources(NamedTuple):
    """Some consecutive bodies of a table, with the nodes over them. The bodies are level 0."""

    bodies: np.ndarray  # float32, (columns, particles): the whole table
    nodes: np.ndarray  # float32, (NODE_COLUMNS, nodes), level after level
    starts: np.ndarray  # (levels,): where each level starts in `nodes`, or level 0 in `bodies`
    counts: np.ndarray  # (levels,): how many bodies or nodes each level has
    # Empty, unless `bodies` is a copy in another order. It then has each body's original row.
    moved_from: np.ndarray


@helper
def _depth_of_bodies(bodies: np.ndarray, at: int, count: int) -> float:
    """The `DEPTH` of a node of level 1, from the distances between its consecutive bodies.

    The node's bodies start at `at`. They are eight, or `count` if that is fewer.
    """
    step2 = length2(
        load(bodies, (X, at + 1)) - load(bodies, (X, at)),
        load(bodies, (Y, at + 1)) - load(bodies, (Y, at)),
        load(bodies, (Z, at + 1)) - load(bodies, (Z, at)),
    )
    soft = load(bodies, (SOFT, at))
    wells = load(bodies, (MASS, at)) * inverse_root(step2 + soft * soft)
    return single(0.5) * total(masked(leading(count - 1), wells))


@bare_kernel
def _weigh(sources: Sources, level: int, first: int, stop: int) -> None:
    """Fill in some nodes of one level from the level below."""
    nodes = sources.nodes
    below = sources.bodies if level == 1 else nodes
    for k in range(first, stop):
        at = sources.starts[level - 1] + WIDTH * k
        present = leading(sources.counts[level - 1] - WIDTH * k)
        # Offsets from the first child keep the sums exact for coincident bodies.
        x = masked(present, load(below, (X, at)) - below[X, at])
        y = masked(present, load(below, (Y, at)) - below[Y, at])
        z = masked(present, load(below, (Z, at)) - below[Z, at])
        mass = masked(present, load(below, (MASS, at)))
        whole_mass = total(mass)
        share = mass * (single(1) / whole_mass)
        mean_x, mean_y, mean_z = total(share * x), total(share * y), total(share * z)
        x, y, z = x - mean_x, y - mean_y, z - mean_z
        apart2 = length2(x, y, z)
        radius = apart2 * inverse_root(larger(apart2, 1e-30))
        soft = least_soft = mean_soft = load(below, (SOFT, at))
        if level == 1:
            depth = _depth_of_bodies(below, at, sources.counts[0] - WIDTH * k)
        else:
            depth = greatest(masked(present, load(nodes, (DEPTH, at))))
            apart2 = apart2 + load(nodes, (SPREAD2, at))
            radius = radius + load(nodes, (RADIUS, at))
            soft = load(nodes, (MOST_SOFT, at))
            least_soft = soft - load(nodes, (SOFT_RANGE, at))
            mean_soft = load(nodes, (MEAN_SOFT, at))
        most_soft = greatest(masked(present, soft))
        excess = total(masked(present, share * (most_soft / mean_soft - 1.0)))
        typical = most_soft / (single(1) + excess)
        spread2 = total(share * apart2)

        node = unsigned(sources.starts[level] + k)
        nodes[X, node] = below[X, at] + mean_x
        nodes[Y, node] = below[Y, at] + mean_y
        nodes[Z, node] = below[Z, at] + mean_z
        nodes[MASS, node] = whole_mass
        nodes[SOFT, node] = np.sqrt(typical * typical + single(BLUR / SUPPORT**2) * spread2)
        nodes[SPREAD2, node] = spread2
        nodes[RADIUS, node] = greatest(masked(present, radius))
        nodes[DEPTH, node] = max(depth, whole_mass / (single(SUPPORT) * nodes[SOFT, node]))
        for moment, product in enumerate((x * x, y * y, x * y, x * z, y * z)):
            inner = load(nodes, (XX + moment, at)) if level > 1 else splat(0.0)
            nodes[XX + moment, node] = total(share * (product + inner))
        nodes[MOST_SOFT, node] = most_soft
        nodes[MEAN_SOFT, node] = typical
        nodes[SOFT_RANGE, node] = greatest(masked(present, most_soft - least_soft))


@kernel
def _unweighed(bodies: np.ndarray, first: int, stop: int, moved_from: np.ndarray) -> Sources:
    """The `Sources` of the bodies from `first` to `stop`, with nodes that are not yet filled in.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `moved_from` (stop - first or 0,) int32: as in `Sources`.
    """
    starts = np.empty(MOST_LEVELS, np.int64)
    counts = np.empty(MOST_LEVELS, np.int64)
    starts[0] = first
    counts[0] = stop - first
    levels = 1
    nodes = 0
    while levels == 1 or counts[levels - 1] > 1:
        starts[levels] = nodes
        counts[levels] = (counts[levels - 1] + WIDTH - 1) // WIDTH
        nodes += counts[levels]
        levels += 1
    table = np.empty((NODE_COLUMNS, nodes + WIDTH), np.float32)
    for column in range(NODE_COLUMNS):
        for level in range(1, levels):  # the lanes beyond a level's end are read, and ignored
            store(table, (column, starts[level] + counts[level]), 0.0)
    return Sources(bodies, table, starts[:levels], counts[:levels], moved_from)


def _weigh_alone(sources: Sources, team: Team | None) -> None:
    """What kernels run in place of `_weigh_all`."""
    for level in range(1, len(sources.counts)):
        _weigh(sources, level, wide(0), sources.counts[level])


@alone_is(_weigh_alone)
def _weigh_all(sources: Sources, team: Team | None) -> None:
    """Fill in the nodes, from the lowest level up."""
    for level in range(1, len(sources.counts)):
        weigh = functools.partial(_weigh, sources, level)
        (team or Team()).spans(weigh, int(sources.counts[level]), TASK_NODES)


@bare_kernel
def _is_too_mixed(sources: Sources) -> bool:
    """Whether unlike softenings would make a body open more than `MOST_MIXED` nodes, on average."""
    nodes = sources.nodes
    count = sources.counts[1]
    if nodes[SOFT_RANGE, sources.starts[-1]] == 0:
        return False
    openings = 0.0
    for node in range(count):
        if nodes[SOFT_RANGE, node] > SAME * nodes[MOST_SOFT, node]:
            # The nodes within its support, if they all are about as large as it is.
            reach = SUPPORT * nodes[MOST_SOFT, node] / (nodes[RADIUS, node] + 1e-30)
            openings += min(reach * reach * reach, count)
    return openings > MOST_MIXED * count


@either_way
def sources_of(bodies: np.ndarray, first: int, stop: int, team: Team | None) -> Sources:
    """Make the hierarchy of nodes over some consecutive bodies.

    Parameters
    ----------
    bodies
        (columns, particles) float32: a table of bodies, in the order of a tree.
    first, stop
        The sources are ``bodies[:, first:stop]``, which must not be empty.
    team
        None in a kernel, or to work on a single thread.
    """
    sources = _unweighed(bodies, wide(first), wide(stop), np.empty(0, np.int32))
    _weigh_all(sources, team)
    if _is_too_mixed(sources):
        rows, table = copy_of(
            bodies, by_softening(bodies, wide(first), wide(stop)), GRAVITATING, team
        )
        sources = _unweighed(table, wide(0), len(rows), rows)
        _weigh_all(sources, team)
    return sources
