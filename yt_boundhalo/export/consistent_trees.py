"""Write merger trees in the text format of consistent-trees (Behroozi et al. 2013)."""

import contextlib
import os
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..catalog.header import Header
from ..catalog.store import Store
from ..catalog.writer import draft_of
from ..history.branches import forest_identifiers
from ..history.forest import Forest
from ..history.tree_fields import MAJOR
from ..kernels.sorting import follow
from ..version import __version__
from .phantoms import with_phantoms
from .rockstar_columns import TREES, Table, containers, derived_fields, outermost

FORMAT_VERSION = "1.01"  # the release of consistent-trees whose columns these are
# Readers take a column's unit from the brackets in these lines, so there must be no others.
_LEGEND = f"""\
ID: Rises with time. Snap_idx and Orig_halo_ID lead to the halo in its catalog.
Pid: The halo that it is a subhalo of, or the host that it lies within, or -1.
Upid: The halo at the top of those, or -1.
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
Tidal_Force/Rs_Klypin/M2500c/M_pe_Behroozi/M_pe_Diemer: Not measured, and always 0.
Xoff: From the centre to the centre of mass (kpc/h comoving).
Voff: From the velocity of the core to the bulk velocity (km/s physical).
A[x]/A[y]/A[z]: Major semi-axis of the half-mass ellipsoid (kpc/h comoving).
Mvir_all/M200b/M200c/M500c: Overdensity masses of all matter, or 0 where there is none (Msun/h).
Halfmass_Radius: Radius that holds half of the bound mass (kpc/h comoving).
"""


def _nodes(forest: Forest, headers: list[Header]) -> Table:
    """Every node and phantom, in the order of "uid", with fields in the units of `TREES`."""
    nodes = np.arange(forest.links.offsets[-1])
    read = {name: np.asarray(values) for name, values in forest.read(nodes).items()}
    snapshot = read["snapshot"]
    scale_factor = np.array([1 / (1 + header.redshift) for header in headers])
    last = headers[-1]
    periods = {}
    for axis, name in enumerate(f"particle_position_{x}" for x in "xyz"):
        if period := last.box.period[axis] * _per_code_length(last):
            periods[name] = period
            read[name] = (read[name] - last.box.left[axis] * _per_code_length(last)) % period
    read |= derived_fields(read)
    table = {name: read[name] for name in ("uid", "desc_uid", "is_main", "snapshot")}
    table["particle_identifier"] = read["particle_identifier"]
    for column in TREES:
        if column.field in read and read[column.field].dtype.kind == "f":
            # The trees' positions are in comoving Mpc/h already, and need no conversion.
            in_unit = column._replace(unit="") if column.unit == "Mpccm/h" else column
            values = in_unit.of(read, last.hubble_constant, 1 / scale_factor[snapshot])
            table[column.field] = np.nan_to_num(values, posinf=0, neginf=0)
    table["parent_uid"] = containers(read, forest.links.offsets[snapshot])
    top = outermost(table["parent_uid"])
    table["forest_identifier"] = forest_identifiers(forest.links, np.where(top < 0, nodes, top))

    last_merger = table.pop("last_major_merger_scale_factor")
    table = with_phantoms(table, scale_factor, periods)
    table["scale_factor"] = scale_factor[table["snapshot"]]
    last_merger = np.append(last_merger, np.zeros(table["phantom"].sum()))
    for number in range(len(headers)):  # a phantom has its progenitor's last major merger
        nodes = np.flatnonzero((table["snapshot"] == number) & (table["desc_uid"] >= 0))
        nodes = nodes[table["phantom"][table["desc_uid"][nodes]] == 1]
        last_merger[table["desc_uid"][nodes]] = last_merger[nodes]
    return table | {"last_major_merger_scale_factor": last_merger}


def _per_code_length(header: Header) -> float:
    """A catalog's code length in comoving Mpc/h."""
    return header.kpc * header.comoving / 1000


def _depth_first(table: Table, roots: np.ndarray) -> Table:
    """The columns that follow from numbering the nodes depth first.

    Trees go in the order of their `roots`. Each node comes before its progenitors, of which the
    main progenitor is first.
    """
    later = table["desc_uid"]
    count = len(later)
    in_snapshots = [
        np.flatnonzero((table["snapshot"] == snapshot) & (later >= 0))
        for snapshot in range(table["snapshot"].max(initial=0))
    ]
    size = np.ones(count, np.int64)  # counts a node and all the nodes that lead to it
    for nodes in in_snapshots:
        np.add.at(size, later[nodes], size[nodes])
    number = np.empty(count, np.int64)
    number[roots] = np.cumsum(size[roots]) - size[roots]
    next_sibling = np.full(count, -1)
    main = np.arange(count)  # each node's first progenitor, or the node itself if it has none
    for nodes in reversed(in_snapshots):
        keys = -table["particle_mass"][nodes], -table["is_main"][nodes], later[nodes]
        nodes = nodes[np.lexsort(keys)]
        eldest = np.searchsorted(later[nodes], later[nodes])
        before = np.cumsum(size[nodes]) - size[nodes]
        number[nodes] = number[later[nodes]] + 1 + before - before[eldest]
        has_next = np.diff(later[nodes]) == 0
        next_sibling[nodes[:-1][has_next]] = number[nodes[1:][has_next]]
        main[later[nodes]] = nodes[eldest]
    return {
        "depth_first": number,
        "next_coprogenitor": next_sibling,
        "last_progenitor": number + size - 1,
        "last_main_leaf": number[follow(main)],
        "is_first_progenitor": ((later < 0) | (main[later] == np.arange(count))).astype(np.int64),
    }


def _columns(table: Table) -> tuple[Table, np.ndarray]:
    """The file's columns, and the order of its lines: by forest, by tree, and latest first."""
    uid = table["uid"]
    later = table["desc_uid"]
    root = follow(np.where(later < 0, uid, later))
    order = np.lexsort(
        (-table["snapshot"], root, -table["snapshot"][root], table["forest_identifier"])
    )
    # uchuutools needs IDs that rise with time and lack leading zeros, and ytree IDs of one length.
    ids = 10 ** len(str(len(uid))) + np.argsort(np.argsort(table["snapshot"], kind="stable"))

    def id_of(nodes: np.ndarray) -> np.ndarray:
        return np.where(nodes < 0, -1, ids[nodes])

    table = table | _depth_first(table, order[later[order] < 0])
    table |= {
        "id": ids,
        "descendant_scale_factor": np.where(later < 0, 0.0, table["scale_factor"][later]),
        "descendant_id": id_of(later),
        "progenitor_count": np.bincount(later[later >= 0], minlength=len(uid)),
        "container_id": id_of(table["parent_uid"]),
        "outermost_id": id_of(outermost(table["parent_uid"])),
        "descendant_container_id": id_of(np.where(later < 0, -1, table["parent_uid"][later])),
        "breadth_first": np.argsort(order),
        "root_id": ids[root],
        "no_halo": np.full(len(uid), -1),
    }
    lacking = np.zeros(len(uid))
    return {column.name: table.get(column.field or "", lacking) for column in TREES}, order


def _header(names: list[str], last: Header, trees: int) -> str:
    """The lines before the first tree, given the columns' names and the last catalog's header."""
    cosmology = last.universe.cosmology
    assert cosmology is not None
    side = (last.box.right - last.box.left).max() * _per_code_length(last)
    lines = [
        " ".join(f"{name}({k})" for k, name in enumerate(names)),
        f"Omega_M = {cosmology.omega_matter:f}; Omega_L = {cosmology.omega_lambda:f}; "
        f"h0 = {cosmology.hubble_constant:f}",
        f"Full box size = {side:f} Mpc/h",
        *_LEGEND.splitlines(),
        f"Written by yt_boundhalo {__version__}",
        f"Consistent Trees Version {FORMAT_VERSION}",
    ]
    return "".join(f"#{line}\n" for line in lines) + f"{trees}\n"


def check_name(path: str | os.PathLike[str]) -> Path:
    """The absolute path for a file of trees, if the format's readers can take its name."""
    path = Path(os.path.expanduser(path)).absolute()
    if path.suffix != ".dat" or path.name == "locations.dat" or len(path.name.split()) > 1:
        raise InputError(
            f"A series' trees cannot be written to {path.name}. Give a name such as "
            "tree_0_0_0.dat, or give one catalog to export its halos as a table."
        )
    return path


def export_trees(forest: Forest, path: Path) -> int:
    """Write the trees, with forests.list and locations.dat beside them.

    Parameters
    ----------
    path
        The file of trees, as `check_name` returns it.

    Returns
    -------
    int
        The number of trees.
    """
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

    path.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        paths = (path.with_name("forests.list"), path.with_name("locations.dat"), path)
        drafts = [stack.enter_context(draft_of(each)) for each in paths]
        forests, locations, trees = (stack.enter_context(open(each, "wb")) for each in drafts)
        forests.write(b"#TreeRootID ForestID\n")
        locations.write(b"#TreeRootID FileID Offset Filename\n")
        trees.write(_header(list(columns), headers[-1], len(starts)).encode())
        for nodes in np.split(order, starts)[1:]:
            root = columns["id"][nodes[0]]
            trees.write(f"#tree {root}\n".encode())
            forests.write(f"{root} {table['forest_identifier'][nodes[0]]}\n".encode())
            locations.write(f"{root} 0 {trees.tell()} {path.name}\n".encode())
            rows = zip(*(column[nodes].tolist() for column in columns.values()))
            trees.writelines(f"{line % row}\n".encode() for row in rows)
    return len(starts)
