"""Nyx."""

from pathlib import Path

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from ...base.errors import InputError
from ...base.universe import KPC, Cosmology
from ...yt_bridge.yt_fields import require_index
from ..reading.column_builder import Part
from ..reading.raw_particles import ChunkRows, Rows
from .base import Frontend


class Nyx(Frontend):
    """Nyx writes comoving Mpc, Msun and peculiar km/s. yt knows only the positions' unit."""

    more_particle_fields = (
        ("particle_mass", ("code_mass", [], None)),
        *((f"particle_velocity_{x}", ("code_velocity", [], None)) for x in "xyz"),
        *((f"particle_{x}vel", ("code_velocity", [f"particle_velocity_{x}"], None)) for x in "xyz"),
    )

    def units(self, cosmology: Cosmology | None) -> tuple[float, float, float]:
        """The code units in proper cgs. The velocity is km/s, unless the user overrides it.

        yt has the unit of time upside down, and so its unit of velocity is wrong.
        """
        length, mass, velocity = super().units(cosmology)
        given = self.ds.units_override
        return length, mass, velocity if {"velocity_unit", "time_unit"} & set(given) else 1e5

    def time(self, code_time: float, cosmology: Cosmology | None) -> float:
        """The snapshot's time in seconds. The header's time is in Mpc over km/s."""
        return cosmology.age if cosmology else float(self.ds.current_time.d) * 1e3 * KPC / 1e5

    def periodic(self) -> tuple[bool, ...]:
        """Whether each axis wraps, by the run's inputs, which the file job_info repeats.

        yt overlooks those inputs. Without them, a box is periodic if the run is comoving.
        """
        flags = self.ds.parameters.get("geometry.is_periodic")
        flags = np.array(flags.split() if isinstance(flags, str) else flags or (), float)
        return tuple(map(bool, flags)) if flags.size == 3 else (self.comoving,) * 3

    def check_whole(self) -> None:
        """Refuse a file of particles that is missing or short. yt would read it in silence."""
        require_index(self.ds)
        for name, header in self.ds.index.particle_headers.items():
            size = header.particle_int_dtype.itemsize + header.particle_real_dtype.itemsize
            for level, grids in header.data_map.items():
                folder = Path(self.ds.output_dir, name, f"Level_{level}")
                for number, count, offset in grids.values():
                    paths = [folder / f"DATA_{number:0{digits}d}" for digits in (5, 4)]
                    held = max(path.stat().st_size if path.exists() else 0 for path in paths)
                    if count and held < offset + count * size:
                        raise InputError(f"{paths[0]} is missing or truncated. Restore it.")

    def velocity(self, rows: Rows) -> np.ndarray | None:
        """The (n, 3) velocities in code units under either of Nyx's names for them, or None."""
        pattern = "particle_{}vel" if "particle_xvel" in rows else "particle_velocity_{}"
        if pattern.format("x") not in rows:
            return None
        return np.column_stack([rows.get(pattern.format(x), "code_velocity") for x in "xyz"])

    def _grid_type(self) -> str | None:
        """The type under which yt lists the gas density on disk, or None if there is no gas."""
        return next((kind for kind, name in self.ds.field_list if name == "density"), None)

    def has_cells(self) -> bool:
        """Whether the snapshot has a density of gas on its grid."""
        require_index(self.ds)
        return self._grid_type() is not None

    def cells(self, chunk: YTDataContainer) -> Part:
        """Read a container's gas cells, in code units.

        The density on disk is comoving. "xmom" and "rho_e" are that density times the proper
        velocity and the proper thermal energy per mass.
        """
        kind = self._grid_type() or ""
        gas = ChunkRows(chunk, kind, kind)
        density = gas.get("density")
        vel = None
        per_mass = np.divide(1, density, out=np.zeros_like(density), where=density > 0)
        if "xmom" in gas:
            vel = np.column_stack([gas.get(f"{x}mom") * per_mass for x in "xyz"])
        elif "x_velocity" in gas:
            vel = np.column_stack([gas.get(f"{x}_velocity") for x in "xyz"])
        heat = gas.get("rho_e") * per_mass if "rho_e" in gas else self.heat_of_temperature(gas)
        return {
            "pos": np.column_stack([chunk["index", x].to_value("code_length") for x in "xyz"]),
            "side": chunk["index", "dx"].to_value("code_length"),
            "mass": density * chunk["index", "cell_volume"].to_value("code_length**3"),
            "vel": vel,
            "heat": heat,
        }

    def lacks_fields(self) -> bool:
        """True: yt has no unit for the particles' masses and velocities."""
        return True
