"""A throwaway dataset of smoothed particles, which yt sets up quickly since it has few fields."""

import re
from typing import Any

import numpy as np
import yt
from yt.data_objects.static_output import Dataset
from yt.frontends.stream.fields import StreamFieldInfo

from ..base.universe import YEAR
from ..catalog.header import Header
from .datasets import share_cosmology
from .quick_fields import QuickFields
from .quick_units import quick_units
from .yt_fields import same_as


class _Fields(QuickFields, StreamFieldInfo):
    """yt's fields for a dataset of arrays, without its hundreds of fields of gas."""

    def setup_smoothed_fields(self, ptype: str, *args: Any, **keywords: Any) -> None:
        """Add aliases only for the fields that yt draws with. Adding all of them would be slow."""
        if (ptype, "density") in self:
            for name in ("position_x", "position_y", "position_z", "mass"):
                self.alias((ptype, name.removeprefix("position_")), (ptype, f"particle_{name}"))


def smoothed_particles(
    names: tuple[str, str],
    header: Header,
    bbox: np.ndarray,
    kernels: tuple[np.ndarray, np.ndarray, np.ndarray],
    fields: dict[str, tuple[np.ndarray, str]],
) -> Dataset:
    """Make a dataset of smoothed particles, for yt to project.

    Parameters
    ----------
    names
        The name of the dataset, and the name of its one particle type.
    header
        A catalog's header, from which the dataset takes its unit of length and its epoch.
    bbox
        (3, 2): the edges of the box in code units. The box is not periodic.
    kernels
        The (n, 3) positions in code units, the (n,) masses in Msun, and the (n,) smoothing lengths
        in code units.
    fields
        The (n,) values and the unit of each other field, by name. "density" must be among them.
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
            ds.setup_cosmology()
            share_cosmology(ds, cosmology)
    ds._field_info_class = _Fields
    return ds


def kind_and_field(field: tuple[str, str]) -> tuple[str, tuple[str, str]]:
    """Choose names for a dataset of `smoothed_particles` that is to show a user's field.

    Returns
    -------
    kind
        The particle type to give the dataset.
    field
        The name to plot the field under. It is the user's own, unless the dataset needs that name
        for something else. Then it starts with "projected_".
    """
    kind, name = field
    if kind == "gas":
        return "members", field
    kind = "members" if kind in ("all", "nbody", "index", "deposit", "stream") else kind
    is_needed = re.fullmatch(r"particle_(mass|position.*)|density|smoothing_length|[xyz]", name)
    return kind, (kind, f"projected_{name}" if is_needed or name in ("weight", "mapped") else name)


def name_field(ds: Dataset, name: tuple[str, str], field: tuple[str, str]) -> None:
    """Give a field of a dataset of `smoothed_particles` a second name.

    Parameters
    ----------
    name
        The new name. Any field that has this name already is replaced.
    field
        The field that exists.
    """
    ds.index  # noqa: B018  (yt 4.4.0 has no fields before it)
    unit = ds.field_info[field].units
    function = same_as(field)
    ds.add_field(name, function, sampling_type="particle", units=unit, force_override=True)
