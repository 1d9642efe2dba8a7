"""Real watercourses at full size: the bound and the gap against time, with default settings."""

import argparse
from pathlib import Path

import pandas as pd

import sddp
from benchmarks.common import GAUGE, data_folder, run, scratch, show

MODULES = {"sira-kvina": "TONSTAD", "otra": "BROKKE"}
BULKEN = "62.5"


def watercourse(name: str, folder: Path, weeks: int = 104, start_week: int = 1) -> Path:
    """The case file of a watercourse of SORLAND.DETD, by its name or by one of its modules."""
    data = data_folder()
    sddp.import_case(
        data / "prodrisk/detd/SORLAND.DETD",
        folder,
        watercourse=MODULES.get(name, name),
        inflow=data / GAUGE[0],
        inflow_column=BULKEN,
        prices=data / "prodrisk/PRISREKKE.PRI",
    )
    path = folder / "case.toml"
    text = path.read_text(encoding="utf-8")
    horizon = f"weeks = {weeks}\nstart_week = {start_week}"
    path.write_text(text.replace("weeks = 104\nstart_week = 1", horizon), encoding="utf-8")
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(MODULES), help="or modules of SORLAND")
    parser.add_argument("--weeks", type=int, default=104)
    parser.add_argument("--start-week", type=int, default=1)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--gap", type=float, default=1.0)
    parser.add_argument("--time-limit", type=float, default=1200.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="keep the cases and their results here")
    given = parser.parse_args()
    flags = ["--ranks", given.ranks, "--gap", given.gap, "--time-limit", given.time_limit]
    flags += ["--seed", given.seed, "--simulations", 0]
    for name in given.names:
        with scratch() as temporary:
            folder = (given.out or Path(temporary)) / name
            case = watercourse(name, folder, given.weeks, given.start_week)
            summary = run(case, folder / "results", *flags)
            curve = pd.read_csv(folder / "results/convergence.csv")
        curve["upper"] = curve["gap_percent"] + curve["gap_half_width_percent"]
        curve = curve[["iteration", "seconds", "bound", "gap_percent", "upper"]].astype(object)
        header = ["iteration", "seconds", "bound", "gap (%)", "gap at most (%)"]
        show(header, curve.where(curve.notna(), "").to_numpy().tolist())
        ending = [summary[key] for key in ("stop_reason", "train_seconds", "peak_mb")]
        show(
            ["watercourse", "stop", "training (s)", "MB a rank", "solves"],
            [[name, *ending, sum(summary["solves"].values())]],
        )


if __name__ == "__main__":
    main()
