"""JADE's model of New Zealand, to the bound that SDDP.jl has after 60 s on one core.

That bound and time are those of the data set's notes, as SDDP.jl is not run here.
"""

import argparse
import time

import sddp
from benchmarks.common import data_folder, seconds_to_bound, show

BOUND, THEIR_SECONDS = 239.2, 60.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    given, rows = parser.parse_args(), []
    for seed in range(given.seeds):
        start = time.perf_counter()
        problem = sddp.load_problem(data_folder() / "jade/jade_default.sof.json.gz")
        reading = time.perf_counter() - start
        training = seconds_to_bound(problem, BOUND, seed=seed)
        rows.append([seed, reading, training, reading + training, THEIR_SECONDS / training])
    show(["seed", "reading (s)", "training (s)", "both (s)", "SDDP.jl over our training"], rows)


if __name__ == "__main__":
    main()
