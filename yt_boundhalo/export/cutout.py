"""Write one halo's matter as a small snapshot in Gadget's HDF5 layout."""

import math
import os
from pathlib import Path

import numpy as np

from ..analysis.walks import Pairs, Walk
from ..base.errors import InputError
from ..base.particles import Role
from ..base.universe import BEYOND_LCDM, KPC, MSUN
from ..catalog.header import Header
from ..catalog.writer import replacing
from ..snapshot.blocks import Block

# The number of Gadget's particle type for each role.
SLOTS = {Role.GAS: 0, Role.CELL: 0, Role.DARK: 1, Role.STAR: 4, Role.BLACK_HOLE: 5}
KERNEL = 2.8  # the radius of Gadget's softening kernel, in Plummer-equivalent lengths
CELL_REACH = 1.5  # a cell's smoothing length in its widths, at which neighbours' kernels overlap
Columns = dict[str, np.ndarray]  # by the names of Gadget's datasets


def _gas_columns(block: Block) -> Columns:
    """What yt needs to draw a block's gas, in code units, as far as the snapshot has it."""
    if block.is_cells:
        return {"SmoothingLength": CELL_REACH * block.side, "Density": block.mass / block.side**3}
    data = block.container()
    wanted = {
        "SmoothingLength": ("smoothing_length", "code_length"),
        "Density": ("density", "code_mass/code_length**3"),
    }
    return {
        name: data[block.kind, field].to_value(unit)
        for name, (field, unit) in wanted.items()
        if (block.kind, field) in data.ds.derived_field_list
    }


def _by_slot(walk: Walk, pairs: Pairs) -> dict[int, Columns]:
    """One block's datasets for each of Gadget's types, in code units and from the halo's centre."""
    block = pairs.block
    columns = {
        "Coordinates": walk.offsets(pairs),
        "Velocities": block.velocity,
        "Masses": block.mass,
        "ParticleIDs": np.full(len(block), -1) if block.is_cells else block.ids,
        "Softening_KernelRadius": KERNEL * block.softening,
    }
    found = {}
    for role in set(np.unique(block.role)) & set(SLOTS):
        more = {"InternalEnergy": block.heat} | _gas_columns(block) if SLOTS[role] == 0 else {}
        more |= {"BH_Mass": block.mass} if role == Role.BLACK_HOLE else {}
        found[SLOTS[role]] = {name: x[block.role == role] for name, x in (columns | more).items()}
    return found


def _gathered(walk: Walk) -> dict[int, Columns]:
    """All the datasets of each of Gadget's types. Cells get IDs above those of all particles."""
    blocks = list(walk.map(lambda pairs: _by_slot(walk, pairs), walk.among(walk.kinds())))
    types = {}
    for slot in sorted({slot for block in blocks for slot in block}):
        parts = [block[slot] for block in blocks if slot in block]
        names = [name for name in parts[0] if all(name in part for part in parts)]
        types[slot] = {name: np.concatenate([part[name] for part in parts]) for name in names}
    if 0 in types:
        ids = types[0]["ParticleIDs"]
        highest = max(int(columns["ParticleIDs"].max()) for columns in types.values())
        ids[ids == -1] = highest + 1 + np.arange(np.count_nonzero(ids == -1))
    return types


def write_cutout(path: str | os.PathLike[str], walk: Walk, header: Header) -> None:
    """Write what counts for one halo as a snapshot in Gadget's HDF5 layout. See `Halo.save`.

    Parameters
    ----------
    path
        It must end in ".hdf5".
    walk
        A walk for that halo alone.
    header
        The header of the halo's catalog.
    """
    path = Path(os.path.expanduser(path)).absolute()
    snapshot = walk.snapshot.frontend
    if path.exists() and any(os.path.exists(f) and path.samefile(f) for f in snapshot.paths()):
        raise InputError(f"The cut-out would replace the snapshot {path}. Choose another name.")
    if path.suffix != ".hdf5":
        raise InputError(f"Readers know this layout by the ending .hdf5, which {path.name} lacks.")
    types = _gathered(walk)
    if not types:
        raise InputError("That radius holds no particle. Give a larger one.")

    cosmology = header.universe.cosmology
    h, a = header.hubble_constant, 1 / (1 + header.redshift)
    length, mass = header.kpc * header.comoving, header.msun * h / 1e10  # in the file's units
    factors = dict.fromkeys(("Coordinates", "SmoothingLength", "Softening_KernelRadius"), length)
    factors |= {"Masses": mass, "BH_Mass": mass, "Density": mass / length**3}
    factors |= {"Velocities": header.kms / math.sqrt(a), "InternalEnergy": header.kms**2}
    period = header.box.period
    is_periodic = bool(period[0] > 0 and (period == period[0]).all())
    reach = max(np.abs(columns["Coordinates"]).max() for columns in types.values())
    side = period[0] if is_periodic else 4 * reach or 1.0
    centre = walk.centre[0] - header.box.left if is_periodic else side / 2
    softening = header.universe.code_length(tuple(header.parameters["softening"]))

    counts = np.array([len(types[slot]["Masses"]) if slot in types else 0 for slot in range(6)])
    attributes = {
        "BoxSize": side * length,
        "Time": a if cosmology else header.universe.time / (KPC / 1e5),
        "Redshift": header.redshift,
        "NumPart_ThisFile": counts,
        "NumPart_Total": counts,
        "NumPart_Total_HighWord": 0 * counts,
        "MassTable": np.zeros(6),
        "NumFilesPerSnapshot": 1,
        "HubbleParam": h,
        "Omega0": cosmology.omega_matter if cosmology else 0.0,
        "OmegaLambda": cosmology.omega_lambda if cosmology else 0.0,
        "OmegaBaryon": snapshot.omega_baryon,
        **{name: getattr(cosmology, name) for name in BEYOND_LCDM if cosmology},
        "ComovingIntegrationOn": int(cosmology is not None),
        "PeriodicBoundariesOn": int(is_periodic),
        "GravityConstantInternal": header.gravity * 1e10,
        "IsCutout": 1,
    }
    units = {"UnitLength_in_cm": KPC, "UnitMass_in_g": 1e10 * MSUN, "UnitVelocity_in_cm_per_s": 1e5}
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.create_group("Header").attrs.update(attributes | units)
        file.create_group("Units").attrs.update(units)
        for slot, columns in types.items():
            columns["Coordinates"] = (columns["Coordinates"] + centre) % side
            kernel = columns["Softening_KernelRadius"]
            kernel[kernel == 0] = KERNEL * softening  # where the snapshot records no softening
            for name, values in columns.items():
                file[f"PartType{slot}/{name}"] = values * factors.get(name, 1)
