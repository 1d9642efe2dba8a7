"""`--ranks N`: the same command again, under the MPI launcher."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from sddp.engine.launcher import is_launched, launched_size
from sddp.errors import InputError

TERMINAL = "SDDP_TERMINAL_WIDTH"
_PR_SET_PDEATHSIG = 1


def _launcher() -> list[str]:
    # The mpich wheel's launcher lies beside the interpreter, and mpi4py prefers its library too.
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    found = shutil.which("mpiexec", path=folders) or shutil.which("mpirun", path=folders)
    if found is None:
        raise InputError(
            "--ranks needs mpiexec. Load an MPI module, or install the extra 'local-mpi'"
        )
    return [found]


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def start_ranks(ranks: int | None) -> None:
    """Returns if this process should do the work. Otherwise it exits as the ranks do."""
    if is_launched() and ranks not in (None, launched_size() or ranks):
        raise InputError(
            f"--ranks is {ranks}, but the launcher started {launched_size()}. Leave it out"
        )
    if is_launched() or ranks in (None, 1):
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
        [*_launcher(), "-n", str(ranks), sys.executable, "-P", "-m", "sddp", *sys.argv[1:]],
        env=environment | dict(os.environ),
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=_die_with_parent if sys.platform == "linux" else None,
    )
    asked: list[int] = []

    def pass_on(number: int, _: object) -> None:
        # Launchers pass SIGUSR1 on, but answer the others by killing the ranks before they save.
        job.send_signal(signal.SIGTERM if asked and number == signal.SIGINT else signal.SIGUSR1)
        asked.append(number)

    for name in ("SIGTERM", "SIGUSR1", "SIGINT") if hasattr(signal, "SIGUSR1") else ():
        signal.signal(getattr(signal, name), pass_on)
    sys.exit(job.wait())
