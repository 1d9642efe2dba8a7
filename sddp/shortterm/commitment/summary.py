"""What a run cost, its main figures, and the charts of its report."""

from typing import Any

import numpy as np
import pandas as pd

from sddp.shortterm.commitment.day import Day
from sddp.shortterm.commitment.plants import Case, State, Value
from sddp.shortterm.commitment.settings import CommitmentSettings
from sddp.shortterm.schedule import Chart, Schedule, Tables

_SUPPLY = ["thermal_mw", "hydro_mw", "wind_mw", "shed_mw"]


def _energy(table: pd.DataFrame, column: str) -> float:
    return float(table[column] @ table["hours"])


def _missed(relaxed: pd.DataFrame, *what: str) -> float:
    return _energy(relaxed[relaxed["what"].isin(what)], "amount")


def _tolls(s: CommitmentSettings, lines: pd.DataFrame, column: str) -> float:
    toll = np.array([s.lines[name].cost_per_mwh for name in lines["line"]])
    return float((toll * lines[column].abs()) @ lines["hours"])


def day_costs(
    case: Case, day: Day, value: Value, tables: Tables, planned: State, actual: State
) -> dict[str, float]:
    """Of the steps that are kept. Penalties on water and on outages steer, but are not costs."""
    s, keep, line, plants = case.settings, day.keep, day.line[: day.keep], day.plants
    starts = [plants.thermal.start_cost, *(o.start_cost for o in plants.hydro.stations.values())]
    served = sum(
        value(load[:keep]) * line.mean(s.flexible_demand[name].value_per_mwh) @ line.hours
        for name, load in day.flexible.items()
    )
    dumped = tables["areas"]["dumped_mw"].to_numpy().reshape(-1, keep)
    dump_cost = np.array([area.dump_cost_per_mwh for area in s.areas.values()])
    burnt = dump_cost @ (dumped - value(day.network.dumped[:, :keep])) @ line.hours
    lacking = _missed(tables["relaxed"], "upward reserve shortfall", "downward reserve shortfall")
    costs = {
        "thermal_cost": tables["thermal_units"]["running_cost"].sum(),
        "start_cost": sum(value(each)[..., :keep].sum() for each in starts),
        "line_cost": _tolls(s, tables["lines"], "flow_mw"),
        "shortage_cost": value(day.network.area_cost[:, :keep]).sum()
        + burnt
        + s.reserve_penalty * lacking,
        "flexible_demand_cost": 0.0 - served,
        "water_cost": -case.end_value.at(planned.volume, line.edges[-1], plants.before.volume),
    }
    if s.is_balanced:
        costs["balancing_cost"] = (
            tables["balanced_thermal_units"]["running_cost"].sum()
            - costs["thermal_cost"]
            + _tolls(s, tables["balanced_lines"], "change_mw")
            + s.imbalance_penalty * _missed(tables["balanced_relaxed"], "surplus", "deficit")
            - case.end_value.at(actual.volume, line.edges[-1], planned.volume)
        )
    return {name: round(float(cost), 6) + 0.0 for name, cost in costs.items()}


def _charts(s: CommitmentSettings) -> list[Chart]:
    money, power = f"{s.currency}/MWh", "Power (MW)"
    charts = [
        Chart("Energy", "Supply", "areas", _SUPPLY, power, kind="stack"),
        Chart(
            "Energy",
            "Prices, with the commitments fixed",
            "areas",
            ["price_per_mwh"],
            money,
            "area",
        ),
        Chart("Energy", "Prices of the relaxation", "areas", ["lp_price_per_mwh"], money, "area"),
        Chart("Energy", "Flow on lines", "lines", ["flow_mw"], power, "line"),
        Chart("Energy", "Thermal units", "thermal_units", ["power_mw"], power, "unit", "stack"),
    ]
    for way in ("up", "down"):
        amounts = [f"required_{way}_mw", f"held_{way}_mw"]
        price, unit = [f"{way}_price_per_mw_hour"], f"{s.currency}/MW/h"
        charts += [
            Chart("Reserves", f"{way.title()}ward reserve", "reserves", amounts, power, "group"),
            Chart("Reserves", f"Price of {way}ward reserve", "reserves", price, unit, "group"),
        ]
    if s.is_balanced:
        active = ["activated_up_mw", "activated_down_mw"]
        charts += [
            Chart("Balancing", "Imbalances", "balancing", ["imbalance_mw"], power, "group"),
            Chart("Balancing", "Activated reserves", "balancing", active, power),
            Chart("Balancing", "Balancing prices", "balancing", ["price_per_mwh"], money, "group"),
        ]
    return charts


def _by_time(table: pd.DataFrame) -> pd.DataFrame:
    """So that the rows of a planned table and of its balanced twin match."""
    if "time_utc" not in table:
        return table
    return table.sort_values("time_utc", kind="stable", ignore_index=True)


def summarise(case: Case, tables: Tables, stop_reason: str, seconds: dict[str, float]) -> Schedule:
    s, days, areas = case.settings, tables["days"], tables["areas"]
    costs = {name: float(days[name].sum()) for name in days if name.endswith("_cost")}
    figures: dict[str, Any] = {"system_cost": sum(costs.values()), **costs}
    figures |= {f"{name}h": _energy(areas, name) for name in ("demand_mw", *_SUPPLY, "dumped_mw")}
    if s.is_balanced:
        for name in ("activated_up_mw", "activated_down_mw"):
            figures[f"{name}h"] = _energy(tables["balancing"], name)
        figures["unbalanced_mwh"] = _missed(tables["balanced_relaxed"], "surplus", "deficit")
    return Schedule(
        "min",
        float(days["objective"].sum()),
        float(days["bound"].sum()),
        stop_reason,
        {name: _by_time(table) for name, table in tables.items()},
        figures | seconds,
        _charts(s),
        gap_percent=float(days["gap_percent"].max()),
        shown=["days"],
    )
