"""The uncertain future of a case, week by week: price nodes, inflow outcomes, reserve prices."""

from dataclasses import dataclass, replace

import numpy as np

from sddp.errors import InputError
from sddp.mediumterm.history import History, Weeks, block_means
from sddp.mediumterm.settings import CaseSettings
from sddp.system.schema import HOURS_PER_WEEK, WEEKS, by_week
from solvers.jit import Floats, Ints
from stochastic.inflow import Outcomes, fit_inflow
from stochastic.lattice import Lattice, fit_history, fit_scenarios
from stochastic.seasonal import Seasonal, near

RESERVE_PERIODS = [
    f"{days} {part}" for days in ("weekday", "weekend") for part in ("night", "day", "evening")
]
_HOUR = np.arange(HOURS_PER_WEEK)
PERIOD_OF_HOUR = 3 * (_HOUR >= 5 * 24) + np.searchsorted([8, 20], _HOUR % 24, side="right")
_POOLED_WEEKS = 2
_RECORD_MARGIN = 1.5


@dataclass(frozen=True)
class Week:
    """Inflow is measured in each series' long-run mean."""

    transition: Floats
    level: Floats
    """The week's mean price at each node."""
    price: Floats
    """By node, outcome and block. Either of the first two axes may have length 1."""
    reserve_price: Floats
    """By period."""
    inflow: Outcomes
    usual_inflow: Floats


@dataclass(frozen=True)
class Forecast:
    weeks: list[Week]
    last_inflow: Floats
    inflow_unit: Floats
    """Each series' long-run mean, in its own unit."""
    inflow_ceiling: Floats
    """The inflow that is carried on to the next week is never above this."""

    @property
    def lattice(self) -> Lattice:
        return Lattice(
            [week.level for week in self.weeks], [week.transition for week in self.weeks]
        )

    @property
    def expected_prices(self) -> Floats:
        pairs = zip(self.lattice.chances(), self.weeks, strict=True)
        return np.array([(chance * week.level).sum() for chance, week in pairs])


def scenario_paths(prices: Weeks, seasons: Ints) -> Floats:
    """By scenario, stage and hour. A scenario of whole years goes on as the next one."""
    prices = prices.whole_years()
    starts = np.flatnonzero(prices.season == seasons[0])
    if len(starts) and starts[0] + len(seasons) <= len(prices.number):
        return prices.values[starts[0] : starts[0] + len(seasons)].swapaxes(0, 1)
    length, count = len(prices.number) // WEEKS * WEEKS, prices.values.shape[1]
    if not length:
        raise InputError(
            f"energy_market.scenarios: they cover {len(prices.number)} weeks from week "
            f"{prices.season[0] + 1}, which is neither the horizon nor a whole year"
        )
    lap, week = np.divmod(starts[0] + np.arange(len(seasons)), length)
    return prices.values[week, (np.arange(count)[:, None] + lap) % count]


def _profile(blocks: Floats, means: Floats) -> Floats:
    """How far each block lies from its week's mean, for each unit of the mean's size."""
    size = np.abs(means).sum()
    return (blocks - means[:, None]).sum(axis=0) / size if size else np.zeros(blocks.shape[1])


def _prices(settings: CaseSettings, prices: Weeks | None) -> tuple[Lattice, list[Floats]]:
    """The lattice of weekly means, and each stage's profile."""
    market, seasons, hours = (
        settings.energy_market,
        settings.horizon.seasons,
        settings.horizon.hours,
    )
    if prices is None:
        lattice = fit_scenarios(by_week(market.price_per_mwh, 0.0)[None, seasons], 1)
        return lattice, [np.zeros(len(hours))] * len(seasons)
    if market.scenarios:
        paths = scenario_paths(prices, seasons)
        means, blocks = paths.mean(axis=2), block_means(paths, hours)
        profiles = [_profile(blocks[:, t], means[:, t]) for t in range(len(seasons))]
        return fit_scenarios(means, market.nodes), profiles
    means, blocks = prices.values[:, 0].mean(axis=1), block_means(prices.values[:, 0], hours)
    season = prices.season
    pools = [near(season, s, _POOLED_WEEKS, WEEKS) for s in seasons]
    profiles = [_profile(blocks[pool], means[pool]) for pool in pools]
    return fit_history(means, season, WEEKS, seasons, market.nodes), profiles


def _reserve_prices(settings: CaseSettings, prices: Weeks | None) -> Floats:
    """By week of the year and period."""
    if prices is None:
        known = settings.reserve_market.price_per_mw_hour if settings.reserve_market else None
        return np.repeat(by_week(known, 0.0)[:, None], len(RESERVE_PERIODS), axis=1)
    periods = [
        prices.values[:, p == PERIOD_OF_HOUR].mean(axis=1) for p in range(len(RESERVE_PERIODS))
    ]
    return Seasonal.fit(np.transpose(periods), prices.season, WEEKS).mean


def fit_forecast(settings: CaseSettings, history: History) -> Forecast:
    seasons, inflow = settings.horizon.seasons, settings.inflow
    lattice, profiles = _prices(settings, history.prices)
    start = settings.energy_market.start_price_per_mwh
    usual = float(lattice.transitions[0][0] @ lattice.levels[0])
    lattice = lattice.starting_near(usual if start is None else start)
    if history.inflow is None:
        unit, ceiling, mean = np.zeros(0), np.zeros(0), np.zeros((WEEKS, 0))
        outcomes = [Outcomes.known(np.zeros((1, 0)))] * WEEKS
    else:
        values, season = history.inflow.values, history.inflow.season
        unit = Seasonal.fit(values, season, WEEKS).mean.mean(axis=0)
        model = fit_inflow(
            values / unit, season, WEEKS, inflow.outcomes, inflow.model == "multiplicative"
        )
        mean, outcomes = model.seasonal.mean, model.outcomes
        ceiling = _RECORD_MARGIN * values.max(axis=0) / unit
    given = inflow.last_week_percent
    percent = [
        given.get(name, 100.0) if isinstance(given, dict) else given for name in inflow.series
    ]
    reserve = _reserve_prices(settings, history.reserve_prices)
    weeks = []
    for t, season_now in enumerate(seasons):
        level = lattice.levels[t]
        price = level[:, None, None] + np.abs(level)[:, None, None] * profiles[t]
        rest = reserve[season_now], outcomes[season_now], mean[season_now]
        weeks.append(Week(lattice.transitions[t], level, price, *rest))
    return Forecast(weeks, mean[seasons[0] - 1] * percent / 100, unit, ceiling)


def _years(weeks: Weeks, seasons: Ints) -> dict[int, Floats]:
    """Each stretch that covers the horizon, by the year that it starts in."""
    weeks = weeks.whole_years()
    starts = np.flatnonzero(weeks.season == seasons[0])
    starts, year = starts[starts + len(seasons) <= len(weeks.number)], weeks.year
    return {int(year[start]): weeks.values[start : start + len(seasons)] for start in starts}


@dataclass(frozen=True)
class Replay:
    """History as a forecast in which outcome k of every week is the k-th path."""

    forecast: Forecast
    node: Ints
    """By stage and path: the node nearest to the price."""
    labels: dict[str, list[int]]
    """The `inflow_year` and the `price_year` or `price_scenario` of each path."""


def replay_history(settings: CaseSettings, history: History, forecast: Forecast) -> Replay:
    """One path for each year of inflow. Years without prices borrow others' in turn."""
    seasons, hours = settings.horizon.seasons, settings.horizon.hours
    inflows = _years(history.inflow, seasons) if history.inflow else {}
    prices, label = {}, "price_year"
    if history.prices and settings.energy_market.scenarios:
        prices = dict(enumerate(scenario_paths(history.prices, seasons), 1))
        label = "price_scenario"
    elif history.prices:
        prices = {year: values[:, 0] for year, values in _years(history.prices, seasons).items()}
    for found, series, key in (
        (inflows, history.inflow, "inflow.series"),
        (prices, history.prices, "energy_market"),
    ):
        if series and not found:
            raise InputError(f"{key}: no {len(seasons)} weeks of it follow a week {seasons[0] + 1}")
    years, spare = list(inflows or prices), list(prices)
    if not years:
        raise InputError("the case has no history of inflow or prices to simulate")
    paired = [
        year if year in prices else spare[k % len(spare)] for k, year in enumerate(years) if prices
    ]
    weeks, nodes = [], np.zeros((len(seasons), len(years)), np.int32)
    for t, week in enumerate(forecast.weeks):
        known = [
            inflows[year][t] / forecast.inflow_unit if inflows else np.zeros(0) for year in years
        ]
        week = replace(week, inflow=Outcomes.known(np.array(known)))
        if prices:
            hourly = np.array([prices[year][t] for year in paired])
            nodes[t] = np.abs(hourly.mean(axis=1)[:, None] - week.level).argmin(axis=1)
            week = replace(week, price=block_means(hourly, hours)[None])
        weeks.append(week)
    labels = {"inflow_year": years if inflows else [], label: paired}
    return Replay(replace(forecast, weeks=weeks), nodes, {k: v for k, v in labels.items() if v})
