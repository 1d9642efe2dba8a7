"""The states of a monthly stage, whose inflow remembers several months."""

import numpy as np

from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.states import INFLOW, InflowRange, States
from sddp.mediumterm.weeks import Forecast
from sddp.model.expression import Expression, as_expression, stack
from sddp.model.stage import Stage
from solvers.jit import Floats
from stochastic.periodic import Lags

_FAR = 1e6
"""Times a series' mean. Ranges that grow from month to month end here."""


def _reach(forecast: Forecast, lags: Lags) -> InflowRange:
    low = high = forecast.last_inflow
    rows = []
    for month in forecast.weeks:
        least, most = np.clip(lags.reach(month.inflow, low, high), -_FAR, _FAR)
        low, high = lags.shifted(np.array([low, high]), np.array([least, most]))
        rows.append((least, most, most))
    return InflowRange(*np.array(rows).swapaxes(0, 1))


class MonthlyStates(States):
    """The series are no states. Only the past of their groups is, so there are few."""

    def __init__(self, settings: CaseSettings, forecast: Forecast, grid: Forecast) -> None:
        assert forecast.lags
        self._months, self._lags, self._first = forecast.weeks, forecast.lags, forecast.last_inflow
        self._lowest = -np.inf if settings.inflow.model == "additive" else 0.0
        super().__init__(settings, forecast, grid)

    def inflow_range(self, forecast: Forecast) -> InflowRange:
        return _reach(forecast, self._lags)

    def inflow_reach(self, t: int) -> tuple[Floats, Floats]:
        return self.range.least[t], self.range.most[t]

    def inflow(self, stage: Stage, t: int) -> tuple[Expression, Expression]:
        lags, outcomes = self._lags, self._months[t].inflow
        state = stage.state(INFLOW, lags.size, lower=self._lowest, initial=self._first)
        inflow = stage.random(outcomes.intercept, outcomes.probability)
        if lags.size:
            inflow = inflow + (stage.random(outcomes.slope) * state.start[lags.places]).sum(-1)
            members = (lags.group == group for group in range(lags.groups))
            latest = stack([inflow[own] @ lags.weight[own] for own in members])
            places = np.arange(lags.size).reshape(lags.groups, lags.order)
            stage.add(state.end[places[:, 0]] == latest, "_inflow process")
            stage.add(state.end[places[:, 1:]] == state.start[places[:, :-1]], "_inflow lags")
        return inflow, as_expression(0.0)
