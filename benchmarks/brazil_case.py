"""Brazil's four regions as a case file with weekly stages: python -m benchmarks.brazil_case DIR

A reservoir holds energy, so its water gives 1 kWh/m3, and a Mm3 is a GWh.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.brazil_model import SPILL_COST
from benchmarks.common import data_folder, write_toml
from sddp.system.schema import MW_PER_M3S_AT_1_KWH_PER_M3 as MW_PER_M3S, WEEKS

REGIONS = "Southeast", "South", "Northeast", "North"
AREAS = *REGIONS, "Imperatriz"
MONTH_OF_WEEK = np.arange(WEEKS) * 12 // WEEKS
FIRST_YEAR, FIRST_GAP = 1931, 1983


def write_case(
    source: Path, folder: Path, hours: float = 730.0, months: Sequence[int] = tuple(MONTH_OF_WEEK)
) -> Path:
    """`hours` is the length of the data's month, and `months` says which one each week is in."""

    def read(name: str, separator: str = ",") -> np.ndarray:
        return pd.read_csv(source / f"{name}.csv", sep=separator, index_col=0).to_numpy(float)

    (capacity, start), _, (turbines, _) = read("hydro").reshape(3, 4, 2).swapaxes(1, 2)
    demand, (shed_cost, shed_share) = read("demand"), read("deficit").T
    limit, toll = read("exchange"), read("exchange_cost")
    tiers = {"shed_cost_per_mwh": shed_cost.tolist(), "shed_percent": (100 * shed_share).tolist()}
    tables: dict[str, dict[str, Any]] = {
        "horizon": {"weeks": WEEKS, "block_hours": [168], "timezone": "UTC"},
        "end_value": {"price_per_mwh": 0},
        "penalties": {"spill_per_mm3": 1000 * SPILL_COST},
        "training": {"gap": 3},
        f"areas.{AREAS[-1]}": tiers,
    }
    for r, name in enumerate(REGIONS):
        weekly = {str(week): demand[month, r] for week, month in enumerate(months, 1)}
        tables[f"areas.{name}"] = tiers | {"demand_mw": weekly}
        tables[f"inflow.series.{name}"] = {"file": "inflow.csv", "column": name, "unit": "m3s"}
        tables[f"reservoirs.{name}"] = {
            "capacity_mm3": capacity[r] * hours / 1000,
            "start_volume_mm3": start[r] * hours / 1000,
            "inflow_series": name,
        }
        power = {"max_discharge_m3s": turbines[r] / MW_PER_M3S, "energy_kwh_per_m3": 1}
        tables[f"stations.{name}"] = {"from": name, "area": name} | power
        for k, (least, most, cost) in enumerate(read(f"thermal_{r}"), 1):
            unit = {"capacity_mw": most, "min_output_mw": least, "cost_per_mwh": cost}
            if most:
                tables[f'thermal_units."{name} {k}"'] = unit | {"area": name, "must_run": True}
    for a, b in zip(*limit.nonzero(), strict=True):
        line = {"capacity_mw": limit[a, b], "reverse_capacity_mw": 0, "cost_per_mwh": toll[a, b]}
        tables[f'lines."{AREAS[a]} to {AREAS[b]}"'] = {"from": AREAS[a], "to": AREAS[b]} | line

    years = FIRST_GAP - FIRST_YEAR
    flows = {
        name: read(f"hist_{r}", ";")[:years].ravel() / MW_PER_M3S for r, name in enumerate(REGIONS)
    }
    times = pd.date_range(str(FIRST_YEAR), periods=12 * years, freq="MS", name="date")
    folder.mkdir(parents=True, exist_ok=True)
    daily = pd.DataFrame(flows, times).resample("D").ffill()
    daily.to_csv(folder / "inflow.csv", float_format="%.2f")
    return write_toml(folder / "case.toml", {"": {"name": "Brazil", "currency": "BRL"}} | tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    print(write_case(data_folder() / "brazil", parser.parse_args().folder))


if __name__ == "__main__":
    main()
