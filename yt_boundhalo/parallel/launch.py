"""What an MPI launcher tells a process, before MPI itself has started."""

import os

import yt

from ..errors import InputError


def _from_environment(*names: str) -> list[int]:
    return [int(value) for name in names if (value := os.getenv(name, "")).isdigit()]


def launched_ranks() -> int:
    """How many processes the launcher started."""
    sizes = _from_environment("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
    if "PMIX_RANK" in os.environ:  # srun --mpi=pmix gives the rank alone
        sizes += _from_environment("SLURM_STEP_NUM_TASKS")
    return max(sizes, default=1)


def is_first_rank() -> bool:
    """Whether this process should speak for all."""
    return not any(
        _from_environment("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK")
    )


def require_mpi() -> None:
    """Refuse a run on several ranks that cannot talk to each other."""
    ranks = f"This is one of {launched_ranks()} MPI ranks, but"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{ranks} mpi4py cannot be imported ({error}). Install yt_boundhalo with its "
            '"mpi" extra, or run without mpiexec.'
        ) from None
    if MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{ranks} mpi4py sees only itself. Use the mpiexec of the MPI that mpi4py was built "
            "with."
        )


def start_mpi() -> None:
    """Turn on yt's parallelism if a launcher started several ranks."""
    if launched_ranks() > 1:
        require_mpi()
        yt.enable_parallelism()
