"""What a launcher such as mpiexec or srun tells a process, before MPI itself has started."""

import os
import sys

import yt

from ..base.errors import InputError

# An environment variable. Users set it to 1 if each launched process has its own job, without MPI.
ALONE = "BOUNDHALO_ALONE"


def _from_environment(*names: str) -> list[int]:
    """The values of any of these environment variables that are set to a whole number."""
    return [int(value) for name in names if (value := os.getenv(name, "")).isdigit()]


def launched_ranks() -> int:
    """How many processes the launcher started to work together."""
    if os.getenv(ALONE, "0") not in ("", "0"):
        return 1
    sizes = _from_environment("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
    return max(sizes or _from_environment("SLURM_STEP_NUM_TASKS"), default=1)


def local_ranks() -> int:
    """How many processes mpiexec started on this machine."""
    return max(_from_environment("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS"), default=1)


def has_started_mpi() -> bool:
    """Whether the running script has imported mpi4py, and so can know its rank."""
    return "mpi4py.MPI" in sys.modules


def require_mpi() -> None:
    """Refuse a run on several ranks that cannot talk to each other."""
    ranks = f"This is one of {launched_ranks()} MPI ranks, but"
    apart = f"If each has a snapshot of its own, set {ALONE}=1."
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{ranks} mpi4py cannot be imported ({error}). Install yt_boundhalo with its "
            f'"mpi" extra, or start one task. {apart}'
        ) from None
    if MPI.COMM_WORLD.size == 1:
        remedy = "Use the mpiexec of the MPI that mpi4py was built with."
        if "SLURM_STEP_NUM_TASKS" in os.environ:
            remedy = (
                "Start them with `srun --mpi=pmi2` for MPICH, or `srun --mpi=pmix` for Open MPI; "
                "`srun --mpi=list` shows what this cluster has."
            )
        raise InputError(
            f"{ranks} mpi4py sees only itself, so each would do the whole job. {remedy} {apart}"
        )


def start_mpi() -> None:
    """Turn on yt's parallelism if a launcher started several ranks."""
    if launched_ranks() > 1:
        require_mpi()
        yt.enable_parallelism()
