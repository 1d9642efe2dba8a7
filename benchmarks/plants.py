"""Brazil plant by plant, from its case file with default settings.

  gap    the plain form to a gap of 3 %, with the curve of the gap against time
  bound  the plain form to the bound that cobre has after its iterations, one core each
  full   the time of an iteration with variable head and autoregressive inflow, beside cobre's

A short run: python -m benchmarks.plants bound --cobre PYTHON --iterations 3
"""

import argparse
import time
from pathlib import Path
from typing import Any

import pandas as pd

import sddp
from benchmarks.common import data_folder, peer, run, scratch, seconds_to_bound, show, trained
from benchmarks.plants_case import OUTCOMES, write_case


def _cobre(python: str | None, case: str, iterations: int) -> dict[str, Any]:
    if not python:
        raise SystemExit("Give --cobre, a Python that has cobre-python 0.18.")
    folder = data_folder() / "brazil_plants" / case
    return peer(python, "cobre_case.py", folder, "--iterations", iterations)


def _to_gap(source: Path, folder: Path, given: argparse.Namespace) -> None:
    case = write_case(source, folder, given.months or 24, given.full)
    flags = "--ranks", given.ranks, "--time-limit", given.time_limit, "--simulations", 0
    found = run(case, folder / "out", *flags)
    course = pd.read_csv(folder / "out/convergence.csv").dropna(subset="gap_percent")
    columns = ["iteration", "seconds", "bound", "gap_percent", "gap_half_width_percent"]
    show(columns, course[columns].to_numpy().tolist())
    columns = ["stop_reason", "iterations", "bound", "gap_percent", "gap_half_width_percent"]
    columns += ["train_seconds", "startup_seconds", "peak_mb"]
    show(columns, [[found[name] for name in columns]])


def _to_bound(source: Path, folder: Path, given: argparse.Namespace) -> None:
    theirs = _cobre(given.cobre, "cobre_plain_24", given.iterations or 200)
    case, rows = sddp.load_case(write_case(source, folder)), []
    for seed in range(given.seeds):
        seconds = seconds_to_bound(case, theirs["bound"], seed=seed)
        rows.append(
            [seed, theirs["bound"], theirs["seconds"], seconds, theirs["seconds"] / seconds]
        )
    show(["seed", "cobre's bound", "its time (s)", "ours (s)", "ratio"], rows)


def _full(source: Path, folder: Path, given: argparse.Namespace) -> None:
    """One forward path, as cobre's case has. The first iteration of each is left out."""
    iterations, start = max(given.iterations or 10, 2), time.perf_counter()
    case = sddp.load_case(write_case(source, folder, 12, full=True))
    trainer = trained(case, iterations=iterations, forward_paths=1)
    ours, size = trainer.policy.seconds, trainer.problem.describe()
    print(f"{size['most_rows']} rows, {size['most_states']} states and {OUTCOMES} outcomes.")
    print(f"Start-up: {time.perf_counter() - start - ours[-1]:.1f} s\n")
    theirs = [seconds for seconds, _ in _cobre(given.cobre, "cobre_full_12", iterations)["course"]]
    each = [(times[-1] - times[0]) / (len(times) - 1) for times in (theirs, ours)]
    show(["cobre (s an iteration)", "ours", "ratio"], [[*each, each[0] / each[1]]])


def main() -> None:
    rows = {"gap": _to_gap, "bound": _to_bound, "full": _full}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("row", choices=rows)
    parser.add_argument("--cobre", metavar="PYTHON", help="an interpreter that has cobre")
    parser.add_argument("--iterations", type=int, help="cobre's: 200 for bound, and 10 for full")
    parser.add_argument("--seeds", type=int, default=3, help="for bound")
    parser.add_argument("--months", type=int, help="for gap")
    parser.add_argument("--full", action="store_true", help="for gap: the full form")
    parser.add_argument("--ranks", type=int, default=2, help="for gap")
    parser.add_argument("--time-limit", type=float, default=600, help="for gap")
    given = parser.parse_args()
    with scratch() as folder:
        rows[given.row](data_folder() / "brazil_plants", Path(folder), given)


if __name__ == "__main__":
    main()
