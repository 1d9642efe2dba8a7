"""By how much the linear model overstates reserve income, on the measured Lyse data."""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.common import command, measured_case, run, scratch, show


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--policy", type=Path, help="the results of benchmarks.lyse --measured --out"
    )
    given = parser.parse_args()
    with scratch() as temporary:
        folder = Path(temporary)
        if given.policy is None:
            run(measured_case("lyse", folder), folder / "run", "--ranks", 2, "--simulations", 0)
        command(
            "simulate",
            given.policy or folder / "run",
            "--detailed",
            "--ranks",
            2,
            "--out",
            folder / "out",
        )
        table = pd.read_csv(folder / "out/comparison.csv")
    show(table.columns, table.to_numpy().tolist())
    reserve = table.set_index("quantity").loc["reserve_income"]
    drop = 100 * (1 - reserve.detailed / reserve.linear)
    print(f"The detailed model's reserve income is {drop:.1f} % below the linear one's.")


if __name__ == "__main__":
    main()
