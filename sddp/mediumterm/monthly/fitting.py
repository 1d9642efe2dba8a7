"""The forecast of a monthly case: its autoregression, its demand and its known prices."""

import datetime as dt
from dataclasses import replace

import numpy as np

from sddp.errors import InputError
from sddp.mediumterm.history import History, Weeks, week_number
from sddp.mediumterm.inflow_keys import Autoregression
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import RESERVE_PERIODS, Forecast, Week
from sddp.system.dates import MONTHS
from sddp.system.schema import PlaceError
from sddp.system.steps import Steps
from solvers.jit import Floats, Longs
from stochastic.inflow import Outcomes
from stochastic.periodic import Lags, fit_periodic, group_series

_USUAL_GROUPS = 8
_MOST_LAGS = 400
_YEARS_PER_SLOPE = 3
_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_KEYS = "inflow", "autoregression"


def month_number(day: dt.date) -> int:
    return MONTHS * day.year + day.month - 1


def as_history(values: Floats, months: Longs) -> Weeks:
    """A history keeps each month as the week of its 15th day."""
    middles = (dt.date(month // MONTHS, month % MONTHS + 1, 15) for month in months.tolist())
    return Weeks(values, np.array([week_number(day) for day in middles], np.int32))


def months_of(history: Weeks) -> Longs:
    return np.array([month_number(history.monday(k)) for k in range(len(history.number))])


def _label(month: int) -> str:
    return f"{month // MONTHS}-{month % MONTHS + 1:02}"


def _certain(inflows: Floats, order: int) -> Outcomes:
    """Equally likely inflows, by outcome and series, that do not depend on the past."""
    count = len(inflows)
    return Outcomes(inflows, np.zeros((*inflows.shape, order)), np.full(count, 1 / count))


def _sizes(s: CaseSettings, unit: Floats) -> Floats:
    """Each series' yearly Mm3 in all the reservoirs that follow it."""
    sizes, mm3_per_m3s = dict.fromkeys(s.series_names, 1e-9), 0.0864 * _DAYS.sum()
    units = dict(zip(s.series_names, unit, strict=True))
    for name, lake in s.reservoirs.items():
        if (series := s.series_of(name)) and lake.inflow_mm3_per_year is not None:
            sizes[series] += lake.inflow_mm3_per_year
        elif series and lake.inflow_series:
            sizes[series] += mm3_per_m3s * units[series]
        if series := s.series_of(name, unstorable=True):
            sizes[series] += lake.unstorable_inflow_mm3_per_year
    return np.array(list(sizes.values()))


class _Inflow:
    """The fitted process. Its values are relative to each series' mean."""

    def __init__(self, settings: CaseSettings, history: Weeks, notes: list[str]) -> None:
        self._keys = keys = settings.inflow.autoregression or Autoregression()
        self._months, self._notes = months_of(history), notes
        season = (self._months % MONTHS).astype(np.int32)
        normal = np.array([history.values[season == m].mean(axis=0) for m in range(MONTHS)])
        self.unit = _DAYS @ normal / _DAYS.sum()
        self._values, self._normal = history.values / self.unit, normal / self.unit
        sizes, groups = _sizes(settings, self.unit), self._groups(len(self.unit))
        self.lags = group_series(self._values, season, sizes, groups, keys.order)
        self._check_length()
        wanted, multiplicative = settings.inflow.outcomes, settings.inflow.model != "additive"
        self.by_month = fit_periodic(self._values, season, self.lags, wanted, multiplicative, sizes)

    def _groups(self, series: int) -> int:
        keys = self._keys
        groups = min(keys.groups or _USUAL_GROUPS, series)
        if groups * keys.order > _MOST_LAGS:
            cause = f"{groups} groups of order {keys.order} are over {_MOST_LAGS} states"
            raise PlaceError(f"{cause}. Take fewer groups, or a lower order", *_KEYS, "groups")
        if keys.order and not keys.groups and groups < series:
            self._notes.append(
                f"The {series} inflow series remember their past in {groups} groups. "
                "inflow.autoregression.groups sets how many."
            )
        return groups

    def _check_length(self) -> None:
        order = self._keys.order
        years, needed = (len(self._months) - order) // MONTHS, _YEARS_PER_SLOPE * order + 1
        if years < needed:
            cause = f"order {order} needs {needed + (order > 0)} years of history"
            raise PlaceError(f"{cause}, and it has {len(self._months)} months", *_KEYS, "order")

    def _row(self, month: int) -> int | None:
        return month - int(self._months[0]) if month in self._months else None

    def first(self, start: int) -> tuple[Floats, Outcomes]:
        """The state before the month `start`, and that month's outcomes."""
        keys, order, outcomes = self._keys, self._keys.order, self.by_month[start % MONTHS]
        if keys.first_month:
            like = month_number(dt.date.fromisoformat(f"{keys.first_month}-01"))
            row = self._row(like)
            if like % MONTHS != start % MONTHS:
                cause = f"it must be the same month of the year as the start, {_label(start)}"
                raise PlaceError(cause, *_KEYS, "first_month")
            if row is None or row < order:
                known = f"{_label(self._months[order])} to {_label(self._months[-1])}"
                raise PlaceError(f"the history allows {known}", *_KEYS, "first_month")
            start, outcomes = like, _certain(self._values[row][None], order)
        last = self._row(start - 1)
        if keys.past_percent is None and last is not None and last + 1 >= order:
            return self.lags.state(self._values[: last + 1]), outcomes
        if keys.past_percent is None and order:
            self._notes.append(
                f"The inflow history does not hold {_label(start - 1)}, so the months before the "
                "start are taken to have been normal. inflow.autoregression.past_percent says "
                "otherwise."
            )
        share = 1.0 if keys.past_percent is None else keys.past_percent / 100
        past = self._normal[np.arange(start - order, start) % MONTHS]
        return self.lags.state(share * past), outcomes


def _demand(s: CaseSettings, steps: Steps) -> Floats:
    """By area and block."""
    demand = np.array([steps.limit(area.demand_mw, 0.0) for area in s.areas.values()])
    for own, area in zip(demand, s.areas.values(), strict=True):
        if area.demand_shape:
            own *= np.array(area.demand_shape) / np.average(area.demand_shape, weights=steps.hours)
    return demand


def _months(s: CaseSettings, inflow: list[tuple[Outcomes, Floats]]) -> list[Week]:
    stages, months = [s.horizon.steps(t) for t in range(s.horizon.weeks)], []
    for steps, (outcomes, usual) in zip(stages, inflow, strict=True):
        price = steps.limit(s.market.price_per_mwh, 0.0)
        level, reserve = np.average(price, weights=steps.hours), np.zeros(len(RESERVE_PERIODS))
        parts = np.ones((1, 1)), np.array([level]), price[None, None], reserve
        months.append(Week(*parts, outcomes, usual))
    if not s.areas:
        return months
    demand, hours = np.array([_demand(s, steps) for steps in stages]), s.horizon.stage_hours
    means = np.einsum("tab,tb->ta", demand, hours) / hours.sum(axis=1, keepdims=True)
    yearly = np.average(means[:MONTHS], axis=0, weights=hours[:MONTHS].sum(axis=1))
    ratios = means / np.where(yearly > 0, yearly, np.inf)
    return [replace(m, demand=demand[t], demand_ratio=ratios[t]) for t, m in enumerate(months)]


def fit_months(settings: CaseSettings, history: History, notes: list[str]) -> Forecast:
    """What the fit has to assume is added to `notes`."""
    horizon, nothing = settings.horizon, np.zeros(0)
    if history.inflow is None:
        steady = [(_certain(np.zeros((1, 0)), 0), nothing)] * horizon.weeks
        lags = Lags(np.zeros(0, np.int32), nothing, 0)
        return Forecast(_months(settings, steady), nothing, nothing, nothing, lags=lags)
    model, start = _Inflow(settings, history.inflow, notes), month_number(horizon.first_day(0))
    (last, first), inflow = model.first(start), []
    usual = last
    for t in range(horizon.weeks):
        outcomes = model.by_month[(start + t) % MONTHS] if t else first
        usual = model.lags.expected(outcomes, usual)
        inflow.append((outcomes, usual))
    ceiling = np.full(len(last), np.inf)
    return Forecast(_months(settings, inflow), last, model.unit, ceiling, lags=model.lags)


def historical_months(
    settings: CaseSettings, history: History, forecast: Forecast
) -> tuple[Forecast, list[int]]:
    """A forecast whose outcome k is the history from the k-th of these years on."""
    if history.inflow is None or forecast.lags is None:
        raise InputError("the case has no history of inflow to simulate")
    months, first = months_of(history.inflow), settings.horizon.first_day(0)
    starts = np.flatnonzero(months % MONTHS == first.month - 1)
    starts = starts[starts + len(forecast.weeks) <= len(months)]
    if not len(starts):
        cause = f"no {len(forecast.weeks)} months of it begin in {first:%B}"
        raise InputError(f"inflow.series: {cause}")
    relative = history.inflow.values / forecast.inflow_unit
    replayed = [
        replace(month, inflow=_certain(relative[starts + t], forecast.lags.order))
        for t, month in enumerate(forecast.weeks)
    ]
    return replace(forecast, weeks=replayed), (months[starts] // MONTHS).tolist()
