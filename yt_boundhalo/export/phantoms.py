"""Fill the gaps in merger trees, for programs that need each halo in every snapshot.

A *phantom* stands for a halo in a snapshot in which the finder lost it.
"""

import numpy as np

from ..kernels.sorting import concatenated_ranges
from .rockstar_columns import Table


def _between(
    table: Table, name: str, ends: np.ndarray, share: np.ndarray, period: float
) -> np.ndarray:
    """A field's value for each phantom, at a `share` of the way across its gap.

    `ends` is (2, phantoms): the nodes before and after the gap. `period` is 0 unless the field
    wraps around. If the gap ends in a merger, only positions are interpolated, and other fields
    keep the value from before the gap.
    """
    before, after = table[name][ends]
    step = after - before
    if period:
        return (before + share * (step - period * np.round(step / period))) % period
    is_same_halo = table["is_main"][ends[0]] == 1  # or else the gap ends in a merger
    return np.where(
        is_same_halo | name.startswith("particle_position"), before + share * step, before
    )


def with_phantoms(table: Table, scale_factor: np.ndarray, periods: dict[str, float]) -> Table:
    """The nodes, followed by a phantom for each snapshot that a link passes over.

    Parameters
    ----------
    table
        The nodes, in the order of "uid". It has "desc_uid", "parent_uid", "is_main", "snapshot",
        "forest_identifier", and fields of floats to interpolate.
    scale_factor
        The scale factor of each snapshot. Fields are interpolated linearly in it.
    periods
        The period of each field that wraps around, by name.

    Returns
    -------
    Table
        A new table, whose links lead through the phantoms. Its column "phantom" is 1 for a phantom.
        A phantom has -1 in any column of integers that is not named above.
    """
    snapshot = table["snapshot"]
    later = table["desc_uid"]
    missed = np.where(later < 0, 0, snapshot[later] - snapshot - 1)
    source = np.repeat(table["uid"], missed)  # the node before each phantom's gap
    step = concatenated_ranges(np.ones(len(missed), np.int64), missed)  # from 1 within a gap
    uid = len(snapshot) + np.arange(len(source))
    ends = np.array([source, later[source]])
    first, last = scale_factor[snapshot[ends]]
    share = (scale_factor[snapshot[source] + step] - first) / (last - first)

    new = {
        name: _between(table, name, ends, share, periods.get(name, 0.0))
        for name in table
        if table[name].dtype.kind == "f"
    }
    is_last = step == missed[source]
    new |= {
        "uid": uid,
        "desc_uid": np.where(is_last, later[source], uid + 1),
        "is_main": np.where(is_last, table["is_main"][source], 1),
        "snapshot": snapshot[source] + step,
        "forest_identifier": table["forest_identifier"][source],
    }
    whole = {name: np.append(table[name], new.get(name, np.full(len(uid), -1))) for name in table}
    whole["phantom"] = (whole["uid"] >= len(snapshot)).astype(np.int64)
    whole["desc_uid"][source[step == 1]] = uid[step == 1]
    whole["is_main"][source] = 1

    # The parent of a subhalo's phantom is the descendant of the subhalo's last parent.
    parent = whole["parent_uid"]
    for k in range(1, step.max(initial=0) + 1):
        phantoms = uid[step == k]
        earlier = parent[source[step == k] if k == 1 else phantoms - 1]
        parent[phantoms] = np.where(earlier < 0, -1, whole["desc_uid"][earlier])
    return whole
