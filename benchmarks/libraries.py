"""Every problem of the public libraries, with default settings, against its known optimum."""

import argparse
import time
from pathlib import Path

import sddp
from benchmarks.common import data_folder, scratch, show

TIGHT = "benders,strengthened,lagrangian"
# Of SMPS: the optimum of the extensive form where a third party has solved it again, and else the
# published one. Of the rest: as their authors state, or from the extensive form in HiGHS.
KNOWN = {
    "pltexpa-2-6": -9.479354405,
    "pltexpa-2-16": -9.663308373,
    "pltexpa-3-6": -13.96936764,
    "pltexpa-3-16": -14.26745774,
    "pltexpa-4-6": -19.59941738,
    "pltexpa-4-16": -18.849337,
    "pltexpa-6-6": -28.134408,
    "fxm-2-6": 18417.06557,
    "fxm-2-16": 18416.75903,
    "fxm-3-6": 18616.03616,
    "fxm-4-6": 18616.32797,
    "fxm-4-16": 18438.891,
    "sgpf5y-3": -3027.6035,
    "stormg2-8": 15535235.73,
    "lands": 381.8533333,
    "lands-indep": 719.2066667,
    "lands-dep": 722.5836667,
    "sslp_5_25-50": -121.6,
    "dcap233-200": 1834.565368,
    "(07_0)_D": 1.514085,
    "(07_1)_D": 2.251050,
    "(07_2)_D": -0.583296,
    "(07_3)_D": -0.943399,
    "electric": 381.8533,
    "hydro_thermal": 8333.3333,
}


def problem_files(data: Path) -> list[Path]:
    patterns = "smps/**/*.sto", "msplib/**/*.lattice.json", "stochoptformat/*.sof.json*"
    return [path for pattern in patterns for path in sorted(data.glob(pattern))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the files whose names hold one of these")
    parser.add_argument("--time-limit", type=float, help="for those without a known optimum")
    given, rows = parser.parse_args(), []
    for path in problem_files(data_folder()):
        if given.names and not any(name in path.name for name in given.names):
            continue
        start, problem = time.perf_counter(), sddp.load_problem(path)
        with scratch() as folder:
            cuts = TIGHT if problem.integer else None
            limit = None if problem.name in KNOWN else given.time_limit
            found = sddp.run(problem, folder, cuts=cuts, time_limit=limit).summary
        known, bound, solves = KNOWN.get(problem.name), found["bound"], found["solves"]
        rows.append(
            [
                path.name.replace(".lattice.json", ""),
                "-" if known is None else f"{known:.9g}",
                f"{bound:.9g}" + "*" * ("cut_bound" in found),
                "-" if known is None else f"{abs(bound / known - 1):.0e}",
                found["gap_percent"],
                found["stop_reason"],
                found["iterations"],
                found["train_seconds"],
                time.perf_counter() - start,
                100 * solves["kernel"] / sum(solves.values()),
            ]
        )
    header = "problem", "known", "our bound", "error", "gap (%)", "stop", "iterations"
    show([*header, "training (s)", "whole run (s)", "kernel (%)"], rows)
    print("* From HiGHS on the whole tree, after the cuts had stalled.")


if __name__ == "__main__":
    main()
