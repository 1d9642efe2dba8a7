"""Given paths as a forecast in which outcome k of every week is the k-th path."""

from dataclasses import dataclass, replace

import numpy as np

from sddp.errors import InputError
from sddp.mediumterm.forecast import fit_inflow_model
from sddp.mediumterm.history import History, block_means
from sddp.mediumterm.joint import JointFit
from sddp.mediumterm.monthly.fitting import historical_months
from sddp.mediumterm.outlook import Outlook
from sddp.mediumterm.scenarios import scenario_paths, weather_years
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import ENERGY, Forecast, Week
from solvers.jit import Floats, Ints
from stochastic.inflow import Outcomes

_CONTINUOUS = 5
_ALL_RESIDUALS = 1000


@dataclass(frozen=True)
class Replay:
    forecast: Forecast
    node: Ints
    """By stage and path: the node nearest to the prices."""
    labels: dict[str, list[int]]
    """The `inflow_year` and the `price_year` and `price_scenario` of each path."""


def _at_prices(week: Week, z: Floats) -> tuple[Week, Ints]:
    """A week of joint prices with z given by path, and each path's node."""
    assert week.joint
    nodes = ((z[:, None] - week.joint.shift[:, 0]) ** 2).sum(axis=2).argmin(axis=1)
    joint = replace(week.joint, shift=z[None], memory=0 * week.joint.memory, chances=None)
    return replace(week, joint=joint), nodes


def replay_process(
    settings: CaseSettings, history: History, forecast: Forecast, paths: int, seed: int
) -> Replay:
    """Paths of the joint process itself, which are the same for every form.

    Prices have normal noise, and the inflow draws on all its residuals and not on a few outcomes.
    """
    if forecast.last_prices is None:
        raise InputError("only a case with joint_prices has a process to simulate out of sample")
    model, unit, _ = fit_inflow_model(settings, history, _ALL_RESIDUALS)
    fit, outlook = JointFit.of(settings, history), Outlook(settings, history, model, unit)
    inflow, z = (np.tile(last, (paths, 1)) for last in (forecast.last_inflow, forecast.last_prices))
    weeks, nodes = [], np.zeros((len(forecast.weeks), paths), np.int32)
    for t, (week, season) in enumerate(zip(forecast.weeks, settings.horizon.seasons, strict=True)):
        # Streams of their own, so that a path does not depend on how many there are.
        draws, normals = (np.random.default_rng([seed, _CONTINUOUS, t, k]) for k in range(2))
        outcomes = outlook.outcomes[t]
        noise = fit.process.noise(model.outcomes[season], model.seasonal, season)
        k = draws.choice(len(outcomes.probability), paths, p=outcomes.probability)
        inflow = outcomes.after(k, np.minimum(inflow, forecast.inflow_ceiling))
        z = z @ fit.process.matrix.T + noise.linked[k] + normals.normal(size=z.shape) @ noise.root
        week, nodes[t] = _at_prices(replace(week, inflow=Outcomes.known(inflow)), z)
        weeks.append(week)
    return Replay(replace(forecast, weeks=weeks), nodes, {})


def along_paths(
    settings: CaseSettings, forecast: Forecast, inflows: Floats, prices: Floats | None
) -> Replay:
    """`inflows` are by path, stage and series, in their own units. `prices` are by path, stage and
    hour, unless the forecast's are known."""
    count, weeks = len(inflows), []
    nodes = np.zeros((len(forecast.weeks), count), np.int32)
    state = np.tile(forecast.last_inflow, (count, 1))
    for t, week in enumerate(forecast.weeks):
        state = week.inflow.with_slow_states(inflows[:, t] / forecast.inflow_unit, state)
        week = replace(week, inflow=Outcomes.known(state), linked=None)
        if prices is not None:
            nodes[t] = np.abs(prices[:, t].mean(axis=1)[:, None] - week.level).argmin(axis=1)
            week = replace(week, price=block_means(prices[:, t], settings.horizon.hours)[None])
        if joint := week.joint:
            z = np.zeros((count, 2))
            if prices is not None and joint.deviation:
                z[:, ENERGY] = (prices[:, t].mean(axis=1) - joint.mean) / joint.deviation
            measured = replace(joint, price_slope=0 * joint.price_slope)
            week, nodes[t] = _at_prices(replace(week, joint=measured), z)
        weeks.append(week)
    return Replay(replace(forecast, weeks=weeks), nodes, {})


def replay_history(settings: CaseSettings, history: History, forecast: Forecast) -> Replay:
    """One path for each year of inflow, with the prices of that year or weather year. Years
    without prices borrow others' in turn."""
    if settings.horizon.monthly:
        replayed, years = historical_months(settings, history, forecast)
        nodes = np.zeros((len(forecast.weeks), len(years)), np.int32)
        return Replay(replayed, nodes, {"inflow_year": years})
    seasons = settings.horizon.seasons
    inflows = history.inflow.stretches(seasons) if history.inflow else {}
    prices, label, own_years = {}, "price_year", None
    if history.prices and settings.market.scenarios:
        prices = dict(enumerate(scenario_paths(settings, history.prices), 1))
        label, own_years = "price_scenario", weather_years(history.prices, settings.horizon)
    elif history.prices:
        prices = {year: own[:, 0] for year, own in history.prices.stretches(seasons).items()}
    for found, series, key in (
        (inflows, history.inflow, "inflow.series"),
        (prices, history.prices, "energy_market"),
    ):
        if series and not found:
            raise InputError(f"{key}: no {len(seasons)} weeks of it follow a week {seasons[0] + 1}")
    years, spare = list(inflows or prices), list(prices)
    if not years:
        raise InputError("the case has no history of inflow or prices to simulate")
    own = dict(zip(own_years or spare, spare, strict=True)) if inflows else {}
    paired = [own.get(year, spare[k % len(spare)]) for k, year in enumerate(years) if prices]
    flows = np.array([inflows.get(year, np.zeros((len(seasons), 0))) for year in years])
    hourly = np.array([prices[year] for year in paired]) if prices else None
    labels = {"inflow_year": years if inflows else [], label: paired}
    if own_years:
        labels["price_year"] = [own_years[scenario - 1] for scenario in paired]
    replay = along_paths(settings, forecast, flows, hourly)
    return replace(replay, labels={k: v for k, v in labels.items() if v})
