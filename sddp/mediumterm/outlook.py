"""The inflow outcomes of each stage: the fitted model's, under forecasts and snow."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from sddp.mediumterm.history import History, Weeks, week_number
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.strategy import mean_inflows
from sddp.mediumterm.weeks import Forecast
from sddp.system.schema import MM3_PER_M3S_HOUR, WEEKS, PlaceError, weeks_of
from solvers.jit import Floats, Longs
from stochastic.inflow import InflowModel, Outcomes
from stochastic.steering import Moments, blended, with_mean, with_members, with_slow_state

_SPRING = range(9, 30)
_HEADROOM = 1.5
_REMEMBERED_WEEKS = 2 * WEEKS
_SNOW_LIES_WEEKS = 30
_UNHEARD_OF = " That is far above any week of its history, so check its unit."


@dataclass(frozen=True)
class _Forecast:
    """Of one series, over its long-run mean."""

    members: Floats
    """By stage and member."""
    share: Floats
    """How much of each stage it covers."""
    spread: float

    def steer(self, outcomes: Outcomes, series: int, last: Moments, t: int) -> Outcomes:
        if t >= len(self.share):
            return outcomes
        if self.members.shape[1] == 1:
            own = with_mean(outcomes, series, last, self.members[t, 0], self.spread)
        else:
            before = self.members[t - 1] if t else None
            own = with_members(outcomes, series, last, self.members[t], before)
        return blended(own, outcomes, self.share[t])


def _forecasts(
    settings: CaseSettings, history: History, normal: Floats, unit: Floats
) -> dict[int, _Forecast]:
    found, horizon = {}, settings.horizon
    days = horizon.stage_hours.sum(axis=1) / 24
    for k, (name, source) in enumerate(settings.inflow.forecast.items()):
        assert history.inflow_forecast
        series, daily = settings.series_names.index(name), history.inflow_forecast.values[:, k]
        known = ~np.isnan(daily)
        covered = known[:, 0].sum(axis=1)
        daily = daily[covered > 0][:, known.any(axis=(0, 2))]
        count = len(daily)
        members = np.nanmean(daily, axis=2)
        if source.unit == "percent":
            members = members / 100 * normal[horizon.seasons[:count], series, None]
        else:
            members = members / unit[series]
        share = covered[:count] / days[:count]
        found[series] = _Forecast(members, share, source.spread_percent / 100)
    return found


def melt_weeks(settings: CaseSettings, name: str, normal: Floats) -> list[int]:
    """The weeks of the year, from 0, in which snow feeds a series with this normal."""
    given, keys = settings.inflow.snow[name].melt_weeks, ("inflow", "snow", name)
    if given:
        weeks = weeks_of(given)
        if len(weeks) == WEEKS or normal[weeks].max() <= np.delete(normal, weeks).mean():
            raise PlaceError("the series has no flood in these weeks", *keys, "melt_weeks")
        return weeks
    first = last = max(_SPRING, key=lambda week: normal[week])
    high = normal > (1 + 1e-6) * normal.mean()
    if not high[first]:
        raise PlaceError("the series has no flood in spring, so give melt_weeks", *keys)
    while first > 0 and high[first - 1]:
        first -= 1
    while last < _SPRING[-1] + 4 and high[last + 1]:
        last += 1
    return list(range(first, last + 1))


def _next_melt(settings: CaseSettings, weeks: list[int]) -> Longs:
    """The stages of the first melt, or of what is left of it."""
    stages = np.flatnonzero(np.isin(settings.horizon.seasons, weeks))
    return stages[stages - stages[:1] == np.arange(len(stages))] if len(stages) else stages


def _recent_weeks(settings: CaseSettings, history: History, last: Floats) -> Weeks | None:
    """Those that the slow states start from: any of the history's last years before the start, and
    the `last` week. The others are NaN."""
    if not (settings.inflow.memory and history.inflow):
        return None
    horizon, past = settings.horizon, history.inflow
    day = horizon.start or dt.date.fromisocalendar(2013, horizon.season(0) + 1, 1)
    numbers = week_number(day) + np.arange(-_REMEMBERED_WEEKS, 0, dtype=np.int32)
    values = np.full((len(numbers), len(last)), np.nan)
    if horizon.start and past.dated:
        values[np.isin(numbers, past.number)] = past.values[np.isin(past.number, numbers)]
    values[-1] = last
    return Weeks(values, numbers)


class Outlook:
    """`last` is the inflow of the week before the first."""

    def __init__(
        self, settings: CaseSettings, history: History, model: InflowModel, unit: Floats
    ) -> None:
        self._settings, self._model, self._unit = settings, model, unit
        self._normal, self._seasons = model.normal, settings.horizon.seasons
        given, names = settings.inflow.last_week_percent, settings.series_names
        by_name = given if isinstance(given, dict) else dict.fromkeys(settings.inflow.series, given)
        percent = [by_name.get(name, 100.0) for name in names]
        self.last = model.seasonal.mean[self._seasons[0] - 1] * percent / 100
        self._recent = _recent_weeks(settings, history, self.last * unit)
        if self._recent:
            self.last = model.state_after(self._recent.values / unit, self._recent.season)
            # The snow that is given takes the place of what the slow state tells of it.
            self.last[[len(names) + names.index(name) for name in settings.inflow.snow]] = 1.0
        self._forecasts = _forecasts(settings, history, self._normal, unit)
        self._melts: dict[tuple[int, int], float] = {}
        self.outcomes, self.means = self._walk()
        self._without_snow = self.means
        if settings.inflow.snow:
            for name in settings.inflow.snow:
                self._melts |= self._melt(name)
            self.outcomes, self.means = self._walk()

    def _fitted(self, t: int) -> Outcomes:
        season = self._seasons[t]
        fitted = self._model.outcomes[season]
        if t and season == self._seasons[t - 1]:
            # Week 53 has the model of week 52, but follows week 52 and not week 51.
            before, now = self._normal[season - 1], self._normal[season]
            ratio = before / np.where(now > 0, now, np.inf)
            fitted = Outcomes(
                fitted.intercept + fitted.slope @ (before * (now <= 0)),
                fitted.slope * ratio,
                fitted.probability,
            )
        ensemble = any(
            t < len(f.share) and f.members.shape[1] > 1 for f in self._forecasts.values()
        )
        if ensemble and len(fitted.probability) == 1 and not self._settings.joint_prices:
            return fitted.repeated(self._settings.inflow.outcomes)
        return fitted

    def _walk(self) -> tuple[list[Outcomes], Floats]:
        last, stages, means = Moments.known(self.last), [], []
        for t in range(len(self._seasons)):
            outcomes = fitted = self._fitted(t)
            for series, forecast in self._forecasts.items():
                outcomes = forecast.steer(outcomes, series, last, t)
                if self._recent and t < len(forecast.share):
                    outcomes = with_slow_state(outcomes, fitted, series, last)
            for series in range(len(self.last)):
                if (t, series) in self._melts:
                    outcomes = with_mean(outcomes, series, last, self._melts[t, series])
            last = last.after(outcomes)
            stages.append(outcomes)
            means.append(last.mean)
        return stages, np.array(means)

    def _mm3(self, name: str) -> Floats:
        """By stage: what the reservoirs get while the series is at its long-run mean."""
        settings, units = self._settings, Forecast([], self.last, self._unit, self._unit)
        flows = mean_inflows(settings, units, False) + mean_inflows(settings, units, True)
        flow = flows[:, settings.series_names.index(name)].sum()
        return flow * MM3_PER_M3S_HOUR * self._settings.horizon.stage_hours.sum(axis=1)

    def _melt(self, name: str) -> dict[tuple[int, int], float]:
        """The mean of each stage that snow changes. A forecast knows its own days better."""
        settings, keys = self._settings, ("inflow", "snow", name)
        snow, series = settings.inflow.snow[name], settings.series_names.index(name)
        normal, usual = self._normal[:, series], self.means[:, series]
        weeks = melt_weeks(settings, name, normal)
        stages = _next_melt(settings, weeks)
        if settings.horizon.steady_state and (stages >= len(usual) - WEEKS).any():
            cause = f"the melt lies in the last {WEEKS} weeks, which repeat for ever"
            raise PlaceError(f"{cause}. Give the horizon more weeks", *keys)
        free = np.ones(len(usual))
        if forecast := self._forecasts.get(series):
            free[: len(forecast.share)] -= forecast.share
        above = np.maximum(normal - np.delete(normal, weeks).mean(), 0.0)
        fed, usual = (above[self._seasons] * free)[stages], usual[stages]
        if snow.percent is not None:
            means = np.maximum(usual + (snow.percent / 100 - 1) * fed, 0.0)
        else:
            means = self._for_volume(name, weeks, stages, fed, free[stages])
        return {(int(t), series): mean for t, mean in zip(stages, means, strict=True)}

    def _for_volume(
        self, name: str, weeks: list[int], stages: Longs, fed: Floats, free: Floats
    ) -> Floats:
        """The means that bring `melt_mm3`: by more or less snow, or else by less of everything."""
        wanted, keys = (
            self._settings.inflow.snow[name].melt_mm3,
            ("inflow", "snow", name, "melt_mm3"),
        )
        assert wanted is not None
        if not len(stages) or self._seasons[stages[-1]] != weeks[-1]:
            raise PlaceError(f"the horizon ends before the melt, in week {weeks[-1] + 1}", *keys)
        series, mm3 = self._settings.series_names.index(name), self._mm3(name)[stages]
        if not mm3.any():
            raise PlaceError("no reservoir follows this series", *keys)
        usual = self.means[stages, series]
        lacking, open_to = wanted - mm3 @ usual, usual * free
        for part in (fed, open_to):
            if mm3 @ part > 0 and (usual + lacking / (mm3 @ part) * part >= usual - open_to).all():
                return usual + lacking / (mm3 @ part) * part
        brought = mm3 @ (usual - open_to)
        raise PlaceError(
            f"the forecast brings {brought:.4g} Mm3 in the melt weeks by itself", *keys
        )

    def ceiling(self, fitted: Floats) -> Floats:
        """The fitted model's, raised as far as forecasts and snow ask for."""
        ceiling = np.maximum(fitted, self.last)
        for t, series in self._melts:
            before = self._without_snow[t, series]
            gain = self.means[t, series] / before if before > 0 else 1.0
            ceiling[series] = max(ceiling[series], gain * fitted[series])
        for series, forecast in self._forecasts.items():
            if (top := _HEADROOM * forecast.members.max()) > (1 + 1e-9) * ceiling[series]:
                ceiling[series] = top
        return ceiling

    def notes(self, ceiling: Floats) -> list[str]:
        """What the forecasts and the snow come to, to hold against what was meant."""
        notes, names = [], self._settings.series_names
        if self._recent and len(known := np.flatnonzero(~np.isnan(self._recent.values[:-1, 0]))):
            states = zip(names, self.last[len(names) :], strict=True)
            notes.append(
                f"From the history up to the week of {self._recent.monday(known[-1])}, the slow "
                f"states start at: {', '.join(f'{n} {100 * s:.0f} %' for n, s in states)}."
            )
        for series, forecast in self._forecasts.items():
            count, members = forecast.members.shape
            normal = self._normal[self._seasons[:count], series] @ forecast.share
            percent = 100 * forecast.members.mean(axis=1) @ forecast.share / (normal or np.inf)
            kind = f"An ensemble of {members}" if members > 1 else "A single forecast"
            notes.append(
                f"{kind} governs '{names[series]}' for {count} week{'s' * (count > 1)}, at "
                f"{percent:.0f} % of normal."
                + _UNHEARD_OF
                * bool(forecast.members.mean(axis=1).max() > ceiling[series])
            )
        for name in self._settings.inflow.snow:
            series = names.index(name)
            stages = [t for t, own in self._melts if own == series]
            if not stages:
                notes.append(f"The horizon does not meet the melt of '{name}', so snow is unused.")
                continue
            seasons, mm3 = self._seasons[stages], self._mm3(name)[stages]
            means = self.means[stages, series]
            notes.append(
                f"The melt of '{name}', in weeks {seasons[0] + 1} to {seasons[-1] + 1}, is "
                f"expected to bring {mm3 @ means:.4g} Mm3. "
                f"The normal is {mm3 @ self._normal[seasons, series]:.4g}."
                + _UNHEARD_OF
                * bool(means.max() > ceiling[series])
            )
            if stages[0] > _SNOW_LIES_WEEKS:
                notes.append(
                    f"That melt is {stages[0]} weeks away, so its snow has not fallen yet. If "
                    f"inflow.snow.{name} was meant for the last melt, take it out."
                )
        return notes
