"""Where a halo's members lie, in the file and in space."""

from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError, unknown
from ..base.particles import Role
from ..base.spellings import listed, quantity_of, species_of
from ..yt_bridge.catalog_frontend import CatalogDataset

_ROLES = {
    "dark": [Role.DARK],
    "gas": [Role.GAS, Role.CELL],
    "stars": [Role.STAR],
    "black_holes": [Role.BLACK_HOLE],
}


class Cloud(NamedTuple):
    """Members in the catalog's order, in proper kpc, km/s and Msun."""

    pos: np.ndarray  # from the first halo's centre, unwrapped
    vel: np.ndarray  # peculiar
    mass: np.ndarray
    role: np.ndarray  # may be UNKNOWN unless it was asked for

    def take(self, rows: Any) -> "Cloud":
        """The members in some rows."""
        return Cloud(*(column[rows] for column in self))

    def of(self, roles: list[Role] | None) -> "Cloud":
        """The members of some roles, or for None all."""
        return self if roles is None else self.take(np.isin(self.role, roles))


def roles_of(species: Any) -> list[Role] | None:
    """The roles that a user's word, or list of words, means. None stays None."""
    if species is None:
        return None
    roles = []
    for word in listed(species) if isinstance(species, str) else species:
        if (name := species_of(word)) not in _ROLES:
            raise InputError(unknown("species", word, _ROLES))
        roles += _ROLES[name]
    return roles


def tree_rows(cat: CatalogDataset, row: int, subhalos: bool = True) -> tuple[int, int]:
    """A halo's row, and the one after it or after its last descendant."""
    return row, row + 1 + subhalos * int(cat._store.column("subhalo_count")[row])


def member_span(cat: CatalogDataset, first: int, stop: int) -> slice:
    """Where the members of some consecutive halos lie."""
    start = cat._store.column("particle_index_start")
    count = cat._store.column("particle_number")
    return slice(int(start[first]), int(start[stop - 1] + count[stop - 1]))


def centre_of(cat: CatalogDataset, row: Any) -> np.ndarray:
    """A halo's centre in code units, which are the snapshot's whatever yt makes of them."""
    return np.array([cat._store.column(f"particle_position_{x}")[row] for x in "xyz"])


def kpc_per_code(cat: CatalogDataset) -> float:
    """The code length in proper kpc."""
    return float(cat.length_unit.to("kpc"))


def offsets_from(cat: CatalogDataset, centre: np.ndarray, pos: np.ndarray) -> np.ndarray:
    """The shortest way from a centre to each position, in code units."""
    offset = pos - centre
    width = cat.domain_width.d
    return offset - np.array(cat.periodicity) * width * np.round(offset / width)


def period_of(cat: CatalogDataset) -> np.ndarray:
    """The box's sides in code units, or 0 along an open axis."""
    return cat.domain_width.d * np.array(cat.periodicity)


def in_kpc(cat: CatalogDataset, length: Any, name: str) -> float:
    """A user's length, in any of its spellings."""
    plain = quantity_of(length)
    if not (isinstance(plain, tuple) and len(plain) == 2 and isinstance(plain[1], str)):
        raise TypeError(f'{name} needs a unit, as in (2, "Mpc"), but is {length!r}.')
    if not plain[0] > 0:
        raise InputError(f"{name} must be positive, not {length}.")
    if plain[1] not in cat._kpc_per_unit:  # converting a unit is slow
        cat._kpc_per_unit[plain[1]] = float(cat.quan(1, plain[1]).to("kpc"))
    return float(plain[0]) * cat._kpc_per_unit[plain[1]]
