"""The particles and cells of many halos, which give a value for each halo."""

from typing import Any, NoReturn

import numpy as np

from ..analysis import reductions
from ..analysis.block_fields import Wanted, beside
from ..analysis.measuring import Question, Verb, as_list, measure, position_fields, quantile_verb
from ..base.log import warn
from ..yt_bridge.units import for_catalog
from .choices import DataArguments, Subject


class SelectionData:
    """The particles and cells of each of some halos. Get it from ``halos.data()``.

    Each verb takes a field of the snapshot, and returns an array with a value for each halo. Given
    a list of fields, it returns a list of arrays from one pass over the snapshot. Where a halo has
    nothing, a sum is 0 and the other verbs give NaN. Where its radius is NaN, they all give NaN.

    A `weight` is a field of the same particles. Its name alone will do, as in ``weight="mass"``.
    Under MPI the ranks share the work, so every rank must make the same calls.

    Examples
    --------
    >>> own = cat.data(subhalos=False)
    >>> cat["dark"] = own.sum(("dm", "mass"))
    """

    def __init__(self, catalog: Any, rows: np.ndarray, choice: DataArguments) -> None:
        self._catalog = catalog
        self._subject = Subject(catalog, rows, choice)

    def __repr__(self) -> str:
        name = self._catalog._store.header.name
        return f"<the particles and cells of {len(self._subject.order):,} halos of {name}>"

    def __getitem__(self, field: Any) -> NoReturn:
        raise TypeError(
            f"The data of many halos give a value for each, as in data.sum({field!r}). For the "
            "particles' own values, ask one halo's data()."
        )

    def _measure(self, verb: Verb, fields: Any, others: Any) -> list[list[Any]]:
        """For each field, the result with each of the other fields that `others` names for it."""
        walk, motion = self._subject.walk()
        snapshot = walk.snapshot
        requests = []
        for name in as_list(fields):
            field = Wanted(snapshot, name)
            partners = [None if n is None else beside(snapshot, field, n) for n in others(field)]
            requests.append([Question(verb, field, partner) for partner in partners])
        tallies = iter(measure(walk, motion, [request for some in requests for request in some]))
        reach = self._subject.scope.reach
        if reach is not None and len(reach) and np.isnan(reach).all():
            warn("None of these halos has that radius. Only hosts have r200c and its like.")
        results: list[list[Any]] = []
        for some in requests:
            results.append([])
            for _, tally in zip(some, tallies):
                values = tally.result()
                if reach is not None:
                    values[np.isnan(reach)] = np.nan
                values = values[self._subject.order]
                results[-1].append(for_catalog(self._catalog, values, tally.unit))
        return results

    def _apply(self, verb: Verb, field: Any, weight: Any = None) -> Any:
        results = [found for (found,) in self._measure(verb, field, lambda _: [weight])]
        return results[0] if as_list(field) == [field] else results

    def sum(self, field: Any) -> Any:
        """The sum of a field."""
        return self._apply(reductions.Sum, field)

    def mean(self, field: Any, *, weight: Any = None) -> Any:
        """The mean of a field. Without a `weight`, each particle or cell counts the same."""
        return self._apply(reductions.Mean, field, weight)

    def std(self, field: Any, *, weight: Any = None) -> Any:
        """The standard deviation of a field about its `mean`."""
        return self._apply(reductions.Deviation, field, weight)

    def min(self, field: Any) -> Any:
        """The least value of a field."""
        return self._apply(reductions.Minimum, field)

    def max(self, field: Any) -> Any:
        """The largest value of a field."""
        return self._apply(reductions.Maximum, field)

    def argmax(self, field: Any, axis: Any = None) -> Any:
        """Where a field is largest, as in yt.

        Parameters
        ----------
        field : field or list of fields
        axis : field or list of fields, optional
            What to give of the particle or cell at which it is largest. By default its x, y and z.
        """
        found = self._measure(
            reductions.ArgMax, field, position_fields if axis is None else lambda _: as_list(axis)
        )
        results = [some[0] if len(some) == 1 else some for some in found]
        return results[0] if as_list(field) == [field] else results

    def quantile(self, field: Any, q: Any, weight: Any = None) -> Any:
        """The value of a field below which a share of the particles lies.

        Unlike the other verbs, it holds the field's values for all the halos in memory.

        Parameters
        ----------
        field : field or list of fields
        q : float or list of floats
            The share, from 0 to 1. A list gives a column for each.
        weight : field, optional
            Gives the first value at which that share of the weight is reached, as for a half-mass
            radius. Without it, values are interpolated as by `numpy.quantile`.
        """
        return self._apply(quantile_verb(q), field, weight)
