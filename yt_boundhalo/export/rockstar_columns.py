"""The columns of Rockstar's out.list and of consistent-trees' tree files, and what fills them."""

from typing import NamedTuple

import numpy as np

from ..kernels.sorting import follow

Table = dict[str, np.ndarray]
# For each unit of these formats, (size, p, q). A value in the catalog's Msun, proper kpc and km/s
# is converted to that unit by the factor h**p * (1 + z)**q / size.
_UNITS = {
    "": (1.0, 0, 0),
    "km/s": (1.0, 0, 0),
    "Msun/h": (1.0, 1, 0),
    "kpccm/h": (1.0, 1, 1),
    "Mpccm/h": (1000.0, 1, 1),
    "Msun*Mpc*km/s/h**2": (1000.0, 2, 0),
}


class Column(NamedTuple):
    """One column of a text file."""

    name: str  # in the file's first line
    field: str | None  # a field of the catalog, or added by the writer. None if it is not measured
    unit: str = ""  # in the file: a key of `_UNITS`

    def of(self, table: Table, h: float, expansion: np.ndarray | float) -> np.ndarray:
        """The column's values in its own unit. They are NaN if the table lacks its field.

        Parameters
        ----------
        table
            The halos' fields, in Msun, proper kpc and km/s.
        h
            The Hubble constant in units of 100 km/s/Mpc, or 1 for units without h.
        expansion
            1 + z, for all halos or for each. It is 1 for proper lengths.
        """
        values = table.get(self.field or "")
        if values is None:  # an older catalog may lack the field
            return np.full(len(table["particle_mass"]), np.nan)
        size, of_h, of_expansion = _UNITS[self.unit]
        return values * (h**of_h * expansion**of_expansion / size) if self.unit else values


# The columns that both formats have after their basic columns.
_EXTRA = (
    Column("Mvir_all", "mvir", "Msun/h"),
    Column("M200b", "m200m", "Msun/h"),
    Column("M200c", "m200c", "Msun/h"),
    Column("M500c", "m500c", "Msun/h"),
    Column("M2500c", None),
    Column("Xoff", "centre_offset", "kpccm/h"),
    Column("Voff", "velocity_offset", "km/s"),
    Column("spin_bullock", "spin_bullock"),
    Column("b_to_a", "b_to_a"),
    Column("c_to_a", "c_to_a"),
    *(Column(f"A[{x}]", f"semi_major_axis_{x}", "kpccm/h") for x in "xyz"),
    *(Column(f"{name}(500c)", None) for name in ("b_to_a", "c_to_a", "A[x]", "A[y]", "A[z]")),
    Column("T/|U|", "energy_ratio"),
    Column("M_pe_Behroozi", None),
    Column("M_pe_Diemer", None),
    Column("Halfmass_Radius", "half_mass_radius", "kpccm/h"),
)
# PID is what Rockstar's find_parents adds, and UPID is the halo at the end of a chain of PIDs.
HALO_LIST = (
    Column("ID", "particle_identifier"),
    Column("DescID", "descendant"),
    Column("Mvir", "particle_mass", "Msun/h"),
    Column("Vmax", "vmax", "km/s"),
    Column("Vrms", "rms_velocity", "km/s"),
    Column("Rvir", "virial_radius", "kpccm/h"),
    Column("Rs", "scale_radius", "kpccm/h"),
    Column("Np", "particle_number"),
    *(Column(x.upper(), f"particle_position_{x}", "Mpccm/h") for x in "xyz"),
    *(Column(f"V{x.upper()}", f"core_velocity_{x}", "km/s") for x in "xyz"),
    *(Column(f"J{x.upper()}", f"angular_momentum_{x}", "Msun*Mpc*km/s/h**2") for x in "xyz"),
    Column("Spin", "spin_peebles"),
    Column("rs_klypin", None),
    *_EXTRA,
    Column("PID", "container"),
    Column("UPID", "outermost"),
)
# The columns of a tree file of consistent-trees.
TREES = (
    Column("scale", "scale_factor"),
    Column("id", "id"),
    Column("desc_scale", "descendant_scale_factor"),
    Column("desc_id", "descendant_id"),
    Column("num_prog", "progenitor_count"),
    Column("pid", "container_id"),
    Column("upid", "outermost_id"),
    Column("desc_pid", "descendant_container_id"),
    Column("phantom", "phantom"),
    Column("sam_Mvir", "particle_mass", "Msun/h"),
    Column("Mvir", "particle_mass", "Msun/h"),
    Column("Rvir", "virial_radius", "kpccm/h"),
    Column("rs", "scale_radius", "kpccm/h"),
    Column("vrms", "rms_velocity", "km/s"),
    Column("mmp?", "is_first_progenitor"),
    Column("scale_of_last_MM", "last_major_merger_scale_factor"),
    Column("vmax", "vmax", "km/s"),
    *(Column(x, f"particle_position_{x}", "Mpccm/h") for x in "xyz"),
    *(Column(f"v{x}", f"particle_velocity_{x}", "km/s") for x in "xyz"),
    *(Column(f"J{x}", f"angular_momentum_{x}", "Msun*Mpc*km/s/h**2") for x in "xyz"),
    Column("Spin", "spin_peebles"),
    Column("Breadth_first_ID", "breadth_first"),
    Column("Depth_first_ID", "depth_first"),
    Column("Tree_root_ID", "root_id"),
    Column("Orig_halo_ID", "particle_identifier"),
    Column("Snap_idx", "snapshot"),
    Column("Next_coprogenitor_depthfirst_ID", "next_coprogenitor"),
    Column("Last_progenitor_depthfirst_ID", "last_progenitor"),
    Column("Last_mainleaf_depthfirst_ID", "last_main_leaf"),
    Column("Tidal_Force", None),
    Column("Tidal_ID", "no_halo"),
    Column("Rs_Klypin", None),
    *_EXTRA,
)


def derived_fields(table: Table) -> Table:
    """The fields that these formats need and a catalog lacks. All are in the catalog's units."""
    bulk = np.array([table[f"particle_velocity_{x}"] for x in "xyz"])
    core = np.array([table.get(f"core_velocity_{x}", mean) for x, mean in zip("xyz", bulk)])
    energy = table["kinetic_energy"] + table["thermal_energy"]
    # The ellipsoid of the halo's shape that has the volume of its half-mass sphere.
    length = table["half_mass_radius"] / np.cbrt(table["b_to_a"] * table["c_to_a"]).clip(1e-3)
    return {
        **{f"core_velocity_{x}": values for x, values in zip("xyz", core)},
        **{f"semi_major_axis_{x}": length * table[f"major_axis_{x}"] for x in "xyz"},
        "rms_velocity": np.sqrt(3) * table["velocity_dispersion"],
        "velocity_offset": np.linalg.norm(core - bulk, axis=0),
        "energy_ratio": -energy / table["potential_energy"],
        "scale_radius": table["virial_radius"] / table["concentration"],
    }


def containers(table: Table, first_row: np.ndarray | int = 0) -> np.ndarray:
    """For each halo, the row of the halo that Rockstar's tools would call its parent, or -1.

    That is a subhalo's parent, or the heavier host within whose radius a host lies.

    Parameters
    ----------
    table
        The halos of one catalog, or of several catalogs end to end.
    first_row
        For each halo, the row of the table at which its catalog starts.
    """
    parent = table["parent_identifier"]
    row = np.where(parent < 0, table.get("enclosing_identifier", -1), parent)
    return np.where(row < 0, -1, row + first_row)


def outermost(container: np.ndarray) -> np.ndarray:
    """For each halo, the end of its chain of `containers`, or -1 if it is in none."""
    end = follow(np.where(container < 0, np.arange(len(container)), container))
    return np.where(container < 0, -1, end)
