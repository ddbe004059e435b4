"""The fields that merger trees add to a catalog's fields.

`yt.load` imports this file, so it must stay light. Tables and files show each description alone, so
none may lean on another.
"""

from ..catalog.fields import Field

MAJOR = 0.3  # the mass ratio of a major merger, as in consistent-trees
# Each event, in words that follow "The time" or "The scale factor".
_TIMES = {
    "peak_mass": "at which the halo's main branch reached `peak_mass`",
    "peak_vmax": "at which the halo's main branch reached `peak_vmax`",
    "first_infall": (
        "of the last snapshot before the halo first became a subhalo; NaN if it has always been a "
        "host, or began as a subhalo"
    ),
    "last_infall": (
        "of the last snapshot before the halo last turned from a host into a subhalo; NaN if it "
        "has never done so"
    ),
    "half_mass": (
        "at which the halo's main branch first reached half of `peak_mass`, interpolated between "
        "snapshots; NaN if it began with at least that mass"
    ),
    "last_major_merger": (
        "of the first snapshot after the halo's last major merger; NaN if it has had none. In a "
        f"major merger, the other halo's peak mass is over {MAJOR} of the mass that this halo had "
        "at the time of that peak"
    ),
}
BRANCH_FIELDS = {
    "branch_identifier": Field("", "The `uid` of the earliest halo on the halo's main branch."),
    "is_main": Field("", "1 if the halo is the main progenitor of its descendant, else 0."),
    "fate": Field(
        "",
        "How the halo's branch ends: 0 in the last snapshot, 1 merged with another halo's core, 2 "
        "disrupted within another halo, 3 lost with no descendant.",
    ),
    "is_backsplash": Field("", "1 for a host that has been a subhalo, else 0."),
    "peak_mass": Field("Msun", "The largest `particle_mass` so far on the halo's main branch."),
    "peak_vmax": Field("km/s", "The largest `vmax` so far on the halo's main branch."),
    **{
        f"{which}_infall_{name}": Field(
            unit, f"The halo's `{name}` at `{which}_infall_time`; NaN where that time is NaN."
        )
        for which in ("first", "last")
        for name, unit in (("mass", "Msun"), ("vmax", "km/s"))
    },
    **{
        f"{event}_{clock}": field
        for event, what in _TIMES.items()
        for clock, field in (
            ("time", Field("Gyr", f"The time {what}.")),
            ("scale_factor", Field("", f"The scale factor {what}.")),
        )
    },
}
NODE_FIELDS = {
    "uid": Field("", "The halo's number among the halos of all snapshots, from 0."),
    "desc_uid": Field("", "The `uid` of the halo's descendant; -1 for none."),
    "parent_uid": Field(
        "", "The `uid` of the halo that this halo is a direct subhalo of; -1 for a host."
    ),
    "host_uid": Field("", "The `uid` of the halo's host; a host has its own `uid`."),
    "forest_identifier": Field(
        "",
        "The lowest `uid` in the halo's forest. Two trees are in one forest if a halo of one was "
        "ever a subhalo of a halo of the other.",
    ),
    "snapshot": Field("", "The place of the halo's catalog in order of time, from 0."),
    "time": Field("Gyr", "The time of the halo's snapshot."),
    "scale_factor": Field("", "The scale factor of the halo's snapshot; 1 without a cosmology."),
    "redshift": Field("", "The redshift of the halo's snapshot; 0 without a cosmology."),
    "comoving_virial_radius": Field(
        "Mpc/h",
        "The halo's `virial_radius` in the unit of the trees' positions: comoving Mpc/h, or kpc "
        "without a cosmology.",
    ),
}
TREE_FIELDS = NODE_FIELDS | BRANCH_FIELDS  # what the trees add to a catalog's fields
# ytree's names for fields of the catalog.
ALIASES = {"mass": "particle_mass"} | {
    f"{stem}_{x}": f"particle_{stem}_{x}" for stem in ("position", "velocity") for x in "xyz"
}
