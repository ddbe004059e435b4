"""The yt data container of one halo's members or sphere, in its own snapshot or in another."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from unyt import unyt_array
from yt.data_objects.data_containers import YTDataContainer

from ..base.errors import InputError
from ..base.particles import is_among
from ..yt_bridge.picked import Frame, Picked
from ..yt_bridge.pieces import Field, FieldName
from . import reductions
from .block_fields import Motion, Wanted, beside
from .measuring import Verb, as_list, position_fields, quantile_verb
from .species import parts_of, roles_named
from .walks import Walk

Fields: TypeAlias = FieldName | list[FieldName]
Reduced: TypeAlias = unyt_array | Sequence[unyt_array]  # a sequence for several fields
Axis = int | str | None  # 0, 1, 2, or "x", "y", "z"


class HaloData(Picked):
    """A halo's particles and cells, as a yt data container.

    A species serves as the type of a field, as in ``data["stars", "mass"]``. The methods `sum`,
    `mean` and so on give what the same methods of a selection's `data` give for this halo, except
    where yt's containers set another rule. So `min` and `max` of a vector give one number, and a
    sphere that holds no cell's centre has the cell around its own centre.

    Parameters
    ----------
    walk
        A walk for this halo alone.
    radius
        The radius of a sphere that holds the particles and cells, in code units.
    """

    def __init__(self, walk: Walk, motion: Motion, radius: float) -> None:
        super().__init__(walk.reader.pieces, walk.addresses, Frame(walk.period, motion.hubble))
        self._snapshot = walk.snapshot
        self.place(walk.centre[0], radius, motion.velocity[0])

    def is_other(self, field: Field) -> bool:
        """Whether a field is that of a species, which yt does not know."""
        return parts_of(self._snapshot, field) is not None

    def make_other(self, field: Field) -> unyt_array:
        """A species' field: the values from each type on disk that holds it, end to end."""
        parts = []
        for kind, theirs in parts_of(self._snapshot, field) or ():
            values = self[theirs]
            if len(values) and theirs[0] not in self.ds.filtered_particle_types:
                role = self._snapshot.reader.pick(kind, self.picks(kind)).role
                values = values[is_among(role, roles_named(field[0]) or [])]
            parts.append(values)
        unit = parts[0].units
        return self.ds.arr(np.concatenate([part.to_value(unit) for part in parts]), unit)

    def _reduce(self, verb: Verb, field: Fields, other: FieldName | None = None) -> Reduced:
        """Reduce a field, or each of a list of fields. `other` is as in `Question`."""
        if (fields := as_list(field)) != [field]:
            found = [self._reduce(verb, each, other) for each in fields]
            sequence = list if verb in (reductions.Mean, reductions.Deviation) else tuple
            return found[0] if len(found) == 1 else sequence(found)  # as in yt
        wanted = Wanted(self._snapshot, field, is_of_many=False)
        values, theirs = self[wanted.name], None
        if other is not None:
            name = beside(self._snapshot, wanted, other, is_of_many=False).name
            if len(theirs := self[name]) != len(values):
                raise InputError(f"{name} is not of the same type as {wanted.name}, as it must be.")
            if verb is reductions.ArgMax:
                values, theirs = theirs, values
        reduction = verb(1, values.shape[1:])
        if len(values):
            groups = reductions.Grouping.of(np.zeros(len(values), np.int64))
            reduction.add(reduction.digest(groups, values.d, None if theirs is None else theirs.d))
        result = self.ds.arr(reduction.result(), values.units)[0]
        if verb in (reductions.Minimum, reductions.Maximum):  # as in yt, over all components
            return result.min() if verb is reductions.Minimum else result.max()
        return result

    def sum(self, field: Fields, axis: Axis = None) -> Reduced | YTDataContainer:
        """The sum of a field. Given an `axis`, it returns yt's projection along that axis."""
        return self._reduce(reductions.Sum, field) if axis is None else super().sum(field, axis)

    def mean(
        self, field: Fields, axis: Axis = None, weight: FieldName | None = None
    ) -> Reduced | YTDataContainer:
        """The mean of a field.

        Parameters
        ----------
        axis
            If given, the result is yt's projection along this axis.
        weight
            A field of the same particles. Without it, each particle or cell counts the same.
        """
        if axis is None:
            return self._reduce(reductions.Mean, field, weight)
        return super().mean(field, axis=axis, weight=weight)

    def std(
        self, field: Fields, axis: Axis = None, weight: FieldName | None = None
    ) -> Reduced | YTDataContainer:
        """The standard deviation of a field about its `mean`.

        Parameters
        ----------
        axis
            If given, the result is yt's projection along this axis.
        weight
            A field of the same particles. Without it, each particle or cell counts the same.
        """
        if axis is None:
            return self._reduce(reductions.Deviation, field, weight)
        return super().std(field, axis=axis, weight=weight)

    def min(self, field: Fields, axis: Axis = None) -> Reduced | YTDataContainer:
        """The least value of a field. Given an `axis`, it returns yt's projection along it."""
        return self._reduce(reductions.Minimum, field) if axis is None else super().min(field, axis)

    def max(self, field: Fields, axis: Axis = None) -> Reduced | YTDataContainer:
        """The largest value of a field. Given an `axis`, it returns yt's projection along it."""
        return self._reduce(reductions.Maximum, field) if axis is None else super().max(field, axis)

    def argmax(self, field: Fields, axis: Fields | None = None) -> Reduced:
        """Where a field is largest, as in yt.

        Parameters
        ----------
        axis
            The field or fields to return, of the particle or cell at which `field` is largest. By
            default they are its x, y and z.
        """
        if isinstance(field, list):
            return [self.argmax(each, axis) for each in field]
        names = axis or position_fields(Wanted(self._snapshot, field, is_of_many=False))
        found: list[Any] = [self._reduce(reductions.ArgMax, field, n) for n in as_list(names)]
        found = found if axis else [position.to("code_length") for position in found]
        return found[0] if len(found) == 1 else tuple(found)

    def quantile(self, field: Fields, q: ArrayLike, weight: FieldName | None = None) -> Reduced:
        """The value of a field below which a share of the particles lies.

        Parameters
        ----------
        q
            The share, from 0 to 1, or a list of shares.
        weight
            A field of the same particles. With it, the result is the first value at which that
            share of the weight is reached. Without it, values are interpolated.
        """
        return self._reduce(quantile_verb(q), field, weight)
