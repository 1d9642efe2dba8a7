"""Brazil plant by plant as a monthly case file: python -m benchmarks.plants_case DIR

The plain form has a fixed head, and independent months with the inflows of 2002-2021. The full form
has a variable head, evaporation, and an autoregression of order 6 on the whole history.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import data_folder, write_toml
from sddp.system.schema import MM3_PER_M3S_HOUR, MW_PER_M3S_AT_1_KWH_PER_M3

LOAD = 1.4
"""With the real load, nearly all the cost is that of units that must run."""
OUTCOMES, FIRST_YEAR, FIRST_MONTH, ORDER = 20, 2002, "2021-10", 6
# For each m3/s and hour.
_SHORTFALL, _SPILL, _DISCHARGE = 2500.0, 0.01, 0.001
_WASTE_PER_MWH = 0.01
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
Tables = dict[str, dict[str, Any]]


def _by_month(values: pd.Series) -> float | list[float]:
    return float(values.iloc[0]) if values.nunique() == 1 else values.astype(float).tolist()


def _by_block(rows: pd.DataFrame, column: str, factor: float = 1.0) -> dict[str, Any]:
    return {"blocks": [_by_month(factor * own[column]) for _, own in rows.groupby("block")]}


def _grid(source: Path, load: float) -> Tables:
    names = "deficit", "load", "lines", "thermals", "thermal_months"
    deficit, loads, lines, thermals, months = (pd.read_csv(source / f"{n}.csv") for n in names)
    tables: Tables = {}
    for area, cost in deficit.to_numpy():
        own = loads[loads["area"] == area]
        tables[f"areas.{area}"] = {
            "shed_cost_per_mwh": cost,
            "dump_cost_per_mwh": _WASTE_PER_MWH,
            "demand_mw": _by_block(own, "load_mw", load),
            "fixed_generation_mw": _by_block(own, "fixed_generation_mw"),
        }
    for (start, end), own in lines.groupby(["from", "to"], sort=False):
        limits = {key: _by_block(own, key) for key in ("capacity_mw", "reverse_capacity_mw")}
        ends = {"from": start, "to": end, "cost_per_mwh": _WASTE_PER_MWH}
        tables[f'lines."{start} to {end}"'] = ends | limits
    for number, name, area in thermals.to_numpy():
        own = months[months["thermal"] == number]
        if own["max_mw"].any():
            tables[f'thermal_units."{name}"'] = {
                "area": area,
                "must_run": True,
                "min_output_mw": _by_month(own["min_mw"]),
                "capacity_mw": _by_month(own["max_mw"]),
                "cost_per_mwh": _by_month(own["cost_per_mwh"]),
            }
    return tables


def _evaporation(source: Path) -> dict[int, dict[str, float]]:
    """In mm a day, by plant. Only the converted case of the data set has it."""
    text = (source / "cobre_full_12/system/hydros.json").read_text(encoding="utf-8")
    monthly = {
        plant["id"]: np.divide(plant["evaporation"]["coefficients_mm"], _DAYS).tolist()
        for plant in json.loads(text)["hydros"]
        if plant["evaporation"]
    }
    return {k: dict(zip(_MONTHS, mm, strict=True)) for k, mm in monthly.items() if any(mm)}


def _shape_of_lake(plant: Any, curve: pd.DataFrame) -> tuple[dict[str, Any], list[float]]:
    """Its level against its live volume, and its surface when it is empty and full."""
    low, high, given = plant.min_volume_hm3, plant.max_volume_hm3, curve["volume_hm3"]
    volume = np.unique([low, *given[(given > low + 1e-3) & (given < high - 1e-3)], high])
    level = np.maximum.accumulate(np.interp(volume, given, curve["level_m"]))
    surface = np.maximum.accumulate(np.interp([low, high], given, curve["area_km2"]))
    return {"volume_mm3": (volume - low).tolist(), "level_m": level.tolist()}, surface.tolist()


def _watercourse(source: Path, series: set[str], full: bool) -> Tables:
    plants, curves = (pd.read_csv(source / f"{name}.csv") for name in ("plants", "level_curves"))
    below = dict(pd.read_csv(source / "cascade.csv").to_numpy().tolist())
    tables, evaporation = Tables(), _evaporation(source) if full else {}
    for plant in plants.itertuples():
        to = plants["name"][below[plant.plant]] if plant.plant in below else "sea"
        room = plant.max_volume_hm3 - plant.min_volume_hm3
        lake = tables[f'reservoirs."{plant.name}"'] = {"capacity_mm3": room, "spill_to": to}
        lake |= {"start_volume_mm3": plant.start_volume_hm3 - plant.min_volume_hm3} if room else {}
        lake |= {"inflow_series": plant.name} if plant.name in series else {}
        lake |= {"min_outflow_m3s": plant.min_outflow_m3s} if plant.min_outflow_m3s else {}
        curve, head = curves[curves["plant"] == plant.plant], {}
        if full and len(curve):
            levels, surface = _shape_of_lake(plant, curve)
            if plant.plant in evaporation:
                lake |= {"evaporation_mm_per_day": evaporation[plant.plant], "surface_km2": surface}
            if room and plant.mw_per_m3s and levels["level_m"][0] > plant.tailrace_m:
                lake["level_curve"] = levels
                nominal = plant.mw_per_m3s / plant.mw_per_m3s_per_m
                head = {"outlet_level_m": plant.tailrace_m, "nominal_head_m": nominal}
        if plant.mw_per_m3s:
            most = min(plant.max_discharge_m3s, plant.capacity_mw / plant.mw_per_m3s)
            tables[f'stations."{plant.name}"'] = {
                "from": plant.name,
                "to": to,
                "area": plant.area,
                "max_discharge_m3s": most,
                "energy_kwh_per_m3": plant.mw_per_m3s / MW_PER_M3S_AT_1_KWH_PER_M3,
                "variable_cost_per_mwh": _DISCHARGE / plant.mw_per_m3s,
            } | head
    return tables


def write_case(
    source: Path, folder: Path, months: int = 24, full: bool = False, load: float = LOAD
) -> Path:
    blocks, plants = (pd.read_csv(source / f"{name}.csv") for name in ("blocks", "plants"))
    history = pd.read_csv(source / "inflow_history.csv", index_col="month").clip(lower=0)
    history = history.set_axis(plants["name"], axis=1).loc["" if full else str(FIRST_YEAR) :]
    history = history.loc[:, history.any()]
    folder.mkdir(parents=True, exist_ok=True)
    history.set_axis(history.index + "-01").to_csv(folder / "inflow.csv", index_label="date")
    form = "full" if full else "plain"
    tables: Tables = {
        "": {"name": f"Brazil by plant, {form}", "currency": "BRL"},
        "horizon": {
            "start": f"{blocks['month'][0]}-01",
            "months": months,
            "block_shares": _by_block(blocks, "hours")["blocks"],
            "timezone": "UTC",
        },
        "inflow": {"outcomes": OUTCOMES},
        "inflow.autoregression": {"order": ORDER * full, "first_month": FIRST_MONTH},
        "inflow.series": {n: {"file": "inflow.csv", "column": n, "unit": "m3s"} for n in history},
        "end_value": {"price_per_mwh": 0},
        "penalties": {
            "shortfall_per_mm3": _SHORTFALL / MM3_PER_M3S_HOUR,
            "spill_per_mm3": _SPILL / MM3_PER_M3S_HOUR,
        },
        "training": {"gap": 3},
    }
    tables |= _grid(source, load) | _watercourse(source, set(history), full)
    return write_toml(folder / "case.toml", tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--months", type=int, default=24)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--load", type=float, default=LOAD)
    given = parser.parse_args()
    source = data_folder() / "brazil_plants"
    print(write_case(source, given.folder, given.months, given.full, given.load))


if __name__ == "__main__":
    main()
