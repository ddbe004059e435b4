"""The particles and cells of many halos, which give a value for each halo."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NoReturn, TypeAlias

import numpy as np
from unyt import unyt_array

from ..analysis import reductions
from ..analysis.block_fields import Wanted, beside
from ..analysis.measuring import (
    Question,
    Tally,
    Verb,
    as_list,
    measure,
    position_fields,
    quantile_verb,
)
from ..base.log import warn
from ..yt_bridge.pieces import CELLS, FieldName
from ..yt_bridge.units import for_catalog
from .arguments import FieldNames
from .choices import DataArguments, Subject

if TYPE_CHECKING:
    from .dataset import BoundHaloDataset

# An array with a value for each halo, or for a list of fields a list of such arrays.
Measured: TypeAlias = unyt_array | list[unyt_array]


class SelectionData:
    """The particles and cells of each of some halos. Get it from ``halos.data()``.

    Each method takes a field of the snapshot, and returns an array with a value for each halo.
    Given a list of fields, it returns a list of arrays from one pass over the snapshot. For a halo
    with no particle or cell that has the field, `sum` gives 0 and the other methods NaN. For a halo
    whose radius is NaN, every method gives NaN.

    A `weight` is a field of the same particles. Its name alone will do, as in ``weight="mass"``.
    Under MPI the ranks share the work, so every rank must make the same calls.

    Examples
    --------
    >>> own = cat.data(subhalos=False)
    >>> cat["dark"] = own.sum(("dm", "mass"))
    """

    def __init__(
        self, catalog: "BoundHaloDataset", rows: np.ndarray, choice: DataArguments
    ) -> None:
        self._catalog = catalog
        self._subject = Subject(catalog, rows, choice)

    def __repr__(self) -> str:
        name = self._catalog._store.header.name
        return f"<the particles and cells of {len(self._subject.order):,} halos of {name}>"

    def __getitem__(self, field: object) -> NoReturn:
        raise TypeError(
            f"The data of many halos give a value for each, as in data.sum({field!r}). For the "
            "particles' own values, ask one halo's data()."
        )

    def _measure(
        self, verb: Verb, fields: FieldNames, others: Callable[[Wanted], Sequence[FieldName | None]]
    ) -> list[list[unyt_array]]:
        """Reduce some fields to a value for each halo, in one pass over the snapshot.

        `others` gives each field's partners: its weight, None for no weight, or the fields that
        `argmax` reports. ``result[i][j]`` is the array of field i with its partner j.
        """
        walk, motion = self._subject.walk()
        snapshot = walk.snapshot
        requests = []
        for name in as_list(fields):
            field = Wanted(snapshot, name)
            partners = [None if n is None else beside(snapshot, field, n) for n in others(field)]
            requests.append([Question(verb, field, partner) for partner in partners])
        measured = measure(walk, motion, [request for some in requests for request in some])
        self._warn_of_empty_spheres(measured)
        tallies = iter(measured)
        reach = self._subject.scope.reach
        results: list[list[unyt_array]] = []
        for some in requests:
            results.append([])
            for _, tally in zip(some, tallies):
                values = tally.result()
                if reach is not None:
                    values[np.isnan(reach)] = np.nan
                values = values[self._subject.order]
                results[-1].append(for_catalog(self._catalog, values, tally.unit))
        return results

    def _warn_of_empty_spheres(self, tallies: list[Tally]) -> None:
        """Tell the user if no halo has the radius, or if some spheres fall between cells."""
        scope = self._subject.scope
        if scope.reach is None or len(scope.reach) == 0:
            return
        has_radius = ~np.isnan(scope.reach)
        if not has_radius.any():
            warn("None of these halos has that radius. Only hosts have r200c and its like.")
        of_cells = [tally for tally in tallies if CELLS in tally.request.field.parts]
        if of_cells and not scope.bound and (empty := (of_cells[0].is_empty & has_radius).sum()):
            warn(
                f"{empty:,} of these {has_radius.sum():,} spheres hold no cell's centre, so their "
                "sums are 0 and their other results NaN. The grid is too coarse for them. Leave "
                "them out, or give a larger radius."
            )

    def _apply(self, verb: Verb, field: FieldNames, weight: FieldName | None = None) -> Measured:
        """Measure with one weight. One field gives an array, and a list of fields a list."""
        results = [found for (found,) in self._measure(verb, field, lambda _: [weight])]
        return results[0] if as_list(field) == [field] else results

    def sum(self, field: FieldNames) -> Measured:
        """The sum of a field over each halo's particles or cells.

        Examples
        --------
        >>> dark_mass = hosts.data(radius=(100, "kpc")).sum(("dm", "mass"))
        """
        return self._apply(reductions.Sum, field)

    def mean(self, field: FieldNames, *, weight: FieldName | None = None) -> Measured:
        """Each halo's mean of a field. Without a `weight`, all particles or cells count alike.

        Examples
        --------
        >>> infall = hosts.data().mean(("dm", "particle_radial_velocity"), weight="mass")
        """
        return self._apply(reductions.Mean, field, weight)

    def std(self, field: FieldNames, *, weight: FieldName | None = None) -> Measured:
        """Each halo's standard deviation of a field, about the `mean` with the same `weight`.

        Examples
        --------
        >>> sigma_r = hosts.data().std(("dm", "particle_radial_velocity"), weight="mass")
        """
        return self._apply(reductions.Deviation, field, weight)

    def min(self, field: FieldNames) -> Measured:
        """The least value of a field in each halo.

        Examples
        --------
        >>> lightest = hosts.data().min(("dm", "mass"))
        """
        return self._apply(reductions.Minimum, field)

    def max(self, field: FieldNames) -> Measured:
        """The largest value of a field in each halo.

        Examples
        --------
        >>> extent = hosts.data().max(("dm", "particle_radius"))
        """
        return self._apply(reductions.Maximum, field)

    def argmax(self, field: FieldNames, axis: FieldNames | None = None) -> Measured:
        """Where in each halo a field is largest, as yt's `argmax` gives it.

        Parameters
        ----------
        field : field or list of fields
            The field whose maximum is sought.
        axis : field or list of fields, optional
            The fields to report of the particle or cell at that maximum. By default its x, y and z,
            in the code units of the snapshot that is read.

        Examples
        --------
        >>> speed = ("dm", "particle_velocity_magnitude")
        >>> radius_of_fastest = hosts.data().argmax(speed, axis=("dm", "particle_radius"))
        """
        found = self._measure(
            reductions.ArgMax, field, position_fields if axis is None else lambda _: as_list(axis)
        )
        if axis is None:
            ds = self._subject.walk()[0].reader.pieces.ds  # with `at`, not the catalog's snapshot
            found = [[ds.arr(x.d, str(x.units)).to("code_length") for x in some] for some in found]
        results = [some[0] if len(some) == 1 else some for some in found]
        return results[0] if as_list(field) == [field] else results

    def quantile(
        self, field: FieldNames, q: float | Sequence[float], weight: FieldName | None = None
    ) -> Measured:
        """The value of a field below which a share of each halo's particles lies.

        Unlike the other methods, this holds the field's values for all the halos in memory.

        Parameters
        ----------
        field : field or list of fields
            The field by which the particles or cells are ordered.
        q : float or list of floats
            The share, from 0 to 1. A list gives a column for each.
        weight : field, optional
            With a weight, the result is the first value at which that share of the total weight is
            reached, as for a half-mass radius. Without, it is interpolated as by `numpy.quantile`.

        Examples
        --------
        >>> half_mass_radius = hosts.data().quantile(("dm", "particle_radius"), 0.5, weight="mass")
        """
        return self._apply(quantile_verb(q), field, weight)
