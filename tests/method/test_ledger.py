"""The ledger, against counting anew."""

import numpy as np
from blobs import Case, blob
from hypothesis import given
from hypothesis import strategies as st

from yt_boundhalo.method.state.groups import Groups

CASE = Case(blob(500, 1))
CASE.batch.mass[:] = np.random.default_rng(0).lognormal(size=500)
CASE.batch.role[::7] = 4  # cells


@given(st.integers(0, 2**32), st.lists(st.sampled_from(["move", "add", "dissolve", "rest"])))
def test_counts_and_lists_follow_any_changes(seed, steps):
    random, batch = np.random.default_rng(seed), CASE.batch
    groups = Groups.none(batch)
    for step in ["add", "move", *steps]:
        if step == "add":
            groups.append(3, parent=random.integers(-1, max(len(groups), 0), 3))
        elif step == "move":
            first, stop = np.sort(random.integers(501, size=2))
            groups.owner[first : stop : random.integers(1, 4)] = random.integers(-1, len(groups))
        elif step == "dissolve":
            groups.dissolve(random.random(len(groups)) < 0.3)
        (number, mass), members = groups.census(), groups.members()
        for g in range(len(groups)):
            rows = np.flatnonzero(groups.owner == g)
            assert members.rows[members.first[g] : members.own_stop[g]].tolist() == rows.tolist()
            assert number[g] == (batch.role[rows] != 4).sum()
            assert abs(mass[g] - batch.mass[rows].sum(dtype=float)) <= 1e-7 * len(rows)


def test_moves_through_a_view_that_was_taken_earlier_are_counted():
    groups = Groups.none(CASE.batch)
    groups.append(1)
    view = groups.owner[1:4]
    assert groups.census().number[0] == groups.census().number[0] == 0
    view[:] = 0
    del view
    assert groups.census().number[0] == 3
