"""Count and list rows by their *label*: a small integer, such as a group's number, or -1."""

import numpy as np

from .jit import bare_kernel, helper, index, kernel, unsigned, wide
from .lanes import WIDTH, append_lanes, count_lanes, equal_to, first_lane
from .team import SPAN, Team

BLOCK = 16  # rows that are handled in one step if they share a label, as neighbours mostly do
RUN = 32  # rows whose labels are compared at once when they are listed
FEW_ALIKE = 2  # fewer rows of one label in a run are quicker to list one by one


@helper
def _is_uniform(label: np.ndarray, first: int) -> bool:
    """Whether a whole `BLOCK` of labels, from `first` on, are the same."""
    if first + BLOCK > len(label):
        return False
    differing = np.int32(0)
    for k in range(BLOCK):
        differing = np.int32(differing | label[unsigned(first + k)] ^ label[unsigned(first)])
    return differing == 0


@bare_kernel
def _count_labels(label: np.ndarray, count: np.ndarray) -> None:
    """Add each label to ``count[label + 1]``.

    - `label` (n,) int32: from -1 up.
    - `count` (labels + 1,) int64: changed in place.
    """
    for first in range(0, len(label), BLOCK):
        if _is_uniform(label, first):
            count[unsigned(label[first] + 1)] += BLOCK
        else:
            for i in range(unsigned(first), unsigned(min(first + BLOCK, len(label)))):
                count[unsigned(label[i] + 1)] += 1


@helper
def _with_label(label: np.ndarray, first: int, wanted: int) -> int:
    """The mask of the `RUN` rows from `first` on that have the label `wanted`."""
    mask = 0
    for lane in range(0, RUN, WIDTH):
        mask |= equal_to(label, first + lane, np.int32(wanted)) << lane
    return mask


@bare_kernel
def _list_rows(
    label: np.ndarray, first_row: int, place: np.ndarray, stop: np.ndarray, rows: np.ndarray
) -> None:
    """Put each row whose label is not -1 at ``rows[place[label + 1]]``, and advance that place.

    Neighbours mostly share a label, so the first labels of each `RUN` rows are listed in lanes.

    - `label` (n,) int32: the labels of the rows from `first_row` on.
    - `place` (labels + 1,) int64: changed in place.
    - `stop` (labels + 1,) int64: where each place will end. Nothing is written beyond it.
    - `rows` (listed,) int32: filled in.
    """
    whole = len(label) // RUN * RUN
    for first in range(0, whole, RUN):
        left = ~_with_label(label, first, wide(-1)) & (1 << RUN) - 1
        while left:
            slot = index(label[unsigned(first + first_lane(left))] + 1)
            at = place[slot]
            mask = _with_label(label, first, slot - 1)
            if count_lanes(mask) < FEW_ALIKE or at + count_lanes(mask) + WIDTH > stop[slot]:
                break
            for lane in range(0, RUN, WIDTH):
                at = append_lanes(mask >> lane & 255, first_row + first + lane, rows, at)
            place[slot] = at
            left &= ~mask
        while left:
            row = first + first_lane(left)
            slot = index(label[unsigned(row)] + 1)
            rows[unsigned(place[slot])] = first_row + row
            place[slot] += 1
            left &= left - 1
    for row in range(whole, len(label)):
        if label[row] >= 0:
            rows[place[label[row] + 1]] = first_row + row
            place[label[row] + 1] += 1


@kernel
def _places(count: np.ndarray, slot: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each span's rows of each label start and stop, and the offsets of the slots.

    - `count` (spans, labels + 1) int64, and `slot` (labels,) int64: see `list_counted_rows`.
    """
    offsets = np.zeros(len(slot) + 1, np.int64)
    for span in range(len(count)):
        for k in range(len(slot)):
            offsets[slot[k] + 1] += count[span, k + 1]
    for k in range(len(slot)):
        offsets[k + 1] += offsets[k]
    place = np.empty(count.shape, np.int64)
    stop = np.empty(count.shape, np.int64)
    for span in range(len(count)):
        for k in range(len(slot)):
            place[span, k + 1] = stop[span - 1, k + 1] if span else offsets[slot[k]]
            stop[span, k + 1] = place[span, k + 1] + count[span, k + 1]
    return place, stop, offsets


def list_counted_rows(
    label: np.ndarray, slot: np.ndarray, count: np.ndarray, span: int, team: Team
) -> tuple[np.ndarray, np.ndarray]:
    """List the rows of each label, when the labels have already been counted.

    Parameters
    ----------
    label
        (n,) int32: each row's label. Rows with the label -1 are left out.
    slot
        (labels,): the place of each label in the order of the result. No two may be equal.
    count
        (spans, labels + 1) int64: ``count[k, label + 1]`` is how often a label occurs in span k.
    span
        The number of consecutive rows in a span.

    Returns
    -------
    rows
        int32: the rows in order of ``slot[label]``, and rising within each label.
    offsets
        (labels + 1,) int64: where each slot starts in `rows`, and where the last ends.
    """
    place, stop, offsets = _places(np.ascontiguousarray(count), slot.astype(np.int64, copy=False))
    rows = np.empty(offsets[-1], np.int32)

    def list_span(a: int, b: int) -> None:
        _list_rows(label[a:b], a, place[a // span], stop[a // span], rows)

    team.spans(list_span, len(label), span)
    return rows, offsets


def count_labels(label: np.ndarray, count: int) -> np.ndarray:
    """How often each label occurs. Unlike `numpy.bincount`, it makes no copy of the labels.

    Parameters
    ----------
    label
        (n,) int32: from -1 to ``count - 1``. The label -1 is not counted.
    count
        The number of labels, and so the length of the result.
    """
    out = np.zeros(count + 1, np.int64)
    _count_labels(label, out)
    return out[1:]


def rows_by_label(
    label: np.ndarray, count: int, team: Team | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """List the rows of each label.

    Parameters
    ----------
    label
        (n,) int32: from -1 to ``count - 1``. Rows with the label -1 are left out.
    count
        The number of labels.

    Returns
    -------
    rows, offsets
        The rising int32 rows of label k are ``rows[offsets[k] : offsets[k + 1]]``.
    """
    team = team or Team()
    span = max(SPAN, 8 * count)  # so that the table of counts stays far smaller than the rows
    counts = np.zeros((len(label) // span + 1, count + 1), np.int64)
    team.spans(lambda a, b: _count_labels(label[a:b], counts[a // span]), len(label), span)
    return list_counted_rows(label, np.arange(count), counts, span, team)


def marked(labels: np.ndarray, count: int) -> np.ndarray:
    """A mask of `count` values, which is true at each of some labels. None of them may be -1."""
    mask = np.zeros(count, np.bool_)
    mask[labels] = True
    return mask


def among(label: np.ndarray, chosen: np.ndarray, count: int) -> np.ndarray:
    """Whether each label is one of the `chosen`. On short arrays, `numpy.isin` is far slower.

    Parameters
    ----------
    label
        From -1, which is never among them, to ``count - 1``.
    chosen
        From 0 to ``count - 1``. They may repeat.
    """
    return marked(chosen, count + 1)[label]


def distinct_labels(label: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The labels that occur, rising, and the place of each entry of `label` among them.

    Parameters
    ----------
    label
        From 0 to ``count - 1``.
    """
    present = marked(label, count).nonzero()[0]
    return present, present.searchsorted(label)
