"""Values that come back every year, as the dated ranges that monthly stages are read from."""

import calendar
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from sddp.system.dates import MINUTES_PER_DAY, MONTHS, Ranges, is_dated, moment_at, range_key
from sddp.system.schema import WEEKS, PlaceError, SeasonalNumber, by_week
from solvers.jit import Floats, Longs

_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_SEASONAL = TypeAdapter[Any](SeasonalNumber)


def month_edges(first: int, count: int) -> Longs:
    """In minutes: when so many months begin, from that of the minute `first`, and the last ends."""
    months = np.datetime64(first, "m").astype("datetime64[M]") + np.arange(count + 1)
    return months.astype("datetime64[m]").astype(np.int64)


def is_months(key: str) -> bool:
    return key.split("-")[0].strip().lower() in _NAMES


def _months_of(span: str) -> list[int]:
    ends = [end.strip().lower() for end in span.split("-")]
    if len(ends) > 2 or not set(ends) <= set(_NAMES):
        raise PlaceError('the months of every year are written as "may" or "nov-mar"', span)
    first, last = _NAMES.index(ends[0]), _NAMES.index(ends[-1])
    return [(first + k) % MONTHS for k in range((last - first) % MONTHS + 1)]


def _by_month(given: Mapping[str, Any]) -> Floats:
    values = np.full(MONTHS, np.nan)
    for span, value in given.items():
        months = _months_of(span)
        if type(value) not in (int, float) or not np.isfinite(value):
            raise PlaceError(f"it should be a number, not {value!r:.40}", span)
        for month in np.array(months)[~np.isnan(values[months])][:1]:
            raise PlaceError(f"{calendar.month_name[month + 1]} has a value already", span)
        values[months] = value
    return values


def as_dated(given: Mapping[str, Any], first: int, end: int) -> Mapping[str, Any]:
    """A seasonal table between two minutes. Dates go before months, and those before weeks."""
    if all(map(is_dated, given)):
        return given
    named = {key: value for key, value in given.items() if key.strip()[:1].isalpha()}
    months, rest = _by_month(named), {k: v for k, v in given.items() if k not in named}
    try:
        _SEASONAL.validate_python(rest, strict=True)
    except ValidationError:
        return rest  # The case's own validation names the fault.
    dated = Ranges.of(rest)
    days = np.arange(first, end + 1, MINUTES_PER_DAY)
    edges = np.union1d(days, np.clip([dated.first, dated.end], first, end))
    moments = [moment_at(minute) for minute in edges[:-1]]
    usual = months[[moment.month - 1 for moment in moments]]
    weeks = [min(moment.isocalendar().week, WEEKS) - 1 for moment in moments]
    usual = np.where(np.isnan(usual), by_week(rest, np.nan)[weeks], usual)
    values = dated.over(usual, np.column_stack([edges[:-1], edges[1:]]))
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    runs = zip(edges[starts], np.append(edges[starts[1:]], end), values[starts], strict=True)
    return {range_key(*span): float(value) for *span, value in runs if not np.isnan(value)}
