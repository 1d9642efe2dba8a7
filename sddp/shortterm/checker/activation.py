"""The checks of a net load, of the reserve that is held for it, and of its activation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sddp.shortterm.checker.common import (
    Column,
    Tables,
    Violation,
    beyond,
    covers,
    reported,
    rows_of,
    series_at,
)


def _outputs(settings: Any, tables: Tables) -> dict[str, Column]:
    """Of each station and pump, in MW."""
    outputs = {
        f"station {name}": rows_of(tables["stations"], station=name)["power_mw"].to_numpy()
        for name in settings.stations
    }
    for name, pump in settings.pumps.items():
        flow = rows_of(tables["flows"], kind="pump", name=name)["flow_m3s"].to_numpy()
        outputs[f"pump {name}"] = -3.6 * pump.energy_kwh_per_m3 * flow
    return outputs


def _balance(settings: Any, tables: Tables, rows: pd.DataFrame, where: str) -> Iterator[Violation]:
    deviation = np.asarray(rows.get("deviation_mw", 0.0))
    widest = series_at(settings.load.max_deviation_mw, settings, rows)
    yield from beyond(rows, np.abs(deviation) - widest, "largest deviation", where, "MW")
    load = series_at(settings.load.forecast_mw, settings, rows) + deviation
    shed = reported(tables["relaxed"], rows, "shed load", "system")
    dumped = reported(tables["relaxed"], rows, "dumped power", "system")
    error = sum(_outputs(settings, tables).values()) + shed - dumped - load
    yield from beyond(rows, np.abs(error), "power balance", where, "MW")


def _incomplete(settings: Any, tables: Tables, where: str) -> list[Violation]:
    rows = rows_of(tables["load"])
    uneven = any(len(each) != len(rows) for each in _outputs(settings, tables).values())
    return [
        *covers(settings, rows, where),
        *[Violation(None, "number of steps", where, 1, "")] * uneven,
    ]


def check(settings: Any, tables: Tables) -> Iterator[Violation]:
    if faults := _incomplete(settings, tables, "the load"):
        yield from faults
        return
    rows, load, held = rows_of(tables["load"]), settings.load, {}
    yield from _balance(settings, tables, rows, "the schedule")
    for name, station in settings.stations.items():
        up, down = rows_of(tables["stations"], station=name)[
            ["reserve_up_mw", "reserve_down_mw"]
        ].T.values
        yield from beyond(rows, np.abs(up - down), "symmetric reserve", name, "MW")
        yield from beyond(rows, up - station.max_reserve_mw, "maximum reserve", name, "MW")
        held[f"station {name}"] = up
    required = load.max_deviation_mw if load.reserve_mw is None else load.reserve_mw
    lacking = np.maximum(series_at(required, settings, rows) - sum(held.values()), 0.0)
    untold = np.abs(lacking - reported(tables["relaxed"], rows, "reserve shortfall", "system"))
    yield from beyond(rows, untold, "reserve shortfall", "the schedule", "MW")

    planned = _outputs(settings, tables)
    for scenario in (
        tables["balanced_load"]["scenario"].unique() if "balanced_load" in tables else ()
    ):
        names = "stations", "flows", "relaxed", "load"
        own = {name: rows_of(tables[f"balanced_{name}"], scenario=scenario) for name in names}
        if faults := _incomplete(settings, own, scenario):
            yield from faults
            continue
        yield from _balance(settings, own, own["load"], scenario)
        for name, output in _outputs(settings, own).items():
            beyond_band = np.abs(output - planned[name]) - held.get(name, 0.0)
            yield from beyond(rows, beyond_band, "activation", f"{name} ({scenario})", "MW")
