"""The weekly model of a watercourse: in its markets, or in a power system."""

import numpy as np

from sddp.engine.objective_states import Product, with_products
from sddp.mediumterm.markets import Markets, inertia_price
from sddp.mediumterm.power_system import PowerSystem, has_requirements
from sddp.mediumterm.price_states import PRICES, PriceStates
from sddp.mediumterm.records import record_hydro
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.states import States, committed
from sddp.mediumterm.valuation import Valuation
from sddp.mediumterm.weeks import Forecast
from sddp.model.expression import Expression, Operand, as_expression
from sddp.model.graph import Model
from sddp.model.problem import Problem
from sddp.model.stage import Stage
from sddp.system.hydro import Boundary, Hydro, add_watercourse
from sddp.system.schema import HOURS_PER_WEEK, MM3_PER_M3S_HOUR, WEEKS
from sddp.system.steps import Steps
from solvers.jit import Floats

MM3_PER_M3S_WEEK = MM3_PER_M3S_HOUR * HOURS_PER_WEEK


def mean_inflows(settings: CaseSettings, forecast: Forecast, unstorable: bool) -> Floats:
    """In m3/s, by reservoir and series. A last column holds what follows no series."""
    series = [*settings.series_names, None]
    means = np.zeros((len(settings.reservoirs), len(series)))
    for r, (name, part) in enumerate(settings.reservoirs.items()):
        k = series.index(settings.series_of(name, unstorable))
        yearly = part.unstorable_inflow_mm3_per_year if unstorable else part.inflow_mm3_per_year
        if yearly is not None:
            means[r, k] = yearly / WEEKS / MM3_PER_M3S_WEEK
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


class _CaseModel(Model):
    products: list[list[Product]]

    def _compile(self) -> Problem:
        problem = super()._compile()
        return with_products(problem, PRICES, self.products) if self.products else problem


class _Builder:
    def __init__(self, settings: CaseSettings, forecast: Forecast, trained: Forecast) -> None:
        self.settings, self.forecast = settings, forecast
        self.states, self.valuation = (
            States(settings, forecast, trained),
            Valuation.of(settings, trained),
        )
        self.means = [mean_inflows(settings, trained, unstorable) for unstorable in (False, True)]
        self.hours = settings.horizon.hours
        self.wind = mean_wind(settings, trained)
        self.prices = PriceStates(settings, forecast, trained) if settings.joint_prices else None

    def _inflows(
        self, stage: Stage, t: int, relative: Expression
    ) -> tuple[dict[str, Expression], dict[str, Expression], Expression]:
        """Storable and unstorable inflow by reservoir, and the Mm3 of penalty water in them."""
        names = list(self.settings.reservoirs)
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
    ) -> tuple[Hydro, Expression, Expression, Expression]:
        """The hydro variables, the end volumes, the penalty water, and each series' value."""
        settings = self.settings
        volume, dropped = self.states.volume(stage)
        weekly = MM3_PER_M3S_WEEK * sum(means.sum() for means in self.means)
        spill_cost = len(settings.reservoirs) * settings.penalties.spill_per_mm3
        relative = self.states.inflow(stage, t, tie_break=1.0 + 20 * spill_cost * weekly)
        inflow, unstorable, invented = self._inflows(stage, t, relative)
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
        detailed, market = settings.detail.commitment, settings.inertia_market
        inertia = bool(
            market and market.selling != "sequential" and inertia_price(settings, steps.week[0])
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
        return hydro, volume.end, invented, relative

    def _spill_cost(self, hydro: Hydro, steps: Steps) -> Expression:
        spill = sum(flow for route, flow in hydro.flow.items() if route.kind == "spill")
        earliness = np.linspace(2.0, 1.0, len(steps))
        return as_expression(spill) @ (
            self.settings.penalties.spill_per_mm3 * earliness * steps.mm3_per_m3s
        )

    def _wind(self, t: int, relative: Expression) -> tuple[dict[str, Operand], dict[str, float]]:
        """By farm: the MW that are available, and how far below zero that can be."""
        available = (relative * self.wind[:, :-1]).sum(-1) + self.wind[:, -1]
        lacking = self.wind[:, :-1] @ np.maximum(-self.states.range.least[t], 0.0)
        names = self.settings.wind
        return dict(zip(names, available, strict=True)), dict(zip(names, lacking, strict=True))

    def write(self, stage: Stage, t: int) -> None:
        settings, valuation = self.settings, self.valuation
        week, season = self.forecast.weeks[t], settings.horizon.seasons[t]
        steps = Steps(self.hours.astype(float), np.full(len(self.hours), season))
        hydro, volume, invented, relative = self._watercourse(stage, t, steps)
        prices = self.prices.declare(stage, t) if self.prices else None
        markets, power = Markets(settings, stage, week, season, prices), hydro.total("power")
        penalties = valuation.shortfall * hydro.shortfall + valuation.penalty_water * invented.sum()
        penalties += self._spill_cost(hydro, steps) + (prices.penalty if prices else 0.0)
        costs = {"start_cost": hydro.total("start_cost").sum(), "penalty_cost": penalties}
        if settings.areas:
            sold, energy = markets.link()
            system = PowerSystem(settings, stage, week, steps).write(
                hydro, sold, *self._wind(t, relative)
            )
            costs |= {"thermal_cost": system.thermal, "network_cost": system.network}
            costs["penalty_cost"] += system.penalty
        else:
            energy = markets.energy(power - hydro.pumping - hydro.total("condenser_load"))
        last = t == len(self.forecast.weeks) - 1 and not settings.horizon.steady_state
        incomes = {
            "energy_income": energy,
            "reserve_income": markets.reserve(hydro),
            "end_value": markets.end_value(valuation, volume) if last else 0.0,
        }
        incomes |= {"inertia_income": markets.inertia(hydro)} if settings.inertia_market else {}
        for name, amount in (incomes | costs).items():
            stage.objective(amount if name in incomes else -as_expression(amount))
            stage.record(name, amount)
        stage.record("generation_mwh", power @ self.hours)
        stage.record("shortfall_mm3", hydro.shortfall)
        stage.record("penalty_water_mm3", invented)
        record_hydro(stage, settings, hydro)


def build_model(
    settings: CaseSettings, forecast: Forecast, replayed: Forecast | None = None
) -> Model:
    """The model of `forecast`, or of given paths that are valued as `forecast` is."""
    builder = _Builder(settings, replayed or forecast, forecast)
    transitions = [week.transition for week in forecast.weeks]
    horizon = settings.horizon
    model = _CaseModel(
        horizon.weeks,
        sense="max",
        transitions=transitions + ([forecast.way_back()] if horizon.steady_state else []),
        discount=horizon.discount,
        repeat_from=horizon.weeks - WEEKS + 1 if horizon.steady_state else None,
    )
    for t, stage in enumerate(model):
        builder.write(stage, t)
    model.products = builder.prices.products if builder.prices else []
    return model
