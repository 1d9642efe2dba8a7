"""The dated values of a case of any kind. Their files are read, so that the case needs none."""

import datetime as dt
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pydantic import BaseModel

from sddp.errors import InputError
from sddp.files.cases.months import as_dated, is_months, month_edges
from sddp.files.series.reading import read_columns
from sddp.files.series.units import quantity_of, unit_notes
from sddp.files.validation import dotted, located, validate
from sddp.mediumterm.horizon import Horizon
from sddp.system.dates import (
    MINUTES_PER_DAY,
    MINUTES_PER_WEEK,
    Ranges,
    is_dated,
    minute_of,
    range_key,
)
from sddp.system.schema import SPANS, WEEKS, PlaceError
from sddp.system.sources import SeriesFile, Values
from solvers.jit import Floats, Longs

Keys = tuple[Any, ...]
_MOST_RANGES = 100_000
_LOOK_AHEAD = MINUTES_PER_WEEK
"""A rolling schedule plans this far beyond its horizon, at most."""


@dataclass(frozen=True)
class Period:
    """The time that a case needs values for, in minutes on its own clock."""

    timezone: str
    first: int
    end: int
    origin: int
    step_minutes: int
    """A list of values begins at `origin`, and has steps of this length."""
    monthly: bool = False
    """Then its steps are months instead."""
    look_ahead: int = 0
    """How long after `end` values by month may still be asked for."""

    @property
    def reach(self) -> int:
        return self.end + self.look_ahead

    @property
    def whole_days(self) -> tuple[int, int]:
        """From the midnight before `first` to that after `reach`."""
        return self.first - self.first % MINUTES_PER_DAY, self.reach + -self.reach % MINUTES_PER_DAY

    @classmethod
    def of_stages(cls, horizon: Horizon) -> "Period | None":
        if not (horizon.start and horizon.end):
            return None
        first, end = minute_of(horizon.start), minute_of(horizon.end)
        origin = first - 60 * horizon.past_hours
        return cls(horizon.timezone, first, end, origin, MINUTES_PER_WEEK, horizon.monthly)

    @classmethod
    def of_hours(cls, start_utc: dt.datetime, hours: int, timezone: str) -> "Period":
        moments = start_utc, start_utc + dt.timedelta(hours=hours)
        first, end = (minute_of(moment.astimezone(ZoneInfo(timezone))) for moment in moments)
        return cls(timezone, first, end, first, 60, look_ahead=_LOOK_AHEAD)

    def counted_as(self, other: "Period") -> "Period":
        """The same time, for the values of a case that has the other period."""
        return replace(
            self, origin=other.origin, step_minutes=other.step_minutes, monthly=other.monthly
        )


@dataclass(frozen=True)
class CaseFile:
    """Where a case's tables came from, for messages and for the paths in them."""

    path: Path
    text: str
    notes: list[str] = field(default_factory=list)
    units: dict[Keys, str] = field(default_factory=dict)
    """What the heading of each series that has been read states, by its place in the case."""

    def error(self, keys: Keys, cause: object) -> InputError:
        return InputError(located(self.path, self.text, keys, str(cause)))

    def note(self, *notes: str) -> None:
        self.notes.extend(note for note in dict.fromkeys(notes) if note not in self.notes)

    def columns(
        self, source: SeriesFile, zone: str, keys: Keys, every: bool = False, currency: str = ""
    ) -> list[pd.Series]:
        try:
            columns = read_columns(source, self.path.parent, zone, every)
            # An inflow series gives only a shape, unless it is said to be in m3/s.
            quantity = "flow" if getattr(source, "unit", None) else quantity_of(keys)
            for series in columns:
                self.note(*unit_notes(series.attrs["unit"], source, quantity, currency))
        except InputError as error:
            raise self.error(keys, error) from None
        self.units[keys] = columns[0].attrs["unit"]
        self.note(*(note for series in columns for note in series.attrs["notes"]))
        return columns


def replaced(table: Any, keys: Keys, value: Any) -> Any:
    if not keys:
        return value
    table = table.copy()
    table[keys[0]] = replaced(table[keys[0]], keys[1:], value)
    return table


def seasonal_keys(kind: Any, value: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    """The seasonal values in a parsed table that is meant to be of this kind."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated and any(mark is SPANS for mark in arguments[1:]):
        yield keys, value
    elif origin is dict:
        for key, item in value.items() if isinstance(value, dict) else ():
            yield from seasonal_keys(arguments[1], item, (*keys, key))
    elif origin is list:
        for k, item in enumerate(value) if isinstance(value, list) else ():
            yield from seasonal_keys(arguments[0], item, (*keys, k))
    elif origin:
        for argument in arguments:
            yield from seasonal_keys(argument, value, keys)
    elif isinstance(kind, type) and issubclass(kind, BaseModel) and isinstance(value, dict):
        for name, info in kind.model_fields.items():
            key = info.alias or name
            if key in value:
                yield from seasonal_keys(info.rebuild_annotation(), value[key], (*keys, key))


def on_the_clock(series: pd.Series, zone: str) -> tuple[Longs, Floats]:
    """The edges of its steps, and their values. A time that comes twice gets the mean."""
    clock = series.index.tz_convert(zone).tz_localize(None).as_unit("s").asi8 // 60
    means = pd.Series(series.to_numpy()).groupby(clock).mean()
    minutes = means.index.to_numpy(np.int64)
    return np.append(minutes, 2 * minutes[-1] - minutes[-2]), means.to_numpy()


def _by_month(given: Values, first: int, period: Period) -> tuple[Longs, Floats]:
    if not given.repeat:
        return month_edges(first, len(given.values)), np.array(given.values)
    own, start, last = np.array([first, period.first, period.reach - 1], "M8[m]").astype("M8[M]")
    places = (np.arange(start, last + 1) - own).astype(int) % len(given.values)
    return month_edges(period.first, len(places)), np.array(given.values)[places]


def _in_place(given: Values, period: Period) -> tuple[Longs, Floats]:
    step = given.step_minutes if "step_minutes" in given.model_fields_set else period.step_minutes
    first, count = period.origin, len(given.values)
    if start := given.start:
        first = minute_of(start.astimezone(ZoneInfo(period.timezone)) if start.tzinfo else start)
    if period.monthly and "step_minutes" not in given.model_fields_set:
        return _by_month(given, first, period)
    if given.repeat:
        first = period.first - (period.first - first) % (count * step)
        count = min(-((first - period.end - _LOOK_AHEAD) // step), 2 * _MOST_RANGES)
    return first + step * np.arange(count + 1), np.resize(given.values, count)


def _as_ranges(edges: Longs, values: Floats, period: Period, by_week: bool) -> dict[str, float]:
    """Those that the period meets, as long as a value lasts or with `by_week` cut at each week.

    The highest value stays too, as it may be a station's full flow.
    """
    cuts = edges[np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan))]
    if by_week:
        weeks = np.arange(period.origin, period.end + 1, MINUTES_PER_WEEK)
        cuts = np.union1d(cuts, weeks.clip(edges[0], edges[-1]))
    values = values[np.searchsorted(edges, cuts[:-1], "right") - 1]
    kept = (cuts[1:] > period.first) & (cuts[:-1] < period.end + _LOOK_AHEAD)
    if not (values[kept] == values.max()).any():
        kept[values.argmax()] = True
    if kept.sum() > _MOST_RANGES:
        raise InputError(f"it changes over {_MOST_RANGES:,} times within the horizon")
    return {range_key(cuts[k], cuts[k + 1]): float(values[k]) for k in np.flatnonzero(kept)}


def _by_week_number(series: pd.Series, zone: str) -> dict[str, float]:
    weeks = series.index.tz_convert(zone).isocalendar()["week"].clip(upper=WEEKS).to_numpy(int)
    return {str(week): float(mean) for week, mean in series.groupby(weeks).mean().items()}


def _read_series(file: CaseFile, keys: Keys, given: dict[str, Any], period: Period) -> Any:
    spans = {key: value for key, value in given.items() if key[:1].isdigit() or is_months(key)}
    table = {key: value for key, value in given.items() if key not in spans}
    if "file" in table:
        source = validate(SeriesFile, table, file.path, file.text, keys)
        series = file.columns(source, period.timezone, keys)[0]
        if not series.attrs.get("dated", True):
            return spans | _by_week_number(series, period.timezone)
        edges, values = on_the_clock(series, period.timezone)
    else:
        edges, values = _in_place(validate(Values, table, file.path, file.text, keys), period)
    # A forward curve need not reach to the end, and each of its ranges is met on average.
    is_curve = keys[-1] == "forward_curve"
    if (edges[0] > period.first or edges[-1] < period.end) and not (spans or is_curve):
        covered, needed = range_key(edges[0], edges[-1]), range_key(period.first, period.end)
        cure = 'Give a value for the rest beside it, such as "1-52" = 10'
        raise file.error(keys, f"it covers {covered}, and the horizon is {needed}. {cure}")
    try:
        return spans | _as_ranges(edges, values, period, by_week=is_curve)
    except InputError as error:
        raise file.error(keys, error) from None


def with_dated_values(
    kind: type[BaseModel], table: Mapping[str, Any], file: CaseFile, period: Period | None
) -> dict[str, Any]:
    """The table, with dated ranges in place of the series of its seasonal keys."""
    result = dict(table)
    for keys, value in seasonal_keys(kind, result):
        given = {"values": value} if isinstance(value, list) else value
        if not isinstance(given, dict) or not all(isinstance(key, str) for key in given):
            continue
        if "blocks" in given:  # Its values come one by one.
            continue
        is_series = bool(given.keys() & {"file", "values"})
        if period is None and (is_series or any(map(is_dated, given))):
            what = "a series" if is_series else "a value with dates"
            raise file.error(keys, f"{what} needs horizon.start, such as 2027-01-04")
        if period and is_series:
            given = _read_series(file, keys, given, period)
        if period and period.monthly:
            try:
                given = dict(as_dated(given, *period.whole_days))
            except PlaceError as error:
                raise file.error(keys + error.keys, error) from None
        if period and (is_series or period.monthly):
            result = replaced(result, keys, given)
    return result


def repeated_dates(kind: type[BaseModel], table: Mapping[str, Any], cycle: Period) -> list[str]:
    """A note on each dated value that a steady state would repeat for ever."""
    return [
        f"{dotted(keys)} has dates in the last {WEEKS} weeks, which repeat for ever."
        for keys, value in seasonal_keys(kind, table)
        if (ranges := Ranges.of(value))
        and ((ranges.end > cycle.first) & (ranges.first < cycle.end)).any()
    ]
