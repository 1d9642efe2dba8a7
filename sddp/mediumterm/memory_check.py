"""Whether a fitted series remembers as its data does: the spread of sums, and long lags."""

from dataclasses import dataclass

import numpy as np

from sddp.mediumterm.history import History, Weeks
from sddp.mediumterm.scenarios import scenario_paths
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import Forecast, sample_series
from sddp.system.schema import WEEKS
from solvers.jit import Floats
from stochastic.seasonal import Seasonal
from stochastic.sums import autocorrelation, path_sum_variance, sum_variances

SPANS, LAGS = (1, 4, 13, 26, 52), (1, 4, 13, 26)
ENERGY_PRICE = "Energy price"
_WARNED = 13, 26, 52
_SPREAD_TOLERANCE = 0.1
_LAG_TOLERANCE = 0.1
_LEAST_YEARS = 5
"""A shorter history says little about its sums."""
_PATHS = 4000


@dataclass(frozen=True)
class Memory:
    """Of one series. NaN is what the data are too short or too even to tell."""

    name: str
    deviations: Floats
    """Of the mean over each of `SPANS` weeks: in the data, and in the model."""
    lags: Floats
    """The normalised series' autocorrelation at each of `LAGS`: in the data, and in the model."""

    @property
    def ratios(self) -> Floats:
        """The model's deviations over the data's."""
        return self.deviations[1] / np.where(self.deviations[0] > 0, self.deviations[0], np.nan)

    def faults(self) -> list[str]:
        """Where the model is off, at 13 weeks or more."""
        found = [
            f"its {span}-week sums have {100 * ratio:.0f} % of the data's deviation"
            for span, ratio in zip(SPANS, self.ratios, strict=True)
            if span in _WARNED and abs(ratio - 1) > _SPREAD_TOLERANCE
        ]
        return found + [
            f"its autocorrelation at {lag} weeks is {model:.2f}, and the data's {data:.2f}"
            for lag, data, model in zip(LAGS, *self.lags, strict=True)
            if lag in _WARNED and abs(model - data) > _LAG_TOLERANCE
        ]


def _of_paths(paths: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """The deviations and the lags, from values by week and path."""
    apart = paths - np.average(paths, axis=1, weights=weights, keepdims=True)
    spread = np.sqrt(np.average(apart**2, axis=1, weights=weights, keepdims=True))
    z = apart / np.where(spread > 1e-9 * np.abs(paths).mean(), spread, np.inf)
    deviations, lags = np.full(len(SPANS), np.nan), np.full(len(LAGS), np.nan)
    if not z.any():
        return np.zeros(len(SPANS)), lags
    for k, span in enumerate(span for span in SPANS if span <= len(paths)):
        # Each week of the year begins one sum, if the paths are long enough.
        own = paths[: WEEKS + span - 1]
        deviations[k] = np.sqrt(path_sum_variance(own, span, weights)) / span
    for k, lag in enumerate(lag for lag in LAGS if lag < len(paths)):
        later, earlier = z[lag : WEEKS + lag], z[:-lag][:WEEKS]
        products = later * earlier, later**2, earlier**2
        both, first, second = np.average(products, axis=2, weights=weights).mean(axis=1)
        lags[k] = both / np.sqrt(first * second) if first * second > 0 else np.nan
    return deviations, lags


def of_history(name: str, weeks: Weeks, seasonal: Seasonal, k: int, sampled: Floats) -> Memory:
    """Of column k, beside two years of the model's paths, by week and path."""
    values, season = weeks.values[:, k], weeks.season
    z = seasonal.normalise(weeks.values, season)[:, k]
    deviations, lags = np.full(len(SPANS), np.nan), np.full(len(LAGS), np.nan)
    if len(values) >= _LEAST_YEARS * WEEKS:
        deviations = (
            np.sqrt([sum_variances(values, season, WEEKS, n).mean() for n in SPANS]) / SPANS
        )
        lags = np.array([autocorrelation(z, weeks.number, lag) for lag in LAGS])
    model = _of_paths(sampled)
    return Memory(name, np.array([deviations, model[0]]), np.array([lags, model[1]]))


def of_scenarios(settings: CaseSettings, history: History, forecast: Forecast) -> Memory | None:
    """Of price scenarios along the horizon's first two years, if the case has several."""
    prices = history.prices
    if not (settings.market.scenarios and prices and prices.values.shape[1] > 1):
        return None
    given = scenario_paths(settings, prices)[:, : 2 * WEEKS].mean(axis=2).T
    data = _of_paths(given, prices.weights)
    model = _of_paths(sample_series(forecast, _PATHS, 2 * WEEKS)[:, :, -2])
    return Memory(ENERGY_PRICE, np.array([data[0], model[0]]), np.array([data[1], model[1]]))


def yearly_deviations(
    settings: CaseSettings, history: History, forecast: Forecast
) -> tuple[float, float] | None:
    """Of the first year's mean price: in the scenarios, and exactly in their lattice."""
    if not (settings.market.scenarios and history.prices) or len(forecast.weeks) < WEEKS:
        return None
    given = scenario_paths(settings, history.prices)[:, :WEEKS].mean(axis=2).T
    wanted = path_sum_variance(given, WEEKS, history.prices.weights)
    found = max(forecast.lattice.sum_variances(WEEKS)[0], 0.0)
    return float(np.sqrt(wanted) / WEEKS), float(np.sqrt(found) / WEEKS)
