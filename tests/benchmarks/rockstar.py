"""Run a binary of MPI-Rockstar with HDF5 support, as one rank, on one of our snapshots."""

import os
import subprocess
import tempfile
import time

import h5py
import numpy as np


def _light_particles(snapshot, path):
    """Write them in Arepo's layout. Rockstar takes one mass of dark matter."""
    with h5py.File(snapshot) as source, h5py.File(path, "w") as target:
        for name in ("Coordinates", "Velocities", "ParticleIDs"):
            target[f"PartType1/{name}"] = source["PartType1"][name][()]
        header = dict(source["Parameters"].attrs) | dict(source["Header"].attrs)
        counts = np.array([0, len(target["PartType1/ParticleIDs"]), 0, 0, 0, 0])
        kept = ("OmegaLambda", "Omega0", "HubbleParam", "Time", "BoxSize", "MassTable")
        target.create_group("Header").attrs.update(
            {name: header[name] for name in kept}
            | {"NumPart_ThisFile": counts, "NumPart_Total": counts}
            | {"NumPart_Total_HighWord": 0 * counts}
        )
        softening_class = header.get("SofteningClassOfPartType1", 0)
        return header[f"SofteningComovingClass{softening_class}"]


def rival(binary, snapshot, threads):
    """A function that times Rockstar's whole process. The snapshot is in Mpc/h.

    One rank cannot wrap a box, so Rockstar takes it as open. That spares it a little work.
    """
    path = snapshot.with_suffix(".rockstar.hdf5")
    config = snapshot.with_suffix(".rockstar.cfg")
    softening = _light_particles(snapshot, path)
    config.write_text(
        f'FILE_FORMAT = "AREPO"\nAREPO_LENGTH_CONVERSION = 1\nFORCE_RES = {softening}\n'
        f'PERIODIC = 0\nINBASE = "{path.parent}"\nFILENAME = "{path.name}"\n'
    )

    def run():
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
            command = [binary, "-c", config]
            subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
            return {"seconds": time.perf_counter() - start}

    return run
