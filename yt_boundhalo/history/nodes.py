"""The values of the fields of a merger tree's nodes."""

from collections.abc import Callable, Iterator

import numpy as np

from ..base.universe import YEAR
from ..catalog.fields import fields_among
from ..catalog.header import Header
from ..catalog.store import Store
from .branches import branch_columns, forest_identifiers
from .linking import Links
from .tree_fields import ALIASES, BRANCH_FIELDS, NODE_FIELDS


class Nodes:
    """The halos of all catalogs of a series as one table, which is made a field at a time.

    Parameters
    ----------
    paths
        The catalogs, earliest first.

    Attributes
    ----------
    length_unit : str
        The unit of positions: comoving Mpc/h, or kpc without a cosmology.
    copied : dict
        The `Field` of each field that comes from the catalogs, by name.
    fields : dict
        The `Field` of every field of the trees, by name.
    """

    def __init__(self, paths: list[str], links: Links) -> None:
        self._paths = paths
        self._links = links
        self._stores = [Store(path, hold=False) for path in paths]
        self._headers = [store.header for store in self._stores]
        self.is_cosmological = self._headers[0].universe.cosmology is not None
        self.length_unit = "Mpc/h" if self.is_cosmological else "kpc"
        self._held = [set(store.fields) for store in self._stores]
        held = set.union(*self._held)
        self.copied = {
            name: field._replace(unit=self.length_unit) if field.unit == "code_length" else field
            for name, field in fields_among(held).items()
        }
        self.fields = NODE_FIELDS | self.copied | BRANCH_FIELDS
        radius = NODE_FIELDS["comoving_virial_radius"]._replace(unit=self.length_unit)
        self.fields["comoving_virial_radius"] = radius
        self.fields |= {alias: self.fields[name] for alias, name in ALIASES.items()}

    def _per_kpc(self, header: Header) -> float:
        """A proper kpc at a catalog's time, in the trees' `length_unit`."""
        return header.comoving / 1000 if self.is_cosmological else 1.0

    def per_code_length(self, k: int) -> float:
        """The code length of catalog number `k`, in the trees' `length_unit`."""
        return self._headers[k].kpc * self._per_kpc(self._headers[k])

    def _each(self, value: Callable[[Header], float]) -> np.ndarray:
        """For each node, a value of its catalog's header."""
        return np.repeat(list(map(value, self._headers)), np.diff(self._links.offsets))

    def _copy(self, name: str) -> np.ndarray:
        """A catalog's field for every node. It is NaN, or -1, where a catalog lacks the field."""
        parts = []
        for k in range(len(self._paths)):
            if name not in self._held[k]:  # from an older format
                missing = -1 if name.endswith("identifier") else np.nan
                parts.append(np.full(self._headers[k].halos, missing))
                continue
            parts.append(self._stores[k].read(name))
            if name.startswith("particle_position"):
                parts[-1] *= self.per_code_length(k)
        unsigned = any(part.dtype == np.uint64 for part in parts)
        return np.concatenate([part.astype(np.uint64) if unsigned else part for part in parts])

    def read(self, name: str) -> np.ndarray:
        """A field's value for every node. It cannot be one of the `BRANCH_FIELDS`."""
        offsets = self._links.offsets
        snapshot = np.arange(len(self._paths)).repeat(np.diff(offsets))
        if name in ("parent_uid", "host_uid"):
            row = self._copy(name.replace("uid", "identifier"))
            return np.where(row < 0, -1, row + offsets[snapshot])
        per_kpc = np.array([self._per_kpc(header) for header in self._headers])
        made = {
            "uid": lambda: np.arange(offsets[-1]),
            "desc_uid": lambda: self._links.descendant,
            "forest_identifier": lambda: forest_identifiers(self._links, self.read("host_uid")),
            "snapshot": lambda: snapshot,
            "time": lambda: self._each(lambda header: header.universe.time) / (1e9 * YEAR),
            "scale_factor": lambda: 1 / (1 + self._each(lambda header: header.redshift)),
            "redshift": lambda: self._each(lambda header: header.redshift),
            "comoving_virial_radius": lambda: self._copy("virial_radius") * per_kpc[snapshot],
        }
        return made[name]() if name in made else self._copy(ALIASES.get(name, name))

    def columns(self) -> Iterator[tuple[str, np.ndarray]]:
        """The name of every field except the `ALIASES`, with its value for every node."""
        for name in (*NODE_FIELDS, *self.copied):
            yield name, self.read(name)
        yield from branch_columns(self._links, self.read)
