"""Starting ranks under a scheduler's variables, with little shared memory, and killing them."""

import os
import pty
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from sddp.cli import launch
from sddp.engine.parallel import launcher
from tests.cases import ROOT, command

SHARE = """
import numpy as np, os, sys
from sddp.engine.parallel.ranks import world
from sddp.errors import InputError
try:
    ranks = world()
except InputError as error:
    sys.exit(str(error))
[block] = ranks.host.zeros([(30_000_000, np.int8)])
block[ranks.rank :: 2] = 1
pids = ranks.all(os.getpid())
if ranks.rank == 0:
    print(block.sum(dtype=int), *pids, flush=True)
    sys.stdin.readline()
ranks.all(None)
"""
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def with_shm(size):
    mount = f'mount -t tmpfs -o size={size} tmpfs /dev/shm && exec "$@"'
    prefix = ["unshare", "--mount", "--map-root-user", "sh", "-c", mount, "sh"]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("a /dev/shm of the test's own cannot be mounted")
    line = [*prefix, *command("-c", SHARE, ranks=2)]
    return subprocess.run(
        line, input="\n", capture_output=True, text=True, env=ENVIRONMENT, timeout=120
    )


def test_ranks_share_more_than_dev_shm_holds():
    done = with_shm("4m")
    assert (done.stdout.split()[0], done.stderr) == ("30000000", "")


def test_a_dev_shm_too_small_for_mpi_is_explained():
    done = with_shm("1m")
    assert "/dev/shm has 1 MB free, and MPI needs 2.4 MB for 2 ranks" in done.stderr


def test_killed_ranks_leave_no_shared_memory():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command("-c", SHARE, ranks=2), env=ENVIRONMENT, **pipes) as job:
        pids = job.stdout.readline().split()[1:]
        maps = "".join(Path(f"/proc/{pid}/maps").read_text() for pid in pids)
        for pid in (job.pid, *map(int, pids)):
            os.kill(pid, signal.SIGKILL)
    files = set(re.findall(r"/dev/shm/\S+", maps))
    assert "/memfd:sddp" in maps
    assert any("mpich" in name for name in files)
    assert [name for name in files if os.path.exists(name)] == []


def test_without_srun_the_launcher_is_not_told_of_slurm(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_NODELIST", "node[1-2]")
    monkeypatch.setattr(shutil, "which", lambda _: "/usr/bin/srun")
    assert "SLURM_JOB_NODELIST" in launch._inherited()
    monkeypatch.setattr(shutil, "which", lambda _: None)
    assert "SLURM_JOB_NODELIST" not in launch._inherited()
    assert "PATH" in launch._inherited()


@pytest.mark.parametrize(
    ("terminal", "more", "launched"),
    [
        (True, "", False),
        (False, "", True),
        (True, "SLURM_TASK_PID=$$", True),
        (True, "MPI_LOCALNRANKS=2", True),
    ],
)
def test_a_command_that_is_typed_in_a_steps_shell_is_no_rank(terminal, more, launched):
    """A step's own task is one, as is one of a further srun or of mpiexec."""
    main, side = pty.openpty()
    script = f"import sys; from {launcher.__name__} import *; sys.exit(10 + is_launched())"
    line = f'SLURM_PTY_PORT=1 SLURM_STEP_NUM_TASKS=2 {more} exec "$0" -c "{script}"'
    done = subprocess.run(
        ["sh", "-c", line, sys.executable],
        env=ENVIRONMENT,
        preexec_fn=(lambda: os.login_tty(side)) if terminal else os.setsid,
    )
    os.close(main)
    os.close(side)
    assert done.returncode == 10 + launched
