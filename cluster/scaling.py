"""A SIMULATED scaling study: python -m cluster.scaling CASE --width 64

Two real ranks train the case and time every unit of work. Those times are then replayed on more
ranks. The simulation is checked against real runs: its time against two ranks, and the work that
it takes every rank to repeat against what more ranks count, however few cores they have.
"""

import argparse
import pickle
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from benchmarks.common import scratch, show
from benchmarks.ranks import case_file
from cluster.recording import Recorder
from cluster.replay import Cluster, on_one_rank
from sddp.cli.launch import mpiexec
from sddp.engine.parallel.ranks import world
from sddp.engine.training.loop import warm_up
from sddp.runs.job import Job

RANKS = 2, 4, 8, 16, 32, 64, 128, 256
WIDE = "width", "waves", "forward_paths"
"""The run on one rank that speed-ups are measured against has none of these."""
LIMITS = {"iterations": int, "gap": float, "seed": int}


def train_here(folder: Path) -> None:
    """What each real rank does."""
    case, changes, settings, mode = pickle.loads((folder / "task").read_bytes())
    ranks = world()
    with ranks.together():
        warm_up(ranks)
        if mode != "real":
            ranks.clock.now = time.thread_time
        job, recorder = Job.of(case, ranks, changes), Recorder(ranks)
        trainer = job.trainer(job.settings(settings)[0], ranks)
        before, start = trainer.time_spent(), ranks.clock.now()
        with recorder.recording() if mode == "recorded" else nullcontext():
            policy = trainer.run()
        found = {"seconds": ranks.clock.now() - start, "events": recorder.events}
        found["spent"] = {kind: now - before[kind] for kind, now in trainer.time_spent().items()}
        found["course"] = f"stopped on {policy.stop_reason} after {policy.iterations} iterations"
        ranks.first(lambda: (folder / "found").write_bytes(pickle.dumps(found)))


def train(ranks: int, *task: Any) -> dict[str, Any]:
    with scratch() as folder:
        Path(folder, "task").write_bytes(pickle.dumps(task))
        launcher = [mpiexec(), "-n", str(ranks)] if ranks > 1 else []
        own = sys.executable, "-m", "cluster.scaling", "--task", folder
        subprocess.run([*launcher, *own], check=True)
        return pickle.loads(Path(folder, "found").read_bytes())


def show_simulation(events: list[Any], usual: float | None) -> float:
    """Returns the seconds on two ranks."""
    rows, work = [], on_one_rank(events)[0]
    for size in RANKS:
        cluster = Cluster(size)
        seconds = cluster.replay(events)
        speed_up = (usual or work) / seconds
        shares = [round(100 * part / seconds) for part in cluster.spent.values()]
        rows.append(
            [size, seconds, speed_up, round(100 * speed_up / size), work / seconds, *shares]
        )
    header = "ranks", "SIMULATED (s)", "speed-up", "efficiency %", "speed-up, same settings"
    show([*header, *(f"{kind} %" for kind in cluster.spent)], rows)
    return rows[0][1]


def study(given: argparse.Namespace, folder: Path) -> None:
    case = case_file(given.case, folder)
    changes = {"horizon": {"weeks": given.weeks}} if given.weeks else None
    limits = {name: getattr(given, name) for name in LIMITS}
    settings = limits | {name: getattr(given, name) for name in WIDE}
    recorded = train(2, case, changes, settings, "recorded")
    work, repeated = on_one_rank(recorded["events"])
    print(f"The recorded run {recorded['course']}, with {work:.1f} s of work.")
    usual = None
    if not given.quick:
        one = train(1, case, changes, limits, "counted")
        usual = one["seconds"]
        print(f"One real rank with the default settings {one['course']}, in {usual:.1f} s.")
    on_two = show_simulation(recorded["events"], usual)
    if not given.quick:
        real = train(2, case, changes, settings, "real")["seconds"]
        error = 100 * (on_two / real - 1)
        print(f"Two real ranks took {real:.1f} s. The simulation is off by {error:+.0f} %.")
    rows = [["the simulation", work, repeated, 100 * repeated / work]]
    for size in given.count:
        spent = train(size, case, changes, settings, "counted")["spent"]
        work = size * (spent["solving"] + spent["cuts"]) + spent["other"]
        rows.append([f"{size} real ranks", work, spent["other"], 100 * spent["other"] / work])
    show(["processor time of", "the work (s)", "what each rank repeats (s)", "%"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="lyse", help="as in benchmarks.ranks")
    for name, kind in (dict.fromkeys((*WIDE, "weeks"), int) | LIMITS).items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind)
    parser.add_argument("--count", type=int, nargs="*", default=[], help="real ranks, such as 8 16")
    parser.add_argument("--quick", action="store_true", help="no real runs on one and two ranks")
    parser.add_argument("--task", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.task:
        train_here(given.task)
        return
    with scratch() as folder:
        study(given, Path(folder))


if __name__ == "__main__":
    main()
