"""The weekly model of a watercourse that sells energy and reserve capacity."""

import numpy as np

from sddp.mediumterm.forecast import PERIOD_OF_HOUR, RESERVE_PERIODS, Forecast, Week
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.states import States, capacities, committed
from sddp.mediumterm.valuation import END_SEGMENTS, Valuation
from sddp.model.expression import Expression, Operand, as_expression, stack
from sddp.model.graph import Model
from sddp.model.stage import Stage
from sddp.system.hydro import Boundary, Hydro, add_watercourse
from sddp.system.schema import HOURS_PER_WEEK, MM3_PER_M3S_HOUR, WEEKS, by_week
from sddp.system.steps import Steps
from solvers.jit import Floats

MM3_PER_M3S_WEEK = MM3_PER_M3S_HOUR * HOURS_PER_WEEK


def mean_inflows(settings: CaseSettings, forecast: Forecast, unstorable: bool) -> Floats:
    """In m3/s, by reservoir and series. A last column holds what follows no series."""
    series = [*settings.inflow.series, None]
    means = np.zeros((len(settings.reservoirs), len(series)))
    for r, (name, part) in enumerate(settings.reservoirs.items()):
        k = series.index(settings.series_of(name, unstorable))
        yearly = part.unstorable_inflow_mm3_per_year if unstorable else part.inflow_mm3_per_year
        if yearly is not None:
            means[r, k] = yearly / WEEKS / MM3_PER_M3S_WEEK
        elif part.inflow_series:
            means[r, k] = forecast.inflow_unit[k]
    return means


def reserve_rows(hours: np.ndarray) -> np.ndarray:
    """Each block and period that share some hours, and how many."""
    block = np.repeat(np.arange(len(hours)), hours)
    pairs, shared = np.unique([block, PERIOD_OF_HOUR], axis=1, return_counts=True)
    return np.vstack([pairs, shared])


def record_axes(settings: CaseSettings) -> dict[str, dict[str, list]]:
    """The labels of each record's axes, after those of path and stage."""
    hours = settings.horizon.hours
    block = {"block": list(range(1, len(hours) + 1))}
    reservoir, station = (
        {"reservoir": list(settings.reservoirs)},
        {"station": list(settings.stations)},
    )
    intakes = [f"{r.name} from {r.source}" for r in settings.routes if r.kind == "station"]
    rows = [f"block {b + 1}, {RESERVE_PERIODS[p]}" for b, p, _ in reserve_rows(hours).T]
    return {
        **dict.fromkeys(["volume_mm3", "spill_m3s", "bypass_m3s"], reservoir | block),
        **dict.fromkeys(["inflow_m3s", "unstorable_inflow_m3s", "penalty_water_mm3"], reservoir),
        **dict.fromkeys(["power_mw", "reserve_mw", "running_units"], station | block),
        "discharge_m3s": {"intake": intakes} | block,
        "waterway_m3s": {"waterway": list(settings.waterways)} | block,
        "pump_m3s": {"pump": list(settings.pumps)} | block,
        "price_per_mwh": block,
        "reserve_sales_mw": {"period": RESERVE_PERIODS},
        "reserve_marginal_cost": {"block_and_period": rows},
    }


class _Builder:
    def __init__(self, settings: CaseSettings, forecast: Forecast, trained: Forecast) -> None:
        self.settings, self.forecast = settings, forecast
        self.states, self.valuation = (
            States(settings, forecast, trained),
            Valuation.of(settings, trained),
        )
        self.means = [mean_inflows(settings, trained, unstorable) for unstorable in (False, True)]
        self.hours = settings.horizon.hours
        self.reserve_rows = reserve_rows(self.hours)

    def _inflows(
        self, stage: Stage, t: int
    ) -> tuple[dict[str, Expression], dict[str, Expression], Expression]:
        """Storable and unstorable inflow by reservoir, and the Mm3 of penalty water in them."""
        names, spill_cost = list(self.settings.reservoirs), self.settings.penalties.spill_per_mm3
        weekly = MM3_PER_M3S_WEEK * sum(means.sum() for means in self.means)
        relative = self.states.inflow(
            stage, t, tie_break=1.0 + 20 * len(names) * spill_cost * weekly
        )
        invented, parts = as_expression(np.zeros(len(names))), []
        for means, name in zip(self.means, ("inflow_m3s", "unstorable_inflow_m3s"), strict=True):
            inflow = (relative * means[:, :-1]).sum(-1) + means[:, -1]
            stage.record(name, inflow)
            lacking = means[:, :-1] @ np.maximum(-self.states.range.least[t], 0.0)
            if self.settings.inflow.model == "additive":
                extra = stage.control(f"_penalty water in {name}", upper=lacking)
                inflow, invented = inflow + extra, invented + MM3_PER_M3S_WEEK * extra
            parts.append({n: inflow[r] for r, n in enumerate(names) if means[r].any()})
        return parts[0], parts[1], invented

    def _watercourse(
        self, stage: Stage, t: int, steps: Steps
    ) -> tuple[Hydro, Expression, Expression]:
        """The hydro variables, the end volumes, and the penalty water."""
        settings = self.settings
        volume, dropped = self.states.volume(stage)
        inflow, unstorable, invented = self._inflows(stage, t)
        running, stations = self.states.running(stage), committed(settings)
        flood = sum(self.means) @ np.append(np.maximum(self.states.range.most[t], 0.0), 1.0)
        given = Boundary(
            start_volume=dict(zip(settings.storages, volume.start, strict=True)),
            inflow=inflow,
            unstorable_inflow=unstorable,
            running=dict(zip(stations, running.start, strict=True)),
            end_volume=dict(zip(settings.storages, volume.end + dropped, strict=True)),
            flood=dict(zip(settings.reservoirs, flood, strict=True)),
        )
        reserves = settings.reserve_market is not None
        hydro = add_watercourse(stage, settings, steps, given, settings.detail.commitment, reserves)
        for name, end in zip(stations, running.end, strict=True):
            stage.add(end == hydro.stations[name].running[-1], f"_units left running in {name}")
        return hydro, volume.end, invented

    def _reserve_income(self, stage: Stage, week: Week, season: int, hydro: Hydro) -> Operand:
        """What is sold for a period is held, by any stations, in every block of that period."""
        market = self.settings.reserve_market
        if market is None:
            return 0.0
        able = sum(station.max_reserve_mw for station in self.settings.stations.values())
        most = min(by_week(market.max_sales_mw, np.inf)[season], able)
        sales = stage.control("reserve_sales_mw", len(RESERVE_PERIODS), upper=most)
        block, period, hours = self.reserve_rows
        held = hydro.total("reserve")
        stage.add(hours * (sales[period] - held[block]) <= 0, "reserve_marginal_cost")
        return sales @ (week.reserve_price * np.bincount(PERIOD_OF_HOUR))

    def _end_value(self, stage: Stage, volume: Expression) -> Expression:
        width = capacities(self.settings)[:, None] / END_SEGMENTS
        layers = stage.control("_end layers", (len(width), END_SEGMENTS), upper=width)
        stage.add(layers.sum(1) <= volume, "_water left")
        return (stage.markov(self.valuation.end) * layers).sum() * self.settings.horizon.discount

    def _spill_cost(self, hydro: Hydro, steps: Steps) -> Expression:
        spill = sum(flow for route, flow in hydro.flow.items() if route.kind == "spill")
        earliness = np.linspace(2.0, 1.0, len(steps))
        return as_expression(spill) @ (
            self.settings.penalties.spill_per_mm3 * earliness * steps.mm3_per_m3s
        )

    def _record(self, stage: Stage, hydro: Hydro) -> None:
        flows = {kind: {} for kind in ("station", "waterway", "pump", "spill", "bypass")}  # type: ignore[var-annotated]
        for route, flow in hydro.flow.items():
            flows[route.kind][route.name, route.source] = flow
        nothing = np.zeros(len(self.hours))
        bypass = [flows["bypass"].get((name, name), nothing) for name in self.settings.reservoirs]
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
            "reserve_mw": [each.reserve for each in operations if self.settings.reserve_market],
        }.items():
            if parts := list(parts):
                stage.record(name, stack(parts))

    def write(self, stage: Stage, t: int) -> None:
        week, season = self.forecast.weeks[t], self.settings.horizon.seasons[t]
        steps = Steps(self.hours.astype(float), np.full(len(self.hours), season))
        hydro, volume, invented = self._watercourse(stage, t, steps)
        by_outcome = week.price.shape[1] > 1 or len(week.price) < stage.nodes
        price = stage.random(week.price[0]) if by_outcome else stage.markov(week.price[:, 0])
        power, shortfall = hydro.total("power"), hydro.shortfall
        last = t == len(self.forecast.weeks) - 1
        incomes = {
            "energy_income": (price * self.hours) @ (power - hydro.pumping),
            "reserve_income": self._reserve_income(stage, week, season, hydro),
            "end_value": self._end_value(stage, volume) if last else 0.0,
        }
        penalties = (
            self.valuation.shortfall * shortfall + self.valuation.penalty_water * invented.sum()
        )
        costs = {
            "start_cost": hydro.total("start_cost").sum(),
            "penalty_cost": penalties + self._spill_cost(hydro, steps),
        }
        for name, amount in (incomes | costs).items():
            stage.objective(amount if name in incomes else -as_expression(amount))
            stage.record(name, amount)
        stage.record("price_per_mwh", price)
        stage.record("generation_mwh", power @ self.hours)
        stage.record("shortfall_mm3", shortfall)
        stage.record("penalty_water_mm3", invented)
        self._record(stage, hydro)


def build_model(
    settings: CaseSettings, forecast: Forecast, replayed: Forecast | None = None
) -> Model:
    """The model of `forecast`, or of a replay of history that is valued as `forecast` is."""
    builder = _Builder(settings, replayed or forecast, forecast)
    transitions = [week.transition for week in forecast.weeks]
    model = Model(
        len(transitions), sense="max", transitions=transitions, discount=settings.horizon.discount
    )
    for t, stage in enumerate(model):
        builder.write(stage, t)
    return model
