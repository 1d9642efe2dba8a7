"""Fitting a case's forecast to its series."""

import numpy as np

from sddp.mediumterm.history import History, Weeks, block_means
from sddp.mediumterm.joint import POOLED_WEEKS, JointFit, joint_weeks
from sddp.mediumterm.outlook import Outlook
from sddp.mediumterm.scenarios import scenario_paths
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import PERIOD_OF_HOUR, RESERVE_PERIODS, Forecast, Week
from sddp.mediumterm.wet_years import with_link
from sddp.system.dates import Ranges
from sddp.system.schema import HOURS_PER_WEEK, WEEKS, PlaceError, by_week
from solvers.jit import Floats
from stochastic.inflow import MOST_SLOW, InflowModel, Outcomes, fit_inflow
from stochastic.lattice import Lattice, fit_history, fit_lasting_scenarios, fit_scenarios
from stochastic.memory import LEAST_YEARS, fit_memory
from stochastic.seasonal import Seasonal, near

_RECORD_MARGIN = 1.5
_FEW_YEARS = 3
_OUTSIDE = 0.05


def _profile(blocks: Floats, means: Floats) -> Floats:
    """How far each block lies from its week's mean, for each unit of the mean's size."""
    size = np.abs(means).sum()
    return (blocks - means[:, None]).sum(axis=0) / size if size else np.zeros(blocks.shape[1])


def _prices(settings: CaseSettings, prices: Weeks | None) -> tuple[Lattice, list[Floats]]:
    """The lattice of weekly means, and each stage's profile."""
    market, horizon = settings.market, settings.horizon
    seasons, hours = horizon.seasons, horizon.hours
    if prices is None:
        known, whole = market.price_per_mwh, np.zeros(HOURS_PER_WEEK, np.int64)
        means, blocks = (horizon.means(known, 0.0, by) for by in (whole, horizon.block_of_hour))
        profiles = [_profile(blocks[t : t + 1], means[t]) for t in range(len(seasons))]
        return fit_scenarios(means.T, 1), profiles
    if market.scenarios:
        paths = scenario_paths(settings, prices)
        means, blocks = paths.mean(axis=2), block_means(paths, hours)
        weight = np.ones(len(paths)) if prices.weights is None else prices.weights
        profiles = [
            _profile(weight[:, None] * blocks[:, t], weight * means[:, t])
            for t in range(len(seasons))
        ]
        if market.memory:
            return fit_lasting_scenarios(means, market.nodes, WEEKS, prices.weights), profiles
        return fit_scenarios(means, market.nodes, prices.weights), profiles
    means, blocks = prices.values[:, 0].mean(axis=1), block_means(prices.values[:, 0], hours)
    season = prices.season
    pools = [near(season, s, POOLED_WEEKS, WEEKS) for s in seasons]
    profiles = [_profile(blocks[pool], means[pool]) for pool in pools]
    time = prices.number if market.memory else None
    return fit_history(means, season, WEEKS, seasons, market.nodes, time), profiles


def _reserve_prices(settings: CaseSettings, prices: Weeks | None) -> Floats:
    """By stage and period."""
    if prices is None:
        known = settings.reserve_market.price_per_mw_hour if settings.reserve_market else None
        return settings.horizon.means(known, 0.0, PERIOD_OF_HOUR)
    periods = [
        prices.values[:, p == PERIOD_OF_HOUR].mean(axis=1) for p in range(len(RESERVE_PERIODS))
    ]
    # What is uncertain about a joint price must not be in its mean as well.
    reach = POOLED_WEEKS if settings.joint_prices else 0
    usual = Seasonal.fit(np.transpose(periods), prices.season, WEEKS, reach).mean
    return usual[settings.horizon.seasons]


def _demand(settings: CaseSettings, history: Weeks | None) -> tuple[Floats, Floats]:
    """By stage, area and block; and by stage and area, the week's mean over the year's."""
    horizon, measured = settings.horizon, settings.measured_areas
    hours, seasons = horizon.hours, horizon.seasons
    usual = np.zeros((WEEKS, len(settings.areas), len(hours)))
    dated = {}
    for k, (name, area) in enumerate(settings.areas.items()):
        shape = np.resize(area.demand_shape or 1.0, len(hours))
        shape = shape * HOURS_PER_WEEK / (shape @ hours)
        usual[:, k] = np.outer(by_week(area.demand_mw, 0.0), shape)
        if history and name in measured:
            blocks = block_means(history.values[:, measured.index(name)], hours)
            usual[:, k] = Seasonal.fit(blocks, history.season, WEEKS).mean
        if Ranges.of(area.demand_mw):
            dated[k] = horizon.means(area.demand_mw, 0.0, horizon.block_of_hour) * shape
    demand, weekly = usual[seasons], usual @ hours
    weekly, mean = weekly[seasons], weekly.mean(axis=0)
    for k, blocks in dated.items():
        demand[:, k], weekly[:, k] = blocks, blocks @ hours
        mean[k] = weekly[:WEEKS, k].mean()
    return demand, weekly / np.where(mean > 0, mean, np.inf)


def fit_inflow_model(
    settings: CaseSettings, history: History, outcomes: int
) -> tuple[InflowModel, Floats, Floats]:
    """The model of inflow and wind, each series' unit, and its ceiling."""
    if history.inflow is None:
        known, none = [Outcomes.known(np.zeros((1, 0)))] * WEEKS, np.zeros(0)
        return InflowModel(Seasonal(*np.zeros((2, WEEKS, 0))), known), none, none
    values, season = history.inflow.values, history.inflow.season
    unit = Seasonal.fit(values, season, WEEKS).mean.mean(axis=0)
    ceiling = _RECORD_MARGIN * values.max(axis=0) / unit
    if not settings.inflow.memory:
        multiplicative = settings.inflow.model == "multiplicative"
        return fit_inflow(values / unit, season, WEEKS, outcomes, multiplicative), unit, ceiling
    if (years := len(values) // WEEKS) < LEAST_YEARS:
        cause = f"it needs {LEAST_YEARS} years that all the series cover, and there are {years}"
        raise PlaceError(cause, "inflow", "memory")
    model = fit_memory(values / unit, season, WEEKS, outcomes)
    return model, unit, np.append(ceiling, np.full(len(unit), MOST_SLOW))


def fit_forecast(
    settings: CaseSettings, history: History, notes: list[str] | None = None
) -> Forecast:
    """What inflow forecasts and snow come to is added to `notes`."""
    lattice, profiles = _prices(settings, history.prices)
    start = settings.market.start_price_per_mwh
    # Scenarios that never cross would lose all but one to a single first node.
    if start is not None or not settings.market.scenarios:
        usual = float(lattice.transitions[0][0] @ lattice.levels[0])
        lattice = lattice.starting_near(usual if start is None else start)
    inflow, unit, ceiling = fit_inflow_model(settings, history, settings.inflow.outcomes)
    outlook = Outlook(settings, history, inflow, unit)
    if notes is not None:
        notes += outlook.notes(ceiling)
    reserve = _reserve_prices(settings, history.reserve_prices)
    demand, ratio = _demand(settings, history.demand)
    usual_inflow = last = outlook.last
    weeks, ceiling = [], outlook.ceiling(ceiling)
    for t, outcomes in enumerate(outlook.outcomes):
        level = lattice.levels[t]
        price = level[:, None, None] + np.abs(level)[:, None, None] * profiles[t]
        usual_inflow = np.minimum(outcomes.expected(usual_inflow), ceiling)
        rest = reserve[t], outcomes, usual_inflow
        load = {"demand": demand[t], "demand_ratio": ratio[t]} if settings.areas else {}
        weeks.append(Week(lattice.transitions[t], level, price, *rest, **load))
    last_prices = None
    if settings.joint_prices:
        fit = JointFit.of(settings, history)
        weeks = joint_weeks(settings, fit, inflow, weeks, np.array(profiles))
        last_prices = fit.start(settings)
    forecast = Forecast(weeks, last, unit, ceiling, last_prices)
    return with_link(settings, history, forecast) if settings.market.memory else forecast


def fit_notes(settings: CaseSettings, history: History, forecast: Forecast) -> list[str]:
    """What the forecast cannot follow, or does not use."""
    notes, start, joint = [], settings.market.start_price_per_mwh, settings.joint_prices
    per_year, period = settings.horizon.per_year, settings.horizon.period
    years = len(history.inflow.number) // per_year if history.inflow else _FEW_YEARS
    if years < _FEW_YEARS:
        notes.append(
            f"The inflow has {years} year{'s' * (years > 1)} of history. Each {period}'s spread is "
            "measured between years, so the forecast is too certain."
        )
    used = {
        settings.series_of(name, unstorable)
        for name, part in settings.reservoirs.items()
        for unstorable, gets in (
            (False, part.inflow_mm3_per_year or part.inflow_series),
            (True, part.unstorable_inflow_mm3_per_year),
        )
        if gets
    }
    notes += [
        f"The inflow series '{name}' feeds no reservoir. A reservoir needs inflow_mm3_per_year, "
        'or inflow_series and unit = "m3s" on the series.'
        for name in settings.inflow.series
        if name not in used
    ]
    if start is None or (joint and joint.form != "lattice"):
        return notes
    low, high = np.sort(forecast.weeks[0].level)[[0, -1]]
    if abs(np.clip(start, low, high) - start) > _OUTSIDE * abs(start):
        notes.append(
            f"energy_market.start_price_per_mwh, {start:g}, is outside the first week's price "
            f"levels, {low:.4g} to {high:.4g}, and the forecast stays within them."
        )
    return notes
