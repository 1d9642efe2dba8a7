"""Backtests on measured inflow, with and without the models' memory.

"lyse" is the measured Lyse case, with NO2's prices. "inland" is a made-up plant below the snow-fed
gauge Rosten, with the price scenarios of the same weather years.
"""

import argparse
import time
from pathlib import Path

from benchmarks.common import GAUGE, command, data_folder, measured_case, scratch

_FLAGS = "--both-models --block-hours 120,48 --weeks 78 --forward-paths 6"
_INLAND = """
name = "Inland"
description = "A made-up plant that stores half a year's inflow, below the gauge Rosten."
inflow.series.Rosten = {{ file = "{gauges}", column = "2.614" }}
energy_market.scenarios = {{ file = "{prices}", factor = 1 }}
reservoirs.Lake = {{ capacity_mm3 = 500, start_volume_mm3 = 325, inflow_mm3_per_year = 1000 }}

[stations.Plant]
from = "Lake"
energy_kwh_per_m3 = 1
curve = {{ discharge_m3s = [24, 48, 60], efficiency_percent = [80, 93, 90] }}
"""


def inland_case(folder: Path) -> Path:
    data, path = data_folder(), folder / "case.toml"
    files = {"gauges": data / GAUGE[0], "prices": data / "prodrisk/PRISREKKE.PRI"}
    path.write_text(_INLAND.format(**{name: file.as_posix() for name, file in files.items()}))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to sddp backtest.")
    parser.add_argument("case", choices=["lyse", "inland"])
    parser.add_argument("--out", type=Path, help="keep the results here")
    parser.add_argument("--ranks", default=2)
    given, flags = parser.parse_known_args()
    with scratch() as temporary:
        folder, start = Path(temporary), time.perf_counter()
        case = measured_case("lyse", folder) if given.case == "lyse" else inland_case(folder)
        out = given.out or folder / "results"
        command("backtest", case, "--out", out, "--ranks", given.ranks, *_FLAGS.split(), *flags)
        print((out / "backtest.csv").read_text())
        print(f"{time.perf_counter() - start:.0f} s on {given.ranks} ranks")


if __name__ == "__main__":
    main()
