"""The stages of a medium-term case in time: their weeks or months, their dates and their blocks."""

import datetime as dt
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError, model_validator

from sddp.system.dates import MONTHS, Day, Ranges, minute_of
from sddp.system.schema import HOURS_PER_WEEK, WEEKS, ByBlock, PlaceError, Seasonal, Table, by_week
from sddp.system.sources import Timezone
from sddp.system.steps import Steps
from solvers.jit import Floats, Ints, Longs

_DAY = TypeAdapter[dt.date](Day)


class Horizon(Table):
    start: Day | None = None
    """The first day, such as `2026-12-28`. The first stage is what is left of its ISO week, and
    week 53 is a stage like any other. Dated values, outages and inflow forecasts need it."""
    weeks: int = Field(104, ge=1, le=5200)
    """How many weeks the horizon has. Each is one stage."""
    months: Annotated[int, Field(ge=1, le=1200)] | None = None
    """In place of `weeks`: so many [monthly stages](monthly.md). `start` is the 1st of a month."""
    start_week: int = Field(1, ge=1, le=53)
    """The ISO week of the first stage, in a case without `start`. Its years have 52 weeks, and
    week 53 has the season of week 52."""
    block_hours: list[Annotated[int, Field(ge=1)]] = [8, 12, 4]
    """The lengths of the load blocks. If they sum to 24 they repeat each day, and if they sum to
    168 they cover the week from Monday 00:00. Months have blocks in these proportions."""
    block_shares: list[Seasonal] | None = Field(None, min_length=1, max_length=HOURS_PER_WEEK)
    """With `months`, in place of `block_hours`: the lengths of the blocks, in any unit."""
    timezone: Timezone = "Europe/Oslo"
    """The clock that weeks, blocks and dates follow."""
    discount_percent_per_year: Annotated[float, Field(ge=0, le=1000)] = 0.0
    """The interest rate."""
    steady_state: bool = False
    """The last 52 weeks repeat for ever, with no end value. It needs 53 weeks. Without interest
    the objective is the long-run mean of a year."""

    @model_validator(mode="before")
    @classmethod
    def _week_of_start(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("start") is None:
            return table
        try:
            return {"start_week": _DAY.validate_python(table["start"]).isocalendar().week} | table
        except ValidationError:
            return table

    @model_validator(mode="before")
    @classmethod
    def _count_months(cls, table: Any) -> Any:
        """`weeks` is the number of stages, whatever their length."""
        months = table.get("months") if isinstance(table, dict) else None
        return {"weeks": months} | table if type(months) is int and 1 <= months <= 1200 else table

    def _check_months(self) -> None:
        if self.weeks != self.months:
            raise PlaceError("give it or months, not both", "weeks")
        if not self.start or self.start.day != 1:
            raise PlaceError("it needs a start on the first of a month, as 2027-01-01", "months")
        if self.steady_state:
            raise PlaceError("it needs weekly stages, and this horizon has months", "steady_state")
        if self.block_shares and self.block_hours != Horizon.model_fields["block_hours"].default:
            raise PlaceError("give it or block_hours, not both", "block_shares")
        for t in range(self.weeks):
            for block in np.flatnonzero(~(self._shares(t) > 0)).tolist():
                cause = f"the block has no length in {self.first_day(t):%Y-%m}"
                raise PlaceError(cause, "block_shares", block)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.monthly:
            self._check_months()
        elif self.block_shares:
            raise PlaceError("it needs months. Weeks have block_hours", "block_shares")
        if sum(self.block_hours) not in (24, HOURS_PER_WEEK):
            raise PlaceError(f"they sum to {sum(self.block_hours)}, not 24 or 168", "block_hours")
        if self.start and (week := self.start.isocalendar().week) != self.start_week:
            cause = f"start, {self.start}, is in week {week}, not {self.start_week}"
            raise PlaceError(f"{cause}. Take start_week out", "start_week")
        if self.steady_state and self.weeks <= WEEKS:
            raise PlaceError(f"it needs over {WEEKS} weeks, not {self.weeks}", "steady_state")
        return self

    @property
    def monthly(self) -> bool:
        return self.months is not None

    @property
    def period(self) -> str:
        """What a stage is called."""
        return "month" if self.monthly else "week"

    @property
    def per_year(self) -> int:
        """How many stages a year has."""
        return MONTHS if self.monthly else WEEKS

    @property
    def hours_per_year(self) -> float:
        return 365.25 * 24 if self.monthly else WEEKS * HOURS_PER_WEEK

    @property
    def hours(self) -> np.ndarray:
        """Of each block of a whole week, or of the first month."""
        if self.monthly:
            return self.steps(0).hours
        return np.array(self.block_hours * (HOURS_PER_WEEK // sum(self.block_hours)))

    @property
    def past_hours(self) -> int:
        """How much of the first week lies before the start."""
        return 24 * self.start.weekday() if self.start and not self.monthly else 0

    @property
    def stage_hours(self) -> Floats:
        """By stage and block. The blocks that lie before the start have none."""
        if self.monthly:
            return np.array([self.steps(t).hours for t in range(self.weeks)])
        hours = np.tile(self.hours.astype(float), (self.weeks, 1))
        hours[0] = self._hours_left
        return hours

    @property
    def _hours_left(self) -> Floats:
        return np.clip(np.cumsum(self.hours) - self.past_hours, 0.0, self.hours)

    @property
    def block_of_hour(self) -> Longs:
        return np.repeat(np.arange(len(self.hours)), self.hours)

    def _monday(self, t: int) -> dt.date:
        assert self.start
        return self.start + dt.timedelta(days=7 * t - self.start.weekday())

    def first_day(self, t: int) -> dt.date:
        """Of stage t, in a case with `start`."""
        assert self.start
        if not self.monthly:
            return self._monday(t) if t else self.start
        years, month = divmod(self.start.month - 1 + t, MONTHS)
        return dt.date(self.start.year + years, month + 1, 1)

    @property
    def dates(self) -> list[dt.date] | None:
        """Each stage's first day, or None in a case without `start`."""
        if self.start is None:
            return None
        return [self.first_day(t) for t in range(self.weeks)]

    @property
    def end(self) -> dt.date | None:
        """The day after the last stage."""
        return self.first_day(self.weeks) if self.start else None

    @property
    def cycle_start(self) -> dt.date | None:
        """The first day of the weeks that repeat for ever."""
        return self._monday(self.weeks - WEEKS) if self.start and self.steady_state else None

    def season(self, t: int) -> int:
        """The week of the year of stage t, both from 0. Week 53 has the season of week 52, but
        not in a year that repeats, which needs each season once. A month has its middle week."""
        if self.monthly:
            return self.first_day(t).replace(day=15).isocalendar().week - 1
        if self.cycle_start and t > (first := self.weeks - WEEKS):
            return (self.season(first) + t - first) % WEEKS
        if self.start:
            return min(self._monday(t).isocalendar().week, WEEKS) - 1
        return (min(self.start_week, WEEKS) - 1 + t) % WEEKS

    @property
    def seasons(self) -> Ints:
        return np.array([self.season(t) for t in range(self.weeks)])

    @property
    def discount(self) -> float:
        return (1 + self.discount_percent_per_year / 100) ** (-1 / self.per_year)

    def _month(self, t: int, shares: Floats) -> Steps:
        first, end = minute_of(self.first_day(t)), minute_of(self.first_day(t + 1))
        hours, week = shares / shares.sum() * (end - first) / 60, self.season(t)
        spans = np.tile([first, end], (len(hours), 1))
        return Steps(hours, np.full(len(hours), week), spans, parallel=True)

    def _shares(self, t: int) -> Floats:
        whole = self._month(t, np.ones(1))
        return np.concatenate([whole.limit(s, 0.0) for s in self.block_shares or self.block_hours])

    def steps(self, t: int) -> Steps:
        """The blocks of stage t, without those that lie before the start."""
        if self.monthly:
            return self._month(t, self._shares(t))
        hours = self.hours.astype(float) if t else self._hours_left[self._hours_left > 0]
        week = np.full(len(hours), self.season(t))
        if self.start is None:
            return Steps(hours, week)
        first = minute_of(self.first_day(t))
        edges = first + 60 * np.append(0, np.cumsum(hours)).astype(np.int64)
        return Steps(hours, week, np.column_stack([edges[:-1], edges[1:]]))

    @property
    def hour_spans(self) -> Longs:
        """When each hour of the stages' whole weeks begins and ends."""
        begins = minute_of(self._monday(0)) + 60 * np.arange(self.weeks * HOURS_PER_WEEK)
        return np.column_stack([begins, begins + 60])

    def by_hour(self, value: ByBlock | None, otherwise: float) -> Floats:
        """By stage and hour of the week."""
        hourly = np.repeat(by_week(value, otherwise)[self.seasons], HOURS_PER_WEEK)
        if ranges := Ranges.of(value):
            hourly = ranges.over(hourly, self.hour_spans)
        return hourly.reshape(self.weeks, HOURS_PER_WEEK)

    def without_past(self, hourly: Floats, groups: Longs) -> Floats:
        """Values by (..., stage, hour), in which those before the start count for nothing: each
        gets the mean of what is left of its group of hours, or else of its week."""
        past = self.past_hours
        if not past:
            return hourly
        hourly = hourly.copy()
        first, left = hourly[..., 0, :], np.arange(HOURS_PER_WEEK) >= past
        for group in np.unique(groups[:past]):
            own = left & (groups == group)
            mean = first[..., own if own.any() else left].mean(axis=-1, keepdims=True)
            first[..., ~left & (groups == group)] = mean
        return hourly

    def means(self, value: ByBlock | None, otherwise: float, groups: Longs) -> Floats:
        """By stage and group of hours, such as a block. `groups` numbers each hour's."""
        count = groups.max() + 1
        if not Ranges.of(value):
            return np.repeat(by_week(value, otherwise)[self.seasons, None], count, axis=1)
        hourly = self.without_past(self.by_hour(value, otherwise), groups)
        return np.column_stack([hourly[:, groups == k].mean(axis=1) for k in range(count)])
