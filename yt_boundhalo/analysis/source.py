"""A catalog's snapshot: loaded when it is needed, and read as the finder read it."""

import functools
from typing import TYPE_CHECKING, Any

from ..base.log import muted
from ..base.universe import Cosmology, Universe
from ..parameters import COSMOLOGY_KEYS, Parameters
from ..snapshot.frontends import frontend_of
from ..snapshot.frontends.base import KNOWN_ISOLATED, Frontend
from ..snapshot.opening.corrected import Truth, corrected
from ..snapshot.opening.loading import load_source

if TYPE_CHECKING:
    from ..yt_bridge.catalog_frontend import CatalogDataset


def _universe(cat: "CatalogDataset") -> Universe:
    """The units and cosmology that a catalog records."""
    values = (cat.omega_matter, cat.omega_lambda, cat.hubble_constant, cat.current_redshift)
    cosmology = (
        Cosmology(**dict(zip(COSMOLOGY_KEYS, values))) if cat.cosmological_simulation else None
    )
    length, mass, velocity, time = (
        float(cat._store.attributes[name])
        for name in ("length_unit", "mass_unit", "velocity_unit", "current_time")
    )
    return Universe(length, mass, velocity, time, cosmology)


class Source:
    """The snapshot that the user gave, or else the recorded one."""

    def __init__(self, cat: "CatalogDataset", ds: Any = None) -> None:
        used = cat.finder_parameters
        self._universe = _universe(cat)
        self._periodic = tuple(cat.periodicity)
        self._parameters = Parameters(species=used.get("species"), cosmology=used["cosmology"])
        self._view: Any = None
        self.ds = load_source(cat._origin) if ds is None else ds
        if not cat.cosmological_simulation and self.frontend.may_be_isolated:
            KNOWN_ISOLATED.add(self.ds)
            del self.frontend
        if ds is None:  # nobody has seen yt's own reading of it
            self.ds = self.view()
            self.frontend = self._frontend_of(self.ds)

    def _frontend_of(self, ds: Any) -> Frontend:
        with muted():
            frontend = frontend_of(ds, self._parameters)
            frontend.check_whole()
        return frontend

    @functools.cached_property
    def frontend(self) -> Frontend:
        """For the reader."""
        return self._frontend_of(self.ds)

    def view(self) -> Any:
        """The snapshot as a yt dataset with the right units and fields."""
        truth = Truth(self._universe, self._periodic, self.frontend)
        self._view = corrected(self.ds, truth, self._view)
        return self._view
