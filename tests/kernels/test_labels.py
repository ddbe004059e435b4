"""Lists and masks of labels, against numpy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from yt_boundhalo.kernels.labels import among, distinct_labels, list_counted_rows
from yt_boundhalo.kernels.taking import take_into
from yt_boundhalo.kernels.team import Team


def labels_in_runs(random, count):
    """Runs of one label, with a few strangers among them, as in a halo with subhalos."""
    label = random.integers(-1, count, 30).repeat(random.integers(0, 70, 30))
    is_stranger = random.random(len(label)) < random.choice([0, 0.05, 0.5])
    return np.where(is_stranger, random.integers(-1, count, len(label)), label).astype(np.int32)


@given(st.integers(0, 2**32), st.integers(1, 9), st.integers(20, 400))
def test_rows_are_listed_in_the_order_of_their_slots(seed, count, span):
    random = np.random.default_rng(seed)
    label, slot = labels_in_runs(random, count), random.permutation(count)
    parts = [label[first : first + span] for first in range(0, len(label) + 1, span)]
    counts = np.array([np.bincount(part + 1, minlength=count + 1) for part in parts])
    rows, offsets = list_counted_rows(label, slot, counts, span, Team())
    for each in range(count):
        listed = rows[offsets[slot[each]] : offsets[slot[each] + 1]]
        assert listed.tolist() == np.flatnonzero(label == each).tolist()
    assert len(rows) == (label >= 0).sum()


@given(st.integers(0, 2**32), st.integers(1, 9))
def test_masks_and_distinct_labels_are_those_of_numpy(seed, count):
    random = np.random.default_rng(seed)
    label, chosen = labels_in_runs(random, count), random.integers(count, size=3)
    np.testing.assert_array_equal(among(label, chosen, count), np.isin(label, chosen))
    label = label[label >= 0]
    np.testing.assert_equal(distinct_labels(label, count), np.unique(label, return_inverse=True))


@given(st.sampled_from(["?", "u1", "i2", "f4", ">i4", "f8", "c8"]), st.integers(0, 4))
def test_rows_of_any_type_and_width_are_taken(dtype, width):
    random = np.random.default_rng(0)
    array = random.integers(0, 99, (50, width) if width else 50).astype(dtype)
    rows = random.integers(-50, 50, 200).astype(np.int32)
    out = np.empty_like(array[rows])
    take_into(array, rows, out)
    np.testing.assert_array_equal(out, array[rows])
