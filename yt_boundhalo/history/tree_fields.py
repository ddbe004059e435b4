"""The fields that merger trees add to a catalog's. `yt.load` imports this, so it is light."""

from ..catalog.fields import Field

MAJOR = 0.3  # the mass ratio of a major merger, as in consistent-trees
_TIMES = {
    "peak_mass": "`peak_mass`",
    "peak_vmax": "`peak_vmax`",
    "first_infall": (
        "the last snapshot before it first became a subhalo; NaN if it never did, or was born one"
    ),
    "last_infall": "the last snapshot before it last became a subhalo; NaN if there is none",
    "half_mass": "first reaching half of `peak_mass`, interpolated; NaN if it was born heavier",
    "last_major_merger": (
        f"the last merger with a halo that, at its own peak, had over {MAJOR} of this branch's "
        "mass at the time; NaN for none"
    ),
}
BRANCH_FIELDS = {
    "branch_identifier": Field("", "The `uid` of the first node of its main branch."),
    "is_main": Field("", "1 if its descendant continues its branch, else 0."),
    "fate": Field(
        "",
        "How its branch ends: 0 in the last snapshot, 1 merged with another's core, 2 disrupted "
        "within another halo, 3 lost with no descendant.",
    ),
    "is_backsplash": Field("", "1 for a host that has been a subhalo, else 0."),
    "peak_mass": Field("Msun", "The largest `mass` so far."),
    "peak_vmax": Field("km/s", "The largest `vmax` so far."),
    **{
        f"{which}_infall_{name}": Field(unit, f"`{name}` at `{which}_infall_time`.")
        for which in ("first", "last")
        for name, unit in (("mass", "Msun"), ("vmax", "km/s"))
    },
    **{
        f"{event}_{clock}": field
        for event, what in _TIMES.items()
        for clock, field in (
            ("time", Field("Gyr", f"The time of {what}.")),
            ("scale_factor", Field("", "The scale factor then.")),
        )
    },
}
NODE_FIELDS = {
    "uid": Field("", "The node's number."),
    "desc_uid": Field("", "That of its descendant; -1 for none."),
    "parent_uid": Field("", "That of the halo that it is a subhalo of; -1 for a host."),
    "host_uid": Field("", "That of its host."),
    "forest_identifier": Field(
        "",
        "One number for a tree, and for the trees of all that were ever a host or a subhalo of its "
        "nodes. It is their lowest `uid`.",
    ),
    "snapshot": Field("", "The place of its catalog in order of time."),
    "time": Field("Gyr", "The snapshot's time."),
    "scale_factor": Field("", "The snapshot's; 1 without a cosmology."),
    "redshift": Field("", "The snapshot's; 0 without a cosmology."),
    "comoving_virial_radius": Field("Mpc/h", "`virial_radius` in the units of the positions."),
}
TREE_FIELDS = NODE_FIELDS | BRANCH_FIELDS  # what the trees add to a catalog's fields
# ytree's names for fields of the catalog.
ALIASES = {"mass": "particle_mass"} | {
    f"{stem}_{x}": f"particle_{stem}_{x}" for stem in ("position", "velocity") for x in "xyz"
}
