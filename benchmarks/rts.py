"""The RTS-GMLC test system of DOE/NREL/ALLIANCE, as the tables of a case."""

import datetime as dt
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

RESPONSE_MINUTES = 10


def thermal_units(data: Path) -> dict[str, dict[str, Any]]:
    """The 73 units, in the areas "1", "2" and "3".

    Cost is the straight line through the fuel cost at minimum and at full output, and a start is
    a warm one. A unit's reserve is what it can ramp in the ten minutes of the spinning product.
    """
    units = {}
    for _, row in pd.read_csv(data / "rts_gmlc/gen.csv").iterrows():
        if row["Fuel"] not in ("NG", "Oil", "Coal", "Nuclear"):
            continue
        top, least, fuel = row["PMax MW"], row["PMin MW"], row["Fuel Price $/MMBTU"]
        outputs = top * row[[f"Output_pct_{k}" for k in range(4)]].to_numpy(float)
        rates = row[[f"HR_incr_{k}" for k in range(1, 4)]].to_numpy(float)
        slope = fuel * np.average(rates, weights=np.diff(outputs)) / 1000
        at_least = fuel * row["HR_avg_0"] * least / 1000
        # Where the line would meet zero output below zero cost, the mean at full output serves.
        slope = min(slope, (at_least + slope * (top - least)) / top)
        nuclear = row["Fuel"] == "Nuclear"
        units[row["GEN UID"]] = {
            "area": str(row["Bus ID"])[0],
            "capacity_mw": float(top),
            "min_output_mw": float(least),
            "cost_per_mwh": float(slope + row["VOM"]),
            "running_cost_per_hour": float(max(at_least - slope * least, 0.0)),
            "start_cost": float(fuel * row["Start Heat Warm MBTU"] + row["Non Fuel Start Cost $"]),
            "stop_cost": float(row["Non Fuel Shutdown Cost $"]),
            "ramp_up_mw_per_hour": 60.0 * row["Ramp Rate MW/Min"],
            "min_up_hours": float(row["Min Up Time Hr"]),
            "min_down_hours": float(row["Min Down Time Hr"]),
            "must_run": nuclear,
            "max_reserve_mw": 0.0 if nuclear else RESPONSE_MINUTES * float(row["Ramp Rate MW/Min"]),
        }
    return units


def _series(path: Path, first: dt.date, days: int) -> pd.DataFrame:
    table = pd.read_csv(path)
    day = (pd.to_datetime(table[["Year", "Month", "Day"]]) - pd.Timestamp(first)).dt.days
    return table[day.between(0, days - 1)].iloc[:, 4:].reset_index(drop=True)


def load(data: Path, first: dt.date, days: int) -> pd.DataFrame:
    """In MW, by hour and area. The year is 2020."""
    return _series(data / "rts_gmlc/DAY_AHEAD_regional_Load.csv", first, days)


def wind(data: Path, first: dt.date, days: int, actual: bool = False) -> pd.DataFrame:
    """In MW by area: the forecast by the hour, or what came by the quarter of an hour."""
    name = "REAL_TIME_wind_15min" if actual else "DAY_AHEAD_wind"
    farms = _series(data / f"rts_gmlc/{name}.csv", first, days)
    return farms.T.groupby(lambda farm: farm[0]).sum().T
