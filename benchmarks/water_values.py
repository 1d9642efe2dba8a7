"""The water values of a default run against those of a far longer one with another seed.

It compares the cells of water_values.csv in the first 52 weeks, between 10 and 90 % full.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import measured_case, run, scratch, show

_CELL = ["stage", "price_node", "reservoir", "volume_mm3"]


def compared(folder: Path, reference: Path) -> pd.DataFrame:
    """By cell: how far the value is off, and its stated error, in percent of the reference."""
    ours, theirs = (pd.read_csv(each / "water_values.csv") for each in (folder, reference))
    filling = ours["volume_mm3"] / ours.groupby("reservoir")["volume_mm3"].transform("max")
    cells = ours[(ours["stage"] <= 52) & filling.between(0.05, 0.95)]
    cells = cells.merge(theirs, on=_CELL, suffixes=("", "_long"))
    size = cells["value_per_mwh_long"].abs().clip(lower=1e-6) / 100
    off = (cells["value_per_mwh"] - cells["value_per_mwh_long"]).abs()
    return cells[_CELL].assign(off=off / size, stated=cells["error_per_mwh"] / size)


def _row(name: str, summary: dict[str, Any], cells: pd.DataFrame) -> list[Any]:
    return [
        name,
        summary["iterations"],
        sum(summary["solves"].values()),
        100 * float((cells["off"] <= 1).mean()),
        100 * float((cells["off"] <= cells["stated"]).mean()),
        float(np.percentile(cells["off"], 95)),
        summary["water_value_error"]["percent"],
        summary["train_seconds"],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", nargs="?", default="lyse")
    parser.add_argument("--measured", action="store_true")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--iterations", type=int, default=12, help="of the long run")
    parser.add_argument("--gap-alone", action="store_true", help="also a run with --gap 0.5")
    parser.add_argument("--out", type=Path, help="keep the runs here, and use a long run again")
    given, rows = parser.parse_args(), []
    with scratch() as temporary:
        folder = given.out or Path(temporary)
        with scratch() as inputs:
            case = measured_case(given.example, Path(inputs)) if given.measured else given.example
            flags = "--ranks", given.ranks, "--simulations", 0
            runs = {"default": (), **({"gap": ("--gap", 0.5)} if given.gap_alone else {})}
            summaries = {name: run(case, folder / name, *flags, *own) for name, own in runs.items()}
            if not (folder / "long/summary.json").exists():
                long = "--seed", 1, "--gap", 0, "--water-value-error", 1e-3
                run(case, folder / "long", *flags, *long, "--iterations", given.iterations)
        summaries["long"] = json.loads((folder / "long/summary.json").read_text())
        for name, summary in summaries.items():
            rows.append(_row(name, summary, compared(folder / name, folder / "long")))
    shares = "within 1 % (%)", "within the error (%)", "95 % are within (%)", "stated (%)"
    show(["run", "iterations", "solves", *shares, "training (s)"], rows)


if __name__ == "__main__":
    main()
