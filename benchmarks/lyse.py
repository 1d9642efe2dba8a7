"""Time to the gap of the built-in cases on 2 ranks, with synthetic or with measured series."""

import argparse
from pathlib import Path

from benchmarks.common import measured_case, run, scratch, show


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", nargs="?", default="lyse")
    parser.add_argument("--measured", action="store_true")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--simulations", type=int, default=100)
    parser.add_argument("--out", type=Path, help="keep the case and its results here")
    given, rows = parser.parse_args(), []
    with scratch() as temporary:
        folder = given.out or Path(temporary)
        case = measured_case(given.example, folder) if given.measured else given.example
        for seed in range(given.seeds):
            s = run(
                case,
                folder / "results",
                "--ranks",
                2,
                "--water-value-error",
                0,
                "--seed",
                seed,
                "--simulations",
                given.simulations,
            )
            share = 100 * s["solves"]["kernel"] / sum(s["solves"].values())
            upper = s["gap_percent"] + s["gap_half_width_percent"]
            rows.append(
                [
                    seed,
                    s["stop_reason"],
                    s["iterations"],
                    s["bound"],
                    upper,
                    s["train_seconds"],
                    share,
                    s["peak_mb"],
                ]
            )
    show(
        [
            "seed",
            "stop",
            "iterations",
            "bound",
            "gap at most (%)",
            "training (s)",
            "kernel (%)",
            "MB a rank",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
