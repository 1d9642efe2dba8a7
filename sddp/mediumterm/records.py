"""What a simulation of a case records about its watercourse, and the labels of all records."""

import numpy as np

from sddp.mediumterm.markets import reserve_rows
from sddp.mediumterm.power_system import WAYS
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import RESERVE_PERIODS
from sddp.model.expression import stack
from sddp.model.stage import Stage
from sddp.system.hydro import Hydro
from sddp.system.network import BALANCE


def record_axes(settings: CaseSettings) -> dict[str, dict[str, list]]:
    """The labels of each record's axes, after those of path and stage."""
    hours = settings.horizon.hours
    block: dict[str, list] = {"block": list(range(1, len(hours) + 1))}
    reservoir: dict[str, list]
    reservoir, station = (
        {"reservoir": list(settings.reservoirs)},
        {"station": list(settings.stations)},
    )
    intakes = [f"{r.name} from {r.source}" for r in settings.routes if r.kind == "station"]
    rows = [f"block {b + 1}, {RESERVE_PERIODS[p]}" for b, p, _ in reserve_rows(hours).T]
    period: dict[str, list] = {"period": RESERVE_PERIODS}
    kinds = "hydro", "wind", "thermal", "missing"
    reserves = [f"{kind}_reserve_{way}_mw" for kind in kinds for way in WAYS]
    reserves += [f"reserve_{way}_price" for way in WAYS]
    return {
        **dict.fromkeys(["volume_mm3", "spill_m3s", "bypass_m3s"], reservoir | block),
        **dict.fromkeys(["inflow_m3s", "unstorable_inflow_m3s", "penalty_water_mm3"], reservoir),
        **dict.fromkeys(
            ["power_mw", "reserve_mw", "running_units", "condensing_units"], station | block
        ),
        "discharge_m3s": {"intake": intakes} | block,
        "waterway_m3s": {"waterway": list(settings.waterways)} | block,
        "pump_m3s": {"pump": list(settings.pumps)} | block,
        **dict.fromkeys(["price_per_mwh", "inertia_sales_mws", "sales_mw", "purchases_mw"], block),
        **dict.fromkeys(["reserve_sales_mw", "reserve_price_per_mw_hour"], period),
        **dict.fromkeys(
            [BALANCE, "demand_mw", "shed_mw", *reserves], {"area": list(settings.areas)} | block
        ),
        "thermal_mw": {"thermal_unit": list(settings.thermal_units)} | block,
        "line_flow_mw": {"line": list(settings.lines)} | block,
        "wind_available_mw": {"wind": list(settings.wind)},
        "wind_mw": {"wind": list(settings.wind)} | block,
        "reserve_marginal_cost": {"block_and_period": rows},
    }


def record_hydro(stage: Stage, settings: CaseSettings, hydro: Hydro) -> None:
    flows = {kind: {} for kind in ("station", "waterway", "pump", "spill", "bypass")}  # type: ignore[var-annotated]
    for route, flow in hydro.flow.items():
        flows[route.kind][route.name, route.source] = flow
    nothing = np.zeros(len(settings.horizon.hours))
    bypass = [flows["bypass"].get((name, name), nothing) for name in settings.reservoirs]
    operations = hydro.stations.values()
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
    }.items():
        if parts := list(parts):
            stage.record(name, stack(parts))
