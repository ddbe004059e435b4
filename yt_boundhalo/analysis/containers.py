"""The yt data container of one halo: its members, or a sphere, now or in another snapshot."""

from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.particles import is_among
from ..yt_bridge.picked import Frame, Picked
from ..yt_bridge.pieces import Field
from . import reductions
from .block_fields import Motion, Wanted, beside
from .measuring import Verb, as_list, position_fields, quantile_verb
from .species import parts_of, roles_named
from .walks import Walk


class HaloData(Picked):
    """A halo's particles and cells, as a yt data container. Species name types in it.

    Its verbs give what those of a selection's `data` give for this halo.

    Parameters
    ----------
    walk : Walk
        Of this halo alone.
    motion : Motion
    radius : float
        In code units.
    """

    def __init__(self, walk: Walk, motion: Motion, radius: float) -> None:
        super().__init__(walk.reader.pieces, walk.addresses, Frame(walk.period, motion.hubble))
        self._snapshot = walk.snapshot
        self.place(walk.centre[0], radius, motion.velocity[0])

    def is_other(self, field: Field) -> bool:
        """Whether a field is that of a species, which yt does not know."""
        return parts_of(self._snapshot, field) is not None

    def make_other(self, field: Field) -> Any:
        """A species' field: that of each type on disk which holds it, end to end."""
        parts = []
        for kind, theirs in parts_of(self._snapshot, field) or ():
            values = self[theirs]
            if len(values) and theirs[0] not in self.ds.filtered_particle_types:
                role = self._snapshot.reader.pick(kind, self.picks(kind)).role
                values = values[is_among(role, roles_named(field[0]) or [])]
            parts.append(values)
        unit = parts[0].units
        return self.ds.arr(np.concatenate([part.to_value(unit) for part in parts]), unit)

    def _reduce(self, verb: Verb, field: Any, other: Any = None) -> Any:
        """Apply a verb to a field or a list of them. `other` is as in `Question`."""
        if (fields := as_list(field)) != [field]:
            found = [self._reduce(verb, each, other) for each in fields]
            return found if len(found) > 1 else found[0]  # as in yt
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
        return self.ds.arr(reduction.result(), values.units)[0]

    def sum(self, field: Any, axis: Any = None) -> Any:
        """The sum of a field. Along an `axis`, yt's projection."""
        return self._reduce(reductions.Sum, field) if axis is None else super().sum(field, axis)

    def mean(self, field: Any, axis: Any = None, weight: Any = None) -> Any:
        """The mean of a field. Along an `axis`, yt's projection."""
        if axis is None:
            return self._reduce(reductions.Mean, field, weight)
        return super().mean(field, axis=axis, weight=weight)

    def std(self, field: Any, axis: Any = None, weight: Any = None) -> Any:
        """The standard deviation of a field. Along an `axis`, yt's projection."""
        if axis is None:
            return self._reduce(reductions.Deviation, field, weight)
        return super().std(field, axis=axis, weight=weight)

    def min(self, field: Any, axis: Any = None) -> Any:
        """The least value of a field. Along an `axis`, yt's projection."""
        return self._reduce(reductions.Minimum, field) if axis is None else super().min(field, axis)

    def max(self, field: Any, axis: Any = None) -> Any:
        """The largest value of a field. Along an `axis`, yt's projection."""
        return self._reduce(reductions.Maximum, field) if axis is None else super().max(field, axis)

    def argmax(self, field: Any, axis: Any = None) -> Any:
        """The x, y and z at which a field is largest, or there the fields that are in `axis`."""
        if isinstance(field, list):
            return [self.argmax(each, axis) for each in field]
        axis = axis or position_fields(Wanted(self._snapshot, field, is_of_many=False))
        found = [self._reduce(reductions.ArgMax, field, each) for each in as_list(axis)]
        return found if len(found) > 1 else found[0]

    def quantile(self, field: Any, q: Any, weight: Any = None) -> Any:
        """The value of a field below which the share `q` of the particles, or of a weight, lies."""
        return self._reduce(quantile_verb(q), field, weight)
