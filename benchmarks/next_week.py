"""Next week's run of `lyse`, cold and from this week's policy. All series are synthetic.

Between the two weeks the date moves on, and the volumes, the price scenarios, the snow
and the inflow ensemble are all new.
"""

import argparse
import datetime as dt
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sddp
from benchmarks.common import scratch, show

_FIRST_MONDAY = dt.date(2026, 12, 28)
_SCENARIOS, _MEMBERS, _FORECAST_DAYS = 30, 20, 21
_PERCENT_FULL = {"Nilsebuvatn": (59, 51), "Lyngsvatn": (69, 66), "Strandvatn": (52, 64)}


def _write_prices(folder: Path, week: int, weeks: int) -> None:
    """Next week's are this week's with new noise, and 8 % dearer at first."""
    hours = np.arange(168 * (weeks + 2))
    shape = 1 + 0.15 * np.sin(2 * np.pi * (hours % 24 - 7) / 24) - 0.08 * (hours % 168 >= 120)
    level = np.zeros((weeks + 2, _SCENARIOS))
    for t, noise in enumerate(np.random.default_rng(0).normal(size=level.shape)):
        level[t] = 0.95 * level[t - 1] + 0.07 * noise
    level += 0.2 * np.cos(2 * np.pi * np.arange(weeks + 2) / 52)[:, None]
    news = 0.08 * 0.97 ** np.arange(weeks + 2)[:, None]
    level += week * (news + 0.03 * np.random.default_rng(1).normal(size=level.shape))
    index = pd.date_range(_FIRST_MONDAY, periods=len(hours), freq="h", name="time (UTC)")
    table = pd.DataFrame(40 * np.exp(np.repeat(level, 168, axis=0)) * shape[:, None], index)
    table.add_prefix("s").iloc[::4].round(2).to_csv(folder / "scenarios.csv")


def week_of_lyse(folder: Path, week: int, weeks: int) -> sddp.Case:
    start, rng = _FIRST_MONDAY + dt.timedelta(weeks=week), np.random.default_rng([2, week])
    path = sddp.copy_example("lyse", folder)
    _write_prices(folder, week, weeks)
    wetness = np.exp(0.1 * rng.normal(size=(_FORECAST_DAYS, _MEMBERS)).cumsum(axis=0))
    days = pd.date_range(start, periods=_FORECAST_DAYS, name="date")
    members = pd.DataFrame((90, 130)[week] * wetness, days).add_prefix("member ")
    members.round(1).to_csv(folder / "forecast.csv")
    rows = [f"{name},{percent[week]}" for name, percent in _PERCENT_FULL.items()]
    (folder / "volumes.csv").write_text("\n".join(["reservoir,percent", *rows]))
    forecast = {"local": {"file": "forecast.csv", "unit": "percent"}}
    changes = {
        "horizon": {"start": start, "start_week": None, "weeks": weeks, "timezone": "UTC"},
        "start_volumes": {"file": "volumes.csv"},
        "energy_market": {"history": None, "scenarios": {"file": "scenarios.csv"}},
        "inflow": {"forecast": forecast, "snow": {"local": {"percent": (100, 110)[week]}}},
    }
    return sddp.load_case(path, changes)


def measured(case: sddp.Case, out: Path, **options: Any) -> list[Any]:
    """Training alone, with its checks of the gap."""
    clock: dict[str, float] = {}

    def progress(message: str, _: Any) -> None:
        clock.setdefault(message.split()[0], time.process_time())

    s = sddp.run(
        case, out, simulations=0, water_value_error=0, progress=progress, **options
    ).summary
    gap = s["gap_percent"] + s["gap_half_width_percent"]
    solves, seconds = sum(s["solves"].values()), clock["Trained"] - clock["Loading"]
    return [s["stop_reason"], s["iterations"], s["bound"], gap, solves, seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weeks", type=int, default=104)
    parser.add_argument("--seeds", type=int, default=3)
    given, rows = parser.parse_args(), []
    with scratch() as temporary:
        folder = Path(temporary)
        this, following = (week_of_lyse(folder / str(k), k, given.weeks) for k in range(2))
        measured(this, folder / "this")
        for seed in range(given.seeds):
            for start, warm in (("cold", None), ("warm", folder / "this")):
                figures = measured(following, folder / "next", seed=seed, warm_start=warm)
                rows.append([seed, start, *figures])
    header = "seed", "start", "stop", "iterations", "bound", "gap at most (%)", "solves", "CPU (s)"
    show(header, rows)
    cold, warm = (np.sum([row[-2:] for row in rows[k::2]], axis=0) for k in range(2))
    print("Warm over cold: {:.2f} of the solves, {:.2f} of the time".format(*warm / cold))


if __name__ == "__main__":
    main()
