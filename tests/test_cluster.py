"""The job scripts, with stand-ins for the schedulers."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sddp
from tests.cases import ROOT, small_lyse_file

STAND_INS = {
    # As Slurm does before the time limit.
    "srun": 'exec timeout --foreground --preserve-status --signal=USR1 600 "$@"',
    "scontrol": 'echo "$@" > submitted',
    "qsub": 'echo "$@" > submitted',
}


@pytest.mark.parametrize(
    ("script", "again"),
    [("job.slurm", "requeue 7"), ("job.pbs", "-v CASE=case.toml,OUT=out job.pbs")],
)
def test_a_job_that_runs_out_of_time_saves_and_is_submitted_again(tmp_path, script, again):
    small_lyse_file(tmp_path, extra="stall = 0\n")
    case = tmp_path / "case.toml"
    case.write_text(case.read_text().replace("gap = 0.5", "gap = 0\niterations = 1000000"))
    for name, text in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    environment = os.environ | {
        "SLURM_JOB_ID": "7",
        "PBS_O_WORKDIR": ".",
        "CASE": "case.toml",
        "OUT": "out",
    }
    environment["PATH"] = os.pathsep.join(
        [str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]]
    )
    command = ["bash", ROOT / "cluster" / script, "case.toml", "out"]
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True
    ) as job:
        next(line for line in job.stdout if line.startswith("iteration"))
        # SIGALRM tells `timeout` that its time is up.
        timer = subprocess.check_output(["pgrep", "-P", str(job.pid)])
        os.kill(int(timer), signal.SIGALRM)
        job.stdout.read()
    assert job.returncode == 75
    assert (tmp_path / "submitted").read_text() == f"{again}\n"
    assert sddp.load_policy(tmp_path / "out/checkpoint.h5").iterations >= 1
