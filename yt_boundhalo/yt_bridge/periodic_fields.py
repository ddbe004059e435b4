"""Make a container's fields about its centre right across the faces of a periodic box.

yt's `particle_radius` takes the short way round. Its other such fields do not, so a halo on a face
would have particles a whole box away. They all follow from the two that are mended here.
"""

import functools
import weakref
from typing import Any

import numpy as np

from ..kernels.tree import nearest_image


def _generate(data: Any, period: np.ndarray, field: tuple[str, str]) -> Any:
    """Stands in for a container's maker of derived fields. `period` is in code units."""
    kind, name = field
    values = data.__class__._generate_field(data, field)
    if name == "relative_particle_position":
        return data.ds.arr(nearest_image(values.to_value("code_length"), period), "code_length")
    if name == "particle_specific_angular_momentum":
        pos = data[kind, "relative_particle_position"]
        vel = [data[kind, f"relative_particle_velocity_{x}"].to_value("cm/s") for x in "xyz"]
        return data.ds.arr(np.cross(pos.to_value("cm"), np.column_stack(vel)), "cm**2/s")
    # yt changes the unit of a vector's component in place, which would spoil the vector.
    return values.copy() if name.endswith(("_x", "_y", "_z")) else values


def measure_across_faces(data: Any, period: np.ndarray) -> None:
    """Mend one container, and leave its dataset as it is."""
    data._generate_field = functools.partial(_generate, weakref.proxy(data), period)
