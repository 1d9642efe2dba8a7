"""The weekly model of a watercourse: in its markets, or in a power system."""

from dataclasses import dataclass, replace

import numpy as np

from sddp.mediumterm.lakes import add_evaporation, add_minimum_outflows
from sddp.mediumterm.markets import Markets, Prices, inertia_price
from sddp.mediumterm.monthly.lags import MonthlyStates
from sddp.mediumterm.power_system import PowerSystem, has_requirements
from sddp.mediumterm.price_states import PRICES, PriceStates
from sddp.mediumterm.records import record_hydro, with_past_blocks
from sddp.mediumterm.relaxed import classes_of
from sddp.mediumterm.river import River
from sddp.mediumterm.rule_records import with_reserve_duals
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.states import States, committed
from sddp.mediumterm.valuation import Valuation
from sddp.mediumterm.weeks import Forecast
from sddp.model.expression import Expression, Operand, as_expression
from sddp.model.graph import Model
from sddp.model.priced import Product, with_products
from sddp.model.problem import Problem
from sddp.model.stage import Stage
from sddp.system.hydro import Boundary, Hydro, add_watercourse
from sddp.system.money import net_power, owned, paid_for_losses, plant_costs
from sddp.system.pooled import add_pooled_watercourse
from sddp.system.schema import HOURS_PER_WEEK, MM3_PER_M3S_HOUR, WEEKS
from sddp.system.steps import Steps
from solvers.jit import Floats

MM3_PER_M3S_WEEK = MM3_PER_M3S_HOUR * HOURS_PER_WEEK
_CARRIED_SPILLS = 20
"""How many times over a week's inflow may be charged as spill, through the weeks after it."""


def mean_inflows(settings: CaseSettings, forecast: Forecast, unstorable: bool) -> Floats:
    """In m3/s, by reservoir and series. A last column holds what follows no series."""
    series = [*settings.series_names, None]
    means = np.zeros((len(settings.reservoirs), len(series)))
    for r, (name, part) in enumerate(settings.reservoirs.items()):
        k = series.index(settings.series_of(name, unstorable))
        yearly = part.unstorable_inflow_mm3_per_year if unstorable else part.inflow_mm3_per_year
        if yearly is not None:
            longer = settings.horizon.hours_per_year / (WEEKS * HOURS_PER_WEEK)
            means[r, k] = yearly / WEEKS / MM3_PER_M3S_WEEK / longer
        elif part.inflow_series:
            means[r, k] = forecast.inflow_unit[k]
    return means


def mean_wind(settings: CaseSettings, forecast: Forecast) -> Floats:
    """In MW, by farm and series. A last column holds what follows no series."""
    series = settings.series_names
    means = np.zeros((len(settings.wind), len(series) + 1))
    for w, (name, farm) in enumerate(settings.wind.items()):
        k = series.index(name) if farm.history else -1
        means[w, k] = forecast.inflow_unit[k] if farm.mean_mw is None else farm.mean_mw
    return means


def _scaled(relative: Expression, means: Floats) -> Expression:
    """By row of `means`, each of which follows one series at most."""
    if not means[:, :-1].any():
        return as_expression(means[:, -1])
    own = np.abs(means[:, :-1]).argmax(axis=1)
    return relative[own] * means[np.arange(len(own)), own] + means[:, -1]


@dataclass(frozen=True)
class _Water:
    hydro: Hydro
    volume: Expression
    """By storage: what is left at the end, with the water that is under way."""
    invented: Expression
    """Penalty water in Mm3, by reservoir."""
    series: Expression
    """Each inflow and wind series, over its mean."""
    excess: Expression
    """How much of them is not carried on to the next week."""


class _CaseModel(Model):
    products: list[list[Product]]
    settings: CaseSettings

    def compile(self) -> Problem:
        problem = with_past_blocks(super().compile(), self.settings)
        stages = tuple(with_reserve_duals(self.settings, stage) for stage in problem.stages)
        problem = replace(problem, stages=stages)
        return with_products(problem, [PRICES], self.products) if self.products else problem


class _Builder:
    def __init__(
        self, settings: CaseSettings, forecast: Forecast, trained: Forecast, pooled: bool
    ) -> None:
        self.settings, self.forecast, self.pooled = settings, forecast, pooled
        states = MonthlyStates if settings.horizon.monthly else States
        self.states = states(settings, forecast, trained)
        self.valuation = Valuation.of(settings, trained)
        self.means = [mean_inflows(settings, trained, unstorable) for unstorable in (False, True)]
        self.wind = mean_wind(settings, trained)
        self.prices = PriceStates(settings, forecast, trained) if settings.joint_prices else None
        reaches = [self.states.inflow_reach(t)[1] for t in range(len(forecast.weeks))]
        flood = sum(self._flood(np.max(reaches, axis=0)).values())
        replayed = None if forecast is trained else forecast
        self.river = River(settings, trained, self.means, flood, replayed)

    def _flood(self, most: Floats, steady: float = 1.0) -> dict[str, float]:
        """By reservoir, in m3/s, if each series is at `most`. `steady` is for what follows none."""
        flood = sum(self.means) @ np.append(np.maximum(most, 0.0), steady)
        return dict(zip(self.settings.reservoirs, flood, strict=True))

    def _extremes(self, t: int) -> dict[str, dict[str, float]]:
        """The parts of a `Boundary` that say how much water there can be."""
        settings, (least, most) = self.settings, self.states.inflow_reach(t)
        # The picture of a variable head's future profit starts from other volumes too.
        known = not (t or settings.variable_heads or settings.detail.state_bits)
        return {
            "flood": self._flood(self.states.range.most[t] if settings.detail.commitment else most),
            "drought": self._flood(-least, 0.0),
            "highest_start": {n: r.start_volume for n, r in settings.reservoirs.items() if known},
        }

    def _inflows(
        self, stage: Stage, t: int, relative: Expression, steps: Steps
    ) -> tuple[dict[str, Expression], dict[str, Expression], Expression]:
        """Storable and unstorable inflow by reservoir, and the Mm3 of penalty water in them."""
        names, mm3_per_m3s = list(self.settings.reservoirs), MM3_PER_M3S_HOUR * steps.hours.sum()
        invented, parts = as_expression(np.zeros(len(names))), []
        for means, name in zip(self.means, ("inflow_m3s", "unstorable_inflow_m3s"), strict=True):
            inflow = _scaled(relative, means)
            stage.record(name, inflow)
            lacking = means[:, :-1] @ np.maximum(-self.states.range.least[t], 0.0)
            if self.settings.inflow.model == "additive":
                extra = stage.control(f"_penalty water in {name}", upper=lacking)
                inflow, invented = inflow + extra, invented + mm3_per_m3s * extra
            parts.append({n: inflow[r] for r, n in enumerate(names) if means[r].any()})
        return parts[0], parts[1], invented

    def _watercourse(self, stage: Stage, t: int, steps: Steps) -> _Water:
        settings = self.settings
        volume, dropped = self.states.volume(stage)
        relative, excess = self.states.inflow(stage, t)
        inflow, unstorable, invented = self._inflows(stage, t, relative, steps)
        running, stations = self.states.running(stage), committed(settings)
        carried = self.river.declare(stage)
        given = Boundary(
            start_volume=dict(zip(settings.storages, volume.start, strict=True)),
            inflow=inflow,
            unstorable_inflow=unstorable,
            running=dict(zip(stations, running.start, strict=True)),
            end_volume=dict(zip(settings.storages, volume.end + dropped, strict=True)),
            **self._extremes(t),
        )
        given = self.river.with_arrivals(given, t, steps, carried)
        evaporation = add_evaporation(stage, settings, steps, given)
        given, invented = evaporation.given, invented + evaporation.invented
        if self.pooled:
            classes = classes_of(settings, self.forecast.weeks[t], steps)
            hydro = add_pooled_watercourse(
                stage, settings, steps, given, classes, settings.detail.bounded_spill
            )
            return _Water(hydro, volume.end, invented, relative, excess)
        detailed, market = settings.detail.commitment, settings.inertia_market
        inertia = bool(
            market and market.selling != "sequential" and inertia_price(settings, steps).any()
        )
        hydro = add_watercourse(
            stage,
            settings,
            steps,
            given,
            detailed,
            reserves=settings.reserve_market is not None,
            spinning=inertia or (detailed and has_requirements(settings)),
            condensers=inertia,
        )
        for name, end in zip(stations, running.end, strict=True):
            spinning = hydro.stations[name].running + hydro.stations[name].condensing
            stage.add(end == spinning[-1], f"_units left running in {name}")
        hydro = add_minimum_outflows(stage, settings, steps, hydro)
        hydro = self.river.add_rules(stage, t, steps, given, hydro, carried)
        return _Water(hydro, self.river.left(volume.end, carried), invented, relative, excess)

    def _penalties(self, water: _Water, steps: Steps) -> Expression:
        hydro, valuation, per_mm3 = (
            water.hydro,
            self.valuation,
            self.settings.penalties.spill_per_mm3,
        )
        spill = sum(flow for route, flow in hydro.flow.items() if route.kind == "spill")
        earliness = 1.0 if steps.parallel else np.linspace(2.0, 1.0, len(steps))
        weekly = MM3_PER_M3S_WEEK * sum(means.sum() for means in self.means)
        spilling_later = _CARRIED_SPILLS * len(self.settings.reservoirs) * per_mm3 * weekly
        return (
            valuation.shortfall * (hydro.shortfall + hydro.breach)
            + valuation.penalty_water * water.invented.sum()
            + as_expression(spill) @ (per_mm3 * earliness * steps.mm3_per_m3s)
            + (1.0 + spilling_later) * water.excess
        )

    def _wind(self, t: int, relative: Expression) -> tuple[dict[str, Operand], dict[str, float]]:
        """By farm: the MW that are available, and how far below zero that can be."""
        available = (relative * self.wind[:, :-1]).sum(-1) + self.wind[:, -1]
        lacking = self.wind[:, :-1] @ np.maximum(-self.states.range.least[t], 0.0)
        names = self.settings.wind
        return dict(zip(names, available, strict=True)), dict(zip(names, lacking, strict=True))

    def write(self, stage: Stage, t: int) -> None:
        settings, valuation = self.settings, self.valuation
        steps = settings.horizon.steps(t)
        week = self.forecast.weeks[t].last_blocks(len(steps))
        water = self._watercourse(stage, t, steps)
        hydro, power = water.hydro, water.hydro.total("power")
        prices = self.prices.declare(stage, t) if self.prices else Prices(as_expression([0, 0]))
        markets = Markets(settings, stage, week, steps, prices)
        penalties = self._penalties(water, steps) + prices.penalty
        penalties += self.river.floor_cost(stage, t, steps, hydro)
        costs = {
            "start_cost": owned(settings, hydro, "start_cost").sum(),
            "penalty_cost": penalties,
        }
        costs |= {name: cost.sum() for name, cost in plant_costs(settings, hydro, steps).items()}
        if settings.areas:
            sold, energy = markets.link() if settings.energy_market else (0.0, 0.0)
            system = PowerSystem(settings, stage, week, steps).write(
                hydro, sold, *self._wind(t, water.series)
            )
            costs |= {"thermal_cost": system.thermal, "network_cost": system.network}
            costs["penalty_cost"] += system.penalty
        else:
            net = net_power(settings, hydro) - owned(settings, hydro, "condenser_load")
            energy, losses = markets.energy(net, paid_for_losses(settings, hydro, steps))
            if losses is not None:
                costs["tariff_cost"] = losses + costs.get("tariff_cost", 0.0)
        last = t == len(self.forecast.weeks) - 1 and not settings.horizon.steady_state
        incomes = {
            "energy_income": energy,
            "reserve_income": markets.reserve(hydro),
            "end_value": markets.end_value(valuation, water.volume) if last else 0.0,
        }
        incomes |= {"inertia_income": markets.inertia(hydro)} if settings.inertia_market else {}
        sign = 1 if settings.sense == "max" else -1
        stage.objective(sign * as_expression(prices.transfer))
        for name, amount in (incomes | costs).items():
            stage.objective((sign if name in incomes else -sign) * as_expression(amount))
            stage.record(name, amount)
        if self.pooled:
            return
        stage.record("generation_mwh", power @ steps.hours)
        stage.record("shortfall_mm3", hydro.shortfall)
        stage.record("penalty_water_mm3", water.invented)
        record_hydro(stage, settings, hydro)


def build_model(
    settings: CaseSettings,
    forecast: Forecast,
    replayed: Forecast | None = None,
    pooled: bool = False,
) -> Model:
    """The model of `forecast`, or of given paths that are valued as `forecast` is. If `pooled`, a
    relaxation of it, for a case that `can_pool`."""
    builder = _Builder(settings, replayed or forecast, forecast, pooled)
    transitions = [week.transition for week in forecast.weeks]
    horizon = settings.horizon
    model = _CaseModel(
        horizon.weeks,
        sense=settings.sense,
        transitions=transitions + ([forecast.way_back()] if horizon.steady_state else []),
        discount=horizon.discount,
        repeat_from=horizon.weeks - WEEKS + 1 if horizon.steady_state else None,
    )
    for t, stage in enumerate(model):
        builder.write(stage, t)
    model.settings = settings
    model.products = builder.prices.products if builder.prices else []
    return model
