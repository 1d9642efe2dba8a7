"""The uncertain future of a case, week by week: price nodes, inflow outcomes, reserve prices."""

from dataclasses import dataclass, replace

import numpy as np

from sddp.mediumterm.end_cuts import EndCuts
from sddp.model.expression import Expression, as_expression
from sddp.model.stage import Stage
from sddp.system.schema import HOURS_PER_WEEK, WEEKS
from solvers.jit import Floats
from stochastic.inflow import Outcomes
from stochastic.lattice import Lattice
from stochastic.periodic import Lags
from stochastic.sampling import sample_paths, uniforms

RESERVE_PERIODS = [
    f"{days} {part}" for days in ("weekday", "weekend") for part in ("night", "day", "evening")
]
_HOUR = np.arange(HOURS_PER_WEEK)
PERIOD_OF_HOUR = 3 * (_HOUR >= 5 * 24) + np.searchsorted([8, 20], _HOUR % 24, side="right")
PERIOD_HOURS = np.bincount(PERIOD_OF_HOUR)
ENERGY, RESERVE = range(2)


@dataclass(frozen=True)
class JointWeek:
    """How a week's prices follow z, the normalised energy and reserve price."""

    mean: float
    deviation: float
    """The week's mean energy price is mean + deviation * z[ENERGY]."""
    price_slope: Floats
    """By block: what z[ENERGY] adds to the week's `price`."""
    reserve_slope: Floats
    """By period: what z[RESERVE] adds to the week's `reserve_price`."""
    shift: Floats
    """z = shift + memory @ last z. By node, outcome and price; the first two may have length 1."""
    memory: Floats
    """Zero in a lattice, and on paths that are given."""
    chances: Floats | None = None
    """In a lattice: of each inflow outcome, by parent, node and outcome."""


@dataclass(frozen=True)
class Week:
    """Inflow and wind are measured in each series' long-run mean."""

    transition: Floats
    level: Floats
    """The week's mean price at each node."""
    price: Floats
    """By node, outcome and block. Either of the first two axes may have length 1."""
    reserve_price: Floats
    """By period."""
    inflow: Outcomes
    usual_inflow: Floats
    """Its mean, given the week before the first."""
    joint: JointWeek | None = None
    demand: Floats | None = None
    """In MW, by area and block."""
    demand_ratio: Floats | None = None
    """By area: the week's mean demand over the year's."""
    linked: Floats | None = None
    """Where price scenarios go with the weather: as `JointWeek.chances`."""

    def last_blocks(self, count: int) -> "Week":
        """What is left of a week that has begun."""
        joint = self.joint and replace(self.joint, price_slope=self.joint.price_slope[-count:])
        demand = None if self.demand is None else self.demand[:, -count:]
        return replace(self, price=self.price[..., -count:], joint=joint, demand=demand)

    @property
    def known_price(self) -> Floats | None:
        """As `price`, with what a joint price adds. None where that follows a state."""
        if not (self.joint and self.joint.price_slope.any()):
            return self.price
        added = self.joint.shift[..., ENERGY, None] * self.joint.price_slope
        return None if self.joint.memory.any() else self.price + added

    @property
    def chances_by_move(self) -> Floats | None:
        """As `chances`, or None if the inflow is independent of the prices' move."""
        return self.joint.chances if self.joint else self.linked

    @property
    def chances(self) -> Floats:
        """The chance of each inflow outcome, by parent, node and outcome."""
        given = self.chances_by_move
        shape = (*self.transition.shape, len(self.inflow.probability))
        return np.broadcast_to(self.inflow.probability if given is None else given, shape)


@dataclass(frozen=True)
class Forecast:
    weeks: list[Week]
    last_inflow: Floats
    """The series, and then their slow states if they have a memory. So has the ceiling."""
    inflow_unit: Floats
    """Each series' long-run mean, in its own unit."""
    inflow_ceiling: Floats
    """The inflow that is carried on to the next week is never above this."""
    last_prices: Floats | None = None
    """With joint prices: z in the week before the first."""
    end_cuts: EndCuts | None = None
    lags: Lags | None = None
    """With monthly stages, which `weeks` then holds: the inflow state is these, and not the series.
    That goes for `last_inflow`, `usual_inflow` and the slopes of the outcomes."""

    def state_after(self, t: int, drawn: np.ndarray, states: Floats) -> Floats:
        """By path: the inflow state that stage t leaves, from its outcome and the state before."""
        outcomes = self.weeks[t].inflow
        return (
            self.lags.after(outcomes, drawn, states) if self.lags else outcomes.after(drawn, states)
        )

    @property
    def lattice(self) -> Lattice:
        return Lattice(
            [week.level for week in self.weeks], [week.transition for week in self.weeks]
        )

    @property
    def expected_prices(self) -> Floats:
        pairs = zip(self.lattice.chances(), self.weeks, strict=True)
        return np.array([(chance * week.level).sum() for chance, week in pairs])

    def way_back(self) -> Floats:
        """From the last week's nodes to those of the week that follows when a year repeats."""
        last, year_before, following = self.weeks[-1], self.weeks[-WEEKS - 1], self.weeks[-WEEKS]
        if np.array_equal(last.level, year_before.level):
            return following.transition
        return following.transition[np.abs(last.level[:, None] - year_before.level).argmin(axis=1)]

    def usual_node(self, t: int) -> int:
        """Nearest to the week's expected energy price, and then to the usual reserve price."""
        return self.nearest_node(t, self.expected_prices[t])

    def nearest_node(self, t: int, price: float) -> int:
        """Nearest to this energy price, and then to the usual reserve price."""
        week = self.weeks[t]
        unusual = np.abs(week.joint.shift[:, 0, RESERVE]) if week.joint else 0 * week.level
        return int(np.lexsort([unusual, np.abs(week.level - price)])[0])


def sample_series(forecast: Forecast, paths: int, first: int | None = None) -> Floats:
    """By week, path and series: inflow and wind in their own units, then the two mean prices.

    It ends after the `first` weeks, if that is given.
    """
    weeks, unit = forecast.weeks[:first], forecast.inflow_unit
    draws = uniforms([0], paths, len(weeks), stratified=True)
    drawn = sample_paths([w.transition for w in weeks], [w.chances for w in weeks], draws)
    inflow, values = np.tile(forecast.last_inflow, (paths, 1)), []
    z = np.zeros((paths, 2)) + (0.0 if forecast.last_prices is None else forecast.last_prices)
    for week, node, outcome in zip(weeks, *drawn, strict=True):
        inflow = week.inflow.after(outcome, np.minimum(inflow, forecast.inflow_ceiling))
        price, reserve = week.level[node], np.tile(week.reserve_price, (paths, 1))
        if joint := week.joint:
            shift = np.broadcast_to(joint.shift, (*week.chances.shape[1:], 2))
            z = z @ joint.memory.T + shift[node, outcome]
            price = joint.mean + joint.deviation * z[:, ENERGY]
            reserve = reserve + np.outer(z[:, RESERVE], joint.reserve_slope)
        prices = price, reserve @ PERIOD_HOURS / HOURS_PER_WEEK
        values.append(np.column_stack([inflow[:, : len(unit)] * unit, *prices]))
    return np.array(values)


def by_node_or_outcome(stage: Stage, table: Floats) -> Expression:
    """Data from a table by node and outcome, of which at most one has a length above one."""
    if table.shape[:2] == (1, 1):
        return as_expression(table[0, 0])
    return stage.random(table[0]) if table.shape[1] > 1 else stage.markov(table[:, 0])
