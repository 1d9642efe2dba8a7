"""A week of a case with areas: demand and reserve requirements, met by hydro, wind and thermal."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sddp.mediumterm.markets import require
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import Week
from sddp.model.expression import Expression, Operand, as_expression, stack
from sddp.model.stage import Stage
from sddp.system.hydro import Hydro
from sddp.system.network import Located, add_network, hydro_output, sum_by_area
from sddp.system.stations import add_directed_reserve
from sddp.system.steps import Steps
from sddp.system.thermal import add_linear_thermal
from sddp.system.wind import WindPower, add_wind

WAYS = "up", "down"
HOLDERS = "hydro", "wind", "thermal", "missing"
RESERVE_PRICES = {way: f"reserve_{way}_price_per_mw_hour" for way in WAYS}


@dataclass(frozen=True)
class Costs:
    thermal: Expression
    network: Expression
    """Of shedding, dumping and using lines."""
    penalty: Expression


def has_requirements(settings: CaseSettings) -> bool:
    return any(area.reserve_up_mw or area.reserve_down_mw for area in settings.areas.values())


class PowerSystem:
    def __init__(self, settings: CaseSettings, stage: Stage, week: Week, steps: Steps) -> None:
        self._settings, self._stage, self._week, self._steps = settings, stage, week, steps
        self._reserves = has_requirements(settings)

    def _wind(
        self, available: Mapping[str, Operand], lacking: Mapping[str, float]
    ) -> tuple[dict[str, WindPower], Expression]:
        """The farms, and the penalty for wind that the additive model must invent."""
        stage, farms, invented = self._stage, {}, []
        for name, farm in self._settings.wind.items():
            extra = as_expression(0.0)
            if lacking[name]:
                extra = stage.control(f"_penalty wind of {name}", upper=lacking[name])
            invented.append(extra)
            wind = extra + available[name]
            ways = (self._reserves and farm.reserve in (way, "both") for way in WAYS)
            farms[name] = add_wind(stage, name, self._steps, wind, farm.capacity_mw, *ways)
        if farms:
            stage.record("wind_available_mw", stack([available[name] for name in farms]))
            stage.record("wind_mw", stack([farm.power for farm in farms.values()]))
            stage.record("penalty_wind_mw", stack(invented))
        dearest = max(area.shed_cost_per_mwh[-1] for area in self._settings.areas.values())
        return farms, 2 * dearest * self._steps.hours.sum() * sum(invented, as_expression(0.0))

    def _require(self, way: str, held: Mapping[str, Located]) -> Expression:
        """Returns the penalty. The shadow price is the cost of holding one more MW for an hour."""
        s, stage, steps, ratios = self._settings, self._stage, self._steps, self._week.demand_ratio
        assert ratios is not None
        needed = [
            steps.limit(getattr(area, f"reserve_{way}_mw"), 0.0)
            * (ratio if area.reserve_follows_demand else 1.0)
            for area, ratio in zip(s.areas.values(), ratios, strict=True)
        ]
        missing = total = stage.control(f"missing_reserve_{way}_mw", (len(needed), len(steps)))
        for kind, parts in held.items():
            by_area = stack(list(sum_by_area(s, parts, len(steps)).values()))
            stage.record(f"{kind}_reserve_{way}_mw", by_area)
            total = total + by_area
        require(stage, s, steps.hours * (total - np.array(needed)), RESERVE_PRICES[way])
        given = s.penalties.missing_reserve_per_mw_hour
        penalties = [given or area.shed_cost_per_mwh[0] / 2 for area in s.areas.values()]
        return np.array(penalties) @ missing @ steps.hours

    def write(
        self,
        hydro: Hydro,
        sold: Operand,
        wind: Mapping[str, Operand],
        lacking_wind: Mapping[str, float],
    ) -> Costs:
        """`wind` is what each farm has available in MW, and `lacking_wind` its worst below zero."""
        s, stage, steps = self._settings, self._stage, self._steps
        assert self._week.demand is not None
        thermal = add_linear_thermal(stage, s.thermal_units, steps, self._reserves)
        farms, penalty = self._wind(wind, lacking_wind)
        thermal_areas = [unit.area for unit in s.thermal_units.values()]
        supply: Located = [
            *hydro_output(s, hydro),
            *((s.wind[name].area, farm.power) for name, farm in farms.items()),
            *zip(thermal_areas, thermal.power, strict=True),
            *((name, steps.limit(area.fixed_generation_mw, 0.0)) for name, area in s.areas.items()),
            (s.market.area, -as_expression(sold)),
        ]
        demand = dict(zip(s.areas, self._week.demand, strict=True))
        network = add_network(
            stage, s, steps, sum_by_area(s, supply, len(steps)), demand, s.sense == "max"
        )
        if (price := self._week.known_price) is None or price.min() < 0:
            # Or it would be paid to buy power that it has no use for.
            own = sum(
                (f.power for f in farms.values()), hydro.total("power") + thermal.power.sum(0)
            )
            own = own + sum(steps.limit(a.fixed_generation_mw, 0.0) for a in s.areas.values())
            stage.add(network.dumped.sum(0) <= own, "_only own power is dumped")
        directed = [
            (station.area, add_directed_reserve(stage, name, station, hydro.stations[name]))
            for name, station in s.stations.items()
            if station.max_reserve_mw and self._reserves
        ]
        for k, way in enumerate(WAYS if self._reserves else ()):
            key = f"reserve_{way}"
            held: dict[str, Located] = {
                "hydro": [(area, both[k]) for area, both in directed],
                "wind": [(s.wind[name].area, getattr(farm, key)) for name, farm in farms.items()],
                "thermal": zip(thermal_areas, getattr(thermal, key), strict=True),
            }
            penalty = penalty + self._require(way, held)
        for name, values in {
            "demand_mw": as_expression(self._week.demand),
            "shed_mw": network.shed,
            "thermal_mw": thermal.power,
            "line_flow_mw": network.flow,
        }.items():
            if len(values):
                stage.record(name, values)
        return Costs(thermal.cost.sum(), network.cost.sum(), penalty)
