"""The benchmarks' snapshots, made from the test data."""

import re
import shutil

import h5py
import numpy as np

from yt_boundhalo.mocks import MockHalo, write_mock

COLUMNS = ("Coordinates", "Velocities", "ParticleIDs")


def _rewrite(source, target, change):
    shutil.copyfile(source, target)
    with h5py.File(target, "r+") as file:
        columns = change(
            *(file["PartType1"][name][()] for name in COLUMNS), file["Header"].attrs["BoxSize"]
        )
        for name, values in zip(COLUMNS, columns):
            del file["PartType1"][name]
            file["PartType1"][name] = values
        for name in ("NumPart_ThisFile", "NumPart_Total"):
            file["Header"].attrs[name] = [0, len(columns[0]), 0, 0, 0, 0]


def _uncompress(source, target):
    with h5py.File(source) as old, h5py.File(target, "w") as new:
        for name, group in old.items():
            new.create_group(name).attrs.update(group.attrs)
            new[name].update({key: values[()] for key, values in group.items()})


def _shuffled(pos, vel, ids, box):
    order = np.random.default_rng(0).permutation(len(ids))
    return pos[order], vel[order], ids[order]


def _tile(source, target, times):
    """Repeat a box along each axis, a tile at a time. It can be larger than memory."""
    with h5py.File(source) as old, h5py.File(target, "w") as new:
        for name, group in old.items():
            new.create_group(name).attrs.update(group.attrs)
        header = new["Header"].attrs
        box, tiles = header["BoxSize"], times**3
        for name in ("NumPart_ThisFile", "NumPart_Total"):
            header[name] = header[name].astype(np.uint64) * np.uint64(tiles)
        for group in ("Header", "Parameters"):
            new[group].attrs["BoxSize"] = box * times
        last_id = max(int(old[f"{t}/ParticleIDs"][()].max()) for t in old if t.startswith("Part"))
        for kind in (name for name in old if name.startswith("PartType")):
            for name, data in old[kind].items():
                values = data[()]
                copy = new[kind].create_dataset(
                    name, (tiles * len(data), *data.shape[1:]), data.dtype
                )
                for k, place in enumerate(np.ndindex(times, times, times)):
                    shift = {"Coordinates": box * np.array(place), "ParticleIDs": k * (last_id + 1)}
                    copy[k * len(data) : (k + 1) * len(data)] = values + shift.get(name, 0)


def _lattice(pos, vel, ids, box):
    side = round(len(ids) ** (1 / 3))
    return (np.indices((side,) * 3).reshape(3, -1).T * box / side).astype(np.float32), 0 * vel, ids


def _coincident(pos, vel, ids, box):
    pos[::3] = pos[0]
    return pos, vel, ids


def _cluster(path, scale):
    """A host of 1.4 million particles times `scale` with 100 subhalos, softened to match."""
    random = np.random.default_rng(0)
    halos = [MockHalo(int(1_400_000 * scale), 250, 1500)]
    for count in np.geomspace(50, 6000, 100):
        direction = random.normal(size=3)
        distance = random.uniform(150, 1100)
        size = distance * (count / 1.4e6) ** (1 / 3)
        position = distance * direction / np.linalg.norm(direction)
        halos.append(
            MockHalo(int(count * scale), size / 6, size / 2, position, random.normal(0, 400, 3))
        )
    write_mock(path, halos, particle_mass=1.4e8 / scale, softening=1.4 / np.cbrt(scale))


def make(name, data, folder):
    """The path of a snapshot in `folder`, which is written if it is not there yet."""
    path, box = folder / f"{name}.hdf5", data / "box30_z0.05.hdf5"
    if not path.exists():
        draft = folder / "draft.hdf5"
        changes = {
            "shuffled": _shuffled,
            "lattice": _lattice,
            "coincident": _coincident,
        }
        if name in changes:
            _rewrite(box, draft, changes[name])
        elif tiled := re.fullmatch(r"(tiled|hydro)_(\d+)", name):
            source = box if tiled[1] == "tiled" else data / "hydro_z1.hdf5"
            _tile(source, draft, int(tiled[2]))
        elif name.endswith("_uncompressed"):
            _uncompress(data / f"{name.removesuffix('_uncompressed')}.hdf5", draft)
        elif scale := {"small_host": 1, "host_11": 11 / 1.4, "large_host": 10}.get(name):
            _cluster(draft, scale)
        else:
            shutil.copyfile(data / f"{name}.hdf5", draft)
        draft.rename(path)
    return path
