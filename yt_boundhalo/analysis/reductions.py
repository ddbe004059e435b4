"""Sums, means, extremes and quantiles of values that come a block at a time, each with its group.

A group is a halo, or one shell of a halo. Any thread may `digest` a block. The digests are then
`add`ed in the order of the blocks, so the result has the same bits on any number of threads.
"""

import abc
import itertools
from typing import NamedTuple

import numpy as np

Digest = tuple[np.ndarray, ...]  # what one block adds. The first array says to which groups


class Grouping(NamedTuple):
    """The groups of some values, numbered afresh so that the work grows only with the block."""

    used: np.ndarray  # (k,): the groups that occur, rising
    place: np.ndarray  # (n,): each value's place in `used`

    @classmethod
    def of(cls, group: np.ndarray) -> "Grouping":
        """The grouping of at least one value, given the group of each value."""
        first = group.min()
        if group.max() - first > 8 * len(group):  # too sparse for a table of all the groups
            return cls(*np.unique(group, return_inverse=True))
        is_used = np.bincount(group - first) > 0
        return cls(first + np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[group - first])

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Each used group's sum of some numbers (n,) or vectors (n, m)."""
        if values.ndim > 1:
            return np.column_stack([self.sum(column) for column in values.T])
        return np.bincount(self.place, values, len(self.used))


def _like(weight: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Some weights, shaped to multiply numbers or vectors."""
    return weight[:, None] if values.ndim > 1 else weight


class Reduction(abc.ABC):
    """A way to reduce the values of each of some groups to one result.

    Parameters
    ----------
    count
        The number of groups.
    shape
        The shape of one value: () for a number, or (m,) for a vector.
    """

    def __init__(self, count: int, shape: tuple[int, ...]) -> None:
        self._values = np.zeros((count, *shape))
        self._weight = np.zeros(count)

    @abc.abstractmethod
    def digest(self, groups: Grouping, values: np.ndarray, beside: np.ndarray | None) -> Digest:
        """Work out what one block adds. This changes nothing, so any thread may call it.

        Parameters
        ----------
        groups
            The group of each value.
        values
            (n,) numbers or (n, m) vectors.
        beside
            (n,): the weights, or None for equal weights. For `ArgMax`, the numbers whose maximum is
            sought. `Sum`, `Maximum` and `Minimum` ignore it.
        """

    @abc.abstractmethod
    def add(self, digest: Digest) -> None:
        """Take in the `digest` of the next block."""

    def result(self) -> np.ndarray:
        """A row for each group. It is NaN for a group that has nothing."""
        return np.where(_like(self._weight != 0, self._values), self._values, np.nan)


class Sum(Reduction):
    """The sum, which is 0 for a group that has nothing."""

    def digest(self, groups: Grouping, values: np.ndarray, beside: np.ndarray | None) -> Digest:
        """The used groups, and the sum in each."""
        return groups.used, groups.sum(values)

    def add(self, digest: Digest) -> None:
        """Add a block's sums to the totals."""
        self._values[digest[0]] += digest[1]

    def result(self) -> np.ndarray:
        """Each group's sum."""
        return self._values


def _weighted_sums(
    groups: Grouping, values: np.ndarray, weight: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each used group's sum of the values times their weights, and its sum of the weights."""
    if weight is None:
        return groups.sum(values), np.bincount(groups.place).astype(float)
    return groups.sum(values * _like(weight, values)), groups.sum(weight)


def _ratio(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Values over weights, or 0 where there is no weight."""
    return values / _like(np.where(weight == 0, np.inf, weight), values)


class Mean(Reduction):
    """The weighted mean."""

    def digest(self, groups: Grouping, values: np.ndarray, beside: np.ndarray | None) -> Digest:
        """The used groups, with the weighted sum and the sum of the weights in each."""
        return groups.used, *_weighted_sums(groups, values, beside)

    def add(self, digest: Digest) -> None:
        """Add a block's weighted sums and weights to the totals."""
        used, total, weight = digest
        self._values[used] += total
        self._weight[used] += weight

    def result(self) -> np.ndarray:
        """Each group's mean, or NaN for a group without weight."""
        return _ratio(super().result(), self._weight)


class Deviation(Reduction):
    """The weighted standard deviation about the weighted mean.

    Each block's scatter is taken about its own mean, and blocks are joined as in Chan, Golub and
    LeVeque (1979). A sum of squares would lose a small scatter about a large mean.
    """

    def __init__(self, count: int, shape: tuple[int, ...]) -> None:
        super().__init__(count, shape)
        self._mean = np.zeros_like(self._values)

    def digest(self, groups: Grouping, values: np.ndarray, beside: np.ndarray | None) -> Digest:
        """The used groups, with the mean, weighted squared deviations and weight in each."""
        total, weight = _weighted_sums(groups, values, beside)
        mean = _ratio(total, weight)
        scatter, _ = _weighted_sums(groups, (values - mean[groups.place]) ** 2, beside)
        return groups.used, mean, scatter, weight

    def add(self, digest: Digest) -> None:
        """Join a block's means and squared deviations with those of the earlier blocks."""
        used, mean, scatter, weight = digest
        before = self._weight[used]
        step = mean - self._mean[used]
        share = _like(_ratio(weight, before + weight), step)
        self._values[used] += scatter + step**2 * share * _like(before, step)
        self._mean[used] += step * share
        self._weight[used] += weight

    def result(self) -> np.ndarray:
        """Each group's standard deviation, or NaN for a group without weight."""
        return np.sqrt(_ratio(super().result(), self._weight))


class Maximum(Reduction):
    """The largest value."""

    _choose: np.ufunc = np.maximum
    _start = -np.inf

    def __init__(self, count: int, shape: tuple[int, ...]) -> None:
        super().__init__(count, shape)
        self._values[:] = self._start

    def digest(self, groups: Grouping, values: np.ndarray, beside: np.ndarray | None) -> Digest:
        """The used groups, and the extreme value in each."""
        best = np.full((len(groups.used), *values.shape[1:]), self._start)
        with np.errstate(invalid="ignore"):
            self._choose.at(best, groups.place, values)
        return groups.used, best

    def add(self, digest: Digest) -> None:
        """Keep a block's extremes where they go beyond the earlier extremes."""
        used, best = digest
        self._values[used] = self._choose(self._values[used], best)
        self._weight[used] = 1


class Minimum(Maximum):
    """The smallest value."""

    _choose = np.minimum
    _start = np.inf


class ArgMax(Reduction):
    """The value in the row where `beside` is largest. Of equal rows, the first is taken."""

    def __init__(self, count: int, shape: tuple[int, ...]) -> None:
        super().__init__(count, shape)
        self._best = np.zeros(count)

    def digest(self, groups: Grouping, values: np.ndarray, beside: np.ndarray | None) -> Digest:
        """The used groups, with the largest of `beside` in each, and the value in that row."""
        assert beside is not None
        rank = np.where(np.isnan(beside), np.inf, beside)  # NaN wins, as in numpy.argmax
        best = np.full(len(groups.used), -np.inf)
        np.maximum.at(best, groups.place, rank)
        rows = np.flatnonzero(rank == best[groups.place])
        first = rows[np.unique(groups.place[rows], return_index=True)[1]]
        return groups.used, best, values[first]

    def add(self, digest: Digest) -> None:
        """Take a block's values for the groups in which it has a new maximum."""
        used, best, values = digest
        wins = (self._weight[used] == 0) | (best > self._best[used])
        self._best[used[wins]] = best[wins]
        self._values[used[wins]] = values[wins]
        self._weight[used] = 1


class Quantile(Reduction):
    """Quantiles of some numbers. All the numbers are held in memory until the end.

    Without weights the quantiles are interpolated, as by `numpy.quantile`. With weights, each is
    the first value at which that share of the weight is reached, as for a half-mass radius.

    Parameters
    ----------
    q
        The shares, from 0 to 1: an array of no dimension, or of one.
    """

    def __init__(self, count: int, shape: tuple[int, ...], q: np.ndarray) -> None:
        super().__init__(count, q.shape)
        self._q = q
        self._held: list[Digest] = []

    def digest(self, groups: Grouping, values: np.ndarray, beside: np.ndarray | None) -> Digest:
        """The group of each value, the values, and their weights if there are any."""
        group = groups.used.astype(np.int32)[groups.place]
        return (group, values) if beside is None else (group, values, beside)

    def add(self, digest: Digest) -> None:
        """Hold a block's values until `result` is called."""
        self._held.append(digest)

    def _of(self, values: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray | float:
        """One group's quantiles. NaN if a value is NaN, a weight is negative, or all weigh 0."""
        order = np.argsort(values)
        if np.isnan(values[order[-1]]):
            return np.nan
        if weight is None:
            return np.interp(self._q * (len(order) - 1), np.arange(len(order)), values[order])
        order = order[weight[order] != 0]
        if len(order) == 0 or not (weight >= 0).all():
            return np.nan
        reached = np.cumsum(weight[order])
        return values[order[np.searchsorted(reached, self._q * reached[-1] * (1 - 1e-12))]]

    def result(self) -> np.ndarray:
        """Each group's quantiles, or NaN for a group that has nothing."""
        if self._held:
            group, *columns = map(np.concatenate, zip(*self._held))
            self._held = []
            order = np.argsort(group, kind="stable")
            self._weight = np.bincount(group, minlength=len(self._weight)).astype(float)
            edges = np.unique(np.append(0, np.cumsum(self._weight)).astype(np.int64))
            for first, stop in itertools.pairwise(edges.tolist()):
                rows = order[first:stop]
                self._values[group[rows[0]]] = self._of(*(column[rows] for column in columns))
        return super().result()
