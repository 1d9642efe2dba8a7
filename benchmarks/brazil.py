"""Training time to the bound that each peer has after 200 iterations, one core each.

The peers are scripts that print one JSON line an iteration. They lie in `peers` beside the data.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time

import sddp
from benchmarks.brazil_model import brazil
from benchmarks.common import data_folder, show

ITERATIONS, SEEDS = 200, 5


def peer(python: str, script: str, stages: int, *flags: str) -> dict[str, float]:
    line = [
        python,
        data_folder().parent / "peers" / script,
        "--stages",
        stages,
        "--iterations",
        ITERATIONS,
        *flags,
    ]
    output = subprocess.run(list(map(str, line)), check=True, capture_output=True, text=True).stdout
    return json.loads(output.splitlines()[-1])


def time_to(bound: float, model: sddp.Model, seed: int, **settings: object) -> float:
    def reached(policy: sddp.Policy) -> str | None:
        return "bound" if policy.bound >= bound else None

    return sddp.train(model, rules=[reached], stall=0, seed=seed, **settings).train_seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stages", type=int, default=12)
    parser.add_argument("--cobre", metavar="PYTHON", help="an interpreter that has cobre")
    parser.add_argument("--selections", default="none,level1,lml1,domination,dynamic")
    given = parser.parse_args()
    peers = {"highspy loop": peer(sys.executable, "highs_brazil.py", given.stages)}
    for selection in given.selections.split(",") if given.cobre else ():
        peers[f"cobre, {selection}"] = peer(
            given.cobre, "cobre_brazil.py", given.stages, "--selection", selection
        )
    start = time.perf_counter()
    model = brazil(data_folder() / "brazil", given.stages)
    sddp.train(model, iterations=1)
    print(f"Start-up (imports, model, cached kernels): {time.perf_counter() - start:.1f} s\n")
    rows = []
    for name, last in peers.items():
        row = [name, last["bound"], last["seconds"]]
        for settings in ({}, {"recycle": False, "forward_paths": 1}):
            ours = statistics.median(
                time_to(last["bound"], model, s, **settings) for s in range(SEEDS)
            )
            row += [ours, last["seconds"] / ours]
        rows.append(row)
    show(
        [
            "peer",
            "its bound",
            "its time (s)",
            "ours (s)",
            "ratio",
            "textbook (s)",
            "ratio",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
