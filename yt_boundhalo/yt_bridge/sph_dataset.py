"""A throwaway dataset of smoothed particles, which yt sets up quickly since it has few fields."""

from typing import Any

import numpy as np
import yt
from yt.frontends.stream.fields import StreamFieldInfo

from ..base.universe import YEAR
from ..catalog.header import Header
from .quick_fields import QuickFields
from .quick_units import quick_units

KIND = "members"


class _Fields(QuickFields, StreamFieldInfo):
    """The fields of arrays, without yt's hundreds of fields of gas."""

    def setup_smoothed_fields(self, *args: Any, **keywords: Any) -> list[Any]:
        """Give the particles' fields no second name under "gas"."""
        return []


def smoothed_particles(
    name: str,
    header: Header,
    bbox: np.ndarray,
    kernels: tuple[np.ndarray, np.ndarray, np.ndarray],
    fields: dict[str, tuple[np.ndarray, str]],
) -> Any:
    """A dataset in the code units and at the epoch of a catalog with this `header`.

    Parameters
    ----------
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
            {(KIND, key): values for key, values in data.items()},
            length_unit=(header.kpc, "kpc"),
            mass_unit="Msun",
            time_unit="Gyr",
            sim_time=universe.time / (1e9 * YEAR),
            bbox=bbox,
            periodicity=(False,) * 3,
            unit_system="galactic",  # off an axis, yt's image is right only in the system's units
            dataset_name=name,
        )
        if cosmology := universe.cosmology:
            ds.cosmological_simulation, ds.current_redshift = 1, cosmology.redshift
            for key in ("omega_matter", "omega_lambda", "hubble_constant"):
                setattr(ds, key, getattr(cosmology, key))
            ds.set_units()
    ds._field_info_class = _Fields
    return ds
