"""The link between wet years and low prices, in scenarios that are named by weather year."""

from dataclasses import replace

import numpy as np

from sddp.mediumterm.history import History
from sddp.mediumterm.scenarios import scenario_paths, weather_years
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.strategy import mean_inflows
from sddp.mediumterm.weeks import Forecast, sample_series
from sddp.system.schema import WEEKS
from solvers.jit import Floats
from stochastic.memory import LEAST_YEARS
from stochastic.persistence import MOST_SHARE, linked_chances

_PATHS = 2000


def _energy(settings: CaseSettings, forecast: Forecast) -> Floats:
    """By series: the energy that flows in while it is at its mean, in any unit."""
    flows = mean_inflows(settings, forecast, False) + mean_inflows(settings, forecast, True)
    return [settings.energy_to_sea[name] for name in settings.reservoirs] @ flows[:, :-1]


def _correlation(inflow: Floats, price: Floats, weights: Floats | None = None) -> float | None:
    (first, both), (_, second) = np.cov(inflow, price, aweights=weights, ddof=0)
    if first <= 1e-18 * inflow.mean() ** 2 or second <= 1e-18 * price.mean() ** 2:
        return None
    return float(both / np.sqrt(first * second))


def paired_link(settings: CaseSettings, history: History, forecast: Forecast) -> float | None:
    """The correlation of the first year's inflow, as energy, with its mean price. None unless
    enough of the scenarios' weather years are in the inflow's history."""
    if not (history.inflow and history.prices and settings.market.scenarios):
        return None
    years = weather_years(history.prices, settings.horizon) or []
    inflows = history.inflow.stretches(settings.horizon.seasons[:WEEKS])
    weights = np.ones(len(years)) if history.prices.weights is None else history.prices.weights
    own = [k for k, year in enumerate(years) if year in inflows and weights[k]]
    if len(own) < LEAST_YEARS:
        return None
    sums = np.array([inflows[years[k]].sum(axis=0) for k in own]) / forecast.inflow_unit
    prices = scenario_paths(settings, history.prices)[own, :WEEKS].mean(axis=(1, 2))
    return _correlation(sums @ _energy(settings, forecast), prices, weights[own])


def forecast_link(settings: CaseSettings, forecast: Forecast) -> float:
    """As `paired_link`, on sampled paths."""
    values = sample_series(forecast, _PATHS, WEEKS).mean(axis=0)
    inflow = values[:, :-2] / forecast.inflow_unit
    return _correlation(inflow @ _energy(settings, forecast), values[:, -2]) or 0.0


def with_link(settings: CaseSettings, history: History, forecast: Forecast) -> Forecast:
    """Wet weeks go with falling prices, as closely as it takes to give the scenarios' link."""
    wanted, energy = paired_link(settings, history, forecast), _energy(settings, forecast)
    if not wanted:
        return forecast
    # The first week of a cycle follows two others, which have different nodes.
    repeated = len(forecast.weeks) - WEEKS if settings.horizon.steady_state else None

    def linked(strength: float) -> Forecast:
        weeks, last = list(forecast.weeks), forecast.last_inflow
        for t, week in enumerate(forecast.weeks):
            outcomes = week.inflow
            wetness = (outcomes.intercept + outcomes.slope @ last)[:, : len(energy)] @ energy
            if t != repeated and np.ptp(wetness) > 0:
                chances = linked_chances(week.transition, outcomes.probability, wetness, strength)
                weeks[t] = replace(week, linked=chances)
            last = week.usual_inflow
        return replace(forecast, weeks=weeks)

    strongest = -np.sign(wanted) * MOST_SHARE
    reached = forecast_link(settings, linked(strongest))
    return linked(strongest * min(wanted / reached, 1.0)) if wanted * reached > 0 else forecast
