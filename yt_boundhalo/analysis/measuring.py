"""Measure fields for every halo of a walk, in one pass on all threads and ranks."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from unyt import Unit

from ..base.errors import InputError
from ..kernels.team import Team
from ..parallel.cores import default_threads
from ..parallel.world import World
from ..yt_bridge.pieces import Field, FieldName
from .block_fields import BlockFields, Motion, Wanted
from .reductions import ArgMax, Digest, Grouping, Quantile, Reduction
from .walks import Pairs, Walk

# Makes a reduction, given the number of groups and the shape of one value.
Verb = Callable[[int, tuple[int, ...]], Reduction]
# The shape of one value, and what a block adds. It is None for a block without the field.
Digested = tuple[tuple[int, ...], Digest] | None


class Question(NamedTuple):
    """One thing to measure: a field, and how its values are reduced."""

    verb: Verb
    field: Wanted
    other: Wanted | None = None  # the weight; or for `ArgMax`, the field to give at the maximum


class Tally:
    """The answer to one `Question`, as it builds up block by block.

    Parameters
    ----------
    count
        The number of groups: of halos, or of the shells of all halos.

    Attributes
    ----------
    is_empty : array
        (count,) bool: the groups to which nothing has been added.
    """

    def __init__(self, request: Question, count: int) -> None:
        self.request = request
        self.is_empty = np.ones(count, np.bool_)
        self._count = count
        self._blank = request.verb(0, ())  # any thread may digest with it
        self._reduction: Reduction | None = None  # made once the shape of a value is known

    def digest(
        self,
        fields: BlockFields,
        groups: Callable[[np.ndarray | slice], Grouping],
        weight: np.ndarray | None = None,
    ) -> Digested:
        """Work out what one block adds to the answer. Any thread may call this.

        Parameters
        ----------
        fields
            The block's fields.
        groups
            Given some rows of the block, it returns their grouping.
        weight
            A weight for each row of the block. It serves if the question names no weight.

        Returns
        -------
        tuple or None
            The shape of one value, and the digest. None if nothing in the block has the field.
        """
        _, field, other = self.request
        if (column := fields.column(field)) is None:
            return None
        values = column.values
        beside = None if weight is None else weight[column.rows]
        if other is not None:
            beside = fields.beside(column, field, other)
            if isinstance(self._blank, ArgMax):
                values, beside = beside, values
        is_vector = beside is not None and beside.ndim > 1
        if is_vector or (values.ndim > 1 and isinstance(self._blank, Quantile)):
            is_weight = is_vector and not isinstance(self._blank, ArgMax)
            vector = other if other is not None and is_weight else field
            raise InputError(f"{vector.name} is a vector. Give one of its components.")
        return values.shape[1:], self._blank.digest(groups(column.rows), values, beside)

    def add(self, digested: Digested) -> None:
        """Take in a result of `digest`."""
        if digested is not None:
            self._reduction = self._reduction or self.request.verb(self._count, digested[0])
            self._reduction.add(digested[1])
            self.is_empty[digested[1][0]] = False

    @property
    def unit(self) -> Unit:
        """The unit of the result."""
        _, field, other = self.request
        return other.unit if other and isinstance(self._blank, ArgMax) else field.unit

    def result(self) -> np.ndarray:
        """The answer in the `unit`, with a row for each group."""
        verb, field, other = self.request
        shape = other.shape if other and isinstance(self._blank, ArgMax) else field.shape
        return (self._reduction or verb(self._count, shape)).result()


@contextlib.contextmanager
def workers(is_shared: bool) -> Iterator[tuple[Team, World]]:
    """The threads and the ranks that do a measurement, for the length of a `with` block.

    Parameters
    ----------
    is_shared
        Whether all the ranks that yt gives to the running code share the work. Each must then make
        the same call. If False, this process works alone.
    """
    world = World.of_yt() if is_shared else World()
    with world.guard(), Team(default_threads(world)) as team:
        yield team, world


def kinds_for(walk: Walk, requests: list[Question]) -> list[str]:
    """The types on disk, and the cells, that a walk must visit for some requests."""
    kinds = [walk.among(list(request.field.parts), request.field.name) for request in requests]
    return sorted({kind for some in kinds for kind in some})


def measure(walk: Walk, motion: Motion, requests: list[Question]) -> list[Tally]:
    """Answer some questions for every halo of a walk. Under MPI, every rank must call this.

    Returns
    -------
    list of Tally
        A filled tally for each request, with a group for each halo in the walk's order.
    """
    tallies = [Tally(request, len(walk.centre)) for request in requests]

    def digest(pairs: Pairs) -> list[Digested]:
        fields = BlockFields(walk, motion, pairs)
        return [tally.digest(fields, fields.by_halo) for tally in tallies]

    with workers(is_shared=True) as (team, world):
        for digests in walk.map(digest, kinds_for(walk, requests), team, world):
            for tally, digested in zip(tallies, digests):
                tally.add(digested)
    return tallies


def quantile_verb(q: ArrayLike) -> Verb:
    """The verb for a user's quantiles `q`: a share from 0 to 1, or a list of shares."""
    shares = np.asarray(q, float)
    if shares.ndim > 1 or not ((shares >= 0) & (shares <= 1)).all():
        raise InputError(f"q is a share from 0 to 1, or a list of them, and not {q!r}.")
    return functools.partial(Quantile, q=shares)


def position_fields(field: Wanted) -> list[Field]:
    """The fields that say where the particles or cells of a field are."""
    is_fluid = field.name[0] in ("gas", "index", "deposit") or "index" in field.parts
    kind = "gas" if is_fluid else field.name[0]
    stem = "" if is_fluid and field.roles is None else "particle_position_"
    return [(kind, f"{stem}{x}") for x in "xyz"]


def as_list(fields: FieldName | Sequence[FieldName]) -> list[Any]:
    """A field, or a list or tuple of several, as a list."""
    is_one = isinstance(fields, tuple) and len(fields) == 2 and isinstance(fields[0], str)
    return list(fields) if isinstance(fields, list | tuple) and not is_one else [fields]
