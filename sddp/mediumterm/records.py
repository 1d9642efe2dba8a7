"""What a simulation of a case records about its watercourse, and the labels of all records."""

from dataclasses import replace
from typing import Any

import numpy as np

from sddp.mediumterm.markets import RESERVE_COST, reserve_rows
from sddp.mediumterm.power_system import HOLDERS, RESERVE_PRICES, WAYS
from sddp.mediumterm.rule_records import ROOMS, SPINNING_COST, UP_COST
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import RESERVE_PERIODS
from sddp.model.expression import stack
from sddp.model.problem import Problem
from sddp.model.stage import Stage
from sddp.system.hydro import Hydro
from sddp.system.network import BALANCE

_PARTS = "reservoir", "station", "waterway", "pump", "area", "line", "thermal_unit"
_HELD = [f"{kind}_reserve_{way}_mw" for kind in HOLDERS for way in WAYS]
_RECORDS: dict[tuple[str, ...], list[str]] = {
    ("reservoir", "block"): ["volume_mm3", "spill_m3s", "bypass_m3s", "outflow_m3s"],
    ("reservoir",): [
        *("inflow_m3s", "unstorable_inflow_m3s", "penalty_water_mm3", "evaporation_mm3"),
        *("early_spill_mm3", "early_release_mm3", "level_change_excess_m"),
        *("reservoir_excess_flow_mm3", "reservoir_excess_ramp_m3s"),
    ],
    ("station",): ["station_excess_flow_mm3", "station_excess_ramp_m3s"],
    ("waterway",): ["waterway_excess_flow_mm3", "waterway_excess_ramp_m3s"],
    ("station", "block"): [
        *("power_mw", "reserve_mw", "running_units", "condensing_units"),
        *(SPINNING_COST, UP_COST, *ROOMS),
    ],
    ("intake", "block"): ["discharge_m3s"],
    ("waterway", "block"): ["waterway_m3s"],
    ("pump", "block"): ["pump_m3s"],
    ("block",): ["price_per_mwh", "inertia_sales_mws", "sales_mw", "purchases_mw"],
    ("period",): ["reserve_sales_mw", "reserve_price_per_mw_hour"],
    ("block_and_period",): [RESERVE_COST],
    ("area", "block"): [
        *(BALANCE, "demand_mw", "shed_mw", *_HELD, *RESERVE_PRICES.values()),
        *(f"missing_reserve_{way}_mw" for way in WAYS),
    ],
    ("thermal_unit", "block"): ["thermal_mw"],
    ("line", "block"): ["line_flow_mw"],
    ("wind", "block"): ["wind_mw"],
    ("wind",): ["wind_available_mw", "penalty_wind_mw"],
}


def record_axes(settings: CaseSettings) -> dict[str, dict[str, list]]:
    """The labels of each record's axes, after those of path and stage."""
    s, hours = settings, settings.horizon.hours
    held = np.zeros((0, 3), int) if s.horizon.monthly else reserve_rows(hours).T
    labels: dict[str, list] = {
        **{kind: list(getattr(s, f"{kind}s")) for kind in _PARTS},
        "wind": list(s.wind),
        "intake": [f"{r.name} from {r.source}" for r in s.routes if r.kind == "station"],
        "block": list(range(1, len(hours) + 1)),
        "period": RESERVE_PERIODS,
        "block_and_period": [f"block {b + 1}, {RESERVE_PERIODS[p]}" for b, p, _ in held],
    }
    return {
        name: {axis: labels[axis] for axis in axes}
        for axes, names in _RECORDS.items()
        for name in names
    }


def with_past_blocks(problem: Problem, settings: CaseSettings) -> Problem:
    """A first week that has begun records its blocks under their usual numbers. Those that are
    past have no hours, and repeat the first that is left."""
    horizon, first = settings.horizon, problem.stages[0]
    past = len(horizon.hours) - len(horizon.steps(0))
    if not past:
        return problem
    step = np.maximum(np.arange(len(horizon.hours)) - past, 0)
    by_block = {name for name, axes in record_axes(settings).items() if "block" in list(axes)[-1:]}

    def padded(values: dict[str, Any]) -> dict[str, Any]:
        return {
            name: each[..., step] if name in by_block else each for name, each in values.items()
        }

    first = replace(first, records=padded(first.records), shadow_prices=padded(first.shadow_prices))
    return replace(problem, stages=(first, *problem.stages[1:]))


def record_hydro(stage: Stage, settings: CaseSettings, hydro: Hydro) -> None:
    flows = {kind: {} for kind in ("station", "waterway", "pump", "spill", "bypass")}  # type: ignore[var-annotated]
    for route, flow in hydro.flow.items():
        flows[route.kind][route.name, route.source] = flow
    nothing = np.zeros(len(hydro.pumping))
    bypass = [flows["bypass"].get((name, name), nothing) for name in settings.reservoirs]
    operations = hydro.stations.values()
    whole = operations if settings.reserve_market and settings.detail.commitment else []
    for name, parts in {
        "volume_mm3": hydro.volume.values(),
        "discharge_m3s": flows["station"].values(),
        "spill_m3s": flows["spill"].values(),
        "bypass_m3s": bypass if flows["bypass"] else [],
        "waterway_m3s": flows["waterway"].values(),
        "pump_m3s": flows["pump"].values(),
        "power_mw": [each.power for each in operations],
        "running_units": [each.running for each in operations],
        "reserve_mw": [each.reserve for each in operations if settings.reserve_market],
        ROOMS[0]: [each.room_down for each in whole],
        ROOMS[1]: [each.room_up for each in whole],
    }.items():
        if parts := list(parts):
            stage.record(name, stack(parts))
