"""Every kind of field of a catalog's halos: stored, of the trees, derived, assigned and saved.

`yt.load` imports this module whatever it loads, so it must stay light.
"""

import functools
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError, unknown
from ..base.log import warn
from ..history.tree_fields import TREE_FIELDS
from ..yt_bridge.catalog_frontend import CatalogDataset
from ..yt_bridge.datasets import is_indexed
from ..yt_bridge.yt_fields import defined_for_all_datasets
from .lineage import Lineage
from .own_fields import OwnFields, assigned, check_name, is_ours


class WithFields(CatalogDataset):
    """The part of `BoundHaloDataset` that looks up, adds and saves the fields of its halos."""

    @functools.cached_property
    def _lineage(self) -> Lineage:
        """The catalog's series: that of its folder, unless a `Catalogs` has set this attribute."""
        from ..history.folders import series_of

        lineage = Lineage(series_of(self.filename), type(self))
        lineage.adopt(os.path.abspath(self.filename), self)
        return lineage

    def _tree_column(self, name: str) -> np.ndarray:
        """A field of the merger trees for each halo."""
        forest = self._lineage.forest()
        if len(forest.catalogs) == 1:
            warn(f"No other catalog lies beside {self.filename}, so {name} knows of no past.")
        values = forest.read(forest.nodes_of(forest.snapshot_of(self._store)), [name])[name]
        if values.dtype.kind != "f":
            return values
        # The trees' lengths in "Mpc/h" are comoving, which yt spells "Mpccm/h".
        unit = str(getattr(values, "units", "")).replace("Mpc/h", "Mpccm/h")
        return self.arr(np.asarray(values), unit)

    def _tree_names(self) -> list[str]:
        """The fields of the merger trees that belong in this catalog's tables.

        A catalog that is not tracked has none, until its series has been linked.
        """
        from ..history.folders import stamp_of, tree_path

        is_linked = "_lineage" in vars(self) and self._lineage.is_linked
        if not is_linked and self._store.header.tracks is None:
            listed = stamp_of(tree_path([self.filename]))
            if self._store.identity() not in (identity for _, identity in listed):
                return []
        try:
            if len(self._lineage.paths) == 1:
                return []
            self._lineage.forest()
        except (InputError, OSError) as error:
            warn(f"The fields of the merger trees are left out. {error}")
            return []
        return [name for name in TREE_FIELDS if name != "comoving_virial_radius"]

    @functools.cached_property
    def _own(self) -> OwnFields:
        return OwnFields(self._store)

    def _take_on(self, own: OwnFields) -> None:
        """Take the user's fields from an earlier dataset of the same file."""
        self._own = own
        for args, keywords in list(own.definitions.values()):
            self.add_field(*args, **keywords)

    def _own_names(self) -> list[str]:
        """The fields of halos that the user has assigned, saved or defined."""
        everywhere = [
            n for n in defined_for_all_datasets() if ("halos", n) in self.derived_field_list
        ]
        return list(dict.fromkeys([*everywhere, *self._own.values, *self._own.definitions]))

    def _has_field(self, name: str) -> bool:
        """Whether `_column` knows a name. Where it can, this avoids setting up yt's fields."""
        if name in self._store.fields or name in TREE_FIELDS or name in self._own.values:
            return True
        # If the user has defined no field, only yt's own "particle_..." fields need looking up.
        is_set_up = is_indexed(self) or defined_for_all_datasets()
        return bool(is_set_up or name.startswith("particle_")) and (
            ("halos", name) in self.derived_field_list
        )

    def _column(self, name: str) -> Any:
        """Any field of all halos: a `unyt_array`, or a plain array of integers or booleans.

        The array is cached, so copy it before changing it or handing it to a user.
        """
        if name not in self._columns:
            self._columns[name] = self._work_out(name)
        return self._columns[name]

    def _work_out(self, name: str) -> np.ndarray:
        """Read or compute a field for `_column`. An unknown name raises a KeyError."""
        store = self._store
        if name in self._own.values:
            values, unit = self._own.values[name]
            return values if unit is None else self.arr(values, unit)
        if name in store.fields and store.column(name).dtype.kind in "iu":
            return store.column(name)
        if name in store.fields and name not in self._own.definitions:
            return self.arr(store.column(name), store.fields[name].unit)
        if name in TREE_FIELDS and name not in self._own.definitions:
            return self._tree_column(name)
        if f"{name}_x" in store.fields and ("halos", name) not in self.derived_field_list:
            return self.arr(store.vector(name), store.fields[f"{name}_x"].unit)
        if ("halos", name) in self.derived_field_list:
            return self._all_halos["halos", name]
        known = self._ipython_key_completions_()
        raise KeyError(store.why_missing(name) or unknown("field", name, known))

    def _ipython_key_completions_(self) -> list[str]:
        return list(dict.fromkeys([*self._store.fields, *self._own_names(), *TREE_FIELDS]))

    def _late_field(self, name: str) -> np.ndarray | None:
        """The values of a field of the merger trees, or None for any other name.

        yt is told of such a field only when it is asked for, since reading it links the series.
        """
        return self._column(name) if name in TREE_FIELDS else None

    def create_field_info(self) -> None:
        """Add the fields that the user has assigned or saved to those of the catalog."""
        super().create_field_info()
        for name in self._own.values if is_indexed(self) else ():
            self._add_column(name, self._column(name))

    def add_field(self, *args: Any, **kwargs: Any) -> None:
        """Add a derived field, as on any yt dataset.

        A field of the type "halos" is then also known to ``cat[name]``, to selections and to each
        halo. It replaces any values that were assigned to that name.
        """
        kind, name = args[0] if args else kwargs["name"]
        if kind == "halos" and name in self._own.values:
            kwargs |= {"force_override": True}
        if len(args) == 3:  # after 4.4, yt takes `sampling_type` only as a keyword
            args, kwargs = args[:2], kwargs | {"sampling_type": args[-1]}
        self._add_everywhere(*args, **kwargs)
        if kind == "halos":
            self._own.values.pop(name, None)
            self._own.definitions[name] = args, kwargs
        self._forget_values()

    def _assign(self, name: str, rows: np.ndarray, values: ArrayLike) -> None:
        """Carry out ``selection[name] = values``, for a selection of the halos in `rows`."""
        check_name(self, name)
        self._own.values[name] = assigned(self, name, rows, values)
        self._own.assigned.add(name)
        self._own.definitions.pop(name, None)
        self._forget_values()
        self._add_column(name, self._column(name))

    def save_fields(self, *names: str) -> None:
        """Keep some of your own fields, so that the catalog has them whenever it is opened.

        They are written beside the catalog, to a file whose name has ".fields" added, along with
        the fields that were saved before. A catalog that replaces this one does not get them.

        Parameters
        ----------
        *names : str
            The names of assigned or derived fields. By default, all that have been assigned.

        Examples
        --------
        >>> cat["compactness"] = cat["half_mass_radius"] / cat["virial_radius"]
        >>> cat.save_fields("compactness")
        """
        from ..catalog.saved_fields import SavedField, write_fields

        if len(names) == 1 and isinstance(names[0], list | tuple):
            names = tuple(names[0])
        if not (names := names or tuple(n for n in self._own.values if n in self._own.assigned)):
            raise InputError('No field has been assigned. Assign one, as in cat["t500"] = values.')
        fields = {}
        for name in names:
            if isinstance(name, str) and is_ours(name):
                raise InputError(f"{name!r} is the catalog's own name. Save a field of your own.")
            if name not in self._own_names():
                raise InputError(unknown("field of your own", name, self._own_names()))
            values = self._column(name)
            unit = str(values.units) if hasattr(values, "units") else None
            fields[name] = SavedField(np.asarray(values), unit)
        write_fields(self._store, fields)
