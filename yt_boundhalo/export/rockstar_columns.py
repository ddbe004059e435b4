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


class TextColumn(NamedTuple):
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
    TextColumn("Mvir_all", "mvir", "Msun/h"),
    TextColumn("M200b", "m200m", "Msun/h"),
    TextColumn("M200c", "m200c", "Msun/h"),
    TextColumn("M500c", "m500c", "Msun/h"),
    TextColumn("M2500c", None),
    TextColumn("Xoff", "centre_offset", "kpccm/h"),
    TextColumn("Voff", "velocity_offset", "km/s"),
    TextColumn("spin_bullock", "spin_bullock"),
    TextColumn("b_to_a", "b_to_a"),
    TextColumn("c_to_a", "c_to_a"),
    *(TextColumn(f"A[{x}]", f"semi_major_axis_{x}", "kpccm/h") for x in "xyz"),
    *(TextColumn(f"{name}(500c)", None) for name in ("b_to_a", "c_to_a", "A[x]", "A[y]", "A[z]")),
    TextColumn("T/|U|", "energy_ratio"),
    TextColumn("M_pe_Behroozi", None),
    TextColumn("M_pe_Diemer", None),
    TextColumn("Halfmass_Radius", "half_mass_radius", "kpccm/h"),
)
# PID is what Rockstar's find_parents adds, and UPID is the halo at the end of a chain of PIDs.
HALO_LIST = (
    TextColumn("ID", "particle_identifier"),
    TextColumn("DescID", "descendant"),
    TextColumn("Mvir", "particle_mass", "Msun/h"),
    TextColumn("Vmax", "vmax", "km/s"),
    TextColumn("Vrms", "rms_velocity", "km/s"),
    TextColumn("Rvir", "virial_radius", "kpccm/h"),
    TextColumn("Rs", "scale_radius", "kpccm/h"),
    TextColumn("Np", "particle_number"),
    *(TextColumn(x.upper(), f"particle_position_{x}", "Mpccm/h") for x in "xyz"),
    *(TextColumn(f"V{x.upper()}", f"core_velocity_{x}", "km/s") for x in "xyz"),
    *(TextColumn(f"J{x.upper()}", f"angular_momentum_{x}", "Msun*Mpc*km/s/h**2") for x in "xyz"),
    TextColumn("Spin", "spin_peebles"),
    TextColumn("rs_klypin", None),
    *_EXTRA,
    TextColumn("PID", "container"),
    TextColumn("UPID", "outermost"),
)
# The columns of a tree file of consistent-trees.
TREES = (
    TextColumn("scale", "scale_factor"),
    TextColumn("id", "id"),
    TextColumn("desc_scale", "descendant_scale_factor"),
    TextColumn("desc_id", "descendant_id"),
    TextColumn("num_prog", "progenitor_count"),
    TextColumn("pid", "container_id"),
    TextColumn("upid", "outermost_id"),
    TextColumn("desc_pid", "descendant_container_id"),
    TextColumn("phantom", "phantom"),
    TextColumn("sam_Mvir", "particle_mass", "Msun/h"),
    TextColumn("Mvir", "particle_mass", "Msun/h"),
    TextColumn("Rvir", "virial_radius", "kpccm/h"),
    TextColumn("rs", "scale_radius", "kpccm/h"),
    TextColumn("vrms", "rms_velocity", "km/s"),
    TextColumn("mmp?", "is_first_progenitor"),
    TextColumn("scale_of_last_MM", "last_major_merger_scale_factor"),
    TextColumn("vmax", "vmax", "km/s"),
    *(TextColumn(x, f"particle_position_{x}", "Mpccm/h") for x in "xyz"),
    *(TextColumn(f"v{x}", f"particle_velocity_{x}", "km/s") for x in "xyz"),
    *(TextColumn(f"J{x}", f"angular_momentum_{x}", "Msun*Mpc*km/s/h**2") for x in "xyz"),
    TextColumn("Spin", "spin_peebles"),
    TextColumn("Breadth_first_ID", "breadth_first"),
    TextColumn("Depth_first_ID", "depth_first"),
    TextColumn("Tree_root_ID", "root_id"),
    TextColumn("Orig_halo_ID", "particle_identifier"),
    TextColumn("Snap_idx", "snapshot"),
    TextColumn("Next_coprogenitor_depthfirst_ID", "next_coprogenitor"),
    TextColumn("Last_progenitor_depthfirst_ID", "last_progenitor"),
    TextColumn("Last_mainleaf_depthfirst_ID", "last_main_leaf"),
    TextColumn("Tidal_Force", None),
    TextColumn("Tidal_ID", "no_halo"),
    TextColumn("Rs_Klypin", None),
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
