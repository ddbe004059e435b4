"""From families to measured halos, batch by batch."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..base.log import Progress
from ..base.particles import take
from ..catalog.fields import CELL_KERNEL, SMOOTHING_NEIGHBOURS
from ..kernels.labels import rows_by_label
from ..kernels.neighbours import densities
from ..kernels.sorting import first_of_each, offsets_of
from ..kernels.team import Team, cut_by_cost
from ..method.measure.halos import BatchHalos, Ranking
from ..method.spherical.overdense import SPHERE
from ..method.stage_names import Stage
from ..method.stages import find_halos
from ..method.state.batch import Batch, make_batch
from ..method.state.groups import Groups, roots_of
from ..method.state.past import Past
from ..snapshot.reading.memory import spare_particles
from ..snapshot.resolve import Snapshot
from .families import Families
from .tracking import Earlier

BATCH = 1 << 18  # a typical batch's particles: enough to hide Python's overhead
# The rough share of a batch's time that each stage takes, for the report of progress.
SHARES = {
    "denmax": 0.3,
    "velocity_cuts": 0.05,
    "unbinding": 0.3,
    "family_unbinding": 0.15,
    "virial_cut": 0.05,
    "properties": 0.15,
}
Table = dict[str, np.ndarray]  # columns of equal length, by name


def join(tables: list[Table]) -> Table:
    """Stack tables that have the same columns. The tables are emptied, to free their memory."""
    return {name: np.concatenate([table.pop(name) for table in tables]) for name in list(tables[0])}


@dataclass
class Found:
    """One rank's halos. Numbers are in a batch's units, except for "centre", in code units."""

    # A row for each halo. "parent" and "cut_from" are the other halo's row less the halo's own, or
    # 0 for none, so that they stay right when tables are stacked.
    halos: Table
    members: Table  # a row for each bound particle, halo after halo: see `_members`
    cells: Table  # a row for each bound cell of gas. It has no columns if the run has no cells
    history: dict[str, Table]  # for each stage, the subhalos at its end: see `_subhalo_census`
    families: Table  # a row for each family: its size, and its heaviest host's mass at each stage
    seconds: dict[str, float] = field(default_factory=dict)  # by stage, summed over the batches


def _subhalo_census(batch: Batch, groups: Groups) -> tuple[Table, np.ndarray]:
    """List the subhalos of each family's heaviest host.

    Returns
    -------
    subhalos
        For each subhalo, its family's row in the batch, and its own mass and particle number.
    host_mass
        For each family, the mass of that host with its subhalos, or 0 if it has no host.
    """
    count, mass = groups.census()
    root = roots_of(groups.parent)
    hosts = groups.hosts()
    total = np.bincount(root, mass, len(groups))
    main = hosts[first_of_each(groups.family[hosts], -total[hosts])]
    host_mass = np.zeros(batch.families)
    host_mass[groups.family[main]] = total[main]
    listed = np.isin(root, main) & (groups.parent >= 0)
    return {
        "family": groups.family[listed],
        "mass": mass[listed],
        "particle_number": count[listed],
    }, host_mass


def _first_groups(group: np.ndarray, first: np.ndarray, count: np.ndarray) -> np.ndarray:
    """For each halo, the first-pass group of its most bound member that has a group, or else -1.

    `group` has each member's first-pass group or -1. A halo has `count` members from the row
    `first` on, most bound first.
    """
    linked = group >= 0
    resumes = np.append(1 + np.flatnonzero(linked[1:] > linked[:-1]), len(group))
    place = np.where(linked[first], first, resumes[np.searchsorted(resumes, first)])
    return np.where(place < first + count, group[np.minimum(place, len(group) - 1)], -1)


def _members(snapshot: Snapshot, batch: Batch, groups: Groups, ranking: Ranking) -> Table:
    """A table of the members of a batch's halos, with each member's "row" in the particles.

    With `save_particles`, it also has their binding energy, density and SPH smoothing length.
    """
    rows = batch.team.take(batch.rows, ranking.rows)
    if not snapshot.parameters.save_particles:
        return {"row": rows}
    roots = batch.tree.roots[groups.family[groups.owner[ranking.rows]]]  # not the fringe's
    density, reach = densities(
        batch.tree, batch.mass, ranking.rows, SMOOTHING_NEIGHBOURS, batch.team, roots
    )
    soft = snapshot.particles.soft[rows] / snapshot.scales.length
    ceiling = SMOOTHING_NEIGHBOURS * batch.mass[ranking.rows] / (SPHERE * (0.01 * soft) ** 3)
    return {
        "row": rows,
        "binding_energy": ranking.energy,
        "density": np.minimum(density, ceiling).astype(np.float32),  # coincident particles
        "smoothing_length": np.maximum(reach, 0.01 * soft).astype(np.float32),
    }


def _cells(snapshot: Snapshot, batch: Batch, ranking: Ranking) -> Table:
    """A table of the bound cells of a batch's halos, with each cell's "row" in the particles.

    With `save_particles`, it also has their binding energy. Their density and smoothing length
    follow from their size, and not from their neighbours.
    """
    rows = batch.rows[ranking.rows]
    if not snapshot.parameters.save_particles:
        return {"row": rows}
    side = snapshot.particles.extra["side"][rows] / np.float32(snapshot.scales.length)
    return {
        "row": rows,
        "binding_energy": ranking.energy,
        "density": batch.mass[ranking.rows] / side**3,
        "smoothing_length": CELL_KERNEL * side,
        "cell_size": side,
    }


class _Job(NamedTuple):
    """What all batches share."""

    snapshot: Snapshot
    earlier: Earlier | None  # None if there are no earlier halos to track
    progress: Progress


def _run_batch(job: _Job, batch: Batch, names: np.ndarray, clock: float) -> Found:
    """Find and measure the halos of one batch.

    `names` has the number of each of its families. `clock` is the `time.perf_counter` at which the
    gathering of the batch began.
    """
    (snapshot, earlier, progress) = job
    team = batch.team
    offsets = batch.offsets
    particles = snapshot.particles
    mass = team.fill(offsets[-1], np.float64, lambda a, b: batch.mass[a:b])
    mass = np.add.reduceat(mass, offsets[:-1]) if len(names) else np.empty(0)
    found = Found(
        {}, {}, {}, {}, {"family": names, "mass": mass, "particle_number": np.diff(offsets)}
    )

    def lap(stage: str) -> None:
        nonlocal clock
        progress.advance(SHARES.get(stage, 0.0) * len(batch.rows))
        found.seconds[stage] = time.perf_counter() - clock
        clock = time.perf_counter()

    def report(reached: Stage, groups: Groups) -> None:
        stage = reached.value
        table, found.families[f"host_mass_{stage}"] = _subhalo_census(batch, groups)
        found.history[stage] = table | {"family": names[table["family"]]}
        lap(stage)

    if earlier is None:
        groups = find_halos(batch, report)
        track = np.full(len(groups), -1)
        vote = np.zeros(len(groups))
    else:
        memory, tracks = earlier.memory(particles, batch.rows)
        past = Past.of(memory, batch.role, offsets)
        groups = find_halos(replace(batch, past=past), report)
        forebear, vote = past.inherit(groups.owner, groups.forebear)
        track = np.append(tracks, -1)[forebear]
    rate = (
        particles.extra["star_formation"][batch.rows]
        if "star_formation" in particles.extra
        else np.empty(0)
    )
    measured = BatchHalos(batch, groups, rate)
    own = np.arange(len(groups))
    fields = measured.fields()
    ranking = measured.ranking()
    found.members = _members(snapshot, batch, groups, ranking)
    member_rows = found.members["row"]
    first = ranking.first
    group = take(particles.group, member_rows, team.take)
    group = _first_groups(group, first, fields["particle_number"])
    found.halos = fields | {
        "centre": particles.pos[batch.rows[groups.central]],
        "parent": np.where(groups.parent >= 0, groups.parent - own, 0),
        "cut_from": np.where(
            (groups.cut_from >= 0) & (groups.parent < 0), groups.cut_from - own, 0
        ),
        "family_identifier": names[groups.family],
        "fof_group": group,
        "most_bound_id": particles.ids[member_rows[first]],
        "most_bound_type": particles.type[member_rows[first]].astype(np.int64),
        "first_member": first,
        "dark_scale_radius": measured.radii.virial / measured.radii.dark_concentration,
        "track_identifier": track,
        "vote": vote,
    }
    if snapshot.has_cells:
        cells = measured.ranking(of_cells=True)
        found.cells = _cells(snapshot, batch, cells)
        found.halos |= {"first_cell": cells.first, "cell_number": cells.number}
    lap("properties")
    return found


def _in_lanes(
    run: Callable[[tuple[int, int]], Found], spans: list[tuple[int, int]], lanes: int, team: Team
) -> list[Found]:
    """Call `run` on each span of families, at most `lanes` at once. Results are in the same order.

    Running fewer batches than there are threads lowers the peak memory. The threads that have no
    batch of their own help within the batches.
    """
    if lanes >= min(team.threads, len(spans)):
        return team.map(run, spans)
    done = team.map(lambda lane: [run(span) for span in spans[lane::lanes]], range(lanes))
    return [done[k % lanes][k // lanes] for k in range(len(spans))]


def _within_budget(
    run: Callable[[tuple[int, int]], Found], sizes: np.ndarray, spare: int, team: Team
) -> list[Found]:
    """Cut the families into batches, and run only as many at once as the memory allows.

    Each large family is a batch by itself. The large families that run at once have no more
    particles than the largest family, or than `spare` if that is more. Batches of small families
    run beside them, and hold about `spare` particles in all.

    Parameters
    ----------
    run
        Runs the families from a first to a stop as one batch.
    sizes
        The number of particles in each family, largest first.
    spare
        A number of particles, from `spare_particles`.
    """
    # Every batch holds Python's lock for a while, so batches must not be too small. Yet `spare`
    # should hold one for each of up to four threads.
    least = np.clip(spare // min(team.threads, 4), BATCH // 2, BATCH)
    batch = int(np.clip(spare // 4, least, 8 * BATCH))
    large = int(np.count_nonzero(sizes > batch))

    def run_large() -> list[Found]:
        found: list[Found] = []
        while (first := len(found)) < large:  # sizes within a factor of two go together
            stop = min(int(np.count_nonzero(2 * sizes > sizes[first])), large)
            spans = [(k, k + 1) for k in range(first, stop)]
            found += _in_lanes(run, spans, max(sizes[0], spare) // int(sizes[first]), team)
        return found

    def run_small() -> list[Found]:
        spans = [(a + large, b + large) for a, b in cut_by_cost(sizes[large:], batch)]
        return _in_lanes(run, spans if len(sizes) else [(0, 0)], max(spare // batch, 1), team)

    return [part for parts in team.together(run_large, run_small) for part in parts]


def run_families(
    snapshot: Snapshot, earlier: Earlier | None, families: Families, team: Team
) -> Found:
    """Find and measure the halos of this rank's families that have at least `min_particles`.

    Parameters
    ----------
    snapshot
        Unless `save_particles` is set, its particles lose `vel`, `soft` and `heat` once the last
        batch has been gathered.
    earlier
        The halos of the previous snapshot, or None if there are none to track.
    families
        Its `label` is emptied, to free the memory.
    """
    rows, edges = rows_by_label(families.label, 2 * len(families.names), team)
    spare = spare_particles(len(families.label))
    families.label = np.empty(0, np.int32)
    counts = np.diff(edges).reshape(-1, 2)
    held = counts.sum(axis=1)
    names = np.flatnonzero(counts[:, 0] >= snapshot.parameters.min_particles)
    names = names[np.argsort(-held[names], kind="stable")]
    job = _Job(snapshot, earlier, Progress("halos", int(held[names].sum())))
    particles = snapshot.particles
    parameters = snapshot.parameters
    waiting = set(names.tolist())

    def gather(chosen: np.ndarray) -> Batch:
        labels = np.concatenate([2 * chosen, 2 * chosen + 1])
        parts = [rows[edges[k] : edges[k + 1]] for k in labels.tolist()]
        # A giant goes alone, and its rows need no copy.
        alone = slice(edges[labels[0]], edges[labels[-1] + 1]) if len(chosen) == 1 else None
        mine = rows[alone] if alone else np.concatenate([rows[:0], *parts])
        offsets = offsets_of(counts.ravel()[labels])
        batch = make_batch(particles, mine, offsets, snapshot.scales, parameters, team)
        waiting.difference_update(chosen.tolist())
        if not waiting and not parameters.save_particles:
            # Every batch has its own copy of these columns, so freeing them lowers the peak memory.
            particles.vel = particles.soft = particles.heat = np.empty(0, np.float32)
        return batch

    def run(span: tuple[int, int]) -> Found:
        chosen = names[span[0] : span[1]]
        clock = time.perf_counter()
        return _run_batch(job, gather(chosen), families.names[chosen], clock)

    quiet, team.pulse = team.pulse, job.progress.advance  # one stage of a giant can take minutes
    parts = _within_budget(run, held[names], spare, team)
    team.pulse = quiet
    seconds: dict[str, float] = defaultdict(float)
    members = cells = 0
    for part in parts:
        part.halos["first_member"] = part.halos["first_member"] + members
        members += len(part.members["row"])
        if part.cells:
            part.halos["first_cell"] = part.halos["first_cell"] + cells
            cells += len(part.cells["row"])
        for stage, spent in part.seconds.items():
            seconds[stage] += spent
    return Found(
        join([part.halos for part in parts]),
        join([part.members for part in parts]),
        join([part.cells for part in parts]),
        {stage: join([part.history[stage] for part in parts]) for stage in parts[0].history},
        join([part.families for part in parts]),
        dict(seconds),
    )
