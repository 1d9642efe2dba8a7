"""Days and ranges of days as a case writes them, and values that hold in such ranges.

Time is counted in minutes on the case's own clock, from 1970.
"""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from solvers.jit import Floats, Longs

MONTHS = 12
MINUTES_PER_DAY = 24 * 60
MINUTES_PER_WEEK = 7 * MINUTES_PER_DAY
_EPOCH = dt.datetime(1970, 1, 1)
_YEARS = range(1900, 2201)
_FORMS = 'dates are written as "2027-03-08/2027-03-28", "2027-03-08", "2027-W10" or "2027-03"'


def minute_of(moment: dt.date) -> int:
    if not isinstance(moment, dt.datetime):
        moment = dt.datetime.combine(moment, dt.time())
    return (moment.replace(tzinfo=None) - _EPOCH) // dt.timedelta(minutes=1)


def moment_at(minute: int) -> dt.datetime:
    return _EPOCH + dt.timedelta(minutes=int(minute))


def label(minute: int) -> str:
    """The day, and the time unless it is midnight."""
    return moment_at(minute).isoformat(timespec="minutes").removesuffix("T00:00")


def range_key(first: int, end: int) -> str:
    """The key that `parse_range` reads as these minutes."""
    if first % MINUTES_PER_DAY == end % MINUTES_PER_DAY == 0:
        return f"{label(first)}/{label(end - MINUTES_PER_DAY)}"
    return "/".join(moment_at(minute).isoformat(timespec="minutes") for minute in (first, end))


def _as_day(value: Any) -> Any:
    if isinstance(value, str):
        try:
            value = dt.date.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(f"'{value}' is not a day; write it like 2027-03-08") from None
    if isinstance(value, dt.datetime):
        if value.time() != dt.time():
            raise ValueError(f"it is a day, so leave out the time: {value.date()}")
        value = value.date()
    if not isinstance(value, dt.date):
        raise ValueError(f"it should be a day such as 2027-03-08, not {value!r:.40}")
    if value.year not in _YEARS:
        raise ValueError(f"it must be between the years {_YEARS[0]} and {_YEARS[-1]}")
    return value


Day = Annotated[dt.date, BeforeValidator(_as_day)]


def is_dated(key: str) -> bool:
    """Whether a seasonal key names dates, and not weeks of every year."""
    return bool(re.search(r"\d{4}|/", key))


def _period(text: str) -> tuple[dt.datetime, dt.datetime]:
    """When a day, an ISO week or a month begins and ends. A clock time has no length."""
    if week := re.fullmatch(r"(\d{4})-?W(\d\d?)", text):
        monday = dt.datetime.fromisocalendar(int(week[1]), int(week[2]), 1)
        return monday, monday + dt.timedelta(weeks=1)
    if re.fullmatch(r"\d{4}-\d\d", text):
        first = dt.datetime.fromisoformat(f"{text}-01")
        return first, (first + dt.timedelta(days=31)).replace(day=1)
    first = dt.datetime.fromisoformat(text)
    return first, first if ":" in text else first + dt.timedelta(days=1)


@lru_cache(maxsize=2**17)
def parse_range(key: str) -> tuple[int, int]:
    """Its first minute, and the first after it. The last day counts, and a last time does not."""
    ends = [end.strip() for end in key.split("/")]
    form = r"\d{4}(-?W\d\d?|-\d\d(-\d\d([T ]\d\d:\d\d(:00)?)?)?)"
    if len(ends) > 2 or not all(re.fullmatch(form, end) for end in ends):
        raise ValueError(_FORMS)
    periods = []
    for end in ends:
        if int(end[:4]) not in _YEARS:
            raise ValueError(f"it must be between the years {_YEARS[0]} and {_YEARS[-1]}")
        try:
            periods.append(_period(end))
        except ValueError:
            raise ValueError(f"the calendar has no {end}") from None
    first, last = minute_of(periods[0][0]), minute_of(periods[-1][1])
    if last <= first:
        raise ValueError("it must end after it begins")
    return first, last


@dataclass(frozen=True)
class Ranges:
    """Values in ranges of time that do not overlap, oldest first."""

    first: Longs
    end: Longs
    values: Floats

    @classmethod
    def of(cls, value: object) -> "Ranges":
        """The dated part of a seasonal value."""
        return _ranges(tuple(value.items()) if isinstance(value, Mapping) else ())

    def __len__(self) -> int:
        return len(self.values)

    def over(
        self, usual: Floats, spans: Longs, pick: Callable[[Floats], float] | None = None
    ) -> Floats:
        """The mean in each span, or what `pick` takes of its values. `usual` fills the gaps."""
        begin, end = spans.T
        low, high = np.searchsorted(self.end, begin, "right"), np.searchsorted(self.first, end)
        result = np.array(usual, float)
        for k in np.flatnonzero(high > low):
            met = slice(low[k], high[k])
            minutes = np.minimum(self.end[met], end[k]) - np.maximum(self.first[met], begin[k])
            values, rest = self.values[met], end[k] - begin[k] - minutes.sum()
            if rest:
                values, minutes = np.append(values, usual[k]), np.append(minutes, rest)
            if pick or (values == values[0]).all():
                result[k] = pick(values) if pick else values[0]
            else:
                result[k] = np.average(values, weights=minutes)
        return result


@lru_cache(maxsize=256)
def _ranges(items: tuple[tuple[str, float], ...]) -> Ranges:
    rows = sorted((*parse_range(key), amount) for key, amount in items if is_dated(key))
    first, end, values = np.array(rows, float).reshape(-1, 3).T
    return Ranges(first.astype(np.int64), end.astype(np.int64), values)
