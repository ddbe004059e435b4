"""Joins and the fields of a branch, against plain loops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from yt_boundhalo.analysis.joining import Keys, join
from yt_boundhalo.history.branches import branch_columns
from yt_boundhalo.history.linking import MERGED, SURVIVES, Links
from yt_boundhalo.history.tree_fields import BRANCH_FIELDS

KEYS = st.lists(st.tuples(st.sampled_from([-(2**63), -1, 0, 1, 2, 2**63 - 1]), st.integers(0, 2)))


@given(KEYS, KEYS, st.booleans())
def test_a_join_prefers_the_same_kind_and_then_follows_gas(wanted, held, held_is_later):
    def keys(pairs):  # kinds 0, 1 and 2 are dark matter, gas and stars
        kind = np.array([p[1] for p in pairs], "u1")
        return Keys(
            np.array([p[0] for p in pairs], np.int64), kind, kind, np.zeros(len(kind), np.int64)
        )

    def turns(mine, theirs):
        earlier, later = (mine, theirs) if held_is_later else (theirs, mine)
        return mine[0] == theirs[0] and earlier[1] == 1 and later[1] > 0

    same = [held.index(key) if key in held else -1 for key in wanted]
    left = [[k for k, b in enumerate(held) if turns(a, b) and k not in same] for a in wanted]
    expected = [row if row >= 0 or not rows else rows[0] for row, rows in zip(same, left)]
    assert join(keys(wanted), keys(held), held_is_later).tolist() == expected


@given(st.integers(0, 10**6))
def test_the_fields_of_random_branches(seed):
    """Two branches over eight snapshots. The second merges into the first at `end`."""
    random = np.random.default_rng(seed)
    end = random.integers(1, 8)
    time = np.array([k for k in range(8) for _ in range(1 + (k < end))], float)
    main = np.searchsorted(time, np.arange(8))
    other, count = main[:end] + 1, len(time)
    links = Links(
        np.append(main, count), np.full(count, -1), np.full(count, -1), np.full(count, SURVIVES)
    )
    for branch in (main, other):
        links.descendant[branch[:-1]], links.progenitor[branch[1:]] = branch[1:], branch[:-1]
    links.descendant[other[-1]], links.ending[other[-1]] = main[end], MERGED
    mass, depth = random.integers(1, 20, count) * 1.0, random.integers(0, 2, count)
    fields = {
        "mass": mass,
        "vmax": mass**2,
        "depth": depth,
        "time": time,
        "scale_factor": time / 10,
    }
    found = dict(branch_columns(links, fields.get))
    assert found.keys() == BRANCH_FIELDS.keys()

    m, peak = mass[main], mass[other].argmax()
    major = mass[other][peak] > 0.3 * m[peak]
    for k, node in enumerate(main):
        falls = [j for j in range(k) if depth[main[j]] == 0 and depth[main[j + 1]]] or [None]
        half = m[: k + 1].max() / 2
        j = (m >= half).argmax()
        first = None if depth[main[0]] else falls[0]
        times = {
            "peak_mass": m[: k + 1].argmax(),
            "peak_vmax": m[: k + 1].argmax(),
            "first_infall": np.nan if first is None else first,
            "last_infall": np.nan if falls[0] is None else falls[-1],
            "half_mass": np.interp(half, m[j - 1 : j + 1], [j - 1, j]) if j else np.nan,
            "last_major_merger": end if major and k >= end else np.nan,
        }
        expected = {
            **{f"{event}_time": when for event, when in times.items()},
            **{f"{event}_scale_factor": when / 10 for event, when in times.items()},
            "peak_mass": 2 * half,
            "peak_vmax": (2 * half) ** 2,
            "is_backsplash": depth[node] == 0 and depth[main[:k]].any(),
            "is_main": k < 7,
            "fate": SURVIVES,
            "branch_identifier": 0,
        }
        for event, when in (("first_infall", first), ("last_infall", falls[-1])):
            then = np.nan if when is None else m[when]
            expected |= {f"{event}_mass": then, f"{event}_vmax": then**2}
        assert expected.keys() == found.keys()
        mine = [float(found[name][node]) for name in expected]
        assert mine == pytest.approx([*map(float, expected.values())], nan_ok=True)
    assert set(found["fate"][other]) == {MERGED}
