"""Time series cut into weeks of the local clock."""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sddp.system.schema import HOURS_PER_WEEK, WEEKS
from solvers.jit import Floats, Ints, Longs

_LEAST_HOURS = 72
_FIRST_MONDAY = dt.date(1900, 1, 1)
_MONDAY = np.datetime64(_FIRST_MONDAY, "h")


def week_number(day: dt.date) -> int:
    """As `Weeks.number` counts."""
    return (day - _FIRST_MONDAY).days // 7


def weeks_passed(seasons: Ints) -> Longs:
    """How far each stage is from the first in years of 52 weeks, where week 53 repeats week 52."""
    return np.append(0, np.cumsum(np.diff(seasons) != 0))


@dataclass(frozen=True)
class Weeks:
    """Consecutive weeks. `values` is by week, and then by whatever the holder says."""

    values: Floats
    number: Ints
    """Counted from the first Monday of 1900."""
    dated: bool = True
    """If not, the file gave only the numbers of the weeks, and their years are made up."""
    years: Longs | None = None
    """The weather year that each price scenario begins in, where they are named by years."""
    weights: Floats | None = None
    """Of each price scenario, unless they are equally likely."""
    names: str | None = None
    """Of the price scenarios, as a list to read."""

    def monday(self, k: int) -> dt.date:
        return _FIRST_MONDAY + dt.timedelta(weeks=int(self.number[k]))

    def _calendar(self) -> pd.DataFrame:
        mondays = _MONDAY + self.number.astype(np.int64) * HOURS_PER_WEEK
        return pd.DatetimeIndex(mondays.astype("datetime64[s]")).isocalendar()

    @property
    def week(self) -> Ints:
        """The ISO week, from 1 to 53."""
        return self._calendar()["week"].to_numpy(np.int32)

    @property
    def season(self) -> Ints:
        """The week of the year, from 0. Week 53 counts as week 52."""
        return np.minimum(self.week, WEEKS) - 1

    @property
    def year(self) -> Ints:
        return self._calendar()["year"].to_numpy(np.int32)

    def whole_years(self) -> "Weeks":
        """Without week 53."""
        kept = self.week <= WEEKS
        return Weeks(self.values[kept], self.number[kept])

    def stretches(self, seasons: Ints) -> dict[int, Floats]:
        """The values of each run of weeks that has these seasons, by the year that it starts in."""
        weeks = self.whole_years()
        starts = np.flatnonzero(weeks.season == seasons[0])
        passed, year = weeks_passed(seasons), weeks.year
        starts = starts[starts + passed[-1] < len(weeks.number)]
        return {int(year[start]): weeks.values[start + passed] for start in starts}


def in_weeks(series: pd.Series, timezone: str, start: dt.date | None = None) -> Weeks:
    """By week and hour of the week. Each value lasts until the next.

    An hour that the clock skips, or that lies beyond an end of the series, gets the week's mean.
    A week at either end counts if it has three days, and so does that of the day `start`.
    """
    seconds = series.index.as_unit("s").asi8
    lengths = np.diff(seconds, append=2 * seconds[-1] - seconds[-2])
    step = int(np.gcd.reduce(np.append(lengths, 3600)))
    instants = pd.to_datetime(
        np.arange(seconds[0], seconds[-1] + lengths[-1], step), unit="s", utc=True
    )
    clock = instants.tz_convert(timezone).tz_localize(None).to_numpy().astype("datetime64[h]")
    hour = (clock - _MONDAY).astype(np.int64)
    first, last = hour.min() // HOURS_PER_WEEK, hour.max() // HOURS_PER_WEEK
    hour, size = hour - first * HOURS_PER_WEEK, (last - first + 1) * HOURS_PER_WEEK
    sums = np.bincount(hour, np.repeat(series.to_numpy(), lengths // step), size)
    counts = np.bincount(hour, minlength=size).reshape(-1, HOURS_PER_WEEK)
    values, seen = sums.reshape(counts.shape) / np.maximum(counts, 1), (counts > 0).sum(axis=1)
    values = np.where(counts > 0, values, (values.sum(axis=1) / seen)[:, None])
    number, kept = np.arange(first, last + 1, dtype=np.int32), seen >= _LEAST_HOURS
    if start:
        kept[0] |= number[0] == week_number(start) and seen[0] >= 24 * (6 - start.weekday())
    return Weeks(values[kept], number[kept])


@dataclass(frozen=True)
class History:
    """The series of a case."""

    inflow: Weeks | None = None
    """By week and series of inflow or wind, in the weeks that all of them cover."""
    prices: Weeks | None = None
    """By week, scenario and hour. A history is one scenario."""
    reserve_prices: Weeks | None = None
    """By week and hour."""
    notes: list[str] = field(default_factory=list)
    """What was repaired in reading."""
    demand: Weeks | None = None
    """By week, area with a history, and hour."""
    inflow_forecast: Weeks | None = None
    """By week from the horizon's first, forecast, member and day. NaN is a day without a value."""


def block_means(hourly: Floats, hours: Ints) -> Floats:
    """From a last axis of hours to one of blocks."""
    return np.add.reduceat(hourly, np.cumsum(hours) - hours, axis=-1) / hours
