"""What a batch job meets: schedulers (by stand-ins), launchers, other jobs and full disks."""

import errno
import fcntl
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sddp
from sddp.cli import launch
from sddp.engine.parallel import launcher
from sddp.engine.parallel.ranks import Ranks
from sddp.front import core
from sddp.mediumterm.history import Weeks
from sddp.runs.lock import claimed
from tests.cases import ROOT, cli, hydrothermal, run, same_policy, small_lyse_file

QUICK = {"gap": 0, "stall": 0, "simulations": 0}
TIMEOUT = shutil.which("timeout")


def stand_ins(folder, **scripts):
    """A PATH on which these come first."""
    for name, text in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)
    return os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])


def submit(folder, script, *arguments, **variables):
    path = stand_ins(
        folder,
        scontrol='echo "$@" > submitted',
        qsub='echo "$@" > submitted',
        timeout=f'echo $$ > timer; exec {TIMEOUT} "$@"',
    )
    return subprocess.Popen(
        ["bash", ROOT / "cluster" / script, *arguments],
        cwd=folder,
        env=os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)} | variables,
        stdout=subprocess.PIPE,
        text=True,
    )


def log_until_training(job):
    log = ""
    while not (line := job.stdout.readline()).startswith("iteration"):
        assert line, log
        log += line
    return log


def test_a_slurm_job_that_is_warned_saves_and_is_requeued(tmp_path):
    small_lyse_file(tmp_path, weeks=3, extra="stall = 0\n")
    guide = (ROOT / "docs/cluster.md").read_text(encoding="utf-8")
    [line] = re.findall(r"```sh\nsbatch --ntasks=8 cluster/job.slurm (.*)\n```", guide)
    arguments = *line.split(), "--gap", "0", "--iterations", "1000000"
    with submit(
        tmp_path, "job.slurm", *arguments, SLURM_JOB_ID="7", LAUNCHER="mpiexec -n 2"
    ) as job:
        log = log_until_training(job)
        job.send_signal(signal.SIGUSR1)
        job.stdout.read()
    assert "on 2 ranks" in log
    assert job.returncode == 75
    assert (tmp_path / "submitted").read_text() == "requeue 7\n"
    assert core(sddp.load_policy(tmp_path / "out/checkpoint.h5")).settings["iterations"] == 1000000


def test_a_task_of_an_array_has_its_own_folder_and_requeues_itself_alone(tmp_path):
    stand_ins(tmp_path, srun='echo "$@"; exit 75')
    task = {"SLURM_JOB_ID": "7", "SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "3"}
    with submit(tmp_path, "job.slurm", "case%a.toml", "out/%a", "--seed", "%a", **task) as job:
        assert job.stdout.read() == "sddp run case3.toml --out out/3 --resume --seed 3\n"
    assert (tmp_path / "submitted").read_text() == "requeue 7_3\n"


def test_a_slurm_job_that_fails_is_not_requeued(tmp_path):
    stand_ins(tmp_path, srun="exit 3")
    with submit(tmp_path, "job.slurm", "case.toml", "out") as job:
        assert job.wait(60) == 3
    assert not (tmp_path / "submitted").exists()


@pytest.mark.skipif(not TIMEOUT, reason="the command timeout is not installed")
def test_a_pbs_job_that_runs_out_of_time_saves_and_is_submitted_again(tmp_path):
    case = small_lyse_file(tmp_path, weeks=3, extra="stall = 0\n")
    case.write_text(case.read_text().replace("gap = 0.5", "gap = 0\niterations = 1000000"))
    given = {"CASE": "case.toml", "OUT": "out", "SCRIPT": "my.pbs", "SECONDS_TO_TRAIN": "600"}
    with submit(tmp_path, "job.pbs", PBS_O_WORKDIR=".", **given) as job:
        log_until_training(job)
        # SIGALRM tells `timeout` that its time is up.
        os.kill(int((tmp_path / "timer").read_text()), signal.SIGALRM)
        job.stdout.read()
    assert job.returncode == 75
    again = ",".join(map("=".join, given.items()))
    assert (tmp_path / "submitted").read_text() == f"-v {again} my.pbs\n"
    assert sddp.load_policy(tmp_path / "out/checkpoint.h5").iterations >= 1


SIGNALLED = """
import atexit, os, signal, sys
from sddp.cli import main

def send(event="import", arguments=["numpy"]):
    if event == "import" and arguments[0] == "numpy":
        os.kill(os.getpid(), signal.SIGUSR1)

sys.addaudithook(send)
atexit.register(send)
main()
"""


def test_signals_during_the_imports_and_the_exit_leave_a_run_to_resume(tmp_path):
    case, out = small_lyse_file(tmp_path, weeks=3), tmp_path / "out"
    done = run("-c", SIGNALLED, "run", case, "--out", out)
    assert done.returncode == 75, done.stderr
    assert sddp.load_policy(out / "checkpoint.h5").iterations == 0
    resumed, unbroken = (
        sddp.run(case, folder, resume=True, iterations=2, **QUICK)
        for folder in (out, tmp_path / "b")
    )
    assert same_policy(resumed.policy, unbroken.policy)


@pytest.mark.parametrize("job", ["run", "compare", "resimulate", "schedule"])
def test_a_second_job_is_kept_out_of_a_folder(job, tmp_path, small_run):
    source = {"resimulate": small_run.folder, "schedule": "post-spot"}.get(job, hydrothermal())
    with claimed(tmp_path, Ranks()):
        for _ in range(2):  # the first refusal must leave the lock in place
            with pytest.raises(sddp.InputError, match=rf"process {os.getpid()} on .* is writing"):
                getattr(sddp, job)(source, out=tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_neither_a_dead_jobs_lock_nor_a_disk_without_locks_stops_a_job(tmp_path, monkeypatch):
    (tmp_path / ".lock").write_text("process 1 on a node that failed")
    with claimed(tmp_path, Ranks()):
        assert (tmp_path / ".lock").read_text().startswith(f"process {os.getpid()} ")

    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with claimed(tmp_path / "a/b", Ranks()):
        assert (tmp_path / "a/b").is_dir()
    assert list(tmp_path.iterdir()) == []


def test_a_run_resumes_where_the_same_series_are_fitted_otherwise(small_lyse, tmp_path):
    """As on a processor that rounds otherwise."""
    forecast = core(small_lyse).forecast
    weeks = [replace(week, level=np.nextafter(week.level, np.inf)) for week in forecast.weeks]
    weeks[1] = replace(weeks[1], transition=np.nextafter(weeks[1].transition, 0))
    elsewhere = sddp.Case(replace(core(small_lyse), forecast=replace(forecast, weeks=weeks)))
    unbroken = sddp.run(small_lyse, tmp_path / "unbroken", iterations=2, **QUICK).policy
    other = sddp.run(elsewhere, tmp_path / "other", iterations=1, **QUICK).policy
    assert core(other).digests != core(unbroken).digests
    sddp.run(small_lyse, tmp_path / "moved", iterations=1, **QUICK)
    for _ in range(2):  # the second reads what the first stored
        moved = sddp.run(elsewhere, tmp_path / "moved", resume=True, iterations=2, **QUICK)
        assert same_policy(moved.policy, unbroken)


def test_a_changed_demand_is_not_resumed(small_lyse, tmp_path):
    def with_demand(mw):
        demand = Weeks(np.full((1, 1, 168), mw), np.array([6000], np.int32))
        return sddp.Case(
            replace(core(small_lyse), history=replace(core(small_lyse).history, demand=demand))
        )

    sddp.run(with_demand(100.0), tmp_path, iterations=1, **QUICK)
    with pytest.raises(sddp.InputError, match="series of demand has other values"):
        sddp.run(with_demand(100.001), tmp_path, resume=True)


def test_a_run_says_that_it_will_replace_a_checkpoint(tmp_path):
    (tmp_path / "checkpoint.h5").touch()
    said = []
    sddp.run(hydrothermal(), tmp_path, iterations=1, progress=lambda text, _: said.append(text))
    assert said[0].startswith(f"Warning: This run will replace {tmp_path / 'checkpoint.h5'}")


def test_without_mpi_the_errors_say_what_to_install(tmp_path, monkeypatch):
    lost = {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so"), "PMI_SIZE": "2", "PMI_RANK": "0"}
    done = cli("run", "lyse", "--out", tmp_path / "out", env=lost)
    assert done.returncode == 2
    assert "pip install mpich" in done.stderr
    assert lost["MPI4PY_LIBMPI"] in done.stderr
    monkeypatch.setattr(shutil, "which", lambda *_, **__: None)
    with pytest.raises(sddp.InputError, match=r"no mpiexec.*pip install mpich"):
        launch.start_ranks(2)


def test_a_modules_launcher_comes_before_that_beside_the_systems_python(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", stand_ins(tmp_path, mpiexec=""))
    assert launch.mpiexec() == str(Path(sys.prefix, "bin/mpiexec"))
    monkeypatch.setattr(sys, "prefix", "/usr")
    assert launch.mpiexec() == str(tmp_path / "mpiexec")


def test_ranks_of_an_unknown_launcher_start_no_more(tmp_path):
    """This launcher tells its one process nothing, and refuses to be called twice."""
    path = stand_ins(tmp_path, mpiexec='mkdir called || exit 9; shift 2; exec "$@"')
    script = "import sys; from sddp.cli import main; sys.prefix = '/usr'; main()"
    done = run("-c", script, "run", "lyse", "--ranks", 2, cwd=tmp_path, env={"PATH": path})
    assert done.returncode == 2
    assert "each sees itself as rank 0 of 1" in done.stderr
    assert "pip uninstall mpich" in done.stderr


@pytest.mark.parametrize(("rank", "waits"), [("0", 0), ("1", 1)])
def test_ranks_that_cannot_meet_let_the_first_tell_why(rank, waits, monkeypatch):
    slept = []
    monkeypatch.setattr(launcher.time, "sleep", slept.append)
    monkeypatch.setenv("PMI_SIZE", "2")
    monkeypatch.setenv("PMI_RANK", rank)
    with pytest.raises(sddp.InputError, match="--ranks is 3, but the launcher started 2"):
        launch.start_ranks(3)
    assert len(slept) == waits


UNCACHED = """
import resource, signal
from numba.core import caching
from solvers.jit import entry

def twice(x):
    return 2 * x

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
print(entry(twice)(2))
caching.CacheImpl._locator_classes = []
print(entry(twice)(3))
"""


def test_kernels_that_cannot_be_cached_run_with_a_warning(tmp_path):
    (tmp_path / "kernel.py").write_text(UNCACHED)
    done = run(tmp_path / "kernel.py", env={"NUMBA_CACHE_DIR": str(tmp_path)})
    assert done.stdout == "4\n6\n", done.stderr
    assert "(File too large)" in done.stderr
    assert "(no cache folder is writable)" in done.stderr
    assert list(tmp_path.rglob("*.nb*")) == []
