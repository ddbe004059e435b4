"""One small universe at a = 0.5 and h = 0.6, written in each code's own layout and conventions."""

import functools
import struct
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np

from yt_boundhalo.mocks import MockHalo

A, H, MATTER, BARYONS = 0.5, 0.6, 0.3, 0.05
KPC, MSUN = 3.0856775809623245e21, 1.98841586e33
MASS, SOFT = 1e9, 4.0  # Msun, and proper kpc
CRITICAL = 277.5 * H**2  # today, in Msun / kpc^3
COUNT = 24_000


@functools.cache
def universe(gas=True):
    """Proper kpc, peculiar km/s and Msun. A sixth of the particles are gas, half of it too hot."""
    random = np.random.default_rng(5)
    box = A * np.cbrt(COUNT * MASS / (MATTER * CRITICAL))
    halos = [
        MockHalo(7000, 35, 200, (0, 0, 0), (100, 0, 0)),
        MockHalo(400, 6, 15, (170, 0, 0), (100, 350, 0)),
        MockHalo(2000, 20, 120, (1800, 1500, 900), (-200, 50, 0)),
        MockHalo(600, 12, 70, (-1200, 1000, -1700), (0, 0, 300)),
    ]
    parts = [halo._draw(MASS, random) for halo in halos]
    hubble = 0.1 * H * np.sqrt(MATTER / A**3 + 1 - MATTER)
    pos = np.concatenate([p for p, _ in parts])
    vel = np.concatenate([v - hubble * (p - halo.position) for (p, v), halo in zip(parts, halos)])
    pos = np.concatenate([pos, random.random((COUNT - len(pos), 3)) * box]) % box
    vel = np.concatenate([vel, random.normal(0, 400, (COUNT - len(vel), 3))])
    ids = np.arange(COUNT)
    is_gas = (ids % 6 == 0) & gas
    heat = np.where(ids % 12 == 0, 3e5, 1e3)
    return SimpleNamespace(box=box, pos=pos, vel=vel, ids=ids, heat=heat, kinds=[is_gas, ~is_gas])


def _gadget_family(
    path,
    gas,
    header,
    parameters=None,
    config=None,
    length=1e3,
    speed=1.0,
    pieces=1,
    vacuum=1 - MATTER,
):
    """`length` is the code's unit in comoving kpc/h, and `speed` in km/s."""
    u, per_kpc = universe(gas), H / A / length
    total = [u.kinds[0].sum(), u.kinds[1].sum(), 0, 0, 0, 0]
    for piece in range(pieces):
        name = f"{path}.{piece}.hdf5" if pieces > 1 else f"{path}.hdf5"
        mine = [np.array_split(np.flatnonzero(kind), pieces)[piece] for kind in u.kinds]
        with h5py.File(name, "w") as file:
            file.create_group("Header").attrs.update(
                {
                    "BoxSize": u.box * per_kpc,
                    "MassTable": [0, MASS * H / 1e10, 0, 0, 0, 0],
                    "NumFilesPerSnapshot": pieces,
                    "NumPart_ThisFile": [*map(len, mine), 0, 0, 0, 0],
                    "NumPart_Total": total,
                    "Redshift": 1 / A - 1,
                    "Time": A,
                    "HubbleParam": H,
                    "Omega0": MATTER,
                    "OmegaLambda": vacuum,
                }
                | header
            )
            for group, attributes in (("Parameters", parameters), ("Config", config)):
                if attributes:
                    file.create_group(group).attrs.update(attributes)
            for kind, rows in enumerate(mine):
                if len(rows):
                    group = file.create_group(f"PartType{kind}")
                    group["Coordinates"] = u.pos[rows] * per_kpc
                    group["Velocities"] = u.vel[rows] / np.sqrt(A) / speed
                    group["ParticleIDs"] = u.ids[rows].astype(np.uint64)
                    if kind == 0:
                        group["Masses"] = np.full(len(rows), MASS * H / 1e10)
                        group["InternalEnergy"] = u.heat[rows] / speed**2
                        group["Density"] = np.full(len(rows), MASS * H / 1e10 / (10 * per_kpc) ** 3)
                        group["SmoothingLength"] = np.full(len(rows), 10 * per_kpc)
    return f"{path}.0.hdf5" if pieces > 1 else f"{path}.hdf5"


def _units(length, speed):
    return {
        "UnitLength_in_cm": length * KPC,
        "UnitMass_in_g": 1e10 * MSUN,
        "UnitVelocity_in_cm_per_s": 1e5 * speed,
    }


def gadget4(path, gas=True, length=1e3, speed=1.0, **options):
    soft = SOFT * H / length
    parameters = _units(length, speed) | {
        "ComovingIntegrationOn": 1,
        "SofteningClassOfPartType0": 0,
        "SofteningClassOfPartType1": 0,
        "SofteningComovingClass0": 5 * soft,
        "SofteningMaxPhysClass0": soft,
    }
    return _gadget_family(
        path, gas, {}, parameters, {"NTYPES": 6, "PERIODIC": ""}, length, speed, **options
    )


def arepo(path, gas=True, **options):
    parameters = {
        "ComovingIntegrationOn": 1,
        "SofteningTypeOfPartType0": 1,
        "SofteningTypeOfPartType1": 1,
        "SofteningComovingType1": SOFT * H / A / 1e3,
        "SofteningMaxPhysType1": 1.0,
    }
    return _gadget_family(path, gas, _units(1e3, 1), parameters, {"VORONOI": ""}, **options)


def gizmo(path, gas=True):
    header = {
        "GIZMO_version": 2022,
        "ComovingIntegrationOn": 1,
        "Omega_Matter": MATTER,
        "Omega_Lambda": 1 - MATTER,
        "Omega_Baryon": BARYONS,
        "Omega_Radiation": 0.0,
        "UnitLength_In_CGS": 1e3 * KPC / H,
        "UnitMass_In_CGS": 1e10 * MSUN / H,
        "UnitVelocity_In_CGS": 1e5,
        "Gravitational_Constant_In_Code_Inits": 43.0071,
        "Fixed_ForceSoftening_Keplerian_Kernel_Extent": [2.8 * SOFT * H / A / 1e3] * 6,
    }
    return _gadget_family(path, gas, header)


def swift(path, gas=True):
    """Comoving Mpc with no h, peculiar velocities, and comoving thermal energies."""
    u = universe(gas)
    with h5py.File(f"{path}.hdf5", "w") as file:
        counts = [u.kinds[0].sum(), u.kinds[1].sum(), 0, 0, 0, 0, 0]
        file.create_group("Header").attrs.update(
            Code=np.bytes_("SWIFT"),
            BoxSize=[u.box / A / 1e3] * 3,
            Dimension=3,
            Time=0.006,
            Redshift=1 / A - 1,
            NumFilesPerSnapshot=1,
            NumPart_ThisFile=counts,
            NumPart_Total=counts,
        )
        file.create_group("Units").attrs.update(
            {
                "Unit length in cgs (U_L)": 1e3 * KPC,
                "Unit mass in cgs (U_M)": 1e10 * MSUN,
                "Unit time in cgs (U_t)": 1e3 * KPC / 1e5,
                "Unit temperature in cgs (U_T)": 1.0,
            }
        )
        parameters = {
            "InitialConditions:periodic": 1,
            "InternalUnitSystem:UnitLength_in_cgs": 1e3 * KPC,
            "Cosmology:Omega_lambda": 1 - MATTER,
            "Cosmology:Omega_cdm": MATTER - BARYONS,
            "Cosmology:Omega_b": BARYONS,
            "Cosmology:h": H,
        }
        for kind in ("DM", "baryon"):
            parameters[f"Gravity:comoving_{kind}_softening"] = 1.0
            parameters[f"Gravity:max_physical_{kind}_softening"] = SOFT / 1e3
        file.create_group("Parameters").attrs.update(
            {k: np.bytes_(repr(v)) for k, v in parameters.items()}
        )
        file.create_group("Policy").attrs["cosmological integration"] = 1
        file.create_group("HydroScheme")
        file.create_group("SubgridScheme")
        for kind, rows in enumerate(u.kinds):
            if rows.any():
                group = file.create_group(f"PartType{kind}")
                group["Coordinates"] = u.pos[rows] / A / 1e3
                group["Velocities"] = u.vel[rows].astype(np.float32)
                group["Masses"] = np.full(rows.sum(), MASS / 1e10)
                group["ParticleIDs"] = u.ids[rows].astype(np.uint64)
                if kind == 0:
                    group["InternalEnergies"] = u.heat[rows] * A**2
                    group["InternalEnergies"].attrs["a-scale exponent"] = [-2.0]
                    group["SmoothingLengths"] = np.full(rows.sum(), 0.02)
                    group["Densities"] = np.ones(rows.sum())
    return f"{path}.hdf5"


def write_records(path, records):
    with open(path, "wb") as file:
        for record in records:
            data = record if isinstance(record, bytes) else np.asarray(record).tobytes()
            file.write(struct.pack("i", len(data)) + data + struct.pack("i", len(data)))


def gadget2(path, vacuum=1 - MATTER):
    """The binary format in kpc/h, dark matter only."""
    u = universe(False)
    counts, masses = [0, COUNT, 0, 0, 0, 0], [0, MASS * H / 1e10, 0, 0, 0, 0]
    values = (*counts, *masses, A, 1 / A - 1, 0, 0, *counts, 0, 1, u.box * H / A, MATTER, vacuum, H)
    header = struct.pack("<6i6d2d2i6i2i4d", *values).ljust(256, b"\0")
    write_records(
        path, [header, np.float32(u.pos * H / A), np.float32(u.vel / np.sqrt(A)), np.int32(u.ids)]
    )
    return str(path)


def ramses(path, stars=slice(0), a=A):
    """Supercomoving units on a grid of 4^3, dark matter only, and tracers that must be ignored.

    Some rows may be `stars`, which RAMSES numbers from 1 again.
    """
    u, folder = universe(False), Path(path, "output_00001")
    folder.mkdir(parents=True)
    length, density = u.box * KPC * a / A, MATTER * CRITICAL * MSUN / KPC**3 / a**3
    time = a**2 / (0.1 * H * 1e5 / KPC)
    whole = {"ncpu": 1, "ndim": 3, "levelmin": 2, "levelmax": 2, "ngridmax": 100, "nstep_coarse": 1}
    real = {
        "boxlen": 1,
        "time": -1,
        "aexp": a,
        "H0": 100 * H,
        "omega_m": MATTER,
        "omega_l": 1 - MATTER,
    }
    real |= {"omega_k": 0, "omega_b": BARYONS, "unit_l": length, "unit_d": density, "unit_t": time}
    lines = (
        [f"{k} = {v}" for k, v in whole.items()]
        + [""]
        + [f"{k} = {v:.15E}" for k, v in real.items()]
    )
    lines += ["", "ordering type=hilbert", "DOMAIN ind_min ind_max", "1 0.0 512.0", ""]
    (folder / "info_00001.txt").write_text("\n".join(lines))
    i, d = np.int32, np.float64
    amr = [i(1), i(3), i([1, 1, 1]), i(2), i(100), i(0), i(9), d(1), i([1, 1, 1]), d(0), d(0), d(0)]
    amr += [d([0, 0]), d([0, 0]), i([0, 0]), d([0] * 3), d([0] * 7), d([0] * 5), d(0)]
    amr += [
        i([0, 0]),
        i([0, 0]),
        i([1, 8]),
        i([0] * 20),
        i([0] * 5),
        b"hilbert".ljust(128),
        d([0, 512]),
        i(1),
        i(0),
        i(1),
    ]
    for centres in (np.full((1, 3), 0.5), 0.25 + 0.5 * np.array(list(np.ndindex(2, 2, 2)))):
        zeros = i([0] * len(centres))
        amr += [zeros] * 3 + [d(x) for x in centres.T] + [zeros] * 31
    write_records(folder / "amr_00001.out00001", amr)
    rows = np.r_[:COUNT, :500]
    columns = {f"position_{x}": u.pos[rows, k] / u.box for k, x in enumerate("xyz")}
    columns |= {f"velocity_{x}": u.vel[rows, k] * 1e5 * time / length for k, x in enumerate("xyz")}
    columns |= {
        "mass": np.full(len(rows), MASS * MSUN / (density * length**3)),
        "identity": i(rows),
    }
    columns |= {
        "levelp": i(0 * rows + 2),
        "family": np.int8(np.arange(len(rows)) < COUNT),
        "tag": np.int8(0 * rows),
    }
    columns["family"][stars] = 2
    columns["identity"][stars] = np.arange(len(rows[stars]))
    head = [i(1), i(3), i(len(rows)), i([0] * 4), i(0), d(0), d(0), i(0)]
    write_records(folder / "part_00001.out00001", [*head, *columns.values()])
    described = [
        f"{k + 1}, {name}, {values.dtype.char}" for k, (name, values) in enumerate(columns.items())
    ]
    (folder / "part_file_descriptor.txt").write_text(
        "# version: 1\n# ivar, variable_name, variable_type\n" + "\n".join(described)
    )
    return str(folder / "info_00001.txt")


def _gas_grid(cells):
    """Cold gas of the cosmic share, in a cube about the second host and moving with it."""
    u = universe(False)
    middle = (np.indices((cells,) * 3).T + 0.5) * u.box / cells  # in Fortran's order
    near = (np.abs(middle - [1800, 1500, 900]) < 0.75 * u.box / cells).all(axis=-1).T
    return np.where(near, GRID_GAS / near.sum(), 1e-6 * MASS)


GRID_GAS, GRID_HEAT, GRID_VELOCITY = 20 * MASS, 500.0, (-200, 50, 0)


def nyx(path, old=False):
    """A plotfile in comoving Mpc, Msun and peculiar km/s, with `_gas_grid`."""
    u, n = universe(False), 64
    side, cells = u.box / A / 1e3, f"((0,0,0) ({n - 1},{n - 1},{n - 1}) (0,0,0))"
    density = _gas_grid(n) / (side / n) ** 3
    fields = {"density": density, "rho_e": density * GRID_HEAT}
    fields |= {f"{x}mom": density * v for x, v in zip("xyz", GRID_VELOCITY)}
    head = ["Version_Two_Dot_Zero_double", 3, 4, "mass", "xvel", "yvel", "zvel", 0, 0]
    plot = ["HyperCLaw-V1.1", len(fields), *fields, 3, 0.006, 0, "0 0 0", f"{side} " * 3, "", cells]
    plot += [100, f"{side / n} " * 3, 0, 0, "0 1 0.006", 100, *[f"0 {side}"] * 3, "Level_0/Cell"]
    texts = {
        "Header": plot,
        "Level_0/Cell_H": [
            1,
            0,
            len(fields),
            0,
            "(1 0",
            cells,
            ")",
            1,
            "FabOnDisk: Cell_D_00000 0",
        ],
        "comoving_a": [A],
        "job_info": [
            " Nyx Job Information",
            " Cosmology Information",
            f"Omega_m (comoving): {MATTER}",
            f"Omega_lambda (comoving): {1 - MATTER}",
            f"h (comoving): {H}",
            "geometry.is_periodic = 1 1 1",
        ],
        "DM/Header": [
            *(["Version_One_Dot_One_double", 3, 4] if old else head),
            *(COUNT, COUNT + 1, 0, 1, f"0 {COUNT} 0"),
        ],
    }
    for folder in ("Level_0", "DM/Level_0"):
        Path(path, folder).mkdir(parents=True)
    for name, lines in texts.items():
        Path(path, name).write_text("".join(f"{line}\n" for line in lines))
    with open(f"{path}/Level_0/Cell_D_00000", "wb") as file:
        number = "((8, (64 11 52 0 1 12 0 1023)),(8, (8 7 6 5 4 3 2 1)))"
        file.write(f"FAB {number}{cells} {len(fields)}\n".encode())
        file.write(b"".join(values.tobytes("F") for values in fields.values()))
    np.c_[u.pos / A / 1e3, np.full(COUNT, MASS), u.vel].tofile(f"{path}/DM/Level_0/DATA_00000")
    return path


def gamer(path):
    """Supercomoving Mpc/h and 100 km/s, with `_gas_grid` and with tracers."""
    u, n, length, speed = universe(False), 64, 1e3 * KPC / H, 1e7
    side, unit = u.box * H / A / 1e3, MATTER * 3 / (8 * np.pi * 6.6743e-8) * length * speed**2
    info = {"FormatVersion": 2450, "Model": 1, "NLevel": 1, "PatchSize": 8, "NX0": [n] * 3}
    info |= {"NPatch": [512], "CellScale": [1], "BoxSize": [side] * 3, "Time": [A], "Comoving": 1}
    info |= {"OmegaM0": MATTER, "Hubble0": H, "Gamma": 5 / 3, "Opt__BC_Flu": [1] * 6}
    info |= {"Opt__Unit": 1, "Unit_L": length, "Unit_M": unit, "Unit_T": length / speed}
    siblings = np.array(
        [[*map(int, bits)] for bits in ["000", "100", "010", "001", "110", "011", "101", "111"]]
    )
    corner = (16 * np.array(list(np.ndindex(4, 4, 4)))[:, None] + 8 * siblings).reshape(-1, 3)
    rows = np.r_[:COUNT, :500]
    group = (u.pos[rows] / u.box * 4).astype(int) @ [16, 4, 1]
    order = np.argsort(group, kind="stable")
    density, velocity = (
        _gas_grid(n) * MSUN / unit / (side / n) ** 3,
        np.multiply(GRID_VELOCITY, A / 100),
    )
    grid = {"Dens": density} | {f"Mom{x}": density * v for x, v in zip("XYZ", velocity)}
    grid["Engy"] = density * (0.5 * velocity @ velocity + GRID_HEAT * (A / 100) ** 2)
    with h5py.File(path, "w") as file:
        kinds = [(k, np.asarray(v).dtype, np.shape(v)) for k, v in info.items()]
        file["Info/KeyInfo"] = np.array(tuple(info.values()), kinds)
        file["Tree/Corner"] = corner
        file["Tree/Corner"].attrs["Cvt2Phy"] = side / n
        file["Tree/Son"], file["Tree/NPar"] = (
            np.full(512, -1),
            np.bincount(8 * group, minlength=512),
        )
        for name, values in grid.items():
            file[f"GridData/{name}"] = [
                values[i : i + 8, j : j + 8, k : k + 8].T for i, j, k in corner
            ]
        file["Particle/ParMass"] = np.full(len(rows), MASS * MSUN / unit)
        file["Particle/ParType"] = np.where(order < COUNT, 2, 0)
        for k, x in enumerate("XYZ"):
            file[f"Particle/ParPos{x}"] = u.pos[rows[order], k] / u.box * side
            file[f"Particle/ParVel{x}"] = u.vel[rows[order], k] * A / 100
    return path
