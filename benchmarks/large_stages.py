"""The stage problems of real watercourses, on the kernel and on HiGHS. See `replay` for how."""

import argparse
from pathlib import Path

from benchmarks.common import cascade, scratch, trained
from benchmarks.replay import compare


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("module", nargs="?", help="of one watercourse; otherwise all of SORLAND")
    parser.add_argument("--fixed-head", action="store_true")
    parser.add_argument("--start-week", type=int, default=18)
    given = parser.parse_args()
    with scratch() as folder:
        horizon = {"weeks": 3, "start_week": given.start_week}
        case = cascade(given.module, Path(folder), given.fixed_head, horizon=horizon)
    # The second stage is replayed: it has both an incoming state and cuts.
    compare(trained(case, iterations=3, forward_paths=2), every=2, trials=1, paths=2)


if __name__ == "__main__":
    main()
