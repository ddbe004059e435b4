"""Write merger trees in the text format of consistent-trees (Behroozi et al. 2013)."""

import contextlib
import os
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..catalog.header import Header
from ..catalog.store import Store
from ..catalog.writer import draft_of
from ..history.branches import MAJOR
from ..history.forest import Forest
from ..kernels.sorting import follow
from ..version import __version__
from .phantoms import LINKS, Table, with_phantoms

# Our fields that become columns, and their units there. Lengths are made comoving afterwards.
_MEASURES = {
    **dict.fromkeys(("mass", "mvir", "m200m", "m200c", "m500c"), "Msun/h"),
    **dict.fromkeys(("virial_radius", "half_mass_radius"), "kpc/h"),
    **dict.fromkeys(("velocity_dispersion", "vmax", *(f"velocity_{x}" for x in "xyz")), "km/s"),
    **{f"position_{x}": "Mpc/h" for x in "xyz"},
    **{f"angular_momentum_{x}": "Msun*Mpc*km/s/h**2" for x in "xyz"},
    **dict.fromkeys(("concentration", "spin_peebles", "last_major_merger_scale_factor"), ""),
}
# Readers take a column's unit from the brackets in these lines, so there must be no others.
_LEGEND = f"""\
Pid: The halo that it is a subhalo of, or -1 for a host.
Upid: The host at the top of those, or -1 for a host.
Phantom: 1 where the finder lost the halo, and its values are interpolated.
SAM_Mvir: The same as Mvir, with no smoothing (Msun/h).
Mvir: Bound mass, with subhalos (Msun/h).
Rvir: The field virial_radius (kpc/h comoving).
Rs: NFW scale radius, or 0 where there is no fit (kpc/h comoving).
Vrms: Three-dimensional velocity dispersion (km/s physical).
mmp?: 1 for the main progenitor of its descendant, and for a root.
scale_of_last_MM: When it last merged with a halo of over {MAJOR} of its mass, or 0.
Vmax: Peak circular velocity (km/s physical).
X/Y/Z: Centre (Mpc/h comoving).
VX/VY/VZ: Bulk velocity (km/s physical, peculiar).
JX/JY/JZ: Angular momentum ((Msun/h) * (Mpc/h) * km/s (physical)).
Spin: Peebles' spin parameter.
Orig_halo_ID: Its row in its catalog, or -1 for a phantom.
Tidal_Force: Not measured, and always 0.
Mvir_all/M200b/M200c/M500c: Overdensity masses of all matter, or 0 where there is none (Msun/h).
Halfmass_Radius: Radius that holds half of the bound mass (kpc/h comoving).
"""


def _nodes(forest: Forest, headers: list[Header]) -> Table:
    """Every node and phantom, in the order of "uid", in the format's units."""
    scale_factor = np.array([1 / (1 + header.redshift) for header in headers])
    nodes = np.arange(forest.links.offsets[-1])
    table = forest.read(nodes, [*LINKS, "forest_identifier", *_MEASURES])
    for name, unit in _MEASURES.items():
        table[name] = np.nan_to_num(table[name].to_value(unit) if unit else table[name])
    for name in ("virial_radius", "half_mass_radius"):
        table[name] /= scale_factor[table["snapshot"]]
    fitted = table.pop("concentration")
    table["scale_radius"] = table["virial_radius"] / np.where(fitted > 0, fitted, np.inf)

    last = headers[-1]
    periods = {}
    for axis in np.flatnonzero(last.box.period):
        left, right = last.box.left[axis], last.box.right[axis]
        name = f"position_{'xyz'[axis]}"
        periods[name] = (right - left) * _per_code_length(last)
        table[name] = (table[name] - left * _per_code_length(last)) % periods[name]
    last_merger = table.pop("last_major_merger_scale_factor")
    table = with_phantoms(table, scale_factor, periods)
    table["scale"] = scale_factor[table["snapshot"]]

    table["last_merger"] = np.append(last_merger, np.zeros(table["phantom"].sum()))
    for snapshot in range(len(headers)):  # a phantom takes its progenitor's
        nodes = np.flatnonzero((table["snapshot"] == snapshot) & (table["desc_uid"] >= 0))
        nodes = nodes[table["phantom"][table["desc_uid"][nodes]] == 1]
        table["last_merger"][table["desc_uid"][nodes]] = table["last_merger"][nodes]
    return table


def _per_code_length(header: Header) -> float:
    """A catalog's code length in comoving Mpc/h."""
    return header.kpc * header.comoving / 1000


def _depth_first(table: Table, roots: np.ndarray) -> Table:
    """Number the nodes tree by tree, each before its progenitors, and the main one first."""
    later = table["desc_uid"]
    count = len(later)
    in_snapshots = [
        np.flatnonzero((table["snapshot"] == snapshot) & (later >= 0))
        for snapshot in range(table["snapshot"].max(initial=0))
    ]
    size = np.ones(count, np.int64)  # a node with all its progenitors
    for nodes in in_snapshots:
        np.add.at(size, later[nodes], size[nodes])
    number = np.empty(count, np.int64)
    number[roots] = np.cumsum(size[roots]) - size[roots]
    next_sibling = np.full(count, -1)
    main = np.arange(count)  # its main progenitor, or itself
    for nodes in reversed(in_snapshots):
        nodes = nodes[np.lexsort((-table["mass"][nodes], -table["is_main"][nodes], later[nodes]))]
        eldest = np.searchsorted(later[nodes], later[nodes])
        before = np.cumsum(size[nodes]) - size[nodes]
        number[nodes] = number[later[nodes]] + 1 + before - before[eldest]
        has_next = np.diff(later[nodes]) == 0
        next_sibling[nodes[:-1][has_next]] = number[nodes[1:][has_next]]
        main[later[nodes]] = nodes[eldest]
    return {
        "number": number,
        "next": next_sibling,
        "last": number + size - 1,
        "leaf": number[follow(main)],
        "is_first": (later < 0) | (main[later] == np.arange(count)),
    }


def _columns(table: Table) -> tuple[Table, np.ndarray]:
    """The file's columns, and the order of its lines: by forest, by tree, and latest first."""
    uid = table["uid"]
    later = table["desc_uid"]
    root = follow(np.where(later < 0, uid, later))
    order = np.lexsort(
        (-table["snapshot"], root, -table["snapshot"][root], table["forest_identifier"])
    )
    depth = _depth_first(table, order[later[order] < 0])
    columns = {
        "scale": table["scale"],
        "id": uid,
        "desc_scale": np.where(later < 0, 0.0, table["scale"][later]),
        "desc_id": later,
        "num_prog": np.bincount(later[later >= 0], minlength=len(uid)),
        "pid": table["parent_uid"],
        "upid": np.where(table["parent_uid"] < 0, -1, table["host_uid"]),
        "desc_pid": np.where(later < 0, -1, table["parent_uid"][later]),
        "phantom": table["phantom"],
        "sam_Mvir": table["mass"],
        "Mvir": table["mass"],
        "Rvir": table["virial_radius"],
        "rs": table["scale_radius"],
        "vrms": np.sqrt(3) * table["velocity_dispersion"],
        "mmp?": depth["is_first"].astype(np.int64),
        "scale_of_last_MM": table["last_merger"],
        "vmax": table["vmax"],
        **{x: table[f"position_{x}"] for x in "xyz"},
        **{f"v{x}": table[f"velocity_{x}"] for x in "xyz"},
        **{f"J{x}": table[f"angular_momentum_{x}"] for x in "xyz"},
        "Spin": table["spin_peebles"],
        "Breadth_first_ID": np.argsort(order),
        "Depth_first_ID": depth["number"],
        "Tree_root_ID": root,
        "Orig_halo_ID": table["particle_identifier"],
        "Snap_idx": table["snapshot"],
        "Next_coprogenitor_depthfirst_ID": depth["next"],
        "Last_progenitor_depthfirst_ID": depth["last"],
        "Last_mainleaf_depthfirst_ID": depth["leaf"],
        "Tidal_Force": np.zeros(len(uid)),
        "Tidal_ID": np.full(len(uid), -1),
        "Mvir_all": table["mvir"],
        "M200b": table["m200m"],
        "M200c": table["m200c"],
        "M500c": table["m500c"],
        "Halfmass_Radius": table["half_mass_radius"],
    }
    return columns, order


def _header(names: list[str], last: Header, trees: int) -> str:
    cosmology = last.universe.cosmology
    assert cosmology is not None
    side = (last.box.right - last.box.left).max() * _per_code_length(last)
    lines = [
        " ".join(f"{name}({k})" for k, name in enumerate(names)),
        f"Omega_M = {cosmology.omega_matter:f}; Omega_L = {cosmology.omega_lambda:f}; "
        f"h0 = {cosmology.hubble_constant:f}",
        f"Full box size = {side:f} Mpc/h",
        *_LEGEND.splitlines(),
        f"Consistent Trees format, written by yt_boundhalo {__version__}",
    ]
    return "".join(f"#{line}\n" for line in lines) + f"{trees}\n"


def check_name(path: str | os.PathLike[str]) -> Path:
    """Refuse a name that the format's readers would not take."""
    path = Path(os.path.expanduser(path)).absolute()
    if path.suffix != ".dat" or path.name == "locations.dat" or len(path.name.split()) > 1:
        raise InputError(
            f"A series' trees cannot be written to {path.name}. Give a name such as "
            "tree_0_0_0.dat, or give one catalog to export its halos as a table."
        )
    return path


def export_trees(forest: Forest, path: Path) -> int:
    """Write the trees, with forests.list and locations.dat beside them. Return their number."""
    headers = [Store(catalog).header for catalog in forest.catalogs]
    if headers[-1].universe.cosmology is None:
        raise InputError(
            "The format of consistent-trees needs a cosmology, and this series has none. Read "
            f"{forest.path} with ytree or h5py instead."
        )
    table = _nodes(forest, headers)
    columns, order = _columns(table)
    starts = np.flatnonzero(table["desc_uid"][order] < 0)
    line = " ".join("%d" if column.dtype.kind == "i" else "%.9g" for column in columns.values())
    digits = len(str(len(order)))  # ytree takes all roots to be written equally long

    path.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        paths = (path.with_name("forests.list"), path.with_name("locations.dat"), path)
        drafts = [stack.enter_context(draft_of(each)) for each in paths]
        forests, locations, trees = (stack.enter_context(open(each, "wb")) for each in drafts)
        forests.write(b"#TreeRootID ForestID\n")
        locations.write(b"#TreeRootID FileID Offset Filename\n")
        trees.write(_header(list(columns), headers[-1], len(starts)).encode())
        for nodes in np.split(order, starts)[1:]:
            root = f"{nodes[0]:0{digits}d}"
            trees.write(f"#tree {root}\n".encode())
            forests.write(f"{root} {table['forest_identifier'][nodes[0]]}\n".encode())
            locations.write(f"{root} 0 {trees.tell()} {path.name}\n".encode())
            rows = zip(*(column[nodes].tolist() for column in columns.values()))
            trees.writelines(f"{line % row}\n".encode() for row in rows)
    return len(starts)
