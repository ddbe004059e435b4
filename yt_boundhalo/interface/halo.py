"""One halo of a catalog."""

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
from unyt import unyt_array, unyt_quantity

from ..base.errors import InputError
from ..base.spellings import british
from ..export import tables
from ..yt_bridge.catalog_frontend import CatalogDataset
from .arguments import LengthLike
from .halo_matter import HaloMatter

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..history.forest import Forest
    from .dataset import BoundHaloDataset
    from .selection import Halos


class Halo(HaloMatter):
    """A halo, its place in the tree, and its particles. Get one from ``cat.halo(row)``.

    Every field is an attribute, as ``halo.vmax``, and ``halo.angular_momentum`` is a vector. So
    are the fields of the merger trees, as ``halo.peak_mass``.

    Indexing gives any field of the halos as an array of one value, or its own particles' exact
    integer IDs: ``halo["halos", "vmax"]``, ``halo["halos", "member_ids"]``.

    Examples
    --------
    >>> halo = cat.halo(0)
    >>> print(halo.m200c, halo.vmax, halo.angular_momentum)
    """

    def __init__(self, catalog: "BoundHaloDataset", row: Any) -> None:
        count = int(catalog.parameters["num_halos"])
        if not isinstance(row, numbers.Integral) and not (
            np.size(row) == 1 and np.asarray(row).dtype.kind in "fiu" and row == np.floor(row)
        ):
            raise TypeError(f"A halo's identifier is a whole number, not {row!r}.")
        self.ds = catalog
        self.particle_identifier = int(np.asarray(row).item())
        if not 0 <= self.particle_identifier < count:
            raise InputError(
                f"There is no halo {self.particle_identifier}: the catalog has {count:,}, "
                "numbered from 0."
            )

    def _value(self, name: str) -> Any:
        """A stored field of this halo, as a bare number in the stored unit."""
        return self.ds._store.column(name)[self.particle_identifier]

    def _rows(self, subhalos: bool) -> tuple[int, int]:
        """The halo's row, and the row after it or, with `subhalos`, after its last subhalo."""
        return self.ds._store.tree_rows(self.particle_identifier, subhalos)

    def __getitem__(self, field: str | tuple[str, str]) -> unyt_array:
        kind, name = ("halos", field) if isinstance(field, str) else field
        if kind not in ("halos", "all"):
            raise InputError(
                f"A halo has fields of type 'halos', not {kind!r}. For its particles use "
                "halo.data()."
            )
        if name in ("member_ids", "ids"):
            return self.ds.arr(self.member_ids, "")
        if name == "most_bound_id":
            return self.ds.arr(self.member_ids[:1], "")
        return self.ds._all_halos["halos", name][
            self.particle_identifier : self.particle_identifier + 1
        ].copy()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "ds" not in vars(self):
            raise AttributeError(name)
        store = self.ds._store
        name = name if name in self.ds._own_names() else british(name)
        if f"{name}_x" in store.fields:
            values = [self._value(f"{name}_{x}") for x in "xyz"]
            return self.ds.arr(values, store.fields[f"{name}_x"].unit)
        if name not in store.fields:
            try:
                value = self.ds._column(name)[self.particle_identifier]
            except KeyError as error:
                raise AttributeError(*error.args) from None
            return value.item() if value.dtype.kind in "biu" and not value.ndim else value.copy()
        value = self._value(name)
        return (
            int(value) if value.dtype.kind in "iu" else self.ds.quan(value, store.fields[name].unit)
        )

    def __dir__(self) -> list[str]:
        fields = [*self.ds._ipython_key_completions_()]
        return sorted({*super().__dir__(), *fields, *(name.removesuffix("_x") for name in fields)})

    def _ipython_key_completions_(self) -> list[str]:
        return [*self.ds._ipython_key_completions_(), "member_ids"]

    def _repr_html_(self) -> str:
        return tables.halo_html(self.ds, self.particle_identifier, repr(self)[1:-1])

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Halo)
            and other.ds is self.ds
            and other.particle_identifier == self.particle_identifier
        )

    def __hash__(self) -> int:
        return hash((id(self.ds), self.particle_identifier))

    def __repr__(self) -> str:
        parent = self._value("parent_identifier")
        kind = "host" if parent < 0 else f"subhalo of {parent}"
        count = self._value("subhalo_count")
        return (
            f"<halo {self.particle_identifier}, {kind}: {self._value('particle_mass'):.3g} Msun, "
            f"{count} subhalo{'s' * int(count != 1)}>"
        )

    @property
    def mass(self) -> unyt_quantity:
        """The bound mass in Msun, including that of its subhalos.

        Examples
        --------
        >>> in_kg = halo.mass.to("kg")
        """
        return self.ds.quan(self._value("particle_mass"), "Msun")

    @property
    def radius(self) -> unyt_quantity:
        """The field `virial_radius`, in proper kpc.

        Examples
        --------
        >>> comoving = halo.radius.to("kpccm/h")
        """
        return self.ds.quan(self._value("virial_radius"), "kpc")

    @property
    def position(self) -> unyt_array:
        """The centre, in the snapshot's code units.

        Examples
        --------
        >>> sphere = ds.sphere(halo.position.d, (500, "kpc"))
        """
        return self.ds.arr(
            self.ds._store.vector("particle_position", self.particle_identifier), "code_length"
        )

    @property
    def velocity(self) -> unyt_array:
        """The peculiar bulk velocity, in km/s.

        Examples
        --------
        >>> relative = halo.children[0].velocity - halo.velocity
        """
        return self.ds.arr([self._value(f"particle_velocity_{x}") for x in "xyz"], "km/s")

    @property
    def particle_number(self) -> int:
        """The number of its own particles, which leaves out those of its subhalos.

        Examples
        --------
        >>> resolved = [each for each in halo.children if each.particle_number >= 100]
        """
        return int(self._value("particle_number"))

    @property
    def parent(self) -> "Halo | None":
        """The halo that this is a subhalo of, or None for a host.

        Examples
        --------
        >>> subhalo = cat.subhalos[0]
        >>> mass_ratio = subhalo.mass / subhalo.parent.mass
        """
        row = self._value("parent_identifier")
        return None if row < 0 else Halo(self.ds, row)

    @property
    def host(self) -> "Halo":
        """The halo at the top of its chain of parents. A host is its own host.

        Examples
        --------
        >>> host_mass = cat.subhalos[0].host.m200c
        """
        return Halo(self.ds, self._value("host_identifier"))

    @property
    def descendants(self) -> "list[Halo]":
        """Its subhalos at every depth, depth first.

        Examples
        --------
        >>> speeds = [subhalo.vmax for subhalo in halo.descendants]
        """
        return [Halo(self.ds, row) for row in range(*self._rows(True))[1:]]

    @property
    def children(self) -> "list[Halo]":
        """Its direct subhalos, heaviest first.

        Examples
        --------
        >>> heaviest_subhalo = halo.children[0]
        """
        return [
            halo
            for halo in self.descendants
            if halo._value("parent_identifier") == self.particle_identifier
        ]

    def neighbours(self, radius: LengthLike) -> "Halos":
        """The other halos whose centres are within a radius, nearest first, as a selection.

        They include subhalos, its own too. The search crosses the faces of a periodic box.

        Parameters
        ----------
        radius : length
            Such as ``(2, "Mpc")`` or ``3 * halo.r200c``.

        Examples
        --------
        >>> masses = halo.neighbours((2, "Mpc"))["particle_mass"]
        """
        if (kpc := self._kpc(radius, "radius")) is None:
            raise TypeError('neighbours needs a radius, such as (2, "Mpc").')
        return self.ds._neighbours_of(self.particle_identifier, kpc)

    def _node(self) -> tuple["Forest", int]:
        """The merger trees of the halo's series, and the number of its node in them."""
        forest = self.ds._lineage.forest()
        first = forest.links.offsets[forest.snapshot_of(self.ds._store)]
        return forest, int(first) + self.particle_identifier

    def _halo_at(self, node: int) -> "Halo":
        """The halo at any node of the merger trees. Its catalog is opened if need be."""
        forest = self.ds._lineage.forest()
        snapshot, row = forest.halo_of(node)
        catalog = self.ds._lineage.catalog(forest.catalogs[snapshot])
        forest.require(catalog._store, snapshot)
        return Halo(catalog, row)

    @property
    def progenitors(self) -> "list[Halo]":
        """The earlier halos that became this halo: the main progenitor, then by falling mass.

        Examples
        --------
        >>> main, *others = catalogs[-1][0].progenitors
        """
        forest, node = self._node()
        return [self._halo_at(earlier) for earlier in forest.progenitors(node)]

    @property
    def descendant(self) -> "Halo | None":
        """The halo of a later catalog that this one becomes or joins, or None.

        It is in the next catalog unless the halo is lost there. Do not confuse it with
        `descendants`, which are the halo's subhalos.

        Examples
        --------
        >>> later = catalogs[0][0].descendant
        """
        forest, node = self._node()
        later = int(forest.links.descendant[node])
        return None if later < 0 else self._halo_at(later)

    def history(self) -> dict[str, Any]:
        """Its main branch up to now, with a row for each snapshot that has it, earliest first.

        The catalogs of its series, or else of its folder, are linked when this is first needed.

        Returns
        -------
        dict
            An array for each field of the merger trees. Radii are proper at each row's own time,
            and positions are comoving. Your own fields are there too, with NaN for a catalog that
            lacks them.

        Examples
        --------
        >>> past = catalogs[-1][0].history()
        >>> redshift, mass = past["redshift"], past["mass"]
        """
        from .histories import history_of

        forest, node = self._node()
        return history_of(self.ds, forest, node)

    def at(self, catalog: "BoundHaloDataset") -> "Halo | None":
        """The same object in an earlier or later catalog of its series.

        Returns
        -------
        Halo or None
            None if it had not yet formed then, was lost, or had merged into another.

        Examples
        --------
        >>> at_first = catalogs[-1][0].at(catalogs[0])
        """
        if not isinstance(catalog, CatalogDataset):
            raise TypeError(
                f"at takes a catalog of the halo's series, not {type(catalog).__name__}."
            )
        forest, node = self._node()
        then = forest.nodes_of(forest.snapshot_of(catalog._store))
        rows = np.flatnonzero(np.isin(then, forest.whole_branch(node)))
        return Halo(catalog, rows[0]) if len(rows) else None

    def orbit(self) -> dict[str, Any]:
        """Its path about the main branch of its present parent, in each snapshot that has both.

        Returns
        -------
        dict
            ``time``, and the proper ``position`` and ``velocity``, of shape (n, 3). The velocity
            is the difference of the two bulk velocities, plus the Hubble flow between the halos.

        Examples
        --------
        >>> orbit = catalogs[-1].subhalos[0].orbit()
        >>> closest = np.linalg.norm(orbit["position"], axis=1).min()
        """
        from ..history.encounters import orbit

        if self.parent is None:
            raise InputError(
                f"Halo {self.particle_identifier} is a host, so it orbits no parent. Its "
                "history() has its path through the box."
            )
        forest, node = self._node()
        return orbit(forest, node, self.parent._node()[1])

    def mergers(self) -> dict[str, Any]:
        """The halos that have ended in its main branch, earliest first.

        A subhalo that survives has not merged. Ratios are taken at infall, before stripping: in the
        last snapshot before the two first had the same host. They are NaN if they always had.

        Returns
        -------
        dict
            ``infall_time``; the ``time`` of the first snapshot in which they are one halo; the
            ``mass_ratio`` of the other halo to this one; and the ``stellar_mass_ratio`` of their
            own stars, which is NaN if neither has any. The other halo is named by its last
            ``snapshot``, its ``particle_identifier`` there, its ``uid``, ``branch_identifier`` and
            ``track_identifier``.

        Examples
        --------
        >>> mergers = catalogs[-1][0].mergers()
        >>> times_of_major = mergers["time"][mergers["mass_ratio"] > 0.3]
        """
        from ..history.encounters import mergers

        has_own = "own_stellar_mass" in self.ds._store.fields
        return mergers(*self._node(), "own_stellar_mass" if has_own else "stellar_mass")

    def plot_tree(self) -> "Figure":
        """Its merger tree, with a column for each of the heaviest branches.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with ``savefig``.

        Examples
        --------
        >>> catalogs[-1][0].plot_tree().savefig("tree.png")
        """
        from ..plotting.tree import plot_tree

        title = (
            f"The merger tree of halo {self.particle_identifier} in {self.ds._store.header.name}"
        )
        return plot_tree(*self._node(), title)

    def _listed(self, subhalos: bool = False) -> slice:
        """Where the halo's particles lie in the catalog's lists of members."""
        return self.ds._store.member_span(*self._rows(subhalos))

    @property
    def member_ids(self) -> np.ndarray:
        """The exact IDs of its own particles, most bound first.

        Examples
        --------
        >>> most_bound = halo.member_ids[:20]
        """
        return self.ds._store.read("particles/ids", self._listed())

    @property
    def all_member_ids(self) -> np.ndarray:
        """The exact IDs of its own particles, followed by those of its subhalos at every depth.

        Examples
        --------
        >>> in_subhalos = halo.all_member_ids[halo.particle_number :]
        """
        return self.ds._store.read("particles/ids", self._listed(subhalos=True))

    @property
    def member_types(self) -> np.ndarray:
        """The name of each own particle's type. IDs may repeat between types.

        Examples
        --------
        >>> ids = halo.member_ids[halo.member_types == "PartType1"]
        """
        return np.array(self.ds.member_types)[
            self.ds._store.read("particles/types", self._listed())
        ]

    @property
    def member_species(self) -> np.ndarray:
        """For each own particle, "dm", "gas", "stars" or "black_holes".

        In RAMSES and Enzo one type holds several species, and an ID may repeat between them.

        Examples
        --------
        >>> dark_ids = halo.member_ids[halo.member_species == "dm"]
        """
        role = self.ds._store.roles(self._listed())
        if "roles" not in self.ds._store.header.origin:  # format 1 has no roles: read the snapshot
            from ..analysis.clouds import members_of

            role = members_of(self.ds._source, [self._rows(False)], with_roles=True).role
        return np.array(["dm", "gas", "stars", "black_holes"])[role]
