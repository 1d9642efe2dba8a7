"""The states of a weekly stage: volumes, last week's inflow, and running units."""

from dataclasses import dataclass

import numpy as np

from sddp.errors import InputError
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import Forecast
from sddp.model.expression import Expression, as_expression
from sddp.model.stage import Stage, State
from sddp.system.schema import WEEKS
from solvers.jit import Floats

VOLUME, INFLOW, RUNNING = "_volume_mm3", "_inflow", "_running_units"
_LEAST_RANGE = 1e-6
_MOST_LAPS = 200
# Floods set the inflow's range, and the relaxation gains half a step of it every week.
_FINER_INFLOW = 16


def committed(settings: CaseSettings) -> list[str]:
    """The stations whose running units are a state."""
    return [name for name, station in settings.stations.items() if station.pays_to_switch]


def capacities(settings: CaseSettings) -> Floats:
    return np.array([settings.reservoirs[name].capacity_mm3 for name in settings.storages])


@dataclass(frozen=True)
class InflowRange:
    """By week and series: what can flow in, and the most that is carried on."""

    least: Floats
    most: Floats
    carried: Floats

    @classmethod
    def of(
        cls, forecast: Forecast, margin: Floats | float = 0.0, cycle: bool = False
    ) -> "InflowRange":
        """`margin` is how far rounding may move the state. In a cycle it holds on every lap."""
        again = np.full((2, len(forecast.last_inflow)), [[np.inf], [-np.inf]])
        for _ in range(_MOST_LAPS):
            low = high = forecast.last_inflow
            rows = []
            for t, week in enumerate(forecast.weeks):
                if t == len(forecast.weeks) - WEEKS:
                    low, high = np.minimum(low, again[0]), np.maximum(high, again[1])
                low, most = week.inflow.reach(low - margin, high + margin)
                high = np.maximum(np.minimum(most, forecast.inflow_ceiling), low)
                rows.append((low, most, high))
            if not cycle or np.allclose(again, [low, high], 1e-13, 0):
                break
            again = np.array([low, high])
        return cls(*np.array(rows).swapaxes(0, 1))

    def of_series(self, count: int) -> "InflowRange":
        """Without the slow states."""
        return InflowRange(self.least[:, :count], self.most[:, :count], self.carried[:, :count])


class States:
    """Declares the states in each stage, as they are or in binary digits."""

    def __init__(self, settings: CaseSettings, forecast: Forecast, grid: Forecast) -> None:
        """`grid` is the forecast that fixes the range of an expanded inflow state."""
        self._settings, self._forecast, self._given = settings, forecast, forecast is not grid
        bits = settings.detail.state_bits
        self._levels = None if bits is None else 2**bits - 1
        cycle = settings.horizon.steady_state
        self._range = self.inflow_range(forecast)
        if self._levels:
            self._inflow_levels = (self._levels + 1) * _FINER_INFLOW - 1
            self._low, self._step = self._inflow_grid(grid, cycle)
            self._range = InflowRange.of(forecast, self._step / 2, cycle)
        self._series = len(forecast.inflow_unit)
        self.range = self._range.of_series(self._series)

    def inflow_range(self, forecast: Forecast) -> InflowRange:
        return InflowRange.of(forecast, cycle=self._settings.horizon.steady_state)

    def _inflow_grid(self, grid: Forecast, cycle: bool) -> tuple[Floats, Floats]:
        """Its lowest point and its step. Rounding down week after week must not leave it."""
        low, additive = 0 * grid.last_inflow, self._settings.inflow.model == "additive"
        for _ in range(_MOST_LAPS):
            step = np.maximum(grid.inflow_ceiling - low, _LEAST_RANGE) / self._inflow_levels
            least = InflowRange.of(grid, step / 2, cycle).least.min(axis=0) if additive else low
            if (least >= low - step / 2).all():
                return low, step
            low = np.minimum(low, least)
        raise InputError("detail.state_bits: the additive inflow model needs more of them")

    def inflow_reach(self, t: int) -> tuple[Floats, Floats]:
        """The least and the most of each series in week t, from any state within its bounds."""
        weeks, first = self._forecast.weeks, self._forecast.last_inflow
        returns = self._settings.horizon.steady_state and t == len(weeks) - WEEKS
        parents = [t - 1] * (t > 0) + [-1] * returns
        low = np.min([first, *self._range.least[parents]], axis=0)
        high = np.max([first, *self._range.carried[parents]], axis=0)
        if self._levels:
            low, high = self._low, self._low + self._step * self._inflow_levels
        least, most = (end[: self._series] for end in weeks[t].inflow.reach(low, high))
        return np.minimum(least, self.range.least[t]), np.maximum(most, self.range.most[t])

    def volume(self, stage: Stage) -> tuple[State, Expression]:
        """The state, and the water that rounding it to its digits drops."""
        settings, top = self._settings, capacities(self._settings)
        start = [settings.reservoirs[name].start_volume for name in settings.storages]
        if not self._levels:
            return stage.state(VOLUME, upper=top, initial=start), as_expression(0 * top)
        step = top / self._levels
        state = stage.state(VOLUME, upper=top, initial=start, precision=step)
        # More than a step may go. That never pays, but it spares the search many dead ends.
        return state, stage.control("_rounded away", upper=top)

    def running(self, stage: Stage) -> State:
        stations = [self._settings.stations[name] for name in committed(self._settings)]
        units, first = [s.units for s in stations], [s.running_at_start for s in stations]
        precision = 1 if self._levels else None
        return stage.state(RUNNING, len(units), upper=units, initial=first, precision=precision)

    def inflow(self, stage: Stage, t: int) -> tuple[Expression, Expression]:
        """This week's inflow, and how much of it flows in but is not carried on.

        That is what lies above the ceiling, if it is charged more than spilling it would cost.
        """
        week, first = self._forecast.weeks[t], self._forecast.last_inflow
        outcomes, by_move = week.inflow, week.chances_by_move is not None
        least, most, carried = self._range.least[t], self._range.most[t], self._range.carried[t]
        if self._levels:
            upper = self._low + self._step * self._inflow_levels
            state = stage.state(
                INFLOW, lower=self._low, upper=upper, initial=first, precision=self._step
            )
        else:
            lower, upper = np.minimum(least, first), np.maximum(carried, first)
            # Slightly wider than it can be, so that rounding in the range never binds.
            state = stage.state(
                INFLOW, lower=lower - 1e-9 * np.abs(lower), upper=upper, initial=first
            )
        inflow = stage.random(outcomes.intercept, week.chances if by_move else outcomes.probability)
        inflow = inflow + (stage.random(outcomes.slope) * state.start).sum(-1)
        excess = as_expression(0 * first)
        if self._levels or (most > upper).any():
            excess = stage.control("_inflow above the ceiling", len(first))
        rest = inflow - excess - state.end
        if self._levels:
            rest = rest - stage.control(
                "_inflow rounding", lower=-self._step / 2, upper=self._step / 2
            )
        if self._levels and self._given:
            # A path that the grid was not made for carries on its lowest point.
            rest = rest + stage.random(np.maximum(self._low - outcomes.intercept, 0.0))
        stage.add(rest == 0, "_inflow process")
        return inflow[: self._series], excess.sum()
