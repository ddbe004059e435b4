"""A throwaway dataset of smoothed particles, which yt sets up quickly since it has few fields."""

import re
from typing import Any

import numpy as np
import yt
from yt.fields.derived_field import TranslationFunc
from yt.frontends.stream.fields import StreamFieldInfo

from ..base.universe import YEAR
from ..catalog.header import Header
from .datasets import share_cosmology
from .quick_fields import QuickFields
from .quick_units import quick_units


class _Fields(QuickFields, StreamFieldInfo):
    """The fields of arrays, without yt's hundreds of fields of gas."""

    def setup_smoothed_fields(self, ptype: str, *args: Any, **keywords: Any) -> None:
        """Give second names only to the fields that yt draws with. All of them would be slow."""
        if (ptype, "density") in self:
            for name in ("position_x", "position_y", "position_z", "mass"):
                self.alias((ptype, name.removeprefix("position_")), (ptype, f"particle_{name}"))


def smoothed_particles(
    names: tuple[str, str],
    header: Header,
    bbox: np.ndarray,
    kernels: tuple[np.ndarray, np.ndarray, np.ndarray],
    fields: dict[str, tuple[np.ndarray, str]],
) -> Any:
    """A dataset in the code units and at the epoch of a catalog with this `header`.

    Parameters
    ----------
    names : pair of str
        Of the dataset, and of its one particle type.
    bbox : (3, 2) array
        Its box, which is not periodic.
    kernels : arrays
        The positions (n, 3), the masses in Msun, and the smoothing lengths.
    fields : dict
        Values and units by name. They must include "density".
    """
    pos, mass, reach = kernels
    data: dict[str, Any] = {f"particle_position_{x}": pos[:, k] for k, x in enumerate("xyz")}
    data |= {"particle_mass": mass, "smoothing_length": reach} | fields
    universe = header.universe
    with quick_units():
        ds = yt.load_particles(
            {(names[1], key): values for key, values in data.items()},
            length_unit=(header.kpc, "kpc"),
            mass_unit="Msun",
            time_unit="Gyr",
            sim_time=universe.time / (1e9 * YEAR),
            bbox=bbox,
            periodicity=(False,) * 3,
            unit_system="galactic",  # off an axis, yt's image is right only in the system's units
            dataset_name=names[0],
        )
        if cosmology := universe.cosmology:
            ds.cosmological_simulation, ds.current_redshift = 1, cosmology.redshift
            for key in ("omega_matter", "omega_lambda", "hubble_constant"):
                setattr(ds, key, getattr(cosmology, key))
            ds.set_units()
            share_cosmology(ds, cosmology)
    ds._field_info_class = _Fields
    return ds


def kind_and_field(field: tuple[str, str]) -> tuple[str, tuple[str, str]]:
    """The particle type for a dataset that maps a user's field, and the name of that map.

    The map has the field's own name, unless the dataset needs that name for its kernels.
    """
    kind, name = field
    if kind == "gas":
        return "members", field
    kind = "members" if kind in ("all", "nbody", "index", "deposit", "stream") else kind
    is_needed = re.fullmatch(r"particle_(mass|position.*)|density|smoothing_length|[xyz]", name)
    return kind, (kind, f"projected_{name}" if is_needed or name in ("weight", "mapped") else name)


def name_field(ds: Any, name: tuple[str, str], field: tuple[str, str]) -> None:
    """Give a field of such a dataset a second name, in place of any field that has that."""
    unit = ds.field_info[field].units
    function = TranslationFunc(field)
    ds.add_field(name, function, sampling_type="particle", units=unit, force_override=True)
