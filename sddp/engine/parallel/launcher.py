"""What an MPI launcher has told this process. Reading it does not start MPI."""

import os
import signal
import time
from typing import NoReturn

from sddp.errors import InputError

STARTED = "SDDP_STARTED_RANKS"
"""Set by `--ranks`, so that its ranks never start more, whatever their launcher tells them."""
GET_MPI = "Load your cluster's MPI module, or run 'pip install mpich' (the extra 'local-mpi')"
_SECONDS_FOR_RANK_0 = 5
# Not SLURM_NTASKS: a batch script has that too, where it runs as one process.
_SIZES = STARTED, "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"
_RANKS = "OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID"
_FROM_MPIEXEC = STARTED, "OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE"
SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGUSR1", "SIGINT") if hasattr(signal, name)
]
"""Those by which a scheduler or a user asks a job to save its work and end."""


def _first(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[n]) for n in names if os.environ.get(n, "").isdigit()), None)


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NOCTTY))
    except OSError:
        return False
    return True


def in_step_shell() -> bool:
    """Whether the command was typed in the shell of `srun --pty`. That has the variables of a rank,
    but the step's other tasks do not run the command."""
    if "SLURM_PTY_PORT" not in os.environ or _first(_FROM_MPIEXEC) is not None:
        return False
    return os.environ.get("SLURM_TASK_PID") != str(os.getpid()) and _has_terminal()


def launched_size() -> int | None:
    """How many processes the launcher says that it started, if it says."""
    return 1 if in_step_shell() else _first(_SIZES)


def launched_rank() -> int:
    return (_first(_RANKS) or 0) if is_launched() else 0


def is_launched() -> bool:
    """Whether this may be one of several ranks."""
    size = launched_size()
    return "PMIX_RANK" in os.environ if size is None else size > 1


def refuse_launch(message: str) -> NoReturn:
    """Raise on ranks that cannot meet.

    Only rank 0 prints the error, and a launcher may kill it as soon as another has ended.
    """
    if launched_rank():
        time.sleep(_SECONDS_FOR_RANK_0)
    raise InputError(message) from None
