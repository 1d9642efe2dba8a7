"""What a week earns: energy, reserve capacity, inertia, and the water that is left at the end."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.states import capacities
from sddp.mediumterm.valuation import END_SEGMENTS, Valuation
from sddp.mediumterm.weeks import (
    ENERGY,
    PERIOD_OF_HOUR,
    RESERVE,
    RESERVE_PERIODS,
    Forecast,
    Week,
    by_node_or_outcome,
)
from sddp.model.expression import Expression, Operand, as_expression, data, stack
from sddp.model.stage import Stage
from sddp.system.hydro import Hydro
from sddp.system.money import owned
from sddp.system.rules.keys import PlantMoney
from sddp.system.schema import MW_PER_M3S_AT_1_KWH_PER_M3, all_values
from sddp.system.steps import Steps
from solvers.jit import Floats, Longs

RESERVE_COST = "reserve_marginal_cost_per_mw_hour"
_RESERVE_LAYERS = 20
_FOLLOWS = {"energy": ENERGY, "losses": ENERGY, "reserve": RESERVE, "end": ENERGY}


@dataclass(frozen=True)
class Exposure:
    """The least and the most that an income gains if one of the normalised prices rises by one."""

    price: int
    least: float
    most: float


@dataclass(frozen=True)
class Prices:
    """A stage's normalised joint prices."""

    z: Expression
    times: Mapping[str, Callable[[Expression], Expression]] = field(default_factory=dict)
    """For each income whose z is a state: multiplies an amount by it."""
    penalty: Operand = 0.0
    transfer: Operand = 0.0
    """An income that objective states move between the weeks. It cancels along a path."""

    def income(self, name: str, base: Operand, slope: Floats, quantity: Expression) -> Expression:
        """The sum of (base + slope * z) * quantity."""
        if name in self.times:
            return (base * quantity).sum() + self.times[name]((slope * quantity).sum())
        known = data(self.z.constant, self.z.owner)[_FOLLOWS[name]]
        return ((base + slope * known) * quantity).sum()


def require(stage: Stage, settings: CaseSettings, spare: Expression, name: str) -> None:
    """spare >= 0, written so that its shadow price is a cost in a profit's model too."""
    stage.add(-spare <= 0 if settings.sense == "max" else spare >= 0, name)


def reserve_rows(hours: np.ndarray, past_hours: int = 0) -> np.ndarray:
    """Each block and period that share some hours, and how many of those are not past."""
    block = np.repeat(np.arange(len(hours)), hours)
    pairs, row = np.unique([block, PERIOD_OF_HOUR], axis=1, return_inverse=True)
    return np.vstack([pairs, np.bincount(row.ravel()[past_hours:], minlength=pairs.shape[1])])


def _period_hours(steps: Steps) -> Longs:
    return np.bincount(PERIOD_OF_HOUR[-int(steps.hours.sum()) :], minlength=len(RESERVE_PERIODS))


def _held_rows(settings: CaseSettings, steps: Steps) -> np.ndarray:
    """As `reserve_rows`, with the steps of a stage for its blocks."""
    hours = settings.horizon.hours
    block, period, shared = reserve_rows(hours, int(hours.sum() - steps.hours.sum()))
    return np.array([np.maximum(block - (len(hours) - len(steps)), 0), period, shared])


def trade_limits(settings: CaseSettings, week: Week, steps: Steps) -> tuple[Floats, Floats]:
    """In MW by step: the most that can be bought, and sold."""
    s, gain = settings, max([1.0, *(settings.head(*p).ends[-1] for p in settings.variable_heads)])
    made = sum(gain * station.capacity_mw for station in s.stations.values())
    made += sum(all_values(unit.capacity_mw, 0.0).max() for unit in s.thermal_units.values())
    made += sum(all_values(area.fixed_generation_mw, 0.0).max() for area in s.areas.values())
    made += sum(farm.capacity_mw for farm in s.wind.values())
    used = np.zeros(len(steps))
    used += sum(station.units * (station.condenser_mw or 0.0) for station in s.stations.values())
    for pump in s.pumps.values():
        used += MW_PER_M3S_AT_1_KWH_PER_M3 * pump.energy_kwh_per_m3 * pump.flow_limit(steps)
    # Twice the demand leaves room for any losses on the way.
    used += 0.0 if week.demand is None else 2 * week.demand.sum(axis=0).max()
    bought, sold = s.market.max_purchases_mw, s.market.max_sales_mw
    return steps.capped(bought, used.max()), steps.capped(sold, made)


def _most_reserve(settings: CaseSettings, steps: Steps) -> Floats:
    """By period. What is sold for one is the same in all its hours."""
    market, most = settings.reserve_market, np.zeros(len(RESERVE_PERIODS))
    if market:
        step, period, hours = _held_rows(settings, steps)
        stations = settings.stations.values()
        most[period[hours > 0]] = sum(each.owned * each.max_reserve_mw for each in stations)
        taken = steps.lowest(market.max_sales_mw, np.inf)
        np.minimum.at(most, period[hours > 0], taken[step[hours > 0]])
    return most


def _highest_loss_rate(settings: CaseSettings, steps: Steps) -> float:
    plants: list[PlantMoney] = [*settings.stations.values(), *settings.pumps.values()]
    rates = [np.abs(steps.limit(plant.tariff_percent, 0.0)).max() for plant in plants]
    return max(rates, default=0.0) / 100


def _end_layers(settings: CaseSettings) -> Floats:
    return np.repeat(capacities(settings)[:, None] / END_SEGMENTS, END_SEGMENTS, axis=1)


def exposures(settings: CaseSettings, forecast: Forecast) -> list[dict[str, Exposure]]:
    """By week and income, for a forecast with joint prices."""

    def between(name: str, slope: Floats, least: Floats | float, most: Floats | float) -> Exposure:
        ends = slope * least, slope * most
        return Exposure(_FOLLOWS[name], np.minimum(*ends).sum(), np.maximum(*ends).sum())

    found, horizon = [], settings.horizon
    for t, whole in enumerate(forecast.weeks):
        steps = horizon.steps(t)
        week = whole.last_blocks(len(steps))
        assert week.joint
        bought, sold = trade_limits(settings, week, steps)
        energy = week.joint.price_slope * steps.hours
        reserve = week.joint.reserve_slope * _period_hours(steps)
        found.append(
            {
                "energy": between("energy", energy, -bought, sold),
                "reserve": between("reserve", reserve, 0, _most_reserve(settings, steps)),
            }
        )
        if rate := _highest_loss_rate(settings, steps):
            most = rate * (bought + sold)
            found[-1]["losses"] = between("losses", energy, -most, most)
    slope = horizon.discount * Valuation.of(settings, forecast).end_slope
    found[-1]["end"] = between("end", slope, 0, _end_layers(settings))
    return found


class Markets:
    """The markets of one stage. Each method returns an income."""

    def __init__(
        self, settings: CaseSettings, stage: Stage, week: Week, steps: Steps, prices: Prices
    ) -> None:
        self._settings, self._stage, self._week, self._steps = settings, stage, week, steps
        self._hours, self._prices = steps.hours, prices

    def energy(
        self, sold: Expression, lost: Expression | None = None
    ) -> tuple[Expression, Expression | None]:
        """`sold` is in MW by block, and negative for a purchase. Also the cost of the MW `lost`,
        whose price goes to the grid."""
        week, hours = self._week, self._hours
        base, slope = by_node_or_outcome(self._stage, week.price), np.zeros(len(hours))
        slope = week.joint.price_slope if week.joint else slope
        self._stage.record("price_per_mwh", base + slope * self._prices.z[ENERGY])
        rates = base * hours, slope * hours
        income = self._prices.income("energy", *rates, sold)
        return income, None if lost is None else -self._prices.income("losses", *rates, -lost)

    def link(self) -> tuple[Expression, Expression]:
        """What an area sells through the link, and its income from that less the fee."""
        stage, market, blocks = self._stage, self._settings.market, len(self._hours)
        week, limits = self._week, trade_limits(self._settings, self._week, self._steps)
        bought = stage.control("purchases_mw", blocks, upper=limits[0])
        sold = stage.control("sales_mw", blocks, upper=limits[1])
        price = week.price if week.known_price is None else week.known_price
        fee = market.purchase_fee_percent / 100 * np.abs(price) * self._hours
        income, _ = self.energy(sold - bought)
        return sold - bought, income - by_node_or_outcome(stage, fee) @ bought

    def reserve(self, hydro: Hydro) -> Operand:
        """What is sold for a period is held, by any stations, in every block of that period."""
        if self._settings.reserve_market is None:
            return 0.0
        stage, week, most = self._stage, self._week, _most_reserve(self._settings, self._steps)
        sales = stage.control("reserve_sales_mw", len(RESERVE_PERIODS), upper=most)
        block, period, hours = _held_rows(self._settings, self._steps)
        spare = owned(self._settings, hydro, "reserve")[block] - sales[period]
        require(stage, self._settings, hours * spare, RESERVE_COST)
        base, slope = (
            week.reserve_price,
            week.joint.reserve_slope if week.joint else np.zeros(len(sales)),
        )
        stage.record("reserve_price_per_mw_hour", base + slope * self._prices.z[RESERVE])
        hours = _period_hours(self._steps)
        return self._prices.income("reserve", base * hours, slope * hours, self._paid(sales, most))

    def _paid(self, sales: Expression, most: Floats) -> Expression:
        """By period: the MW that would earn as much at the full price. Where the price falls that
        is sales * (1 - fall * sales), in equal layers up to its top."""
        market, (step, period, hours) = (
            self._settings.reserve_market,
            _held_rows(self._settings, self._steps),
        )
        assert market
        if market.price_fall_percent_per_mw is None:
            return sales
        by_step = self._steps.limit(market.price_fall_percent_per_mw, 0.0) / 100
        fall = np.bincount(period, by_step[step] * hours) / np.bincount(period, hours).clip(1)
        width = np.minimum(most, 0.5 / fall.clip(1e-12))[:, None] / _RESERVE_LAYERS
        layers = self._stage.control("_reserve layers", (len(most), _RESERVE_LAYERS), upper=width)
        self._stage.add(layers.sum(1) == sales, "_layers of the reserve sales")
        return (layers * (1 - fall[:, None] * width * (2 * np.arange(_RESERVE_LAYERS) + 1))).sum(1)

    def end_value(self, valuation: Valuation, volume: Expression) -> Expression:
        stage, discount = self._stage, self._settings.horizon.discount
        layers = stage.control("_end layers", upper=_end_layers(self._settings))
        stage.add(layers.sum(1) <= volume, "_water left")
        base = by_node_or_outcome(stage, valuation.end[:, None])
        value = self._prices.income("end", discount * base, discount * valuation.end_slope, layers)
        return value + discount * valuation.cuts.add(stage, volume) if valuation.cuts else value

    def inertia(self, hydro: Hydro) -> Operand:
        """Sequential selling is only recorded, since the schedule must not see it."""
        market, stage, stations = (
            self._settings.inertia_market,
            self._stage,
            self._settings.stations,
        )
        if market is None:
            return 0.0
        price, sequential = (
            inertia_price(self._settings, self._steps),
            market.selling == "sequential",
        )
        condensing, sold, cost = [], as_expression(np.zeros(len(self._hours))), as_expression(0.0)
        for name, station in stations.items():
            running, idle = hydro.stations[name].running, hydro.stations[name].condensing
            if sequential and price.any() and station.condenser_mw is not None:
                assert self._week.known_price is not None
                power_cost = station.condenser_mw * self._week.known_price
                pays = (price > 0) & (price * station.inertia_mws > power_cost)
                left = station.units * station.available(self._steps)
                idle = by_node_or_outcome(stage, pays.astype(float)) * (left - running)
                cost = (
                    cost
                    + station.owned * (by_node_or_outcome(stage, power_cost) * idle) @ self._hours
                )
            condensing.append(idle)
            sold = sold + (price > 0) * station.owned * station.inertia_mws * (
                idle + (market.paid == "all") * running
            )
        stage.record("condensing_units", stack(condensing))
        stage.record("inertia_sales_mws", sold)
        income = price * sold @ self._hours
        if sequential:
            stage.record("sequential_inertia_income", income - cost)
        return 0.0 if sequential else income


def inertia_price(settings: CaseSettings, steps: Steps) -> Floats:
    market = settings.inertia_market
    return steps.limit(market.price_per_mws_hour if market else None, 0.0)
