"""The years that a backtest replays, and the history that is left to fit to without each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sddp.errors import InputError
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.history import History, Weeks, weeks_passed
from sddp.mediumterm.scenarios import scenario_paths, weather_years
from sddp.mediumterm.settings import CaseSettings
from sddp.system.schema import WEEKS, Table
from solvers.jit import Floats, Ints, Longs
from stochastic.memory import LEAST_YEARS

REAL_WEEKS = 2 * WEEKS
"""The year itself, and the weeks that value its last water."""
LEAST_REAL_WEEKS = WEEKS + WEEKS // 2
_LEFT_OUT = {
    "horizon": ["steady_state"],
    "inflow": ["forecast", "snow", "last_week_percent"],
    "energy_market": ["forward_curve", "start_price_per_mwh"],
    "end_value": ["policy", "week"],
    "detail": ["commitment", "state_bits"],
}


def with_keys(settings: CaseSettings, **tables: dict[str, Any]) -> CaseSettings:
    """With other values for some keys of its tables."""
    changed = {
        n: getattr(settings, n).model_copy(update=keys) for n, keys in tables.items() if keys
    }
    return settings.model_copy(update=changed)


def _defaults(table: Table | None, keys: list[str]) -> dict[str, Any]:
    """Of those keys that have another value."""
    usual = {key: type(table).model_fields[key].default for key in keys} if table else {}
    return {key: value for key, value in usual.items() if getattr(table, key) != value}


def refusal(settings: CaseSettings) -> str | None:
    """Why a case has no backtest, however long its horizon."""
    if settings.horizon.monthly:
        return "horizon.months: a backtest needs weekly stages"
    if settings.joint_prices and settings.joint_prices.form != "lattice":
        return 'joint_prices.form: a backtest needs the "lattice"'
    return None


def for_any_year(case: FittedCase) -> tuple[CaseSettings, list[str]]:
    """The linear model with an end, without what is known of this year's weather and prices. Also
    notes on what that changes."""
    settings, weeks = case.settings, case.settings.horizon.weeks
    if cause := refusal(settings):
        raise InputError(cause)
    if weeks <= WEEKS:
        raise InputError(
            f"horizon.weeks: a backtest runs {WEEKS} weeks and must look beyond them, so give more "
            f"than {weeks}, such as {REAL_WEEKS}"
        )
    changes = {name: _defaults(getattr(settings, name), keys) for name, keys in _LEFT_OUT.items()}
    settings = with_keys(settings, **changes)
    unvalued = any(settings.reservoirs[n].end_value_per_mwh is None for n in settings.storages)
    if unvalued and not settings.energy_market and settings.end_value.price_per_mwh is None:
        raise InputError("end_value.price_per_mwh: a backtest without an energy_market needs it")
    unused = [f"{table}.{key}" for table, keys in changes.items() for key in keys]
    notes = [f"A backtest does not use {', '.join(unused)}."] if unused else []
    if weeks < LEAST_REAL_WEEKS:
        notes.append(
            f"The horizon ends {weeks - WEEKS} weeks after the tested year, so the value of the "
            f"water left rests on end_value. Give it {REAL_WEEKS} weeks."
        )
    return settings, notes


@dataclass(frozen=True)
class Pair:
    """Which inflow and which prices make a tested year."""

    year: int
    """Of the inflow, or else of the prices."""
    prices: int | None
    """The year of a price history, or the index of a scenario."""
    price_label: int | None
    """That year, or the scenario's weather year, or else its number."""


def pairs(settings: CaseSettings, history: History, wanted: Sequence[int] | None) -> list[Pair]:
    """Years have their own prices. If too few can, those without borrow others' in turn."""
    seasons = settings.horizon.seasons[:LEAST_REAL_WEEKS]
    inflows = list(history.inflow.stretches(seasons)) if history.inflow else []
    prices: dict[int, int] = {}
    if history.prices and settings.market.scenarios:
        numbers = list(range(1, history.prices.values.shape[1] + 1))
        labels = weather_years(history.prices, settings.horizon) or numbers
        prices = {label: k for k, label in enumerate(labels)}
    elif history.prices:
        prices = {year: year for year in history.prices.stretches(seasons)}
    if not (history.inflow or history.prices):
        raise InputError("the case has no history of inflow or prices to replay")
    for series, found, key in (
        (history.inflow, inflows, "inflow.series"),
        (history.prices, prices, "energy_market"),
    ):
        if series and len(found) < 2:
            raise InputError(
                f"{key}: a backtest needs two years or more that begin in week {seasons[0] + 1} "
                f"and go on for {len(seasons)} weeks, and there are {len(found)}"
            )
    both, spare = [year for year in inflows if year in prices], list(prices)
    every = []
    for k, year in enumerate(both if len(both) >= LEAST_YEARS else inflows or spare):
        label = year if year in prices or not spare else spare[k % len(spare)]
        every.append(Pair(year, prices[label], label) if prices else Pair(year, None, None))
    known = [pair.year for pair in every]
    for year in sorted(set(wanted or ()) - set(known)):
        raise InputError(f"years: {year} cannot be tested. They are {known[0]} to {known[-1]}")
    if wanted is not None and not len(wanted):
        raise InputError("years: give at least one")
    return [pair for pair in every if wanted is None or pair.year in wanted]


def _split(weeks: Weeks, year: int, seasons: Ints, key: str) -> tuple[Floats, Weeks, Weeks]:
    """A year's values by stage, the year before it, and what is left to fit to.

    Stages beyond the real ones are as in a normal year. Whole years are left out, so that the
    seasons still follow one another.
    """
    whole, passed = weeks.whole_years(), weeks_passed(seasons)
    start = int(np.flatnonzero((whole.year == year) & (whole.season == seasons[0]))[0])
    real = whole.values[[k for k in start + passed[:REAL_WEEKS] if k < len(whole.number)]]
    first, end = np.append(whole.number, np.inf)[
        [start, min(start + REAL_WEEKS, len(whole.number))]
    ]
    kept = (weeks.number < first) | (weeks.number >= end)
    rest = replace(weeks, values=weeks.values[kept], number=weeks.number[kept])
    season = rest.season
    if len(set(season.tolist())) < WEEKS:
        raise InputError(
            f"{key}: without {year} and the year after it, under a year is left to fit"
        )
    normal = [rest.values[season == each].mean(axis=0) for each in seasons[len(real) :]]
    before = slice(max(start - WEEKS, 0), start)
    return np.array([*real, *normal]), Weeks(whole.values[before], whole.number[before]), rest


def _without_scenario(settings: CaseSettings, prices: Weeks, k: int) -> Weeks:
    """Without scenario k, those that follow it if the horizon outlasts it, and those that pass
    through the same weather: a long scenario's second year is the next weather year's first."""
    rows, every = (np.arange(count) for count in prices.values.shape[:2])

    def along_the_path(marks: Longs) -> Longs:
        marked = replace(prices, values=np.zeros(prices.values.shape) + marks[..., None])
        return scenario_paths(settings, marked)[k, :, -1].round().astype(int)

    # Each value's week of the weather. Scenarios without years have none in common.
    first = len(rows) * every if prices.years is None else WEEKS * prices.years
    weather = weeks_passed(prices.season)[:, None] + first
    used = weather[along_the_path(rows[:, None])]
    kept = ~np.isin(used, along_the_path(weather)).any(axis=0)
    if not (kept if prices.weights is None else prices.weights[kept]).any():
        raise InputError("energy_market.scenarios: none is left to fit to without the tested one")
    return replace(
        prices,
        values=prices.values[:, kept],
        years=None if prices.years is None else prices.years[kept],
        weights=None if prices.weights is None else prices.weights[kept],
    )


@dataclass(frozen=True)
class Year:
    inflow: Floats
    """By stage and series, in their own units."""
    prices: Floats | None
    """By stage and hour, unless they are known in advance."""
    before: Weeks | None
    """The inflow of the year before, as far as it is known."""
    rest: History
    """What may be fitted to."""

    @classmethod
    def of(cls, settings: CaseSettings, history: History, pair: Pair) -> "Year":
        seasons, rest = settings.horizon.seasons, replace(history, inflow_forecast=None)
        inflow, prices, before = np.zeros((len(seasons), 0)), None, None
        if history.inflow:
            inflow, before, others = _split(history.inflow, pair.year, seasons, "inflow.series")
            rest = replace(rest, inflow=others)
        if history.prices and pair.prices is not None:
            if settings.market.scenarios:
                prices = scenario_paths(settings, history.prices)[pair.prices]
                others = _without_scenario(settings, history.prices, pair.prices)
            else:
                hourly, _, others = _split(history.prices, pair.prices, seasons, "energy_market")
                prices = hourly[:, 0]
            rest = replace(rest, prices=others)
        return cls(inflow, prices, before, rest)
