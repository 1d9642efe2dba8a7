"""`--ranks N`: the same command again, under the MPI launcher."""

import ctypes
import os
import shutil
import signal
import site
import subprocess
import sys
from pathlib import Path

from sddp.engine.parallel.launcher import (
    GET_MPI,
    SIGNALS,
    STARTED,
    in_step_shell,
    is_launched,
    launched_size,
    refuse_launch,
)
from sddp.errors import InputError
from sddp.runs.signals import hold_signals

TERMINAL = "SDDP_TERMINAL_WIDTH"
_PR_SET_PDEATHSIG = 1


def mpiexec() -> str:
    """That of the library which mpi4py will load. It looks in Python's own prefixes first."""
    prefixes = [sys.prefix, *([site.getuserbase()] if site.ENABLE_USER_SITE else [])]
    own = [Path(prefix, "bin") for prefix in prefixes if prefix != "/usr"]
    folders = os.pathsep.join([*map(str, own), os.environ.get("PATH", "")])
    found = shutil.which("mpiexec", path=folders) or shutil.which("mpirun", path=folders)
    if found is None:
        raise InputError(f"--ranks needs MPI, and there is no mpiexec. {GET_MPI}")
    return found


def _inherited() -> dict[str, str]:
    """An MPI launcher that sees Slurm's variables starts its ranks with srun. That hangs where
    there is none, as in a container, or where a step already holds the cores."""
    in_step = in_step_shell() or "SLURM_STEP_ID" in os.environ
    if shutil.which("srun") and not in_step:
        return dict(os.environ)
    slurm = any(name.startswith("SLURM_") for name in os.environ)
    hidden = ("SLURM_", "PMI_", "PMIX_") if slurm else ()
    return {name: value for name, value in os.environ.items() if not name.startswith(hidden)}


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def start_ranks(ranks: int | None, saves: bool = False) -> None:
    """Returns if this process should do the work. Otherwise it exits as the ranks do.

    A job that `saves` its work on a signal does so from here on.
    """
    if is_launched() and ranks not in (None, launched_size() or ranks):
        refuse_launch(
            f"--ranks is {ranks}, but the launcher started {launched_size()}. Leave it out"
        )
    if is_launched() or ranks in (None, 1):
        if saves:
            hold_signals()
        return
    # Open MPI refuses more ranks than cores unless told. Other launchers ignore these.
    environment = {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    environment |= (
        {TERMINAL: str(shutil.get_terminal_size().columns)} if sys.stderr.isatty() else {}
    )
    job = subprocess.Popen(
        [mpiexec(), "-n", str(ranks), sys.executable, "-P", "-m", "sddp", *sys.argv[1:]],
        env=environment | _inherited() | {STARTED: str(ranks)},
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=_die_with_parent if sys.platform == "linux" else None,
    )
    asked: list[int] = []

    def pass_on(number: int, _: object) -> None:
        # Launchers pass SIGUSR1 on, but answer the others by killing the ranks before they save.
        job.send_signal(signal.SIGTERM if asked and number == signal.SIGINT else signal.SIGUSR1)
        asked.append(number)

    for number in SIGNALS if hasattr(signal, "SIGUSR1") else ():
        signal.signal(number, pass_on)
    status = job.wait()
    sys.exit(status if status >= 0 else 128 - status)
