"""Random watercourses with all that the pooled relaxation must allow for. All data is synthetic."""

import json

import numpy as np
import pandas as pd

import sddp


def _lake(rng, below):
    capacity = float(rng.choice([0, 3, 30, 200]))
    lake = {"capacity_mm3": capacity, "inflow_mm3_per_year": rng.uniform(20, 300)}
    lake["spill_to"] = str(rng.choice(below))
    if rng.random() < 0.4:
        lake["unstorable_inflow_mm3_per_year"] = rng.uniform(10, 200)
    if rng.random() < 0.4:
        lake |= {"bypass_to": str(rng.choice(below)), "min_bypass_m3s": rng.uniform(0, 4)}
        lake |= {"max_bypass_m3s": 6} if rng.random() < 0.5 else {}
    if capacity:
        levels = 100 + np.cumsum(rng.uniform(1, 25, 3))
        lake["level_curve"] = {"volume_mm3": [0, capacity / 3, capacity], "level_m": list(levels)}
        if rng.random() < 0.5:
            lake["min_volume_mm3"] = {"21-22": rng.uniform(0.1, 0.6) * capacity}
        if rng.random() < 0.3:
            lake["max_volume_mm3"] = {"21-21": 0.7 * capacity}
    return lake


def _station(rng, source, target, has_head):
    flow = rng.uniform(5, 30)
    station = {"from": source, "to": target, "max_discharge_m3s": flow}
    if rng.random() < 0.5:
        station["energy_kwh_per_m3"] = rng.uniform(0.2, 1)
    else:
        discharge, power = flow * np.array([[0.2, 0.6, 1], [0.4, 1.9, 2.8]])
        station["curve"] = {"discharge_m3s": list(discharge), "power_mw": list(power)}
    for key, value, chance in (
        ("outlet_level_m", 20, 0.8 * has_head),
        ("min_discharge_m3s", 0.3 * flow, 0.2),
        ("max_discharge_m3s", {"21-21": 0.5 * flow}, 0.3 * ("curve" in station)),
        ("variable_cost_per_mwh", 12, 0.15),
        ("owner_share_percent", 60, 0.2),
    ):
        if rng.random() < chance:
            station[key] = value
    return station


def _toml(value):
    if not isinstance(value, dict):
        return json.dumps(value)
    return "{ " + ", ".join(f'"{key}" = {_toml(each)}' for key, each in value.items()) + " }"


def river_file(folder, seed, weeks=3):
    """Four lakes and 21 blocks, with two price nodes and two outcomes."""
    rng, names, places = np.random.default_rng(seed), "ABCD", ["sea"]
    parts = {"reservoirs": {}, "stations": {}, "pumps": {}}
    for name in names:
        parts["reservoirs"][name] = lake = _lake(rng, places)
        has_head = "level_curve" in lake
        parts["stations"][name] = _station(rng, name, str(rng.choice(places)), has_head)
        places.append(name)
    if rng.random() < 0.3:
        parts["stations"]["E"] = _station(rng, ["C", "D"], "A", False)
    if rng.random() < 0.5:
        parts["pumps"]["P"] = {"from": "A", "to": "D", "max_flow_m3s": 8, "energy_kwh_per_m3": 3}
    hours = pd.date_range("2015-01-01", "2018-01-01", freq="h", tz="UTC", inclusive="left")
    by_week = np.repeat(rng.uniform(0.3, 1.7, (2, 157)), 168, axis=1)[:, : len(hours)]
    shape = 30 + 8 * np.sin(hours.hour / 4) - 5 * (hours.day_of_week > 4)
    series = {"time": hours, "price": shape * by_week[0], "flow": by_week[1]}
    pd.DataFrame(series).round({"price": 3, "flow": 3}).to_csv(folder / "series.csv", index=False)
    parts |= {
        "horizon": {"weeks": weeks, "start_week": 20},
        "inflow": {"outcomes": 2, "series": {"gauge": {"file": "series.csv", "column": "flow"}}},
        "energy_market": {"nodes": 2, "history": {"file": "series.csv", "column": "price"}},
    }
    path = folder / "case.toml"
    path.write_text("\n".join(f"{key} = {_toml(table)}" for key, table in parts.items()))
    return path


def river(folder, seed, weeks=3, **changes):
    return sddp.load_case(river_file(folder, seed, weeks), changes)
