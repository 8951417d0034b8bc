"""What mpiexec or srun says about the processes that it started."""

import os
from typing import Any

from .._base.feedback import warn
from .._base.refusals import BadValueError

_COUNTS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
# A batch script has SLURM_NTASKS too, though it is one process. Only srun's tasks have this one.
_SLURM_COUNT = "SLURM_STEP_NUM_TASKS"
_NUMBERS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "PALS_RANKID", "SLURM_PROCID")


def check_launcher(world: Any) -> None:
    """Refuse a world that is not the launcher's, as when that belongs to another MPI library."""
    counts = _settings(*_COUNTS) or _settings(_SLURM_COUNT)  # mpiexec may itself run under srun
    if counts:
        evidence = {} if world.size in counts.values() else counts
    else:
        evidence = {name: at for name, at in _settings(*_NUMBERS).items() if at >= world.size}
    if evidence:
        name, value = next(iter(evidence.items()))
        raise BadValueError(
            f"the launcher says {name}={value}, but MPI's world has {world.size} "
            f"process{'es' * (world.size > 1)}, so each would do all of the work and "
            "write the same files; use the mpiexec of the MPI library that mpi4py loads, or srun "
            "with its --mpi option"
        )


def warn_of_separate_runs() -> None:
    if (count := max(_settings(*_COUNTS).values(), default=1)) > 1:
        warn(
            f"without --mpi, each of these {count} MPI processes decomposes the whole tensor itself"
        )


def _settings(*names: str) -> dict[str, int]:
    return {name: int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()}
