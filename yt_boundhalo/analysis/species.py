"""Let "dm", "gas", "stars" and "black_holes" name particle types, whatever a code calls them."""

from yt.data_objects.static_output import Dataset

from ..base.errors import InputError, unknown
from ..base.particles import Role
from ..base.spellings import species_of
from ..yt_bridge.datasets import sph_types
from ..yt_bridge.pieces import CELLS, Field
from ..yt_bridge.yt_fields import raw_types
from .clouds import ROLES
from .source import OpenSnapshot

_MASSES = ("mass", "particle_mass")


def roles_named(word: str) -> list[Role] | None:
    """The roles that a type's name stands for, or None if it names no species."""
    return ROLES.get(species_of(word) or "")


OWN_FIELDS = (
    " All the fields of this snapshot are in `cat.source.derived_field_list`. A derived field of "
    "your own must be added to `cat.source`."
)


def _spellings(ds: Dataset, kind: str, name: str) -> list[Field]:
    """The fields of yt that could be a species' field, for one type on disk."""
    names = _MASSES if name in _MASSES else (name,)
    if kind == CELLS:
        return [(each, n) for n in names for each in ("gas", CELLS)]
    smoothed = [("gas", n) for n in names] if sph_types(ds)[:1] == (kind,) else []
    return [(kind, n) for n in names[::-1]] + smoothed


def field_in(snapshot: OpenSnapshot, kind: str, word: str, name: str) -> Field | None:
    """The field of yt that gives a species' field for one type on disk, or None.

    It may be the field of a filter with the species' name, such as "star" in RAMSES.

    Parameters
    ----------
    kind
        The type on disk, or `CELLS`.
    word, name
        The species and the field as the user wrote them, such as "stars" and "mass".
    """
    ds = snapshot.reader.pieces.ds
    filters = [
        (each, name)
        for each in ds.filtered_particle_types
        if species_of(each) == species_of(word) and raw_types(ds, each) == [kind]
    ]
    return next((f for f in (*_spellings(ds, kind, name), *filters) if f in ds.field_info), None)


def parts_of(snapshot: OpenSnapshot, field: Field) -> list[tuple[str, Field]] | None:
    """The types on disk that a species' field comes from, each with yt's name for the field.

    Parameters
    ----------
    field
        A type and a name, such as ("stars", "mass").

    Returns
    -------
    list or None
        None for a field that yt has itself, or whose type is not a species.
    """
    ds = snapshot.reader.pieces.ds
    word, name = field
    roles = roles_named(word)
    if field in ds.field_info or roles is None or word in ds.particle_types:
        return None
    kinds = snapshot.holding(roles)
    if not kinds:  # the species may not have formed yet. Any type then gives the field's unit
        kinds = [kind for kind in snapshot.matter if field_in(snapshot, kind, word, name)][:1]
    parts = [(kind, field_in(snapshot, kind, word, name)) for kind in kinds]
    lacking = [kind for kind, found in parts if found is None]
    if lacking or not parts:
        known = {n for kind, n in ds.derived_field_list if kind in (*lacking[:1], word)}
        raise InputError(unknown(f"{word} field", name, known | {"mass"}) + OWN_FIELDS)
    return [(kind, found) for kind, found in parts if found is not None]
