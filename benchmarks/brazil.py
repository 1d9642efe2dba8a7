"""Training time to the bound that each peer has after 200 iterations, one core each.

The peers are scripts that print one JSON line an iteration. They lie in `peers` beside the data.
"""

import argparse
import statistics
import sys
import time
from pathlib import Path

import sddp
from benchmarks.brazil_model import brazil
from benchmarks.common import data_folder, peer, scratch, seconds_to_bound, show

ITERATIONS, SEEDS = 200, 5


def time_to(bound: float, model: sddp.Model, seed: int, **settings: object) -> float:
    def reached(policy: sddp.Policy) -> str | None:
        return "bound" if policy.bound >= bound else None

    return sddp.train(model, rules=[reached], stall=0, seed=seed, **settings).train_seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stages", type=int, default=12)
    parser.add_argument("--cobre", metavar="PYTHON", help="an interpreter that has cobre")
    parser.add_argument("--selections", default="none,level1,lml1,domination,dynamic")
    parser.add_argument("--iterations", type=int, default=ITERATIONS, help="of the peers")
    given = parser.parse_args()
    size = "--stages", given.stages, "--iterations", given.iterations
    peers = {"highspy loop": peer(sys.executable, "highs_brazil.py", *size)}
    for selection in given.selections.split(",") if given.cobre else ():
        peers[f"cobre, {selection}"] = peer(
            given.cobre, "cobre_brazil.py", *size, "--selection", selection
        )
    start = time.perf_counter()
    model = brazil(data_folder() / "brazil", given.stages)
    sddp.train(model, iterations=1)
    print(f"Start-up (imports, model, cached kernels): {time.perf_counter() - start:.1f} s\n")
    with scratch() as folder:
        file = Path(folder, "brazil.sof.json")
        sddp.save_problem(model, file)
        problem, rows = sddp.load_problem(file), []
    for name, last in peers.items():
        row = [name, last["bound"], last["seconds"]]
        for settings in ({}, {"recycle": False, "forward_paths": 1}):
            ours = statistics.median(
                time_to(last["bound"], model, s, **settings) for s in range(SEEDS)
            )
            row += [ours, last["seconds"] / ours]
        ours = statistics.median(
            seconds_to_bound(problem, last["bound"], seed=s) for s in range(SEEDS)
        )
        rows.append([*row, ours, last["seconds"] / ours])
    show(
        [
            "peer",
            "its bound",
            "its time (s)",
            "ours (s)",
            "ratio",
            "textbook (s)",
            "ratio",
            "sddp run (s)",
            "ratio",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
