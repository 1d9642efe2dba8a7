"""Starting MPI, with a clear message where that would fail or hang."""

import atexit
import os
import re
import shutil
import sys
import tempfile
import warnings
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from sddp.engine.parallel.launcher import GET_MPI, launched_size, refuse_launch
from sddp.engine.parallel.memory import ranks_on_host

_SHM = "/dev/shm"
# Bytes of it that MPI's own buffers take for each rank, and the least that MPICH can do with.
_USUAL_ROOM, _LEAST_ROOM = 8e6, 1.2e6
_BUFFERS = re.compile(rf"{_SHM}/(?:mpich_shm_|vader_segment\.|sm_segment\.)\S+$", re.MULTILINE)


def _has_mpich_wheel() -> bool:
    return any(metadata.distributions(name="mpich"))


def _refuse_open_mpi_with_mpich_wheel() -> None:
    """That pair aborts inside MPI_Init, where nothing can be explained."""
    chosen = "mpi4py.MPI" in sys.modules or "MPI4PY_LIBMPI" in os.environ
    open_mpi = os.environ.get("OMPI_COMM_WORLD_SIZE") == str(launched_size())
    if open_mpi and not chosen and _has_mpich_wheel():
        refuse_launch(
            "the launcher is Open MPI's, but mpi4py would load the package 'mpich'. "
            "Run 'pip uninstall mpich', or start the ranks with that package's mpiexec or --ranks"
        )


def _remedy() -> str:
    ways = ["Use that MPI's own mpiexec, or load the module of the launcher's MPI."]
    if _has_mpich_wheel():
        ways.append("mpi4py prefers the package 'mpich' to any module: 'pip uninstall mpich'.")
    if "SLURM_STEP_NUM_TASKS" in os.environ:
        ways.append("Under srun, try --mpi=pmix for Open MPI and --mpi=pmi2 for MPICH.")
    return " ".join(ways)


def _fit_into_shm() -> None:
    """MPI dies of a bus error when its buffers do not fit, as in a container's 64 MB."""
    if not os.path.isdir(_SHM):
        return
    free, ranks = shutil.disk_usage(_SHM).free, ranks_on_host()
    if free >= _USUAL_ROOM * ranks:
        return
    os.environ.setdefault("UCX_TLS", "^posix")
    for transport in ("vader", "sm"):
        os.environ.setdefault(f"OMPI_MCA_btl_{transport}_backing_directory", tempfile.gettempdir())
    if "PMI_SIZE" in os.environ and free < _LEAST_ROOM * ranks:
        refuse_launch(
            f"{_SHM} has {free / 1e6:.2g} MB free, and MPI needs {_LEAST_ROOM * ranks / 1e6:.2g} "
            f"MB for {ranks} ranks. Make it larger, as with --shm-size for a container, or start "
            "fewer ranks on each host"
        )


def _unname_buffers(mpi: Any) -> None:
    """MPI removes its files in /dev/shm only at its end, so a killed job would leave them there.
    Once all ranks have them open, they need no names."""
    host = mpi.COMM_WORLD.Split_type(mpi.COMM_TYPE_SHARED)
    host.Alltoall(bytes(host.size), bytearray(host.size))
    host.Barrier()
    host.Free()
    removed = []
    with suppress(OSError):
        for name in set(_BUFFERS.findall(Path("/proc/self/maps").read_text(errors="replace"))):
            with suppress(OSError):
                os.unlink(name)
                removed.append(name)

    @atexit.register
    def leave_empty_files() -> None:
        """Open MPI complains unless it finds something to remove."""
        for name in () if mpi.Is_finalized() else removed:
            with suppress(OSError):
                Path(name).touch(0o600)


def start_mpi() -> Any:
    """The module `mpi4py.MPI`, once the ranks have met."""
    _refuse_open_mpi_with_mpich_wheel()
    ours = "mpi4py.MPI" not in sys.modules
    if ours:
        _fit_into_shm()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # the error below says more
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        said = "; ".join(str(error).splitlines()[:2])
        refuse_launch(f"mpi4py found no MPI library. {GET_MPI}. It said: {said}")
    started = launched_size() or 1
    if MPI.COMM_WORLD.size == 1 and started > 1:
        library = " ".join(MPI.Get_library_version().splitlines()[0].split()).split(",")[0]
        refuse_launch(
            f"the launcher started {started} processes, but each sees itself as rank 0 of 1: it "
            f"belongs to another MPI than the one that mpi4py loaded ({library}). {_remedy()}"
        )
    if ours and MPI.COMM_WORLD.size > 1:
        _unname_buffers(MPI)
    return MPI
